"""Max-k-Cut."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from metricopt.graphs.convert import as_graph
from metricopt.templates.base import Model, distance_matrix
from metricopt.templates.name_order import in_name_order
from metricopt.templates.semidefinite import SemidefiniteTemplate, checked_limit
from reductions.arrays import Floats, pair_count, pair_index, to_square
from reductions.forms.certificate import OPTIMAL, Solution
from reductions.forms.edge_sdp import Factor
from reductions.forms.metric_program import MetricBlock, metric_program
from reductions.routing.route import solve_form
from reductions.runtime.memory import require_memory
from reductions.runtime.options import Options, parse_options
from reductions.runtime.run import Run

_METRIC_BYTES_PER_PAIR = 200  # peak memory of the metric LP


@in_name_order
class MaxKCut(SemidefiniteTemplate):
    """Split the nodes into at most k parts, so that the weight of the edges between parts is largest.

    The relaxation is the SDP of Goemans and Williamson (1995) and Frieze and Jerrum (1997):

        maximise  (k - 1) / k  sum of w_uv (1 - X_uv)   over X psd with X_ii = 1 and X_uv >= -1 / (k - 1).

    Args:
        graph: weights may have either sign. Self-loops play no part.
        k: the number of parts, from 2.
        relaxation: where the inequality holds, on the "edges" or on "all_pairs". For k = 2, "metric" is the LP of
            Barahona and Mahjoub (1986) instead: `X` then holds distances, and the metric backends solve it.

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

    @staticmethod
    def _earnings(weights: Floats) -> tuple[Floats, Floats]:
        return np.broadcast_to(0.0, weights.shape), weights

    def _options(self, given: Mapping[str, Any]) -> Options:
        return parse_options(given) if self._is_metric else super()._options(given)

    def _relax(self, run: Run) -> Solution:
        if not self._is_metric:
            return super()._relax(run)
        n = len(self.nodes)
        size = pair_count(n)
        require_memory(
            _METRIC_BYTES_PER_PAIR * size, f"a metric on {n:,} nodes", 'Use relaxation="edges" with backend="low_rank".'
        )
        if not (self._between > 0).any():
            return Solution(OPTIMAL, run.options.backend, np.zeros(size), 0.0, 0.0, 0.0)
        costs = np.bincount(pair_index(n, self._u, self._v), -self._between, size)
        return solve_form(metric_program((MetricBlock(0, n, perimeter=True),), size, linear=costs, upper=1.0), run)

    def _point(self, matrix: Floats) -> Any:
        return matrix if self._is_metric else super()._point(matrix)

    def _factor(self, point: Any) -> Any:
        if not self._is_metric:
            return point
        # The distances of a cut are (1 - X) / 2 for its matrix X of signs.
        return Factor.of(1 - 2 * (point if point.ndim == 2 else to_square(point, len(self.nodes))))
