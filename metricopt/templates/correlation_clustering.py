"""Correlation clustering on signed weights."""

import math
from dataclasses import replace
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from metricopt.graphs.convert import as_graph, warn_if_unsigned
from metricopt.graphs.graph import Graph
from metricopt.graphs.signed import Pairs, checked_links, disagreement, signed_program, with_links
from metricopt.templates.clustering import Clustering
from metricopt.templates.name_order import in_name_order
from reductions.check.units import common_unit
from reductions.forms.signed_program import SignedProgram


class Disagreements(Clustering):
    """Minimise the disagreement with a signed graph."""

    def __init__(self, graph: Graph, must_link: Pairs = (), cannot_link: Pairs = ()) -> None:
        self.nodes, self._graph = graph.nodes, graph
        self._links = checked_links(graph.nodes, must_link, cannot_link)
        self._unit = common_unit(graph.weights, graph.missing)

    @cached_property
    def _form(self) -> SignedProgram:
        return with_links(signed_program(self._graph), self._links)

    def score(self, labels: ArrayLike) -> float:
        """The objective of a label per node, in the order of `nodes`; inf if the labels break a constraint."""
        labels = self._checked_labels(labels)
        if np.diff(labels[self._links.must]).any() or not np.diff(labels[self._links.cannot]).all():
            return math.inf
        return disagreement(self._graph, labels)


@in_name_order
class CorrelationClustering(Disagreements):
    """Minimise the positive weight between clusters plus the negative weight inside them.

    The problem is that of Bansal, Blum and Chawla (2004). The number of clusters follows from the weights.

    Args:
        graph: signed weights, as a symmetric matrix, a networkx graph or a DataFrame of pairs. Self-loops are ignored.
        missing: the weight of the pairs that are not listed. By default they are neutral (0), except in the
            result of `jaccard_weights`, which brings its own value.
        must_link, cannot_link: pairs of node names that share a cluster, or do not, whatever it costs.

    Example:
        >>> result = CorrelationClustering([[0, 2, -1], [2, 0, 3], [-1, 3, 0]]).solve()
        >>> result.clusters, result.objective, result.status
        ([[0, 1, 2]], 1.0, 'optimal')
    """

    def __init__(
        self, graph: Any, missing: float | None = None, must_link: Pairs = (), cannot_link: Pairs = ()
    ) -> None:
        signed = as_graph(graph)
        if missing is not None:
            if not isinstance(missing, Real) or not math.isfinite(missing):
                raise ValueError(
                    f"missing must be a finite number, the weight of the pairs that are not listed; got {missing!r}. "
                    "To forbid them all, use ClusterDeletion."
                )
            signed = replace(signed, missing=float(missing))
        super().__init__(signed, must_link, cannot_link)
        if missing is None and not (len(self._links.cannot) or self._is_twin):
            warn_if_unsigned(signed)
