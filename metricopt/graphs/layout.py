"""Places for the nodes of a clustered graph, for drawing."""

import math

import networkx as nx
import numpy as np

from metricopt.graphs.graph import Graph
from reductions.arrays import Floats, Ints

# Springs cost n^2 a step, and beyond this size they draw a hairball.
_MOST_FOR_SPRINGS = 400
_GOLDEN_ANGLE = math.pi * (3 - math.sqrt(5))
_ROOM_BETWEEN_CLUSTERS = 1.5


def layout(graph: Graph, ranks: Ints) -> Floats:
    """An (n, 2) array. `ranks` numbers the cluster of each node, from 0 for the largest.

    Each cluster starts as a disc. In a small connected graph, springs along the edges then move the nodes.
    """
    places = _discs(graph, ranks)
    if not 2 < graph.n <= _MOST_FOR_SPRINGS:
        return places
    springs = nx.empty_graph(graph.n)
    inside = ranks[graph.u] == ranks[graph.v]
    pulls = np.where(inside, 1.0, np.where(graph.weights > 0, 0.15, 0.002))
    springs.add_weighted_edges_from(zip(graph.u.tolist(), graph.v.tolist(), pulls.tolist()))
    if not nx.is_connected(springs) or graph.m > graph.n**2 / 4:
        return places
    start = dict(enumerate(places / np.abs(places).max()))
    moved = nx.spring_layout(springs, pos=start, k=2 / math.sqrt(graph.n), iterations=100, seed=0)
    places = np.array([moved[node] for node in range(graph.n)])
    # Springs often settle into a thin shape: stretch it along its principal axes to fill the frame.
    places = np.linalg.svd(places - places.mean(axis=0), full_matrices=False)[0]
    return places / np.ptp(places, axis=0).clip(1e-9) * (1.15, 1)


def _discs(graph: Graph, ranks: Ints) -> Floats:
    """Each cluster is a sunflower, with its best connected nodes in the middle."""
    sizes = np.bincount(ranks)
    degrees = np.bincount(np.concatenate([graph.u, graph.v]), minlength=graph.n)
    order = np.lexsort((-degrees, ranks))
    turn = np.empty(graph.n)
    turn[order] = np.arange(graph.n) - (np.cumsum(sizes) - sizes)[ranks[order]]
    places = _rings(np.sqrt(sizes) + _ROOM_BETWEEN_CLUSTERS)[ranks]
    places += np.sqrt(turn + 0.5) * np.exp(1j * _GOLDEN_ANGLE * turn)
    return np.column_stack([places.real, places.imag])


def _rings(radii: Floats) -> np.ndarray:
    """Centres, as complex numbers, for discs of falling radius: the first in the middle, the rest in rings round it."""
    centres = np.zeros(len(radii), complex)
    done = 1
    edge = radii[:1].sum()
    while done < len(radii):
        ring = edge + radii[done]
        angles = 2 * np.arcsin(radii[done:] / ring)
        angles = angles[: np.searchsorted(np.cumsum(angles), 2 * math.pi)]
        middles = (np.cumsum(angles) - angles / 2) * 2 * math.pi / angles.sum()
        centres[done : done + len(angles)] = ring * np.exp(1j * middles)
        edge = ring + radii[done]
        done = done + len(angles)
    return centres
