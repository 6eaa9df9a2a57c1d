"""Pivot rounding: an unclustered node takes the unclustered nodes near it, until none is left."""

import numpy as np

from reductions.arrays import Floats, Ints
from reductions.kernels.shortest_paths import Adjacency, Search, dijkstra, forget
from reductions.runtime.jit import kernel

# Chawla, Makarychev, Schramm and Yaroslavtsev (2015) never cut an attracted pair below the first distance,
# and always from the second.
_NEVER_CUT = 0.19
_ALWAYS_CUT = 0.5095


@kernel
def pivot(
    graph: Adjacency,
    arc_lengths: Floats,
    arc_pulls: Floats,
    radius: float,
    centres: Ints,
    labels: Ints,
    budget: int,
    rng: np.random.Generator,
    search: Search,
) -> tuple[int, int]:
    """Label each node, -1 so far, with the first of `centres` that is closer to it than `radius`.

    A radius of 1 stands for the scheme of Chawla et al.: a node at distance x is passed over with probability
    ((x - 0.19) / (0.5095 - 0.19))^2 if the centre pulls it, and with probability x if not.
    Stops after about `budget` arcs, and returns the number of centres and of arcs that it went through.
    """
    starts, heads, _ = graph
    done, work = 0, 0
    while done < len(centres) and work < budget:
        centre = centres[done]
        done += 1
        if labels[centre] >= 0:
            continue
        reached = dijkstra(graph, arc_lengths, centre, radius, search)
        if radius == 1:
            # The search is over, so its distances are free to become probabilities.
            for arc in range(starts[centre], starts[centre + 1]):
                if arc_pulls[arc] > 0 and search.distance[heads[arc]] < 1:
                    rise = max(search.distance[heads[arc]] - _NEVER_CUT, 0.0) / (_ALWAYS_CUT - _NEVER_CUT)
                    search.distance[heads[arc]] = rise * rise
        for rank in range(reached):
            node = search.order[rank]
            work += 1 + starts[node + 1] - starts[node]
            if labels[node] < 0 and (radius < 1 or rng.random() >= search.distance[node]):
                labels[node] = centre
        forget(search, reached)
    return done, work
