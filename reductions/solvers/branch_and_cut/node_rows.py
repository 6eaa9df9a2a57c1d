"""All rows of the relaxation at one node: its cuts, and then those rows of the side constraints that it has needed."""

import numpy as np

from reductions.arrays import Floats
from reductions.check.node_bound import NodeBound, linear_bound
from reductions.check.sums import add_rows
from reductions.families.stores.working_set import WorkingSet
from reductions.forms.exact import Continuous
from reductions.forms.ragged import NamedRows, SparseRows, row_sums
from reductions.solvers.branch_and_cut.cut_pool import CutPool
from reductions.solvers.branch_and_cut.separation import Separator
from reductions.solvers.branch_and_cut.side import Expansion, Side
from reductions.solvers.branch_and_cut.subproblem import Subproblem

_LEAST_WEIGHT = 0.3  # of the median cost: added to each cost, so that a pair without one has a finite step


class NodeRows:
    """The columns are the node's pairs and then the continuous variables. They cost `at_zero` or `at_one`."""

    def __init__(self, problem: Subproblem, side: Side | None) -> None:
        costs = problem.costs
        continuous = Continuous() if side is None else side.constraints.continuous
        self.at_zero = np.append(costs.together, continuous.at_zero)
        self.at_one = np.append(costs.apart, continuous.at_one)
        self._costs = costs
        self._cuts = CutPool(costs, problem.rows, problem.multipliers)
        self._side = side if side is not None and side.constraints.has_rows else None
        self._own = WorkingSet.empty()
        self.matrix = self._cuts.matrix
        if self._side is not None:
            self._expansion = Expansion.of(problem, continuous.size)
            self._add_own(self._side, problem.side_rows, problem.side_multipliers)

    @property
    def multipliers(self) -> Floats:
        return np.append(self._cuts.multipliers, self._own.multipliers)

    @multipliers.setter
    def multipliers(self, values: Floats) -> None:
        self._cuts.multipliers, own = np.split(values, [len(self._cuts.multipliers)])
        self._own = self._own._replace(multipliers=own)

    @property
    def search_work(self) -> float:
        """The nanoseconds that `renew` spends on the side constraints."""
        return 0.0 if self._side is None else self._side.search_work

    def weights(self, sizes: Floats) -> Floats:
        """Return how firmly the LP holds each column near its last value, given the sizes of their costs."""
        of_pairs, of_continuous = np.split(sizes, [len(self._costs.u)])
        if self._side is not None and of_continuous.any():
            of_pairs = of_pairs + self._side.cost_through_rows
        typical = float(np.median(of_pairs[of_pairs > 0])) if of_pairs.any() else 1.0
        if self._side is not None:
            of_continuous = np.maximum(of_continuous, typical * self._side.pairs_per_continuous)
        return np.append(of_pairs, of_continuous) + _LEAST_WEIGHT * typical

    def renew(self, separator: Separator, x: Floats) -> int:
        """Drop the rows without a multiplier, add some that x violates, and return the number of those."""
        added = self._cuts.renew(separator.violated(self._costs, x[: len(self._costs.u)]))
        self.matrix = self._cuts.matrix
        if self._side is None:
            return added
        self._own = self._own.without_idle()
        violated = separator.violated_sides(self._side, self._expansion.point(x), self._own.names)
        return added + self._add_own(self._side, violated)

    def bound(self, multipliers: Floats) -> NodeBound:
        """Return what these multipliers of the rows prove."""
        sums = np.zeros(len(self.at_one))
        limit = add_rows(self.matrix, multipliers, sums)
        return linear_bound(self.at_zero, self.at_one, sums, [self._costs.constant, -limit])

    def kept_in(self, problem: Subproblem, multipliers: Floats) -> Subproblem:
        """Return the subproblem with the rows and these multipliers, as a start for its children."""
        of_cuts, own = np.split(multipliers, [len(self._cuts.multipliers)])
        return problem._replace(
            rows=self._cuts.rows, multipliers=of_cuts, side_rows=self._own.names, side_multipliers=own
        )

    def _add_own(self, side: Side, rows: NamedRows, multipliers: Floats | None = None) -> int:
        before = self._own.count
        if len(rows.families):
            matrix = self._expansion.rows(side.matrix(rows))
            can_bind = row_sums(matrix.starts, np.maximum(matrix.values, 0.0)) > matrix.limits
            self._own = self._own.extended(rows, matrix, multipliers, among=can_bind)
        if self._own.count:
            self.matrix = SparseRows.joined([self._cuts.matrix, self._own.matrix])
        return self._own.count - before
