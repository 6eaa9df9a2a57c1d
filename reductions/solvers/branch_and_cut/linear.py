"""The LP of a node, by the sweep of solvers/projection around a moving centre.

The cuts are long, and most of their pairs lie at a bound and stay there. So the step rule counts such a pair only in
part, which makes the steps longer.
"""

import numpy as np

from reductions.arrays import Floats, Ints
from reductions.check.node_bound import NodeBound, linear_bound
from reductions.forms.ragged import SparseRows
from reductions.kernels.components import components
from reductions.runtime.jit import fast_kernel
from reductions.solvers.branch_and_cut.cut_pool import CutPool
from reductions.solvers.branch_and_cut.subproblem import Subproblem
from reductions.solvers.projection.cells import STEP, Z
from reductions.solvers.projection.row_sweep import LinearRows, iterate_in_unit_box
from reductions.transforms.cut_blocks import along_forest

_ITERATIONS = 20  # between two searches for rows. Each round goes on from their mean.
_LEAST_WEIGHT = 0.3  # of the median cost: added to each cost for its step, so that a pair without one has a finite step
_AT_BOUND = 1e-3  # a distance this close to 0 or 1 is likely to stay there


class LinearRelaxation:
    """After `advance`, `outlook` is where the bound is heading, and `estimate` is about what `prove` will find."""

    vectors = None

    def __init__(self, problem: Subproblem, pool: CutPool) -> None:
        costs, is_free = problem.costs, problem.costs.together < np.inf
        self._costs, self._pool, self._slopes = costs, pool, np.where(is_free, costs.apart - costs.together, 0.0)
        sizes = np.abs(self._slopes)
        self._steps = 1 / (sizes + _LEAST_WEIGHT * (float(np.median(sizes[sizes > 0])) if sizes.any() else 1.0))
        self.x, self._proof = np.where(is_free, problem.x, 1.0), pool.multipliers
        self.estimate = self.outlook = 0.0

    def advance(self, cutoff: float) -> float:
        """Returns the work done, in nanoseconds."""
        pool, costs, last = self._pool, self._costs, self._pool.multipliers.copy()
        self.x, pool.multipliers = _iterate(pool.matrix, self._slopes, self._steps, self.x.copy(), last)
        values = [_dual_value(pool.matrix, costs.apart, costs.together, y) for y in (last, pool.multipliers)]
        self.estimate = self.outlook = costs.constant + max(values)
        self._proof = last if values[0] > values[1] else pool.multipliers
        return 6.0 * _ITERATIONS * len(pool.matrix.values) + 500 * len(self.x) + 1e6

    def prove(self) -> tuple[float, NodeBound | None]:
        """A bound, and what it leaves for fixing pairs. Call it before the pool changes."""
        bound = linear_bound(self._costs, self._pool.rows, self._proof)
        return bound.base, bound

    def labels(self, rng: np.random.Generator) -> Ints:
        costs = self._costs
        if costs.is_cut:
            return along_forest(costs, 0.5 - self.x)
        return components(costs.n, costs.u, costs.v, self.x < rng.uniform(0.2, 0.5))


@fast_kernel
def _dual_value(rows: SparseRows, apart: Floats, together: Floats, y: Floats) -> float:
    reduced, value = apart.copy(), 0.0
    for row in range(len(y)):
        if y[row]:
            value -= y[row] * rows.limits[row]
            for at in range(np.uint64(rows.starts[row]), np.uint64(rows.starts[row + 1])):
                reduced[rows.columns[at]] += y[row] * rows.values[at]
    for j in range(len(reduced)):
        value += min(reduced[j], together[j])
    return value


def _iterate(matrix: SparseRows, slopes: Floats, steps: Floats, x: Floats, y: Floats) -> tuple[Floats, Floats]:
    """Return the means of the point and of the multipliers over the iterations. x and y become their last values."""
    cells = np.empty((len(x), STEP + 1))
    rows = LinearRows.of(matrix, _load(cells, matrix, slopes, steps, x, y), y, np.zeros(len(y)))
    totals = np.zeros(len(x))
    iterate_in_unit_box(cells, x, totals, rows, _ITERATIONS)
    totals /= _ITERATIONS
    return totals, rows.totals / _ITERATIONS


@fast_kernel
def _load(cells: Floats, matrix: SparseRows, slopes: Floats, steps: Floats, x: Floats, y: Floats) -> Floats:
    """Set z = x - steps (slopes + A'y), and return the curvature of each row.

    In a row of k terms, one at a bound counts only with the share sqrt(3 / k).
    """
    starts, columns, values, _ = matrix
    for j in range(len(x)):
        cells[j, Z] = x[j] - steps[j] * slopes[j]
        cells[j, STEP] = steps[j]
    curvatures = np.zeros(len(y))
    for row in range(len(y)):
        share = (3 / max(starts[row + 1] - starts[row], 3)) ** 0.5
        for at in range(starts[row], starts[row + 1]):
            j = columns[at]
            move = values[at] * cells[j, STEP]
            cells[j, Z] -= y[row] * move
            curvatures[row] += values[at] * move * (1.0 if _AT_BOUND < x[j] < 1 - _AT_BOUND else share)
        if starts[row] == starts[row + 1]:  # such a row is here only if it cannot hold
            curvatures[row] = cells[0, STEP]
    return curvatures
