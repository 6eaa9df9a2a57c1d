"""The steps that solve another form in place of the one given, and carry its answer back."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from reductions.forms.certificate import INFEASIBLE, OPTIMAL, UNBOUNDED, Solution
from reductions.forms.cut_program import CutProgram
from reductions.forms.metric_program import Duals, MetricProgram
from reductions.forms.signed_program import SignedProgram
from reductions.runtime.run import Run
from reductions.transforms.presolve.tidy import tidy

Solve = Callable[[Any, Run], Solution]


def presolved(program: MetricProgram, _: None, run: Run, solve: Solve) -> Solution:
    smaller, point_back, duals_back = tidy(program)
    rows = smaller.rows.shape[0]
    run.note(f"There are {smaller.size:,} variables and {rows:,} rows beside the triangle inequalities.")
    if smaller.size:
        solution = solve(smaller, run)
    else:
        duals = Duals(np.zeros(0), 0.0, np.zeros(rows))
        solution = Solution(OPTIMAL, "presolve", np.zeros(0), smaller.offset, smaller.offset, 0.0, duals=duals)
    if solution.point is None or solution.status in (INFEASIBLE, UNBOUNDED):
        return replace(solution, point=None)
    return replace(solution, point=point_back(solution.point), duals=solution.duals and duals_back(solution.duals))


def on_paths(program: MetricProgram, reduced: Any, run: Run, solve: Solve) -> Solution:
    from reductions.transforms import paths

    return paths.invert(reduced, solve(reduced.signed, run), run.pool)


def signed_in_full(signed: SignedProgram, _: None, run: Run, solve: Solve) -> Solution:
    from reductions.transforms import paths

    return paths.contract(signed, solve(paths.expand(signed), run))


def on_edges(program: MetricProgram, cut: CutProgram, run: Run, solve: Solve) -> Solution:
    from reductions.transforms import edges

    return edges.invert(program, solve(cut, run))


def cut_in_full(cut: CutProgram, _: None, run: Run, solve: Solve) -> Solution:
    from reductions.transforms import edges

    return edges.contract(cut, solve(edges.expand(cut), run))
