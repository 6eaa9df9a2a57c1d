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

_MOST_TASKS = 64  # pieces of a search
_MOST_REACHED = 10**6  # points, after which the kernel returns so that it can be stopped
_LEAST_SOURCES = 256  # points that are worth a task
_SAMPLES = 12  # sources, whose searches stand for all
_SECONDS_PER_POINT = 1e-7  # that a search reaches, and
_SECONDS_PER_ARC = 4e-9  # for each of its arcs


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
        m = len(u)
        points, ends = np.unique(np.concatenate([u, v]), return_inverse=True)
        n = self._n = len(points)
        if m:  # Neighbours get numbers that are close, so that a search stays in the cache.
            pattern = sp.csr_array((np.ones(2 * m, np.int8), (ends, np.roll(ends, m))), (n, n))
            ends = np.argsort(reverse_cuthill_mckee(pattern, symmetric_mode=True))[ends]
        self.places = np.minimum(ends[:m], ends[m:]) / max(n, 1)  # in [0, 1), and close for edges that are close
        tails, heads = (ends[:m], ends[m:]) if directed else (ends, np.roll(ends, m))
        self._graph, order = _grouped(n, tails, heads, m)
        self._incoming = _grouped(n, heads, tails, m)[0] if directed else self._graph
        self._is_forward = order < m
        # An edge is sought from the end that has more of them, so the leaves of a hub need no search.
        rank = np.diff(self._graph.starts) * n + np.arange(n)
        self._is_own = (rank[tails] > rank[heads])[order] | directed
        self._task_starts = np.linspace(0, n, min(_MOST_TASKS, 1 + n // _LEAST_SOURCES) + 1).astype(np.int64)

    def closure(self, x: Floats, pool: Pool, from_both_ends: bool = False) -> Floats:
        """The shortest paths under max(x, 0). The rounding of a sum depends on the end that it starts from."""
        closed = np.maximum(x, 0.0)
        long, shortest, _, _ = self._run(closed, self._is_own | from_both_ends, 0.0, 0, pool, bool)
        np.minimum.at(closed, long, shortest)
        return closed

    def violated(
        self,
        x: Floats,
        threshold: float,
        most: int,
        pool: Pool,
        should_stop: Callable[[], bool],
        among: Bools | None = None,
    ) -> Detours:
        """For each edge, up to `most` paths that are shorter by more than `threshold`: the shortest is among them.

        `among` marks the only edges to try. Once `should_stop()`, the rest is skipped.
        """
        sought = self._is_own if among is None else self._is_own & among[self._graph.edges]
        long, lengths, widths, members = self._run(np.maximum(x, 0.0), sought, threshold, most, pool, should_stop)
        return Detours(long, x[long] - lengths, np.concatenate([[0], np.cumsum(widths)]), members)

    def seconds_to_close(self, x: Floats) -> float:
        """Return an estimate, for one thread. Where lengths vary widely, each search may take in the whole graph."""
        graph = self._graph
        arc_lengths = np.maximum(x, 0.0)[graph.edges]
        search = new_search(self._n)
        sources = self._sample()
        reached = 0
        for source in sources:
            arcs = np.arange(graph.starts[source], graph.starts[source + 1])
            arcs = arcs[self._is_own[arcs]]
            is_target = np.zeros(self._n, bool)
            is_target[graph.heads[arcs]] = True
            radius = float(arc_lengths[arcs].max(initial=0.0))
            count = dijkstra(graph, arc_lengths, source, radius, search, is_target, len(arcs))
            forget(search, count)
            reached += count
        return reached / max(len(sources), 1) * (_SECONDS_PER_POINT * self._n + _SECONDS_PER_ARC * len(arc_lengths))

    def sampled_edges(self) -> Bools:
        """Return a mark on the edges that a few sources seek, for `violated` to try."""
        graph = self._graph
        marks = np.zeros(len(self.places), bool)
        for source in self._sample():
            arcs = slice(graph.starts[source], graph.starts[source + 1])
            marks[graph.edges[arcs][self._is_own[arcs]]] = True
        return marks

    def _sample(self) -> list[int]:
        count = min(_SAMPLES, self._n)
        return [(2 * index + 1) * self._n // (2 * count) for index in range(count)]

    def _run(
        self, x: Floats, sought: Bools, threshold: float, most: int, pool: Pool, should_stop: Callable[[], bool]
    ) -> list[Any]:
        graphs = (self._graph, self._incoming, x, x[self._graph.edges], sought, self._is_forward)

        def task(index: int) -> list[tuple[Ints, Floats, Ints, Ints]]:
            first, stop = self._task_starts[index : index + 2].tolist()
            scratch = new_search(self._n), np.zeros(self._n, bool)
            found = []
            while first < stop and not should_stop():
                first, detours = _search(*graphs, float(threshold), most, first, stop, *scratch)
                found.append(detours)
            return found

        none = np.zeros(0, np.int64), np.zeros(0), np.zeros(0, np.int64), np.zeros(0, np.uint32)
        found = [detours for own in pool.map(task, range(len(self._task_starts) - 1)) for detours in own]
        return [np.concatenate(parts) for parts in zip(none, *found)]


def _grouped(n: int, tails: Ints, heads: Ints, m: int) -> tuple[Adjacency, Ints]:
    """The arcs by their tails, and where each stood before."""
    order = np.argsort(tails * np.int64(n) + heads)
    starts = np.cumsum(np.bincount(tails + 1, minlength=n + 1))
    return Adjacency(starts, heads[order].astype(np.int32), (order % max(m, 1)).astype(np.int32)), order


@kernel
def _search(
    graph: Adjacency,
    incoming: Adjacency,
    lengths: Floats,
    arc_lengths: Floats,
    sought: Bools,
    is_forward: Bools,
    threshold: float,
    most: int,
    first: int,
    stop: int,
    search: Search,
    is_target: Bools,
) -> tuple[int, tuple[Ints, Floats, Ints, Ints]]:
    """Return the next source of first:stop to search from, and the detours from those before it.

    Those are the edge and the length of each, and the widths and the members of their rows.
    The detours of one edge follow the tree of shortest paths, and differ in their last step. With `most` at 0, only
    the length of the shortest is wanted.
    """
    (starts, heads, edges), distance, parent = graph, search.distance, search.parent
    room = (starts[stop] - starts[first]) * max(most, 1)
    long = np.empty(room, np.int64)
    found = np.empty(room)
    widths = np.empty(room, np.int64)
    members = np.empty(room, np.uint32)
    count = 0
    filled = 0
    lasts = np.empty(most + 1, np.int32)
    last_edges = np.empty(most + 1, np.int32)
    ways = np.empty(most + 1)
    source = first
    all_reached = 0
    while source < stop and all_reached < _MOST_REACHED:
        radius, targets = 0.0, 0
        for arc in range(starts[source], starts[source + 1]):
            if sought[arc]:
                radius, targets, is_target[heads[arc]] = max(radius, arc_lengths[arc] - threshold), targets + 1, True
        reached = dijkstra(graph, arc_lengths, source, radius, search, is_target, targets) if radius > 0 else 0
        for arc in range(starts[source], starts[source + 1]):
            head = heads[arc]
            limit = arc_lengths[arc] - threshold
            is_target[head] = False
            if not (sought[arc] and distance[head] < limit):
                continue
            lasts[0], last_edges[0], ways[0], held = parent[head], search.parent_edge[head], distance[head], 1
            for back in range(incoming.starts[head], incoming.starts[head + 1] if most > 1 else 0):
                last, edge = incoming.heads[back], incoming.edges[back]
                way = distance[last] + lengths[edge]
                if way < limit and last != lasts[0] and distance[last] < distance[head]:
                    place = held
                    held = min(held + 1, most)
                    while place > 1 and ways[place - 1] > way:
                        lasts[place], last_edges[place] = lasts[place - 1], last_edges[place - 1]
                        ways[place], place = ways[place - 1], place - 1
                    lasts[place], last_edges[place], ways[place] = last, edge, way
            for choice in range(held):
                long[count], found[count], widths[count], node, width = edges[arc], ways[choice], 0, lasts[choice], 2
                count += 1
                if most == 0:
                    continue
                while node != source:
                    node = parent[node]
                    width = width + 1
                if filled + width > len(members):
                    members = np.concatenate((members, np.empty(filled + width, np.uint32)))
                members[filled], node, edge = edges[arc], lasts[choice], last_edges[choice]
                for step in range(1, width):
                    members[filled + (width - step if is_forward[arc] else step)] = edge
                    node, edge = parent[node], search.parent_edge[node]
                widths[count - 1], filled = width, filled + width
        forget(search, reached)
        all_reached += reached
        source += 1
    return source, (long[:count].copy(), found[:count].copy(), widths[:count].copy(), members[:filled].copy())
