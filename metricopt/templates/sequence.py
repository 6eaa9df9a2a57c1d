"""The one sequence of a solve: search, relaxation, search again, cuts at the root, tree.

The answer comes first. Whatever ends a later stage, be it a time limit, Ctrl-C or a lack of memory, the result holds
the best labels so far and what is proven about them.
"""

import math
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from metricopt.result import Result
from metricopt.rounding.monitor import Monitor
from metricopt.templates.outcome import result_of
from metricopt.templates.request import Request, checked_request
from metricopt.templates.stages import EXACT_TOL, Search
from reductions.arrays import Ints
from reductions.check.claims import FINER, RELAXATION, ROOT, TREE, Claims
from reductions.check.scores import Scores
from reductions.forms.certificate import USER_LIMIT, Certificate, Progress, Solution, offered_point
from reductions.routing.route import solve_form
from reductions.runtime.options import Options
from reductions.runtime.run import Run

if TYPE_CHECKING:
    from metricopt.templates.base import Template


@dataclass(frozen=True)
class _Schedule:
    """How the stages share work and time. Work is in the counted seconds of a `Budget`, for an effort of 1."""

    relaxation_work: float = 10.0  # what people wait for without asking
    work_per_search: float = 5.0  # on a large graph, the relaxation may take so many times the search instead
    root_work: float = 8.0  # on cluster editing, cuts gain far more than the end of the relaxation
    search_share: float = 0.8  # of a time limit, for the first search: the answer matters more than its bound
    second_search_share: float = 0.25  # of the time left, at most, is kept back for the second search,
    second_search_seconds: float = 2.0  # which is given this long beyond what the first one took
    root_share: float = 0.3  # of the time left is kept back for cuts at the root, where the template asks for them
    least_share_to_resume: float = 0.25  # of the time used must be left, to pay for a second set-up and check
    harmless_overrun: float = 0.5  # seconds for which a relaxation is set up even when no time is left
    tree_tol_share: float = 0.9  # of tol, for the tree: rounding its bound down must not reopen the gap


_SCHEDULE = _Schedule()


def solved(
    model: "Template", options: Mapping[str, Any], *, bound: bool, effort: float | None, exact: bool = False
) -> Result:
    """The result of the whole sequence, for the keywords of a template's `solve`."""
    with model._open(options) as run:
        request = checked_request(model._stages(), options, run.options, exact=exact, bound=bound, effort=effort)
        solve = Solve(model, request, run)
        return solve.result(solve.run_stages())


