"""The sparsest cut of a graph between the first nodes of an order and the rest."""

import numpy as np

from reductions.arrays import Floats, Ints
from reductions.kernels.shortest_paths import Adjacency
from reductions.runtime.jit import kernel


@kernel
def sparsest_prefix(graph: Adjacency, costs: Floats, order: Ints) -> tuple[float, int]:
    """The least cut / (size (n - size)) over the prefixes of `order`, and that size. `costs` has one per edge.

    The cut is a running sum, in which large costs can swamp small ones: recompute it for a figure that is reported.
    """
    starts, heads, edges = graph
    n = len(starts) - 1
    inside = np.zeros(n, np.bool_)
    cut, best, best_size = 0.0, np.inf, 0
    for size in range(1, min(len(order), n - 1) + 1):
        node = order[size - 1]
        inside[node] = True
        for arc in range(starts[node], starts[node + 1]):
            cut += costs[edges[arc]] * (1 - 2 * inside[heads[arc]])
        if cut < best * size * (n - size):
            best = cut / (size * (n - size))
            best_size = size
    return best, best_size
