"""Community detection with a price on every pair inside a cluster."""

from collections.abc import Hashable, Iterable
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from metricopt.graphs.convert import as_unsigned_graph
from metricopt.graphs.linked import as_linked_graph
from metricopt.graphs.signed import Pairs
from metricopt.templates.correlation_clustering import Disagreements
from metricopt.templates.name_order import in_name_order
from reductions.check.units import common_unit


@in_name_order
class LambdaCC(Disagreements):
    """Minimise (1 - lam) x the edges cut + lam x the pairs inside clusters that are not edges.

    The problem is that of Veldt, Gleich and Wirth (2018). With weights, it is correlation clustering on w - lam,
    where w is 0 for a pair that is not an edge. Self-loops are ignored.

    Args:
        graph: a symmetric matrix, a networkx graph or a DataFrame of pairs, with no negative weight.
        lam: between 0 and 1, or the largest weight if that is more. Each cluster has at least this density, so a
            larger value gives smaller clusters. 0.5 is cluster editing.
        must_link, cannot_link, groups, min_size, max_size, node_sizes, max_clusters, nodes: constraints, and
            the list of all nodes. See docs/constraints.md.

    Example:
        >>> LambdaCC([[0, 1, 0], [1, 0, 1], [0, 1, 0]], lam=0.25).solve().objective
        0.25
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
    ) -> None:
        linked = as_linked_graph(graph, nodes)
        unsigned = as_unsigned_graph(linked, "LambdaCC")
        most = unsigned.weights.max(initial=1.0)
        if not isinstance(lam, Real) or not 0 < lam < most:
            raise ValueError(f"lam must be a number strictly between 0 and {most:g}; got {lam!r}.")
        weights = unsigned.weights - float(lam)
        weights[np.isin(linked.u * linked.n + linked.v, linked.links.must @ [linked.n, 1])] = 0.0  # they were +inf
        super().__init__(replace(unsigned, weights=weights, missing=-float(lam)))
        self._constrain(linked.links, must_link, cannot_link, groups, min_size, max_size, node_sizes, max_clusters)
        self._unit = common_unit(unsigned.weights, float(lam))
