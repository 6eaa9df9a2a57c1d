"""Walk a form down the list of steps, and hand the answer to the checker."""

from collections.abc import Iterator
from functools import partial
from typing import Any

from reductions.check.verdict import judge
from reductions.forms.answer import Answer, Ending
from reductions.forms.certificate import Solution
from reductions.forms.metric_program import MetricProgram
from reductions.forms.signed_program import SignedProgram
from reductions.routing.conditions import Decision
from reductions.routing.second_tries import settled
from reductions.routing.steps import STEPS, Step
from reductions.runtime.options import Options
from reductions.runtime.run import Run

# Templates build their forms without helper variables, and their checkpoints are tied to the forms as built.
_BUILT_TIDY = ("presolve",)


def decisions(form: Any, options: Options, skip: tuple[str, ...] = _BUILT_TIDY) -> Iterator[tuple[Step, Decision]]:
    """The steps that are open to the form, in order, each with its decision. Nothing is solved."""
    for step in STEPS:
        if isinstance(form, step.form) and options.wanted_backend in step.backends.split() and step.name not in skip:
            yield step, step.applies(form, options)


def solve_form(form: Any, run: Run, skip: tuple[str, ...] = _BUILT_TIDY) -> Solution:
    """What the checker makes of the answer, against the form as it was before any transform."""
    if isinstance(form, MetricProgram):
        return settled(form, run, partial(propose, skip=skip))
    return judge(form, propose(form, run, skip), run)


def propose(form: Any, run: Run, skip: tuple[str, ...] = _BUILT_TIDY) -> Answer:
    """The answer of the first step that settles the form, or else the closest of those that tried."""
    tried = []
    for step, decision in decisions(form, run.options, skip):
        run.note(f"{'Taking' if decision.applies else 'Skipping'} {step.name}: {decision.reason}.")
        if not decision.applies:
            continue
        if step.skips is None:
            if run.options.shards and step.form is not SignedProgram:
                raise ValueError(
                    "shards= splits the LP of a clustering without limits on sizes or groups, or a model of that form. "
                    f"This one goes to {step.name}: leave shards= out."
                )
            answer = step.run(form, run)
        else:
            answer = step.run(form, decision.reduced, run, partial(propose, skip=(*skip, step.name, *step.skips)))
        if answer is None:
            continue
        tried.append(answer)
        if step.is_final or answer.gap <= run.options.tol:
            break
        if answer.ending in (Ending.NO_POINT, Ending.NO_BOUND):
            return answer
        if run.should_stop() and answer.upper < float("inf"):
            break
    if not tried:
        raise TypeError(f"No route for a {type(form).__name__}.")
    return min(reversed(tried), key=lambda answer: (answer.gap, answer.point is None))
