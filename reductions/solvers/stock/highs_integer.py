"""MILPs: cutting planes at the root where the metric is a partition, then HiGHS's branch and bound."""

import math
from fractions import Fraction

import numpy as np

from reductions.arrays import Floats, Ints
from reductions.families.partition import nearby_partition, violated_cuts
from reductions.forms.answer import Ending
from reductions.forms.metric_program import MetricBlock, MetricProgram
from reductions.solvers.stock.highs_master import NO_LIMIT, HighsMaster, translate
from reductions.solvers.stock.row_generation import RowGeneration

_INTEGER_TOLERANCE = 1e-7  # by which HiGHS may miss a whole number or a row
_CUTS_PER_POINT = 3  # in one round
_IDLE_ROUNDS = 2  # a row that the vertex has not rested on for so long is dropped
# Long cuts slow every pivot, so they are admitted only as short ones stop paying. Gains are shares of the gap left.
_FIRST_SIZE, _LAST_SIZE = 8, 40
_GAIN_TO_BEGIN, _GAIN_TO_GROW = 0.3, 0.02
_PATIENCE = 8  # cutting ends when so many rounds together gain less than _GAIN_TO_GROW
_MOST_STEPS = 10**6  # into which the largest cost is divided, in search of a common unit
_DEVEX = 1  # HiGHS's default pricing works its weights out afresh whenever rows change


def cut_and_branch(search: RowGeneration[HighsMaster]) -> Ending:
    """Close the gap of `search`. Its `lower` then rests on the word of HiGHS."""
    blocks = [block for block in search.program.blocks if _is_partition(search.program, block)]
    if blocks:
        search.begin()
        _cut(search, blocks)
    if search.gap <= search.run.options.tol:
        return Ending.FINISHED
    ending = search.relax()
    return _branch(search) if ending is Ending.FINISHED else ending


def _is_partition(program: MetricProgram, block: MetricBlock) -> bool:
    whole = block.is_symmetric and program.integer is not None and program.integer[block.span].all()
    return bool(block.n > 3 and whole and (block.perimeter or (program.upper[block.span] <= 1).all()))


def _cut(search: RowGeneration[HighsMaster], blocks: list[MetricBlock]) -> None:
    """Add triangles and partition cuts, and drop idle rows, while that raises the bound."""
    run, rng = search.run, np.random.default_rng(search.run.options.seed)
    search.master.model.set(simplex_dual_edge_weight_strategy=_DEVEX)
    idle: Ints = np.zeros(0, np.int64)
    values, size, step = [-math.inf] * _PATIENCE, 0, _objective_step(search.program)
    while search.gap > run.options.tol and not run.should_stop():
        ending, x = search.solve_master()
        if x is None or ending is not Ending.FINISHED:
            return
        rounded = x.copy()
        for block in blocks:
            rounded[block.span] = nearby_partition(x[block.span], block.n, rng)
        search.offer(rounded)
        if step and math.isfinite(search.gap):
            search.lower = search.upper - step * math.floor((search.upper - search.lower) / step + 1 / _MOST_STEPS)
        values.append(search.program.objective(x))
        left = abs(values[-1]) if search.point is None else search.upper - values[-1]
        if search.gap <= run.options.tol or values[-1] - values[-1 - _PATIENCE] <= _GAIN_TO_GROW * left:
            return
        if values[-1] - values[-2] < (_GAIN_TO_GROW if size else _GAIN_TO_BEGIN) * left:
            size = min(max(_FIRST_SIZE, size + size // 4), _LAST_SIZE)
        idle = _drop_idle_rows(search, idle)
        search.lazy.add_violated(x, _INTEGER_TOLERANCE)
        for block in blocks if size else ():
            cuts = violated_cuts(x[block.span], block.n, _CUTS_PER_POINT * block.n, size, rng)
            search.lazy.append(block.start, *cuts)


def _drop_idle_rows(search: RowGeneration[HighsMaster], idle: Ints) -> Ints:
    """`idle` counts the rounds for which each older lazy row has been idle. Return that count for the rows kept."""
    model, own_rows = search.master.model, len(search.form.row_lower)
    idle = (np.pad(idle, (0, len(search.lazy) - len(idle))) + 1) * model.basic_rows()[own_rows:]
    dropped = idle >= _IDLE_ROUNDS
    model.drop_rows(own_rows + np.flatnonzero(dropped))
    search.forget_rows(dropped)
    return idle[~dropped]


def _objective_step(program: MetricProgram) -> float:
    """A number of which the objectives of any two integer points differ by a multiple; 0 if none is evident."""
    used = (program.linear != 0) | (program.absolute != 0)
    if program.integer is None or not program.integer[used].all() or (program.target[program.absolute != 0] % 1).any():
        return 0.0
    costs = np.unique(np.abs(np.concatenate([program.linear, program.absolute])))
    shares, steps = costs / (costs[-1] or 1.0), 1
    while len(between := shares[np.abs(shares - np.round(shares * steps) / steps) > 1e-15]):
        finer = math.lcm(steps, Fraction(between[0]).limit_denominator(_MOST_STEPS).denominator)
        if not steps < finer <= _MOST_STEPS:
            return 0.0
        steps = finer
    return float(costs[-1] / steps)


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
