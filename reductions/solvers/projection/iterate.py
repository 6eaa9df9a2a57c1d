"""The state of the method on a `MetricProgram`: a centre, multipliers on a working set, and their averages."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from reductions.arrays import Floats
from reductions.families import family
from reductions.forms.metric_program import Duals, MetricProgram
from reductions.runtime.cache import aligned_empty
from reductions.runtime.run import Run
from reductions.solvers.projection import kernels
from reductions.solvers.projection.kernels import DEAD_ZONE, KINK, LOWER, STEP, UPPER, LinearRows, TripleRows, Z
from reductions.solvers.projection.working_set import (
    add_weighted_rows,
    linear_rows,
    renewed,
    shrink_multipliers,
    squared_length,
    triple_rows,
)

_STORED = ("triangle", "perimeter")  # the families that every checkpoint has arrays for
_SHRINK_ROUNDS = 4  # each round mends the reduced costs that the one before made negative
# While this share of the pairs is violated, a scan tries only some of the middle points k. That is cheaper, and it
# gains more: the very shortest detours all pass over the same few short sides.
_ENOUGH = 0.1


class Iterate:
    """Multipliers for the subproblem: minimise f(x) + sum of weights (x - centre)^2 / (2 gamma).

    `start` is laid out like `arrays()`. With an infinite gamma, this is Dykstra's method on f itself.
    """

    def __init__(self, program: MetricProgram, forces: Floats, lengths: Floats, start: Mapping[str, Any]) -> None:
        self.program, self._forces, self._lengths, self.gamma = program, forces, lengths, float(start["gamma"])
        self.centre = start["centre"].copy()
        self.triples = {
            name: triple_rows(name, start[f"{name}s"], start[f"{name}_multipliers"]) for name in _names(program)
        }
        self.linear = linear_rows(program, start["row_multipliers"].copy())
        self._cells = aligned_empty((program.size, _width(program, self.gamma)), np.float64)
        self._totals = np.zeros(program.size)
        self.averaged = 0
        self.reload()

    @property
    def row_count(self) -> int:
        return sum(len(rows.multipliers) for rows in self._all_rows)

    @property
    def _all_rows(self) -> list[TripleRows | LinearRows]:
        return [*self.triples.values(), self.linear]

    def reload(self) -> None:
        """Work the cells out afresh from the centre and the multipliers, and begin a new average."""
        program, cells = self.program, self._cells
        # A variable that carries more load than its own cost explains is made that much heavier.
        load = abs(program.rows).T @ np.abs(self.linear.multipliers)
        for triples in self.triples.values():
            add_weighted_rows(triples.sides, triples.multipliers, 1.0, load)
        self.weights = np.maximum(self._forces, load) / self._lengths
        stiffness = self.weights / self.gamma
        steps = 1 / (stiffness + 2 * program.square)
        self._inertia = stiffness * steps
        slope = program.linear + self.duals(average=False).weighted_rows + program.rows.T @ self.linear.multipliers
        cells[:, Z] = program.target + self._inertia * (self.centre - program.target) - steps * slope
        cells[:, STEP] = steps
        if cells.shape[1] > LOWER:
            cells[:, LOWER], cells[:, UPPER] = program.lower, program.upper
        if cells.shape[1] > KINK:
            cells[:, KINK], cells[:, DEAD_ZONE] = program.target, steps * program.absolute
        self.linear.curvatures[:] = np.maximum(program.rows.power(2) @ steps, 1e-300)
        self._totals[:] = 0.0
        for rows in self._all_rows:
            rows.totals[:] = 0.0
        self.averaged = 0

    def advance(self, count: int) -> None:
        families = tuple(self.triples.values())
        kernels.iterate(self._cells, self.centre, self._inertia, self._totals, families, self.linear, count)
        self.averaged += count

    def x(self, average: bool) -> Floats:
        if self.averaged:
            return self._totals / self.averaged if average else self.centre.copy()
        x = np.empty(self.program.size)
        kernels.read_values(self._cells, x)
        return x

    def duals(self, average: bool) -> Duals:
        return self._duals(*(self._multipliers(rows, average) for rows in self._all_rows))

    def shrunk(self, duals: Duals, average: bool) -> Duals:
        """`duals(average)`, with smaller multipliers where they make the reduced cost of a distance negative."""
        program = self.program
        triangles, *others = (self._multipliers(rows, average).copy() for rows in self._all_rows)
        reduced = program.linear + program.absolute + duals.weighted_rows + program.rows.T @ duals.row_multipliers
        # A variable at its upper bound is meant to have a negative one.
        reduced[(program.square > 0) | (self.centre >= program.upper)] = np.inf
        shrink_multipliers(self.triples["triangle"].sides, triangles, reduced, _SHRINK_ROUNDS)
        return self._duals(triangles, *others)

    def _duals(self, *multipliers: Floats) -> Duals:
        weighted_rows, weighted_limits = np.zeros(self.program.size), 0.0
        for rows, y in zip(self.triples.values(), multipliers):
            add_weighted_rows(rows.sides, y, rows.sign, weighted_rows)
            weighted_limits += rows.limit * float(y.sum())
        return Duals(weighted_rows, weighted_limits, multipliers[-1].copy())

    def drift(self) -> float:
        """How far the multipliers have moved in this average, where they move steadily: sum of dy^2 a' a / W."""
        steps = 1 / self.weights
        *triples, linear = (2 * (rows.multipliers - self._multipliers(rows, True)) for rows in self._all_rows)
        total = float(linear**2 @ (self.program.rows.power(2) @ steps))
        return total + sum(
            squared_length(rows.sides, change, steps) for rows, change in zip(self.triples.values(), triples)
        )

    def move_to_average(self) -> None:
        self.centre = self.x(average=True)
        for rows in self._all_rows:
            rows.multipliers[:] = self._multipliers(rows, average=True)

    def separate(self, x: Floats, threshold: float, run: Run, salt: int, enough: float = _ENOUGH) -> float:
        """Admit the rows that x exceeds by `threshold` times its largest distance; return the worst such ratio."""
        worst = 0.0
        for name, rows in self.triples.items():
            found = [np.empty((0, 3), np.uint32)]
            for block in sorted(block for block in self.program.blocks if name in block.families):
                largest = np.abs(x[block.span]).max()
                search = {"salt": salt, "enough": enough, "should_stop": run.should_stop}
                violated = family(name).violated(x[block.span], block.n, threshold * largest, run.pool, **search)
                worst = max(worst, violated.worst / (largest or 1.0))
                found.append(violated.sides + np.uint32(block.start))
            self.triples[name] = renewed(rows, np.concatenate(found))
        return worst

    def arrays(self) -> dict[str, Any]:
        """All that a later solve needs to go on from here."""
        arrays = {"centre": self.centre.copy(), "row_multipliers": self.linear.multipliers.copy(), "gamma": self.gamma}
        for name, rows in self.triples.items():
            arrays |= {f"{name}s": rows.sides, f"{name}_multipliers": rows.multipliers.copy()}
        return arrays

    def _multipliers(self, rows: TripleRows | LinearRows, average: bool) -> Floats:
        return rows.totals / self.averaged if average and self.averaged else rows.multipliers


