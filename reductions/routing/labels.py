"""A model with a metric of zeros and ones, solved as a partition or a cut."""

import math
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from reductions.arrays import Floats, Ints
from reductions.check.binary import Binary, labels_of
from reductions.forms.answer import Answer, Ending
from reductions.forms.metric_program import MetricProgram
from reductions.runtime.run import Run

# The options of the small LP that gives the continuous variables their values. It must end even after a stop.
_UNLIMITED: dict[str, Any] = {
    "tol": 1e-9,
    "time_limit": None,
    "max_iters": None,
    "callback": None,
    "verbose": False,
    "warm_start": False,
}

Solve = Callable[[Any, Run], Answer]


def solve(program: MetricProgram, binary: Binary, run: Run, solve_form: Solve) -> Answer:
    """Return the best point. Its bound can be checked if the root closes the gap, or under `certify`."""
    # The search tests whether a guess is feasible.
    guess = None if program.guess is None else labels_of(program.blocks[0], program.guess)
    exact = replace(binary.exact, start=guess, is_start_rough=True)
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


def _point(program: MetricProgram, binary: Binary, run: Run, solve_form: Solve, labels: Ints) -> Floats | None:
    """Return the program's point for the labels, with the best values of its continuous variables."""
    (block,) = program.blocks
    u, v = block.ends(np.arange(block.size))
    x = binary.lift[:, : block.size] @ (labels[u] != labels[v]) + binary.shift
    if not binary.is_continuous.any():
        return x
    lower = np.where(binary.is_continuous, program.lower, x)
    upper = np.where(binary.is_continuous, program.upper, x)
    rest = replace(program, blocks=(), integer=None, lower=lower, upper=upper)
    with Run(replace(run.options, **_UNLIMITED)) as own:
        return solve_form(rest, own).point
