"""x[first, last] <= the length of the walk through the nodes. To pad a row, repeat its last node.

The search runs Dijkstra from every point, cut off at 1. It also adds up what the metric of the lengths costs.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from reductions.arrays import Bools, Floats, Ints, pair_index
from reductions.forms.rows import PairTerms
from reductions.forms.signed_program import SignedProgram
from reductions.kernels.shortest_paths import Adjacency, Search, adjacency, dijkstra, forget, new_search
from reductions.runtime.jit import bare_kernel, kernel
from reductions.runtime.threads import Pool

LIMIT = 0.0

_LEVELS = 54  # a shortfall below 2^-54 rounds to nothing
_MOST_TASKS = 64  # pieces of a search, between which it can be stopped
_LEAST_SOURCES = 128  # points that are worth a task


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


class PairTable(NamedTuple):
    """Pairs (u, v) with a value each: u owns the entries starts[u]:starts[u + 1]."""

    starts: Ints
    heads: Ints
    values: Floats


class ShortPaths(NamedTuple):
    """Violated rows, by increasing u. `members` has a free place for the pair, then the edges from v to u."""

    u: Ints
    v: Ints
    place: Ints  # of the pair in the table of wanted lengths, or -1
    costs: Floats
    lengths: Floats
    widths: Ints
    members: Ints


class Separation(NamedTuple):
    """The lengths times `stretch` define a metric that costs `value`, without the offset; inf if none is feasible."""

    value: float
    stretch: float
    work: float
    found: ShortPaths


def table(n: int, u: Ints, v: Ints, values: Floats) -> PairTable:
    """From pairs that are sorted by u."""
    return PairTable(np.searchsorted(u, np.arange(n + 1)), v.astype(np.int32), values)


def searches(signed: SignedProgram) -> tuple[PairTable, Bools, Ints]:
    """The listed pairs by the end that owns them, the points that need a search, and the pairs turned round."""
    u, v, searched, repelling = signed.u, signed.v, signed.repulsion > 0, signed.weights < 0
    turned = np.zeros(len(u), bool)
    if not searched.any():
        # Only listed pairs repel. Each goes to the end that has more of them, so few points need a search.
        degree = np.bincount(np.concatenate([u[repelling], v[repelling]]), minlength=signed.n)
        turned = repelling & (degree[v] > degree[u])
        u, v = np.where(turned, v, u), np.where(turned, u, v)
    searched[u[repelling]] = True
    order = np.argsort(u, kind="stable")
    listed = table(signed.n, u[order], v[order], signed.weights[order])
    return listed, searched, pair_index(signed.n, u[turned], v[turned])


class PathSeparator:
    def __init__(self, signed: SignedProgram, pool: Pool, should_stop: Callable[[], bool], most: int = 0) -> None:
        """Paths run along the attracting pairs. `most`, if given, limits the rows from one point to its nearest."""
        self._signed, self._pool, self._should_stop = signed, pool, should_stop
        attracting, self._most = signed.weights > 0, most or signed.n
        self._listed, self._searched, self.turned = searches(signed)
        self._graph = adjacency(signed.n, signed.u[attracting], signed.v[attracting])
        self.all_apart = math.fsum(signed.weights[attracting & np.isfinite(signed.weights)])
        self._task_starts = np.linspace(0, signed.n, min(_MOST_TASKS, 1 + signed.n // _LEAST_SOURCES) + 1).astype(
            np.int64
        )

    def value(self, lengths: Floats, must_finish: bool) -> Separation | None:
        """The cost of these lengths at their best stretch. None if the run was stopped, unless `must_finish`."""
        none = table(self._signed.n, np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0))
        return self.violated(lengths, none, 0.0, 0.0, must_finish)

    def violated(
        self, lengths: Floats, wanted: PairTable, default: float, penalty: float, must_finish: bool = False
    ) -> Separation | None:
        """Find the paths that are shorter than `wanted` says, or than `default` for a repelling pair that it lacks.

        A `penalty` on each edge favours paths of few edges, and leaves `value` unknown. None if the run was stopped.
        """
        starts, heads, edges = self._graph
        arc_lengths = lengths[edges] + penalty
        short = arc_lengths < 1
        graph = Adjacency(np.concatenate([[0], np.cumsum(short)])[starts], heads[short], edges[short])
        arc_lengths, n, searched = arc_lengths[short], self._signed.n, self._searched | (np.diff(wanted.starts) > 0)
        problem = (self._listed, self._signed.repulsion, searched, wanted, default, self._most)

        def task(index: int) -> tuple[Floats, int, Floats, Ints] | None:
            if not must_finish and self._should_stop():
                return None
            first, stop = self._task_starts[index : index + 2]
            scratch = (np.zeros((3, _LEVELS)), np.full(n, np.nan), np.full(n, -1, np.int32), np.zeros(n, np.int32))
            sums, work, rows, members = _search(
                graph, arc_lengths, penalty, *problem, first, stop, new_search(n), scratch
            )
            return sums, work, rows.reshape(-1, 6).T.copy(), members.astype(np.uint32)

        answers = [answer for answer in self._pool.map(task, range(len(self._task_starts) - 1)) if answer is not None]
        if len(answers) < len(self._task_starts) - 1:
            return None
        sums, work, rows, members = zip(*answers)
        u, v, place, costs, path_lengths, widths = np.concatenate(rows, axis=1)
        u, v, place, widths = (part.astype(np.int64) for part in (u, v, place, widths))
        found = ShortPaths(u, v, place, costs, path_lengths, widths, np.concatenate(members))
        value, stretch = (math.inf, 1.0) if penalty else self._best_stretch(np.sum(sums, axis=0))
        return Separation(value, stretch, sum(work), found)

    def _best_stretch(self, sums: Floats) -> tuple[float, float]:
        """Stretching by 1 / (1 - 2^-k) clears all shortfalls below 2^-k, and lengthens the edges in return."""
        cleared = np.append(0.5 ** np.arange(1, _LEVELS), 0.0)
        weights, weighted, forbidden = np.cumsum(sums, axis=1)
        values = self.all_apart - (weighted - cleared * weights) / (1 - cleared)
        values[forbidden > 0] = np.inf
        best = np.argmin(values)
        return max(float(values[best]), 0.0), 1 / (1 - cleared[best])


@kernel
def _with_room(buffer: Floats, filled: int, room: int) -> Floats:
    if filled + room <= len(buffer):
        return buffer
    larger = np.empty(2 * (filled + room))
    for at in range(filled):
        larger[at] = buffer[at]
    return larger


@kernel
def _step(graph: Adjacency, arc_lengths: Floats, source: int, search: Search) -> int:
    """In place of a search, charge a point's edges at their own lengths. Their distances are no longer."""
    search.order[0], reached = source, 1
    for arc in range(graph.starts[source], graph.starts[source + 1]):
        head = graph.heads[arc]
        search.order[reached], search.distance[head], search.parent[head] = head, arc_lengths[arc], source
        reached += 1
    return reached