def cold_start(program: MetricProgram, gamma: float) -> dict[str, Any]:
    centre = np.clip(program.target, program.lower, program.upper)
    start = {"centre": centre, "row_multipliers": np.zeros(len(program.row_lower)), "gamma": gamma}
    for name in _names(program):
        start |= {f"{name}s": np.empty((0, 3), np.uint32), f"{name}_multipliers": np.empty(0)}
    return start


def checked_start(arrays: Mapping[str, Any], program: MetricProgram) -> Mapping[str, Any]:
    """Stored arrays as a start for this program. Kernels check no index, so it is done here."""
    fits = arrays["centre"].shape == (program.size,) and arrays["row_multipliers"].shape == program.row_lower.shape
    for name in _names(program):
        sides, multipliers = arrays[f"{name}s"], arrays[f"{name}_multipliers"]
        fits &= sides.shape == (len(multipliers), 3) and bool(np.all((sides >= 0) & (sides < program.size)))
        fits &= bool(np.all(multipliers >= 0))
    if not (fits and all(np.isfinite(part).all() for part in arrays.values())):
        raise ValueError("The stored state does not fit the problem.")
    return arrays


def _names(program: MetricProgram) -> list[str]:
    return list(dict.fromkeys([*_STORED, *(name for block in program.blocks for name in block.families)]))


def _width(program: MetricProgram, gamma: float) -> int:
    """The columns of `cells` that the program needs."""
    if program.absolute.any():
        return DEAD_ZONE + 3  # padded to a cache line
    lower = program.lower.copy()
    for block in program.blocks:
        if block.n >= 3 and gamma < np.inf:
            # The triangles keep these distances from being negative.
            lower[block.span][lower[block.span] == 0] = -np.inf
    return UPPER + 1 if np.isfinite(lower).any() or np.isfinite(program.upper).any() else STEP + 1
