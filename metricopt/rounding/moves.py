"""The two moves of the Leiden algorithm (Traag, Waltman and van Eck 2019), on the signed graphs of `levels`.

Both maximise the weight inside clusters, to which a node adds

    attraction(node, C) - mass(node) mass(C)

by joining the cluster C. `move_nodes` gives each node its best cluster, and `grow_parts` merges lone nodes into parts,
which a contraction then lets move as wholes.
"""

from typing import Any

import numpy as np

from metricopt.rounding.levels import STEPS_PER_NODE, Arcs, Caps, Scratch, tally_arcs
from reductions.arrays import Bools, Floats, Ints
from reductions.runtime.cache import prefetch
from reductions.runtime.jit import bare_kernel, kernel

_ROUNDING = 1e-12  # a move must gain this share of the terms it compares, so that rounding cannot make it cycle
_LOOKAHEAD = 4  # visits ahead for which arcs are loaded, since no processor foresees a random order


@kernel
def move_nodes(
    arcs: Arcs,
    mass: Floats,
    labels: Ints,
    order: Ints,
    is_waiting: Bools,
    has_moved: Bools,
    most_steps: int,
    caps: Caps | None,
    held: Caps | None,
    scratch: Scratch,
) -> tuple[int, int]:
    """Move each waiting node to its best cluster, or out alone. Returns the steps taken and the nodes still waiting.

    Nodes are visited in the given order, and wait again when a neighbour's move may have changed their choice. The
    visits end after about `most_steps`, and another call goes on from there. Labels that meet the `caps` go on meeting
    them, and `held` is what each label holds of those.
    """
    starts, heads, attraction = arcs
    link, is_listed = scratch.tally
    cluster_mass = scratch.sums
    listed, members, unused, queue = scratch.indices
    n = len(mass)
    for cluster in range(n):
        cluster_mass[cluster] = 0.0
        members[cluster] = 0
    for node in range(n):
        cluster_mass[labels[node]] += mass[node]
        members[labels[node]] += 1
    # Lists grow without a branch throughout: an entry is always written, and kept only if the count then rises.
    unused_count = 0
    queued = 0
    for index in range(n):
        unused[unused_count] = index
        unused_count += members[index] == 0
        queue[queued] = order[index]
        queued += is_waiting[order[index]]

    front = 0
    steps = 0
    while queued and steps < most_steps:
        node = queue[front]
        _load_ahead(arcs, queue, front, min(front + queued, n))
        front = front + 1 if front + 1 < n else 0
        queued -= 1
        is_waiting[node] = False
        visit_steps = starts[node + 1] - starts[node] + STEPS_PER_NODE
        steps += visit_steps

        count, magnitude = tally_arcs(arcs, node, labels, scratch.tally, listed, 0)
        home = labels[node]
        node_mass = mass[node]
        others_mass = cluster_mass[home] - node_mass if members[home] > 1 else 0.0
        best = home
        best_gain = link[home] - node_mass * others_mass + _ROUNDING * magnitude
        if best_gain < 0 and members[home] > 1:
            best = unused[unused_count - 1]
            best_gain = 0.0
        link[home] = -np.inf
        for index in range(count):
            label = listed[index]
            gain = link[label] - node_mass * cluster_mass[label]
            if gain > best_gain and _fits(caps, node, held, label):
                best = label
                best_gain = gain
            link[label] = 0.0
            is_listed[label] = 0
        link[home] = 0.0
        if best == home:
            continue

        labels[node] = best
        has_moved[node] = True
        cluster_mass[home] = others_mass
        cluster_mass[best] += node_mass
        unused_count -= members[best] == 0
        members[best] += 1
        members[home] -= 1
        unused[unused_count] = home
        unused_count += members[home] == 0
        _transfer(caps, node, held, home, best, members[home] == 0)

        steps += visit_steps
        for arc in range(np.uint64(starts[node]), np.uint64(starts[node + 1])):
            head = heads[arc]
            is_woken = (not is_waiting[head]) & ((labels[head] != best) == (attraction[arc] > 0))
            back = front + queued
            queue[np.uint32(back if back < n else back - n)] = head
            queued += is_woken
            is_waiting[head] |= is_woken
    return steps + n, queued


