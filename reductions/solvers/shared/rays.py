"""The search for a direction along which a program falls for ever."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from reductions.arrays import Floats
from reductions.check.rays import is_descent_ray, recession
from reductions.forms.answer import Answer
from reductions.forms.metric_program import MetricProgram
from reductions.runtime.run import Run
from reductions.solvers.shared.active_set import exact_point
from reductions.solvers.shared.scales import lengths

_TOL = 1e-7  # of the search, as a share of all costs


def descent_ray(program: MetricProgram, run: Run, solve: Callable[[MetricProgram, Run], Answer]) -> Floats | None:
    """The steepest direction within a box of the variables' usual sizes, if it does fall."""
    rays, sizes = recession(program), lengths(program)
    boxed = replace(rays, lower=np.maximum(rays.lower, -sizes), upper=np.minimum(rays.upper, sizes))
    # The offset makes the gap relative to the costs, since the optimum is 0 where there is no such direction.
    with run.part(tol=_TOL, gamma=None, cyclic=False, callback=run.options.callback) as part:
        ray = solve(replace(boxed, offset=-float(np.abs(rays.linear) @ (boxed.upper - boxed.lower))), part).point
    if ray is not None and rays.objective(ray) < 0 and not is_descent_ray(program, ray, run.pool):
        ray = exact_point(rays, ray, run)
    return ray if ray is not None and is_descent_ray(program, ray, run.pool) else None
