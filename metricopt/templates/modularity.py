"""Modularity, with a proven limit on how high it can go."""

import math
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from metricopt.graphs.convert import as_unsigned_graph
from metricopt.graphs.graph import Graph
from metricopt.templates.clustering import Clustering
from metricopt.templates.name_order import in_name_order
from reductions.arrays import Floats
from reductions.check.tolerances import OBJECTIVE_ROUNDING
from reductions.forms.signed_program import SignedProgram


@in_name_order
class Modularity(Clustering):
    """Maximise the sum over clusters of  inside / m - resolution x (degrees / 2m)^2  (Newman and Girvan 2004).

    Here m is the weight of all edges, `inside` that of a cluster's own edges, and `degrees` the sum of its nodes'
    degrees. As in networkx, a self-loop is one edge and adds twice to a degree. Without edges, modularity is 0.
    The relaxation is that of Agarwal and Kempe (2008).

    Args:
        graph: a symmetric matrix, a networkx graph or a DataFrame of pairs, with no negative weight.
        resolution: above 1 for smaller clusters, below 1 for larger ones.

    Example:
        >>> Modularity([[0, 1, 0, 0], [1, 0, 0, 0], [0, 0, 0, 1], [0, 0, 1, 0]]).solve().objective
        0.5
    """

    maximize = True

    def __init__(self, graph: Any, resolution: float = 1.0) -> None:
        if not isinstance(resolution, Real) or not 0 <= resolution < math.inf:
            raise ValueError(f"resolution must be a finite number that is not negative; got {resolution!r}.")
        self._graph: Graph = as_unsigned_graph(graph, "Modularity")
        self._resolution: float = float(resolution)
        self.nodes = self._graph.nodes
        self._total: float = self._graph.weights.sum() + self._graph.loops.sum() or 1.0
        self._degrees: Floats = self._graph.adjacency.sum(axis=1) + 2 * self._graph.loops

    @cached_property
    def _form(self) -> SignedProgram:
        """Joining a pair gains  weight / m - resolution x its two degrees / 2m^2."""
        graph, repulsion = self._graph, math.sqrt(self._resolution / 2) * self._degrees / self._total
        weights = graph.weights / self._total - repulsion[graph.u] * repulsion[graph.v]
        without_disagreement = self.score(np.arange(graph.n)) + np.maximum(weights, 0.0).sum()
        return SignedProgram(graph.n, graph.u, graph.v, weights, repulsion, -float(without_disagreement))

    @property
    def _noise(self) -> float:
        """A modularity near 0 is the difference of two sums of at most 1."""
        return OBJECTIVE_ROUNDING

    def score(self, labels: ArrayLike) -> float:
        """The modularity of a label per node, in the order of `nodes`."""
        graph, labels = self._graph, self._checked_labels(labels)
        inside = graph.weights[labels[graph.u] == labels[graph.v]].sum() + graph.loops.sum()
        volumes = np.bincount(labels, self._degrees) / (2 * self._total)
        return float(inside / self._total - self._resolution * np.square(volumes).sum())
