"""The LP of linear ordering (Grötschel, Jünger and Reinelt 1984): a directed metric with x[j, i] = 1 - x[i, j].

Only the pairs i < j have variables. `families.ordering` has its rows.
"""

import numpy as np

from reductions.arrays import Floats, Ints
from reductions.families.blocks import dense
from reductions.families.ordering import arcs_of
from reductions.forms.metric_block import MetricBlock
from reductions.kernels.triangles.scan import violated_triangles
from reductions.runtime.threads import Pool

_GRID = 2.0**-50  # on its multiples, 1 - x and the sums in a row are exact

violated = dense.violated
nodes_of = dense.nodes_of


def shortened(block: MetricBlock, x: Floats, pool: Pool, is_exact: bool = False) -> Floats:
    """The least blend with the point 1/2, at which each row has the slack 1/2."""
    x = np.round(np.clip(x, 0.0, 1.0) / _GRID) * _GRID
    if worst := violated_triangles(arcs_of(block, x), block.n, 0.0, pool, directed=True).worst:
        x = np.round((0.5 + (x - 0.5) / (1 + 2 * worst + 8 * _GRID)) / _GRID) * _GRID
    return x


def with_sides(block: MetricBlock, name: str, pairs: Ints) -> Ints:
    nodes = dense.with_sides(block, name, pairs)
    return nodes[(nodes[:, 0] < nodes[:, 2]) & (nodes[:, 2] < nodes[:, 1])]
