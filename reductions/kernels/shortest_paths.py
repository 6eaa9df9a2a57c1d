"""Dijkstra's search on a sparse graph, and the metric that edge lengths define."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from reductions.arrays import Bools, Floats, Ints, pair_count, to_square
from reductions.runtime.jit import kernel
from reductions.runtime.memory import require_memory


class Adjacency(NamedTuple):
    """Both directions of each edge, grouped by tail: node i owns the arcs starts[i]:starts[i + 1]."""

    starts: Ints  # (n + 1,) int64
    heads: Ints  # (2m,) int32
    edges: Ints  # (2m,) int32, the edge that each arc belongs to


def adjacency(n: int, u: Ints, v: Ints) -> Adjacency:
    """The arcs of the edges (u, v), with each node's heads in increasing order."""
    tails = np.concatenate([u, v]).astype(np.int64)
    heads = np.concatenate([v, u])
    order = np.argsort(tails * n + heads, kind="stable")
    starts = np.concatenate([[0], np.cumsum(np.bincount(tails, minlength=n))]).astype(np.int64)
    return Adjacency(starts, heads[order].astype(np.int32), (order % max(len(u), 1)).astype(np.int32))


class Search(NamedTuple):
    """The result and the scratch space of `dijkstra`; one per thread. All arrays have shape (n,)."""

    distance: Floats  # inf where not reached
    parent: Ints  # the node before, on a shortest path
    parent_edge: Ints
    order: Ints  # the nodes reached, nearest first
    heap: Ints
    heap_keys: Floats
    heap_position: Ints


def new_search(n: int) -> Search:
    parent, parent_edge, order, heap, position = (np.zeros(n, np.int32) for _ in range(5))
    return Search(np.full(n, np.inf), parent, parent_edge, order, heap, np.zeros(n), position)


@kernel
def dijkstra(
    graph: Adjacency,
    arc_lengths: Floats,
    source: int,
    radius: float,
    search: Search,
    is_target: Bools | None = None,
    targets: int = 0,
) -> int:
    """Reach the nodes closer to `source` than `radius`, and return their number.

    `arc_lengths` is `lengths[graph.edges]`. Given `is_target`, the search ends once so many `targets` are reached.
    Call `forget` before the next search.
    """
    starts, heads, edges = graph
    distance, parent, parent_edge, order, heap, keys, position = search
    distance[source], parent[source], heap[0], keys[0] = 0.0, -1, source, 0.0
    queued, reached = 1, 0
    while queued:
        node, so_far = heap[0], keys[0]
        order[reached] = node
        reached += 1
        if is_target is not None:
            targets -= is_target[node]
            if targets == 0:
                for place in range(1, queued):
                    distance[heap[place]] = np.inf
                break
        queued -= 1
        last = heap[queued]
        key = keys[queued]
        hole = 0
        while 2 * hole + 1 < queued:
            child = 2 * hole + 1
            child += (child + 1 < queued) & (keys[child + 1] < keys[child])
            if keys[child] >= key:
                break
            heap[hole], keys[hole], position[heap[child]] = heap[child], keys[child], hole
            hole = child
        heap[hole], keys[hole], position[last] = last, key, hole
        for arc in range(starts[node], starts[node + 1]):
            key = so_far + arc_lengths[arc]
            if key >= radius:
                continue
            head = heads[arc]
            if key >= distance[head]:
                continue
            if distance[head] == np.inf:
                hole = queued
                queued += 1
            else:
                hole = position[head]
            distance[head], parent[head], parent_edge[head] = key, node, edges[arc]
            while hole and keys[(hole - 1) >> 1] > key:
                above = (hole - 1) >> 1
                heap[hole], keys[hole], position[heap[above]] = heap[above], keys[above], hole
                hole = above
            heap[hole], keys[hole], position[head] = head, key, hole
    return reached


@kernel
def forget(search: Search, reached: int) -> None:
    """Clear a search in time proportional to the nodes it reached."""
    for rank in range(reached):
        search.distance[search.order[rank]] = np.inf


@kernel
def _fill_condensed(graph: Adjacency, arc_lengths: Floats, cap: float, search: Search, out: Floats) -> None:
    n = len(search.distance)
    position = 0
    for source in range(n - 1):
        reached = dijkstra(graph, arc_lengths, source, cap, search)
        for other in range(source + 1, n):
            out[position] = min(cap, search.distance[other])
            position += 1
        forget(search, reached)


@dataclass(frozen=True)
class PathMetric:
    """The metric min(cap, shortest path) of lengths on the edges (u, v). It needs no n x n array."""

    n: int
    u: Ints
    v: Ints
    lengths: Floats
    cap: float

    def condensed(self) -> Floats:
        require_memory(8 * pair_count(self.n), f"all distances among {self.n:,} points", "Use the labels instead.")
        graph = adjacency(self.n, self.u, self.v)
        out = np.empty(pair_count(self.n))
        _fill_condensed(graph, self.lengths[graph.edges], float(self.cap), new_search(self.n), out)
        return out

    def matrix(self) -> Floats:
        require_memory(12 * self.n**2, f"a {self.n:,} x {self.n:,} matrix", "Use the labels instead.")
        return to_square(self.condensed(), self.n)
