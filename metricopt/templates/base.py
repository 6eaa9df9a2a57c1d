"""The base class of every template."""

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from numbers import Real
from typing import TYPE_CHECKING, Any, ClassVar, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from metricopt.graphs.by_name import node_labels, node_matrix
from metricopt.graphs.id_order import order_is_known
from metricopt.result import Result
from metricopt.templates.sequence import EXACT_TOL, Request, Search, Solve
from reductions.arrays import Floats, Ints, pair_count, to_square
from reductions.check.claims import RELAXATION, Claims
from reductions.check.proof import NO_RELAXATION, Path, blaming, kind_of, labels_of, parts_of
from reductions.check.scores import Scores
from reductions.check.tolerances import UNDERFLOW
from reductions.check.verdict import judge_file
from reductions.forms.certificate import USER_LIMIT, Certificate, Solution
from reductions.forms.exact import Exact
from reductions.runtime.options import METRIC_BACKENDS, METRIC_OPTIONS, Options, parse_options
from reductions.runtime.run import Run

if TYPE_CHECKING:
    import cvxpy as cp

Model: TypeAlias = "tuple[cp.Problem, cp.Expression]"  # a relaxation, and its variable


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
    _exact_tol: ClassVar[float] = EXACT_TOL
    _searches_alone: ClassVar[bool] = False  # True where `_search` needs no relaxation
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
        return self._solve(options, bound=bound, effort=effort)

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
            return self._result(self._round(point, run), run, None, point)

    # The templates that ship replace `_relax`, `_verify` and `_round`, to skip cvxpy and the n x n matrix.

    def _relax(self, run: Run) -> Solution:
        """Solve the relaxation as a minimisation, with a point that `_round` takes."""
        from metricopt.problem import solve_in_run

        return solve_in_run(self.problem, self.X, run)

    def _verify(self, path: Path, run: Run) -> Solution:
        """What a proof file proves about the relaxation that `_relax` solves."""
        from metricopt.problem import verify_in_run

        return verify_in_run(self.problem, path, run)

    def _round(self, point: Any, run: Run) -> Ints:
        return np.asarray(self.partition(_as_matrix(point, len(self.nodes)), np.random.default_rng(run.options.seed)))

    def _point(self, matrix: Floats) -> Any:
        """A square matrix as the kind of point that `_round` takes."""
        return matrix

    @cached_property
    def _scores(self) -> Scores:
        """How a bound on the form that `_relax` solves carries over to the costs of answers."""
        return Scores()

    def _cost(self, labels: Any) -> float:
        """The score as a figure to minimise."""
        with order_is_known():
            score = float(self.score(labels))
        return 0.0 - score if self.maximize else score

    def _solve(self, options: Mapping[str, Any], *, bound: bool, effort: float | None, exact: bool = False) -> Result:
        with self._open(options) as run:
            solve = Solve(self, self._request(options, run, bound=bound, effort=effort, exact=exact), run)
            return solve.result(solve.run_stages())

    # What `Solve` asks of a template. The defaults suit one that only has `partition`.

    def _require_room(self, run: Run) -> None:
        """Refuse, before any work, a relaxation that the user has chosen by name and that cannot fit."""

    def _search(self, search: Search, run: Run) -> Ints | None:
        """The best labels found, or None if there are none yet."""
        if search.relaxed is None:
            return None
        if search.point is None:
            raise ValueError(f"The relaxation has no point to round ({search.relaxed.status}). Check its model.")
        found = [self._round(search.point, run)]
        while len(found) < round(search.effort) and not run.should_stop():
            with run.part(seed=run.options.seed + len(found)) as trial:
                found.append(self._round(search.point, trial))
        return min(found, key=self._cost)

    @property
    def _first_effort(self) -> float:
        """The share of its effort that the search spends before the relaxation."""
        return 1.0

    def _relax_from(self, labels: Ints | None, enough: float, run: Run) -> Solution:
        """As `_relax`, given the best labels and a bound that would prove them."""
        return self._relax(run)

    @property
    def _seconds_to_set_up(self) -> float:
        """About how long the relaxation takes when it is stopped at once."""
        return 0.0

    def _unchecked_lower(self) -> float:
        """A lower bound on the form that a reduction has found on the way."""
        return -math.inf

    def _solves_finer(self, options: Options) -> bool:
        """Whether the relaxation may go on to a finer tol, where that could prove the labels."""
        return False

    def _cuts_at_root(self, exact: bool, options: Options) -> bool:
        return False

    @property
    def _relaxation_share_if_exact(self) -> float:
        """The share of a time limit that the relaxation may take, where a tree follows."""
        return 0.25

    def _exact(self, labels: Ints | None, lower: float, run: Run | None) -> Exact:
        """The form of the tree search, from these labels and this bound. Without a run, it serves only the checker."""
        raise ValueError("it has a tree search, which this model has not")

    def _labels_of(self, point: Any) -> Ints:
        """The point of an `Exact` as labels."""
        return point

    def _request(
        self,
        given: Mapping[str, Any],
        run: Run,
        *,
        bound: bool,
        effort: float | None,
        exact: bool = False,
        starts: Sequence[Ints] = (),
    ) -> Request:
        """The keywords of `solve`, checked. `given` holds the options of the run as the user passed them."""
        require_flag("exact", exact)
        require_flag("bound", bound)
        options = run.options
        if not bound:
            self._require_no_need_of_bound(exact, options)
        is_tol_given = given.get("tol") is not None
        has_limit = options.time_limit is not None or options.max_iters is not None
        is_counted = not (is_tol_given or has_limit or options.is_long_haul)
        tol = self._exact_tol if exact and not is_tol_given else options.tol
        return Request(bool(exact), bool(bound), checked_effort(effort), tol, is_counted, starts)

    def _require_no_need_of_bound(self, exact: bool, options: Options) -> None:
        if not self._searches_alone:
            raise ValueError(f"{type(self).__name__} finds its labels by rounding the relaxation: drop bound=False.")
        needs = {"exact": exact, "certify": options.certify, "cyclic": options.cyclic}
        needs |= {name: getattr(options, name) is not None for name in ("gamma", "checkpoint", "shards")}
        for name in filter(needs.get, needs):
            raise ValueError(f"{name}= belongs to the bound, which bound=False leaves out. Drop one of the two.")

    def _proven(self, path: Path, run: Run) -> Certificate:
        """What a proof file shows about the relaxation, with the best bound of all its parts."""
        is_relaxed = kind_of(path) != NO_RELAXATION
        relaxed = self._verify(path, run) if is_relaxed else Solution(USER_LIMIT, "proof")
        claims = Claims(self._scores)
        claims.add(RELAXATION, relaxed)
        for part in parts_of(path):
            if kind_of(part) == Exact.__name__:
                with blaming(part):
                    exact = self._exact(None, -math.inf, None)
                claims.add(part.name, judge_file(exact, part, run), is_of_tree=True)
            else:
                claims.add(part.name, self._verify(part, run))
        labels = labels_of(path, len(self.nodes)) if self._searches_alone else None  # A user's score may not take any.
        with blaming(path):
            cost = math.inf if labels is None else self._cost(labels)
        lower = claims.checked if cost == math.inf else claims.verdict(cost, run.options.tol, only_checked=True).lower
        return replace(run.certificate(relaxed), _bound=self._as_bound(lower), _proof=claims.proof(labels))

    def _as_bound(self, lower: float | None) -> float | None:
        """A lower bound on costs as one on scores."""
        if lower is None or lower == -math.inf:
            return None
        return 0.0 - float(lower) if self.maximize else 0.0 + float(lower)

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
        return _as_matrix(values, n)

    def _result(
        self,
        labels: Ints,
        run: Run,
        relaxation: Certificate | None,
        point: Any = None,
        claims: Claims | None = None,
        tol: float | None = None,
        is_stopped: bool = False,
    ) -> Result:
        """Score the labels, and hold them against the claims to `tol`, by default that of the run."""
        cost = self._cost(labels)
        claims = claims or Claims(Scores())
        verdict = claims.verdict(
            cost,
            tol or run.options.tol,
            is_stopped=is_stopped or run.is_at_user_limit,
            only_checked=run.options.certify,
        )
        return Result(
            labels,
            self.nodes,
            0.0 - cost if self.maximize else cost,
            self._as_bound(verdict.lower),
            verdict.gap,
            verdict.status,
            relaxation,
            None if point is None else partial(_as_matrix, point, len(self.nodes)),
            certified=verdict.certified,
            _proof=claims.proof(self._labels_to_save(labels)) if claims.checked > -math.inf else None,
        )

    def _labels_to_save(self, labels: Any) -> Ints | None:
        """A copy for the proof, unless the answer is not made of whole numbers."""
        return np.array(labels) if np.ndim(labels) == 1 and np.asarray(labels).dtype.kind in "iu" else None


