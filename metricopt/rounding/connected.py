"""Split clusters into the parts that attracting pairs hold together, by union-find (Tarjan 1975).

SciPy would first build a sparse matrix and its transpose. On ten million pairs that takes seconds, during which a
search could not be stopped.
"""

from typing import Any

import numpy as np

from reductions.arrays import Bools, Floats, Ints
from reductions.runtime.jit import bare_kernel, kernel


def connected_clusters(u: Ints, v: Ints, weights: Floats, labels: Ints) -> Ints:
    """The parts, numbered in the order of their first nodes. They have no more disagreement than the clusters."""
    n = len(labels)
    parts = np.empty(n, np.int64)
    # Fresh arrays of fixed types, so that the kernel is compiled only once.
    tails, heads, clusters = u.astype(np.uint32), v.astype(np.uint32), labels.astype(np.int64)
    _number_parts(tails, heads, weights > 0, clusters, np.arange(n, dtype=np.uint32), parts)
    return parts


@kernel
def _number_parts(u: Ints, v: Ints, attracts: Bools, labels: Ints, parents: Ints, parts: Ints) -> None:
    for pair in range(len(u)):
        if attracts[pair] and labels[u[pair]] == labels[v[pair]]:
            unite(parents, u[pair], v[pair])
    count = 0
    for node in range(len(parts)):
        if parents[node] == node:
            parts[node] = count
            count += 1
        else:
            parts[node] = parts[parents[node]]


@bare_kernel
def unite(parents: Ints, first: Any, second: Any) -> None:
    """Join the trees of two items. The lower root stays one, so no item comes before its parent."""
    first = root(parents, first)
    second = root(parents, second)
    if first < second:
        parents[second] = first
    else:
        parents[first] = second


@bare_kernel
def root(parents: Ints, item: Any) -> Any:
    while parents[item] != item:
        parents[item] = parents[parents[item]]
        item = parents[item]
    return item
