"""Solve the independent components of a `SignedProgram` side by side."""

import math

from reductions.forms.answer import Answer, Ending
from reductions.forms.certificate import relative_gap
from reductions.forms.signed_program import SignedProgram
from reductions.routing.transformed import Solve
from reductions.runtime.run import Run
from reductions.transforms import components

_ROUNDING = 1e-12  # the share of the offset that rounding explains
_FINEST = 1e-12  # no part is solved again to a finer tol


def _solve_task(task: tuple[Solve, SignedProgram, float, object], run: Run) -> Answer:
    solve_part, signed, tol, state = task
    with run.part(tol=tol) as part:
        part.warm_state = state
        return solve_part(signed, part)


def solve(_: SignedProgram, split: components.Split, run: Run, solve_part: Solve) -> Answer:
    """Each part is solved to `tol`. Where the offset cancels much of their sum, they go on to a finer one."""
    programs, offset, tol = [part.program for part in split.parts], split.whole.offset, run.options.tol
    warm = type(run.warm_state) is tuple and len(run.warm_state) == len(programs)
    states, finer, iterations = run.warm_state if warm else (None,) * len(programs), tol, 0
    while True:
        found = run.spread(
            _solve_task, [(solve_part, program, finer, state) for program, state in zip(programs, states)]
        )
        states, iterations = tuple(one.state for one in found), iterations + sum(one.iterations for one in found)
        lower, upper = (offset + math.fsum(getattr(one, side) for one in found) for side in ("lower", "upper"))
        gap = 0.0 if all(one.gap == 0 for one in found) else relative_gap(lower, upper, _ROUNDING * abs(offset))
        if gap <= tol or any(one.gap > finer for one in found) or finer < _FINEST:
            break
        run.report(iterations, lower, upper)
        finer = max(one.gap for one in found) * max(tol / gap / 2, 1e-3)
    points, is_stopped = [one.point for one in found], gap > tol and any(one.ending is Ending.STOPPED for one in found)
    return Answer(
        found[0].backend if found else "presolve",
        Ending.STOPPED if is_stopped else Ending.FINISHED,
        None if any(point is None for point in points) else components.invert_points(split, points),
        components.invert_rows(split, [one.multipliers or () for one in found]),
        lower=lower,
        upper=upper,
        gap=gap,
        iterations=iterations,
        state=states,
    )
