"""The blocks of a graph: the largest pieces that no single node disconnects (Hopcroft and Tarjan 1973)."""

from typing import Any

import numpy as np

from reductions.arrays import Ints
from reductions.kernels.shortest_paths import Adjacency, adjacency
from reductions.runtime.jit import kernel


def blocks(n: int, u: Ints, v: Ints) -> Ints:
    """The block of each edge, numbered from 0. Each block shares at most one node with all those before it."""
    order, numbers = _number_nodes(adjacency(n, u, v))
    return numbers[np.where(order[u] > order[v], u, v)]


@kernel
def _number_nodes(graph: Adjacency) -> tuple[Ints, Ints]:
    """For each node, its rank in a depth-first search, and the block of the edge by which that reached it."""
    starts, heads, _ = graph
    n = len(starts) - 1
    seen = 0
    count = 0
    order = np.full(n, -1)
    lowest = np.zeros(n, np.int64)
    parents = np.full(n, -1)
    cursors = starts.copy()
    by_rank, numbers = np.zeros(n, np.int64), np.zeros(n, np.int64)
    for root in range(n):
        node: Any = root if order[root] < 0 else -1
        while node >= 0:
            if order[node] < 0:
                order[node], lowest[node], by_rank[seen], seen = seen, seen, node, seen + 1
            if cursors[node] == starts[node + 1]:
                child = node
                node = parents[node]
                if node >= 0:
                    lowest[node] = min(lowest[node], lowest[child])
                continue
            head = heads[cursors[node]]
            cursors[node] += 1
            if order[head] < 0:
                parents[head], node = node, head
            else:
                lowest[node] = min(lowest[node], order[head])
    for node in by_rank:
        if parents[node] >= 0:
            is_first = lowest[node] >= order[parents[node]]
            numbers[node], count = count if is_first else numbers[parents[node]], count + is_first
    return order, numbers
