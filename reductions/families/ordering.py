"""The 3-cycle inequalities of linear ordering (Grötschel, Jünger and Reinelt 1984).

An ordering is a directed metric with x[j, i] = 1 - x[i, j], in which only the pairs i < j have variables. For
i < k < j, one cycle through the three points gives the triangle row of the nodes (i, j, k). The opposite cycle gives
the row of this family,  x[i, k] + x[k, j] - x[i, j] <= 1.
"""

from typing import Any

import numpy as np

from reductions.arrays import Floats, pair_index
from reductions.families.triangle import Triangle, nodes_of_sides
from reductions.forms.family import HoldsFor
from reductions.forms.metric_block import MetricBlock
from reductions.kernels.triangles.scan import Violated, violated_triangles
from reductions.runtime.threads import Pool


class Ordering(Triangle):
    name = "ordering"
    holds_for = HoldsFor.THE_MODEL
    lead = -1.0
    sign = 1.0
    limit = 1.0

    def violated(self, block: MetricBlock, x: Floats, threshold: float, pool: Pool, **search: Any) -> Violated:
        return violated_cycles(block, x, threshold, pool, steps_up=2, **search)


def violated_cycles(
    block: MetricBlock, x: Floats, threshold: float, pool: Pool, steps_up: int, **search: Any
) -> Violated:
    """Return the worst cycle through each arc, if so many of its three steps lead to a higher point."""
    n = block.n
    found = violated_triangles(arcs_of(block, x), n, threshold, pool, directed=True, **search)
    u, v, w = nodes_of_sides(MetricBlock(0, n, directed=True), found.sides).T
    is_own = 1 * (u < v) + (v < w) + (w < u) == steps_up
    i, k, j = np.sort([u[is_own], v[is_own], w[is_own]], axis=0)
    sides = pair_index(n, i, j), pair_index(n, i, k), pair_index(n, k, j)
    first = np.unique(sides[0] * n + k, return_index=True)[1]
    return Violated.of([side[first] for side in sides], found.excess[is_own][first])


def arcs_of(block: MetricBlock, x: Floats) -> Floats:
    """Return the directed metric that the variables of an ordering stand for."""
    square = np.empty((block.n, block.n))
    above = ~np.tri(block.n, dtype=bool)
    square[above] = x
    square.T[above] = 1 - x
    return square[above | above.T]


FAMILY = Ordering()
