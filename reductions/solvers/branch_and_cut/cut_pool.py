"""The working set of one node of the tree, on the node's free pairs."""

import numpy as np

from reductions.arrays import Bools, Floats
from reductions.families.stores.on_pairs import on_pairs
from reductions.families.stores.working_set import WorkingSet
from reductions.forms.pair_costs import PairCosts
from reductions.forms.ragged import NamedRows, SparseRows
from reductions.runtime.jit import kernel


class CutPool:
    """It holds no row that the box implies. Its arrays are never changed, so nodes may share them."""

    def __init__(self, costs: PairCosts, rows: NamedRows, multipliers: Floats) -> None:
        self._costs = costs
        self._set = WorkingSet.empty()
        self.renew(rows, multipliers)

    @property
    def rows(self) -> NamedRows:
        return self._set.names

    @property
    def matrix(self) -> SparseRows:
        return self._set.matrix

    @property
    def multipliers(self) -> Floats:
        return self._set.multipliers

    @multipliers.setter
    def multipliers(self, values: Floats) -> None:
        self._set = self._set._replace(multipliers=values)

    def renew(self, rows: NamedRows, multipliers: Floats | None = None) -> int:
        """Drop the rows without a multiplier, add those of `rows` that are new, and return how many those are."""
        self._set = self._set.without_idle()
        return self.add(rows, on_pairs(rows, self._costs), multipliers)

    def add(self, names: NamedRows, matrix: SparseRows, multipliers: Floats | None = None) -> int:
        """Add the rows that are new, and return their number. `matrix` is used up."""
        can_bind = _to_free_pairs(matrix, self._costs.together)
        filled = matrix.starts[-1]
        matrix = matrix._replace(columns=matrix.columns[:filled], values=matrix.values[:filled])
        before = self._set.count
        self._set = self._set.extended(names, matrix, multipliers, among=can_bind)
        return self._set.count - before


@kernel
def _to_free_pairs(rows: SparseRows, together: Floats) -> Bools:
    """In place, add up each row's terms on one pair, and move those on pairs that are fixed apart to the limit.

    Returns, for each row, whether some point of the box violates it.
    """
    starts, columns, values, limits = rows
    sums = np.zeros(len(together))
    can_bind = np.empty(len(limits), np.bool_)
    first = filled = 0
    for row in range(len(limits)):
        stop = starts[row + 1]
        for at in range(first, stop):
            sums[columns[at]] += values[at]
        highest = 0.0
        for at in range(first, stop):
            column = columns[at]
            value = sums[column]
            sums[column] = 0.0
            if together[column] == np.inf:
                limits[row] -= value
            elif value:
                columns[filled] = column
                values[filled] = value
                filled += 1
                highest += max(value, 0.0)
        can_bind[row] = highest > limits[row]
        starts[row + 1] = filled
        first = stop
    return can_bind
