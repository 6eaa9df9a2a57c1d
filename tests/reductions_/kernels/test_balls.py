"""The search from 16 sources at once, against SciPy's Dijkstra."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.csgraph import dijkstra

from reductions.kernels.balls import LANES, NO_LIMIT, NOISES, clear, grow, inside, near_order, new_balls, whole_graph

N = 90


def random_graph(seed, kind, radius):
    """With a hub of more than 64 arcs, and edges of length 0 and beyond the radius."""
    rng = np.random.default_rng(seed)
    u, v = np.triu_indices(N, 1)
    kept = (rng.random(len(u)) < 0.05) | (u == 0)
    lengths = rng.integers(0, 40, kept.sum()).astype(kind) * (radius // 32) // kind(1 + seed % 3)
    distances = dijkstra(sp.csr_array((lengths * 1.0, (u[kept], v[kept])), (N, N)), directed=False)
    return u[kept], v[kept], lengths, np.minimum(distances, radius)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(("kind", "radius"), [(np.int32, 2**29), (np.int64, 2**50)])
def test_labels_are_distances_and_arcs_are_shortest_paths(seed, kind, radius):
    u, v, lengths, distances = random_graph(seed, kind, radius)
    graph = whole_graph(N, u, v, lengths, radius)
    order = near_order(graph.starts, graph.heads, np.ones(len(graph.heads)))
    assert sorted(order) == list(range(N))
    for balls in (new_balls(graph), new_balls(graph, np.zeros(NOISES, kind))):
        for sources in np.split(order, range(LANES, N, LANES)):
            reached, _ = grow(graph, sources, balls, NO_LIMIT)
            assert np.array_equal(balls.labels[:, : len(sources)].T, distances[sources])
            near = np.empty(N + 1, np.uint32)
            near = near[: inside(balls, reached, 0, radius, near)]
            assert sorted(near) == np.flatnonzero(distances[sources[0]] < radius).tolist()
            if len(balls.arcs):
                heads = near[near != sources[0]]
                edges = balls.arcs[heads, 0]
                assert np.array_equal(
                    balls.labels[u[edges] + v[edges] - heads, 0] + lengths[edges], balls.labels[heads, 0]
                )
            clear(balls, reached, radius)


def test_a_search_that_is_cut_short_overestimates():
    u, v, lengths, distances = random_graph(2, np.int32, 2**29)
    balls = new_balls(graph := whole_graph(N, u, v, lengths, 2**29))
    grow(graph, sources := np.arange(1, 1 + LANES, dtype=np.int32), balls, 50)
    assert np.all(balls.labels.T >= distances[sources]) and np.any(balls.labels.T > distances[sources])
