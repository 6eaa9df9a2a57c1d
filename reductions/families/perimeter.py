"""x[i, j] + x[i, k] + x[j, k] <= 2, which every cut meets (Barahona and Mahjoub 1986)."""

from typing import Any

import numpy as np

from reductions.arrays import Floats, Ints
from reductions.families import triangle
from reductions.forms.metric_program import PERIMETER
from reductions.forms.rows import PairTerms
from reductions.kernels.triangles.scan import Violated, violated_triangles
from reductions.runtime.threads import Pool

WIDTH = 3  # nodes in a row
LEAD, SIGN, LIMIT = 1.0, 1.0, PERIMETER


def terms(nodes: Ints) -> PairTerms:
    return triangle.terms(nodes, LEAD, SIGN, LIMIT)


def violated(x: Floats, n: int, threshold: float, pool: Pool, **search: Any) -> Violated:
    """The most violated row of each pair, once although three pairs may find it."""
    found = violated_triangles(x, n, threshold, pool, SIGN, LIMIT, **search)
    sides = np.sort(found.sides, axis=1)
    # Two sides fix the third.
    first = np.unique(sides[:, 0].astype(np.int64) * len(x) + sides[:, 1], return_index=True)[1]
    return Violated(sides[first], found.excess[first])
