"""Clustering under limits on what a cluster may hold."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from reductions.arrays import Bools, Floats, Ints
from reductions.forms.rows import FamilyRows
from reductions.forms.signed_program import SignedProgram

Marks = NDArray[np.uint64]

_WORD = 64  # groups whose bits share one entry of `marks`
_SMALL_GROUP = 8  # nodes. Where one word does not hold all groups, those up to this size are listed as pairs.


class Limits(NamedTuple):
    """A cluster holds at most one node of each group, and its `sizes` sum to between `least` and `most`.

    Attributes:
        groups: numbered from 0, each with two nodes or more; -1 for a node in none.
        parts: the most clusters; 0 for any number.
    """

    groups: Ints
    sizes: Floats
    least: float = 0.0
    most: float = math.inf
    parts: int = 0

    @classmethod
    def none(cls, n: int) -> "Limits":
        return cls(np.full(n, -1), np.ones(n))

    @property
    def allow_splits(self) -> bool:
        """Whether every part of a feasible cluster is feasible, so that all nodes may be alone."""
        return not (self.least or self.parts)

    @property
    def has_caps(self) -> bool:
        return self.most < math.inf or bool((self.groups >= 0).any())

    @property
    def are_none(self) -> bool:
        return self.allow_splits and not self.has_caps

    def overfull(self, labels: Ints) -> Bools:
        """For each label from 0, whether its cluster is too large or holds two nodes of a group."""
        is_over = np.bincount(labels, self.sizes) > self.most
        grouped = self.groups >= 0
        keys = np.sort(labels[grouped] * np.int64(len(labels)) + self.groups[grouped])
        is_over[keys[1:][keys[1:] == keys[:-1]] // max(len(labels), 1)] = True
        return is_over

    def hold(self, labels: Ints) -> bool:
        labels = np.unique(labels, return_inverse=True)[1]
        totals = np.bincount(labels, self.sizes)
        return not (0 < self.parts < len(totals) or (totals < self.least).any() or self.overfull(labels).any())


@dataclass(frozen=True)
class ConstrainedProgram:
    """A `SignedProgram` under `limits`. A listed pair within a group has the weight -inf.

    As an LP, with z = 1 - x: z is 0 within a group, and each node i has the rows  sum over j of sizes[j] z[i, j] <=
    most,  and  sum over j in g of z[i, j] <= 1  for each group g. That LP has no rows for `least` and `parts`.
    An `Answer` has a `PathMetric` with cap 1 as its point, and `CapMultipliers`.
    """

    signed: SignedProgram
    limits: Limits


class CapMultipliers(NamedTuple):
    """Of path rows, of each node's size row, and of the rows whose node and group are a row of `group_rows`."""

    families: tuple[FamilyRows, ...]
    of_sizes: Floats
    group_rows: Ints
    of_groups: Floats

    def on_pairs(self, limits: Limits, u: Ints, v: Ints) -> Floats:
        """What the size and group rows charge each pair for being together."""
        charges = self.of_sizes[u] * limits.sizes[v] + self.of_sizes[v] * limits.sizes[u]
        n = len(limits.sizes)
        for node, other in ((u, v), (v, u)) if len(self.of_groups) else ():
            keys = self.group_rows[:, 0] * n + self.group_rows[:, 1]
            wanted = node * n + limits.groups[other]
            found = looked_up(keys, self.of_groups, wanted, 0.0)
            charges += np.where(limits.groups[other] >= 0, found, 0.0)
        return charges


class Merged(NamedTuple):
    """A program whose nodes are classes of another's nodes. `signed` has no offset.

    Attributes:
        classes: for each node of the other program, its node here.
        marks: a row of bits for each node. Two nodes that share a bit cannot share a cluster.
    """

    signed: SignedProgram
    classes: Ints
    sizes: Floats
    marks: Marks


def looked_up(keys: Ints, values: Floats, wanted: Ints, default: Floats | float) -> Floats:
    """The value of each wanted key, or its default."""
    if not len(keys):
        return np.zeros(len(wanted)) + default
    order = np.argsort(keys, kind="stable")
    at = order[np.minimum(np.searchsorted(keys[order], wanted), len(keys) - 1)]
    return np.where(keys[at] == wanted, values[at], default)


def pairs_within(groups: Ints) -> tuple[Ints, Ints]:
    """All pairs u < v that share a group from 0."""
    nodes = np.flatnonzero(groups >= 0)
    nodes = nodes[np.argsort(groups[nodes], kind="stable")]
    later = np.searchsorted(groups[nodes], groups[nodes], side="right") - np.arange(len(nodes)) - 1
    first = np.repeat(np.arange(len(nodes)), later)
    return nodes[first], nodes[first + 1 + np.arange(len(first)) - np.repeat(np.cumsum(later) - later, later)]


def merged(program: ConstrainedProgram, classes: Ints) -> Merged:
    """Each class, numbered from 0, as one node. Two nodes weigh what all the pairs between their classes do."""
    signed, (groups, sizes, *_) = program.signed, program.limits
    n = int(classes.max(initial=-1)) + 1
    is_hard = bool(np.isinf(signed.repulsion).any())
    u, v, weights = signed.u, signed.v, signed.weights
    if groups.max(initial=-1) >= _WORD:
        is_small = (groups >= 0) & (np.bincount(groups + 1)[groups + 1] <= _SMALL_GROUP)
        apart = pairs_within(np.where(is_small, groups, -1))
        u = np.append(u, apart[0])
        v = np.append(v, apart[1])
        weights = np.append(weights, apart[0] - np.inf)
        groups = np.where(is_small, -1, groups)
    between = classes[u] != classes[v]
    u, v, weights = u[between], v[between], weights[between]
    ends = np.minimum(classes[u], classes[v]) * np.int64(n) + np.maximum(classes[u], classes[v])
    keys, pair, listed = np.unique(ends, return_inverse=True, return_counts=True)
    low, high = np.divmod(keys, max(n, 1))
    members = np.bincount(classes)
    mass = np.bincount(classes, signed.repulsion, n).astype(np.float64)
    unlisted: Any = np.inf
    if not is_hard:
        unlisted = mass[low] * mass[high] - np.bincount(pair, signed.repulsion[u] * signed.repulsion[v], len(keys))
    summed: Any = np.bincount(pair, weights, len(keys)) - np.where(listed < members[low] * members[high], unlisted, 0.0)
    bits = np.unique(groups[groups >= 0], return_inverse=True)[1]
    marks = np.zeros((n, bits.max(initial=-1) // _WORD + 1), np.uint64)
    np.bitwise_or.at(marks, (classes[groups >= 0], bits // _WORD), np.uint64(1) << (bits % _WORD).astype(np.uint64))
    totals = np.bincount(classes, sizes, n).astype(np.float64)
    return Merged(SignedProgram(n, low, high, summed, mass), classes, totals, marks)
