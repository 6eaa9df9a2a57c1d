"""Correlation clustering on signed weights."""

import math
from collections.abc import Hashable, Iterable
from dataclasses import replace
from numbers import Real
from typing import Any

from metricopt.graphs.convert import warn_if_unsigned
from metricopt.graphs.graph import Graph
from metricopt.graphs.linked import as_linked_graph
from metricopt.graphs.signed import Pairs, disagreement, signed_program
from metricopt.templates.clustering import Clustering
from metricopt.templates.name_order import in_name_order
from reductions.arrays import Ints
from reductions.check.units import common_unit
from reductions.forms.signed_program import SignedProgram


class Disagreements(Clustering):
    """Minimise the disagreement with a signed graph."""

    def __init__(self, graph: Graph) -> None:
        self.nodes, self._graph = graph.nodes, graph
        self._unit = common_unit(graph.weights, graph.missing)

    def _unconstrained(self) -> SignedProgram:
        return signed_program(self._graph)

    def _objective(self, labels: Ints) -> float:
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
            A weight of +inf or -inf says the same.
        groups, min_size, max_size, node_sizes, max_clusters, nodes: see docs/constraints.md.

    Example:
        >>> result = CorrelationClustering([[0, 2, -1], [2, 0, 3], [-1, 3, 0]]).solve()
        >>> result.clusters, result.objective, result.status
        ([[0, 1, 2]], 1.0, 'optimal')
    """

    def __init__(
        self,
        graph: Any,
        missing: float | None = None,
        must_link: Pairs = (),
        cannot_link: Pairs = (),
        *,
        groups: Any = None,
        min_size: float | None = None,
        max_size: float | None = None,
        node_sizes: Any = None,
        max_clusters: int | None = None,
        nodes: Iterable[Hashable] | None = None,
    ) -> None:
        signed = as_linked_graph(graph, nodes)
        if missing is not None:
            if not isinstance(missing, Real) or not math.isfinite(missing):
                raise ValueError(
                    f"missing must be a finite number, the weight of the pairs that are not listed; got {missing!r}. "
                    "To forbid them all, use ClusterDeletion."
                )
            signed = replace(signed, missing=float(missing))
        super().__init__(signed)
        self._constrain(signed.links, must_link, cannot_link, groups, min_size, max_size, node_sizes, max_clusters)
        if missing is None and not (len(self._links.cannot) or self._limits.has_caps or self._is_twin):
            warn_if_unsigned(signed)
