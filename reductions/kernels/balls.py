"""Shortest paths from 16 sources at once, cut off at a radius.

Each node holds a vector of 16 whole-number distances, so one vector instruction relaxes an arc for all sources. Nodes
are scanned first in, first out, until no label falls. That takes a few scans of each node, where Dijkstra's search
takes one for each source, so it pays where the sources are close together and their balls overlap.
"""

from typing import NamedTuple

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from reductions.arrays import Floats, Ints
from reductions.kernels.lanes import LANES, relax
from reductions.runtime.cache import aligned_empty
from reductions.runtime.jit import bare_kernel, kernel

NOISES = 1024 + LANES
NO_LIMIT = 2**50  # on the arcs scanned
_SORTED_BITS = 6  # a node's arcs are sorted by these leading bits of their share of the radius
_QUEUED, _REACHED = 1, 2  # bits of `Balls.states`


class WholeGraph(NamedTuple):
    """Arcs by tail, short ones first. The lengths are int32 or int64, in which a label, an arc and noise must sum."""

    starts: Ints
    heads: Ints
    edges: Ints
    lengths: Ints
    radius: int


class Balls(NamedTuple):
    """The result and the scratch space of `grow`; one per thread."""

    labels: Ints  # (n, LANES): the distance from each source, or the radius
    arcs: Ints  # (n, LANES): the last edge of a shortest path; no rows if paths are not wanted
    noise: Ints  # where paths are wanted, each source adds one of these to each arc, to break ties in its own way
    reached: Ints  # the nodes that are in some ball
    queue: Ints  # a ring, whose size is a power of 2
    states: Ints


def whole_graph(n: int, u: Ints, v: Ints, lengths: Ints, radius: int) -> WholeGraph:
    """The edges (u, v) that are no loops, and are shorter than the radius, which is a power of 2."""
    u = np.ascontiguousarray(u, np.int64)
    v = np.ascontiguousarray(v, np.int64)
    shift = radius.bit_length() - 1
    starts = np.zeros(n + 2, np.int64)
    firsts = np.zeros((1 << _SORTED_BITS) + 1, np.int64)
    kept = _count_arcs(u, v, lengths, shift, starts, firsts)
    heads, edges, arc_lengths = (np.empty(2 * kept, kind) for kind in (np.uint32, np.int32, lengths.dtype))
    graph = WholeGraph(starts, heads, edges, arc_lengths, radius)
    _fill_arcs(u, v, lengths, shift, firsts, np.empty(kept, np.uint32), graph)
    return graph._replace(starts=starts[:-1])


@kernel
def _count_arcs(u: Ints, v: Ints, lengths: Ints, shift: int, starts: Ints, firsts: Ints) -> int:
    """Two counting sorts begin: of the edges by length into `firsts`, and of the arcs by tail into `starts`."""
    for edge in range(len(u)):
        if lengths[edge] >> shift == 0 and u[edge] != v[edge]:
            starts[u[edge] + 2] += 1
            starts[v[edge] + 2] += 1
            firsts[(lengths[edge] >> (shift - _SORTED_BITS)) + 1] += 1
    for counts in (starts, firsts):
        for place in range(1, len(counts)):
            counts[place] += counts[place - 1]
    return firsts[-1]


@kernel
def _fill_arcs(u: Ints, v: Ints, lengths: Ints, shift: int, firsts: Ints, order: Ints, graph: WholeGraph) -> None:
    for edge in range(len(u)):
        if lengths[edge] >> shift == 0 and u[edge] != v[edge]:
            key = lengths[edge] >> (shift - _SORTED_BITS)
            order[firsts[key]], firsts[key] = edge, firsts[key] + 1
    for edge in order:
        for tail, head in ((u[edge], v[edge]), (v[edge], u[edge])):
            arc = np.uint64(graph.starts[tail + 1])
            graph.heads[arc], graph.edges[arc], graph.lengths[arc] = head, edge, lengths[edge]
            graph.starts[tail + 1] += 1


def new_balls(graph: WholeGraph, noise: Ints | None = None) -> Balls:
    """With NOISES numbers of `noise`, each at most the radius, paths are kept too."""
    n = len(graph.starts) - 1
    labels = aligned_empty((n, LANES), graph.lengths.dtype)
    labels.fill(graph.radius)
    arcs = aligned_empty((0 if noise is None else n, LANES), np.int32)
    lists = np.empty(n + 1, np.uint32), np.empty(1 << n.bit_length(), np.uint32), np.zeros(n, np.uint8)
    return Balls(labels, arcs, graph.lengths[:0] if noise is None else noise, *lists)


