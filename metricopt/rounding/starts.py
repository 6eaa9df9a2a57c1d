"""Go on from an earlier clustering: change only what gains, and keep the labels of the clusters that persist."""

import numpy as np

from reductions.arrays import Floats, Ints
from reductions.forms.signed_program import SignedProgram
from reductions.kernels.components import components

_ROUNDING = 1e-12  # a region must gain this share of its weight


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


def better_by_region(signed: SignedProgram, labels: Ints, other: Ints) -> Ints:
    """The first labels, with the clusters of the other in each region where those are better.

    A region is a smallest set of nodes that is made of whole clusters in both. Both must be feasible.
    """
    n, (ours, theirs) = signed.n, (np.unique(given, return_inverse=True)[1] for given in (labels, other))
    region = components(2 * n, ours, n + theirs)[ours]
    first, second = inside_weights(signed, ours), inside_weights(signed, theirs)
    gains = np.bincount(region, second - first - _ROUNDING * (np.abs(first) + np.abs(second)))
    return np.unique(np.where(gains[region] > 0, n + theirs, ours), return_inverse=True)[1]


def inherited(labels: Ints, start: Ints, is_given: np.ndarray) -> Ints:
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
