"""The state of the method on a `MetricProgram`: a centre, multipliers on a working set, and their averages."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from reductions.arrays import Floats
from reductions.families import blocks
from reductions.forms.metric_program import MetricProgram
from reductions.runtime.cache import aligned_empty
from reductions.runtime.run import Run
from reductions.solvers.projection import cycle_set, kernels
from reductions.solvers.projection.held import Held
from reductions.solvers.projection.kernels import DEAD_ZONE, KINK, LOWER, STEP, UPPER, Z
from reductions.solvers.projection.sets import EqualitySet, TermSet, WholeSet, evened, overlapping_equalities
from reductions.solvers.projection.working_set import (
    add_weighted_rows,
    linear_rows,
    renewed,
    squared_length,
    triple_rows,
)

_STORED = ("triangle", "perimeter")  # the families that every checkpoint has arrays for
_SWEEPS_WITH_SETS = 4  # between two searches, at least: with whole sets, new rows are not what the iterates wait for
_ADMITTED = 0.02  # a row joins when it is violated by this share of the worst violation
# While this share of the pairs is violated, a scan tries only some of the middle points k. That is cheaper, and it
# gains more: the very shortest detours all pass over the same few short sides.
_ENOUGH = 0.1


class Iterate:
    """Multipliers for the subproblem: minimise f(x) + sum of weights (x - centre)^2 / (2 gamma).

    `start` is laid out like `arrays()`. With an infinite gamma, this is Dykstra's method on f itself. With `is_ray`,
    x is a direction: the constants of the families and terms count as 0.
    """

    def __init__(
        self, program: MetricProgram, forces: Floats, lengths: Floats, start: Mapping[str, Any], is_ray: bool = False
    ) -> None:
        self.program, self._forces, self._lengths, self.gamma = program, forces, lengths, float(start["gamma"])
        self.centre = start["centre"].copy()
        self.triples = {
            name: triple_rows(name, start[f"{name}s"], start[f"{name}_multipliers"]) for name in _names(program)
        }
        self.cycles = cycle_set.restored(start)
        if is_ray:
            self.triples = {name: rows._replace(limit=0.0) for name, rows in self.triples.items()}
        # Dykstra's method as published takes the rows one by one.
        steps = 1 / evened(program, forces / lengths)
        self._joint = overlapping_equalities(program, steps) if self.gamma < np.inf else np.zeros(0, np.int64)
        self._single = np.delete(np.arange(len(program.row_lower)), self._joint)
        self.linear = linear_rows(program, self._single, start["row_multipliers"])
        self._terms = [TermSet(one, start[f"term_multipliers_{i}"], is_ray) for i, one in enumerate(program.terms)]
        joint = [EqualitySet(program, self._joint, start["row_multipliers"])] if len(self._joint) else []
        self._sets: list[WholeSet] = [*self._terms, *joint]
        self._cells = aligned_empty((program.size, _width(program, self.gamma)), np.float64)
        self._totals = np.zeros(program.size)
        self.averaged, self._searches, self.worst = 0, 0, 1.0
        self.reload()

    @property
    def row_count(self) -> int:
        triples = sum(len(rows.multipliers) for rows in self.triples.values())
        return len(self.program.row_lower) + triples + len(self.cycles.multipliers)

    @property
    def _all_rows(self) -> list[Any]:
        return [*self.triples.values(), self.cycles, self.linear, *self._sets]

    def work(self) -> tuple[float, float, float]:
        """Of an iteration, a search, and a check of one iterate, in nanoseconds."""
        program, rows = self.program, self.row_count
        cube = sum(block.search_work for block in program.blocks)
        sets = [one.work + 4 * program.size for one in self._sets]
        # Fresh rows gain more than further sweeps, so a search is counted at under half its cost.
        search = 2e5 + cube / 100 + 6 * program.size + 2 * rows
        check = 5e5 + cube / 20 + 40 * program.size + 5 * rows + 40 * program.rows.nnz + 8 * sum(sets)
        iteration = 50.0 + 10 * rows + 6 * (len(self.linear.values) + len(self.cycles.members)) + 2 * program.size
        iteration += 2 * sum(sets) - max(sets, default=0)
        return iteration, max(search, _SWEEPS_WITH_SETS * iteration * bool(sets)), check

    def reload(self) -> None:
        """Work the cells out afresh from the centre and the multipliers, and begin a new average."""
        program, cells = self.program, self._cells
        # A variable that carries more load than its own cost explains is made that much heavier.
        duals = self.held(average=False).duals
        load = abs(program.rows).T @ np.abs(duals.row_multipliers)
        for triples in self.triples.values():
            add_weighted_rows(triples.sides, triples.multipliers, 1.0, 1.0, load)
        cycle_set.add_weighted_rows(self.cycles, 1.0, load)
        for one in self._terms:
            load += abs(one.matrix).T @ np.abs(one.multipliers)
        self.weights = evened(program, np.maximum(self._forces, load) / self._lengths)
        stiffness = self.weights / self.gamma
        steps = 1 / (stiffness + 2 * program.square)
        self._inertia = stiffness * steps
        slope = program.linear + program.added_slope(duals)
        cells[:, Z] = program.target + self._inertia * (self.centre - program.target) - steps * slope
        cells[:, STEP] = steps
        if cells.shape[1] > LOWER:
            cells[:, LOWER], cells[:, UPPER] = program.lower, program.upper
        if cells.shape[1] > KINK:
            cells[:, KINK], cells[:, DEAD_ZONE] = program.target, steps * program.absolute
        self.linear.curvatures[:] = np.maximum(program.rows.power(2) @ steps, 1e-300)[self._single]
        for whole in self._sets:
            whole.prepare(steps)
        self._totals[:] = 0.0
        for rows in self._all_rows:
            rows.totals[:] = 0.0
        self.averaged = 0

    def advance(self, count: int) -> None:
        rows = tuple(self.triples.values()), self.cycles, self.linear
        cells, x = self._cells, np.empty(self.program.size if self._sets else 0)
        self.averaged += count
        if not self._sets:
            return kernels.iterate(cells, self.centre, self._inertia, self._totals, *rows, count)
        # The cycle must read the same in both directions, so only its middle, the dearest set, is visited once.
        there = sorted(self._sets, key=lambda one: one.work)
        for _ in range(count):
            kernels.sweep_there(cells, *rows)
            for one in there + there[-2::-1]:
                kernels.read_values(cells, x)
                new = one.projected(x)
                kernels.move(cells, one.matrix.T @ (new - one.multipliers))
                one.multipliers = new
            kernels.sweep_back(cells, self.centre, self._inertia, self._totals, *rows)
            for one in there:
                one.totals += one.multipliers

    def x(self, average: bool) -> Floats:
        if self.averaged:
            return self._totals / self.averaged if average else self.centre.copy()
        x = np.empty(self.program.size)
        kernels.read_values(self._cells, x)
        return x

    def held(self, average: bool) -> Held:
        """A copy of the multipliers."""
        triples = {
            name: rows._replace(multipliers=self._multipliers(rows, average), totals=np.empty(0))
            for name, rows in self.triples.items()
        }
        terms = tuple(self._multipliers(one, average) for one in self._terms)
        cycles = self.cycles._replace(multipliers=self._multipliers(self.cycles, average), totals=np.empty(0))
        return Held.of(triples, cycles, self.program.size, self._row_multipliers(average), terms)

    def _row_multipliers(self, average: bool) -> Floats:
        multipliers = np.empty(len(self.program.row_lower))
        multipliers[self._single] = self._multipliers(self.linear, average)
        if len(self._joint):
            multipliers[self._joint] = self._multipliers(self._sets[-1], average)
        return multipliers

    def drift(self) -> float:
        """How far the multipliers have moved in this average, where they move steadily: sum of dy^2 a' a / W."""
        steps = 1 / self.weights

        def change(rows: Any) -> Floats:
            return 2 * (rows.multipliers - self._multipliers(rows, average=True))

        total = float(change(self.linear) ** 2 @ (self.program.rows.power(2) @ steps)[self._single])
        total += sum(float(change(one) ** 2 @ (one.matrix.power(2) @ steps)) for one in self._terms)
        total += cycle_set.squared_length(self.cycles, change(self.cycles), steps)
        return total + sum(squared_length(rows.sides, change(rows), steps) for rows in self.triples.values())

    def move_to_average(self) -> None:
        self.centre = self.x(average=True)
        for rows in self._all_rows:
            rows.multipliers[:] = self._multipliers(rows, average=True)

    def search(self, run: Run) -> None:
        """Admit the rows that are violated nearly as much as the worst of the last search."""
        self._searches += 1
        threshold = _ADMITTED * self.worst if self._searches > 1 else 1e-6
        self.worst = self.separate(self.x(average=False), threshold, run, self._searches) or max(threshold, 1e-18)

    def separate(self, x: Floats, threshold: float, run: Run, salt: int, enough: float = _ENOUGH) -> float:
        """Admit the rows that x exceeds by `threshold` times its largest distance; return the worst such ratio."""
        worst, search = 0.0, {"salt": salt, "enough": enough, "should_stop": run.should_stop}
        sides = {name: [np.empty((0, 3), np.uint32)] for name in self.triples}
        detours = []
        for block in sorted(self.program.blocks, key=lambda block: block.start):
            for name in block.families:
                largest = np.abs(x[block.span]).max()
                found = blocks.violated(block, name, x[block.span], threshold * largest, run.pool, **search)
                worst = max(worst, found.worst / (largest or 1.0))
                if name in sides:
                    sides[name].append(found.sides + np.uint32(block.start))
                else:
                    detours.append((found, block.start))
        self.triples = {name: renewed(rows, np.concatenate(sides[name])) for name, rows in self.triples.items()}
        self.cycles = cycle_set.renewed(self.cycles, detours) if detours else self.cycles
        return worst

    def arrays(self, average: bool = False) -> dict[str, Any]:
        """All that a later solve needs to go on from here."""
        arrays = {"centre": self.centre.copy(), "row_multipliers": self._row_multipliers(average), "gamma": self.gamma}
        for name, rows in self.triples.items():
            arrays |= {f"{name}s": rows.sides, f"{name}_multipliers": self._multipliers(rows, average)}
        arrays |= cycle_set.stored(self.cycles, self._multipliers(self.cycles, average))
        return arrays | {f"term_multipliers_{i}": self._multipliers(one, average) for i, one in enumerate(self._terms)}

    def _multipliers(self, rows: Any, average: bool) -> Floats:
        return rows.totals / self.averaged if average and self.averaged else rows.multipliers.copy()


