"""Community detection with a price on every pair inside a cluster."""

from collections.abc import Hashable, Iterable
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from metricopt.graphs.convert import as_unsigned_graph, with_weight
from metricopt.graphs.linked import as_linked_graph
from metricopt.graphs.signed import Pairs
from metricopt.templates.correlation_clustering import Disagreements
from metricopt.templates.name_order import in_name_order
from reductions.check.units import common_unit


@in_name_order
class LambdaCC(Disagreements):
    r"""Find communities that each have a density of at least `lam`.

    With :math:`x_{ij} = 0` for a pair in one cluster and 1 otherwise, it minimises

    .. math:: (1 - \lambda) \sum_{ij \in E} x_{ij} + \lambda \sum_{ij \notin E} (1 - x_{ij}).

    With weights, it is `CorrelationClustering` on :math:`w - \lambda`, where w is 0 off the edges. The relaxation lets
    x be any metric within [0, 1]. Without weights and constraints, and for :math:`\lambda > 1/2`, rounding by pivots of
    radius 1/3 is within a factor of 3 in expectation.

    Args:
        graph: in any form listed under `Graph`, with no negative weight. Self-loops are ignored.
        lam: between 0 and 1, or the largest weight if that is more. A larger value gives smaller clusters, and 0.5 is
            cluster editing. `sweep` solves a path of values.
        must_link, cannot_link, groups, min_size, max_size, node_sizes, max_clusters, nodes: as for
            `CorrelationClustering`.
        weight: the attribute or column that holds the weights, as in networkx. None gives every edge the weight 1.

    Examples:
        >>> import networkx as nx, metricopt as mo
        >>> result = mo.LambdaCC(nx.barbell_graph(3, 0), lam=0.5).solve()
        >>> result.clusters, result.objective
        ([[0, 1, 2], [3, 4, 5]], 0.5)

    References:
        Veldt, Gleich and Wirth (2018).
    """

    def __init__(
        self,
        graph: Any,
        lam: float,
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
        unsigned = as_unsigned_graph(linked, "LambdaCC")
        most = unsigned.weights.max(initial=1.0)
        if not isinstance(lam, Real) or not 0 < lam < most:
            raise ValueError(f"lam must be a number strictly between 0 and {most:g}; got {lam!r}.")
        weights = unsigned.weights - float(lam)
        weights[np.isin(linked.u * linked.n + linked.v, linked.links.must @ [linked.n, 1])] = 0.0  # they were +inf
        super().__init__(replace(unsigned, weights=weights, missing=-float(lam)))
        self._constrain(linked.links, must_link, cannot_link, groups, min_size, max_size, node_sizes, max_clusters)
        self._unit = common_unit(unsigned.weights, float(lam))
