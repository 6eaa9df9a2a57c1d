"""The 4-approximation for unit weights (Heidrich, Irmai and Andres 2024).

With N_v the closed neighbourhood, let K_v hold the nodes that share more than half of N_v. In any partition whose
worst disagreement is below |N_v| / 4, the cluster of v is K_v. So K_v is made a cluster for the worst-off node v,
again and again. When that fails, the optimum is at least |N_v| / 4, and no node is worse off than v.
"""

import numpy as np

from metricopt.min_max.signed_graph import ARCS_PER_CALL, Comparison, SignedGraph, compare, new_comparison
from reductions.arrays import Bools, Ints
from reductions.runtime.jit import kernel
from reductions.runtime.run import Run


def four_approximation(graph: SignedGraph, run: Run) -> Ints:
    """Labels, from the signs of the weights alone."""
    graph = graph.unweighted()
    labels = np.arange(graph.n)
    is_fixed = np.zeros(graph.n, np.bool_)
    comparison = new_comparison(graph.n)
    order = np.argsort(-graph.degrees, kind="stable")
    position = 0
    worst_fixed = 0
    while position < graph.n and not run.should_stop():
        position, worst_fixed = _fix_clusters(graph, order, position, worst_fixed, labels, is_fixed, comparison)
    return labels


@kernel
def _fix_clusters(
    graph: SignedGraph,
    order: Ints,
    position: int,
    worst_fixed: int,
    labels: Ints,
    is_fixed: Bools,
    comparison: Comparison,
) -> tuple[int, int]:
    """Returns where to go on in `order`, which is its end after a stop, and the worst disagreement of a fixed node."""
    starts, overlap, reached = graph.starts, comparison.overlap, comparison.reached
    work = 0
    while position < len(order) and work < ARCS_PER_CALL:
        v = order[position]
        position += 1
        if is_fixed[v]:
            continue
        closed = starts[v + 1] - starts[v] + 1
        if closed - 1 <= worst_fixed:
            return len(order), worst_fixed
        work += compare(graph, v, comparison)
        size = 1
        for rank in range(comparison.tally[0]):
            size += 2 * overlap[reached[rank]] > closed
        for rank in range(-1, comparison.tally[0]):
            u = v if rank < 0 else reached[rank]
            if u == v or 2 * overlap[u] > closed:
                disagreement = size - 1
                for arc in range(starts[u], starts[u + 1]):
                    t = graph.heads[arc]
                    disagreement += -1 if t == v or 2 * overlap[t] > closed else 1
                if is_fixed[u] or 4 * disagreement >= closed:
                    return len(order), worst_fixed
                worst_fixed = max(worst_fixed, disagreement)
        is_fixed[v] = True
        for rank in range(comparison.tally[0]):
            if 2 * overlap[reached[rank]] > closed:
                labels[reached[rank]], is_fixed[reached[rank]] = v, True
    return position, worst_fixed
