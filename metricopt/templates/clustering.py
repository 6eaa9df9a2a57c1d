"""What the clustering templates share: each is a `SignedProgram` and a way to score labels."""

import math
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from metricopt.graphs.by_name import some_labels
from metricopt.graphs.constraints import checked_limits, described
from metricopt.graphs.numbering import number_integers
from metricopt.graphs.signed import NO_LINKS, Links, Pairs, checked_links, with_links
from metricopt.result import Result
from metricopt.rounding.clusters import round_clusters
from metricopt.rounding.limited import margins, picked_clusters, round_limited
from metricopt.rounding.local_search import connected_clusters
from metricopt.rounding.starts import Start
from metricopt.templates import under_limits
from metricopt.templates.base import EXACT_TOL, Model, Template, distance_matrix, relay_progress, require_flag
from reductions.arrays import Floats, Ints, to_square
from reductions.check.proof import Path
from reductions.check.tolerances import OBJECTIVE_ROUNDING
from reductions.check.units import round_up
from reductions.check.verdict import judge_file
from reductions.forms.certificate import Certificate, Solution, relative_gap
from reductions.forms.constrained import ConstrainedProgram, Limits
from reductions.forms.exact import Exact
from reductions.forms.signed_program import SignedProgram
from reductions.kernels.components import components
from reductions.kernels.shortest_paths import PathMetric
from reductions.routing.relaxations import relaxations
from reductions.routing.route import solve_form
from reductions.runtime.memory import require_memory
from reductions.runtime.run import Run

