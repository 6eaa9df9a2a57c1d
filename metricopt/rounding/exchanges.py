"""Simulated annealing under constraints: a node moves, and where that breaks one, another node may make way.

A chain maximises the weight inside clusters less a penalty times the violation. That counts forbidden pairs inside
clusters, and how far each cluster's size is out of range. Labels stay below a fixed number of slots.
"""

from typing import Any, NamedTuple

import numpy as np

from reductions.arrays import Floats, Ints
from reductions.forms.constrained import Limits, Marks, Merged
from reductions.kernels.shortest_paths import adjacency
from reductions.runtime.jit import bare_kernel, kernel

_NEAR_SHARE = 0.85  # of the moves go to a neighbour's cluster, and the others to any slot
_ANY_MISS = 0.25  # the violation of a size that is only just out of range, beside 1 for a typical node too many


class Terrain(NamedTuple):
    """A pair weighs its attraction less the product of its masses. It is forbidden if its ban plus `unlisted` is 1."""

    starts: Ints
    heads: Ints
    attraction: Floats
    bans: Ints
    unlisted: int
    mass: Floats
    sizes: Floats
    marks: Marks
    least: float
    most: float
    typical: float  # the mean size of a node


class Slots(NamedTuple):
    """The members of each cluster form a ring, which `first` enters; -1 for an empty slot."""

    labels: Ints
    mass: Floats
    sizes: Floats
    counts: Ints
    first: Ints
    after: Ints
    before: Ints


def terrain(nodes: Merged, limits: Limits) -> Terrain:
    signed, is_hard = nodes.signed, int(np.isinf(nodes.signed.repulsion).any())
    mass, arcs = np.zeros(signed.n) if is_hard else signed.repulsion, adjacency(signed.n, signed.u, signed.v)
    attraction = np.where(np.isinf(signed.weights), 0.0, signed.weights) + mass[signed.u] * mass[signed.v]
    bans = (signed.weights == -np.inf).astype(np.int8) - np.int8(is_hard)
    sizes = (nodes.sizes, nodes.marks, float(limits.least), float(limits.most), float(limits.sizes.mean()) or 1.0)
    return Terrain(arcs.starts, arcs.heads, attraction[arcs.edges], bans[arcs.edges], is_hard, mass, *sizes)


def filled(ground: Terrain, labels: Ints, count: int) -> Slots:
    order, counts = np.argsort(labels, kind="stable"), np.bincount(labels, minlength=count)
    ends, after, before, first = np.cumsum(counts)[counts > 0], 0 * order, 0 * order, np.full(count, -1)
    first[counts > 0], after[order] = order[ends - counts[counts > 0]], np.roll(order, -1)
    after[order[ends - 1]] = first[counts > 0]
    before[after] = np.arange(len(order))
    totals: Any = (np.bincount(labels, values, count) for values in (ground.mass, ground.sizes))
    return Slots(labels.astype(np.int32), *totals, *(part.astype(np.int32) for part in (counts, first, after, before)))


@bare_kernel
def _move(slots: Slots, node: Any, mass: float, size: float, slot: Any) -> None:
    labels, masses, sizes, counts, first, after, before = slots
    home, labels[node] = labels[node], slot
    masses[home], sizes[home], counts[home] = masses[home] - mass, sizes[home] - size, counts[home] - 1
    masses[slot], sizes[slot], counts[slot] = masses[slot] + mass, sizes[slot] + size, counts[slot] + 1
    after[before[node]], before[after[node]], first[home] = (
        after[node],
        before[node],
        after[node] if counts[home] else -1,
    )
    if first[slot] < 0:
        first[slot] = before[node] = node
    after[node], before[node] = first[slot], before[first[slot]]
    after[before[node]] = before[after[node]] = node


@bare_kernel
def _miss(least: float, most: float, typical: float, size: float, count: Any) -> float:
    """A small cluster is mended by filling it or by emptying it."""
    if not count or least <= size <= most:
        return 0.0
    return _ANY_MISS + (size - most if size > most else min(least - size, size)) / typical


@bare_kernel
def _clashes(marks: Marks, after: Ints, node: Any, member: Any, members: Any) -> tuple[int, Any]:
    """The number of others in a ring that share a group with the node, and one of them or -1."""
    count, found = 0, -1
    for word in range(marks.shape[1]):
        for _ in range(members if marks[node, word] else 0):
            if member != node and marks[node, word] & marks[member, word]:
                count, found = count + 1, member
            member = np.int64(after[member])
    return count, found


