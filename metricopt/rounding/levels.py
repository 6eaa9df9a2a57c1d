"""The graphs that the clustering search works on, and their contraction.

The search maximises the weight inside clusters. A pair of nodes weighs its attraction, which is 0 if the pair is not
listed, less the product of its two masses. Contracting groups of nodes sums both, so the contracted graph poses the
same problem, up to a constant, among the clusterings that keep each group whole (Blondel et al. 2008).

Labels and heads are uint32, since numba tests every signed index for a negative value. Labels lie below the number of
nodes of their level.
"""

from typing import Any, NamedTuple

import numpy as np

from reductions.arrays import Floats, Ints
from reductions.forms.constrained import Marks
from reductions.runtime.jit import bare_kernel, kernel

LABEL: Any = np.uint32
STEPS_PER_NODE = 6  # a visit to a node costs as much as visits to this many arcs, each of which is one step


class Arcs(NamedTuple):
    """Both directions of each listed pair. Node i owns the arcs starts[i]:starts[i + 1]."""

    starts: Ints  # (n + 1,) int64
    heads: Ints  # (2m,)
    attraction: Floats  # (2m,)


class Caps(NamedTuple):
    """A cluster's `sizes` sum to at most `most`, and no two of its nodes share a bit in their rows of `marks`."""

    sizes: Floats  # (n,)
    marks: Marks
    most: float

    def summed(self, labels: Ints, count: int) -> "Caps":
        """What each of `count` labels holds."""
        marks = np.zeros((count, self.marks.shape[1]), np.uint64)
        np.bitwise_or.at(marks, labels, self.marks)
        sizes: Any = np.bincount(labels, self.sizes, count)
        return Caps(sizes, marks, self.most)


class Level(NamedTuple):
    """A signed graph, or a contraction of one."""

    arcs: Arcs
    mass: Floats  # (n,)
    caps: Caps | None = None

    @property
    def n(self) -> int:
        return len(self.mass)

    @property
    def steps(self) -> int:
        """The work of one pass over the nodes and their arcs."""
        return len(self.arcs.heads) + STEPS_PER_NODE * len(self.mass)


class Tally(NamedTuple):
    """Sums the attraction from one node, or one group, to each label next to it. Kernels leave it all zero."""

    link: Floats  # by label
    is_listed: Ints  # by label, 1 or 0


class Scratch(NamedTuple):
    """Working arrays for all kernels, one longer than the finest level has nodes. Only the tally's content lasts."""

    tally: Tally
    sums: Floats
    indices: tuple[Ints, Ints, Ints, Ints]


def new_scratch(n: int) -> Scratch:
    is_listed, first, second, third, fourth = np.zeros((5, n + 1), LABEL)
    return Scratch(Tally(np.zeros(n + 1), is_listed), np.zeros(n + 1), (first, second, third, fourth))


def contract(level: Level, groups: Ints, count: int, scratch: Scratch) -> Level:
    """The level whose nodes are the groups, which are numbered from 0 to `count` - 1."""
    room = min(len(level.arcs.heads), count * count) + 1
    arcs = Arcs(np.zeros(count + 1, np.int64), np.empty(room, LABEL), np.empty(room))
    mass = np.zeros(count)
    _contract(level.arcs, level.mass, groups, arcs, mass, scratch)
    used = arcs.starts[count]
    caps = None if level.caps is None else level.caps.summed(groups, count)
    return Level(Arcs(arcs.starts, arcs.heads[:used], arcs.attraction[:used]), mass, caps)


def labels_of_groups(labels: Ints, groups: Ints, count: int) -> Ints:
    """The clustering on the contracted level, given that no group spans two clusters."""
    old_labels = np.empty(count, np.intp)
    old_labels[groups] = labels
    # Each cluster is named after one of its groups, which keeps the labels below `count`.
    names = np.empty(len(labels), LABEL)
    names[old_labels] = np.arange(count, dtype=LABEL)
    return names.take(old_labels)


@bare_kernel
def tally_arcs(arcs: Arcs, node: Any, labels: Ints, tally: Tally, listed: Ints, count: int) -> tuple[int, float]:
    """Add the node's arcs to the tally, and the labels that are new there to the first `count` in `listed`.

    Returns the new count, and the sum of the arcs' absolute attraction.
    """
    starts, heads, attraction = arcs
    link, is_listed = tally
    magnitude = 0.0
    for arc in range(np.uint64(starts[node]), np.uint64(starts[node + 1])):
        # The label is always written, and kept only if it is new: a branch here is often mispredicted.
        label = labels[heads[arc]]
        listed[np.uint64(count)] = label
        count += 1 - is_listed[label]
        is_listed[label] = 1
        link[label] += attraction[arc]
        magnitude += abs(attraction[arc])
    return count, magnitude


@kernel
def _contract(arcs: Arcs, mass: Floats, groups: Ints, coarse: Arcs, coarse_mass: Floats, scratch: Scratch) -> None:
    coarse_starts, coarse_heads, coarse_attraction = coarse
    link, is_listed = scratch.tally
    first_member, next_member, _, _ = scratch.indices
    n = len(mass)  # also ends each list of members
    for group in range(len(coarse_mass)):
        first_member[group] = n
    for node in range(n):
        next_member[node] = first_member[groups[node]]
        first_member[groups[node]] = node
        coarse_mass[groups[node]] += mass[node]
    end = 0
    for group in range(len(coarse_mass)):
        is_listed[group] = 1  # so that the group gets no arc to itself
        member = first_member[group]
        while member < n:
            end, _ = tally_arcs(arcs, member, groups, scratch.tally, coarse_heads, end)
            member = next_member[member]
        coarse_starts[group + 1] = end
        for arc in range(np.uint64(coarse_starts[group]), np.uint64(end)):
            other = coarse_heads[arc]
            coarse_attraction[arc] = link[other]
            link[other] = 0.0
            is_listed[other] = 0
        link[group] = 0.0
        is_listed[group] = 0
