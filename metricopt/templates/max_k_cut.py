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
    """Split the nodes into at most k parts, so that the weight of the edges between parts is largest.

    The relaxation is the SDP of Goemans and Williamson (1995) and Frieze and Jerrum (1997):

        maximise  (k - 1) / k  sum of w_uv (1 - X_uv)   over X psd with X_ii = 1 and X_uv >= -1 / (k - 1).

    Args:
        graph: weights may have either sign. Self-loops play no part.
        k: the number of parts, from 2.
        relaxation: where the inequality holds, on the "edges" or on "all_pairs". "triangles" adds every triangle
            inequality to the latter. For k = 2, "metric" is the LP of Barahona and Mahjoub (1986) instead: `X` then
            holds distances. The metric backends solve these two.

    Example:
        >>> triangle = np.ones((3, 3)) - np.eye(3)
        >>> MaxKCut(triangle).solve().objective
        2.0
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
        """Relax, round and improve.

        Args:
            exact: go on to the best of all cuts, by branch and cut. This can take exponential time; at `time_limit`
                the result holds the best cut and bound so far.
            **options: `tol`, `time_limit`, `seed` and the others of docs/backends.md.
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
