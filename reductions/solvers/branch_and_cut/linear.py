"""The LP of a node, by the sweep of solvers/projection around a moving centre.

The cuts are long, and most of their pairs lie at a bound and stay there. So the step rule counts such a pair only in
part, which makes the steps longer.
"""

from typing import NamedTuple

import numpy as np

from reductions.arrays import Floats, Ints
from reductions.check.node_bound import NodeBound
from reductions.forms.ragged import SparseRows
from reductions.kernels.components import components
from reductions.runtime.jit import fast_kernel
from reductions.solvers.branch_and_cut.node_rows import NodeRows
from reductions.solvers.branch_and_cut.subproblem import Subproblem
from reductions.solvers.projection.cells import STEP, Z
from reductions.solvers.projection.row_sweep import LinearRows, iterate_in_unit_box
from reductions.transforms.cut_blocks import along_forest

_ITERATIONS = 20  # between two searches for rows. Each round goes on from their mean.
_AT_BOUND = 1e-3  # a distance this close to 0 or 1 is likely to stay there


class Proven(NamedTuple):
    """A bound, the multipliers of the rows that prove it, and for an SDP those of its diagonal."""

    bound: NodeBound
    multipliers: Floats
    diagonal: Floats | None = None


class LinearRelaxation:
    """After `advance`, `outlook` is where the bound is heading, and `estimate` is about what `prove` will find."""

    vectors = None

    def __init__(self, problem: Subproblem, rows: NodeRows) -> None:
        self._costs = problem.costs
        self._rows = rows
        is_free = rows.at_zero < np.inf
        self._slopes = np.where(is_free, rows.at_one - rows.at_zero, 0.0)
        self._steps = 1 / rows.weights(np.abs(self._slopes))
        continuous = np.zeros(len(is_free) - len(problem.x))
        if len(continuous) and problem.continuous is not None:
            continuous = problem.continuous
        self.x = np.where(is_free, np.append(problem.x, continuous), 1.0)
        self._best_multipliers = rows.multipliers
        self.estimate = self.outlook = 0.0

    def advance(self, cutoff: float) -> float:
        """Make one round of sweeps, and return the work done, in nanoseconds."""
        rows = self._rows
        last = rows.multipliers
        self.x, mean = _iterate(rows.matrix, self._slopes, self._steps, self.x.copy(), last)
        rows.multipliers = mean
        of_last, of_mean = (_dual_value(rows.matrix, rows.at_one, rows.at_zero, y) for y in (last, mean))
        self.estimate = self.outlook = self._costs.constant + max(of_last, of_mean)
        self._best_multipliers = last if of_last > of_mean else mean
        return round_work(len(self.x), len(rows.matrix.values), len(last))

    def prove(self) -> Proven:
        """Return the bound of the last round. Call it before the rows change."""
        return Proven(self._rows.bound(self._best_multipliers), self._best_multipliers)

    def labels(self, rng: np.random.Generator) -> Ints:
        costs = self._costs
        x = self.x[: len(costs.u)]
        if costs.is_cut:
            return along_forest(costs, 0.5 - x)
        return components(costs.n, costs.u, costs.v, x < rng.uniform(0.2, 0.5))


def round_work(columns: int, terms: int, rows: int = 0) -> float:
    """Return the nanoseconds of one round of sweeps and separation."""
    return _ITERATIONS * (6.0 * terms + 30.0 * rows) + 500 * columns + 1e6


@fast_kernel
def _dual_value(rows: SparseRows, apart: Floats, together: Floats, y: Floats) -> float:
    reduced = apart.copy()
    value = 0.0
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
