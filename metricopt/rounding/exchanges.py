"""Simulated annealing under constraints: a node moves, and where that breaks one, another node may make way.

A chain maximises the weight inside clusters less a penalty times the violation. That counts forbidden pairs inside
clusters, and how far each cluster's size is out of range. Labels stay below a fixed number of slots.
"""

from typing import NamedTuple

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


@kernel
def filled(ground: Terrain, labels: Ints, count: int) -> Slots:
    n = len(labels)
    ints = np.zeros(count, np.int32), np.full(count, -1, np.int32), np.zeros(n, np.int32), np.zeros(n, np.int32)
    slots = Slots(np.zeros(n, np.int32), np.zeros(count), np.zeros(count), *ints)
    for node in range(n):
        _enter(ground, slots, node, np.int64(labels[node]))
    return slots


@bare_kernel
def _enter(ground: Terrain, slots: Slots, node: int, slot: int) -> None:
    slots.labels[node] = slot
    slots.mass[slot] += ground.mass[node]
    slots.sizes[slot] += ground.sizes[node]
    slots.counts[slot] += 1
    if slots.first[slot] < 0:
        slots.first[slot] = slots.after[node] = slots.before[node] = node
    else:
        slots.after[node], slots.before[node] = slots.first[slot], slots.before[slots.first[slot]]
        slots.after[slots.before[node]] = slots.before[slots.after[node]] = node


@bare_kernel
def _move(ground: Terrain, slots: Slots, node: int, slot: int) -> None:
    home, after, before = slots.labels[node], slots.after[node], slots.before[node]
    slots.mass[home] -= ground.mass[node]
    slots.sizes[home] -= ground.sizes[node]
    slots.counts[home] -= 1
    slots.after[before], slots.before[after], slots.first[home] = after, before, after if after != node else -1
    _enter(ground, slots, node, slot)


@bare_kernel
def _miss(ground: Terrain, size: float, count: int) -> float:
    """A small cluster is mended by filling it or by emptying it."""
    if not count or ground.least <= size <= ground.most:
        return 0.0
    return _ANY_MISS + (size - ground.most if size > ground.most else min(ground.least - size, size)) / ground.typical


@bare_kernel
def _clashes(ground: Terrain, slots: Slots, node: int, slot: int) -> tuple[int, int]:
    """The number of other members that share a group with the node, and one of them or -1."""
    count, found, member = 0, -1, np.int64(slots.first[slot])
    for word in range(ground.marks.shape[1]):
        for _ in range(slots.counts[slot] if ground.marks[node, word] else 0):
            if member != node and ground.marks[node, word] & ground.marks[member, word]:
                count, found = count + 1, member
            member = np.int64(slots.after[member])
    return count, found


@bare_kernel
def _change(ground: Terrain, slots: Slots, node: int, slot: int) -> tuple[float, float, int]:
    """What a move to another slot gains, what it adds to the violation, and a member that it clashes with or -1."""
    home, size = np.int64(slots.labels[node]), ground.sizes[node]
    gain = ground.mass[node] * (slots.mass[home] - ground.mass[node] - slots.mass[slot])
    there, rival = _clashes(ground, slots, node, slot)
    bans = there - _clashes(ground, slots, node, home)[0]
    bans += ground.unlisted * (slots.counts[slot] - slots.counts[home] + 1)
    for arc in range(ground.starts[node], ground.starts[node + 1]):
        label = slots.labels[ground.heads[arc]]
        side = np.int64(label == slot) - np.int64(label == home)
        gain, bans = gain + side * ground.attraction[arc], bans + side * ground.bans[arc]
        if side * ground.bans[arc] > 0 and side > 0:
            rival = np.int64(ground.heads[arc])
    misses = _miss(ground, slots.sizes[slot] + size, 1) - _miss(ground, slots.sizes[slot], slots.counts[slot])
    misses += _miss(ground, slots.sizes[home] - size, slots.counts[home] - 1) - _miss(ground, slots.sizes[home], 1)
    return gain, bans + misses, rival


@bare_kernel
def _some_slot(ground: Terrain, slots: Slots, node: int, draw: float) -> int:
    degree = ground.starts[node + 1] - ground.starts[node]
    if draw < _NEAR_SHARE and degree:
        return np.int64(slots.labels[ground.heads[ground.starts[node] + int(draw / _NEAR_SHARE * degree) % degree]])
    return int((1 - draw) / (1 - _NEAR_SHARE) * len(slots.first)) % len(slots.first)


@kernel
def sweep(ground: Terrain, slots: Slots, schedule: Floats, rng: np.random.Generator) -> None:
    """Offer each node a move for each row of `schedule`: a factor on the gain, a penalty and a temperature."""
    for factor, penalty, temperature in schedule:
        for node in range(len(slots.labels)):
            home, slot = np.int64(slots.labels[node]), _some_slot(ground, slots, node, rng.random())
            if slot == home:
                continue
            gain, violation, rival = _change(ground, slots, node, slot)
            allowed = temperature * rng.standard_exponential()
            if factor * gain - penalty * violation > -allowed:
                _move(ground, slots, node, slot)
            elif violation > 0 and slots.counts[slot]:
                if rival < 0:
                    rival = np.int64(slots.first[slot])
                    slots.first[slot] = slots.after[rival]
                refuge = home if rng.random() < 0.5 else _some_slot(ground, slots, rival, rng.random())
                refuge = home if refuge == slot else refuge
                _move(ground, slots, node, slot)
                more, worse, _ = _change(ground, slots, rival, refuge)
                if factor * (gain + more) - penalty * (violation + worse) > -allowed:
                    _move(ground, slots, rival, refuge)
                else:
                    _move(ground, slots, node, home)


@kernel
def least_losses(ground: Terrain, slots: Slots, by_mass: Ints, may_be_alone: bool) -> Floats:
    """For each node of feasible labels, the least loss from a feasible move; inf if there is none.

    `by_mass` has the clusters from the lightest: of those where a node has no neighbour, the first that fits is best.
    """
    losses, links = np.full(len(slots.labels), np.inf), np.zeros(len(slots.first))
    bans, is_near = np.zeros(len(slots.first), np.int64), np.zeros(len(slots.first), np.bool_)
    for node, home in enumerate(slots.labels):
        size, mass, neighbours = ground.sizes[node], ground.mass[node], ground.heads[: ground.starts[node + 1]]
        if _miss(ground, slots.sizes[home] - size, slots.counts[home] - 1):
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
def _fits(ground: Terrain, slots: Slots, node: int, slot: int) -> bool:
    return slots.sizes[slot] + ground.sizes[node] <= ground.most and not _clashes(ground, slots, node, slot)[0]
