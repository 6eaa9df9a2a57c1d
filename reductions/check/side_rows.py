"""The rows of `SideConstraints`: those that a leaf names, and those that a point breaks."""

from typing import Any

import numpy as np
import scipy.sparse as sp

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
        assert applied.image is not None and applied.shift is not None
        return substituted(applied.family.matrix(applied.block, lists), applied.image, applied.shift)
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


def substituted(rows: SparseRows, image: sp.csr_array, shift: Floats) -> SparseRows:
    """Return rows on z in the unit box that hold wherever  image @ z + shift  meets the given rows."""
    matrix = rows.as_csr(image.shape[0])
    reach = row_sums(image.indptr, np.abs(image.data)) + np.abs(shift)
    is_fractional = row_sums(image.indptr, image.data % 1) + shift % 1 > 0
    limits = loosened(rows.limits - matrix @ shift, rows, reach[rows.columns], is_fractional[rows.columns])
    product = matrix @ image
    product.eliminate_zeros()
    return SparseRows.of(product, limits)


def loosened(limits: Floats, rows: SparseRows, reach: Any = 1.0, is_fractional: Any = False) -> Floats:
    """Return limits that were summed from these rows, raised by the most that rounding can have changed them.

    Each term was multiplied by numbers whose sizes sum to at most `reach`, and which are whole unless `is_fractional`.
    """
    sizes = row_sums(rows.starts, np.abs(rows.values) * reach) + np.abs(rows.limits)
    is_whole = row_sums(rows.starts, rows.values % 1 + is_fractional) + rows.limits % 1 == 0
    errors = EPSILON * (OPERATIONS + widths_of(rows.starts)) * sizes
    return np.where(is_whole & (sizes < _LARGEST_WHOLE), limits, limits + errors)
