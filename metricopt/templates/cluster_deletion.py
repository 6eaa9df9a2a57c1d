"""Partition a graph into cliques."""

import math
from collections.abc import Hashable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from metricopt.graphs.convert import as_unsigned_graph, with_weight
from metricopt.graphs.linked import as_linked_graph
from metricopt.graphs.signed import Pairs
from metricopt.rounding.starts import inside_weights
from metricopt.templates.correlation_clustering import Disagreements
from metricopt.templates.name_order import in_name_order
from reductions.kernels.components import components


@in_name_order
class ClusterDeletion(Disagreements):
    r"""Delete the fewest edges, or the least weight, so that only disjoint cliques remain.

    With :math:`x_{ij} = 0` for a pair in one cluster and 1 otherwise, it minimises

    .. math:: \sum_{ij \in E} w_{ij}\, x_{ij} \quad \text{subject to} \quad x_{ij} = 1 \text{ for } ij \notin E.

    The relaxation lets x be any metric within [0, 1]. Without weights and constraints, rounding by pivots of radius 1/2
    is within a factor of 2 in expectation.

    Args:
        graph: in any form listed under `Graph`, with no negative weight. Self-loops are ignored.
        must_link, cannot_link, groups, min_size, max_size, node_sizes, max_clusters, nodes: as for
            `CorrelationClustering`.
        weight: the attribute or column that holds the weights, as in networkx. None gives every edge the weight 1.

    Examples:
        >>> import metricopt as mo
        >>> result = mo.ClusterDeletion([("a", "b", 2), ("b", "c", 1)]).solve()
        >>> result.clusters, result.objective
        ([['a', 'b'], ['c']], 1.0)

    References:
        Veldt, Gleich and Wirth (2018), for the LP and its rounding.
    """

    def __init__(
        self,
        graph: Any,
        *,
        must_link: Pairs = (),
        cannot_link: Pairs = (),
        groups: Any = None,
        min_size: float | None = None,
        max_size: float | None = None,
        node_sizes: Any = None,
        max_clusters: int | None = None,
        nodes: Iterable[Hashable] | None = None,
        weight: Hashable = "weight",
    ) -> None:
        linked = as_linked_graph(with_weight(graph, weight), nodes)
        super().__init__(replace(as_unsigned_graph(linked, "ClusterDeletion"), missing=-math.inf))
        self._constrain(linked.links, must_link, cannot_link, groups, min_size, max_size, node_sizes, max_clusters)
        classes = components(linked.n, *self._links.must.T)
        for node in np.flatnonzero(np.isinf(inside_weights(self._unconstrained(), classes)))[:1]:
            raise ValueError(
                f"The constraints cannot all hold: must_link joins {self.nodes[node]!r} to a node with which it has "
                "no edge, but every cluster is a clique. Drop a link."
            )
