"""Max-k-Cut."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np

from metricopt.graphs.convert import as_graph
from metricopt.result import Result
from metricopt.rounding.annealing import anneal
from metricopt.templates.base import EXACT_TOL, Model, Template, distance_matrix, relay_progress, require_flag
from metricopt.templates.name_order import in_name_order
from metricopt.templates.semidefinite import SemidefiniteTemplate, checked_limit
from reductions.arrays import Floats, Ints, to_square
from reductions.check.units import common_unit
from reductions.forms.edge_sdp import Factor
from reductions.forms.exact import Exact, SideConstraints
from reductions.forms.pair_costs import PairCosts
from reductions.forms.signed_program import SignedProgram
from reductions.routing.route import solve_form
from reductions.runtime.run import Run
from reductions.transforms import cut_blocks

_RELAXATION_SHARE = 0.25  # of a time limit, under exact=True


@in_name_order
class MaxKCut(SemidefiniteTemplate):
    r"""Split the nodes into at most k parts, so that the weight of the edges between parts is largest.

    The relaxation gives each node a unit vector, and X holds their products:

    .. math::

        \max \frac{k - 1}{k} \sum_{ij \in E} w_{ij} (1 - X_{ij})
        \quad \text{subject to} \quad X \succeq 0, \quad X_{ii} = 1, \quad X_{ij} \ge -\frac{1}{k - 1}.

    With whole weights, the bound of a result is rounded down to a whole number.

    Args:
        graph: in any form listed under `Graph`. Weights may have either sign, and self-loops play no part.
        k: the most parts, from 2.
        relaxation: which relaxation gives the bound.

            - "edges": the last inequality holds on the edges only.
            - "all_pairs": it holds on all pairs, which is tighter and takes memory for each.
            - "triangles": also, the distances :math:`(1 - X_{ij}) (k - 1) / k` are a metric, and for k = 2 no
              triangle's perimeter exceeds 2. It is the tightest. Each iteration finds all eigenvalues of X, so it suits
              hundreds of nodes.
            - "metric", for k = 2: the LP of those distances without the SDP, and `X` holds the distances. It is exact
              on planar graphs and weak on dense ones.

    Notes:
        "triangles" and "metric" take the backends and options of `metricopt.solve`. The other two take its options up
        to `executor`, with the backends below. `tol` defaults to 1e-3, but to 1e-4 for "metric".

        - "conic" is Clarabel, for high accuracy on up to 120 nodes. It stops only between iterations, which can take
          seconds at that size. "auto" picks it up to 25 nodes.
        - "low_rank" is L-BFGS on a factor of X, with an augmented Lagrangian, for everything larger. The bound needs a
          Cholesky factorisation. If its dense core would have over 20,000 rows or not fit in memory, the status is
          "optimal_inaccurate", the bound is weaker but proven, and `details["estimated_gap"]` has the estimate.
        - "gaussian" is Frank-Wolfe on samples of N(0, X), in memory proportional to the graph and in many steps. X is
          never stored, so `Result.matrix` is None, and only the upper bound is proven. `tol` is the paper's ε, by
          default 0.05. It must be below 1/5, or 1/7 for `MaxAgree` without k, and below 0.005 it needs a `time_limit`.
          Where negative weights leave the optimum near 0, it ends on an absolute gap, as "user_limit".

        `solve` and `round` take the best of 20 trials of the randomised roundings, and improve it by simulated
        annealing. Without negative weights, one trial earns in expectation at least 0.878 of the relaxation for k = 2,
        0.836 for 3, 0.857 for 4, 0.876 for 5, 0.891 for 6 and 0.926 for 10. For k = 2, a cut that meets the sign of
        every edge is always found, and so is the best cut of a ring. `round` accepts a slightly indefinite matrix.

    Examples:
        >>> import networkx as nx, metricopt as mo
        >>> result = mo.MaxKCut(nx.petersen_graph()).solve()
        >>> result.objective, result.bound, round(result.relaxation.upper, 1)
        (12.0, 12.0, 12.5)

    References:
        - Goemans and Williamson (1995), and Frieze and Jerrum (1997), for the SDP and its rounding.
        - Poljak and Rendl (1995), for "triangles".
        - Barahona and Mahjoub (1986), for "metric".
        - Burer and Monteiro (2003), for "low_rank".
        - Shinde, Narayanan and Saunderson (2021), for "edges" and "gaussian".
    """

    _relaxations = (*SemidefiniteTemplate._relaxations, "metric")

    def __init__(self, graph: Any, k: int = 2, *, relaxation: str = "edges") -> None:
        graph = as_graph(graph)
        super().__init__(graph, *self._earnings(graph.weights), checked_limit(k), relaxation)
        self._is_metric = relaxation == "metric"
        if self._is_metric and k != 2:
            raise ValueError(f'relaxation="metric" is for k = 2; got k = {k}. Use relaxation="edges".')

    def declare(self) -> Model:
        if not self._is_metric or not len(self.nodes):
            return super().declare()
        import cvxpy as cp

        X, is_metric = distance_matrix(len(self.nodes), perimeter=True)
        cut = self._between @ X[self._u, self._v] if len(self._u) else 0
        return cp.Problem(cp.Maximize(cut), [is_metric, X <= 1]), X

    def solve(self, *, exact: bool = False, **options: Any) -> Result:
        """Solve the relaxation, round it, improve the cut by local search, and return it with a bound.

        Args:
            exact: go on to the best of all cuts, by branch and cut, with a default `tol` of 1e-7. This can take
                exponential time. At `time_limit` the result holds the best cut and bound so far.
            **options: those of `metricopt.solve`, with the backends listed under `MaxKCut`.

        Examples:
            >>> import networkx as nx, metricopt as mo
            >>> result = mo.MaxKCut(nx.cycle_graph(7)).solve(exact=True)
            >>> result.objective, result.status
            (6.0, 'optimal')
        """
        return self._solve_for(self, exact, options, lambda labels: np.unique(labels, return_inverse=True)[1])

    def _solve_for(self, model: Template, exact: bool, options: Any, relabel: Callable[[Ints], Ints]) -> Result:
        """The result of a model whose score is the weight of this cut, or minus that if it minimises."""
        require_flag("exact", exact)
        limit, sign = self._options(options).time_limit, 1 if model.maximize else -1
        with model._open({**options, "time_limit": limit * _RELAXATION_SHARE if limit and exact else limit}) as run:
            solution = self._relax(run)
            relaxation = model._certify(solution, run)
            if solution.point is None:
                raise ValueError(f"The relaxation has no point to round ({solution.status}). Check its model.")
            left = None if limit is None else max(limit - run.seconds, 0.0)
            tol = EXACT_TOL if exact and options.get("tol") is None else run.options.tol
            relay = partial(relay_progress, run)
            with run.part(time_limit=left, tol=tol, callback=relay, executor=run.options.executor) as rest:
                labels = self._round(solution.point, rest)
                slack = self._slack(labels)
                if exact and slack:
                    run.note("Closing the gap by branch and cut. Iterations now count its nodes.")
                    labels, slack = self._branch(labels, -self._tighten(-solution.lower), rest)
                labels = relabel(labels)
                return model._result(labels, rest, relaxation, solution.point, model.score(labels) + sign * slack)

    @cached_property
    def _costs(self) -> PairCosts:
        """Minus the weight of a cut in two."""
        u, v, gains = self._u.astype(np.int32), self._v.astype(np.int32), np.maximum(self._between, 0.0)
        return PairCosts(len(self.nodes), u, v, np.maximum(-self._between, 0.0), gains, -float(gains.sum()), True)

    @cached_property
    def _reduced(self) -> cut_blocks.Reduced:
        return cut_blocks.apply(self._costs)

    def _slack(self, labels: Ints) -> float:
        """The most that labels from `_improve` can fall short of the best: what they lose within the blocks."""
        if self.k != 2:
            return self._costs._replace(constant=0.0).value(labels)
        return self._reduced.core.value(labels)

    def _improve(self, labels: Ints, run: Run) -> Ints:
        if self.k != 2:
            return super()._improve(labels, run)
        core = self._reduced.core
        nodes, ends = np.unique([core.u, core.v], return_inverse=True)
        (u, v), weights = ends.reshape(2, -1), core.apart - core.together
        labels = min(labels, cut_blocks.along_forest(core, weights), key=core.value).copy()
        if core.value(labels):
            labels[nodes] = anneal(len(nodes), u, v, weights, labels[nodes], 2, run)
        return cut_blocks.invert(self._reduced, labels)

    def _branch(self, labels: Ints, lower: float, run: Run) -> tuple[Ints, float]:
        """The labels after branch and cut, and the most by which they can fall short of the best."""
        costs, k = self._costs, self.k or 0
        if k == 2:
            exact = Exact(costs, labels, lower)
        else:
            signed = SignedProgram(costs.n, self._u, self._v, -self._between, np.zeros(costs.n), costs.constant)
            side = SideConstraints(lambda labels: len(np.unique(labels)) <= k, most_parts=k) if k < costs.n else None
            exact = Exact(signed, labels, lower, common_unit(self._between), side)
        found = solve_form(exact, run)
        return found.point, found.upper - found.lower if found.gap else 0.0

    @staticmethod
    def _earnings(weights: Floats) -> tuple[Floats, Floats]:
        return np.broadcast_to(0.0, weights.shape), weights

    def _point(self, matrix: Floats) -> Any:
        return matrix if self._is_metric else super()._point(matrix)

    def _factor(self, point: Any) -> Any:
        if not self._is_metric:
            return point
        # The distances of a cut are (1 - X) / 2 for its matrix X of signs.
        return Factor.of(1 - 2 * (point if point.ndim == 2 else to_square(point, len(self.nodes))))
