"""The search for listed pairs on a large graph, in which small sets of points at no distance count as one.

The points of a cluster have much the same ball, and it may hold a good part of the graph. Contracted, they share one
search on a graph that fits the cache. A path is then filled in, within each class, by the fewest edges.
"""

from typing import NamedTuple

import numpy as np

from reductions.arrays import Bools, Floats, Ints
from reductions.families.short_paths.records import MOST_WORK, Query, Scratch, ShortPaths, length_of
from reductions.kernels.balls import LANES, Balls, WholeGraph, arc_work, clear, grow, whole_graph
from reductions.kernels.components import components
from reductions.kernels.pair_table import Owned, PairTable
from reductions.runtime.jit import bare_kernel, kernel

_LARGEST = 48  # points of a class: there is a path for each pair of them
_ROUNDS = 8  # of label propagation


class Classes(NamedTuple):
    of: Ints  # the class of each point
    slots: Ints  # its place within that
    starts: Ints  # toward[starts[a] + slots[b]] is the first edge on the way from b to a
    toward: Ints
    u: Ints  # one end of each edge
    lengths: Floats


def blocks(graph: WholeGraph, pulls: Floats) -> Ints:
    """Labels for small clusters, within which classes may form."""
    n = len(graph.starts) - 1
    rng = np.random.default_rng(0)
    labels = np.arange(n)
    sizes = np.ones(n, np.int64)
    for _ in range(_ROUNDS):
        _propagate(graph.starts, graph.heads, pulls * rng.uniform(1, 1.01, len(pulls)), labels, sizes, np.zeros(n))
    return labels


@kernel
def _propagate(starts: Ints, heads: Ints, pulls: Floats, labels: Ints, sizes: Ints, sums: Floats) -> None:
    """Each point in turn joins the block that attracts it most, among those with room."""
    for node in range(len(labels)):
        sizes[labels[node]] -= 1
        for arc in range(starts[node], starts[node + 1]):
            sums[labels[heads[arc]]] += pulls[arc]
        most = 0.0
        for arc in range(starts[node], starts[node + 1]):
            label = labels[heads[arc]]
            if sums[label] > most and sizes[label] < _LARGEST:
                labels[node], most = label, sums[label]
            sums[label] = 0.0
        sizes[labels[node]] += 1


def contracted(n: int, u: Ints, v: Ints, lengths: Floats, joins: Bools, rng: np.random.Generator) -> Classes:
    """The components of the edges that join."""
    of = components(n, u, v, joins)
    order = np.argsort(of, kind="stable")
    sizes = np.bincount(of)
    slots = np.empty(n, np.int64)
    slots[order] = np.arange(n) - (np.cumsum(sizes) - sizes)[of[order]]
    starts = np.cumsum(sizes[of]) - sizes[of]
    classes = Classes(of, slots, starts, np.full(sizes @ sizes, -1, np.int32), u, lengths)
    # Random lengths shuffle the arcs, so that each search breaks ties in another way.
    within = whole_graph(n, u, v, np.where(joins, rng.integers(64, size=len(u)), 64).astype(np.int32), 64)
    _breadth_first(within, classes, np.empty(_LARGEST, np.int64))
    return classes


@kernel
def _breadth_first(graph: WholeGraph, classes: Classes, queue: Ints) -> None:
    for root in range(len(classes.of)):
        queue[0], front, back = root, 0, 1
        while front < back:
            for arc in range(graph.starts[queue[front]], graph.starts[queue[front] + 1]):
                head = graph.heads[arc]
                place = classes.starts[root] + classes.slots[head]
                if head != root and classes.toward[place] < 0:
                    classes.toward[place], queue[back] = graph.edges[arc], head
                    back += 1
            front += 1


@kernel
def search(
    query: Query,
    pairs: Owned,
    other_end: Ints,
    sources: Ints,
    wanted: PairTable,
    ranks: Ints,
    balls: Balls,
    scratch: Scratch,
    out: ShortPaths,
) -> tuple[int, int, int, int, bool]:
    """As `plain.search`, for `ranks` that are sorted by class."""
    aim, listed, radius, of = query.aim, pairs.listed, query.graph.radius, query.classes.of
    centres = np.empty(LANES, np.int32)
    done = 0
    rows = 0
    filled = 0
    work = 0
    while done < len(ranks) and work < MOST_WORK:
        stop, lanes, lane = done, 0, 0
        while stop < len(ranks) and (lanes < LANES or of[sources[ranks[stop]]] == centres[LANES - 1]):
            lanes += lanes == 0 or of[sources[ranks[stop]]] != centres[lanes - 1]
            centres[lanes - 1], stop = of[sources[ranks[stop]]], stop + 1
        reached, scanned = grow(query.graph, centres[:lanes], balls, aim.most_scanned * (stop - done) // LANES)
        work += arc_work(len(balls.states)) * scanned
        for rank in ranks[done:stop]:
            u = sources[rank]
            begun = (rows, filled)
            is_full = False
            lane += of[u] != centres[lane]
            for entry in range(wanted.starts[rank], wanted.starts[rank + 1]):
                v = wanted.heads[entry]
                scratch.least[v], scratch.places[v] = wanted.values[entry], wanted.places[entry]
            for entry in range(listed.starts[u], listed.starts[u + 1]):
                v = listed.heads[entry]
                label = balls.labels[of[v], lane]
                work = work + 20
                if (
                    listed.values[entry] < 0
                    and label < radius
                    and length_of(label, radius, aim.penalty) < scratch.least[v]
                ):
                    if is_full := rows == len(out.v) or filled + len(of) > len(out.members):
                        break
                    width, length = _walk(query.classes, other_end, balls.arcs, lane, v, u, out.members[filled:])
                    work += 50 * width
                    if length < scratch.least[v]:
                        out.ranks[rows], out.v[rows], out.places[rows] = rank, v, scratch.places[v]
                        out.widths[rows], out.costs[rows], out.lengths[rows] = width, -listed.values[entry], length
                        rows = rows + 1
                        filled = filled + width
            for entry in range(wanted.starts[rank], wanted.starts[rank + 1]):
                scratch.least[wanted.heads[entry]], scratch.places[wanted.heads[entry]] = aim.default, -1
            if is_full:
                clear(balls, reached, radius)
                return done, begun[0], begun[1], work, True
            done += 1
        clear(balls, reached, radius)
    return done, rows, filled, work, False


@bare_kernel
def _walk(classes: Classes, other_end: Ints, arcs: Ints, lane: int, v: int, u: int, members: Ints) -> tuple[int, float]:
    """Write the row of the path from v to u. Returns its width, and the length of the path."""
    node = np.int64(v)
    width = 1
    length = 0.0
    while node != u:
        goal = np.int64(u)
        edge = np.int64(-1)
        if classes.of[node] != classes.of[u]:
            edge = np.int64(arcs[classes.of[node], lane])
            goal = (
                classes.u[edge]
                if classes.of[classes.u[edge]] == classes.of[node]
                else classes.u[edge] ^ other_end[edge]
            )
        if node != goal:
            edge = np.int64(classes.toward[classes.starts[goal] + classes.slots[node]])
        members[0] = members[width] = edge
        node = node ^ other_end[edge]
        width = width + 1
        length = length + classes.lengths[edge]
    return width, length
