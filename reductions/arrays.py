"""Array types, and the condensed order of pairs (that of `scipy.spatial.distance.pdist`)."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]


# A weight below this share of the largest is too near underflow to divide by. Gaussian kernels make such weights.
NEGLIGIBLE = 1e-100


def pair_count(n: int) -> int:
    return n * (n - 1) // 2


def point_count(pairs: int) -> int | None:
    """The n that has this many pairs, or None if there is none."""
    n = (1 + math.isqrt(1 + 8 * pairs)) // 2
    return n if pair_count(n) == pairs else None


def pair_index(n: int, u: Any, v: Any) -> Ints:
    """Condensed positions of the pairs (u, v), given in either order."""
    i, j = np.minimum(u, v).astype(np.int64), np.maximum(u, v).astype(np.int64)
    return i * (2 * n - i - 3) // 2 + j - 1


def pair_ends(n: int, index: Ints) -> tuple[Ints, Ints]:
    """The inverse of `pair_index`, with the smaller end first."""
    later = pair_count(n) - 1 - np.asarray(index, np.int64)
    rows = ((np.sqrt(8.0 * later + 1) - 1) / 2).astype(np.int64)  # whole rows after that of the pair,
    rows -= rows * (rows + 1) >> 1 > later  # unless the root was rounded up
    return n - 2 - rows, n - 1 - later + (rows * (rows + 1) >> 1)


def arc_index(n: int, u: Any, v: Any) -> Ints:
    """Positions of the arcs (u, v) among the entries off the diagonal, row by row."""
    return np.asarray(u, np.int64) * (n - 1) + v - (v >= u)


def arc_ends(n: int, index: Ints) -> tuple[Ints, Ints]:
    """The inverse of `arc_index`."""
    u, rest = np.divmod(index, max(n - 1, 1))
    return u, rest + (rest >= u)


def pairs_of(n: int, directed: bool) -> tuple[Ints, Ints]:
    """The ends of all pairs in condensed order, or of all arcs."""
    return arc_ends(n, np.arange(n * (n - 1))) if directed else np.triu_indices(n, 1)


def node_sums(n: int, u: Ints, v: Ints, values: Floats) -> Floats:
    """For each node, the sum of the values of its edges: with weights as values, its degree."""
    return np.add(np.bincount(u, values, n), np.bincount(v, values, n), dtype=np.float64)


def to_square(condensed: Floats, n: int) -> Floats:
    """The symmetric matrix, with a zero diagonal, of a condensed vector."""
    from scipy.spatial.distance import squareform

    return squareform(condensed, checks=False) if n > 1 else np.zeros((n, n))


def from_arcs(arcs: Floats, n: int) -> Floats:
    """The matrix with these entries off its diagonal, and zeros on it."""
    square = np.zeros((n, n))
    square[~np.eye(n, dtype=bool)] = arcs
    return square


def to_arcs(square: Floats) -> Floats:
    """The entries off the diagonal, row by row."""
    return square[~np.eye(len(square), dtype=bool)]


def to_condensed(square: Floats) -> Floats:
    """The entries above the diagonal, row by row."""
    return np.concatenate([np.empty(0), *(row[i + 1 :] for i, row in enumerate(square))])