@kernel
def sweep(ground: Terrain, slots: Slots, schedule: Floats, draws: Floats) -> None:
    """Offer each node a move for each row of `schedule`: a factor on the gain, a penalty and a temperature.

    `draws` has three uniform numbers for each row and node: for the move, for making way, and for the verdict.
    """
    starts, heads, attraction, bans, unlisted, mass, sizes, marks, least, most, typical = ground
    labels, masses, totals, counts, first, after, _ = slots
    for row in range(len(schedule)):
        factor, penalty, temperature = schedule[row, 0], schedule[row, 1], schedule[row, 2]
        for mover in range(len(labels)):
            node, origin, draw = np.int64(mover), np.int64(labels[mover]), draws[row, mover, 0]
            balance, net = -temperature * np.log(1.0 - draws[row, mover, 2]), 0.0
            for stage in range(2):  # the mover, then the node that makes way
                home, slot, degree = np.int64(labels[node]), origin, starts[node + 1] - starts[node]
                if draw < _NEAR_SHARE and degree:
                    slot = np.int64(labels[heads[starts[node] + int(draw / _NEAR_SHARE * degree) % degree]])
                elif draw < 1:
                    slot = np.int64((1 - draw) / (1 - _NEAR_SHARE) * len(first)) % len(first)
                slot = origin if slot == home else slot
                if slot == home:
                    break
                size, gain = sizes[node], mass[node] * (masses[home] - mass[node] - masses[slot])
                clashes, rival = _clashes(marks, after, node, np.int64(first[slot]), np.int64(counts[slot]))
                clashes -= _clashes(marks, after, node, node, np.int64(counts[home]))[0]
                clashes += unlisted * (counts[slot] - counts[home] + 1)
                for arc in range(np.uint64(starts[node]), np.uint64(starts[node + 1])):
                    label = labels[np.uint32(heads[arc])]
                    side = np.int64(label == slot) - np.int64(label == home)
                    gain, clashes = gain + side * attraction[arc], clashes + side * bans[arc]
                    if bans[arc] > 0 and side > 0:
                        rival = np.int64(heads[arc])
                violation = clashes + _miss(least, most, typical, totals[slot] + size, 1)
                violation += _miss(least, most, typical, totals[home] - size, counts[home] - 1)
                violation -= _miss(least, most, typical, totals[slot], np.int64(counts[slot]))
                violation -= _miss(least, most, typical, totals[home], 1)
                balance += factor * gain
                net += violation
                is_taken = balance > penalty * net
                if not (is_taken or stage or (violation > 0 and counts[slot])):
                    break
                if stage and not is_taken:
                    node, slot = np.int64(mover), origin
                elif not is_taken and rival < 0:
                    rival, first[slot] = np.int64(first[slot]), after[first[slot]]
                _move(slots, node, mass[node], sizes[node], slot)
                if is_taken:
                    break
                node, draw = rival, 2 * draws[row, mover, 1]  # half of the time it swaps with the mover


@kernel
def least_losses(ground: Terrain, slots: Slots, by_mass: Ints, may_be_alone: bool) -> Floats:
    """For each node of feasible labels, the least loss from a feasible move; inf if there is none.

    `by_mass` has the clusters from the lightest: of those where a node has no neighbour, the first that fits is best.
    """
    losses, links = np.full(len(slots.labels), np.inf), np.zeros(len(slots.first))
    bans, is_near = np.zeros(len(slots.first), np.int64), np.zeros(len(slots.first), np.bool_)
    for node, home in enumerate(slots.labels):
        size, mass, neighbours = ground.sizes[node], ground.mass[node], ground.heads[: ground.starts[node + 1]]
        if slots.counts[home] > 1 and slots.sizes[home] - size < ground.least:
            continue
        for arc in range(ground.starts[node], len(neighbours)):
            slot = slots.labels[neighbours[arc]]
            links[slot], bans[slot] = links[slot] + ground.attraction[arc], bans[slot] + ground.bans[arc]
            is_near[slot] = True
        best = 0.0 if may_be_alone and slots.counts[home] > 1 and size >= ground.least else -np.inf
        for slot in by_mass[: 0 if ground.unlisted or best == 0 else len(by_mass)]:
            if slot != home and not is_near[slot] and _fits(ground, slots, node, np.int64(slot)):
                best = -mass * slots.mass[slot]
                break
        stay = links[home] - mass * (slots.mass[home] - mass)
        for head in neighbours[ground.starts[node] :]:
            slot = np.int64(slots.labels[head])
            if is_near[slot] and slot != home and not bans[slot] + ground.unlisted * slots.counts[slot]:
                if _fits(ground, slots, node, slot):
                    best = max(best, links[slot] - mass * slots.mass[slot])
            links[slot], bans[slot], is_near[slot] = 0.0, 0, False
        losses[node] = stay - best
    return losses


@bare_kernel
def _fits(ground: Terrain, slots: Slots, node: int, slot: Any) -> bool:
    if slots.sizes[slot] + ground.sizes[node] > ground.most:
        return False
    return not _clashes(ground.marks, slots.after, node, np.int64(slots.first[slot]), np.int64(slots.counts[slot]))[0]
