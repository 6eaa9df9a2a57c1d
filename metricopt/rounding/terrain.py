"""A clustering problem under limits, and labels on it, in the arrays that `exchanges` and `margins` work on.

Labels stay below a fixed number of slots. Each slot keeps its sums and a ring of its members, so that moving a node
takes constant time.
"""

from typing import Any, NamedTuple

import numpy as np

from reductions.arrays import Floats, Ints
from reductions.forms.constrained import Limits, Marks, Merged
from reductions.kernels.shortest_paths import adjacency
from reductions.runtime.jit import bare_kernel


class Terrain(NamedTuple):
    """A pair weighs its attraction less the product of its masses. It is forbidden if its ban plus `unlisted` is 1."""

    starts: Ints  # node i owns the arcs starts[i]:starts[i + 1]
    heads: Ints  # by arc
    attraction: Floats  # by arc
    bans: Ints  # by arc
    unlisted: int  # 1 if the pairs that are not listed are forbidden, and otherwise 0
    mass: Floats
    sizes: Floats
    marks: Marks  # two nodes that share a bit are in one group, and may not share a cluster
    least: float  # size of a cluster
    most: float
    typical: float  # the mean size of a node


class Slots(NamedTuple):
    """The labels, and what each slot holds. Its members form a ring, which `first` enters; -1 for an empty slot."""

    labels: Ints  # by node
    mass: Floats
    sizes: Floats
    counts: Ints
    first: Ints
    after: Ints  # by node, the next in its ring
    before: Ints  # by node


def terrain(nodes: Merged, limits: Limits) -> Terrain:
    signed = nodes.signed
    unlisted = int(np.isinf(signed.repulsion).any())
    mass = np.zeros(signed.n) if unlisted else signed.repulsion
    arcs = adjacency(signed.n, signed.u, signed.v)
    attraction = np.where(np.isinf(signed.weights), 0.0, signed.weights) + mass[signed.u] * mass[signed.v]
    bans = (signed.weights == -np.inf).astype(np.int8) - np.int8(unlisted)
    return Terrain(
        starts=arcs.starts,
        heads=arcs.heads,
        attraction=attraction[arcs.edges],
        bans=bans[arcs.edges],
        unlisted=unlisted,
        mass=mass,
        sizes=nodes.sizes,
        marks=nodes.marks,
        least=float(limits.least),
        most=float(limits.most),
        typical=float(limits.sizes.mean()) or 1.0,
    )


def filled(ground: Terrain, labels: Ints, count: int) -> Slots:
    """So many slots, with the nodes in those that the labels name."""
    members = np.argsort(labels, kind="stable").astype(np.int32)
    counts = np.bincount(labels, minlength=count).astype(np.int32)
    is_used = counts > 0
    ends = np.cumsum(counts)[is_used]
    first = np.full(count, -1, np.int32)
    first[is_used] = members[ends - counts[is_used]]
    after = np.empty_like(members)
    after[members] = np.roll(members, -1)
    after[members[ends - 1]] = first[is_used]
    before = np.empty_like(members)
    before[after] = np.arange(len(members))
    mass: Any = np.bincount(labels, ground.mass, count)
    sizes: Any = np.bincount(labels, ground.sizes, count)
    return Slots(labels.astype(np.int32), mass, sizes, counts, first, after, before)


@bare_kernel
def place(ground: Terrain, slots: Slots, node: Any, slot: Any) -> None:
    """Move the node to the slot."""
    labels, mass, sizes, counts, first, after, before = slots
    home = labels[node]
    mass[home] -= ground.mass[node]
    sizes[home] -= ground.sizes[node]
    counts[home] -= 1
    after[before[node]] = after[node]
    before[after[node]] = before[node]
    first[home] = after[node] if counts[home] else -1

    labels[node] = slot
    mass[slot] += ground.mass[node]
    sizes[slot] += ground.sizes[node]
    counts[slot] += 1
    if first[slot] < 0:
        first[slot] = node
        before[node] = node
    after[node] = first[slot]
    before[node] = before[first[slot]]
    after[before[node]] = node
    before[after[node]] = node


@bare_kernel
def clashes(ground: Terrain, slots: Slots, node: int, slot: int) -> tuple[int, int]:
    """The number of other nodes in the slot that share a group with the node, and one of them or -1."""
    marks = ground.marks
    count = 0
    found = -1
    member = np.int64(slots.first[slot])
    for word in range(marks.shape[1]):
        for _ in range(slots.counts[slot] if marks[node, word] else 0):
            if member != node and marks[node, word] & marks[member, word]:
                count += 1
                found = int(member)
            member = np.int64(slots.after[member])
    return count, found
