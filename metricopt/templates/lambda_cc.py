"""Community detection with a price on every pair inside a cluster."""

from dataclasses import replace
from numbers import Real
from typing import Any

from metricopt.graphs.convert import as_unsigned_graph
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

    Example:
        >>> LambdaCC([[0, 1, 0], [1, 0, 1], [0, 1, 0]], lam=0.25).solve().objective
        0.25
    """

    def __init__(self, graph: Any, lam: float) -> None:
        unsigned = as_unsigned_graph(graph, "LambdaCC")
        most = unsigned.weights.max(initial=1.0)
        if not isinstance(lam, Real) or not 0 < lam < most:
            raise ValueError(f"lam must be a number strictly between 0 and {most:g}; got {lam!r}.")
        super().__init__(replace(unsigned, weights=unsigned.weights - float(lam), missing=-float(lam)))
        self._unit = common_unit(unsigned.weights, float(lam))
