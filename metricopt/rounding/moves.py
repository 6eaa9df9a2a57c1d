"""The kernels of the signed local search: move nodes, contract clusters, and cross two clusterings.

They maximise the weight inside clusters, where a pair weighs its attraction (0 if it is not listed) less the
product of its two masses. Labels are int32 and below the number of nodes.
"""

from typing import Any, NamedTuple

import numpy as np

from reductions.arrays import Floats, Ints
from reductions.forms.constrained import Marks
from reductions.runtime.jit import bare_kernel, kernel

_ROUNDING = 1e-12  # a move must gain this share of the terms it compares, so that rounding cannot make it cycle


class Caps(NamedTuple):
    """A cluster's `sizes` sum to at most `most`, and no two of its nodes share a bit in their rows of `marks`."""

    sizes: Floats  # (n,), or empty for no caps at all
    marks: Marks
    most: float


NO_CAPS = Caps(np.zeros(0), np.zeros((0, 0), np.uint64), np.inf)


class Level(NamedTuple):
    """A signed graph, or its contraction. Node i owns the arcs starts[i]:starts[i + 1]."""

    starts: Ints  # (n + 1,) int64
    heads: Ints  # (2m,) int32
    attraction: Floats  # (2m,)
    mass: Floats  # (n,)
    caps: Caps = NO_CAPS


class MoveScratch(NamedTuple):
    """Working arrays, all as long as the finest level has nodes, plus one. Kernels leave `seen` at 0."""

    link: Floats
    cluster_mass: Floats
    seen: Ints
    touched: Ints
    sizes: Ints
    spare: Ints
    waiting: Ints


def new_scratch(n: int) -> MoveScratch:
    return MoveScratch(np.zeros(n + 1), np.zeros(n + 1), *(np.zeros(n + 1, np.int32) for _ in range(5)))


@kernel
def move_nodes(level: Level, labels: Ints, scopes: Ints, queue: Ints, visits: int, scratch: MoveScratch) -> int:
    """Move each node to the cluster C with the largest  attraction(node, C) - mass(node) mass(C),  or out alone.

    A node sees only the neighbours that share its entry of `scopes`. Nodes are visited in the order of `queue`,
    and again when a neighbour moves, `visits` times at most. Renumbers the labels and returns their number.
    Labels that meet the caps go on meeting them.
    """
    starts, heads, attraction, mass, caps = level
    is_capped, held = len(caps.sizes) > 0, _summed(caps, labels, len(caps.sizes))
    link, cluster_mass, seen, touched, sizes, unused, waiting = scratch
    n = len(mass)
    for node in range(n):
        link[node], cluster_mass[node], sizes[node], waiting[node] = 0.0, 0.0, 0, 1
    for node in range(n):
        cluster_mass[labels[node]] += mass[node]
        sizes[labels[node]] += 1
    unused_count = 0
    for cluster in range(n):
        unused[unused_count] = cluster
        unused_count += sizes[cluster] == 0
    front, queued = 0, n
    while queued and visits:
        node = queue[front]
        front = front + 1 if front + 1 < n else 0
        queued, visits, waiting[node] = queued - 1, visits - 1, 0
        home, scope, count, scale = labels[node], scopes[node], 0, 0.0
        for arc in range(starts[node], starts[node + 1]):
            if scopes[heads[arc]] == scope:
                cluster = labels[heads[arc]]
                touched[count] = cluster
                count += 1 - seen[cluster]
                seen[cluster] = 1
                link[cluster] += attraction[arc]
                scale += abs(attraction[arc])
        sizes[home] -= 1
        cluster_mass[home] = cluster_mass[home] - mass[node] if sizes[home] else 0.0
        best: Any = np.int64(home)
        best_gain = link[home] - mass[node] * cluster_mass[home] + _ROUNDING * scale
        if best_gain < 0 and sizes[home]:
            best, best_gain = -1, 0.0
        for index in range(count):
            cluster = touched[index]
            gain = link[cluster] - mass[node] * cluster_mass[cluster]
            if gain > best_gain and not (is_capped and _overfills(caps, node, held, cluster)):
                best, best_gain = cluster, gain
            link[cluster], seen[cluster] = 0.0, 0
        if best < 0:
            unused_count -= 1
            best = unused[unused_count]
        labels[node] = best
        sizes[best] += 1
        cluster_mass[best] += mass[node]
        if best == home:
            continue
        if is_capped:
            held.sizes[home] = held.sizes[home] - caps.sizes[node] if sizes[home] else 0.0
            held.sizes[best] += caps.sizes[node]
            for word in range(caps.marks.shape[1]):
                held.marks[home, word] ^= caps.marks[node, word]
                held.marks[best, word] ^= caps.marks[node, word]
        unused[unused_count] = home
        unused_count += sizes[home] == 0
        for arc in range(starts[node], starts[node + 1]):
            head = heads[arc]
            if not waiting[head] and (labels[head] != best) == (attraction[arc] > 0):
                queue[front + queued - (n if front + queued >= n else 0)] = head
                waiting[head] = 1
                queued += 1
    clusters = 0
    for cluster in range(n):
        touched[cluster] = clusters
        clusters += sizes[cluster] > 0
    for node in range(n):
        labels[node] = touched[labels[node]]
    return clusters


