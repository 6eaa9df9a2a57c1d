"""A feasible point near a nearly feasible one. Its objective is an upper bound."""

from collections.abc import Callable, Iterator
from functools import cached_property
from itertools import chain
from typing import NamedTuple

import numpy as np

from reductions.arrays import Floats
from reductions.check.measures import cone_excess, cones_hold, limits_hold, metrics_hold, row_allowance, row_excess
from reductions.check.tolerances import ROUNDING
from reductions.families import blocks, family
from reductions.forms.metric_program import MetricBlock, MetricProgram
from reductions.forms.ragged import SparseRows
from reductions.kernels.triangles.grid import rounded_up
from reductions.runtime.schedules import in_chunks
from reductions.runtime.threads import Pool
from reductions.solvers.shared.family_repair import FamilyRepair
from reductions.solvers.shared.normal_equations import NormalEquations
from reductions.solvers.shared.slacks import Slacks

Closure = Callable[[MetricBlock, Floats, Pool], Floats]

_LARGEST_FACTOR = 1e3  # by which distances are scaled up: beyond it, what grows is a rounding error
_PROJECTIONS = 4  # on the equalities; each mends the rounding of the one before
_CONE_STEPS = 12  # of the search for the least blend that lies in the cones
_BEYOND = 1.02  # that search overshoots by this factor, as it nears its answer from outside


class Interior(NamedTuple):
    """A feasible point with slack in the inequalities, and the least slack of the family rows of each block."""

    point: Floats
    slacks: list[float]


