"""Ball rounding (Kalhan, Makarychev and Zhou 2019) and the correlation metric (Davies, Moseley and Newman 2023)."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from metricopt.min_max.heap import TieOrder, heapify, sift_down
from metricopt.min_max.signed_graph import ARCS_PER_CALL, SignedGraph
from reductions.arrays import Floats, Ints
from reductions.runtime.jit import kernel
from reductions.runtime.memory import require_memory
from reductions.runtime.run import Run

Radii = tuple[float, float]

CORRELATION_RADII = (0.7, 0.7)  # those of the published experiments
LP_RADII = (0.4, 0.4)  # the default for a solution of the LP
# The radii of the proofs come first, so that their factor holds even after an early stop.
ALL_RADII = ((0.2, 0.4), *((inner / 20, outer / 20) for outer in range(20) for inner in range(outer + 1)))
_BYTES_PER_NEAR_PAIR = 30  # peak memory while the correlation metric is built


class NearPairs(NamedTuple):
    """The distances up to some radius: node u is near others[starts[u]:starts[u + 1]], itself left out."""

    starts: Ints  # (n + 1,) int64
    others: Ints  # int32
    distances: Floats


def near_pairs(matrix: Floats, radius: float) -> NearPairs:
    """The pairs of a square matrix that lie within `radius`."""
    is_near = matrix <= radius
    np.fill_diagonal(is_near, False)
    return _near_pairs(is_near.sum(axis=1), np.nonzero(is_near)[1], matrix[is_near])


def correlation_metric(graph: SignedGraph, radius: float, run: Run) -> NearPairs | None:
    """The Jaccard distances of closed positive neighbourhoods, up to a radius below 1. None after an early stop."""
    closed = sp.csr_array(graph.unweighted().matrix() + sp.eye_array(graph.n))
    sizes = np.diff(closed.indptr)
    counts = []
    others = []
    distances = []
    kept = 0
    for rows in _slices(closed @ sizes):
        if run.should_stop():
            return None
        shared = (closed[rows] @ closed).tocoo()
        u = shared.row + rows.start
        v = shared.col
        distance = 1 - shared.data / (sizes[u] + sizes[v] - shared.data)
        is_near = (distance <= radius) & (u != v)
        counts.append(np.bincount(shared.row[is_near], minlength=shared.shape[0]))
        others.append(v[is_near])
        distances.append(distance[is_near])
        kept += len(others[-1])
        require_memory(_BYTES_PER_NEAR_PAIR * kept, "the correlation metric", 'Use smaller radii, or method="greedy".')
    return _near_pairs(np.concatenate(counts), np.concatenate(others), np.concatenate(distances))


def _slices(work: Floats) -> Iterator[slice]:
    """Runs of rows whose products are quick and small."""
    batch = np.cumsum(work) // ARCS_PER_CALL
    ends = [0, *(np.flatnonzero(np.diff(batch)) + 1), len(work)]
    return map(slice, ends, ends[1:])


def _near_pairs(counts: Ints, others: Ints, distances: Floats) -> NearPairs:
    return NearPairs(np.concatenate([[0], np.cumsum(counts)]), others.astype(np.int32), distances)


def ball_rounding(near: NearPairs, inner: float, outer: float, ties: TieOrder) -> Ints:
    """Labels. The centre c with the largest sum of max(0, inner - x_cv) over the nodes v still left takes all of them
    within `outer`, until none is left."""
    n = len(ties.node)
    labels = np.full(n, -1)
    _cut_balls(near, float(inner), float(outer), ties, np.zeros(n), np.empty(n), ties.rank.copy(), labels)
    return labels


@kernel
def _cut_balls(
    near: NearPairs,
    inner: float,
    outer: float,
    ties: TieOrder,
    density: Floats,
    keys: Floats,
    ranks: Ints,
    labels: Ints,
) -> None:
    starts, others, distances = near
    for u in range(len(labels)):
        for pair in range(starts[u], starts[u + 1]):
            density[u] += max(0.0, inner - distances[pair])
        keys[u] = density[u]
    heapify(keys, ranks)
    top = np.int64(0)
    while keys[top] > -np.inf:
        centre = ties.node[ranks[top]]
        # Densities only fall, so it is enough to bring a key up to date when it reaches the top.
        if labels[centre] >= 0 or keys[top] != density[centre]:
            sift_down(keys, ranks, top, -np.inf if labels[centre] >= 0 else density[centre], ranks[top])
            continue
        labels[centre] = centre
        for pair in range(starts[centre], starts[centre + 1]):
            v = others[pair]
            if labels[v] < 0:
                density[v] -= max(0.0, inner - distances[pair])
                if distances[pair] <= outer:
                    labels[v] = centre
                    for onward in range(starts[v], starts[v + 1]):
                        density[others[onward]] -= max(0.0, inner - distances[onward])
