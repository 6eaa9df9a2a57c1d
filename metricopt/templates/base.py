"""The base class of every template."""

from collections.abc import Hashable, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from metricopt.graphs.by_name import node_labels, node_matrix
from metricopt.result import Result
from metricopt.templates.outcome import as_matrix, result_of
from metricopt.templates.sequence import solved
from metricopt.templates.stages import Stages
from reductions.arrays import Floats, Ints, pair_count
from reductions.check.proof import Path
from reductions.forms.certificate import Certificate, Solution
from reductions.runtime.options import METRIC_BACKENDS, METRIC_OPTIONS, Options, parse_options
from reductions.runtime.run import Run

if TYPE_CHECKING:
    import cvxpy as cp

Model: TypeAlias = "tuple[cp.Problem, cp.Expression]"  # a relaxation, and its variable
_as_matrix = as_matrix  # the name under which released pickles of results hold it


class Template:
    """A problem, its relaxation and its rounding: the base class of every template.

    A new template sets `nodes`, and writes `declare`, `partition` and `score`. It then has `solve`, `relax`, `round`,
    every option of `metricopt.solve`, and proofs for `verify`. The fast methods are chosen by the structure of the
    model, so it gets those too.

    The bound of a result is that of the relaxation. It holds for your problem if every solution has a feasible matrix
    whose objective is its score, and that is yours to ensure. A score that beats the bound gives a warning, and no
    bound.

    Attributes:
        nodes: the names of the points, in the order that labels and matrices follow.
        maximize: whether larger objectives are better. False unless a subclass sets it.

    Examples:
        Max-Cut on a cycle of five nodes, by its LP over metrics:

        >>> import cvxpy as cp, numpy as np, metricopt as mo
        >>> class CycleCut(mo.Template):
        ...     maximize, nodes = True, range(5)
        ...
        ...     def declare(self):
        ...         X = cp.Variable((5, 5), symmetric=True)
        ...         cut = sum(X[i, i - 1] for i in self.nodes)
        ...         return cp.Problem(cp.Maximize(cut), [mo.MetricConstraint(X, perimeter=True)]), X
        ...
        ...     def partition(self, matrix, rng):
        ...         return max(rng.integers(2, size=(50, 5)), key=self.score)
        ...
        ...     def score(self, labels):
        ...         return np.count_nonzero(labels != np.roll(labels, 1))
        >>> result = CycleCut().solve()
        >>> result.objective, round(result.bound, 3), result.status
        (4.0, 4.0, 'optimal')
    """

    maximize: ClassVar[bool] = False
    nodes: Sequence[Hashable]

    _backends: ClassVar[tuple[str, ...]] = METRIC_BACKENDS
    _extra_options: ClassVar[tuple[str, ...]] = METRIC_OPTIONS
    _default_tol: ClassVar[float] = 1e-4
    _previous: Certificate | None = None
    _finds_a_set: ClassVar[bool] = False
    _numbers_by_first_node: ClassVar[bool] = True  # False where label 1 has a meaning
    _keeps_start_labels: ClassVar[bool] = False  # True where a result's labels are those of `start=`
    # The model that solves for this one, and to whose order of nodes its proofs refer: see name_order.py.
    _twin: "Template | None" = None
    _is_twin = False

    def declare(self) -> Model:
        """Build the relaxation in cvxpy anew. `problem` and `X` keep one copy of it.

        Returns:
            The cvxpy problem, and its matrix variable.

        Examples:
            >>> import networkx as nx, metricopt as mo
            >>> problem, X = mo.Modularity(nx.path_graph(4)).declare()
            >>> X.shape, round(float(problem.solve(method="metricopt")), 3)
            ((4, 4), 0.167)
        """
        raise NotImplementedError(f"{type(self).__name__} has no cvxpy model: it does not define declare().")

    def partition(self, matrix: Floats, rng: np.random.Generator) -> Ints:
        """Turn a value of `X` into an integer label per node. A new template writes this, and `solve` calls it.

        Of the templates that ship, only `MaxKCut` and `MaxAgree` have it. There it is one trial of the published
        roundings, without local search. With the others, use `round`.

        Args:
            matrix: a square value of `X`.
            rng: the source of all random numbers, so that `seed` fixes the answer.

        Examples:
            >>> import networkx as nx, numpy as np, metricopt as mo
            >>> model, signs = mo.MaxKCut(nx.path_graph(3)), [1, -1, 1]
            >>> model.score(model.partition(np.outer(signs, signs), np.random.default_rng(0)))
            2.0
        """
        raise NotImplementedError(f"{type(self).__name__} does not define partition(): use round() or solve().")

    def score(self, labels: ArrayLike) -> float:
        """The objective of any answer, such as that of another program.

        Args:
            labels: a label per node, in the order of `nodes` or as a dict or Series by name; or a list of clusters.

        Examples:
            >>> import networkx as nx, metricopt as mo
            >>> model = mo.MaxKCut(nx.path_graph("abc"))
            >>> model.score([0, 1, 0]), model.score([{"a", "b"}, {"c"}])
            (2.0, 1.0)
        """
        raise NotImplementedError(f"{type(self).__name__} does not define score().")

    @property
    def problem(self) -> "cp.Problem":
        """The relaxation in cvxpy, built on first use. To add constraints, extend it, solve it and `round` it."""
        return self._declared[0]

    @property
    def X(self) -> "cp.Expression":
        """The matrix variable of `problem`, in the order of `nodes`."""
        return self._declared[1]

    def relax(self, **options: Any) -> Certificate:
        """Solve the relaxation alone, and return its `Certificate`.

        Args:
            **options: those of `metricopt.solve`.

        Examples:
            >>> import networkx as nx, metricopt as mo
            >>> certificate = mo.Modularity(nx.barbell_graph(3, 0)).relax()
            >>> certificate.status, round(certificate.upper, 3)
            ('optimal', 0.357)
        """
        with self._open(options) as run:
            return self._certify(self._relax(run), run)

    def solve(self, *, bound: bool = True, effort: float | None = None, **options: Any) -> Result:
        """Search for an answer, solve the relaxation, round its point, and return the best answer with its bound.

        A time limit, Ctrl-C or a lack of memory at any stage gives the best answer so far, with what is proven. With
        neither `tol` nor `time_limit`, the relaxation gets about ten seconds of counted work, or five times that of the
        search if that is more.

        Args:
            bound: False runs the search alone, which is much quicker, and proves nothing. A template of your own has no
                search but `partition`, which needs the relaxation.
            effort: a multiple of the usual work, for the search and for the bound. A template of your own tries
                `partition` so many times.
            **options: those of `metricopt.solve`.

        Examples:
            >>> import metricopt as mo
            >>> result = mo.MaxAgree([("a", "b", 2), ("b", "c", -1)]).solve(time_limit=600)
            >>> result.clusters, result.objective, result.bound
            ([['a', 'b'], ['c']], 3.0, 3.0)
        """
        return solved(self, options, bound=bound, effort=effort)

    def round(self, matrix: ArrayLike, **options: Any) -> Result:
        """Round a value of `X`, such as that of an extended `problem`. A matrix proves nothing, so there is no bound.

        Rounding and local search know nothing of constraints that were added, so check them in the `Result`.

        Args:
            matrix: a square matrix, or the vector of its pairs. A DataFrame is matched by name.
            **options: those of `metricopt.solve`, such as `seed` and `time_limit`.

        Examples:
            >>> import networkx as nx, metricopt as mo
            >>> graph = nx.barbell_graph(3, 0)
            >>> result = mo.SparsestCut(graph).round(nx.floyd_warshall_numpy(graph))
            >>> sorted(result.clusters), result.bound
            ([[0, 1, 2], [3, 4, 5]], None)
        """
        with self._open(options) as run:
            point = self._point(self._checked_matrix(matrix))
            return result_of(self._stages(), self._round(point, run), run, point=point)

    # The templates that ship replace `_relax`, `_verify`, `_round` and `_stages`, to skip cvxpy and the n x n matrix.

    def _relax(self, run: Run) -> Solution:
        """Solve the relaxation as a minimisation, with a point that `_round` takes."""
        from metricopt.problem import solve_in_run

        return solve_in_run(self.problem, self.X, run)

    def _verify(self, path: Path, run: Run) -> Solution:
        """What a proof file proves about the relaxation that `_relax` solves."""
        from metricopt.problem import verify_in_run

        return verify_in_run(self.problem, path, run)

    def _round(self, point: Any, run: Run) -> Ints:
        return np.asarray(self.partition(as_matrix(point, len(self.nodes)), np.random.default_rng(run.options.seed)))

    def _point(self, matrix: Floats) -> Any:
        """A square matrix as the kind of point that `_round` takes."""
        return matrix

    def _stages(self) -> Stages[Any]:
        return Stages(self)

    @cached_property
    def _declared(self) -> Model:
        return self.declare()

    def _options(self, given: Mapping[str, Any]) -> Options:
        return parse_options(given, backends=self._backends, extra=self._extra_options, tol=self._default_tol)

    def _open(self, given: Mapping[str, Any]) -> Run:
        return Run(self._options(given), maximize=self.maximize, previous=self._previous)

    def _certify(self, solution: Solution, run: Run) -> Certificate:
        self._previous = run.certificate(solution)
        return self._previous

    def _checked_labels(self, labels: ArrayLike) -> Ints:
        """The user's labels, renumbered from 0 in sorted order."""
        return node_labels(self.nodes, labels)

    def _checked_matrix(self, matrix: ArrayLike) -> Floats:
        n = len(self.nodes)
        if matrix is None:
            raise ValueError("There is no matrix to round: solve the problem first, so that X.value is set.")
        values = np.asarray(node_matrix(self.nodes, matrix, "The matrix"), dtype=np.float64)
        if values.shape not in ((n, n), (pair_count(n),)):
            raise ValueError(f"Expected a {n} x {n} matrix or its {pair_count(n)} pairs; got shape {values.shape}.")
        if not np.isfinite(values).all():
            raise ValueError("The matrix to round holds NaN or infinite entries. Check the status of its solve.")
        return as_matrix(values, n)


def distance_matrix(n: int, perimeter: bool = False) -> "tuple[cp.Variable, cp.Constraint]":
    """A symmetric variable X, and the constraint that it is a metric."""
    import cvxpy as cp

    from metricopt.constraint import MetricConstraint

    X = cp.Variable((n, n), symmetric=True, name="X")
    return X, MetricConstraint(X, perimeter)
