"""Max-k-Cut."""

import contextlib
import math
from collections.abc import Hashable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from metricopt.graphs.convert import as_graph, with_weight
from metricopt.result import Result
from metricopt.rounding.annealing import anneal
from metricopt.rounding.monitor import Monitor
from metricopt.templates import cut_lp
from metricopt.templates.base import Model, distance_matrix
from metricopt.templates.name_order import in_name_order
from metricopt.templates.semidefinite import SemidefiniteStages, SemidefiniteTemplate, checked_limit, solved_on_metric
from metricopt.templates.sequence import solved
from reductions.arrays import Floats, Ints, pair_count, to_square
from reductions.check.proof import Path
from reductions.check.units import common_unit
from reductions.check.verdict import judge_file
from reductions.forms.certificate import Solution
from reductions.forms.edge_sdp import Factor
from reductions.forms.exact import Exact, SideConstraints
from reductions.forms.metric_program import MetricProgram
from reductions.forms.pair_costs import PairCosts
from reductions.forms.signed_program import SignedProgram
from reductions.routing.limits import FEW_PAIRS
from reductions.runtime.options import Options
from reductions.runtime.run import Run
from reductions.transforms import cut_blocks


@in_name_order
class MaxKCut(SemidefiniteTemplate):
    r"""Split the nodes into at most k parts, so that the weight of the edges between parts is largest.

    The relaxation gives each node a unit vector, and X holds their products:

    .. math::

        \max \frac{k - 1}{k} \sum_{ij \in E} w_{ij} (1 - X_{ij})
        \quad \text{subject to} \quad X \succeq 0, \quad X_{ii} = 1, \quad X_{ij} \ge -\frac{1}{k - 1}.

    Where all weights are multiples of one unit, the bound of a result is rounded down to a multiple of it. For k = 2,
    eliminating the nodes of degree up to 3 gives a bound too. Where only that one closes the gap, as on a ring with
    unequal weights, the result is not `certified`.

    Args:
        graph: in any form listed under `Graph`. Weights may have either sign, and self-loops play no part.
        k: the most parts, from 2.
        relaxation: which relaxation gives the bound.
        weight: the attribute or column that holds the weights, as in networkx. None gives every edge the weight 1.

            - "edges": the last inequality holds on the edges only.
            - "all_pairs": it holds on all pairs, which is tighter and takes memory for each.
            - "triangles": also, the distances :math:`(1 - X_{ij}) (k - 1) / k` are a metric, and for k = 2 no
              triangle's perimeter exceeds 2. It is the tightest. Each iteration finds all eigenvalues of X, so it suits
              hundreds of nodes.
            - "metric", for k = 2: the LP of those distances without the SDP, and `X` holds the distances. It is exact
              on planar graphs and weak on dense ones. On a sparse graph its memory follows the edges.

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

    def __init__(self, graph: Any, k: int = 2, *, relaxation: str = "edges", weight: Hashable = "weight") -> None:
        graph = as_graph(with_weight(graph, weight))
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

    def solve(self, *, exact: bool = False, bound: bool = True, effort: float | None = None, **options: Any) -> Result:
        """Find a cut by simulated annealing, before the relaxation and from its rounding, and return it with a bound.

        Args:
            exact: go on to the best of all cuts, by branch and cut, with a default `tol` of 1e-7. This can take
                exponential time. At `time_limit` the result holds the best cut and bound so far. With `certify=True`
                the tree is checked too, and goes into the proof.
            bound: False runs the search alone, which is much quicker, and proves nothing.
            effort: a multiple of the usual work, for the search and for the bound.
            **options: those of `metricopt.solve`, with the backends listed under `MaxKCut`.

        Examples:
            >>> import networkx as nx, metricopt as mo
            >>> result = mo.MaxKCut(nx.cycle_graph(7)).solve(exact=True)
            >>> result.objective, result.status
            (6.0, 'optimal')
        """
        return solved(self, options, bound=bound, effort=effort, exact=exact)

    def _is_on_edges(self, options: Options) -> bool:
        """The published method needs all pairs, and a checkpoint may have been written on them."""
        is_sparse = 0 < len(self._u) <= FEW_PAIRS * pair_count(len(self.nodes))
        return self._is_metric and is_sparse and not options.is_long_haul

    def _program_on_edges(self) -> MetricProgram:
        return cut_lp.program(len(self.nodes), self._u, self._v, self._between, self._offset)

    def _relax(self, run: Run) -> Solution:
        if not self._is_on_edges(run.options):
            return super()._relax(run)
        program = self._program_on_edges()
        solution = solved_on_metric(program, run)
        if solution.point is None:
            return solution
        return replace(solution, point=cut_lp.EdgeLengths(program.blocks[0], solution.point))

    def _verify(self, path: Path, run: Run) -> Solution:
        """The file does not say whether the LP was on the edges or on all pairs."""
        if not self._is_on_edges(run.options):
            return super()._verify(path, run)
        try:
            return judge_file(self._program_on_edges(), path, run)
        except ValueError:
            with contextlib.suppress(ValueError):
                return super()._verify(path, run)
            raise

    def _roundings(self, point: Any, rng: np.random.Generator) -> Iterator[Ints]:
        if isinstance(point, cut_lp.EdgeLengths):
            return point.roundings(self._costs, rng)
        return super()._roundings(point, rng)

    @cached_property
    def _costs(self) -> PairCosts:
        """Minus the weight of a cut in two."""
        u = self._u.astype(np.int32)
        v = self._v.astype(np.int32)
        gains = np.maximum(self._between, 0.0)
        constant = self._offset - float(gains.sum())
        return PairCosts(len(self.nodes), u, v, np.maximum(-self._between, 0.0), gains, constant, True)

    @cached_property
    def _reduced(self) -> cut_blocks.Reduced:
        return cut_blocks.apply(self._costs)

    def _improve(self, labels: Ints | None, run: Run, effort: float, monitor: Monitor) -> Ints:
        """A cut in two is annealed only on what is left without the nodes of low degree."""
        if self.k != 2:
            return super()._improve(labels, run, effort, monitor)
        core = self._reduced.core
        weights = core.apart - core.together
        sides = cut_blocks.along_forest(core, weights)
        if labels is not None:
            sides = min(labels, sides, key=core.value).copy()
        if core.value(sides):
            nodes, ends = np.unique([core.u, core.v], return_inverse=True)
            u, v = ends.reshape(2, -1)
            on_core = Monitor()
            start = None if labels is None else sides[nodes]
            sides[nodes] = anneal(len(nodes), u, v, weights, start, 2, run, effort=effort, monitor=on_core)
            monitor.work += on_core.work
        return cut_blocks.invert(self._reduced, sides)

    def _stages(self) -> "_CutStages":
        return _CutStages(self)

    @staticmethod
    def _earnings(weights: Floats) -> tuple[Floats, Floats]:
        return np.broadcast_to(0.0, weights.shape), weights

    def _point(self, matrix: Floats) -> Any:
        return matrix if self._is_metric else super()._point(matrix)

    def _factor(self, point: Any) -> Any:
        if not self._is_metric or isinstance(point, cut_lp.EdgeLengths):
            return point
        # The distances of a cut are (1 - X) / 2 for its matrix X of signs.
        return Factor.of(1 - 2 * (point if point.ndim == 2 else to_square(point, len(self.nodes))))


class _CutStages(SemidefiniteStages[MaxKCut]):
    def require_room(self, run: Run) -> None:
        if not self.model._is_on_edges(run.options):
            super().require_room(run)

    def unchecked_lower(self) -> float:
        return self.model._reduced.constant if self.model.k == 2 else -math.inf

    def root_share(self, exact: bool, options: Options) -> float:
        return float(options.certify or (exact and self.model.k != 2))

    def exact(self, labels: Ints | None, lower: float, run: Run | None) -> Exact:
        model = self.model
        costs = model._costs
        k = model.k or 0
        if k == 2:
            return Exact(costs, labels, lower)
        signed = SignedProgram(costs.n, model._u, model._v, -model._between, np.zeros(costs.n), costs.constant)
        side = SideConstraints(most_parts=k) if k < costs.n else None
        return Exact(signed, labels, lower, common_unit(model._between), side)

    def labels_of(self, point: Ints) -> Ints:
        return np.unique(point, return_inverse=True)[1]
