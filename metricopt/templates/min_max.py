"""Min-max correlation clustering."""

import math
from collections.abc import Hashable
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from metricopt.graphs.convert import as_attracting_graph, with_weight
from metricopt.min_max.balls import ALL_RADII
from metricopt.min_max.bound import combinatorial_bound
from metricopt.min_max.plan import make_plan
from metricopt.min_max.relaxation import pair_weights, require_room, solve_relaxation, verify_relaxation
from metricopt.min_max.signed_graph import SignedGraph, signed_graph
from metricopt.result import Result
from metricopt.templates.base import Model, Template, distance_matrix
from metricopt.templates.checks import require_normal_scale
from metricopt.templates.name_order import in_name_order
from metricopt.templates.request import checked_request
from metricopt.templates.stages import Stages
from reductions.arrays import Floats, Ints
from reductions.check.proof import Path, kind_of
from reductions.check.scores import Scores, of_norms
from reductions.check.verdict import Finding, judge_file, revised
from reductions.forms.certificate import Solution
from reductions.routing.limits import MIN_MAX_LP
from reductions.runtime.run import Run

_AFFORDABLE_ARCS = 3e8  # for the correlation metric, which visits all paths of two edges
_LP_OPTIONS = ("gamma", "cyclic", "checkpoint", "warm_start")


