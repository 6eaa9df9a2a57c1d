"""What follows when a solver is done with a `MetricProgram` and the checker is not convinced."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from reductions.arrays import Floats
from reductions.check import metric
from reductions.check.box import Box, implied_box
from reductions.check.lower import without_objective
from reductions.check.noise import sizes_at
from reductions.check.verdict import judged
from reductions.forms.answer import Answer, Ending
from reductions.forms.certificate import INACCURATE, OPTIMAL, UNBOUNDED, USER_LIMIT, Progress, Solution, relative_gap
from reductions.forms.metric_program import MetricProgram
from reductions.routing import conditions
from reductions.runtime.run import Run

_FINER = 0.03  # the least share of its own gap that a solver is asked for, where undoing a transform has widened it
_MARGINS = (1e-4, 1e-2)  # inside the cones, as shares of tol
_DEFAULT_METHOD: dict[str, Any] = {"gamma": None, "cyclic": False}

Propose = Callable[..., Answer]


def settled(program: MetricProgram, run: Run, propose: Propose) -> Solution:
    """The best that the checker proves from the first answer and from whatever else is worth a try."""
    attempt = _Attempt(program, run, propose(program, run))
    first, gap = attempt.answer, attempt.solution.gap
    if program.guess is not None and attempt.solution.status in (INACCURATE, USER_LIMIT):
        attempt.add(replace(first, point=program.guess), is_fresh=False)
    if attempt.solution.upper == math.inf and not _can_be_confirmed(program):
        run.note("A pattern has too many rows to scan them all, so only the bound from multipliers is proven.")
        return attempt.final()
    if not _is_near_miss(first, gap, run):
        attempt.complete(propose, run)
    for changes, how in () if attempt.is_over else _other_ways(program, first, gap, run):
        if attempt.is_over:
            break
        run.note(f"The bounds do not meet yet: trying again with {changes | how}.")
        with attempt.part(run, **changes) as part:
            part.warm_state = first.state
            again = lambda form, run, how=how: propose(form, run, **how)  # noqa: E731
            before = attempt.iterations
            later = again(program, part)
            attempt.iterations = max(attempt.iterations, before + later.iterations)
            attempt.add(later)
            attempt.complete(again, part)
    attempt.bring_within_reach(propose, run)
    return attempt.final()


def _can_be_confirmed(program: MetricProgram) -> bool:
    """Whether the checker can afford to search every added family in full."""
    return all(added.family.search_work(added.block, is_thorough=True) < math.inf for added in program.added_families)


def _is_near_miss(answer: Answer, gap: float, run: Run) -> bool:
    """Whether a few more sweeps will do, which cost less than any mending."""
    return answer.backend == "dykstra" and answer.gap <= run.options.tol and gap < 1 and not run.options.is_published


def _other_ways(
    program: MetricProgram, first: Answer, gap: float, run: Run
) -> Iterator[tuple[dict[str, Any], dict[str, Any]]]:
    """Changes to the options, and to the route."""
    options = run.options
    if options.is_published:
        return
    is_stock = first.backend in ("highs", "conic")
    if first.gap <= options.tol and not is_stock:
        yield {"tol": first.gap * max(options.tol / gap / 2, _FINER) or _FINER * options.tol}, {}
    if first.gap <= options.tol or is_stock or first.ending is not Ending.FINISHED:
        yield {}, {"skip": ("presolve", "paths", "edges", "closures", "ordering", "free pairs")}
    if options.wanted_backend == "auto" and not program.is_integer and conditions.second_try(program, options).applies:
        for backend in ("conic", "highs") if program.is_linear else ("conic",):
            if backend != first.backend and is_stock:
                yield {"backend": backend}, {}
        if is_stock:
            yield {"backend": "dykstra"}, {}


def _has_same_proof(one: Answer, other: Answer) -> bool:
    return all(getattr(one, name) is getattr(other, name) for name in ("point", "multipliers", "ray", "tree"))


class _Attempt:
    """The point with the best upper bound so far, together with the multipliers with the best lower one.

    `iterations` counts those of all solves.
    """

    def __init__(self, program: MetricProgram, run: Run, answer: Answer) -> None:
        self._program = program
        self._run = run
        self.answer = self._latest = answer
        self.iterations = answer.iterations
        self._has_tried_again = False
        self._found = metric.examine(program, answer, run.pool)
        self.solution = judged(program, answer, self._found, run.options.tol)

    @property
    def is_over(self) -> bool:
        is_open = self.solution.status in (INACCURATE, USER_LIMIT)
        return not is_open or self._run.should_stop() or self.answer.ending is Ending.STOPPED

    def part(self, run: Run, **changes: Any) -> Run:
        """A run for a further solve. The user's callback hears the bounds checked so far, and can stop it."""
        before = self.iterations
        self._has_tried_again = True

        def relay(now: Progress) -> bool:
            best = self.solution
            self.iterations = max(self.iterations, before + now.iterations)
            self._run.report(
                self.iterations, best.lower, best.upper, gap=best.gap, rows=now.rows, point=lambda: best.point
            )
            return self._run.should_stop()

        return run.part(**changes, callback=relay)

    def final(self) -> Solution:
        """The solution with the iterations of all solves. If a limit has cut a later one short, its status says so."""
        answer = replace(self.answer, iterations=self.iterations)
        if self._has_tried_again and self._run.should_stop():
            answer = replace(answer, ending=Ending.STOPPED)
        return judged(self._program, answer, self._found, self._run.options.tol)

    def add(self, new: Answer, is_fresh: bool = True) -> None:
        """Keep what is better in the new answer. Only a mixture of the two needs a second look by the checker."""
        program, old, pool, tol = self._program, self.answer, self._run.pool, self._run.options.tol
        found = metric.examine(program, new, pool)
        best = new
        solution = judged(program, new, found, tol)
        if solution.status in (INACCURATE, USER_LIMIT):
            point = new.point if solution.upper < self.solution.upper or old.point is None else old.point
            bounding = new if solution.lower > self.solution.lower else old
            best = replace(
                old,
                point=point,
                multipliers=bounding.multipliers,
                tree=bounding.tree,
                unchecked_lower=bounding.unchecked_lower,
                ray=old.ray if new.ray is None else new.ray,
            )
            if not _has_same_proof(best, new):
                found = self._found if _has_same_proof(best, old) else metric.examine(program, best, pool)
            solution = judged(program, best, found, tol)
        self.answer = best
        self._found = found
        self.solution = solution
        self._latest = new if is_fresh else self._latest

    def complete(self, propose: Propose, run: Run) -> None:
        """Mend the latest answer on the program as it stands, and then seek what shows that it has no optimum."""
        if not self.is_over:
            self._mend(self._latest)
        if not self.is_over and self._latest.point is not None and self._latest.backend == "conic":
            self._step_inside(self._latest.point, propose, run)
        if not self.is_over and self.solution.upper == math.inf:
            self._seek_point(propose, run)
        if not self.is_over and self.solution.upper < math.inf and self.solution.lower == -math.inf:
            from reductions.solvers.shared.rays import descent_ray

            with self.part(run) as part:
                ray = descent_ray(self._program, part, propose)
            if ray is not None:
                self.add(replace(self.answer, ray=ray), is_fresh=False)

    def bring_within_reach(self, propose: Propose, run: Run) -> None:
        """Replace a point that is too far out to be certified by a nearer one, if that proves as much."""
        if self._found.is_checked or self.answer.point is None:
            return
        if self.solution.status == UNBOUNDED:  # It has run off along the ray, and any feasible point will do.
            self._seek_point(propose, run)
        elif self.solution.status == OPTIMAL:  # Variables that cost next to nothing have drifted away.
            box = implied_box(self._program, pool=run.pool)
            self.add(replace(self.answer, point=np.clip(self.answer.point, *box)), is_fresh=False)

    def _mend(self, answer: Answer) -> None:
        from reductions.solvers.shared.active_set import exact_multipliers, exact_point

        program, run = self._program, self._run
        # An interior point method ends just off the optimal face, which is not enough to confirm an optimum of 0.
        for on_face in (False, True):
            if self.is_over:
                return
            if answer.point is not None and (point := exact_point(program, answer.point, run, on_face)) is not None:
                self.add(replace(answer, point=point), is_fresh=False)
            if answer.multipliers is None or self.solution.upper == math.inf:
                continue
            x, lower, upper = self.answer.point, program.lower, program.upper
            if on_face:  # only the bounds that the point rests on may carry a reduced cost
                lower = np.where(x <= lower, lower, -np.inf)
                upper = np.where(x >= upper, upper, np.inf)
            for box in (implied_box(program, self.solution.upper), Box(lower, upper)):
                if not self.is_over and (exact := exact_multipliers(program, answer.multipliers, box, run, on_face)):
                    self.add(replace(answer, point=self.answer.point, multipliers=exact), is_fresh=False)

    def _step_inside(self, x: Floats, propose: Propose, run: Run) -> None:
        """Solve with a margin in the cones, for a point that its solver's tolerance cannot put outside them."""
        from reductions.solvers.shared.active_set import exact_point
        from reductions.solvers.shared.margins import with_cone_margin

        program = self._program
        for share in _MARGINS if program.cones else ():
            if (
                self.is_over
                or relative_gap(min(program.objective(x), self.solution.upper), self.solution.upper)
                < run.options.tol / 2
            ):
                return
            with self.part(run, backend="conic") as part:
                found = propose(with_cone_margin(program, share * run.options.tol, sizes_at(program, x)), part)
            if found.point is not None and (point := exact_point(program, found.point, run)) is not None:
                self.add(replace(self.answer, point=point), is_fresh=False)

    def _seek_point(self, propose: Propose, run: Run) -> None:
        """Solve without the objective. That gives a feasible point, or multipliers that show there to be none."""
        from reductions.solvers.shared.active_set import exact_multipliers, exact_point

        program = self._program
        constraints = without_objective(self._program)
        with self.part(run, **_DEFAULT_METHOD, backend=run.options.wanted_backend) as part:
            found = propose(constraints, part)
        multipliers = None
        if found.ending is Ending.NO_POINT and found.multipliers is not None:
            exact = exact_multipliers(constraints, found.multipliers, implied_box(constraints), run)
            multipliers = (exact or found.multipliers).of_cones(program)
        point = None if found.point is None else exact_point(program, found.point, run)
        word = math.inf if found.unchecked_lower == math.inf else -math.inf
        self.add(replace(self.answer, point=point, multipliers=multipliers, unchecked_lower=word), is_fresh=False)
