"""Rows of the families, built anew from their nodes, and summed with their multipliers."""

from collections.abc import Collection

import numpy as np

from reductions.arrays import Floats, Ints
from reductions.check.loops import PART, add_rows, fastest, term_columns
from reductions.families import family
from reductions.forms.metric_program import MetricBlock
from reductions.forms.rows import FamilyRows


def require_valid(rows: FamilyRows, n: int, allowed: Collection[str]) -> None:
    """Raise ValueError unless these are rows on n points, of a family that is among the `allowed`."""
    nodes = rows.nodes
    if not len(nodes):
        return
    if rows.family not in allowed:
        raise ValueError(f"rows of the family {rows.family!r} do not hold here")
    if nodes.shape[1] < 2 or nodes.shape[1] != getattr(family(rows.family), "WIDTH", nodes.shape[1]):
        raise ValueError(f"a {rows.family} row does not have {nodes.shape[1]} nodes")
    if len(rows.multipliers) != len(nodes):
        raise ValueError("the rows and their multipliers differ in number")
    if not 0 <= nodes.min() <= nodes.max() < n:
        raise ValueError(f"a row names a point beyond the {n:,} that there are")


def add_weighted(rows: FamilyRows, block: MetricBlock, sums: Floats, magnitudes: Floats, counts: Ints) -> float:
    """Add the rows to A'y, to |A|'y and to the number of terms at each variable, and return b'y.

    Multipliers that are not positive count as 0. Raises ValueError for rows that are not valid.
    """
    require_valid(rows, block.n, block.valid_families)
    if not len(rows.nodes):
        return 0.0
    # The terms of the row (0, 1, 2, ...) say which nodes of any row make its pairs.
    first, second, coefficients, limit = family(rows.family).terms(np.arange(rows.nodes.shape[1])[None])
    pattern, step = np.vstack([first, second]).astype(np.int64), 1 + PART // len(coefficients)
    for start in range(0, len(rows.nodes), step):
        nodes = np.require(rows.nodes[start : start + step], np.int32, ["C", "W"])
        y = np.require(rows.multipliers[start : start + step], float, ["C", "W"])
        columns = np.full((len(nodes), len(coefficients)), -1, np.int64)
        if block.edges is None:
            fastest(term_columns, len(nodes))(nodes, pattern, block.n, block.directed, columns)
        else:
            u, v = nodes[:, pattern[0]], nodes[:, pattern[1]]
            is_used = (u != v) & (y > 0)[:, None]
            columns[is_used] = block.edges.positions(u[is_used], v[is_used])
        span = block.span
        fastest(add_rows, len(nodes))(columns, coefficients, y, sums[span], magnitudes[span], counts[span])
    return limit * float(rows.multipliers[rows.multipliers > 0].sum()) if limit else 0.0