def distance_matrix(n: int, perimeter: bool = False) -> "tuple[cp.Variable, cp.Constraint]":
    """A symmetric variable X, and the constraint that it is a metric."""
    import cvxpy as cp

    from metricopt.constraint import MetricConstraint

    X = cp.Variable((n, n), symmetric=True, name="X")
    return X, MetricConstraint(X, perimeter)


def checked_effort(effort: Any) -> float:
    if effort is None:
        return 1.0
    if isinstance(effort, bool) or not isinstance(effort, Real) or not 0 <= float(effort) < math.inf:
        raise ValueError(f"effort must be a number from 0, such as 10 for ten times the usual work; got {effort!r}.")
    return float(effort)


def require_normal_scale(weights: Floats) -> None:
    """Refuse weights that are all so small that floats keep only some of their digits."""
    largest = np.abs(weights).max(initial=0.0)
    if 0 < largest < UNDERFLOW:
        raise ValueError(
            f"The largest weight is {largest:.3g}, and below {UNDERFLOW:g} arithmetic loses its digits. "
            "Multiply all weights by one large number, which leaves the best answer as it is."
        )


def require_flag(name: str, given: Any) -> None:
    if given not in (True, False):
        raise ValueError(f"{name} must be True or False; got {given!r}.")


def _as_matrix(point: Any, n: int) -> Floats:
    """A point is a square matrix, a condensed vector, or a compact record with a `matrix()` method."""
    if not isinstance(point, np.ndarray):
        return point.matrix()
    return point if point.ndim == 2 else to_square(point, n)
