"""Flow along shortest-path trees, from 16 sources at once. Only the loads on the edges are kept.

The search is that of `balls`, for lengths that change too often to sort the arcs by them. A label holds a distance in
its high bits. Its low bits hold the slot, in the node's own list of arcs, of the arc that leads back to the source. The
least label wins, so the tree follows from the lengths alone, whichever sources are searched together.
"""

from typing import NamedTuple

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from reductions.arrays import Floats, Ints
from reductions.kernels.lanes import LANES, hand_over, relax, waiting_lanes
from reductions.runtime.cache import aligned_empty, prefetch
from reductions.runtime.jit import bare_kernel, kernel

RADIUS = 2**29  # the label of distance 1
BYTES_PER_NODE = 12 * LANES + 21  # of `Trees`, at most

_QUEUED = 1  # two bits in the state of a node
_REACHED = 2
_AHEAD = 4  # places in a queue: so far ahead, the memory of a node is fetched


class Arcs(NamedTuple):
    """Both directions of each pair. Node i has the arcs starts[i]:starts[i + 1], in the order of their pairs.

    Attributes:
        keys: what an arc adds to a label: its length in the high bits, and the slot of its reverse in the low ones.
        slot_bits: the number of low bits.
    """

    starts: Ints
    heads: Ints
    pairs: Ints
    keys: Ints
    slot_bits: int


class Demands(NamedTuple):
    """The flow that each pair asks for. Of its two ends, that of lower rank sends it, rounded down to a whole number.

    A listed pair asks for its entry of `listed`, and any other for masses[u] masses[v]. Of that, it gets the share
    min(1, slope (RADIUS - label)), which falls to 0 as its distance nears 1.
    """

    listed: Floats
    masses: Floats
    ranks: Ints
    slope: float


class Trees(NamedTuple):
    """The scratch space of one thread. `route` leaves it ready for the next call."""

    labels: Ints  # (n + 1, LANES); the last row holds the distances of the node that is being scanned
    held: Ints  # (n, LANES): the flow at each node that has yet to move towards each source
    reached: Ints
    queue: Ints  # a ring, whose size is a power of 2
    states: Ints
    source_masses: Floats
    source_ranks: Ints


def arcs_of(n: int, u: Ints, v: Ints) -> Arcs:
    """Return the arcs of the pairs (u, v). Call `set_lengths` before a search."""
    degrees = np.bincount(u, minlength=n) + np.bincount(v, minlength=n)
    arcs = Arcs(
        starts=np.append(0, np.cumsum(degrees)),
        heads=np.empty(2 * len(u), np.uint32),
        pairs=np.empty(2 * len(u), np.uint32),
        keys=np.empty(2 * len(u), np.int32),
        slot_bits=int(degrees.max(initial=0)).bit_length(),
    )
    _fill_arcs(np.ascontiguousarray(u, np.int32), np.ascontiguousarray(v, np.int32), np.zeros(n, np.int32), arcs)
    return arcs


@kernel
def _fill_arcs(u: Ints, v: Ints, next_slot: Ints, arcs: Arcs) -> None:
    for pair in range(len(u)):
        for tail, head in ((u[pair], v[pair]), (v[pair], u[pair])):
            arc = arcs.starts[tail] + next_slot[tail]
            arcs.heads[arc] = head
            arcs.pairs[arc] = pair
            arcs.keys[arc] = next_slot[head]
        next_slot[u[pair]] += 1
        next_slot[v[pair]] += 1


