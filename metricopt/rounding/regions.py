"""Region growing (Demaine, Emanuel, Fiat and Immorlica 2006): balls whose boundary is light for their volume."""

import numpy as np

from reductions.arrays import Floats, Ints
from reductions.kernels.shortest_paths import Adjacency, Search, dijkstra, forget
from reductions.runtime.jit import kernel


@kernel
def grow_regions(
    graph: Adjacency,
    arc_lengths: Floats,
    arc_pulls: Floats,
    radius: float,
    centres: Ints,
    labels: Ints,
    budget: int,
    seed_volume: float,
    search: Search,
) -> tuple[int, int]:
    """As `pivot`, but each centre takes the ball, of at most `radius`, with the least cut / volume.

    The cut is the pull between the ball and the other unclustered nodes. The volume starts at `seed_volume` and
    grows with the radius at the rate of the cut. With F the sum of pull x length and a seed of F / n, some ball
    has cut <= volume x ln(n + 1) / radius, and the volumes of all balls sum to at most 2 F.
    """
    starts, heads, _ = graph
    done, work = 0, 0
    while done < len(centres) and work < budget:
        centre = centres[done]
        done += 1
        if labels[centre] >= 0:
            continue
        reached = dijkstra(graph, arc_lengths, centre, radius, search)
        cut, volume, least, size = 0.0, seed_volume, np.inf, reached
        for rank in range(reached):
            node = search.order[rank]
            work += 1 + starts[node + 1] - starts[node]
            if labels[node] < 0:
                for arc in range(starts[node], starts[node + 1]):
                    cut += arc_pulls[arc] * ((labels[heads[arc]] < 0) - 1.0 * (labels[heads[arc]] == centre))
                labels[node] = centre
            step = (search.distance[search.order[rank + 1]] if rank + 1 < reached else radius) - search.distance[node]
            volume += cut * step
            if step > 0 and cut / volume <= least:
                least, size = cut / volume, rank + 1
        for rank in range(size, reached):
            if labels[search.order[rank]] == centre:
                labels[search.order[rank]] = -1
        forget(search, reached)
    return done, work