class Solve:
    """One solve of a template that returns labels. All figures are costs: they are minimised."""

    def __init__(self, model: "Template", request: Request, run: Run) -> None:
        self.model = model
        self.stages = model._stages()
        self.request = request
        self.run = run
        self.labels: Ints | None = None
        self.cost = math.inf
        self.claims = Claims(self.stages.scores if request.bound else Scores())
        self.relaxed: Solution | None = None
        self.relaxation: Certificate | None = None
        self.is_cut_short = False  # a stage has met its share of a limit of the user's
        self._monitor = Monitor(self._hear_search)
        self._unscored: Ints | None = None
        self._search_seconds = 0.0
        self._last_answer: Any = None  # of the stage before, from which the tree starts
        self._reported_lower = self.claims.lower
        self._iterations = 0
        self._rows = 0

    def run_stages(self) -> Ints:
        """Returns the best labels. `result` then says what is proven about them."""
        if self.request.bound:
            self.stages.require_room(self.run)
        self.run.notice_workers()
        self.attempt("the search", self.search)
        if self.request.bound:
            self.attempt("the relaxation", self.relax)
            self.attempt("the second search", self.search_again)
            self.attempt("a finer solve of the relaxation", self._solve_finer)
            self.attempt("cuts at the root", self._cut_at_root)
            self.attempt("the rest of the relaxation", self._use_time_left)
            self.attempt("the tree search", self.branch)
        assert self.labels is not None
        return self.labels

    def result(self, labels: Ints) -> Result:
        """The result for the best labels, in the numbering that the user is to see."""
        relaxation = self.relaxation
        if relaxation is None and self.request.bound and self.wants_relaxation:
            with self.run.part() as silent:
                silent.maximize = self.model.maximize
                relaxation = silent.certificate(Solution(USER_LIMIT, "none"))
        point = None if self.relaxed is None else self.relaxed.point
        result = result_of(
            self.stages,
            labels,
            self.run,
            point=point,
            relaxation=relaxation,
            claims=self.claims,
            tol=self.request.tol,
            is_stopped=self.is_cut_short,
        )
        lower = -math.inf if result.bound is None else self.stages.turned(result.bound)
        cost = self.stages.turned(result.objective)
        history = self.run.final_history(self._iterations, lower, cost, result.gap, labels=partial(np.copy, labels))
        if relaxation is not None:
            relaxation = replace(relaxation, history=history)
        return replace(result, relaxation=relaxation, _history=history)

    # The stages. Min-max clustering and the set programs override the public ones.

    wants_relaxation = True

    def search(self) -> None:
        """Search without a relaxation. Where a bound is to follow, a template may keep this search brief."""
        is_last = not self.request.bound
        effort = self.request.effort * (1.0 if is_last else self.stages.first_effort())
        with self.run.part(time_share=1.0 if is_last else _SCHEDULE.search_share, **self._executor) as part:
            self._search_in(part, effort, is_last)
            self.is_cut_short = part.is_at_user_limit
        self._search_seconds = self.run.seconds
        if self.labels is not None:
            self.run.note(f"The search reaches {self.stages.turned(self.cost):.8g}.")

    def relax(self) -> None:
        if not self.wants_relaxation or self._is_too_late_to_relax():
            return
        work = max(_SCHEDULE.relaxation_work, _SCHEDULE.work_per_search * self._monitor.work) * self.request.effort
        enough = self.claims.scores.enough_for(self.cost) if self.request.is_counted else math.inf
        budget = work if self.request.is_counted else math.inf
        with self.run.stage(self.hear_solver, time_share=self._relaxation_share(), work=budget) as stage:
            solution = self.stages.relax(self.labels, enough, stage)
            self.relaxed = solution
            self.claims.add(RELAXATION, solution)
            self.relaxation = self.model._certify(solution, stage)
            # The end of counted work is no limit of the user's, and under `exact` the tree has the last word.
            if solution.status == USER_LIMIT and not (self.request.is_counted or self.request.exact):
                self.is_cut_short = True
        self._last_answer = None if solution.proof is None else solution.proof.answer

    def search_again(self) -> None:
        """Round the relaxation's point, and search on from there."""
        has_point = self.relaxed is not None and self.relaxed.point is not None
        was_brief = self.stages.first_effort() < 1
        may_gain = (has_point or was_brief) and self.is_open(EXACT_TOL)
        # Where a whole search has come within the usual tol, only the rounding itself is still worth a try.
        effort = self.request.effort if was_brief or self.is_open(min(self.request.tol, Options.tol)) else 0.0
        with self.run.part(**self._executor) as part:
            if self.labels is None or (may_gain and not part.should_stop()):
                self._search_in(part, effort, is_last=True)
                self.run.note(f"Rounding and local search reach {self.stages.turned(self.cost):.8g}.")
        # An unchecked bound takes the place of a checked one only where it settles the answer.
        lower = self.stages.unchecked_lower()
        gap = self.claims.gap(self.cost, self.claims.scores.bound_from(lower, is_of_tree=True))
        if gap <= self.request.tol and not self.run.options.certify:
            self.claims.add_unchecked(lower, is_of_tree=True)

    def _solve_finer(self) -> None:
        """Solve the relaxation more closely, where it may come within one unit of the cost, and so prove it."""
        relaxed, scores = self.relaxed, self.claims.scores
        if relaxed is None or self.request.exact or not (scores.unit and self.stages.solves_finer(self.run.options)):
            return
        if relaxed.gap > self.run.options.tol or self.run.is_at_user_limit:
            return
        if not self.claims.checked < self.cost - scores.unit / 2 < scores.bound_from(relaxed.upper):
            return
        tol = scores.unit / abs(self.cost) / 10
        if EXACT_TOL < tol < self.run.options.tol and not self.request.is_tol_given:
            self._relax_further(tol, _SCHEDULE.relaxation_work * self.request.effort)

    def _use_time_left(self) -> None:
        """Give the relaxation back the time that it left for cuts at the root, if those did not take it up."""
        relaxed, run = self.relaxed, self.run
        if relaxed is None or relaxed.status != USER_LIMIT or relaxed.state is None or self.request.exact:
            return
        has_time = _SCHEDULE.least_share_to_resume * run.seconds < run.remaining < math.inf
        is_best = self.claims.checked <= self.claims.scores.bound_from(relaxed.lower)
        if has_time and is_best and self.stages.solves_finer(run.options) and not run.is_at_user_limit:
            self._relax_further(run.options.tol, math.inf)

    def _relax_further(self, tol: float, work: float) -> None:
        hear = partial(self._hear_later_stage, FINER)
        with self.run.part(tol=tol, work=work, warm_start=self.relaxation, callback=hear) as part:
            self.claims.add(FINER, self.stages.relax(self.labels, self.claims.scores.enough_for(self.cost), part))

    def _cut_at_root(self) -> None:
        """Under `certify`, the root is solved even for a gap that is closed, since a VIPR file is written from it."""
        is_certifying = self.request.exact and self.run.options.certify
        share = self.stages.root_share(self.request.exact, self.run.options)
        if share and (is_certifying or self.is_open(self.request.tol)) and not self.run.is_at_user_limit:
            self.run.note("Adding cuts at the root.")
            # A tree goes on from its root at no loss.
            work = math.inf if self.request.exact else share * _SCHEDULE.root_work * self.request.effort
            self._solve_exact(ROOT, work)

    def branch(self) -> None:
        if self.request.exact and self.is_open(self.request.tol) and not self.run.is_at_user_limit:
            self.run.note("Closing the gap by branch and cut. Iterations now count its nodes.")
            self._solve_exact(TREE, math.inf)

    # What the stages share.

    def offer(self, labels: Ints) -> None:
        """Keep the labels if they are the best so far, and report that."""
        if self._keep(labels):
            self.report()

    def _keep(self, labels: Ints) -> bool:
        cost = self.stages.cost(labels)
        is_best = cost < self.cost or self.labels is None
        if is_best:
            self.labels = labels
            self.cost = cost
        return is_best

    def report(self, lower: float = -math.inf) -> None:
        """Report the best labels with the best bound. `lower` is a solver's own bound on the form."""
        self._reported_lower = max(self._reported_lower, self.claims.lower, self.claims.scores.bound_from(lower))
        lower = min(self._reported_lower, self.cost)
        gap = self.claims.gap(self.cost, lower)
        labels = partial(np.copy, self.labels)
        self.run.report(self._iterations, lower, self.cost, gap=gap, rows=self._rows, labels=labels)

    def attempt(self, name: str, stage: Callable[[], None]) -> None:
        """Run a stage. A lack of memory ends only that stage, provided that there are labels to return."""
        try:
            return stage()
        except MemoryError as error:
            if self.labels is None and self._unscored is None:
                raise
            cause = str(error)
        self._score_last_heard()
        message = f"There was not enough memory for {name}, so the result holds what was found without it. {cause}"
        warnings.warn(message.strip(), RuntimeWarning, stacklevel=2)

    def _search_in(self, part: Run, effort: float, is_last: bool) -> None:
        starts = [] if self.labels is None else [self.labels]
        starts += self.request.starts
        starts += () if self.relaxed is None else self.relaxed.starts
        before = self.labels, self.cost
        is_optimal = self._is_proven if self.request.bound else None
        search = Search(self.relaxed, starts, effort, self._monitor, is_optimal, is_last, self.request.exact)
        found = self.stages.search(search, part)
        if found is not None:
            self._settle(before, found)

    def _settle(self, before: tuple[Ints | None, float], found: Ints) -> None:
        """Keep the better of the labels and cost from `before` a stage, and of the labels that it returned.

        Those that it reported on the way are dropped, so that a tie does not depend on what was heard when.
        """
        heard = self.cost
        self.labels, self.cost = before
        self._unscored = None
        if self._keep(found) and self.cost != heard:
            self.report()

    def _solve_exact(self, stage: str, work: float) -> None:
        tol = _SCHEDULE.tree_tol_share * self.request.tol
        # Given a bound that it takes to close the gap, the tree would return at once, and prove nothing.
        is_closed = not self.is_open(self.request.tol) or self.claims.is_within_rounding(self.cost)
        before = self.labels, self.cost
        hear = partial(self._hear_later_stage, stage)
        with self.run.part(tol=tol, work=work, callback=hear, **self._executor) as part:
            exact = self.stages.exact(self.labels, -math.inf if is_closed else self.claims.checked, part)
            found = solve_form(replace(exact, root_only=stage == ROOT, relaxed=self._last_answer), part)
        proof = found.proof
        if proof is not None:
            self._last_answer = proof.answer
        if proof is None or proof.answer.tree is None:
            found = replace(found, proof=None)
        else:  # A result keeps the form as `verify` builds it, which holds nothing of this run.
            found = replace(found, proof=proof._replace(form=self.stages.exact(None, -math.inf, None)))
        self.claims.add(stage, found, is_of_tree=True)
        if found.point is not None:
            self._settle(before, self.stages.labels_of(found.point))

    def _hear_search(self, labels: Ints) -> None:
        """Scoring takes a pass over the edges, so it waits unless somebody follows the solve."""
        self._unscored = labels
        if self.run.is_followed or self.labels is None:
            self._score_last_heard()

    def _score_last_heard(self) -> None:
        labels = self._unscored
        self._unscored = None
        if labels is not None:
            self.offer(labels)

    def hear_solver(self, now: Progress) -> None:
        """Until there are labels, the relaxation's own bounds are all that there is to report."""
        self._iterations = now.iterations
        self._rows = now.rows
        lower, upper = (-now.upper, -now.lower) if self.model.maximize else (now.lower, now.upper)
        if self.labels is not None:
            self.report(lower)
        else:
            self.run.report(now.iterations, lower, upper, gap=now.gap, violation=now.violation, rows=now.rows)

    def _hear_later_stage(self, stage: str, now: Progress) -> None:
        if stage == TREE:
            self._iterations = now.iterations
        self._rows = now.rows
        has_better_labels = stage != FINER and now.upper < self.cost
        offered = offered_point(now)
        point = offered() if has_better_labels and offered else None
        if point is not None:
            self.offer(self.stages.labels_of(point))
        self.report(now.lower)

    def is_open(self, tol: float) -> bool:
        return self.claims.gap(self.cost, self.claims.lower) > tol

    def _is_proven(self, labels: Ints) -> bool:
        return self.claims.gap(self.stages.cost(labels), self.claims.lower) <= EXACT_TOL

    def _is_too_late_to_relax(self) -> bool:
        """Whether merely setting the relaxation up would overrun a limit, while there are labels to return."""
        left = 0.0 if self.run.is_at_user_limit else self.run.remaining
        is_late = self.labels is not None and self.stages.seconds_to_set_up() > left + _SCHEDULE.harmless_overrun
        self.is_cut_short |= is_late
        return is_late

    def _relaxation_share(self) -> float:
        """The share of the time left that the relaxation may take."""
        if self.request.exact:
            return self.stages.relaxation_share_if_exact()
        seconds = _SCHEDULE.second_search_seconds + self._search_seconds / max(self.stages.first_effort(), 0.1)
        kept = min(seconds / max(self.run.remaining, seconds), _SCHEDULE.second_search_share)
        if self.stages.root_share(False, self.run.options):
            kept += _SCHEDULE.root_share
        return 1 - kept

    @property
    def _executor(self) -> dict[str, Any]:
        return {"executor": self.run.options.executor}