@kernel
def renumber_pairs(arcs: Arcs) -> Ints:
    """Return the old numbers of the pairs, which are numbered anew in the order of their first arcs, for the cache."""
    old_numbers = np.empty(len(arcs.pairs) // 2, np.uint32)
    count = 0
    for tail in range(len(arcs.starts) - 1):
        for arc in range(arcs.starts[tail], arcs.starts[tail + 1]):
            if arcs.heads[arc] > tail:
                old_numbers[count] = arcs.pairs[arc]
                reverse = arcs.starts[arcs.heads[arc]] + (arcs.keys[arc] & ((1 << arcs.slot_bits) - 1))
                arcs.pairs[arc] = arcs.pairs[reverse] = count
                count += 1
    return old_numbers


@kernel
def set_lengths(arcs: Arcs, lengths: Floats, first: int, stop: int) -> None:
    """Give the arcs first:stop the lengths of their pairs, which are in [0, 1], rounded down and one unit added."""
    units = RADIUS >> arcs.slot_bits
    slot_mask = (1 << arcs.slot_bits) - 1
    for arc in range(first, stop):
        at = np.uint64(arc)
        length = np.int64(lengths[arcs.pairs[at]] * units) + 1
        arcs.keys[at] = (length << arcs.slot_bits) | (arcs.keys[at] & slot_mask)


def new_trees(n: int) -> Trees:
    trees = Trees(
        labels=aligned_empty((n + 1, LANES), np.int32),
        held=aligned_empty((n, LANES), np.int64),
        reached=np.empty(n + 1, np.uint32),
        queue=np.zeros(2 << n.bit_length(), np.uint32),
        states=np.zeros(n, np.uint8),
        source_masses=np.zeros(LANES),
        source_ranks=np.zeros(LANES, np.int32),
    )
    trees.labels.fill(RADIUS)
    trees.held.fill(0)
    return trees


@kernel
def route(arcs: Arcs, demands: Demands, sources: Ints, trees: Trees, loads: Ints) -> tuple[int, int]:
    """Return the flow that up to LANES distinct sources send, and the arcs scanned. The flow is added to the `loads`.

    Only what arrives at its source is counted, and it has loaded every pair on its way there.
    """
    count, scanned = _grow(arcs, sources, trees)
    _place_demands(arcs, demands, sources, trees, count)
    _move_to_sources(arcs, trees, count, loads)
    flow = 0
    for lane in range(len(sources)):
        flow += trees.held[sources[lane], lane]
        trees.held[sources[lane], lane] = 0
    for place in range(count):
        node = trees.reached[place]
        for lane in range(LANES):
            trees.labels[node, lane] = RADIUS
    return flow, scanned


@bare_kernel
def _fetch_coming(arcs: Arcs, of_arcs: Ints, trees: Trees, front: int) -> int:
    """Return a node further down the queue, whose labels, heads and entries `of_arcs` start loading."""
    ring = len(trees.queue) - 1
    prefetch(arcs.starts, trees.queue[np.uint64((front + 2 * _AHEAD) & ring)])
    coming = trees.queue[np.uint64((front + _AHEAD) & ring)]
    prefetch(trees.labels, LANES * coming)
    for offset in (0, 16):
        prefetch(arcs.heads, arcs.starts[coming] + offset)
        prefetch(of_arcs, arcs.starts[coming] + offset)
    return coming


@bare_kernel
def _fetch_held(trees: Trees, node: int) -> None:
    prefetch(trees.held, LANES * node)
    prefetch(trees.held, LANES * node + LANES // 2)


@bare_kernel
def _grow(arcs: Arcs, sources: Ints, trees: Trees) -> tuple[int, int]:
    """Return the number of nodes within distance 1, which get their labels, and that of the arcs scanned."""
    starts, heads, _, keys, slot_bits = arcs
    labels, _, reached, queue, states, _, _ = trees
    ring = len(queue) - 1
    spare = len(labels) - 1
    front = back = count = scanned = 0
    for lane in range(len(sources)):
        labels[sources[lane], lane] = 0
        states[sources[lane]] = _QUEUED
        queue[back] = sources[lane]
        back += 1
    while front < back:
        tail = queue[np.uint64(front & ring)]
        front += 1
        _fetch_coming(arcs, keys, trees, front)
        reached[np.uint64(count)] = tail
        count += states[tail] < _REACHED
        states[tail] = _REACHED
        for lane in range(LANES):
            labels[spare, lane] = labels[tail, lane] & -(1 << slot_bits)
        arc = np.uint64(starts[tail])
        stop = np.uint64(starts[tail + 1])
        scanned += starts[tail + 1] - starts[tail] + 8
        while arc < stop:
            # Which labels fall cannot be predicted. So no branch or address depends on that until 64 arcs are done.
            first = arc
            end = min(stop, arc + np.uint64(64))
            fallen = np.uint64(0)
            while arc < end:
                fallen |= np.uint64(relax(labels, None, keys, spare, heads[arc], keys[arc], 0, 0)) << (arc - first)
                arc += np.uint64(1)
            while fallen:
                head = heads[first + trailing_zeros(fallen)]
                queue[np.uint64(back & ring)] = head
                back += 1 - (states[head] & _QUEUED)
                states[head] |= _QUEUED
                fallen &= fallen - np.uint64(1)
    return count, scanned


@bare_kernel
def _granted(demand: float, label: int, slope: float) -> int:
    return int(demand * min(1.0, slope * (RADIUS - label)))


@bare_kernel
def _place_demands(arcs: Arcs, demands: Demands, sources: Ints, trees: Trees, count: int) -> None:
    """Put the flow of each pair at its far end."""
    listed, masses, ranks, slope = demands
    labels, held, reached, _, _, source_masses, source_ranks = trees
    for lane in range(len(sources)):
        source_masses[lane] = masses[sources[lane]]
        source_ranks[lane] = ranks[sources[lane]]
    for place in range(count):
        coming = reached[np.uint64(min(place + 2 * _AHEAD, count - 1))]
        prefetch(labels, LANES * coming)
        _fetch_held(trees, coming)
        node = reached[place]
        mass = masses[node]
        rank = ranks[node]
        for lane in range(len(sources)):
            flow = _granted(source_masses[lane] * mass, labels[node, lane], slope)
            held[node, lane] = flow if rank > source_ranks[lane] else 0
    for lane in range(len(sources)):
        for arc in range(arcs.starts[sources[lane]], arcs.starts[sources[lane] + 1]):
            node = arcs.heads[arc]
            flow = _granted(listed[arcs.pairs[arc]], labels[node, lane], slope)
            held[node, lane] = flow if ranks[node] > source_ranks[lane] else 0


@bare_kernel
def _move_to_sources(arcs: Arcs, trees: Trees, count: int, loads: Ints) -> None:
    """Move all flow from node to parent until it is at its source.

    The nodes that were reached last go first, so most have heard from all their children before their own turn.
    """
    labels, held, reached, queue, states, _, _ = trees
    ring = len(queue) - 1
    slot_mask = (1 << arcs.slot_bits) - 1
    for place in range(count):
        queue[place] = reached[count - 1 - place]
    front = 0
    back = count
    while front < back:
        node = queue[np.uint64(front & ring)]
        front += 1
        _fetch_held(trees, _fetch_coming(arcs, arcs.pairs, trees, front))
        states[node] = 0
        waiting = waiting_lanes(labels, held, node)
        while waiting:
            slot = labels[node, trailing_zeros(waiting)] & slot_mask
            arc = np.uint64(arcs.starts[node] + slot)
            parent = arcs.heads[arc]
            flow, lanes = hand_over(labels, held, node, parent, slot, slot_mask)
            loads[arcs.pairs[arc]] += flow
            waiting &= ~lanes
            queue[np.uint64(back & ring)] = parent
            back += states[parent] == 0
            states[parent] = _QUEUED
