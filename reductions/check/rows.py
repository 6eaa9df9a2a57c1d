"""Rows of the families, built anew from their nodes, and summed with their multipliers."""

from collections.abc import Collection, Iterator

import numpy as np

from reductions.arrays import Floats, Ints
from reductions.families import family
from reductions.forms.rows import FamilyRows

_PART = 1 << 16  # entries at a time, so that the temporaries stay in the cache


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


def weighted_terms(rows: FamilyRows, n: int, allowed: Collection[str]) -> Iterator[tuple[Ints, Ints, Floats, float]]:
    """A few rows at a time: the pairs (u, v) of their terms, y times the coefficient of each, and b'y.

    Multipliers that are not positive count as 0. Raises ValueError for rows that are not valid.
    """
    require_valid(rows, n, allowed)
    step = 1 + _PART // max(rows.nodes.shape[1], 1)
    for start in range(0, len(rows.nodes), step):
        used = start + np.flatnonzero(rows.multipliers[start : start + step] > 0)
        y, (u, v, coefficients, limits) = rows.multipliers[used], family(rows.family).terms(rows.nodes[used])
        is_pair = u != v
        yield u[is_pair], v[is_pair], (y[:, None] * coefficients)[is_pair], float(np.sum(y * limits))
