"""Exact LPs and MILPs on HiGHS, with the triangle rows generated lazily."""

from dataclasses import replace

import numpy as np

from reductions.arrays import Floats
from reductions.forms.certificate import Solution
from reductions.forms.exact import Exact
from reductions.forms.metric_program import MetricProgram
from reductions.runtime.run import Run
from reductions.solvers.stock.highs_master import HighsMaster
from reductions.solvers.stock.row_generation import RowGeneration, confirm_unbounded


def solve(program: MetricProgram, run: Run, start: Floats | None = None) -> Solution:
    """`start` is a feasible point, from which branch and bound begins."""
    if program.is_quadratic:
        remedy = (
            "No backend takes squares and integers together: use abs in place of the squares, or a stock solver."
            if program.is_integer
            else 'Use backend="conic" for a small problem, or backend="dykstra".'
        )
        raise ValueError(f'backend="highs" takes linear objectives only, and this one is quadratic. {remedy}')
    search = RowGeneration(program, run, HighsMaster)
    if start is not None:
        search.offer(np.asarray(start, dtype=np.float64))
    if program.is_integer:
        from reductions.solvers.stock.highs_integer import cut_and_branch  # it loads numba

        solution = replace(search.solution(cut_and_branch(search)), duals=None)
    else:
        solution = search.solution(search.relax())
    return confirm_unbounded(solution, program, run, solve)


def solve_exact(exact: Exact, run: Run) -> Solution:
    return solve(exact.form, run, exact.start)
