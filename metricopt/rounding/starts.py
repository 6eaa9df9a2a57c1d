"""Go on from an earlier clustering: change only what gains, and keep the labels of the clusters that persist."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from reductions.arrays import Bools, Floats, Ints
from reductions.forms.constrained import ConstrainedProgram
from reductions.forms.signed_program import SignedProgram
from reductions.kernels.components import components

_ROUNDING = 1e-12  # a region must gain this share of its weight


class Start(NamedTuple):
    """`names` are the labels as given. `labels` count from 0, and leave alone each node that was given none."""

    names: Ints
    is_given: Bools
    labels: Ints

    @classmethod
    def of(cls, given: list[int | None]) -> "Start":
        is_given = np.array([label is not None for label in given], bool)
        names = np.array([label or 0 for label in given], np.int64)
        filled = np.where(is_given, names, names.max(initial=0) + np.cumsum(~is_given))
        return cls(names, is_given, np.unique(filled, return_inverse=True)[1])

    def kept_in(self, program: ConstrainedProgram, labels: Ints, cost: Callable[[Ints], float]) -> Ints:
        """The labels, with the start's clusters wherever those are feasible and no worse, under the start's names."""
        signed, limits, ours = program.signed, program.limits, self.labels
        is_bad = limits.overfull(ours) | (np.bincount(ours, limits.sizes) < limits.least)
        is_torn = (signed.weights == np.inf) & (ours[signed.u] != ours[signed.v])
        is_bad[ours[signed.u[is_torn]]] = True
        mixed = better_by_region(signed, ours, labels, is_bad[ours])
        least = min(cost(labels), cost(ours))
        choices = (
            one
            for one in (mixed, ours, labels)
            if cost(one) <= least or math.isclose(cost(one), least, rel_tol=_ROUNDING)
        )
        return _inherited(next(choices), self.names, self.is_given)


def inside_weights(signed: SignedProgram, labels: Ints) -> Floats:
    """Each node's share of the weight inside its cluster; -inf if that holds a forbidden pair. Must-links count 0."""
    labels, n = np.unique(labels, return_inverse=True)[1], signed.n
    inside, mass = labels[signed.u] == labels[signed.v], signed.repulsion
    u, v, weights = signed.u[inside], signed.v[inside], signed.weights[inside]
    weights = np.where(weights == np.inf, 0.0, weights)
    if np.isinf(mass).any():
        is_clique = np.bincount(np.append(u, v), minlength=n) == np.bincount(labels)[labels] - 1
        return np.where(is_clique, np.bincount(u, weights, n), -np.inf)
    return np.bincount(u, weights + mass[u] * mass[v], n) - mass * (np.bincount(labels, mass)[labels] - mass) / 2


def better_by_region(signed: SignedProgram, labels: Ints, other: Ints, is_bad: Bools | bool = False) -> Ints:
    """The first labels, with the clusters of the other in each region where those are better.

    A region is a smallest set of nodes that is made of whole clusters in both. The other labels must be feasible,
    and take every region where the first hold a forbidden pair, or a node that `is_bad`.
    """
    n, (ours, theirs) = signed.n, (np.unique(given, return_inverse=True)[1] for given in (labels, other))
    region = components(2 * n, ours, n + theirs)[ours]
    first, second = inside_weights(signed, ours), inside_weights(signed, theirs)
    is_bad, first = is_bad | np.isinf(first), np.nan_to_num(first, neginf=0.0)
    gains = np.bincount(region, np.where(is_bad, np.inf, second - first - _ROUNDING * (np.abs(first) + np.abs(second))))
    return np.unique(np.where(gains[region] > 0, n + theirs, ours), return_inverse=True)[1]


def _inherited(labels: Ints, start: Ints, is_given: Bools) -> Ints:
    """Each label of the start goes to the cluster that has most of its nodes. Other clusters get higher labels."""
    labels, (names, old) = np.unique(labels, return_inverse=True)[1], np.unique(start[is_given], return_inverse=True)
    keys, shared = np.unique(labels[is_given] * np.int64(len(labels)) + old, return_counts=True)
    heir, taken = np.full(labels.max(initial=-1) + 1, -1), set()
    for cluster, name in np.column_stack(np.divmod(keys, len(labels)))[np.argsort(-shared, kind="stable")].tolist():
        if heir[cluster] < 0 and name not in taken:
            heir[cluster] = name
            taken.add(name)
    renamed = names.max(initial=-1) + np.cumsum(heir < 0)
    renamed[heir >= 0] = names[heir[heir >= 0]]
    return renamed[labels]
