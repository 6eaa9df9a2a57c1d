"""Solve the independent components of a `SignedProgram` side by side."""

import math

from reductions.forms.certificate import OPTIMAL, USER_LIMIT, Solution, relative_gap
from reductions.forms.signed_program import SignedProgram
from reductions.routing.transformed import Solve
from reductions.runtime.run import Run
from reductions.transforms import components


def _solve_task(task: tuple[Solve, SignedProgram, float, object], run: Run) -> Solution:
    solve_part, signed, tol, state = task
    with run.part(tol=tol) as part:
        part.warm_state = state
        return solve_part(signed, part)


def solve(_: SignedProgram, split: components.Split, run: Run, solve_part: Solve) -> Solution:
    """Each part is solved to `tol`. Where the offset cancels much of their sum, they go on to a finer one."""
    programs, offset, tol = [part.program for part in split.parts], split.whole.offset, run.options.tol
    warm = isinstance(run.warm_state, tuple) and len(run.warm_state) == len(programs)
    states, finer, iterations = run.warm_state if warm else (None,) * len(programs), tol, 0
    while True:
        found = run.spread(
            _solve_task, [(solve_part, program, finer, state) for program, state in zip(programs, states)]
        )
        states, iterations = tuple(one.state for one in found), iterations + sum(one.iterations for one in found)
        lower, upper = (offset + math.fsum(getattr(one, side) for one in found) for side in ("lower", "upper"))
        gap = relative_gap(lower, upper, 1e-11 * abs(offset))
        if gap <= tol or all(one.gap == 0 for one in found):
            status, gap = OPTIMAL, gap if gap <= tol else 0.0
        elif any(one.status != OPTIMAL for one in found) or finer < 1e-12:
            status = USER_LIMIT
        else:
            run.report(iterations, lower, upper)
            finer = max(one.gap for one in found) * max(tol / gap / 2, 1e-3)
            continue
        points, duals = [one.point for one in found], [one.duals for one in found]
        return Solution(
            status,
            found[0].backend if found else "presolve",
            None if any(point is None for point in points) else components.invert_points(split, points),
            lower,
            upper,
            gap,
            iterations=iterations,
            duals=None if any(dual is None for dual in duals) else components.invert_duals(split, duals),
            state=states,
        )
