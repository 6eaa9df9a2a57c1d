"""Sparsest cut, through the LP of Leighton and Rao (1999)."""

from collections.abc import Hashable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from metricopt.graphs.convert import as_unsigned_graph, with_weight
from metricopt.result import Result
from metricopt.rounding.sweep_cut import sweep_cut
from metricopt.templates.base import Model, Template, distance_matrix
from metricopt.templates.checks import require_normal_scale
from metricopt.templates.name_order import in_name_order
from metricopt.templates.sequence import solved
from metricopt.templates.stages import Search, Stages
from reductions.arrays import Bools, Floats, Ints
from reductions.check.proof import Path
from reductions.check.scores import Scores, of_sparsities
from reductions.check.verdict import judge_file
from reductions.forms.certificate import Solution
from reductions.forms.cut_program import CutProgram
from reductions.forms.exact import Exact
from reductions.kernels.shortest_paths import PathMetric
from reductions.routing.route import solve_form
from reductions.runtime.memory import require_memory
from reductions.runtime.run import Run

_CVXPY_BYTES_PER_ENTRY = 100  # peak memory of the cvxpy model


@in_name_order
class SparsestCut(Template):
    r"""Find the cut with the least weight for the number of pairs that it separates.

    Over the sets S of nodes, it minimises

    .. math:: \frac{n \operatorname{cut}(S)}{|S|\, (n - |S|)}.

    The relaxation minimises :math:`\sum_{ij \in E} w_{ij} x_{ij}` over metrics with :math:`\sum_{i<j} x_{ij} = n`. In a
    result, label 1 marks the smaller side. With whole weights, the bound is raised to the next sparsity that a cut
    could have. A disconnected graph has sparsity 0, and the cut is its largest component against the rest. `round`
    reads only the distances on the edges.

    Nearly complete graphs, such as similarity kernels, are slow from a few hundred nodes, so keep only each node's
    nearest neighbours if you can. The flows that prove the bound take a few times 12 n² bytes. Where that does not fit,
    the bound converges slowly and is not certified, so set a `time_limit`.

    Args:
        graph: in any form listed under `Graph`, with at least two nodes and no negative weight. Self-loops and edges of
            weight 0 play no part.
        weight: the attribute or column that holds the weights, as in networkx. None gives every edge the weight 1.

    Examples:
        >>> import networkx as nx, metricopt as mo
        >>> result = mo.SparsestCut(nx.lollipop_graph(4, 2)).solve()
        >>> result.clusters[1], result.objective, result.status
        ([4, 5], 0.75, 'optimal')

    References:
        - Leighton and Rao (1999), for the LP.
        - Fiduccia and Mattheyses (1982), for the local search.
    """

    _numbers_by_first_node = False

    def __init__(self, graph: Any, *, weight: Hashable = "weight") -> None:
        self._graph = graph = as_unsigned_graph(with_weight(graph, weight), "SparsestCut")
        require_normal_scale(graph.weights)
        if graph.n < 2:
            raise ValueError(f"A cut needs a node on each side, and this graph has {graph.n}. Pass at least two nodes.")
        self.nodes = graph.nodes
        edges = graph.weights > 0
        self._form = CutProgram(graph.n, graph.u[edges], graph.v[edges], graph.weights[edges], float(graph.n))

    def declare(self) -> Model:
        import cvxpy as cp

        from metricopt.problem import Problem

        n = len(self.nodes)
        require_memory(_CVXPY_BYTES_PER_ENTRY * n**2, f"a cvxpy model on {n:,} nodes", "Use relax() or solve().")
        X, is_metric = distance_matrix(n)
        cost = cp.sum(cp.multiply(self._graph.adjacency.toarray() / 2, X))
        return Problem(cp.Minimize(cost), [is_metric, cp.sum(X) / 2 == n]), X

    def score(self, labels: ArrayLike) -> float:
        """The sparsity of any cut.

        Args:
            labels: one of two labels per node, in the order of `nodes` or by name; or a list of the two sides.

        Examples:
            >>> import networkx as nx, metricopt as mo
            >>> mo.SparsestCut(nx.path_graph(4)).score([0, 0, 1, 1])
            1.0
        """
        sides = self._checked_labels(labels)
        if sides.max() != 1:
            raise ValueError(f"A cut has exactly two distinct labels; got {sides.max() + 1}.")
        return self._form.sparsity(sides == 1)

    def solve(self, *, exact: bool = False, bound: bool = True, effort: float | None = None, **options: Any) -> Result:
        """Solve the LP, cut the nodes at the sparsest point of some orders by distance, and improve by local search.

        Args:
            exact: go on to the sparsest of all cuts, by a MILP on HiGHS, with a default `tol` of 1e-6. Where the LP is
                tight this costs nothing. Where it is not, as on expanders, some tens of nodes are the limit. At
                `time_limit` the result holds the best cut and bound so far. The MILP's bound is not `certified`.
            bound: False runs the search alone, with distances in hops. It is much quicker, and proves nothing.
            effort: a multiple of the usual work, for the search and for the bound.
            **options: those of `metricopt.solve`.

        Examples:
            >>> import networkx as nx, metricopt as mo
            >>> result = mo.SparsestCut(nx.petersen_graph()).solve(exact=True)
            >>> result.objective, result.status
            (2.0, 'optimal')
        """
        return solved(self, options, bound=bound, effort=effort, exact=exact)

    def _relax(self, run: Run) -> Solution:
        return solve_form(self._form, run)

    def _verify(self, path: Path, run: Run) -> Solution:
        return judge_file(self._form, path, run)

    def _round(self, point: PathMetric | Floats, run: Run) -> Ints:
        return self._stages().search(Search.of_point(point), run)

    def _stages(self) -> "_SparsestStages":
        return _SparsestStages(self)


class _SparsestStages(Stages[SparsestCut]):
    searches_alone = True
    exact_tol = 1e-6

    def search(self, search: Search, run: Run) -> Ints:
        form, point = self.model._form, search.point
        if point is None:
            lengths = np.ones(len(form.u))
        else:
            lengths = point.lengths if isinstance(point, PathMetric) else np.maximum(point[form.u, form.v], 0.0)
        return _smaller_side(sweep_cut(form, lengths, run, effort=search.effort))

    def first_effort(self) -> float:
        """Sweeps find far better cuts from the LP's lengths than from hops."""
        return 0.0

    @cached_property
    def scores(self) -> Scores:
        return of_sparsities(self.model._form)

    def relaxation_share_if_exact(self) -> float:
        return 0.75

    def exact(self, labels: Ints | None, lower: float, run: Run | None) -> Exact:
        if labels is None:
            return super().exact(labels, lower, run)
        return Exact(self.model._form, labels == 1, lower)

    def labels_of(self, point: Bools) -> Ints:
        return _smaller_side(point)


def _smaller_side(side: Bools) -> Ints:
    return (side ^ (2 * np.count_nonzero(side) > len(side))).astype(np.int64)
