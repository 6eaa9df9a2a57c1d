"""x[first, last] <= the length of the walk through the nodes. To pad a row, repeat its last node."""

import numpy as np

from reductions.arrays import Floats, Ints
from reductions.forms.rows import PairTerms
from reductions.runtime.jit import bare_kernel, kernel

LIMIT = 0.0


def terms(nodes: Ints) -> PairTerms:
    steps = np.arange(nodes.shape[1])
    tails, heads = np.maximum(steps - 1, 0), np.where(steps, steps, -1)
    return PairTerms(nodes[:, tails], nodes[:, heads], np.where(steps, -1.0, 1.0), LIMIT)


@bare_kernel
def write(nodes: Ints, u: Ints, v: Ints, values: Floats) -> tuple[int, float]:
    """`terms` of one row, for kernels. Returns the number of terms and the limit."""
    for at in range(len(nodes)):
        u[at], v[at], values[at] = nodes[at], nodes[at - 1], -1.0 if at else 1.0
    return len(nodes), 0.0


@kernel
def nodes_of(starts: Ints, edges: Ints, u: Ints, v: Ints) -> Ints:
    """The nodes of walks from `starts` along the rows of `edges`, which number the edges (u, v). -1 is no edge."""
    nodes = np.empty((len(starts), edges.shape[1] + 1), np.int32)
    for row, node in enumerate(starts):
        nodes[row, 0] = node
        for step, edge in enumerate(edges[row]):
            nodes[row, step + 1] = nodes[row, step] if edge < 0 else u[edge] + v[edge] - nodes[row, step]
    return nodes
