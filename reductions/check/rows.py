"""Rows of the families, built anew from their nodes, and summed with their multipliers."""

from collections.abc import Collection, Iterator

import numpy as np

from reductions.arrays import Floats, Ints
from reductions.families import family
from reductions.forms.rows import FamilyRows

_PART = 1 << 16  # entries at a time, so that the temporaries stay in the cache


def weighted_terms(rows: FamilyRows, n: int, allowed: Collection[str]) -> Iterator[tuple[Ints, Ints, Floats, float]]:
    """A few rows at a time: the pairs (u, v) of their terms, y times the coefficient of each, and b'y.

    Multipliers that are not positive count as 0. Raises ValueError for rows that are not among the `allowed`.
    """
    nodes = rows.nodes
    if not len(nodes):
        return
    if rows.family not in allowed:
        raise ValueError(f"rows of the family {rows.family!r} do not hold here")
    kind = family(rows.family)
    if nodes.shape[1] < 2 or nodes.shape[1] != getattr(kind, "WIDTH", nodes.shape[1]):
        raise ValueError(f"a {rows.family} row does not have {nodes.shape[1]} nodes")
    step = 1 + _PART // nodes.shape[1]
    for start in range(0, len(nodes), step):
        used = start + np.flatnonzero(rows.multipliers[start : start + step] > 0)
        y, (u, v, coefficients, limits) = rows.multipliers[used], kind.terms(nodes[used])
        if len(used) and not 0 <= min(u.min(), v.min()) <= max(u.max(), v.max()) < n:
            raise ValueError(f"a row names a point beyond the {n:,} that there are")
        is_pair = u != v
        yield u[is_pair], v[is_pair], (y[:, None] * coefficients)[is_pair], float(np.sum(y * limits))
