"""Any ratio of set functions, under any inequality constraints."""

from typing import Any

from metricopt.sets.algebra import as_program
from metricopt.templates.set_base import SetTemplate


class FractionalSetProgram(SetTemplate):
    r"""Minimise any ratio of two set functions under hard constraints.

    .. math:: \min_{C \ne \emptyset} \frac{R(C)}{S(C)} \quad \text{subject to} \quad M_k(C) \le 0, \quad J \subseteq C.

    The ratio of the Lovász extensions has the same optimum, and RatioDCA finds a local minimum of it. The set always
    meets the constraints, to 12 digits, and is proven optimal only where `Result.bound` says so. Label 1 marks its
    members. The relaxation is not convex, so there is no `problem`, and no proof to save.

    Args:
        numerator, denominator: R and S, as functions from `metricopt.sets`, callables of a frozenset of names, or
            numbers. Neither may be negative on a feasible set. A denominator of 0 counts as an infinite ratio.
        constraints: comparisons of set functions, such as `sets.size(graph) <= 5`.
        seeds: the nodes J that C must hold.
        nodes: a graph, a list of names or their number. It is needed only if no argument comes from `metricopt.sets`.

    Examples:
        >>> import networkx as nx, metricopt as mo
        >>> graph = nx.barbell_graph(4, 0)
        >>> size = mo.sets.size(graph)
        >>> result = mo.FractionalSetProgram(mo.sets.cut(graph), size, [size <= 5], seeds=[0]).solve()
        >>> result.clusters[-1], result.objective
        ([0, 1, 2, 3], 0.25)

    References:
        Bühler, Rangapuram, Setzer and Hein (2013).
    """

    def __init__(
        self, numerator: Any, denominator: Any, constraints: Any = (), *, seeds: Any = (), nodes: Any = None
    ) -> None:
        super().__init__(*as_program(numerator, denominator, constraints, seeds, nodes))
        if not len(self.nodes):
            raise ValueError("There are no nodes, and a ratio needs a non-empty set.")
