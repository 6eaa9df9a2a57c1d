"""Partition a graph into cliques."""

import math
from dataclasses import replace
from typing import Any

from metricopt.graphs.convert import as_unsigned_graph
from metricopt.templates.correlation_clustering import Disagreements
from metricopt.templates.name_order import in_name_order


@in_name_order
class ClusterDeletion(Disagreements):
    """Delete the fewest edges, or the least weight, so that only disjoint cliques remain.

    Args:
        graph: a symmetric matrix, a networkx graph or a DataFrame of pairs, with no negative weight.
            Self-loops are ignored.

    Example:
        >>> ClusterDeletion([[0, 2, 0], [2, 0, 1], [0, 1, 0]]).solve().clusters
        [[0, 1], [2]]
    """

    def __init__(self, graph: Any) -> None:
        super().__init__(replace(as_unsigned_graph(graph, "ClusterDeletion"), missing=-math.inf))