@kernel
def _summed(caps: Caps, labels: Ints, count: int) -> Caps:
    """What each of `count` labels holds."""
    held = Caps(np.zeros(count), np.zeros((count, caps.marks.shape[1]), np.uint64), caps.most)
    for node in range(len(caps.sizes)):
        held.sizes[labels[node]] += caps.sizes[node]
        for word in range(caps.marks.shape[1]):
            held.marks[labels[node], word] |= caps.marks[node, word]
    return held


@bare_kernel
def _overfills(caps: Caps, node: Any, held: Caps, cluster: Any) -> bool:
    is_over = held.sizes[cluster] + caps.sizes[node] > caps.most
    for word in range(caps.marks.shape[1]):
        is_over |= (held.marks[cluster, word] & caps.marks[node, word]) != 0
    return bool(is_over)


def contract(level: Level, groups: Ints, count: int, scratch: MoveScratch) -> Level:
    """The level whose nodes are the `count` groups."""
    room = min(len(level.heads), count * count)
    coarse = Level(np.zeros(count + 1, np.int64), np.empty(room, np.int32), np.empty(room), np.zeros(count))
    _contract(level, groups, coarse, scratch)
    arcs, caps = coarse.starts[-1], _summed(level.caps, groups, count) if len(level.caps.sizes) else NO_CAPS
    return Level(coarse.starts, coarse.heads[:arcs], coarse.attraction[:arcs], coarse.mass, caps)


@kernel
def _contract(level: Level, groups: Ints, coarse: Level, scratch: MoveScratch) -> None:
    starts, heads, attraction, mass, _ = level
    coarse_starts, coarse_heads, coarse_attraction, coarse_mass, _ = coarse
    first_member, next_member, place = scratch.sizes, scratch.spare, scratch.seen
    for group in range(len(coarse_mass)):
        first_member[group] = -1
    for node in range(len(mass)):
        next_member[node], first_member[groups[node]] = first_member[groups[node]], node
        coarse_mass[groups[node]] += mass[node]
    for group in range(len(coarse_mass)):
        node, begin, count = first_member[group], coarse_starts[group], 0
        while node >= 0:
            for arc in range(starts[node], starts[node + 1]):
                other = groups[heads[arc]]
                if other == group:
                    continue
                if not place[other]:
                    coarse_heads[begin + count], coarse_attraction[begin + count] = other, 0.0
                    count += 1
                    place[other] = count
                coarse_attraction[begin + place[other] - 1] += attraction[arc]
            node = next_member[node]
        coarse_starts[group + 1] = begin + count
        for arc in range(begin, begin + count):
            place[coarse_heads[arc]] = 0


@kernel
def inside_weight(level: Level, labels: Ints, shares: Floats, scratch: MoveScratch) -> float:
    """The weight of all pairs inside clusters. `shares` gets each node's half of its own pairs."""
    starts, heads, attraction, mass, _ = level
    cluster_mass, total = scratch.cluster_mass, 0.0
    for node in range(len(mass)):
        cluster_mass[node] = 0.0
    for node in range(len(mass)):
        cluster_mass[labels[node]] += mass[node]
    for node in range(len(mass)):
        share = -mass[node] * (cluster_mass[labels[node]] - mass[node])
        for arc in range(starts[node], starts[node + 1]):
            share += attraction[arc] * (labels[heads[arc]] == labels[node])
        shares[node] = share / 2
        total += share / 2
    return total


@bare_kernel
def _root(parents: Ints, item: Any) -> int:
    while parents[item] != item:
        parents[item] = parents[parents[item]]
        item = parents[item]
    return item


@kernel
def take_better(labels: Ints, other: Ints, advantage: Floats, scratch: MoveScratch) -> None:
    """Give `labels` the clusters of `other` wherever those are at least as good.

    A region is a smallest set of nodes that is made of whole clusters in both, so each region is a choice of
    its own. `advantage` is each node's share of the inside weight under `other`, less that under `labels`.
    """
    parents, leader, other_leader, gain = scratch.spare, scratch.sizes, scratch.touched, scratch.cluster_mass
    n = len(labels)
    for node in range(n):
        parents[node], leader[labels[node]], other_leader[other[node]], gain[node] = node, node, node, 0.0
    for node in range(n):
        parents[_root(parents, node)] = _root(parents, np.int64(leader[labels[node]]))
        parents[_root(parents, node)] = _root(parents, np.int64(other_leader[other[node]]))
    for node in range(n):
        gain[_root(parents, node)] += advantage[node]
    for node in range(n):
        labels[node] = other_leader[other[node]] if gain[_root(parents, node)] >= 0 else leader[labels[node]]
