"""The rows of `SideConstraints`: those that a leaf names, and those that a point breaks."""

import numpy as np

from reductions.arrays import Bools, Floats, Ints
from reductions.check.tolerances import EPSILON, OPERATIONS, ROUNDING
from reductions.forms.exact import SideConstraints
from reductions.forms.ragged import NodeLists, SparseRows, row_sums, widths_of
from reductions.forms.tree_proof import SIDE_ROW

_LARGEST_WHOLE = 1 / EPSILON  # up to which sums of whole numbers are exact


def named_side_rows(side: SideConstraints | None, family: int, lists: NodeLists) -> SparseRows:
    """Return the rows with these nodes, for a negative number of a family. Raises ValueError if there are none such."""
    if side is None or SIDE_ROW - family > len(side.families):
        raise ValueError("a leaf uses constraints that the model does not have")
    if family < SIDE_ROW:
        applied = side.families[SIDE_ROW - family - 1]
        for _, nodes in lists.tables():
            applied.family.require_valid(applied.block, nodes)
        return applied.matrix(lists)
    if np.any(lists.widths != 1) or np.any((lists.nodes < 0) | (lists.nodes >= len(side.rows.limits))):
        raise ValueError("a leaf uses a row that the model does not have")
    return side.rows.take(lists.nodes)


def distances_of(labels: Ints) -> Floats:
    """Return 1 for each pair that is apart and 0 for the others, in condensed order."""
    u, v = np.triu_indices(len(labels), 1)
    return (labels[u] != labels[v]).astype(np.float64)


def broken(rows: SparseRows, x: Floats) -> Bools:
    """Return which rows x breaks by more than the rounding of their terms."""
    return rows.levels(x) - rows.limits > ROUNDING * rows.magnitudes(x)


def loosened(limits: Floats, terms: SparseRows) -> Floats:
    """Return the limits, raised by the most that rounding can change a sum of each row's terms and its limit."""
    sizes = row_sums(terms.starts, np.abs(terms.values)) + np.abs(terms.limits)
    is_whole = (row_sums(terms.starts, terms.values % 1) + terms.limits % 1 == 0) & (sizes < _LARGEST_WHOLE)
    return np.where(is_whole, limits, limits + EPSILON * (OPERATIONS + widths_of(terms.starts)) * sizes)