@bare_kernel
def arc_work(n: int) -> int:
    """The nanoseconds for an arc that is scanned, which rise as the labels of n nodes outgrow the cache."""
    return min(4 + n // 8000, 16)


@kernel
def grow(graph: WholeGraph, sources: Ints, balls: Balls, most_scanned: int) -> tuple[int, int]:
    """Label the balls around up to LANES distinct sources. Returns the numbers of nodes reached and of arcs scanned.

    Beyond `most_scanned` arcs only the sources are scanned, so that labels may exceed distances.
    """
    starts, heads, edges, lengths, radius = graph
    labels, arcs, noise, reached, queue, states = balls
    front = back = count = scanned = 0
    ring = len(queue) - 1
    salt = 101 * np.int64(sources[0])
    for lane in range(len(sources)):
        labels[sources[lane], lane], queue[back], states[sources[lane]] = 0, sources[lane], _QUEUED
        back += 1
    while front < back:
        tail = queue[np.uint64(front & ring)]
        front += 1
        reached[np.uint64(count)] = tail
        count += states[tail] < _REACHED
        states[tail] = _REACHED
        if scanned >= most_scanned and front > len(sources):
            continue
        nearest = labels[tail, 0]
        for lane in range(LANES):
            nearest = min(nearest, labels[tail, lane])
        longest = (radius - nearest) | ((radius >> _SORTED_BITS) - 1)
        arc = np.uint64(starts[tail])
        stop = np.uint64(starts[tail + 1])
        while arc < stop and lengths[arc] <= longest:
            # Which labels fall cannot be predicted. So no branch or address depends on that until 64 arcs are done.
            first = arc
            end = min(stop, arc + np.uint64(64))
            fallen = np.uint64(0)
            while arc < end and lengths[arc] <= longest:
                if len(arcs):
                    at = (37 * np.int64(arc) + salt) & (NOISES - LANES - 1)
                    fell = relax(labels, arcs, noise, tail, heads[arc], lengths[arc], edges[arc], at)
                else:
                    fell = relax(labels, None, noise, tail, heads[arc], lengths[arc], 0, 0)
                fallen |= np.uint64(fell) << (arc - first)
                arc += np.uint64(1)
            while fallen:
                queue[np.uint64(back & ring)] = head = heads[first + trailing_zeros(fallen)]
                back += 1 & ~states[head]
                states[head] |= _QUEUED
                fallen &= fallen - np.uint64(1)
        scanned += np.int64(arc) - starts[tail] + 8
    return count, scanned


@bare_kernel
def inside(balls: Balls, count: int, lane: int, radius: int, out: Ints) -> int:
    """List the nodes in the ball of one source, and return their number."""
    listed = 0
    for rank in range(count):
        out[np.uint64(listed)] = node = balls.reached[rank]
        listed += balls.labels[node, lane] < radius
    return listed


@kernel
def clear(balls: Balls, count: int, radius: int) -> None:
    """Make ready for the next `grow`, in time proportional to the nodes that were reached."""
    for rank in range(count):
        node = balls.reached[rank]
        balls.states[node] = 0
        for lane in range(LANES):
            balls.labels[node, lane] = radius


@kernel
def near_order(starts: Ints, heads: Ints, pulls: Floats) -> Ints:
    """An order in which each run of LANES nodes is close: the arcs from those before a node have the most `pulls`."""
    n = len(starts) - 1
    order = np.empty(n, np.int32)
    pull = np.zeros(n)
    near = np.empty(n, np.int32)
    count = seed = 0
    for rank in range(n):
        node = -1
        most = 0.0
        for place in range(count):
            if pull[near[place]] > most:
                node = near[place]
                most = pull[near[place]]
        if node < 0:
            while pull[seed] < 0:
                seed += 1
            node = seed
        order[rank], pull[node] = node, -1.0
        if rank % LANES == 0:
            for place in range(count):
                pull[near[place]] = min(pull[near[place]], 0.0)
            count = 0
        for arc in range(starts[node], starts[node + 1]):
            if pull[heads[arc]] == 0:
                near[count] = heads[arc]
                count += 1
            if pull[heads[arc]] >= 0:
                pull[heads[arc]] += pulls[arc]
    return order
