"""A model with a metric of zeros and ones, solved as a partition or a cut."""

import math
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from reductions.arrays import Floats, Ints
from reductions.check.binary import Binary
from reductions.check.side_rows import distances_of
from reductions.forms.answer import Answer, Ending
from reductions.forms.metric_program import MetricProgram
from reductions.kernels.components import components
from reductions.runtime.run import Run

_CONTINUOUS_TOL = 1e-9  # of the LP that gives the continuous variables their values

Solve = Callable[[Any, Run], Answer]


def solve(program: MetricProgram, binary: Binary, run: Run, solve_form: Solve) -> Answer:
    """Return the best point. Its bound can be checked if the root closes the gap, or under `certify`."""
    exact = replace(binary.exact, start=_guessed_labels(program), is_start_rough=True)
    as_point = partial(_point, program, binary, run, solve_form)
    with run.mapping_points(as_point):
        answer = root = solve_form(replace(exact, root_only=True), run)
        if root.gap > run.options.tol and root.lower < math.inf and not run.should_stop():
            run.note("Closing the gap by branch and cut. Iterations now count its nodes.")
            exact = replace(exact, start=root.point, lower=root.lower, relaxed=root, is_start_rough=False)
            answer = solve_form(exact, run)
            if answer.tree is None or answer.lower < root.lower:
                answer = replace(answer, tree=root.tree)
    trees = tuple(tree._replace(root=None) for tree in answer.tree)
    ending = Ending.STOPPED if answer.ending is Ending.FINISHED and run.should_stop() else answer.ending
    return replace(answer, point=None if answer.point is None else as_point(answer.point), ending=ending, tree=trees)


def solve_rewritten(program: MetricProgram, binary: Binary, run: Run, solve_form: Solve) -> Answer:
    """Return the same for a program that presolve has made. Its trees prove nothing about the user's program."""
    if run.options.certify:
        warnings.warn(
            "certify=True proves a model that is one boolean metric with linear rows and a few continuous variables "
            "as it is written. This one had to be rewritten first, so its bound rests on the word of the search.",
            stacklevel=2,
        )
    answer = solve(program, binary, run, solve_form)
    return replace(answer, tree=None, unchecked_lower=answer.lower)


def _guessed_labels(program: MetricProgram) -> Ints | None:
    """Return the labels nearest to the values that the variables had. The search tests whether they are feasible."""
    guess = program.guess
    if guess is None:
        return None
    (block,) = program.blocks
    is_together = guess[block.span] < 0.5
    if block.perimeter:
        return np.append(0, ~is_together[: block.n - 1])
    return components(block.n, *np.triu_indices(block.n, 1), is_together)


def _point(program: MetricProgram, binary: Binary, run: Run, solve_form: Solve, labels: Ints) -> Floats | None:
    """Return the program's point for the labels, with the best values of its continuous variables."""
    x = binary.lift @ np.append(distances_of(labels), np.zeros(binary.lift.shape[1] - program.blocks[0].size))
    x += binary.shift
    if not binary.is_continuous.any():
        return x
    lower = np.where(binary.is_continuous, program.lower, x)
    upper = np.where(binary.is_continuous, program.upper, x)
    rest = replace(program, blocks=(), integer=None, lower=lower, upper=upper)
    with Run(replace(run.options, **_UNLIMITED)) as own:
        return solve_form(rest, own).point


_UNLIMITED: dict[str, Any] = {
    "tol": _CONTINUOUS_TOL,
    "time_limit": None,
    "max_iters": None,
    "callback": None,
    "verbose": False,
    "warm_start": False,
}
