"""Directed and sparse metrics by their definitions, as oracles."""

from itertools import permutations

import cvxpy as cp
import networkx as nx
import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import dijkstra


def all_arcs(n):
    return np.array(list(permutations(range(n), 2))).reshape(-1, 2)


def random_edges(rng, n, m, directed):
    """In any order, and either way round."""
    arcs = all_arcs(n)
    edges = rng.permutation(arcs if directed else arcs[arcs[:, 0] < arcs[:, 1]])[:m]
    return edges if directed else rng.permuted(edges, axis=1)


def explicit_cycles(x, edges, directed):
    """Each edge against every path between its ends. In a complete graph, paths of two edges are enough."""
    graph = nx.DiGraph() if directed else nx.Graph()
    graph.add_edges_from((u, v, {"at": at}) for at, (u, v) in enumerate(edges.tolist()))
    rows = [*-np.eye(len(edges))]
    for at, (u, v) in enumerate(edges.tolist()):
        for path in nx.all_simple_edge_paths(graph, u, v, cutoff=2 if nx.density(graph) == 1 else None):
            if len(path) > 1:
                rows.append(np.zeros(len(edges)))
                rows[-1][[at, *(graph.edges[edge]["at"] for edge in path)]] = [1] + [-1] * len(path)
    return [sp.csr_array(np.array(rows)) @ x <= 0]


def explicit_directed(X):
    arcs = all_arcs(X.shape[0])
    return [*explicit_cycles(X[tuple(arcs.T)], arcs, True), cp.diag(X) == 0]


def detour_excess(lengths, edges, directed, limit=np.inf):
    """How much longer each edge is than the shortest path, summed from either end."""
    u, v = edges.T.astype(np.int32)
    paths = dijkstra(sp.csr_array((lengths, (u, v)), (edges.max() + 1,) * 2), directed, limit=limit)
    return lengths - (paths[u, v] if directed else np.minimum(paths[u, v], paths[v, u]))
