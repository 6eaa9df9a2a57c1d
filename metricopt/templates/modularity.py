"""Modularity, with a proven limit on how high it can go."""

import math
from collections.abc import Hashable, Iterable
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from metricopt.graphs.convert import with_weight
from metricopt.graphs.graph import Graph
from metricopt.graphs.linked import as_linked_graph
from metricopt.graphs.null_models import NullModel, as_arcs, null_model, on_all_pairs
from metricopt.graphs.signed import Pairs
from metricopt.sets.nodes import Ground
from metricopt.templates.checks import require_flag
from metricopt.templates.clustering import Clustering
from metricopt.templates.name_order import in_name_order
from reductions.arrays import Floats, Ints
from reductions.check import scores
from reductions.forms.signed_program import SignedProgram


@in_name_order
class Modularity(Clustering):
    r"""Find the communities of highest modularity, with a proven limit on how high it can go.

    With :math:`x_{ij} = 0` for a pair in one cluster and 1 otherwise, it maximises

    .. math:: Q = \frac{1}{2m} \sum_{i, j} \Big(A_{ij} - \gamma \frac{d_i d_j}{2m}\Big) (1 - x_{ij}),

    where A holds the weights, d the weighted degrees, m is the weight of all edges and :math:`\gamma` the resolution.
    As in networkx, a self-loop is one edge and adds twice to a degree. Without edges, Q is 0.

    The relaxation lets x be any metric within [0, 1]. Q is a constant less a disagreement, so it is solved as
    `CorrelationClustering` is, but no factor of the rounding carries over. `directed`, `bipartite` and `signed` list
    all pairs, at about 150 bytes each, so they suit graphs of up to a few thousand nodes.

    Args:
        graph: in any form listed under `Graph`.
        resolution: above 1 for smaller clusters, below 1 for larger ones.
        directed: each entry of a matrix or row of a table is an arc, and Q is what networkx gives on a DiGraph.
        bipartite: the nodes of one side, where every edge joins the two sides. Only such pairs are expected to have
            edges. It does not go with `directed`.
        signed: take negative weights too, with a null model for each sign. It goes with either of the above.
        must_link, cannot_link, groups, min_size, max_size, node_sizes, max_clusters, nodes: as for
            `CorrelationClustering`.
        weight: the attribute or column that holds the weights, as in networkx. None gives every edge the weight 1.

    Examples:
        >>> import networkx as nx, metricopt as mo
        >>> result = mo.Modularity(nx.barbell_graph(3, 0)).solve()
        >>> result.clusters, round(result.objective, 4), result.status
        ([[0, 1, 2], [3, 4, 5]], 0.3571, 'optimal')

    References:
        - Newman and Girvan (2004), for modularity.
        - Agarwal and Kempe (2008), for the LP.
        - Leicht and Newman (2008), for `directed`.
        - Barber (2007), for `bipartite`.
        - Gómez, Jensen and Arenas (2009), for `signed`.
    """

    maximize = True
    _null: NullModel | None = None  # in place of the degrees, for the kinds other than Newman and Girvan's

    def __init__(
        self,
        graph: Any,
        resolution: float = 1.0,
        *,
        directed: bool = False,
        bipartite: Any = None,
        signed: bool = False,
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
        if not isinstance(resolution, Real) or not 0 <= resolution < math.inf:
            raise ValueError(f"resolution must be a finite number that is not negative; got {resolution!r}.")
        require_flag("directed", directed)
        require_flag("signed", signed)
        if isinstance(bipartite, bool) or (directed and bipartite is not None):
            raise ValueError("bipartite must name the nodes of one side of an undirected graph.")
        linked = as_linked_graph(with_weight(graph, weight), nodes, directed)
        self._graph: Graph = linked
        self._resolution: float = float(resolution)
        self.nodes = linked.nodes
        weights = np.append(linked.weights, linked.loops) if linked.arcs is None else linked.arcs[2]
        if not signed and (least := min(weights.min(initial=0.0), linked.missing)) < 0:
            raise ValueError(
                f"Modularity takes no negative weights, and this graph has one of {least:g}. "
                "Pass signed=True, or use CorrelationClustering for a signed graph."
            )
        if linked.missing:
            raise ValueError("Modularity takes no weight for the pairs that are not listed. Use CorrelationClustering.")
        self._total: float = linked.weights.sum() + linked.loops.sum() or 1.0
        self._degrees: Floats = linked.adjacency.sum(axis=1) + 2 * linked.loops
        if linked.arcs is not None or bipartite is not None or (weights < 0).any():
            side = None if bipartite is None else Ground(self.nodes).mask(bipartite, "bipartite")
            self._null = null_model(linked.n, *(linked.arcs or as_arcs(linked, side)), self._resolution)
            self._total = np.abs(weights).sum() or 1.0
        self._constrain(linked.links, must_link, cannot_link, groups, min_size, max_size, node_sizes, max_clusters)

    def _unconstrained(self) -> SignedProgram:
        """Joining a pair gains  weight / m - resolution x its two degrees / 2m^2."""
        graph = self._graph
        repulsion = math.sqrt(self._resolution / 2) * self._degrees / self._total
        if self._null is None:
            weights = graph.weights / self._total - repulsion[graph.u] * repulsion[graph.v]
            form = SignedProgram(graph.n, graph.u, graph.v, weights, repulsion)
        else:
            form = on_all_pairs(graph, graph.weights / self._total, self._null)
        without_disagreement = self._objective(np.arange(graph.n)) + np.maximum(form.weights, 0.0).sum()
        return replace(form, offset=-float(without_disagreement))

    def _scores(self) -> scores.Scores:
        return scores.of_modularity(self._form, self._resolution)

    def _objective(self, labels: Ints) -> float:
        graph = self._graph
        inside = graph.weights[labels[graph.u] == labels[graph.v]].sum() + graph.loops.sum()
        if self._null is not None:
            return float(inside / self._total - self._null.expected(labels))
        volumes = np.bincount(labels, self._degrees) / (2 * self._total)
        return float(inside / self._total - self._resolution * np.square(volumes).sum())
