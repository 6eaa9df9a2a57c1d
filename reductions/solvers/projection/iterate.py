"""The state of the method on a `MetricProgram`: a centre, multipliers on a working set, and their averages."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from reductions.arrays import Floats, Ints
from reductions.families import blocks
from reductions.forms.family import Search
from reductions.forms.metric_program import MetricProgram
from reductions.kernels.triangles.grid import largest_size
from reductions.runtime.cache import aligned_empty
from reductions.runtime.run import Run
from reductions.runtime.schedules import CHUNK, in_chunks
from reductions.runtime.threads import Pool
from reductions.solvers.projection import general_rows, kernels, pieces
from reductions.solvers.projection.cells import (
    DEAD_ZONE,
    KINK,
    LOWER,
    STEP,
    UPPER,
    Z,
    accumulate,
    move,
    read_values,
    recentre,
)
from reductions.solvers.projection.held import Held
from reductions.solvers.projection.row_sweep import LinearRows, inverses, sweep_rows
from reductions.solvers.projection.sets import EqualitySet, TermSet, WholeSet, evened, overlapping_equalities
from reductions.solvers.projection.starts import triple_names
from reductions.solvers.projection.triples import add_weighted_rows, renewed, squared_length, triple_rows

_SWEEPS_WITH_SETS = 4  # between two searches, at least: with whole sets, new rows are not what the iterates wait for
_ADMITTED = 0.02  # a row joins when it is violated by this share of the worst violation
# While this share of the pairs is violated, a scan tries only some of the middle points k. That is cheaper, and it
# gains more: the very shortest detours all pass over the same few short sides.
_ENOUGH = 0.1
_RENEWAL = 40  # nanoseconds for each term of the general rows, to sort, sum or copy them
_SEARCHES_IN_CHECK = 3  # of an added family, to repair a point and measure it


class Iterate:
    """Multipliers for the subproblem: minimise f(x) + sum of weights (x - centre)^2 / (2 gamma).

    `start` is laid out like `arrays()`. With an infinite gamma, this is Dykstra's method on f itself. With `is_ray`,
    x is a direction: the constants of the families and terms count as 0.
    """

    is_averaged = True  # whether the rows have totals

    def __init__(
        self,
        program: MetricProgram,
        forces: Floats,
        lengths: Floats,
        start: Mapping[str, Any],
        pool: Pool,
        is_ray: bool = False,
    ) -> None:
        self.program = program
        self._forces = forces
        self._lengths = lengths
        self.gamma = float(start["gamma"])
        self._pool = pool
        self._pieces = pieces.for_triples(program, pool)
        self.centre = start["centre"].copy()
        self.triples = {
            name: triple_rows(name, start[f"{name}s"], start[f"{name}_multipliers"], self._pieces, self.is_averaged)
            for name in triple_names(program)
        }
        self._is_ray = is_ray
        self._bands = pieces.for_general_rows(program, pool)
        self._families = list(general_rows.general_families(program).values())
        self.general = general_rows.restored(start, self._families)
        if is_ray:
            self.triples = {name: rows._replace(limit=0.0) for name, rows in self.triples.items()}
        self._joint: Ints = np.zeros(0, np.int64)
        if len(program.row_lower) and self.gamma < np.inf:  # Dykstra's method as published takes the rows one by one
            self._joint = overlapping_equalities(program, 1 / evened(program, forces / lengths))
        self._single = np.delete(np.arange(len(program.row_lower)), self._joint)
        self.linear = _own_rows(program, self._single, start["row_multipliers"])
        self._terms = [TermSet(one, start[f"term_multipliers_{i}"], is_ray) for i, one in enumerate(program.terms)]
        joint = [EqualitySet(program, self._joint, start["row_multipliers"])] if len(self._joint) else []
        self._sets: list[WholeSet] = [*self._terms, *joint]
        self._cells = aligned_empty((program.size, cell_width(program, self.gamma)), np.float64)
        self._totals = np.zeros(program.size)
        self._inertia = np.empty(program.size)
        self.averaged = 0
        self._searches = 0
        self.worst = 1.0
        self._counted_work = 0.0  # of the last search for general rows
        self.general, self._piece_starts = general_rows.arranged(self.general, self._bands)
        self.reload()

    @property
    def row_count(self) -> int:
        triples = sum(len(rows.multipliers) for rows in self.triples.values())
        return len(self.program.row_lower) + triples + self.general.count

    @property
    def _all_rows(self) -> list[Any]:
        return [*self.triples.values(), self.general, self.linear, *self._sets]

    def work(self) -> tuple[float, float, float]:
        """Of an iteration, a search, and a check of one iterate, in nanoseconds."""
        program, rows = self.program, self.row_count
        cube = sum(block.search_work for block in program.blocks)
        sets = [one.work + 4 * program.size for one in self._sets]
        # Fresh rows gain more than further sweeps, so a search is counted at under half its cost.
        search = 2e5 + cube / 100 + 6 * program.size + 2 * rows
        check = 5e5 + cube / 20 + 40 * program.size + 5 * rows + 40 * program.rows.nnz + 8 * sum(sets)
        search += self._counted_work
        check += self._counted_work
        entries = len(self.general.matrix.values)
        for applied in program.added_families:
            quick = applied.family.search_work(applied.block, is_thorough=False)
            search += quick + _RENEWAL * entries
            check += _SEARCHES_IN_CHECK * quick + _RENEWAL * entries
        iteration = 50.0 + 10 * rows + 6 * (len(self.linear.values) + entries) + 2 * program.size
        iteration += 2 * sum(sets) - max(sets, default=0)
        return iteration, max(search, _SWEEPS_WITH_SETS * iteration * bool(sets)), check

    def reload(self) -> None:
        """Work the cells out afresh from the centre and the multipliers, and begin a new average."""
        program = self.program
        slope = self.added_slope()
        self.weights = self._weights()
        in_chunks(self._pool, program.size, lambda at: self._load_cells(at, slope[at]))
        if len(program.row_lower) or self._sets:
            steps = self._cells[:, STEP].copy()
            self.linear.inverse_curvatures[:] = inverses(program.rows.power(2) @ steps)[self._single]
            for whole in self._sets:
                whole.prepare(steps)
        self._prepare_general()
        self._totals[:] = 0.0
        for rows in self._all_rows:
            rows.totals[:] = 0.0
        self.averaged = 0

    def _prepare_general(self) -> None:
        """Lay the general rows out for the sweep, which changes their multipliers in place."""
        rows = self.general
        matrix = rows.matrix._replace(limits=np.zeros(rows.count)) if self._is_ray else rows.matrix
        curvatures = general_rows.curvatures(matrix, self._cells[:, STEP])
        self._swept = LinearRows.of(matrix, curvatures, rows.multipliers, rows.totals)

    def _weights(self) -> Floats:
        """A variable that carries more load than its own cost explains is made that much heavier."""
        program = self.program
        load = np.zeros(program.size)
        if len(program.row_lower):
            load += abs(program.rows).T @ np.abs(self._row_multipliers(average=False))
        for triples in self.triples.values():
            add_weighted_rows(triples, 1.0, 1.0, load, self._pieces)
        if self.general.count:
            magnitudes = self.general.matrix._replace(values=np.abs(self.general.matrix.values))
            load += magnitudes.weighted_sum(self.general.multipliers, program.size)
        for one in self._terms:
            load += abs(one.matrix).T @ np.abs(one.multipliers)

        def weigh(at: slice) -> None:
            load[at] = np.maximum(self._forces[at], load[at]) / self._lengths[at]

        in_chunks(self._pool, program.size, weigh)
        return evened(program, load) if program.terms else load

    def _load_cells(self, at: slice, added_slope: Floats) -> None:
        program = self.program
        cells = self._cells[at]
        stiffness = self.weights[at] / self.gamma
        steps = 1 / (stiffness + 2 * program.square[at])
        target = program.target[at]
        self._inertia[at] = stiffness * steps
        slope = program.linear[at] + added_slope
        cells[:, Z], cells[:, STEP] = target + self._inertia[at] * (self.centre[at] - target) - steps * slope, steps
        if cells.shape[1] > LOWER:
            cells[:, LOWER], cells[:, UPPER] = program.lower[at], program.upper[at]
        if cells.shape[1] > KINK:
            cells[:, KINK], cells[:, DEAD_ZONE] = target, steps * program.absolute[at]

    def added_slope(self) -> Floats:
        """What all multipliers together add to the slope of each variable."""
        program = self.program
        terms = tuple(one.multipliers for one in self._terms)
        rows = self._row_multipliers(average=False)
        duals = Held.of(self.triples, self.general, program.size, rows, terms, self._pieces).duals
        return program.added_slope(duals) if len(rows) or terms else duals.weighted_rows

    def advance(self, count: int) -> None:
        cells = self._cells
        rows = (tuple(self.triples.values()), (self._swept, self.linear))
        state = cells, self.centre, self._inertia, self._totals, *rows
        is_threaded = any(self._pieces.are_threaded(one.pieces) for one in self.triples.values())
        is_threaded |= self._bands.are_threaded(self._piece_starts)
        self.averaged += count
        if not (self._sets or is_threaded):
            return kernels.iterate(*state, count)
        sweep = self._sweep_on_threads if is_threaded else partial(kernels.sweep, cells, *rows)
        end_iteration = self._end_on_threads if is_threaded else partial(kernels.end_iteration, *state)
        # The cycle must read the same in both directions, so only its middle, the dearest set, is visited once.
        there = sorted(self._sets, key=lambda one: one.work)
        x = np.empty(self.program.size if self._sets else 0)
        for _ in range(count):
            sweep(False)
            for one in there + there[-2::-1]:
                read_values(cells, x)
                new = one.projected(x)
                move(cells, one.matrix.T @ (new - one.multipliers))
                one.multipliers = new
            sweep(True)
            end_iteration()
            for one in there:
                one.totals += one.multipliers

    def _sweep_on_threads(self, backwards: bool) -> None:
        """`kernels.sweep`, to the last digit."""
        cells = self._cells

        def in_pieces(sweep: Any, rows: Any, split: pieces.Pieces, starts: Ints) -> None:
            split.visit(starts, lambda at: sweep(cells, rows, at.start, at.stop, backwards), backwards)

        triples = self.triples.values()
        stages = [partial(in_pieces, kernels.sweep_triples, rows, self._pieces, rows.pieces) for rows in triples]
        stages.append(partial(in_pieces, sweep_rows, self._swept, self._bands, self._piece_starts))
        stages.append(partial(sweep_rows, cells, self.linear, 0, len(self.linear.upper), backwards))
        for stage in reversed(stages) if backwards else stages:
            stage()

    def _end_on_threads(self) -> None:
        """`kernels.end_iteration`, to the last digit."""
        averaged: list[Any] = [*self.triples.values(), self.general, self.linear]

        def end(at: slice) -> None:
            recentre(self._cells[at], self.centre[at], self._inertia[at], self._totals[at])
            for rows in averaged:
                accumulate(rows.multipliers[at], rows.totals[at])

        in_chunks(self._pool, max([self.program.size, *(len(rows.totals) for rows in averaged)]), end, 2 * CHUNK)

    def x(self, average: bool) -> Floats:
        """The last iterate is not a copy: the next `advance` changes it."""
        if self.averaged:
            return self._totals / self.averaged if average else self.centre
        x = np.empty(self.program.size)
        in_chunks(self._pool, len(x), lambda at: read_values(self._cells[at], x[at]))
        return x

    def held(self, average: bool) -> Held:
        """A copy of the multipliers."""
        triples = {
            name: rows._replace(multipliers=self._multipliers(rows, average), totals=np.empty(0))
            for name, rows in self.triples.items()
        }
        terms = tuple(self._multipliers(one, average) for one in self._terms)
        general = self.general._replace(multipliers=self._multipliers(self.general, average))
        return Held.of(triples, general, self.program.size, self._row_multipliers(average), terms, self._pieces)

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
        total += float(change(self.general) ** 2 @ general_rows.curvatures(self.general.matrix, steps))

        def of_triples(rows: kernels.TripleRows, at: slice) -> float:
            part = rows._replace(multipliers=rows.multipliers[at], totals=rows.totals[at])
            return squared_length(rows.sides[at], change(part), steps)

        parts = (in_chunks(self._pool, len(rows.sides), partial(of_triples, rows)) for rows in self.triples.values())
        return total + sum(map(sum, parts))

    def move_to_average(self) -> None:
        self.centre = self.x(average=True)
        for rows in self._all_rows:
            rows.multipliers[:] = self._multipliers(rows, average=True)

    def search(self, run: Run, is_thorough: bool = False) -> None:
        """Admit the rows that are violated nearly as much as the worst of the last search."""
        self._searches += 1
        threshold = _ADMITTED * self.worst if self._searches > 1 else 1e-6
        x = self.x(average=False)
        self.worst = self.separate(x, threshold, run, self._searches, is_thorough=is_thorough) or max(threshold, 1e-18)

    def separate(
        self, x: Floats, threshold: float, run: Run, salt: int, enough: float = _ENOUGH, is_thorough: bool = False
    ) -> float:
        """Admit the rows that x exceeds by `threshold` times its largest distance; return the worst such ratio."""
        worst = 0.0
        search = {"salt": salt, "enough": enough, "should_stop": run.should_stop}
        sides: dict[str, list[Ints]] = {name: [] for name in self.triples}
        for block in sorted(self.program.blocks, key=lambda block: block.start):
            for name in block.families if blocks.has_triples(block) else ():
                largest = largest_size(x[block.span], run.pool)
                found = blocks.violated(block, name, x[block.span], threshold * largest, run.pool, **search)
                worst = max(worst, found.worst / (largest or 1.0))
                sides[name].append(found.sides + np.uint32(block.start) if block.start else found.sides)
                del found
        for name, parts in sides.items():
            new = parts[0] if len(parts) == 1 else np.concatenate([np.empty((0, 3), np.uint32), *parts])
            self.triples[name] = renewed(self.triples[name], new, self._pieces, self.is_averaged)
        general = Search(threshold, run.pool, is_thorough, salt, should_stop=run.should_stop)
        return max(worst, self._separate_general(x, general))

    def _separate_general(self, x: Floats, search: Search) -> float:
        """The same for the general rows alone, of which those that have been idle all through the average go."""
        if not self._families or (self._is_ray and self.program.added_families):  # A user's function expects points.
            return 0.0
        scale = np.array([largest_size(applied.entries(x), self._pool) for applied in self._families])
        used = self.general.without_idle()
        rows, worst, self._counted_work = general_rows.separated(used, self._families, x, search, scale)
        self.general, self._piece_starts = general_rows.arranged(rows, self._bands)
        self._prepare_general()
        return worst

    def arrays(self, average: bool = False) -> dict[str, Any]:
        """All that a later solve needs to go on from here. They need not be copies: `advance` may change them."""
        of = partial(self._multipliers, average=average, copy=False)
        arrays = {"centre": self.centre, "row_multipliers": self._row_multipliers(average), "gamma": self.gamma}
        for name, rows in self.triples.items():
            arrays |= {f"{name}s": rows.sides, f"{name}_multipliers": of(rows)}
        arrays |= general_rows.stored(self.general.names, of(self.general))
        return arrays | {f"term_multipliers_{i}": of(one) for i, one in enumerate(self._terms)}

    def _multipliers(self, rows: Any, average: bool, copy: bool = True) -> Floats:
        if average and self.averaged and self.is_averaged:
            return rows.totals / self.averaged
        return rows.multipliers.copy() if copy else rows.multipliers


def _own_rows(program: MetricProgram, chosen: Ints, multipliers: Floats) -> LinearRows:
    """Return the chosen rows of the program itself. Their curvatures depend on the steps, so `reload` fills them in."""
    rows = program.rows[chosen]
    count = len(chosen)
    matrix = rows.indptr.astype(np.int64), rows.indices.astype(np.uint32), rows.data
    limits = program.row_lower[chosen], program.row_upper[chosen]
    return LinearRows(*matrix, *limits, np.ones(count), multipliers[chosen], np.zeros(count))


def cell_width(program: MetricProgram, gamma: float) -> int:
    """The columns of `cells` that the program needs."""
    if program.absolute.any():
        return DEAD_ZONE + 3  # padded to a cache line
    has_floor = np.isfinite(program.lower)
    for block in program.blocks:
        if block.n >= 3 and block.is_symmetric and gamma < np.inf and not program.added_families:
            # The triangles keep these distances from being negative.
            has_floor[block.span] &= program.lower[block.span] != 0
    return UPPER + 1 if has_floor.any() or np.isfinite(program.upper).any() else STEP + 1
