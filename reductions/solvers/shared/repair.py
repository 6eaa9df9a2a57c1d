"""A feasible point near a nearly feasible one. Its objective is an upper bound."""

from collections.abc import Callable, Iterator
from itertools import chain

import numpy as np

from reductions.arrays import Floats
from reductions.check.measures import ROUNDING, bound_violation, row_violation
from reductions.families import perimeter
from reductions.forms.metric_program import PERIMETER, MetricProgram
from reductions.kernels.triangles.closure import metric_closure, shortest_paths
from reductions.runtime.threads import Pool
from reductions.solvers.shared.slacks import Slacks

Closure = Callable[[Floats, int, Pool], Floats]

# Rows are judged relative to their terms, so scaling up a rounding error without limit would meet any row.
_LARGEST_FACTOR = 1e3


def feasible_point(program: MetricProgram, x: Floats, pool: Pool) -> Floats | None:
    """A point near x whose blocks are exact metrics and whose rows hold to `ROUNDING`, if one is easy to find."""
    repair = Repair(program, pool)
    point = repair(x)
    return None if point is None else repair.exactly(point)


class Repair:
    """Close each block, then mend what that broke by moves that keep a metric a metric."""

    def __init__(self, program: MetricProgram, pool: Pool) -> None:
        self._program, self._pool = program, pool
        self._slacks = Slacks(program)
        self._is_distance = np.zeros(program.size, bool)
        for block in program.blocks:
            self._is_distance[block.span] = True

    def __call__(self, x: Floats) -> Floats | None:
        program = self._program
        x = np.clip(x, program.lower, program.upper)
        if program.integer is not None:
            x = np.where(program.integer, np.round(x), x)
        closed = self._closed(x, shortest_paths)
        if self._holds(point := self._slacks.absorb(closed)):
            return point
        mended = map(self._slacks.absorb, chain(self._lengthened(closed), self._rescaled(point)))
        feasible = (point for point in mended if self._holds(point) and self._perimeters_hold(point))
        return min(feasible, key=program.objective, default=None)

    def exactly(self, point: Floats) -> Floats:
        """A repaired point, with the last-digit violations of its triangles removed too."""
        return self._closed(point.copy(), metric_closure)

    def _closed(self, x: Floats, closure: Closure) -> Floats:
        for block in self._program.blocks:
            if block.perimeter:
                x[block.span] *= PERIMETER / (
                    PERIMETER + perimeter.violated(x[block.span], block.n, 0.0, self._pool).worst
                )
            x[block.span] = closure(x[block.span], block.n, self._pool)
        return x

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
        program = self._program
        if program.integer is not None and np.any(point[program.integer] % 1):
            return False
        return bound_violation(program, point) <= 1e-3 * ROUNDING and row_violation(program, point) <= ROUNDING

    def _perimeters_hold(self, point: Floats) -> bool:
        blocks = (block for block in self._program.blocks if block.perimeter)
        return all(
            perimeter.violated(point[block.span], block.n, 0.0, self._pool).worst <= ROUNDING for block in blocks
        )
