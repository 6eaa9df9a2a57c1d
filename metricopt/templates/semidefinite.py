"""What Max-Agree and Max-k-Cut share: a partition scored edge by edge, and its SDP relaxation."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cached_property, partial
from numbers import Integral
from typing import Any, ClassVar, TypeVar

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from metricopt.graphs.graph import Graph
from metricopt.result import Result
from metricopt.rounding.annealing import anneal
from metricopt.rounding.gaussian import roundings, samples_needed
from metricopt.rounding.monitor import Monitor
from metricopt.streams.stream import Numbering, edge_batches
from metricopt.templates.base import Model, Template
from metricopt.templates.stages import Search, Stages
from reductions.arrays import Floats, Ints, pair_count, pair_index, to_square
from reductions.check.proof import Path
from reductions.check.scores import Scores, of_edges, summed
from reductions.check.verdict import judge, judge_file, rated
from reductions.forms.answer import Answer
from reductions.forms.certificate import USER_LIMIT, Solution
from reductions.forms.edge_sdp import EdgeSDP, Factor, Samples
from reductions.forms.metric_program import MetricBlock, MetricProgram, metric_program
from reductions.forms.term import AppliedTerm
from reductions.routing.relaxations import SIZES
from reductions.routing.route import solve_form
from reductions.runtime.memory import require_memory
from reductions.runtime.options import GAUSSIAN_TOL, Options, parse_options
from reductions.runtime.run import Run
from reductions.terms.semidefinite_cone import SemidefiniteCone

_FIRST_EFFORT = 0.1  # of the search, before the relaxation: annealing does better from a rounding than from nothing
_TRIALS = 20  # of the randomised roundings
_FEWEST_SAMPLES = 16  # that the Gaussian backend keeps
_BYTES_PER_PAIR = 250  # in a solve with the inequality on all pairs
_CVXPY_BYTES_PER_ENTRY = 1000  # peak memory of the cvxpy model
# The relaxations that are a `MetricProgram`, each with the least bytes per pair that its solve takes.
_ON_A_METRIC = {"metric": 200, "triangles": 400}


class SemidefiniteTemplate(Template):
    """Maximise the weight earned by the edges: `inside` within a cluster and `between` across two, in k at most.

    The relaxation gives each node a unit vector. With X their products and floor = -1 / (k - 1), or 0 without a
    limit, an edge counts as inside a cluster to the degree (X_uv - floor) / (1 - floor), which must not be negative.
    One minus that degree is the pair's distance, which the relaxations in `_ON_A_METRIC` hold to be a metric.
    """

    maximize = True
    _backends = ("auto", "conic", "low_rank", "gaussian")
    _extra_options = ()
    _default_tol = 1e-3
    _offset = 0.0  # is added to the objective of each form, for a model that is solved as this one
    _relaxations: ClassVar[tuple[str, ...]] = ("edges", "all_pairs", "triangles")

    def __init__(self, graph: Graph, inside: Floats, between: Floats, k: int | None, relaxation: str) -> None:
        if relaxation not in self._relaxations:
            raise ValueError(
                f"relaxation must be one of {', '.join(map(repr, self._relaxations))}; got {relaxation!r}."
            )
        self.nodes = graph.nodes
        self.k = k
        self._relaxation = relaxation
        self._u = graph.u
        self._v = graph.v
        self._inside = inside
        self._between = between
        self._floor = 0.0 if k is None else -1 / (k - 1)
        self._most_clusters = None if k is None else min(k, max(graph.n, 2))

    def declare(self) -> Model:
        import cvxpy as cp

        n = len(self.nodes)
        if n == 0:
            raise ValueError("A graph without nodes has no cvxpy model. solve() takes it.")
        require_memory(
            _CVXPY_BYTES_PER_ENTRY * n * n, f"a cvxpy model on {n:,} nodes", 'Use solve(backend="low_rank").'
        )
        form = self._form()
        X = cp.Variable((n, n), PSD=True, name="X")
        value = cp.Constant(-form.offset)
        constraints = [cp.diag(X) == 1]
        if form.m:
            value -= form.costs @ X[form.u, form.v]
            if form.has_inequalities:
                constraints.append(X[form.u, form.v] >= form.floor)
        if self._relaxation == "triangles" and n >= 3:
            from metricopt.constraint import MetricConstraint

            constraints.append(MetricConstraint((1 - X) / (1 - self._floor), perimeter=self.k == 2))
        return cp.Problem(cp.Maximize(value), constraints), X

    def partition(self, matrix: Floats, rng: np.random.Generator) -> Ints:
        return max(self._roundings(self._factor(self._point(self._checked_matrix(matrix))), rng), key=self._value)

    def score(self, labels: ArrayLike) -> float:
        labels = self._checked_labels(labels)
        if self.k is not None and labels.max(initial=0) >= self.k:
            raise ValueError(f"The labels name {labels.max() + 1} clusters, but k is {self.k}.")
        return summed(self._earned(labels))

    def rescore(self, result: Result, edges: Any, **options: Any) -> Result:
        """Score a result on the stream that `sparsify` shrank, in one more pass.

        The new result has no bound, since that of the relaxation is proven for the sparsifier only.

        Args:
            result: what `solve` gave on the sparsifier.
            edges: the original stream, as for `sparsify`. An iterator can be read only once, so make a new one.
            **options: for a file, those of `read_graph`.

        Examples:
            >>> import metricopt as mo
            >>> edges = [("a", "b", 2), ("b", "c", 1), ("a", "c", 1)]
            >>> model = mo.MaxKCut(mo.sparsify(edges))
            >>> model.rescore(model.solve(), edges).objective
            3.0
        """
        labels = self._checked_labels(np.asarray(result.labels))
        numbering = Numbering(result.nodes)
        objective, count = 0.0, 0
        for u, v, weights in edge_batches(edges, numbering, options):
            if len(numbering) > len(labels):
                raise ValueError(f"The stream has the node {list(numbering)[len(labels)]!r}, which the result lacks.")
            objective += float(np.where(labels[u] == labels[v], *self._earnings(weights)).sum())
            count += len(weights)
        if count == 0 and len(self._u):
            raise ValueError("The stream is empty. An iterator can be read only once: make a new one for this pass.")
        status = rated(-objective, -np.inf, 0.0, 0.0, is_stopped=result.status == USER_LIMIT).status
        return Result(result.labels, result.nodes, objective, None, None, status, result.relaxation, result._matrix)

    @staticmethod
    def _earnings(weights: Floats) -> tuple[Floats, Floats]:
        """What edges of these weights earn inside a cluster, and between two."""
        raise NotImplementedError

    def _value(self, labels: Ints) -> float:
        return float(self._earned(labels).sum())

    def _earned(self, labels: Ints) -> Floats:
        return np.where(labels[self._u] == labels[self._v], self._inside, self._between)

    def _form(self) -> EdgeSDP:
        n = len(self.nodes)
        u = self._u
        v = self._v
        costs = (self._between - self._inside) / (1 - self._floor)
        offset = self._offset - float(self._between.sum() + self._floor * costs.sum())
        if self._relaxation != "edges" and self._floor > -1:
            self._require_memory()
            costs = np.bincount(pair_index(n, u, v), costs, pair_count(n)).astype(np.float64)
            u, v = np.triu_indices(n, 1)
        return EdgeSDP(n, u, v, costs, self._floor, offset, max(_FEWEST_SAMPLES, samples_needed(self._most_clusters)))

    def _metric_program(self) -> MetricProgram:
        """The relaxation in the distances of all pairs."""
        n = len(self.nodes)
        size = pair_count(n)
        self._require_memory()
        return metric_program(
            (MetricBlock(0, n, perimeter=self.k == 2),),
            size,
            linear=np.bincount(pair_index(n, self._u, self._v), self._inside - self._between, size),
            upper=1.0,
            offset=self._offset - float(self._inside.sum()),
            terms=(_semidefinite_products(n, self._floor),) if self._relaxation == "triangles" and n >= 3 else (),
        )

    def _require_memory(self) -> None:
        n = len(self.nodes)
        remedy = 'Use relaxation="edges" with backend="low_rank".'
        if self._relaxation in _ON_A_METRIC:
            require_memory(_ON_A_METRIC[self._relaxation] * pair_count(n), f"a metric on {n:,} nodes", remedy)
        elif self._relaxation == "all_pairs" and self._floor > -1:
            require_memory(_BYTES_PER_PAIR * pair_count(n), f"an inequality on all pairs of {n:,} nodes", remedy)

    def _options(self, given: Mapping[str, Any]) -> Options:
        if self._relaxation in _ON_A_METRIC:
            return parse_options(given, tol=self._default_tol if self._relaxation == "triangles" else Options.tol)
        if given.get("backend") == "gaussian" and given.get("tol") is None:
            given = {**given, "tol": GAUSSIAN_TOL}
        return super()._options(given)

    def _relax(self, run: Run) -> Solution:
        if self._relaxation not in _ON_A_METRIC:
            return solve_form(self._form(), run)
        solution = solved_on_metric(self._metric_program(), run)
        if self._relaxation == "metric" or solution.point is None:
            return solution
        return replace(solution, point=self._point(1 - (1 - self._floor) * to_square(solution.point, len(self.nodes))))

    def _verify(self, path: Path, run: Run) -> Solution:
        return judge_file(self._metric_program() if self._relaxation in _ON_A_METRIC else self._form(), path, run)

    def _point(self, matrix: Floats) -> Any:
        return Factor.of(matrix)

    def _factor(self, point: Any) -> Factor | Samples:
        """A point of the relaxation as something to draw samples from."""
        return point

    def _roundings(self, point: Factor | Samples, rng: np.random.Generator) -> Iterator[Ints]:
        return roundings(partial(point.draw, rng=rng), self._most_clusters)

    def _round(self, point: Any, run: Run) -> Ints:
        return self._stages().search(Search.of_point(point), run)

    def _stages(self) -> "SemidefiniteStages[Any]":
        return SemidefiniteStages(self)

    def _best_rounding(self, point: Any, run: Run) -> Ints:
        factor = self._factor(point)
        rng = np.random.default_rng(run.options.seed)
        best: Ints = np.zeros(len(self.nodes), dtype=np.int64)
        for _ in range(_TRIALS):
            best = max(best, *self._roundings(factor, rng), key=self._value)
            if run.should_stop():
                break
        return best

    def _improve(self, labels: Ints | None, run: Run, effort: float, monitor: Monitor) -> Ints:
        """Labels no worse than these, or from scratch without any."""
        n = len(self.nodes)
        weights = self._inside - self._between
        return anneal(
            n, self._u, self._v, weights, labels, self._most_clusters or n, run, effort=effort, monitor=monitor
        )


Kind = TypeVar("Kind", bound=SemidefiniteTemplate)


class SemidefiniteStages(Stages[Kind]):
    searches_alone = True

    def require_room(self, run: Run) -> None:
        """The conic solver refuses by the number of nodes, so it is asked with a graph that has no edges."""
        model = self.model
        model._require_memory()
        if run.options.backend == "conic" and model._relaxation not in _ON_A_METRIC:
            with run.part() as silent:
                solve_form(EdgeSDP(len(model.nodes), model._u[:0], model._v[:0], np.zeros(0), model._floor), silent)

    def search(self, search: Search, run: Run) -> Ints:
        model = self.model
        n = len(model.nodes)
        if n < 2:
            return np.zeros(n, dtype=np.int64)
        start = next(iter(search.starts), None) if search.point is None else model._best_rounding(search.point, run)
        best = model._improve(start, run, search.effort, search.monitor)
        if model.k is None or model.k >= n:
            best = max(best, np.arange(n), key=model._value)
        return np.unique(best, return_inverse=True)[1]

    def first_effort(self) -> float:
        return _FIRST_EFFORT if len(self.model.nodes) > SIZES.nodes_relaxed_first else 0.0

    @cached_property
    def scores(self) -> Scores:
        return of_edges(self.model._inside, self.model._between)


def solved_on_metric(program: MetricProgram, run: Run) -> Solution:
    """Where no pair gains by being apart, one cluster is optimal, and no solver is needed."""
    if (program.linear < 0).any():
        return solve_form(program, run)
    return judge(program, Answer(run.options.backend, point=np.zeros(program.size)), run)


def _semidefinite_products(n: int, floor: float) -> AppliedTerm:
    """The constraint on the distances d that X = 1 - (1 - floor) d is positive semidefinite."""
    cone = SemidefiniteCone(n)
    v, u = np.tril_indices(n)
    ones = cone.entries(np.ones((1, n, n)))[0]
    pairs = np.flatnonzero(u != v)
    places = pairs, pair_index(n, u[pairs], v[pairs])
    matrix = sp.csr_array(((floor - 1) * ones[pairs], places), (cone.width, pair_count(n)))
    return AppliedTerm(cone, matrix, ones, np.ones((1, 1)))


def checked_limit(k: Any, remedy: str = "") -> int:
    if not isinstance(k, Integral) or isinstance(k, bool) or k < 2:
        raise ValueError(f"k must be a whole number of parts, at least 2{remedy}; got {k!r}.")
    return int(k)