@in_name_order
class MinMaxClustering(Template):
    r"""Partition a graph so that the worst-off node has the fewest disagreements.

    A node disagrees with each neighbour outside its cluster and with each non-neighbour inside it. With
    :math:`x_{ij} = 0` for a pair in one cluster and 1 otherwise, it minimises :math:`\lVert y \rVert_p`, where

    .. math:: y_i = \sum_{j \ne i} \max(w_{ij}, 0)\, x_{ij} + \max(-w_{ij}, 0)\, (1 - x_{ij}).

    The relaxation lets x be any metric within [0, 1], and needs memory for all pairs. The bound of a result is the
    larger of the LP's, where that is solved, and the `combinatorial_bound`. Neither is always the larger. It is rounded
    up where all weights are whole.

    Args:
        graph: in any form listed under `Graph`. Weights may have either sign, and self-loops count for nothing.
        p: inf for the worst node, 2 for the Euclidean norm, or 1 for the sum, which is twice the objective of
            `CorrelationClustering`.
        missing: the weight of the pairs without an edge, at most 0. It is -1 unless the graph brings its own, as that
            of `jaccard_weights` does. With 0, such pairs count for nothing.
        weight: the attribute or column that holds the weights, as in networkx. None gives every edge the weight 1.

    Examples:
        >>> import networkx as nx, metricopt as mo
        >>> result = mo.MinMaxClustering(nx.barbell_graph(4, 0)).solve()
        >>> result.objective, result.bound, result.clusters
        (1.0, 1.0, [[0, 1, 2, 3], [4, 5, 6, 7]])

    References:
        - Puleo and Milenkovic (2016), for the problem.
        - Kalhan, Makarychev and Zhou (2019), for the LP and its rounding.
        - Davies, Moseley and Newman (2023), for the correlation metric.
        - Heidrich, Irmai and Andres (2024), for the combinatorial bound, greedy joining and the 4-approximation.
    """

    _graph: SignedGraph
    _p: float

    def __init__(
        self, graph: Any, p: float = math.inf, *, missing: float | None = None, weight: Hashable = "weight"
    ) -> None:
        graph = as_attracting_graph(with_weight(graph, weight))
        if not (isinstance(p, Real | str) and p in (1, 2, math.inf, "inf")):
            raise ValueError(f"p must be 1, 2 or inf; got {p!r}.")
        absent: Any = (graph.missing or -1.0) if missing is None else missing
        if not (isinstance(absent, Real) and -math.inf < float(absent) <= 0):
            raise ValueError(
                f"missing must be finite and at most 0: -1 keeps non-neighbours apart, 0 ignores them; got {absent!r}."
            )
        require_normal_scale(np.append(graph.weights, absent))
        self.nodes = graph.nodes
        self._p = float(p)
        self._graph = signed_graph(graph.adjacency, abs(float(absent)))

    def disagreements(self, labels: ArrayLike) -> Floats:
        """The weight y of each node's disagreements, in the order of `nodes`.

        Args:
            labels: a clustering, in any form that `score` takes.

        Examples:
            >>> import networkx as nx, metricopt as mo
            >>> mo.MinMaxClustering(nx.path_graph(3)).disagreements([0, 0, 1]).tolist()
            [0.0, 1.0, 1.0]
        """
        return self._graph.disagreements(self._checked_labels(labels))

    def score(self, labels: ArrayLike) -> float:
        return self._graph.norm(self._checked_labels(labels), self._p)

    def combinatorial_bound(self, **options: Any) -> float:
        """A lower bound that needs no LP, and memory in proportion to the graph. It is part of every solve.

        To keep every node within d disagreements, nodes with more than 2d shared neighbours must be together, and nodes
        with more than 2d unshared ones must be apart. The bound is the least d at which this leads to no contradiction.
        It carries over to weights. For p = 1 and p = 2 it is weak, and the LP is much the better bound.

        Args:
            **options: those of `metricopt.solve`, such as `threads` and `time_limit`.

        Examples:
            >>> import networkx as nx, metricopt as mo
            >>> mo.MinMaxClustering(nx.barbell_graph(4, 0)).combinatorial_bound()
            1.0

        References:
            Heidrich, Irmai and Andres (2024).
        """
        with self._open(options) as run:
            return 0.0 + self._stages().scores.bound_from(combinatorial_bound(self._graph, self._p, run)[0].lower)

    def declare(self) -> Model:
        import cvxpy as cp

        if not len(self.nodes):
            raise ValueError("A graph without nodes has no cvxpy model. Use solve() or relax().")
        weights = pair_weights(self._graph)
        X, is_metric = distance_matrix(len(weights))
        disagreements = cp.sum(cp.multiply(weights, X), axis=1) + np.maximum(-weights, 0).sum(axis=1)
        norm = {1: cp.sum, 2: cp.norm2, math.inf: cp.max}[self._p]
        return cp.Problem(cp.Minimize(norm(disagreements)), [is_metric, X <= 1]), X

    def solve(
        self,
        *,
        method: str = "auto",
        variant: str | None = None,
        radii: tuple[float, float] | str | None = None,
        effort: float | None = None,
        lp: bool | None = None,
        exact: bool = False,
        bound: bool = True,
        **options: Any,
    ) -> Result:
        """The best partition that the chosen methods find, with the best bound.

        Greedy joining and annealing need memory in proportion to the graph. On millions of edges, "greedy" is the quick
        choice and "anneal" the next.

        Args:
            method: one method, or "auto" for all of them, with the 24 greedy variants and the best radii for the LP.

                - "greedy": the worst-off node merges its cluster with that of its most similar neighbour, unless a
                  member would end up worse than that node was.
                - "approximation": a factor of 4 for unit weights and p = inf. It reads only the signs, and leaves
                  singletons unless the clusters are very clear.
                - "correlation": ball rounding of the Jaccard distance of closed neighbourhoods. It reads only the
                  signs. "auto" leaves it out where the squared degrees sum to more than 3e8.
                - "lp": ball rounding of the LP's point.
                - "anneal": greedy joining, then four runs of simulated annealing.
            variant: of "greedy". "best" is the best of all 24, the paper's A*. The default, "A", is
                "largest-smallest-balanced-strict", where the four words choose as follows. Remaining ties go to the
                name that sorts first.

                1. "largest" or "smallest": which degree goes first among the worst-off nodes.
                2. "largest" or "smallest": which goes first among equally similar neighbours.
                3. "balanced", "overlap" or "difference": similarity is shared neighbours less unshared ones, shared
                   ones alone, or fewest unshared ones first.
                4. "strict" or "lax": a merge that lifts a member to the worst disagreement is refused, or allowed.
            radii: (inner, outer), or "best" of a grid with steps of 0.05. The node with the densest inner ball takes
                all nodes within its outer ball, until none is left. Both are 0.7 for "correlation" and 0.4 for "lp" by
                default.
            effort: the length of the annealing in "auto" and "anneal", and the work of the LP, as a multiple of the
                usual. 0 leaves annealing out.
            lp: whether to solve the LP. Left open, "auto" does so up to 250 nodes, or when given a `backend` or another
                option of the LP. HiGHS takes p = 1 and inf, and "dykstra" all three.
            exact: close the gap by branch and bound on HiGHS, which suits a few tens of nodes. For p = 1 or inf. Its
                bound is not `certified`.
            bound: False runs the methods that need no LP, and proves nothing.
            **options: those of `metricopt.solve`.

        Examples:
            >>> import networkx as nx, metricopt as mo
            >>> result = mo.MinMaxClustering(nx.barbell_graph(4, 0)).solve(method="greedy", variant="best")
            >>> result.objective, result.status
            (1.0, 'optimal')
        """
        from metricopt.templates.min_max_solve import MinMaxSolve  # verify() loads no solver

        plan = make_plan(method, variant, radii, effort)
        with self._open(options) as run:
            request = checked_request(self._stages(), options, run.options, bound=bound, effort=effort, exact=exact)
            if exact and self._p == 2:
                raise ValueError("exact=True needs p = 1 or inf; got p = 2.")
            if not bound and (lp or method == "lp"):
                raise ValueError("The LP belongs to the bound, which bound=False leaves out. Drop one of the two.")
            lp = bool(bound) and self._wants_lp(lp, method, run)
            if lp or exact:
                require_room(self._graph)
            if method == "auto" and self._graph.two_hop_arcs > _AFFORDABLE_ARCS:
                run.note('The correlation metric is left out for its cost here: method="correlation" runs it.')
                plan = plan._replace(correlation_radii=())
            solve = MinMaxSolve(self, request, run, plan, lp)
            return solve.result(_numbered(solve.run_stages()))

    def _wants_lp(self, lp: bool | None, method: str, run: Run) -> bool:
        if lp not in (None, True, False):
            raise ValueError(f"lp must be True, False or None; got {lp!r}.")
        reasons = [name for name in _LP_OPTIONS if getattr(run.options, name)]
        reasons += ["backend"] * (run.options.backend != "auto") + ['method="lp"'] * (method == "lp")
        if lp is not None:
            if reasons and not lp:
                raise ValueError(f"{reasons[0]} needs the LP, which lp=False rules out. Leave out one of the two.")
            return lp
        is_affordable = len(self.nodes) <= MIN_MAX_LP
        if method == "auto" and not (reasons or is_affordable):
            run.note(f"The LP is left out above {MIN_MAX_LP} nodes: lp=True solves it.")
        return bool(reasons) or (method == "auto" and is_affordable)

    def _relax(self, run: Run) -> Solution:
        return solve_relaxation(self._graph, self._p, run)

    def _verify(self, path: Path, run: Run) -> Solution:
        if kind_of(path) != "MinMaxProgram":
            return verify_relaxation(self._graph, self._p, path, run)
        return self._in_whole_units(judge_file(self._graph.program(self._p), path, run), run)

    def _in_whole_units(self, solution: Solution, run: Run) -> Solution:
        found = Finding(self._stages().scores.bound_from(solution.lower), solution.upper, solution.noise)
        return revised(solution, found, run.options.tol)

    def _round(self, point: Floats, run: Run) -> Ints:
        from metricopt.min_max.search import MinMaxSearch

        search = MinMaxSearch(self._graph, self._p, self.nodes, run)
        search.round_matrix(point, ALL_RADII)
        search.anneal(1.0)
        return _numbered(search.point)

    def _stages(self) -> "_MinMaxStages":
        return _MinMaxStages(self)


class _MinMaxStages(Stages[MinMaxClustering]):
    """The search and the tree are those of `MinMaxSolve`."""

    searches_alone = True

    @cached_property
    def scores(self) -> Scores:
        return of_norms(self.model._p, self.model._graph.is_whole)

    def relaxation_share_if_exact(self) -> float:
        return 0.75


def _numbered(labels: Ints) -> Ints:
    """Clusters numbered from 0, in the order of their first nodes."""
    _, firsts, inverse = np.unique(labels, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(firsts))[inverse]