@kernel
def _search(
    graph: Adjacency,
    arc_lengths: Floats,
    penalty: float,
    listed: PairTable,
    repulsion: Floats,
    searched: Bools,
    wanted: PairTable,
    default: float,
    most: int,
    first: int,
    stop: int,
    search: Search,
    scratch: tuple[Floats, Floats, Ints, Ints],
) -> tuple[Floats, int, Floats, Floats]:
    """Search from the sources first:stop.

    A pair's shortfall t = 1 - distance has level k if 2^-(k+1) <= t < 2^-k. For each level, sum the signed weights
    w, the products w t, and the pairs that must have no shortfall. Each row found is six numbers, as in `ShortPaths`.
    """
    n = len(repulsion)
    sums, weight_of, place_of, hops = scratch
    rows, members = np.empty(6 * n), np.empty(n)
    count = filled = work = 0
    for u in range(first, stop):
        reached = dijkstra(graph, arc_lengths, u, 1.0, search) if searched[u] else _step(graph, arc_lengths, u, search)
        for entry in range(listed.starts[u], listed.starts[u + 1]):
            weight_of[listed.heads[entry]] = listed.values[entry]
        for entry in range(wanted.starts[u], wanted.starts[u + 1]):
            place_of[wanted.heads[entry]] = entry
        hops[u], begun, room = 0, count, 0
        rows = _with_room(rows, count, 6 * reached)
        for rank in range(1, reached):
            v = search.order[rank]
            hops[v] = hops[search.parent[v]] + 1
            work += 40 + graph.starts[v + 1] - graph.starts[v] if searched[u] else 10
            weight = weight_of[v]
            if np.isnan(weight):
                if v < u:
                    continue
                weight = -repulsion[u] * repulsion[v]
            shortfall = 1.0 - search.distance[v]
            level = min(max(-math.frexp(shortfall)[1], 0), _LEVELS - 1)
            if weight == -np.inf:
                sums[2, level] += 1
            elif weight < np.inf:
                sums[0, level] += weight
                sums[1, level] += weight * shortfall
            length = search.distance[v] - penalty * hops[v]
            least = wanted.values[place_of[v]] if place_of[v] >= 0 else default if weight < 0 else -1.0
            if length < least and count - begun < 6 * most:
                rows[count], rows[count + 1], rows[count + 2] = u, v, place_of[v]
                rows[count + 3], rows[count + 4], rows[count + 5] = -weight, length, hops[v] + 1
                count, room = count + 6, room + hops[v] + 1
        members = _with_room(members, filled, room)
        for row in range(begun, count, 6):
            node = np.int32(rows[row + 1])
            members[filled] = 0
            filled += 1
            while node != u:
                members[filled] = search.parent_edge[node]
                node, filled = search.parent[node], filled + 1
        for entry in range(listed.starts[u], listed.starts[u + 1]):
            weight_of[listed.heads[entry]] = np.nan
        for entry in range(wanted.starts[u], wanted.starts[u + 1]):
            place_of[wanted.heads[entry]] = -1
        work += 2 * (listed.starts[u + 1] - listed.starts[u]) + 50
        forget(search, reached)
    return sums, work, rows[:count], members[:filled]