_DECIDED = 1e-3  # an entry of a matrix this close to 0 or 1 is taken to be there
_CVXPY_BYTES_PER_ENTRY = 64  # peak memory of the cvxpy model
_DESCENT_SECONDS_PER_PAIR = 1.5e-6  # kept back from a time limit for the one descent that is always made
_SEARCH_SECONDS = 2.0  # kept back for the rest of the local search
_SLOWER_UNDER_LIMITS = 5  # the factor on that time where annealing follows
_SEARCH_SHARE = 0.3  # of the time limit that is kept back for that search, at most
_TREE_SHARE = 0.9  # of the time limit that is kept back for branch and cut, or half of it on a larger graph
_TREE_NODES = 1200  # up to which the tree raises the bound faster than the relaxation does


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
        form, groups = with_links(self._unconstrained(), self._links), self._limits.groups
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

        form, n = self._form, len(self.nodes)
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

    def solve(self, *, exact: bool = False, start: Any = None, **options: Any) -> Result:
        """Solve the LP, round it, improve the clusters by local search, and return them with a bound.

        Under `time_limit`, the LP leaves part of the time for rounding. One descent of the local search is made even
        when no time is left, which takes a second or two for a million pairs. Where all weights are multiples of one
        unit, such as 1 or 0.05, the bound is rounded to a multiple of it.

        Args:
            exact: go on to the best of all clusterings, by branch and cut, with a default `tol` of 1e-7. This can take
                exponential time. At `time_limit` the result holds the best clustering and bound so far.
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
        require_flag("exact", exact)
        limit, is_tol_given = self._options(options).time_limit, options.get("tol") is not None
        earlier = None if start is None else Start.of(some_labels(self.nodes, start, "start"))
        with self._open({**options, "time_limit": self._relaxation_limit(limit, exact)}) as run:
            solution = self._relax(run)
            relaxation = self._certify(solution, run)
            left = None if limit is None else max(limit - run.seconds, 0.0)
            tol = EXACT_TOL if exact and not is_tol_given else run.options.tol
            relay = partial(relay_progress, run)
            with run.part(time_limit=left, tol=tol, callback=relay, executor=run.options.executor) as rest:
                lower = round_up(solution.lower, self._unit)
                starts = [*([earlier.labels] if earlier else []), *solution.starts]
                labels = self._search(solution.point, starts, lower, exact, rest, solution.gap <= rest.options.tol)
                run.note(f"Rounding and local search reach {self.score(labels):.8g}.")
                if not is_tol_given and not exact:
                    lower = max(lower, self._sharpen(solution, relaxation, self._cost(labels), run))
                if exact and self._gap(lower, labels) > tol and not rest.should_stop():
                    run.note("Closing the gap by branch and cut. Iterations now count its nodes.")
                    labels, lower = self._branch(labels, lower, rest)
                if earlier:
                    labels = earlier.kept_in(self._program, labels, self._cost)
                bound = -lower if self.maximize else lower
                return self._with_margins(
                    self._result(labels, rest, relaxation, solution.point, bound, noise=self._noise)
                )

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
            if self._limits.are_none:
                labels = round_clusters(form, point, run)
            elif (kept := round_limited(ConstrainedProgram(form, self._limits), point, run)) is not None:
                labels = kept
            else:
                labels = self._search(point, [], -math.inf, False, run)
            return self._with_margins(self._result(labels, run, None, square))

    def _relax(self, run: Run) -> Solution:
        """A solution whose point is a metric, and any labels that its LP suggests beyond that."""
        relaxation = next(relaxations(self._program, run.options))
        if relaxation.reason:
            run.note(relaxation.reason)
        form, starts = relaxation.form, []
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

    def _search(
        self, point: Any, starts: list[Ints], lower: float, exact: bool, run: Run, is_solved: bool = False
    ) -> Ints:
        """Labels that meet every constraint, or else an error."""
        meets = partial(self._meets, lower)
        if self._limits.are_none:
            return round_clusters(self._form, point, run, starts=starts, is_solved=is_solved, is_optimal=meets)
        labels, is_proven = None, lower == math.inf
        if not is_proven and (labels := round_limited(self._program, point, run, starts, meets)) is None:
            labels, is_proven = under_limits.any_labels(self._program, exact, run)
            if labels is not None:
                labels = round_limited(self._program, point, run, [labels], meets)
        if labels is None:
            raise under_limits.no_labels(described(self._links, self._limits), is_proven)
        return number_integers(labels)[1]

    def _with_margins(self, result: Result) -> Result:
        return replace(result, _margins=partial(margins, self._program, np.array(result.labels)))

    def _relaxation_limit(self, limit: float | None, exact: bool) -> float | None:
        if limit is None:
            return None
        descent = _DESCENT_SECONDS_PER_PAIR * len(self._form.u)
        tree = limit * (_TREE_SHARE if self._form.n <= _TREE_NODES else 0.5)
        seconds = (_SEARCH_SECONDS + 3 * descent) * (1 if self._limits.are_none else _SLOWER_UNDER_LIMITS)
        search = tree if exact else min(seconds, _SEARCH_SHARE * limit)
        return max(limit - max(descent, search), min(limit / 4, limit - search))

    def _meets(self, lower: float, labels: Ints) -> bool:
        return self._gap(lower, labels) <= EXACT_TOL

    def _gap(self, lower: float, labels: Ints) -> float:
        cost = self._cost(labels)
        return relative_gap(lower, cost, self._noise)

    @property
    def _noise(self) -> float:
        """The difference between a score and a bound that rounding explains."""
        return OBJECTIVE_ROUNDING * abs(self._form.offset)

    def _cost(self, labels: Ints) -> float:
        return -self.score(labels) if self.maximize else self.score(labels)

    def _sharpen(self, solution: Solution, relaxation: Certificate, cost: float, run: Run) -> float:
        """A bound from a closer solve, where the relaxation may come within one unit of `cost` and so prove it."""
        lower, reach = round_up(solution.lower, self._unit), round_up(solution.upper, self._unit)
        if self._unit and solution.gap <= run.options.tol and lower < cost - self._unit / 2 < reach:
            may_go_on = run.options.gamma is None and not run.options.shards
            if may_go_on and EXACT_TOL < (tol := self._unit / cost / 10) < run.options.tol:
                with run.part(tol=tol, warm_start=relaxation) as closer:
                    return round_up(self._relax(closer).lower, self._unit)
        return lower

    def _branch(self, labels: Ints, lower: float, run: Run) -> tuple[Ints, float]:
        """The labels and the bound on their cost, after branch and cut."""
        if not self._limits.are_none:
            best, lower = under_limits.branch(self._program, labels, lower, self._unit, run)
            return number_integers(labels if best is None else best)[1], lower
        form = self._form
        found = solve_form(Exact(form, labels, lower, self._unit), run)
        labels = connected_clusters(form.u, form.v, form.weights, found.point)
        return labels, max(lower, self._cost(labels) - (found.upper - found.lower))

    def _decided(self, u: Ints, v: Ints, distances: Floats) -> Links:
        """The pairs at distance 0 and 1, as far as they agree with each other and with the model's own links."""
        form, pairs = self._form, np.stack([u, v], axis=1)
        own = np.stack([form.u, form.v], axis=1)[form.weights == np.inf]
        together = pairs[distances <= _DECIDED]
        groups = components(form.n, *np.concatenate([own, together]).T)
        if self._breaks_links(groups) or self._limits.overfull(groups).any() or math.isinf(self._objective(groups)):
            together, groups = pairs[:0], components(form.n, *own.T)
        return Links(together, pairs[(distances >= 1 - _DECIDED) & (groups[u] != groups[v])])
