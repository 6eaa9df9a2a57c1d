"""The one sum of rows. For rows A x <= b and multipliers y >= 0, it gives A'y rounded down and b'y rounded up.

So  (the sums) @ x - (the limit) <= y'(A x - b) <= 0  holds exactly, for every x >= 0 that meets the rows. Multipliers
that cancel can swallow the digits of others, but that only lowers the sums.
"""

from collections.abc import Collection, Iterator
from typing import Any, NamedTuple

import numpy as np

from reductions.arrays import Floats, Ints
from reductions.check.tolerances import EPSILON, SMALLEST, total_below
from reductions.families import family
from reductions.forms.family import Family
from reductions.forms.metric_block import MetricBlock
from reductions.forms.rows import FamilyRows, PairTerms
from reductions.runtime.lazy import lazy_kernel

NO_COLUMN = -1  # marks a term that is left out, as that of x[i, i] is

_NODES_AT_ONCE = 1 << 15  # in the rows that are built together, so that their terms stay in the cache


class CompressedRows(NamedTuple):
    """Row r says: the sum over k in starts[r]:starts[r + 1] of  values[k] x[columns[k]]  is at most limits[r].

    A column may occur twice in a row. Any record with these four fields will do in its place.
    """

    starts: Ints
    columns: Ints
    values: Floats
    limits: Floats


def add_rows(rows: Any, multipliers: Floats, sums: Floats, magnitudes: Floats | None = None) -> float:
    """Return b'y rounded up, and add A'y to `sums`, rounding down. A multiplier that is not positive counts as 0.

    `rows` are `CompressedRows`. `magnitudes`, if given, gains |A|'y. After an overflow, a sum or b'y is not finite.
    """
    y = np.fmax(multipliers, 0.0)
    add_products(rows.starts, rows.columns, rows.values, y, sums, magnitudes)
    if not rows.limits.any():
        return 0.0
    used = (y > 0) & (rows.limits != 0)
    with np.errstate(over="ignore"):
        return np.count_nonzero(used) * SMALLEST - total_below(-y[used] * rows.limits[used])


def add_products(
    starts: Ints, columns: Ints, values: Floats, y: Floats, sums: Floats, magnitudes: Floats | None = None
) -> None:
    """Add A'y to `sums`, rounding down, for a matrix A in compressed rows and a y of any sign."""
    if len(y) != len(starts) - 1:
        raise ValueError("the rows and their multipliers differ in number")
    _add_rounded_down(
        _plain(starts, np.int64),
        _plain(columns, np.int64),
        _plain(values, np.float64),
        _plain(y, np.float64),
        sums,
        np.zeros(0) if magnitudes is None else magnitudes,
    )


def built_rows(rows: FamilyRows, block: MetricBlock, valid: Collection[str]) -> Iterator[tuple[CompressedRows, Floats]]:
    """Yield the rows that have a positive multiplier, built anew from their nodes, a few at a time with those.

    The columns are counted from the start of the block. Raises ValueError unless they are rows on its points, of a
    family that is among the `valid`.
    """
    if not len(rows.nodes):
        return
    if rows.family not in valid:
        raise ValueError(f"rows of the family {rows.family!r} do not hold here")
    require_valid(rows, family(rows.family), block)
    step = 1 + _NODES_AT_ONCE // rows.nodes.shape[1]
    for start in range(0, len(rows.nodes), step):
        nodes = rows.nodes[start : start + step]
        y = rows.multipliers[start : start + step]
        if not (used := y > 0).all():
            nodes, y = nodes[used], y[used]
        if len(y):
            yield _compressed(family(rows.family).terms(nodes), block), y


def require_valid(rows: FamilyRows, kind: Family, block: MetricBlock) -> None:
    """Raise ValueError unless these are rows of the family on the block."""
    if len(rows.multipliers) != len(rows.nodes):
        raise ValueError("the rows and their multipliers differ in number")
    kind.require_valid(block, rows.nodes)


def _compressed(terms: PairTerms, block: MetricBlock) -> CompressedRows:
    count, width = terms.u.shape
    u = _plain(terms.u, np.int32).ravel()
    v = _plain(terms.v, np.int32).ravel()
    values = _filled(terms.coefficients, count, width)
    columns = np.full(len(u), NO_COLUMN, np.int64)
    if block.edges is None:
        _find_columns(u, v, block.n, block.directed, columns)
    else:
        is_pair = (u != v) & (values != 0)
        columns[is_pair] = block.edges.positions(u[is_pair], v[is_pair])
    return CompressedRows(width * np.arange(count + 1), columns, values, np.full(count, terms.limits, np.float64))


def _filled(coefficients: Any, count: int, width: int) -> Floats:
    """The coefficients of all rows, end to end."""
    if np.shape(coefficients) == (width,):  # NumPy broadcasts slowly along a short last axis
        return np.tile(np.asarray(coefficients, np.float64), count)
    return np.full((count, width), coefficients, np.float64).ravel()


def _plain(values: Any, dtype: Any) -> Any:
    """The values in the one layout for which the kernels are compiled."""
    return np.require(values, dtype, ["C", "W"])


@lazy_kernel(microseconds=1)
def _find_columns(u: Ints, v: Ints, n: int, directed: bool, columns: Ints) -> None:
    """Write the position of each pair of two points, as `pair_index` or `arc_index` gives it."""
    for term in range(len(u)):
        tail = np.int64(u[term])
        head = np.int64(v[term])
        if tail == head:
            continue
        if directed:
            columns[term] = tail * (n - 1) + head - (head > tail)
        else:
            low = min(tail, head)
            columns[term] = low * (2 * n - low - 3) // 2 + max(tail, head) - 1


@lazy_kernel(microseconds=2)
def _add_rounded_down(starts: Ints, columns: Ints, values: Floats, y: Floats, sums: Floats, magnitudes: Floats) -> None:
    """Knuth's two-sum tells whether an addition was rounded up. If so, the sum steps down by its last digit."""
    for row in range(len(y)):
        if y[row] == 0:
            continue
        for term in range(starts[row], starts[row + 1]):
            column = columns[term]
            if column == NO_COLUMN:
                continue
            product = y[row] * values[term]
            if abs(values[term]) != 1 and values[term] != 0:
                product -= EPSILON * abs(product) + SMALLEST
            before = sums[column]
            total = before + product
            added = total - before
            lost = (before - (total - added)) + (product - added)
            sums[column] = total - (lost < 0) * EPSILON * abs(total)
            if len(magnitudes):
                magnitudes[column] += abs(product)