def cold_start(program: MetricProgram, gamma: float) -> dict[str, Any]:
    centre = np.clip(program.target, program.lower, program.upper)
    start = {"centre": centre, "row_multipliers": np.zeros(len(program.row_lower)), "gamma": gamma}
    for name in _names(program):
        start |= {f"{name}s": np.empty((0, 3), np.uint32), f"{name}_multipliers": np.empty(0)}
    return start | {f"term_multipliers_{i}": np.zeros(len(one.shift)) for i, one in enumerate(program.terms)}


def checked_start(arrays: Mapping[str, Any], program: MetricProgram) -> Mapping[str, Any]:
    """Stored arrays as a start for this program. Kernels check no index, so it is done here."""
    fits = arrays["centre"].shape == (program.size,) and arrays["row_multipliers"].shape == program.row_lower.shape
    for name in _names(program):
        sides, multipliers = arrays[f"{name}s"], arrays[f"{name}_multipliers"]
        fits &= sides.shape == (len(multipliers), 3) and bool(np.all((sides >= 0) & (sides < program.size)))
        fits &= bool(np.all(multipliers >= 0))
    fits &= all(arrays[f"term_multipliers_{i}"].shape == one.shift.shape for i, one in enumerate(program.terms))
    if not (fits and cycle_set.fits(arrays, program.size) and all(np.isfinite(part).all() for part in arrays.values())):
        raise ValueError("The stored state does not fit the problem.")
    return arrays


def _names(program: MetricProgram) -> list[str]:
    """The families whose rows have three sides."""
    dense = (block for block in program.blocks if block.edges is None)
    return list(dict.fromkeys([*_STORED, *(name for block in dense for name in block.families)]))


def _width(program: MetricProgram, gamma: float) -> int:
    """The columns of `cells` that the program needs."""
    if program.absolute.any():
        return DEAD_ZONE + 3  # padded to a cache line
    lower = program.lower.copy()
    for block in program.blocks:
        if block.n >= 3 and block.is_symmetric and gamma < np.inf:
            # The triangles keep these distances from being negative.
            lower[block.span][lower[block.span] == 0] = -np.inf
    return UPPER + 1 if np.isfinite(lower).any() or np.isfinite(program.upper).any() else STEP + 1
