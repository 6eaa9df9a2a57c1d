"""MILPs: the LP with its rows generated, and then HiGHS's branch and bound."""

import math

import numpy as np

from reductions.arrays import Floats
from reductions.forms.answer import Ending
from reductions.solvers.stock.highs_master import NO_LIMIT, HighsMaster, translate
from reductions.solvers.stock.row_generation import RowGeneration

_INTEGER_TOLERANCE = 1e-7  # by which HiGHS may miss a whole number or a row


def cut_and_branch(search: RowGeneration[HighsMaster]) -> Ending:
    """Close the gap of `search`. Its `lower` then rests on the word of HiGHS."""
    if search.gap <= search.run.options.tol:
        return Ending.FINISHED
    ending = search.relax()
    return _branch(search) if ending is Ending.FINISHED else ending


def _branch(search: RowGeneration[HighsMaster]) -> Ending:
    """Branch and bound on the rows so far, begun again whenever its best point violates another.

    HiGHS takes no rows during the search. Each search relaxes the program, so its bound holds.
    """
    form, run, model = search.form, search.run, search.master.model
    model.require_integers(form.integer)
    model.set(
        solver="choose",
        presolve="choose",
        simplex_iteration_limit=NO_LIMIT,
        mip_rel_gap=run.options.tol / 2,
        mip_abs_gap=0.0,
        mip_feasibility_tolerance=_INTEGER_TOLERANCE,
    )
    incumbents: list[Floats] = []

    def violates(z: Floats) -> bool:
        incumbents.append(form.to_program(np.where(form.integer, np.round(z), z)))
        return search.lazy.add_violated(incumbents[-1], _INTEGER_TOLERANCE) > 0

    while search.gap > run.options.tol:
        if run.should_stop():
            return Ending.STOPPED
        search.pass_rows()
        if search.point is not None:
            model.suggest(form.from_program(search.point))
        rows = len(search.lazy)
        ending = translate(model.solve(violates))
        if ending in (Ending.NO_POINT, Ending.NO_BOUND):  # the relaxation is bounded
            search.lower = math.inf if search.point is None else search.lower
            return Ending.NO_POINT
        if ending is Ending.FINISHED and (z := model.solution()[0]) is not None:
            violates(z)
        while incumbents:
            search.visit(incumbents.pop(0), is_final=not incumbents and len(search.lazy) == rows)
        bound = model.highs.getInfo().mip_dual_bound
        if math.isfinite(bound):
            search.lower = max(search.lower, bound * form.cost_unit)
        search.report()
        if len(search.lazy) == rows:
            return ending
    return Ending.FINISHED
