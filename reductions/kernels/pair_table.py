"""Sparse pairs of points, each filed under the end that searches for it."""

from typing import NamedTuple

import numpy as np

from reductions.arrays import Bools, Floats, Ints
from reductions.runtime.jit import kernel


class PairTable(NamedTuple):
    """Owner i has the entries starts[i]:starts[i + 1]. `places` are their positions in the list that was filed."""

    starts: Ints
    heads: Ints
    values: Floats
    places: Ints


def table(count: int, owners: Ints, heads: Ints, values: Floats) -> PairTable:
    """File pairs under `count` owners, keeping their order."""
    starts = np.zeros(count + 2, np.int64)
    places = np.empty(len(owners), np.int32)
    _counting_sort(owners.astype(np.int32, copy=False), starts, places)
    return PairTable(starts[:-1], heads.take(places).astype(np.uint32, copy=False), values.take(places), places)


@kernel
def _counting_sort(keys: Ints, starts: Ints, order: Ints) -> None:
    for key in keys:
        starts[key + 2] += 1
    for key in range(2, len(starts)):
        starts[key] += starts[key - 1]
    for place, key in enumerate(keys):
        order[starts[key + 1]] = place
        starts[key + 1] += 1


class Owned(NamedTuple):
    """The weights of a signed graph. A pair that is not `listed` belongs to its lesser end."""

    listed: PairTable
    repulsion: Floats
    searched: Bools  # the points that own a repelling pair
    owners: Ints  # of the listed pairs, in the order given


def owned(u: Ints, v: Ints, weights: Floats, repulsion: Floats) -> Owned:
    """From the fields of a `SignedProgram`."""
    n = len(repulsion)
    searched = repulsion > 0
    repelling = weights < 0
    if not searched.any():
        # Only listed pairs repel. Each goes to the end that has more of them, so few points need a search.
        degree = np.bincount(np.concatenate([u[repelling], v[repelling]]), minlength=n)
        turned = repelling & (degree[v] > degree[u])
        u, v = np.where(turned, v, u), np.where(turned, u, v)
    searched[u[repelling]] = True
    return Owned(table(n, u, v, weights), repulsion, searched, u.astype(np.int64, copy=False))
