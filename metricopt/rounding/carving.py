"""Ball carving: an unclustered centre takes unclustered nodes near it, until none is left.

This rounds a metric to a clustering. The ball is chosen by region growing (Demaine, Emanuel, Fiat and Immorlica 2006),
or it is that of a pivot (Chawla, Makarychev, Schramm and Yaroslavtsev 2015). `proposals` drives the kernel.
"""

import numpy as np

from reductions.arrays import Floats, Ints
from reductions.kernels.shortest_paths import Adjacency, Search, dijkstra, forget
from reductions.runtime.jit import inline_kernel, kernel

# The rounding function of Chawla, Makarychev, Schramm and Yaroslavtsev (2015), for a pair of positive weight.
_NEVER_CUT = 0.19  # the distance up to which it is never cut
_ALWAYS_CUT = 0.5095  # the distance from which it always is


@kernel
def carve(
    graph: Adjacency,
    arc_lengths: Floats,
    arc_weights: Floats,
    radius: float,
    seed_volume: float,
    centres: Ints,
    labels: Ints,
    budget: int,
    rng: np.random.Generator,
    search: Search,
) -> tuple[int, int]:
    """Label the nodes, -1 so far, with their centres: by region growing, or with a `seed_volume` of 0 by pivots.

    A pivot takes all nodes closer than `radius`. A radius of 1 stands for the scheme of Chawla et al.: a node at
    distance x is passed over with probability ((x - 0.19) / (0.5095 - 0.19))^2 if its edge to the centre has a positive
    weight, and with probability x if not. Stops after about `budget` arcs, and returns the centres and arcs visited.
    """
    starts, heads, _ = graph
    done = 0
    work = 0
    while done < len(centres) and work < budget:
        centre = centres[done]
        done += 1
        if labels[centre] >= 0:
            continue
        reached = dijkstra(graph, arc_lengths, centre, radius, search)
        if seed_volume:
            _grow_region(graph, arc_weights, radius, seed_volume, labels, search, reached)
        elif radius == 1:
            # The search is over, so its distances are free to become probabilities.
            for arc in range(starts[centre], starts[centre + 1]):
                if arc_weights[arc] > 0 and search.distance[heads[arc]] < 1:
                    rise = max(search.distance[heads[arc]] - _NEVER_CUT, 0.0) / (_ALWAYS_CUT - _NEVER_CUT)
                    search.distance[heads[arc]] = rise * rise
        for rank in range(reached):
            node = search.order[rank]
            work += 1 + starts[node + 1] - starts[node]
            if not seed_volume and labels[node] < 0 and (radius < 1 or rng.random() >= search.distance[node]):
                labels[node] = centre
        forget(search, reached)
    return done, work


@inline_kernel
def _grow_region(
    graph: Adjacency, arc_weights: Floats, radius: float, volume: float, labels: Ints, search: Search, reached: int
) -> None:
    """Take the ball with the least cut / volume (Demaine, Emanuel, Fiat and Immorlica 2006).

    The cut is the positive weight between the ball and the other unclustered nodes. The volume grows from its seed
    with the radius, at the rate of the cut. With F the sum of weight x length and a seed of F / n, some ball
    has cut <= volume x ln(n + 1) / radius, and the volumes of all balls sum to at most 2 F.
    """
    starts, heads, _ = graph
    centre = search.order[0]
    cut = 0.0
    least_ratio = np.inf
    best_size = reached
    for rank in range(reached):
        node = search.order[rank]
        if labels[node] < 0:
            for arc in range(starts[node], starts[node + 1]):
                cut += arc_weights[arc] * ((labels[heads[arc]] < 0) - 1.0 * (labels[heads[arc]] == centre))
            labels[node] = centre
        step = (search.distance[search.order[rank + 1]] if rank + 1 < reached else radius) - search.distance[node]
        volume += cut * step
        if step > 0 and cut / volume <= least_ratio:
            least_ratio = cut / volume
            best_size = rank + 1
    for rank in range(best_size, reached):
        if labels[search.order[rank]] == centre:
            labels[search.order[rank]] = -1
