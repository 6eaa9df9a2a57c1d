"""What the clustering templates share: each is a `SignedProgram` and a way to score labels."""

import math
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from metricopt.graphs.by_name import some_labels
from metricopt.graphs.constraints import checked_limits
from metricopt.graphs.signed import NO_LINKS, Links, Pairs, checked_links, with_links
from metricopt.result import Result
from metricopt.rounding.clusters import round_clusters
from metricopt.rounding.limited import round_limited
from metricopt.rounding.margins import margins
from metricopt.rounding.picking import picked_clusters
from metricopt.rounding.starts import Start
from metricopt.templates.base import Model, Template, distance_matrix
from metricopt.templates.clustering_stages import ClusteringStages
from metricopt.templates.outcome import result_of
from metricopt.templates.request import checked_request
from metricopt.templates.sequence import Solve
from metricopt.templates.stages import Search
from reductions.arrays import Floats, Ints, to_square
from reductions.check import scores
from reductions.check.proof import Path
from reductions.check.verdict import judge_file
from reductions.forms.certificate import Solution
from reductions.forms.constrained import ConstrainedProgram, Limits
from reductions.forms.signed_program import SignedProgram
from reductions.kernels.components import components
from reductions.kernels.shortest_paths import PathMetric
from reductions.routing.relaxations import relaxations
from reductions.routing.route import solve_form
from reductions.runtime.memory import require_memory
from reductions.runtime.run import Run

_DECIDED = 1e-3  # an entry of a matrix this close to 0 or 1 is taken to be there
_CVXPY_BYTES_PER_ENTRY = 64  # peak memory of the cvxpy model


