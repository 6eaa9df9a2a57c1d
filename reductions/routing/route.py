"""Walk a form down the list of steps."""

from collections.abc import Iterator
from functools import partial
from typing import Any

from reductions.forms.certificate import USER_LIMIT, Solution
from reductions.routing.conditions import Decision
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
    """The answer of the first step that settles the form, or else the closest of those that tried."""
    tried = []
    for step, decision in decisions(form, run.options, skip):
        run.note(f"{'Taking' if decision.applies else 'Skipping'} {step.name}: {decision.reason}.")
        if not decision.applies:
            continue
        if step.skips is None:
            solution = step.run(form, run)
        else:
            solution = step.run(form, decision.reduced, run, partial(solve_form, skip=(*skip, step.name, *step.skips)))
        if solution is None:
            continue
        if solution.status != USER_LIMIT and (step.is_final or solution.certified):
            return solution
        tried.append(solution)
        if step.is_final or (run.should_stop() and solution.point is not None and solution.violation == 0):
            break
    if not tried:
        raise TypeError(f"No route for a {type(form).__name__}.")
    return min(tried, key=lambda solution: solution.gap)
