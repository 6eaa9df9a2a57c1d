"""Inequalities that every clustering meets, found where a point breaks them. y = 1 - x says how joined a pair is.

A pair without a column has y = 0 if `all_repel`. Otherwise it is neutral and takes part in no inequality.
"""

from typing import Any, NamedTuple

import numpy as np

from reductions.arrays import Floats, Ints
from reductions.kernels.shortest_paths import Adjacency, Search, dijkstra, forget
from reductions.runtime.jit import bare_kernel, kernel

_LEAST_EXCESS = 1e-4
_LEAST_STAR_EXCESS = 0.02
_HOP = 1e-9  # added to each length, so that a tie goes to the path with fewer edges


class Terms(NamedTuple):
    """Rows  sum of sign x y[pair] <= limit.  `used` counts the rows and the terms that are filled in."""

    row: Ints
    pair: Ints  # n x the smaller end + the larger
    sign: Floats
    limits: Floats  # one per row
    used: Ints


def new_terms(room: int) -> Terms:
    return Terms(np.empty(room, np.int64), np.empty(room, np.int64), np.empty(room), np.empty(room), np.zeros(2, int))


def arc_lengths(arc_joined: Floats) -> Floats:
    return 1 + _HOP - arc_joined


@bare_kernel
def _add_term(terms: Terms, n: int, a: Any, b: Any, sign: float) -> None:
    at = terms.used[1]
    terms.row[at], terms.pair[at], terms.sign[at] = terms.used[0], n * min(a, b) + max(a, b), sign
    terms.used[1] += 1


@bare_kernel
def _end_row(terms: Terms, limit: float) -> None:
    terms.limits[terms.used[0]] = limit
    terms.used[0] += 1


@kernel
def find_paths(
    graph: Adjacency, lengths: Floats, all_repel: bool, sources: Ints, most: int, search: Search, terms: Terms
) -> None:
    """x[s, t] <= the length of a path from s to t: the `most` nearest such t for each source s."""
    starts, heads, _ = graph
    n, default = len(starts) - 1, 1.0 if all_repel else 0.0
    direct = np.full(n, default)
    for source in sources:
        for arc in range(starts[source], starts[source + 1]):
            direct[heads[arc]] = lengths[arc]
        reached, found = dijkstra(graph, lengths, source, 1 - _LEAST_EXCESS, search), 0
        for rank in range(1, reached):
            node = np.int64(search.order[rank])
            if found == most or terms.used[1] + n > len(terms.row):
                break
            if node < source or direct[node] - search.distance[node] < _LEAST_EXCESS:
                continue
            _add_term(terms, n, source, node, -1.0)
            hops = 0
            while node != source:
                before = np.int64(search.parent[node])
                _add_term(terms, n, node, before, 1.0)
                node, hops = before, hops + 1
            _end_row(terms, hops - 1.0)
            found += 1
        forget(search, reached)
        for arc in range(starts[source], starts[source + 1]):
            direct[heads[arc]] = default


@kernel
def find_stars(
    graph: Adjacency, joined: Floats, all_repel: bool, sources: Ints, most: int, noise: Floats, terms: Terms
) -> None:
    """The sum of y[s, t] over a set T, less the y inside T, is at most 1 (Grötschel and Wakabayashi 1990).

    T grows greedily from each fractional neighbour of s, with `noise` per point to vary the choice.
    """
    starts, heads, _ = graph
    n = len(starts) - 1
    gain, ties, leaves, used_by = np.zeros(n), np.zeros(n, np.int64), np.zeros(n, np.int64), np.full(n, -1)
    for source in sources:
        arcs, tries = range(starts[source], starts[source + 1]), 0
        for seed in arcs:
            if not _LEAST_EXCESS < joined[seed] < 1 - _LEAST_EXCESS or used_by[heads[seed]] == source:
                continue
            for arc in arcs:
                gain[heads[arc]], ties[heads[arc]] = joined[arc], 0
            leaf: Any = np.int64(heads[seed])
            size, total = 0, 0.0
            while leaf >= 0:
                leaves[size], size, total, gain[leaf] = leaf, size + 1, total + gain[leaf], 0.0
                for arc in range(starts[leaf], starts[leaf + 1]):
                    gain[heads[arc]] -= joined[arc]
                    ties[heads[arc]] += 1
                leaf, best = -1, 0.0
                for arc in arcs:
                    head = heads[arc]
                    if gain[head] > _LEAST_STAR_EXCESS and joined[arc] < 1 - _LEAST_EXCESS:
                        if gain[head] * noise[head] > best and (all_repel or ties[head] == size):
                            leaf, best = np.int64(head), gain[head] * noise[head]
            if size > 2 and total > 1 + _LEAST_STAR_EXCESS and terms.used[1] + size * size <= len(terms.row):
                for index in range(size):
                    used_by[leaves[index]] = source
                    _add_term(terms, n, source, leaves[index], 1.0)
                    for other in range(index):
                        _add_term(terms, n, leaves[other], leaves[index], -1.0)
                _end_row(terms, 1.0)
                tries += 1
                if tries == most:
                    break