@bare_kernel
def _load_ahead(arcs: Arcs, nodes: Ints, turn: int, end: int) -> None:
    """Start loading the arcs of a node whose turn comes soon, and the place of those of a later one."""
    if turn + 2 * _LOOKAHEAD < end:
        prefetch(arcs.starts, np.int64(nodes[turn + 2 * _LOOKAHEAD]))
        first_arc = arcs.starts[nodes[turn + _LOOKAHEAD]]
        prefetch(arcs.heads, first_arc)
        prefetch(arcs.attraction, first_arc)
        prefetch(arcs.attraction, first_arc + 8)  # the next cache line


@bare_kernel
def _fits(caps: Caps | None, node: Any, held: Any, cluster: Any) -> bool:
    """Whether the cluster may take the node. Without caps, numba compiles none of the test."""
    if caps is None:
        return True
    fits = held.sizes[cluster] + caps.sizes[node] <= caps.most
    for word in range(caps.marks.shape[1]):
        fits &= (held.marks[cluster, word] & caps.marks[node, word]) == 0
    return bool(fits)


@bare_kernel
def _transfer(caps: Caps | None, node: Any, held: Any, source: Any, target: Any, is_emptied: bool) -> None:
    if caps is None:
        return
    held.sizes[source] = 0.0 if is_emptied else held.sizes[source] - caps.sizes[node]
    held.sizes[target] += caps.sizes[node]
    for word in range(caps.marks.shape[1]):
        held.marks[source, word] ^= caps.marks[node, word]
        held.marks[target, word] ^= caps.marks[node, word]


@kernel
def mark_neighbours(arcs: Arcs, is_chosen: Bools, is_marked: Bools) -> None:
    """Mark the neighbours of the chosen nodes."""
    for node in range(len(is_chosen)):
        if is_chosen[node]:
            for arc in range(np.uint64(arcs.starts[node]), np.uint64(arcs.starts[node + 1])):
                is_marked[arcs.heads[arc]] = True


@kernel
def grow_parts(
    arcs: Arcs, mass: Floats, labels: Ints, order: Ints, least_gain: float, parts: Ints, scratch: Scratch
) -> tuple[int, int]:
    """Split the clusters into connected `parts`, numbered from 0. Returns the steps taken and the number of parts.

    All nodes start alone. Each one that is still alone at its turn joins the part of its own cluster where it gains
    most, if that is more than `least_gain`.
    """
    link, is_listed = scratch.tally
    part_mass = scratch.sums
    listed, members, numbers, _ = scratch.indices
    n = len(mass)
    # Until the end, a part is named after the node that it grew from.
    for node in range(n):
        parts[node] = node
        part_mass[node] = mass[node]
        members[node] = 1

    steps = 2 * n
    for turn in range(n):
        node = order[turn]
        _load_ahead(arcs, order, turn, n)
        if members[node] > 1:
            continue
        steps += arcs.starts[node + 1] - arcs.starts[node] + STEPS_PER_NODE
        count, _ = tally_arcs(arcs, node, parts, scratch.tally, listed, 0)
        best = node
        best_gain = least_gain
        for index in range(count):
            part = listed[index]
            gain = (link[part] - mass[node] * part_mass[part]) * (labels[part] == labels[node])
            if gain > best_gain:
                best = part
                best_gain = gain
            link[part] = 0.0
            is_listed[part] = 0
        parts[node] = best
        members[node] -= 1
        members[best] += 1
        part_mass[node] = 0.0
        part_mass[best] += mass[node]

    count = 0
    for node in range(n):
        numbers[node] = count
        count += members[node] > 0
    for node in range(n):
        parts[node] = numbers[parts[node]]
    return steps, count
