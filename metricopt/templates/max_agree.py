"""Max-Agree: correlation clustering, scored by its agreements."""

from typing import Any

import numpy as np

from metricopt.graphs.convert import as_graph, from_edges
from metricopt.graphs.graph import Graph
from metricopt.rounding.local_search import improve
from metricopt.streams.stream import Numbering
from metricopt.templates.name_order import in_name_order
from metricopt.templates.semidefinite import SemidefiniteTemplate, checked_limit
from reductions.arrays import Floats, Ints, pair_count, pair_index
from reductions.runtime.memory import require_memory
from reductions.runtime.run import Run

_BYTES_PER_PAIR = 250  # peak memory when the absent pairs are listed


@in_name_order
class MaxAgree(SemidefiniteTemplate):
    """Cluster the nodes for the most agreement: an edge earns w_in inside a cluster, and w_out between two.

    The relaxation is the SDP of Swamy (2004) and Charikar, Guruswami and Wirth (2005):

        maximise  sum of  w_in X_uv + w_out (1 - X_uv)   over X psd with X_ii = 1 and X_uv >= 0.

    Args:
        graph: a positive weight is the edge's w_in, and a negative one is minus its w_out. Self-loops play no part.
        k: the most clusters allowed, from 2; None for any number.
        w_in, w_out: soft labels, in place of `graph`. Two graphs without negative weights, which may share edges.
        relaxation: where the inequality holds, on the "edges" or on "all_pairs". "triangles" adds every triangle
            inequality to the latter, and the metric backends solve it.

    Example:
        >>> MaxAgree([[0, 2, -1], [2, 0, -1], [-1, -1, 0]]).solve().clusters
        [[0, 1], [2]]
    """

    def __init__(
        self,
        graph: Any = None,
        k: int | None = None,
        *,
        w_in: Any = None,
        w_out: Any = None,
        relaxation: str = "edges",
    ) -> None:
        if graph is not None and w_in is None and w_out is None:
            graph = _with_missing_pairs(as_graph(graph))
            inside, between = self._earnings(graph.weights)
        elif graph is None and w_in is not None and w_out is not None:
            graph, inside, between = _soft_labels(as_graph(w_in), as_graph(w_out))
        else:
            raise TypeError("MaxAgree takes either a signed graph, or both w_in= and w_out=.")
        limit = None if k is None else checked_limit(k, ", or None for no limit")
        super().__init__(graph, inside, between, limit, relaxation)

    @staticmethod
    def _earnings(weights: Floats) -> tuple[Floats, Floats]:
        return np.maximum(weights, 0.0), np.maximum(-weights, 0.0)

    def _improve(self, labels: Ints, run: Run) -> Ints:
        n = len(labels)
        free = improve(n, self._u, self._v, self._inside - self._between, labels, run)
        if self.k is None or free.max() < self.k:
            return max(free, labels, key=self._value)
        # Annealing moves single nodes, so it cannot merge or split whole clusters as the free search does.
        ranks = np.argsort(np.argsort(-np.bincount(free), kind="stable"))
        return super()._improve(max(labels, ranks[free] % self.k, key=self._value), run)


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
