"""Exact LPs and MILPs on HiGHS, with the triangle rows generated lazily."""

from dataclasses import replace

import numpy as np

from reductions.arrays import Floats
from reductions.forms.answer import Answer
from reductions.forms.exact import Exact
from reductions.forms.metric_program import MetricProgram
from reductions.runtime.run import Run
from reductions.solvers.stock.highs_master import HighsMaster
from reductions.solvers.stock.row_generation import RowGeneration


def solve(program: MetricProgram, run: Run, start: Floats | None = None) -> Answer:
    """`start` is a feasible point, from which branch and bound begins."""
    if not program.is_linear:
        remedy = (
            "No backend takes squares and integers together: use abs in place of the squares, or a stock solver."
            if program.is_integer
            else 'Use backend="conic" for a small problem, or backend="dykstra".'
        )
        kind = "has a cone or a curved term" if program.terms else "is quadratic"
        raise ValueError(f'backend="highs" takes linear objectives and rows only, and this model {kind}. {remedy}')
    search = RowGeneration(program, run, HighsMaster)
    if start is not None:
        search.offer(np.asarray(start, dtype=np.float64))
    if not program.is_integer:
        return search.answer(search.relax())
    from reductions.solvers.stock.highs_integer import cut_and_branch  # it loads numba

    ending = cut_and_branch(search)
    return replace(search.answer(ending), unchecked_lower=search.lower)


def solve_exact(exact: Exact, run: Run) -> Answer:
    return solve(exact.form, run, exact.start)
