"""Greedy joining (Heidrich, Irmai and Andres 2024, Algorithm 1).

From singletons, the worst-off node w merges its cluster with that of its most similar untried neighbour, provided
that no member ends up worse than w was. It ends when the worst-off node has no neighbour left to try.
"""

import itertools
from typing import Any, NamedTuple

import numpy as np

from metricopt.min_max.heap import TieOrder, heapify, sift_down, tie_order
from metricopt.min_max.merges import Clusters, new_clusters, try_merge
from metricopt.min_max.signed_graph import ARCS_PER_CALL, Comparison, SignedGraph, compare, difference, new_comparison
from reductions.arrays import Bools, Floats, Ints
from reductions.runtime.jit import kernel
from reductions.runtime.run import Run

_STEP_WORK = 20  # the fixed cost of one step, in arcs visited


class Variant(NamedTuple):
    """The paper's four design choices. The defaults are its variant A."""

    worst_by_degree: int = 1  # ties among the worst nodes: 1 for the largest degree first, -1 for the smallest
    neighbour_by_degree: int = -1  # likewise among equally similar neighbours
    difference_weight: float = 1.0  # the similarity of neighbours is I - difference_weight * S
    strict: bool = True  # whether a member may not even rise to the worst disagreement


_CHOICES: tuple[dict[str, Any], ...] = (
    {"largest": 1, "smallest": -1},
    {"smallest": -1, "largest": 1},
    {"balanced": 1.0, "overlap": 0.0, "difference": 1e4},
    {"strict": True, "lax": False},
)
VARIANTS = {
    "-".join(words): Variant(*(choice[word] for choice, word in zip(_CHOICES, words)))
    for words in itertools.product(*_CHOICES)
}


class _Queues(NamedTuple):
    worst_keys: Floats  # (n,) a heap of leaders by disagreement, with outdated entries left in
    worst_ranks: Ints
    is_ranked: Bools  # (n,)
    similarity: Floats  # (2m,) for each ranked node, a heap of its untried neighbours in the place of its arcs
    neighbour_ranks: Ints


def greedy_joining(graph: SignedGraph, by_name: Ints, variant: Variant, run: Run) -> Ints:
    """Labels. `by_name` lists the nodes in the order that settles the last ties."""
    n = graph.n
    arcs = len(graph.heads)
    degrees = graph.degrees
    worst_ties = tie_order(variant.worst_by_degree * degrees, by_name)
    neighbour_ties = tie_order(variant.neighbour_by_degree * degrees, by_name)
    clusters = new_clusters(graph, worst_ties.rank)
    queues = _Queues(
        graph.strength.copy(), worst_ties.rank.copy(), np.zeros(n, np.bool_), np.empty(arcs), np.empty(arcs, np.int64)
    )
    heapify(queues.worst_keys, queues.worst_ranks)
    comparison = new_comparison(n)
    comparison.is_wanted[:] = False
    while not run.should_stop() and _join(graph, variant, worst_ties, neighbour_ties, clusters, queues, comparison):
        pass
    return clusters.groups.label


@kernel
def _join(
    graph: SignedGraph,
    variant: Variant,
    worst_ties: TieOrder,
    neighbour_ties: TieOrder,
    clusters: Clusters,
    queues: _Queues,
    comparison: Comparison,
) -> bool:
    """Go on for a while, and return whether there is more to do."""
    label, size, keys, ranks = clusters.groups.label, clusters.groups.size, queues.worst_keys, queues.worst_ranks
    work = 0
    top = np.int64(0)
    while work < ARCS_PER_CALL:
        worst = keys[top]
        w = worst_ties.node[ranks[top]]
        work += _STEP_WORK
        if w != clusters.leader[label[w]] or worst != clusters.own[w] + graph.repulsion * (size[label[w]] - 1):
            sift_down(keys, ranks, top, -np.inf, ranks[top])
            continue
        first = graph.starts[w]
        last = graph.starts[w + 1]
        similarity, untried = queues.similarity[first:last], queues.neighbour_ranks[first:last]
        if not queues.is_ranked[w]:
            for v in graph.heads[first:last]:
                comparison.is_wanted[v] = True
            work += compare(graph, w, comparison)
            for arc in range(first, last):
                v = graph.heads[arc]
                score = comparison.overlap[v] - variant.difference_weight * difference(graph, w, v, comparison)
                similarity[arc - first] = score if graph.weights[arc] > 0 else -np.inf
                untried[arc - first] = neighbour_ties.rank[v]
            heapify(similarity, untried)
            queues.is_ranked[w] = True
        if first == last or similarity[top] == -np.inf:
            return False
        larger = label[w]
        smaller = label[neighbour_ties.node[untried[top]]]
        sift_down(similarity, untried, top, -np.inf, untried[top])
        if larger == smaller:
            continue
        if clusters.volume[larger] < clusters.volume[smaller]:
            larger, smaller = smaller, larger
        accepted, walked = try_merge(graph, larger, smaller, worst, variant.strict, clusters)
        work += walked
        if accepted:
            leader = clusters.leader[larger]
            key = clusters.own[leader] + graph.repulsion * (size[larger] - 1)
            sift_down(keys, ranks, top, key, worst_ties.rank[leader])
    return True
