"""Correlation clustering on signed weights."""

import math
from collections.abc import Hashable, Iterable
from dataclasses import replace
from numbers import Real
from typing import Any

from metricopt.graphs.convert import warn_if_unsigned, with_weight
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
        self.nodes = graph.nodes
        self._graph = graph
        self._unit = common_unit(graph.weights, graph.missing)

    def _unconstrained(self) -> SignedProgram:
        return signed_program(self._graph)

    def _objective(self, labels: Ints) -> float:
        return disagreement(self._graph, labels)


@in_name_order
class CorrelationClustering(Disagreements):
    r"""Minimise the positive weight between clusters plus the negative weight inside them.

    With :math:`x_{ij} = 0` for a pair in one cluster and 1 otherwise, the objective is

    .. math:: \sum_{i<j} \max(w_{ij}, 0)\, x_{ij} + \max(-w_{ij}, 0)\, (1 - x_{ij}).

    The relaxation lets x be any metric within [0, 1], and `X` is its matrix. The number of clusters follows from the
    weights. Memory follows the listed pairs, with no n x n array until `Result.matrix` or `problem` is used. Nodes
    that no path of positive pairs joins are independent, so many small components take linear time.

    Constraints always hold in the labels, even after an early stop, and the bound is one on the constrained problem.
    What is given for each node is a sequence in the order of `nodes`, or a dict or Series by name.

    Args:
        graph: signed weights, in any form listed under `Graph`. Self-loops are ignored.
        missing: the weight of the pairs that are not listed. It is 0 by default, except in the result of
            `jaccard_weights`, which brings its own. A negative value costs no memory; a positive one lists all pairs.
        must_link: pairs of names that share a cluster. A weight of inf in a Python object says the same, at no cost.
        cannot_link: pairs of names that do not share one. A weight of -inf says the same.
        groups: a group for each node, or None; a dict may leave nodes out. A cluster holds at most one node of each
            group. With each table as a group, this links records. Groups list no pairs, and two groups are a
            matching, which is solved exactly.
        min_size, max_size: limits on the sum of `node_sizes` in every cluster, even of one node. A tight `max_size` on
            a graph with no small communities can leave a gap of 15% or more.
        node_sizes: what each node counts, 1 by default.
        max_clusters: the most clusters. Above 2 it tightens the bound little: use `exact=True`, or `MaxAgree`. Above
            2,500 nodes, neither it nor `min_size` tightens the bound.
        nodes: all the nodes, in order, with those that are in no pair. For a plain matrix, the names of its rows.
        weight: the attribute or column that holds the weights, as in networkx. None gives every edge the weight 1.

    Raises:
        ValueError: counting shows that the constraints conflict, as when must-links join more than `max_size`.

    Notes:
        `solve` tries each rounding scheme up to 50 times, keeps the best clusters of each region, and improves them by
        Leiden moves. Without constraints, the result is within these factors of the LP's point: :math:`6 \ln(n + 1)`
        for any weights, by region growing; and 2.06 in expectation if all weights are 1 or -1, by randomised pivots.
        `Result.gap` is the guarantee for the graph at hand, and usually a far better one.

    Examples:
        >>> import metricopt as mo
        >>> result = mo.CorrelationClustering([("a", "b", 2), ("b", "c", 3), ("a", "c", -1)]).solve()
        >>> result.clusters, result.objective, result.status
        ([['a', 'b', 'c']], 1.0, 'optimal')

        Linking two tables, with at most one record of each in a cluster:

        >>> pairs = [("a1", "b1", 5), ("a1", "b2", 4), ("a2", "b1", 4)]
        >>> mo.CorrelationClustering(pairs, groups={"a1": "a", "a2": "a", "b1": "b", "b2": "b"}).solve().clusters
        [['a1', 'b2'], ['b1', 'a2']]

    References:
        - Bansal, Blum and Chawla (2004), for the problem.
        - Demaine, Emanuel, Fiat and Immorlica (2006), for region growing.
        - Chawla, Makarychev, Schramm and Yaroslavtsev (2015), for randomised pivots.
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
        weight: Hashable = "weight",
    ) -> None:
        signed = as_linked_graph(with_weight(graph, weight), nodes)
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