class Clustering(Template):
    """A subclass sets `nodes`, calls `_constrain`, and writes `_unconstrained` and `_objective`."""

    _keeps_start_labels = True
    _unit = 0.0  # every score is a whole multiple of this; 0 where there is no such number
    _links = NO_LINKS

    def _unconstrained(self) -> SignedProgram:
        """The form whose objective is `_objective`, or minus it."""
        raise NotImplementedError

    def _objective(self, labels: Ints) -> float:
        raise NotImplementedError

    def _constrain(self, known: Links, must_link: Pairs, cannot_link: Pairs, *limits: Any) -> None:
        self._links = checked_links(self.nodes, must_link, cannot_link, known)
        self._limits = checked_limits(self.nodes, self._links, *limits)

    @cached_property
    def _limits(self) -> Limits:
        return Limits.none(len(self.nodes))

    @cached_property
    def _form(self) -> SignedProgram:
        form = with_links(self._unconstrained(), self._links)
        groups = self._limits.groups
        if not (groups >= 0).any():
            return form
        is_within = (groups[form.u] == groups[form.v]) & (groups[form.u] >= 0)
        return with_links(form, NO_LINKS._replace(cannot=np.column_stack([form.u[is_within], form.v[is_within]])))

    @property
    def _program(self) -> ConstrainedProgram:
        return ConstrainedProgram(self._form, self._limits)

    def score(self, labels: ArrayLike) -> float:
        """The objective of any clustering. It is infinitely bad if the clustering breaks a constraint.

        Args:
            labels: a label per node, in the order of `nodes` or as a dict or Series by name; or a list of clusters.

        Examples:
            >>> import metricopt as mo
            >>> model = mo.CorrelationClustering([("a", "b", 2), ("b", "c", 1)], cannot_link=[("a", "c")])
            >>> model.score([["a", "b"], ["c"]]), model.score([0, 0, 0])
            (1.0, inf)
        """
        labels = self._checked_labels(labels)
        if self._breaks_links(labels) or not (self._limits.are_none or self._limits.hold(labels)):
            return -math.inf if self.maximize else math.inf
        return self._objective(labels)

    def _breaks_links(self, labels: Ints) -> bool:
        return bool(np.diff(labels[self._links.must]).any() or not np.diff(labels[self._links.cannot]).all())

    def declare(self) -> Model:
        import cvxpy as cp

        from metricopt.problem import Problem
        from reductions.transforms import limit_rows, paths

        form = self._form
        n = len(self.nodes)
        require_memory(_CVXPY_BYTES_PER_ENTRY * n**2, f"a cvxpy model on {n:,} nodes", "Use relax() or solve().")
        program = paths.expand(form) if self._limits.are_none else limit_rows.expand(self._program)
        X, is_metric = distance_matrix(n, program.blocks[0].perimeter)
        cost = cp.sum(cp.multiply(to_square(program.linear, n) / 2, X)) + program.offset
        constraints = [is_metric, X <= 1]
        u, v = np.triu_indices(n, 1)
        for fixed, distance in ((program.upper == 0, 0), (program.lower == 1, 1)):
            if fixed.any():
                constraints.append(X[u[fixed], v[fixed]] == distance)
        for sign, ends in ((1, program.row_upper), (-1, program.row_lower)):
            if (used := np.flatnonzero(np.isfinite(ends))).size:
                constraints.append(sign * program.rows[used] @ X[u, v] <= sign * ends[used])
        return Problem(cp.Maximize(-cost) if self.maximize else cp.Minimize(cost), constraints), X

    def solve(
        self,
        *,
        exact: bool = False,
        start: Any = None,
        bound: bool = True,
        effort: float | None = None,
        **options: Any,
    ) -> Result:
        """Find clusters by local search, and prove how good they are by the LP and by cuts that strengthen it.

        The search comes first, and runs again from the LP's rounding. A time limit, Ctrl-C or a lack of memory at any
        stage gives the best clusters so far, with what is proven. One descent of the search is made even when no time
        is left. With neither `tol` nor `time_limit`, the LP gets about ten seconds of counted work, or five times that
        of the search if that is more. Where all weights are multiples of one unit, such as 1 or 0.05, the bound is
        rounded to a multiple of it.

        Args:
            exact: go on to the best of all clusterings, by branch and cut, with a default `tol` of 1e-7. This can take
                exponential time. At `time_limit` the result holds the best clustering and bound so far. With
                `certify=True` the tree is checked too, and goes into the proof.
            bound: False runs the search alone, which is much quicker, and proves nothing.
            effort: a multiple of the usual work, for the search and for the bound.
            start: earlier labels, in any form that `score` takes, or a `Result`. Nodes that it leaves out, or gives
                None, start alone. If it meets the constraints, the result is no worse, and differs from it only where
                that gains. Each of its labels goes to the cluster that has most of that label's nodes, and other
                clusters get higher labels. Labels that are not whole numbers are first numbered in sorted order.
            **options: those of `metricopt.solve`.

        Raises:
            ValueError: no labels were found that meet `min_size` or `max_clusters` with the other constraints. If local
                search finds none, a tree search runs first, under `exact` until the time limit, and otherwise to its
                end on up to 12 nodes and for 10 s on up to 100. The message says whether none can exist.

        Examples:
            >>> import metricopt as mo
            >>> pairs = [("a", "b", 2), ("b", "c", -1), ("c", "d", 3)]
            >>> mo.CorrelationClustering(pairs).solve(start={"a": 7, "b": 7, "c": 4}).labels.tolist()
            [7, 7, 4, 4]
        """
        earlier = None if start is None else Start.of(some_labels(self.nodes, start, "start"))
        starts = [earlier.labels] if earlier else []
        with self._open(options) as run:
            request = checked_request(self._stages(), options, run.options, exact=exact, bound=bound, effort=effort)
            solve = Solve(self, request._replace(starts=starts), run)
            labels = solve.run_stages()
            if earlier:
                labels = earlier.kept_in(self._program, labels, solve.stages.cost)
            return self._with_margins(solve.result(labels))

    def round(self, matrix: ArrayLike, *, keep: bool = True, **options: Any) -> Result:
        """Round a value of `X`, such as that of an extended `problem`. A matrix proves nothing, so there is no bound.

        The template's own constraints hold in the labels. Constraints that were added to `problem` hold if they fix a
        pair at 0 or 1. Others only steer the rounding, so check them afterwards.

        Args:
            matrix: distances in [0, 1], square or as the vector of pairs. A DataFrame is matched by name.
            keep: pairs at distance 0 stay together, and pairs at distance 1 stay apart. False lets the local search
                move any node.
            **options: those of `metricopt.solve`, such as `seed` and `time_limit`.

        Examples:
            >>> import networkx as nx, metricopt as mo
            >>> model = mo.Modularity(nx.barbell_graph(3, 0))
            >>> extended = mo.Problem(model.problem.objective, [*model.problem.constraints, model.X[2, 3] == 0])
            >>> certificate = mo.solve(extended)
            >>> labels = model.round(model.X.value).labels
            >>> bool(labels[2] == labels[3])
            True
        """
        with self._open(options) as run:
            square = self._checked_matrix(matrix)
            u, v = np.triu_indices(len(square), 1)
            distances = np.clip((square[u, v] + square[v, u]) / 2, 0.0, 1.0)
            near = distances < 1
            form = with_links(self._form, self._decided(u, v, distances)) if keep else self._form
            point = PathMetric(form.n, u[near], v[near], distances[near], 1.0)
            labels: Ints | None
            if self._limits.are_none:
                labels = round_clusters(form, point, run)
            elif (labels := round_limited(ConstrainedProgram(form, self._limits), point, run)) is None:
                labels = self._stages().search_under_limits(Search.of_point(point), run)
            assert labels is not None
            return self._with_margins(result_of(self._stages(), labels, run, point=square))

    def _relax(self, run: Run) -> Solution:
        return self._relax_program(self._program, run)

    def _relax_program(self, program: ConstrainedProgram, run: Run) -> Solution:
        """A solution whose point is a metric, and any labels that its LP suggests beyond that."""
        relaxation = next(relaxations(program, run.options))
        if relaxation.reason:
            run.note(relaxation.reason)
        form = relaxation.form
        starts = []
        solution = solve_form(form, run)
        if relaxation.classes is not None and solution.point is not None:
            starts.append(picked_clusters(form.rows, -form.linear, solution.point)[relaxation.classes])
        return replace(solution, point=relaxation.distances(solution.point), starts=tuple(starts))

    def _verify(self, path: Path, run: Run) -> Solution:
        """The options of the solve chose among the relaxations, and the file does not name them."""
        errors = []
        try:
            for relaxation in relaxations(self._program, run.options):
                try:
                    return judge_file(relaxation.form, path, run)
                except ValueError as error:
                    errors.append(error)
        except MemoryError:
            if not errors:
                raise
        raise errors[0]

    def _stages(self) -> ClusteringStages:
        return ClusteringStages(self)

    def _scores(self) -> scores.Scores:
        return scores.of_disagreements(self._form, self._unit)

    def _with_margins(self, result: Result) -> Result:
        return replace(result, _margins=partial(margins, self._program, np.array(result.labels)))

    def _decided(self, u: Ints, v: Ints, distances: Floats) -> Links:
        """The pairs at distance 0 and 1, as far as they agree with each other and with the model's own links."""
        form = self._form
        pairs = np.stack([u, v], axis=1)
        own = np.stack([form.u, form.v], axis=1)[form.weights == np.inf]
        together = pairs[distances <= _DECIDED]
        groups = components(form.n, *np.concatenate([own, together]).T)
        if self._breaks_links(groups) or self._limits.overfull(groups).any() or math.isinf(self._objective(groups)):
            together = pairs[:0]
            groups = components(form.n, *own.T)
        return Links(together, pairs[(distances >= 1 - _DECIDED) & (groups[u] != groups[v])])
