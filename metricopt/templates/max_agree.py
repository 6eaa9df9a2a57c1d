"""Max-Agree: correlation clustering, scored by its agreements."""

from collections.abc import Hashable
from typing import Any

import numpy as np

from metricopt.graphs.convert import as_attracting_graph, from_edges, with_weight
from metricopt.graphs.graph import Graph
from metricopt.rounding.local_search import QUICK, THOROUGH, improve
from metricopt.rounding.monitor import Monitor
from metricopt.streams.stream import Numbering
from metricopt.templates.name_order import in_name_order
from metricopt.templates.semidefinite import SemidefiniteTemplate, checked_limit
from reductions.arrays import Floats, Ints, pair_count, pair_index
from reductions.runtime.memory import require_memory
from reductions.runtime.run import Run

_BYTES_PER_PAIR = 250  # peak memory when the absent pairs are listed


@in_name_order
class MaxAgree(SemidefiniteTemplate):
    r"""Cluster the nodes for the most agreement, in at most k clusters if you like.

    An edge earns :math:`w^\text{in}` inside a cluster, and :math:`w^\text{out}` between two. The relaxation gives each
    node a unit vector, and X holds their products:

    .. math::

        \max \sum_{ij \in E} w^\text{in}_{ij} \frac{X_{ij} - f}{1 - f} + w^\text{out}_{ij} \frac{1 - X_{ij}}{1 - f}
        \quad \text{subject to} \quad X \succeq 0, \quad X_{ii} = 1, \quad X_{ij} \ge f,

    where the floor f is :math:`-1 / (k - 1)`, or 0 without a limit. The backends and the rounding are those of
    `MaxKCut`, followed by the local search of `CorrelationClustering`. One trial of the rounding earns in expectation
    at least 0.878 of the relaxation for k = 2, 0.815 for 3, 0.783 for 4, 0.779 for 5, and 0.766 without a limit.

    Args:
        graph: in any form listed under `Graph`. A positive weight is the edge's :math:`w^\text{in}`, and a negative one
            is minus its :math:`w^\text{out}`. Self-loops play no part.
        k: the most clusters, from 2, or None for any number.
        w_in, w_out: soft labels, in place of `graph`. They are two graphs without negative weights, matched by node
            name, and may share edges.
        relaxation: "edges", "all_pairs" or "triangles", as for `MaxKCut`.
        weight: the attribute or column that holds the weights, as in networkx. None gives every edge the weight 1.

    Examples:
        >>> import metricopt as mo
        >>> result = mo.MaxAgree([("a", "b", 2), ("a", "c", -1), ("b", "c", -1)]).solve()
        >>> result.clusters, result.objective
        ([['a', 'b'], ['c']], 4.0)

    References:
        - Swamy (2004), and Charikar, Guruswami and Wirth (2005), for the SDP and its rounding.
        - Shinde, Narayanan and Saunderson (2021), for the floor on the edges alone.
    """

    def __init__(
        self,
        graph: Any = None,
        k: int | None = None,
        *,
        w_in: Any = None,
        w_out: Any = None,
        relaxation: str = "edges",
        weight: Hashable = "weight",
    ) -> None:
        if graph is not None and w_in is None and w_out is None:
            graph = _with_missing_pairs(as_attracting_graph(with_weight(graph, weight)))
            inside, between = self._earnings(graph.weights)
        elif graph is None and w_in is not None and w_out is not None:
            graph, inside, between = _soft_labels(
                as_attracting_graph(with_weight(w_in, weight)), as_attracting_graph(with_weight(w_out, weight))
            )
        else:
            raise TypeError("MaxAgree takes either a signed graph, or both w_in= and w_out=.")
        limit = None if k is None else checked_limit(k, ", or None for no limit")
        super().__init__(graph, inside, between, limit, relaxation)

    @staticmethod
    def _earnings(weights: Floats) -> tuple[Floats, Floats]:
        return np.maximum(weights, 0.0), np.maximum(-weights, 0.0)

    def _improve(self, labels: Ints | None, run: Run, effort: float, monitor: Monitor) -> Ints:
        n = len(self.nodes)
        weights = self._inside - self._between
        budget = QUICK if labels is None else THOROUGH
        if labels is None:
            labels = np.arange(n) if self.k is None else np.zeros(n, np.int64)
        # The free search knows no limit on the clusters, so under one its labels are not answers.
        heard = None if self.k else monitor
        free = improve(n, self._u, self._v, weights, labels, run, effort=effort, budget=budget, monitor=heard)
        if self.k is None or free.max() < self.k:
            return max(free, labels, key=self._value)
        # Annealing moves single nodes, so it cannot merge or split whole clusters as the free search does.
        ranks = np.argsort(np.argsort(-np.bincount(free), kind="stable"))
        return super()._improve(max(labels, ranks[free] % self.k, key=self._value), run, effort, monitor)


def _with_missing_pairs(graph: Graph) -> Graph:
    """List the absent pairs too, if the graph gives them a weight."""
    if graph.missing == 0:
        return graph
    require_memory(
        _BYTES_PER_PAIR * pair_count(graph.n),
        f"the weights of all pairs of {graph.n:,} nodes",
        "CorrelationClustering has the same best clustering, and does not list the absent pairs.",
    )
    weights = np.full(pair_count(graph.n), graph.missing)
    weights[pair_index(graph.n, graph.u, graph.v)] = graph.weights
    u, v = np.triu_indices(graph.n, 1)
    return Graph(graph.nodes, u, v, weights, graph.loops)


def _soft_labels(w_in: Graph, w_out: Graph) -> tuple[Graph, Floats, Floats]:
    """The union of two graphs, matched by node name, and the weights of each on its edges."""
    for name, graph in (("w_in", w_in), ("w_out", w_out)):
        if (graph.weights < 0).any() or graph.missing:
            raise ValueError(f"{name} must have no negative weight. Pass a signed graph as the first argument instead.")
    numbering = Numbering(w_in.nodes)
    places = numbering.positions(w_out.nodes)
    ends = np.concatenate([w_in.u, places[w_out.u]]), np.concatenate([w_in.v, places[w_out.v]])
    inside, between = (
        from_edges(list(numbering), *ends, np.concatenate(weights), add_repeats=True)
        for weights in ((w_in.weights, np.zeros(w_out.m)), (np.zeros(w_in.m), w_out.weights))
    )
    return inside, inside.weights, between.weights
