"""The LP of a node, by Dykstra sweeps around a moving centre, as in solvers/projection.

Its rows are long, and most of their pairs lie at a bound. So it has a sweep of its own, which takes longer steps there.
"""

import numpy as np

from reductions.arrays import Floats, Ints
from reductions.check.node_bound import NodeBound, linear_bound
from reductions.families.mixed import SparseRows
from reductions.kernels.components import components
from reductions.runtime.jit import fast_kernel
from reductions.solvers.branch_and_cut.cut_pool import CutPool
from reductions.solvers.branch_and_cut.subproblem import Subproblem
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


@fast_kernel
def _iterate(rows: SparseRows, slopes: Floats, steps: Floats, x: Floats, y: Floats) -> tuple[Floats, Floats]:
    """Sweep there and back, then move the centre x, again and again. Returns the means of x and y.

    The point is z = x - steps (slopes + A'y), clipped to [0, 1], and a row sets y += max(-y, excess / curvature).
    In a row of k terms, one at a bound counts towards the curvature only with the share sqrt(3 / k).
    """
    starts, columns, values, limits = rows
    z, inverse, is_used, moves = x - steps * slopes, np.zeros(len(y)), np.zeros(len(x), np.bool_), np.empty(len(values))
    for row in range(len(y)):
        curvature, share = 0.0, (3 / max(starts[row + 1] - starts[row], 3)) ** 0.5
        for at in range(starts[row], starts[row + 1]):
            j = columns[at]
            moves[at], is_used[j] = values[at] * steps[j], True
            z[j] -= y[row] * moves[at]
            curvature += values[at] * moves[at] * (1.0 if _AT_BOUND < x[j] < 1 - _AT_BOUND else share)
        inverse[row] = 1 / (curvature or steps[0])  # a row without terms is here only if it cannot hold
    used, mean_x, mean_y = np.flatnonzero(is_used), np.zeros(len(x)), np.zeros(len(y))
    for _ in range(_ITERATIONS):
        for turn in range(2 * len(y)):
            r = np.uint64(turn if turn < len(y) else 2 * len(y) - 1 - turn)
            first, stop, excess = np.uint64(starts[r]), np.uint64(starts[r + np.uint64(1)]), -limits[r]
            for entry in range(first, stop):
                value = z[columns[entry]]
                value = value if value > 0.0 else 0.0
                excess += values[entry] * (value if value < 1.0 else 1.0)
            change = max(-y[r], excess * inverse[r])
            if change:
                y[r] += change
                for entry in range(first, stop):
                    z[columns[entry]] -= change * moves[entry]
        for j in used:
            value = min(max(z[j], 0.0), 1.0)
            z[j] += value - x[j]
            x[j] = value
            mean_x[j] += value / _ITERATIONS
        for row in range(len(y)):
            mean_y[row] += y[row] / _ITERATIONS
    for j in range(len(x)):
        mean_x[j] = min(max(mean_x[j] if is_used[j] else x[j] - _ITERATIONS * steps[j] * slopes[j], 0.0), 1.0)
    return mean_x, mean_y
