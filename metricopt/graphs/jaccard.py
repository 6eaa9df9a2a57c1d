"""Signed weights from the overlap of neighbourhoods."""

import math
from typing import Any

import numpy as np
import scipy.sparse as sp

from metricopt.graphs.convert import as_graph
from metricopt.graphs.graph import Graph
from reductions.arrays import pair_count
from reductions.runtime.memory import require_memory

# A pair is similar if its Jaccard index is above 1 / _THRESHOLD_INVERSE: a test that integers decide exactly.
_THRESHOLD_INVERSE = 20
_THRESHOLD = 1 / _THRESHOLD_INVERSE
_OFFSET = 0.01
_BYTES_PER_PAIR = 100  # while the weights are computed
_BLOCK_ENTRIES = 1 << 22  # of a product that are held at once


def jaccard_weights(graph: Any, *, edges_only: bool = False) -> Graph:
    r"""Make a signed graph from the overlap of neighbourhoods, for correlation clustering.

    With J the Jaccard index of two nodes' neighbourhoods, their weight is

    .. math:: S = \ln \frac{0.95 + J}{1.05 - J},

    moved 0.01 away from 0 if they have a common neighbour. Where S = 0 it is 0.01 for an edge and -0.01 otherwise.
    Only the pairs with a common neighbour are listed. The weight of all others is `Graph.missing`, which the templates
    pick up.

    Args:
        graph: in any form listed under `Graph`. Its weights and self-loops play no part, and an edge of weight 0 is no
            edge.
        edges_only: each edge weighs S itself, and all other pairs are neutral.

    Examples:
        >>> import networkx as nx, metricopt as mo
        >>> signed = mo.jaccard_weights(nx.path_graph(3))  # the two ends have the same neighbour
        >>> signed.weights.round(2), round(signed.missing, 2)
        (array([3.67]), -0.1)
        >>> mo.CorrelationClustering(signed).solve().clusters
        [[0, 2], [1]]

    References:
        - Wang, Xu, Chen and Wang (2013), as Veldt, Gleich, Wirth and Saunderson (2019) build their instance.
        - Shinde, Narayanan and Saunderson (2021), for `edges_only`.
    """
    graph = as_graph(graph)
    links = sp.csr_array(graph.adjacency != 0, dtype=np.int64)
    degrees = np.diff(links.indptr).astype(np.int64)
    shared = _common_neighbours(links, edges_only)
    shared.sort_indices()
    u, v = (ends.astype(np.int64) for ends in shared.tocoo().coords)
    common = shared.data - 1 if edges_only else shared.data
    union = degrees[u] + degrees[v] - common
    excess = common / union - _THRESHOLD
    sign = np.sign(_THRESHOLD_INVERSE * common - union)
    similarity = np.where(sign == 0, 0.0, np.log((1 + excess) / (1 - excess)))
    if edges_only:
        return Graph(graph.nodes, u[sign != 0], v[sign != 0], similarity[sign != 0], np.zeros(graph.n))
    ties = np.flatnonzero(sign == 0)
    if len(ties):
        sign[ties] = 2 * links[u[ties], v[ties]] - 1
    missing = math.log((1 - _THRESHOLD) / (1 + _THRESHOLD))
    return Graph(graph.nodes, u, v, similarity + _OFFSET * sign, np.zeros(graph.n), missing)


def _common_neighbours(links: sp.csr_array, edges_only: bool) -> sp.csr_array:
    """The upper triangle of the counts of common neighbours. With `edges_only`, one more than that, on the edges."""
    n = links.shape[0]
    degrees = np.diff(links.indptr)
    if not edges_only:
        _require_pairs(pair_count(int(degrees.max(initial=0))))
    # The rows are multiplied in blocks, since the whole product may be far larger than what is kept of it.
    most_entries = np.cumsum(np.minimum(links @ degrees, n))
    starts = np.flatnonzero(np.diff(most_entries // _BLOCK_ENTRIES, prepend=-1)).tolist()
    blocks = []
    pairs = 0
    for start, stop in zip(starts, [*starts[1:], n]):
        rows = links[start:stop]
        counts = rows @ links
        if edges_only:
            counts = counts.multiply(rows) + rows  # which lists the edges whose ends have no common neighbour too
        blocks.append(sp.triu(counts, k=start + 1, format="csr"))
        pairs += blocks[-1].nnz
        _require_pairs(pairs)
    return sp.vstack(blocks, format="csr") if blocks else links


def _require_pairs(pairs: int) -> None:
    what = f"the Jaccard weights of at least {pairs:,} pairs with a common neighbour"
    require_memory(_BYTES_PER_PAIR * pairs, what, "Pass edges_only=True, or remove the nodes of highest degree.")