class Repair:
    """Close each block, then mend what that broke by moves that keep a metric a metric, or else by a blend.

    `interior` holds the points to blend with. Whoever finds one adds it. The added families are left to `FamilyRepair`.
    """

    def __init__(self, program: MetricProgram, pool: Pool) -> None:
        self._program = program
        self._pool = pool
        self._slacks = Slacks(program)
        self.interior: list[Interior] = []
        self._is_distance = np.zeros(program.size, bool)
        for block in program.blocks:
            self._is_distance[block.span] = True

    def __call__(self, x: Floats, unit: float | None = None) -> Floats | None:
        """With a `unit`, x is first rounded up to its multiples."""
        program = self._program
        given = x
        x = np.empty(len(x))

        def confine(at: slice) -> None:
            np.clip(rounded_up(given[at], unit) if unit else given[at], program.lower[at], program.upper[at], out=x[at])

        in_chunks(self._pool, len(x), confine)
        if program.integer is not None:
            x = np.where(program.integer, np.round(x), x)
        closed = self.closed(x)
        if self._holds(point := self._slacks.absorb(closed)):
            return point
        lengthened = [self._slacks.absorb(one) for one in self._lengthened(closed)]
        mended = chain(lengthened, map(self._slacks.absorb, self._rescaled(point)))
        feasible = [one for one in mended if self._holds(one) and self._caps_hold(one)]
        if self.interior:
            # Where pairs are fixed, raising the metric to meet them may be the only way that keeps it one.
            starts = (self.on_equalities(one) for one in (point, *lengthened[:1]))
            blends = (self._blended(start, inner) for start in starts for inner in self.interior)
            feasible += [one for one in blends if one is not None]
        return min(feasible, key=program.objective, default=None)

    @property
    def has_tied_distances(self) -> bool:
        """Whether mending a closed point may break its triangles again."""
        program = self._program
        equalities = (program.row_lower == program.row_upper) & ~self._slacks.rows
        return bool(equalities.any() or (program.lower[self._is_distance] > 0).any())

    @cached_property
    def scaling_suffices(self) -> bool:
        """Whether the only other constraint is on a sum of all distances, which any metric meets at some scale."""
        program = self._program
        is_free = not program.lower.any() and np.isinf(program.upper).all() and self._is_distance.all()
        is_sum = program.rows.shape[0] == 1 and abs(np.sign(program.rows.data).sum()) == program.size
        has_others = program.cones or program.added_families or any(block.is_capped for block in program.blocks)
        return bool(is_free and is_sum and not has_others)

    def exactly(self, point: Floats) -> Floats:
        """A repaired point, with the last-digit violations of its triangles removed too unless that breaks a row."""
        exact = self._slacks.absorb(self.closed(point.copy(), blocks.exact_closure))
        return exact if self._holds(exact) else point

    def closed(self, x: Floats, closure: Closure = blocks.closure) -> Floats:
        """x itself, with each block shortened to a metric."""
        for block in self._program.blocks:
            x[block.span] = closure(block, blocks.within_perimeters(block, x[block.span], self._pool), self._pool)
        return x

    def on_equalities(self, x: Floats) -> Floats:
        """The nearest point that has the fixed values and meets the equalities."""
        program = self._program
        x = np.where(program.lower == program.upper, program.lower, x)
        rows = program.row_lower == program.row_upper
        for _ in range(_PROJECTIONS if rows.any() else 0):
            excess = row_excess(program, x)[rows]
            if np.all(np.abs(excess) <= row_allowance(program, x)[rows] / 4):
                break
            equations, weights = self._equalities
            x = x - weights * (program.rows[np.flatnonzero(rows)].T @ equations.solve(excess))
        return x

    @cached_property
    def _equalities(self) -> tuple[NormalEquations, Floats]:
        """Variables move in proportion to their largest entries, so that each row is met mostly by its own."""
        program = self._program
        rows = program.rows[np.flatnonzero(program.row_lower == program.row_upper)]
        norms = (
            rows.multiply(1 / np.maximum(abs(rows).max(axis=1).toarray().reshape(-1, 1), 1e-300)).power(2).sum(axis=0)
        )
        for block in program.blocks:
            norms[block.span] = norms[block.span].max(initial=0.0)
        weights = np.divide(program.lower < program.upper, norms, out=np.zeros(program.size), where=norms > 0)
        return NormalEquations(rows, weights), weights

    def _blended(self, x: Floats, inner: Interior) -> Floats | None:
        """The feasible point nearest to x on the way to an interior point."""
        program, share = self._program, 0.0
        excess = row_excess(program, x)
        excess[np.abs(excess) <= row_allowance(program, x) / 2] = 0.0
        towards = inner.point - x
        for over, change in ((excess, program.rows @ towards), (x - np.clip(x, program.lower, program.upper), towards)):
            with np.errstate(divide="ignore"):
                share = max(share, np.max(np.abs(over[over != 0] / change[over != 0]), initial=0.0))
        for block, slack in zip(program.blocks, inner.slacks):
            worst = blocks.worst_excess(block, x[block.span], self._pool)
            share = max(share, worst / (worst + slack) if worst and slack else 0.0)
        if share > 1 or (share := self._share_for_cones(x, towards, share * (1 + ROUNDING))) > 1:
            return None
        point = self._slacks.absorb(np.clip(x + share * towards, program.lower, program.upper))
        return point if self._holds(point) and metrics_hold(program, point, self._pool) else None

    def _share_for_cones(self, x: Floats, towards: Floats, share: float) -> float:
        """The distance to a cone is convex along the way, so secants through two points outside stay outside."""
        for cone in self._program.cones:
            before = None
            for _ in range(_CONE_STEPS):
                excess = cone_excess(cone, x + share * towards)
                if not (outside := excess > 0).any():
                    break
                if before is None:
                    slopes = np.linalg.norm(cone.grouped(cone.matrix @ towards), axis=1)
                else:
                    slopes = (before[1] - excess) / (share - before[0])
                if share >= 1 or np.any(slopes[outside] <= 0):
                    return np.inf
                before = (share, excess)
                share = min(1.0, _BEYOND * (share + np.max(excess[outside] / slopes[outside])))
        return share

    def _lengthened(self, closed: Floats) -> Iterator[Floats]:
        """Meet the lower bounds again: a metric stays one when it is scaled, raised by a constant, or capped."""
        lower, upper = self._program.lower, self._program.upper
        if not (closed < lower).any():
            return
        raised, scaled = closed.copy(), closed.copy()
        for block in self._program.blocks:
            span = block.span
            cap = upper[span].max(initial=0.0)
            short = (closed[span] < lower[span]) & (closed[span] > 0)
            factor = min(np.max(lower[span][short] / closed[span][short], initial=1.0), _LARGEST_FACTOR)
            raised[span] = np.minimum(closed[span] + np.max(lower[span] - closed[span], initial=0.0), cap)
            scaled[span] = np.minimum(closed[span] * factor, cap)
        yield raised
        yield scaled

    def _rescaled(self, point: Floats) -> Iterator[Floats]:
        """Scale all distances by the factor nearest to 1 that meets the rows."""
        program = self._program
        part = program.rows @ np.where(self._is_distance, point, 0.0)
        rest = program.rows @ np.where(self._is_distance, 0.0, point)
        moves = (part != 0) & ~self._slacks.rows
        if moves.any():
            ends = np.stack([program.row_lower - rest, program.row_upper - rest])[:, moves] / part[moves]
            factor = min(max(1.0, ends.min(axis=0).max()), ends.max(axis=0).min())
            if 0 <= factor <= _LARGEST_FACTOR:
                yield np.where(self._is_distance, factor * point, point)

    def _holds(self, point: Floats) -> bool:
        return limits_hold(self._program, point) and cones_hold(self._program, point)

    def _caps_hold(self, point: Floats) -> bool:
        """Whether the rows with a limit above 0 hold, which lengthening may break."""
        capped = ((block, name) for block in self._program.blocks for name in block.families if family(name).limit)
        return all(blocks.violated(b, name, point[b.span], 0.0, self._pool).worst <= ROUNDING for b, name in capped)


def feasible_point(program: MetricProgram, x: Floats, pool: Pool, known: SparseRows | None = None) -> Floats | None:
    """A feasible point near x whose blocks are exact metrics, if one is easy to find.

    `known` are rows of the added families.
    """
    repair = Repair(program, pool)
    point = repair(x)
    if point is not None and program.added_families:
        family_repair = FamilyRepair(program, repair, pool)
        family_repair.known = known or family_repair.known
        mended = family_repair(point, is_thorough=True)
        point = None if mended is None else mended.point
    return None if point is None else repair.exactly(point)
