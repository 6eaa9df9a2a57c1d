"""Solve the independent components of a `SignedProgram` side by side."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from reductions.forms.answer import Answer, Ending
from reductions.forms.certificate import relative_gap
from reductions.forms.signed_program import SignedProgram
from reductions.routing.transformed import Solve
from reductions.runtime.run import Run
from reductions.solvers.projection.paths.row_budget import OUT_OF_ROOM, budget_share
from reductions.transforms import components

_ROUNDING = 1e-12  # the share of the offset that rounding explains
_FINEST = 1e-12  # no part is solved again to a finer tol
_WORTH_SHARING = 0.15  # of the work and of the time: if easy parts leave more than this, the others go on with it
_CHECK_SHARE = 0.08  # of the time, which is kept for the check of all parts


class _Task(NamedTuple):
    """A part with its limits. It may take `time_share` of what is left when it begins, beyond `seconds_kept`."""

    solve: Solve
    program: SignedProgram
    tol: float
    state: Any
    work: float
    time_share: float
    seconds_kept: float
    memory_share: float


class _Outcome(NamedTuple):
    answer: Answer
    spent: float
    is_cut_short: bool


def _solve_task(task: _Task, run: Run) -> _Outcome:
    if run.is_at_user_limit and task.program.start is not None:  # to set up many parts would overrun the limit
        from reductions.solvers.projection.paths.upper_bound import answer_of_start

        return _Outcome(replace(answer_of_start(task.program), state=task.state), 0.0, is_cut_short=True)
    time_limit = None
    if run.remaining < math.inf:
        time_limit = task.time_share * max(run.remaining - task.seconds_kept, 0.0)
    token = budget_share.set(task.memory_share)
    try:
        with run.part(tol=task.tol, work=task.work, time_limit=time_limit) as part:
            part.warm_state = task.state
            answer = task.solve(task.program, part)
            is_at_limit = part.work_left == 0 or part.remaining <= part.seconds  # a solver stops ahead of its limit
            return _Outcome(answer, part.spent, is_at_limit and answer.ending is Ending.STOPPED)
    finally:
        budget_share.reset(token)


def solve(_: SignedProgram, split: components.Split, run: Run, solve_part: Solve) -> Answer:
    """Return the sum of the parts' answers. Each is solved to `tol`, with a share of the work and time by its size.

    What some parts leave goes to the others. Where the offset cancels much of the sum, all go on to a finer tol.
    """
    programs = [part.program for part in split.parts]
    is_warm = type(run.warm_state) is tuple and len(run.warm_state) == len(programs)
    found = [Answer("presolve", state=run.warm_state[index] if is_warm else None) for index in range(len(programs))]
    sizes = np.array([len(program.u) for program in programs])
    chosen = np.arange(len(programs))
    tol = run.options.tol
    work = work_left = run.work_left
    seconds = run.remaining
    at_once = run.pool.threads if run.options.executor is None else math.inf
    while True:
        own_and_later = np.cumsum(sizes[chosen][::-1])[::-1]
        tasks = [
            _Task(
                solve_part,
                programs[index],
                tol,
                found[index].state,
                work=work_left * float(sizes[index] / own_and_later[0]),
                time_share=min(at_once * float(sizes[index] / waiting), 1.0),
                seconds_kept=_CHECK_SHARE * seconds,
                memory_share=float(sizes[index] / sizes.sum()),
            )
            for index, waiting in zip(chosen, own_and_later)
        ]
        outcomes = run.spread(_solve_task, tasks)
        spent = math.fsum(outcome.spent for outcome in outcomes)
        if run.options.executor is not None:
            run.spend(spent)
        work_left = max(work_left - spent, 0.0)
        for index, outcome in zip(chosen, outcomes):
            found[index] = _best_of(found[index], outcome.answer)
        total = _summed(split, found, run.options.tol)
        if total.gap <= run.options.tol or total.lower >= split.whole.enough or run.should_stop():
            break
        chosen = chosen[[outcome.is_cut_short for outcome in outcomes]]
        if len(chosen):
            if work_left < _WORTH_SHARING * work or run.remaining < _WORTH_SHARING * seconds:
                break
        elif any(one.gap > tol for one in found) or tol < _FINEST:
            break
        else:
            chosen = np.arange(len(programs))
            tol = max(one.gap for one in found) * max(run.options.tol / total.gap / 2, 1e-3)
        run.report(total.iterations, total.lower, total.upper)
    points = [one.point for one in found]
    return replace(
        total,
        point=None if any(point is None for point in points) else components.invert_points(split, points),
        multipliers=components.invert_rows(split, [one.multipliers or () for one in found]),
    )


def _best_of(earlier: Answer, later: Answer) -> Answer:
    """Return the later answer, with the point or the bound of the earlier one where that is better."""
    answer = replace(later, iterations=earlier.iterations + later.iterations)
    if earlier.lower <= later.lower and earlier.upper >= later.upper:
        return answer
    if earlier.lower > later.lower:
        answer = replace(answer, lower=earlier.lower, multipliers=earlier.multipliers)
    if earlier.upper < later.upper:
        answer = replace(answer, upper=earlier.upper, point=earlier.point)
    return replace(answer, gap=min(relative_gap(answer.lower, answer.upper), earlier.gap, later.gap))


def _summed(split: components.Split, found: list[Answer], tol: float) -> Answer:
    """Return the figures of the whole, without its point and multipliers."""
    offset = split.whole.offset
    lower = offset + math.fsum(one.lower for one in found)
    upper = offset + math.fsum(one.upper for one in found)
    gap = 0.0 if all(one.gap == 0 for one in found) else relative_gap(lower, upper, _ROUNDING * abs(offset))
    is_stopped = gap > tol and any(one.ending is Ending.STOPPED for one in found)
    seconds_to_check = [one.details[OUT_OF_ROOM] for one in found if OUT_OF_ROOM in one.details]
    return Answer(
        found[0].backend if found else "presolve",
        Ending.STOPPED if is_stopped else Ending.FINISHED,
        lower=lower,
        upper=upper,
        gap=gap,
        iterations=sum(one.iterations for one in found),
        state=tuple(one.state for one in found),
        details={OUT_OF_ROOM: sum(seconds_to_check)} if is_stopped and seconds_to_check else {},
    )
