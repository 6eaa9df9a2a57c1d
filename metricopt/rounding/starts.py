"""Go on from an earlier clustering: change only what gains, and keep the labels of the clusters that persist.

Two clusterings split the nodes into regions, each made of whole clusters in both. The objective is a sum over regions,
so each can take the better of the two (Whitley, Hains and Howe 2009). `overlays` does so inside the search. Here it is
done on the form itself, where forbidden pairs are exact and the earlier clustering wins a tie.
"""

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
        return cls(names, is_given, _from_zero(filled))

    def kept_in(self, program: ConstrainedProgram, labels: Ints, cost: Callable[[Ints], float]) -> Ints:
        """The labels, with the start's clusters wherever those are feasible and no worse, under the start's names."""
        signed, limits = program.signed, program.limits
        earlier = self.labels
        is_infeasible = limits.overfull(earlier) | (np.bincount(earlier, limits.sizes) < limits.least)
        is_torn = (signed.weights == np.inf) & (earlier[signed.u] != earlier[signed.v])
        is_infeasible[earlier[signed.u[is_torn]]] = True
        mixed = better_by_region(signed, earlier, labels, is_infeasible[earlier])
        # The mixture may have too many clusters, so the two whole clusterings stand behind it.
        least = min(cost(labels), cost(earlier))
        for choice in (mixed, earlier, labels):
            if cost(choice) <= least or math.isclose(cost(choice), least, rel_tol=_ROUNDING):
                break
        return _inherited(choice, self.names, self.is_given)


def inside_weights(signed: SignedProgram, labels: Ints) -> Floats:
    """Each node's share of the weight inside its cluster; -inf if that holds a forbidden pair. Must-links count 0."""
    labels = _from_zero(labels)
    mass = signed.repulsion
    is_inside = labels[signed.u] == labels[signed.v]
    u, v, weights = signed.u[is_inside], signed.v[is_inside], signed.weights[is_inside]
    weights = np.where(weights == np.inf, 0.0, weights)
    if np.isinf(mass).any():
        is_clique = np.bincount(np.append(u, v), minlength=signed.n) == np.bincount(labels)[labels] - 1
        return np.where(is_clique, np.bincount(u, weights, signed.n), -np.inf)
    attraction = np.bincount(u, weights + mass[u] * mass[v], signed.n)
    others_mass = np.bincount(labels, mass)[labels] - mass
    return attraction - mass * others_mass / 2


def better_by_region(signed: SignedProgram, labels: Ints, other: Ints, is_bad: Bools | bool = False) -> Ints:
    """The first labels, with the clusters of the other in each region where those are better.

    The other labels must be feasible. They take every region where the first hold a forbidden pair, or a node that
    `is_bad`.
    """
    n = signed.n
    labels = _from_zero(labels)
    other = _from_zero(other)
    region = components(2 * n, labels, n + other)[labels]
    shares = inside_weights(signed, labels)
    other_shares = inside_weights(signed, other)
    is_bad = is_bad | np.isinf(shares)
    shares = np.nan_to_num(shares, neginf=0.0)
    sure_gains = other_shares - shares - _ROUNDING * (np.abs(shares) + np.abs(other_shares))
    region_gains = np.bincount(region, np.where(is_bad, np.inf, sure_gains))
    return _from_zero(np.where(region_gains[region] > 0, n + other, labels))


def _inherited(labels: Ints, start: Ints, is_given: Bools) -> Ints:
    """Each label of the start goes to the cluster that has most of its nodes. Other clusters get higher labels."""
    labels = _from_zero(labels)
    names, old_labels = np.unique(start[is_given], return_inverse=True)
    keys, overlaps = np.unique(labels[is_given] * np.int64(len(labels)) + old_labels, return_counts=True)
    claims = np.column_stack(np.divmod(keys, len(labels)))[np.argsort(-overlaps, kind="stable")]
    heritage = np.full(labels.max(initial=-1) + 1, -1)  # for each cluster, the old label that it takes
    taken = set()
    for cluster, old_label in claims.tolist():
        if heritage[cluster] < 0 and old_label not in taken:
            heritage[cluster] = old_label
            taken.add(old_label)
    is_heir = heritage >= 0
    renamed = names.max(initial=-1) + np.cumsum(~is_heir)
    renamed[is_heir] = names[heritage[is_heir]]
    return renamed[labels]


def _from_zero(labels: Ints) -> Ints:
    """The same clusters, numbered from 0 in the order of their labels."""
    return np.unique(labels, return_inverse=True)[1]
