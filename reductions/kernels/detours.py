"""For each edge of a sparse graph, the shortest path between its ends."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import reverse_cuthill_mckee

from reductions.arrays import Bools, Floats, Ints
from reductions.kernels.shortest_paths import Adjacency, Search, dijkstra, forget, new_search
from reductions.runtime.jit import kernel
from reductions.runtime.threads import Pool

_MOST_TASKS = 64  # pieces of a search, between which it can be stopped
_LEAST_SOURCES = 256  # points that are worth a task


class Detours(NamedTuple):
    """Edges that are longer than a path between their ends, and by how much.

    Row r is members[starts[r]:starts[r + 1]]: the edge `long[r]`, and then the path, from the edge's first end on.
    """

    long: Ints
    excess: Floats
    starts: Ints
    members: Ints

    @property
    def worst(self) -> float:
        return float(self.excess.max(initial=0.0))


class DetourSearch:
    """Dijkstra from each point, cut off at its longest edge, or once the other ends of its edges are reached."""

    def __init__(self, u: Ints, v: Ints, directed: bool) -> None:
        m, (points, ends) = len(u), np.unique(np.concatenate([u, v]), return_inverse=True)
        n = self._n = len(points)
        if m:  # Neighbours get numbers that are close, so that a search stays in the cache.
            pattern = sp.csr_array((np.ones(2 * m, np.int8), (ends, np.roll(ends, m))), (n, n))
            ends = np.argsort(reverse_cuthill_mckee(pattern, symmetric_mode=True))[ends]
        tails, heads = (ends[:m], ends[m:]) if directed else (ends, np.roll(ends, m))
        order, degrees = np.argsort(tails * np.int64(n) + heads), np.bincount(tails, minlength=n)
        starts = np.concatenate([[0], np.cumsum(degrees)])
        self._graph = Adjacency(starts, heads[order].astype(np.int32), (order % max(m, 1)).astype(np.int32))
        self._is_forward = order < m
        # An edge is sought from the end that has more of them, so the leaves of a hub need no search.
        rank = degrees * np.int64(n) + np.arange(n)
        self._is_own = (rank[tails] > rank[heads])[order] | directed
        self._task_starts = np.linspace(0, n, min(_MOST_TASKS, 1 + n // _LEAST_SOURCES) + 1).astype(np.int64)

    def closure(self, x: Floats, pool: Pool, from_both_ends: bool = False) -> Floats:
        """The shortest paths under max(x, 0). The rounding of a sum depends on the end that it starts from."""
        closed = np.maximum(x, 0.0)
        long, shortest, _, _ = self._run(closed, self._is_own | from_both_ends, 0.0, False, pool, bool)
        np.minimum.at(closed, long, shortest)
        return closed

    def violated(self, x: Floats, threshold: float, pool: Pool, should_stop: Callable[[], bool] = bool) -> Detours:
        """The edges that exceed a path by more than `threshold`. Once `should_stop()`, the rest is skipped."""
        long, shortest, widths, members = self._run(
            np.maximum(x, 0.0), self._is_own, threshold, True, pool, should_stop
        )
        return Detours(long, x[long] - shortest, np.concatenate([[0], np.cumsum(widths)]), members)

    def _run(
        self, x: Floats, sought: Bools, threshold: float, with_paths: bool, pool: Pool, should_stop: Callable[[], bool]
    ) -> list[Any]:
        problem = (self._graph, x[self._graph.edges], sought, self._is_forward, float(threshold), with_paths)

        def task(index: int) -> tuple[Ints, Floats, Ints, Ints]:
            first, stop = (0, 0) if should_stop() else self._task_starts[index : index + 2]
            return _search(*problem, first, stop, new_search(self._n), np.zeros(self._n, bool))

        return [np.concatenate(parts) for parts in zip(*pool.map(task, range(len(self._task_starts) - 1)))]


@kernel
def _search(
    graph: Adjacency,
    arc_lengths: Floats,
    sought: Bools,
    is_forward: Bools,
    threshold: float,
    with_paths: bool,
    first: int,
    stop: int,
    search: Search,
    is_target: Bools,
) -> tuple[Ints, Floats, Ints, Ints]:
    """From the sources first:stop: the edges with a detour, its length, and the widths and members of their rows."""
    starts, heads, edges = graph
    most = starts[stop] - starts[first]
    long, shortest, widths = np.empty(most, np.int64), np.empty(most), np.zeros(most, np.int64)
    members, count, filled = np.empty(most, np.uint32), 0, 0
    for source in range(first, stop):
        radius, targets = 0.0, 0
        for arc in range(starts[source], starts[source + 1]):
            if sought[arc]:
                radius, targets, is_target[heads[arc]] = max(radius, arc_lengths[arc] - threshold), targets + 1, True
        reached = dijkstra(graph, arc_lengths, source, radius, search, is_target, targets) if radius > 0 else 0
        for arc in range(starts[source], starts[source + 1]):
            head = heads[arc]
            is_target[head] = False
            if not (sought[arc] and search.distance[head] < arc_lengths[arc] - threshold):
                continue
            long[count], shortest[count] = edges[arc], search.distance[head]
            if with_paths:
                node, width = head, 1
                while node != source:
                    node, width = search.parent[node], width + 1
                if filled + width > len(members):
                    members = np.concatenate((members, np.empty(filled + width, np.uint32)))
                members[filled], node = edges[arc], head
                for step in range(1, width):
                    members[filled + (width - step if is_forward[arc] else step)] = search.parent_edge[node]
                    node = search.parent[node]
                widths[count], filled = width, filled + width
            count += 1
        forget(search, reached)
    return long[:count].copy(), shortest[:count].copy(), widths[:count].copy(), members[:filled].copy()
