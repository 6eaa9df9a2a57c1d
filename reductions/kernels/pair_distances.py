"""The weighted pairs of a signed graph with their distances under min(1, shortest path), a chunk at a time.

Distances are whole numbers, and so exact. Points at distance 0 form a class, which is searched as one node.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np

from reductions.arrays import Bools, Floats, Ints
from reductions.kernels.balls import (
    NO_LIMIT,
    Balls,
    WholeGraph,
    clear,
    grow,
    inside,
    near_order,
    new_balls,
    whole_graph,
)
from reductions.kernels.components import components
from reductions.kernels.lanes import LANES
from reductions.kernels.pair_table import Owned, PairTable, table
from reductions.runtime.jit import bare_kernel, kernel
from reductions.runtime.spares import Spares
from reductions.runtime.threads import Pool

_MOST_TASKS = 64  # pieces into which the sources are split
_LEAST_SOURCES = 128  # points that are worth a task
_CHUNK = 1 << 15  # entries, or
_MOST_SCANNED = 10**7  # arcs, after which the kernel returns
_SMALL_CLASS = 32  # points up to which their masses are summed one by one

Summary = TypeVar("Summary")


class WholeLengths(NamedTuple):
    """The edges (u, v) of a graph, with the lengths units / radius. The radius is a power of 2."""

    u: Ints
    v: Ints
    units: Ints
    radius: int


class Chunk(NamedTuple):
    """Some pairs. One entry may stand for all the unlisted pairs between a point and a class.

    Attributes:
        scanned, class_count: the arcs that were scanned to find them, in a graph of so many nodes.
    """

    weights: Floats
    distances: Floats
    scanned: int
    class_count: int


class _Classes(NamedTuple):
    of: Ints  # the class of each point
    members: PairTable  # in increasing order, with their masses
    later_masses: Floats  # for each member, its own mass and that of those after it
    is_searched: Bools  # whether a member owns a repelling pair


class _Scratch(NamedTuple):
    balls: Balls
    sources: Ints  # the class in each lane
    near: Ints  # the classes in one ball
    listed_for: Ints  # for each point, the last one that listed a pair with it
    listed_masses: Floats  # for each class, the mass of the points with which the present one lists a pair
    weights: Floats
    distances: Floats


class _Cursor(NamedTuple):
    """How far a task has come. The balls of the points done:batch_end are grown, and `reached` that many classes."""

    done: int
    batch_end: int
    reached: int
    lane: int


def summarise_pairs(
    pairs: Owned,
    lengths: WholeLengths,
    summarise: Callable[[Chunk], Summary],
    pool: Pool,
    should_stop: Callable[[], bool] = bool,
    share: tuple[int, int] = (0, 1),
) -> list[Summary] | None:
    """Return the summary of each chunk, or None if told to stop. Unlisted pairs at distance 1 are left out.

    `share` = (i, k) takes only the i-th of k parts of the pairs. A class that owns no repelling pair is not searched,
    so its pairs may get more than their distances.
    """
    n = len(pairs.repulsion)
    classes = _classes(pairs, components(n, lengths.u, lengths.v, lengths.units == 0))
    count = len(classes.is_searched)
    graph = whole_graph(count, classes.of[lengths.u], classes.of[lengths.v], lengths.units, lengths.radius)
    order = _search_order(pairs, classes, graph)
    index, parts = share
    tasks = np.array_split(order, parts * min(_MOST_TASKS, 1 + len(order) // _LEAST_SOURCES // parts))
    spares = Spares(lambda: _new_scratch(graph, n))

    def task(points: Ints) -> list[Summary] | None:
        summaries = []
        cursor = _Cursor(0, 0, 0, 0)
        with spares.borrowed() as scratch:
            while cursor.done < len(points):
                if should_stop():
                    clear(scratch.balls, cursor.reached, graph.radius)
                    return None
                cursor, filled, scanned = _fill_chunk(graph, classes, pairs, points, cursor, scratch)
                summaries.append(summarise(Chunk(scratch.weights[:filled], scratch.distances[:filled], scanned, count)))
        return summaries

    summaries = []
    for own in pool.map(task, tasks[index::parts]):
        if own is None:
            return None
        summaries += own
    return summaries


def _classes(pairs: Owned, labels: Ints) -> _Classes:
    count = int(labels.max(initial=-1)) + 1
    members = table(count, labels, np.arange(len(labels)), pairs.repulsion)
    return _Classes(labels, members, _later_masses(members), np.bincount(labels, pairs.searched, count) > 0)


@kernel
def _later_masses(members: PairTable) -> Floats:
    sums = np.empty(len(members.values))
    for owner in range(len(members.starts) - 1):
        total = 0.0
        for entry in range(members.starts[owner + 1] - 1, members.starts[owner] - 1, -1):
            total += members.values[entry]
            sums[entry] = total
    return sums


def _search_order(pairs: Owned, classes: _Classes, graph: WholeGraph) -> Ints:
    """Return the points that own a pair, class by class: close classes together, and those to be searched first."""
    count = len(classes.is_searched)
    ranks = np.empty(count, np.int64)
    ranks[near_order(graph.starts, graph.heads, 1 - graph.lengths / graph.radius)] = np.arange(count)
    order = np.argsort((ranks + count * ~classes.is_searched)[classes.of], kind="stable")
    return order[(pairs.searched | (np.diff(pairs.listed.starts) > 0))[order]]


def _new_scratch(graph: WholeGraph, n: int) -> _Scratch:
    count = len(graph.starts) - 1
    return _Scratch(
        balls=new_balls(graph),
        sources=np.empty(LANES, np.int32),
        near=np.empty(count + 1, np.uint32),
        listed_for=np.full(n, -1, np.int32),
        listed_masses=np.zeros(count),
        weights=np.empty(_CHUNK + n + count),
        distances=np.empty(_CHUNK + n + count),
    )


@kernel
def _fill_chunk(
    graph: WholeGraph, classes: _Classes, pairs: Owned, points: Ints, cursor: _Cursor, scratch: _Scratch
) -> tuple[_Cursor, int, int]:
    """Write the pairs that the next points own. Returns the new cursor, the entries written and the arcs scanned."""
    done, batch_end, reached, lane = cursor
    labels = scratch.balls.labels
    listed = pairs.listed
    unit = 1 / graph.radius
    filled = scanned = 0
    near_count = -1  # not yet known
    while done < len(points) and filled < _CHUNK and scanned < _MOST_SCANNED:
        u = points[done]
        if done == batch_end:
            batch_end, lanes = _next_batch(classes, points, done, scratch.sources)
            most_scanned = NO_LIMIT if classes.is_searched[classes.of[u]] else 0
            reached, arcs = grow(graph, scratch.sources[:lanes], scratch.balls, most_scanned)
            scanned += arcs
            lane = 0
            near_count = -1
        elif classes.of[u] != scratch.sources[lane]:
            lane += 1
            near_count = -1
        for entry in range(listed.starts[u], listed.starts[u + 1]):
            scratch.weights[filled] = listed.values[entry]
            scratch.distances[filled] = unit * labels[classes.of[listed.heads[entry]], lane]
            filled += 1
        if pairs.repulsion[u] > 0:
            if near_count < 0:
                near_count = inside(scratch.balls, reached, lane, graph.radius, scratch.near)
            for entry in range(listed.starts[u], listed.starts[u + 1]):
                v = listed.heads[entry]
                scratch.listed_for[v] = u
                scratch.listed_masses[classes.of[v]] += pairs.repulsion[v]
            for other in scratch.near[:near_count]:
                mass = _unlisted_mass(classes, scratch, u, other)
                scratch.weights[filled] = -pairs.repulsion[u] * mass
                scratch.distances[filled] = unit * labels[other, lane]
                filled += mass > 0
            for entry in range(listed.starts[u], listed.starts[u + 1]):
                scratch.listed_masses[classes.of[listed.heads[entry]]] = 0.0
        done += 1
        if done == batch_end:
            clear(scratch.balls, reached, graph.radius)
    return _Cursor(done, batch_end, reached, lane), filled, scanned


@bare_kernel
def _next_batch(classes: _Classes, points: Ints, first: int, sources: Ints) -> tuple[int, int]:
    """Return where the next batch of points ends, and the number of its classes. All are searched, or none is."""
    is_searched = classes.is_searched[classes.of[points[first]]]
    end = first
    lanes = 0
    while end < len(points) and classes.is_searched[classes.of[points[end]]] == is_searched:
        if lanes == 0 or classes.of[points[end]] != sources[lanes - 1]:
            if lanes == LANES:
                break
            sources[lanes] = classes.of[points[end]]
            lanes += 1
        end += 1
    return end, lanes


@bare_kernel
def _unlisted_mass(classes: _Classes, scratch: _Scratch, u: int, other: int) -> float:
    """Return the mass of those points v > u of a class with which u lists no pair."""
    members = classes.members
    first = members.starts[other]
    stop = members.starts[other + 1]
    if stop - first > _SMALL_CLASS:
        last = stop
        while first < last:
            middle = (first + last) >> 1
            if members.heads[middle] > u:
                last = middle
            else:
                first = middle + 1
        # A difference is as exact as a sum, so long as at least half is left.
        if first < stop and 2 * scratch.listed_masses[other] < classes.later_masses[first]:
            return classes.later_masses[first] - scratch.listed_masses[other]
    mass = 0.0
    for entry in range(first, stop):
        v = members.heads[entry]
        mass += members.values[entry] if (v > u) & (scratch.listed_for[v] != u) else 0.0
    return mass
