"""x[i, j] <= x[i, k] + x[k, j], for the nodes (i, j, k)."""

from typing import Any

import numpy as np

from reductions.arrays import Floats, Ints, pair_ends
from reductions.forms.rows import PairTerms
from reductions.kernels.triangles.scan import Violated, violated_triangles
from reductions.runtime.threads import Pool

WIDTH = 3  # nodes in a row
LEAD, SIGN, LIMIT = 1.0, -1.0, 0.0  # as a row of three sides:  LEAD x[first] + SIGN (x[second] + x[third]) <= LIMIT


def terms(nodes: Ints, lead: float = LEAD, sign: float = SIGN, limit: float = LIMIT) -> PairTerms:
    return PairTerms(nodes[:, [0, 0, 2]], nodes[:, [1, 2, 1]], np.array([lead, sign, sign]), limit)


def violated(x: Floats, n: int, threshold: float, pool: Pool, **search: Any) -> Violated:
    """The most violated row of each pair. `search` holds the keywords of `violated_triangles`."""
    return violated_triangles(x, n, threshold, pool, SIGN, LIMIT, **search)


def nodes_of(n: int, sides: Ints) -> Ints:
    """The nodes of rows that are given by the condensed positions of their sides. The first two suffice."""
    (i, j), (a, b) = pair_ends(n, sides[:, 0]), pair_ends(n, sides[:, 1])
    return np.stack([i, j, np.where((a == i) | (a == j), b, a)], axis=1, dtype=np.int32, casting="unsafe")
