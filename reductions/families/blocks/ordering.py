"""The LP of linear ordering (Grötschel, Jünger and Reinelt 1984): a directed metric with x[j, i] = 1 - x[i, j].

Only the pairs i < j have variables. For i < k < j, one cycle through the three points is the `triangle` row with
the nodes (i, j, k), and the opposite cycle is the `ordering` row.
"""

from typing import Any

import numpy as np

from reductions.arrays import Floats, Ints, pair_index
from reductions.families.blocks import dense
from reductions.forms.metric_program import MetricBlock
from reductions.kernels.triangles.scan import Violated, violated_triangles
from reductions.runtime.threads import Pool

_GRID = 2.0**-50  # on its multiples, 1 - x and the sums in a row are exact

nodes_of = dense.nodes_of


def shortened(block: MetricBlock, x: Floats, pool: Pool, is_exact: bool = False) -> Floats:
    """The least blend with the point 1/2, at which each row has the slack 1/2."""
    x = np.round(np.clip(x, 0.0, 1.0) / _GRID) * _GRID
    if worst := violated_triangles(_arcs(block, x), block.n, 0.0, pool, directed=True).worst:
        x = np.round((0.5 + (x - 0.5) / (1 + 2 * worst + 8 * _GRID)) / _GRID) * _GRID
    return x


def violated(block: MetricBlock, name: str, x: Floats, threshold: float, pool: Pool, **search: Any) -> Violated:
    """For each arc, the worst cycle through it, if that belongs to the family."""
    n, found = block.n, violated_triangles(_arcs(block, x), block.n, threshold, pool, directed=True, **search)
    u, v, w = dense.nodes_of_sides(MetricBlock(0, n, directed=True), found.sides).T
    # The cycle u, v, w takes one step up in a triangle row, and two in an ordering row.
    ours = ((u < v) ^ (v < w) ^ (w < u)) == (name == "triangle")
    i, k, j = np.sort([u[ours], v[ours], w[ours]], axis=0)
    long, left, right = pair_index(n, i, j), pair_index(n, i, k), pair_index(n, k, j)
    first = np.unique(long * n + k, return_index=True)[1]
    return Violated.of([long[first], left[first], right[first]], found.excess[ours][first])


def with_sides(block: MetricBlock, name: str, pairs: Ints) -> Ints:
    nodes = dense.with_sides(block, name, pairs)
    return nodes[(nodes[:, 0] < nodes[:, 2]) & (nodes[:, 2] < nodes[:, 1])]


def _arcs(block: MetricBlock, x: Floats) -> Floats:
    square, above = np.empty((block.n, block.n)), ~np.tri(block.n, dtype=bool)
    square[above], square.T[above] = x, 1 - x
    return square[above | above.T]
