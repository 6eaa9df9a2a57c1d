"""Whether a point of a `MetricProgram` is feasible, how far off it is if not, and how much of a gap is rounding."""

import numpy as np

from reductions.arrays import Floats
from reductions.check.tolerances import BELOW_ANY_COST, EPSILON, NO_LIMIT, OBJECTIVE_ROUNDING, ROUNDING
from reductions.families import blocks, family
from reductions.forms.metric_program import Duals, MetricProgram
from reductions.forms.term import AppliedTerm, Cone
from reductions.runtime.threads import Pool

_TIGHT = 1e-6  # a row is tight if its slack is below this share of its terms
_NESTING = 6  # of epigraphs, through which the size of a variable is passed on
_SQUARED = 1e-6  # a square is flat at its least, so it turns the rounding of its variable into this much less


def row_excess(program: MetricProgram, x: Floats) -> Floats:
    """How far each row is above its upper limit, or minus how far it is below its lower one."""
    levels = program.rows @ x
    return levels - np.clip(levels, program.row_lower, program.row_upper)


def row_allowance(program: MetricProgram, x: Floats) -> Floats:
    """The excess of each row that rounding explains."""
    return np.maximum(ROUNDING, EPSILON * np.diff(program.rows.indptr)) * (abs(program.rows) @ np.abs(x))


def cone_excess(applied: AppliedTerm, x: Floats) -> Floats:
    """How far each group lies outside a cone, beyond what rounding explains."""
    assert isinstance(applied.term, Cone)
    return applied.term.distance(applied.at(x)) - ROUNDING * np.linalg.norm(applied.sizes(x), axis=1)


def limits_hold(program: MetricProgram, x: Floats) -> bool:
    """Whether x is whole where it must be, and meets its bounds and rows, each to the rounding of its own terms."""
    if not np.isfinite(x).all() or (program.integer is not None and np.any(x[program.integer] % 1)):
        return False
    outside = np.flatnonzero((x < program.lower) | (x > program.upper))
    inside = np.clip(x[outside], program.lower[outside], program.upper[outside])
    if np.any(np.abs(x[outside] - inside) > ROUNDING * np.abs(inside)):
        return False
    return not len(program.row_lower) or bool(np.all(np.abs(row_excess(program, x)) <= row_allowance(program, x)))


def cones_hold(program: MetricProgram, x: Floats) -> bool:
    return all(np.all(cone_excess(applied, x) <= 0) for applied in program.cones)


def metrics_hold(program: MetricProgram, x: Floats, pool: Pool) -> bool:
    for block in program.blocks:
        for name in block.families:
            found = blocks.violated(block, name, x[block.span], 0.0, pool)
            if np.any(found.excess > ROUNDING * (family(name).LIMIT or x[block.span][found.long])):
                return False
    return True


def is_feasible(program: MetricProgram, x: Floats, pool: Pool) -> bool:
    if program.has_crossed_limits:
        return False
    return limits_hold(program, x) and cones_hold(program, x) and metrics_hold(program, x, pool)


def gain_from_excess(program: MetricProgram, x: Floats, duals: Duals) -> float:
    """To first order, how much lower the objective is at x for the rows and cones that x misses."""
    gain = float(np.abs(duals.row_multipliers) @ np.abs(row_excess(program, x)))
    for applied, y in zip(program.terms, duals.term_multipliers):
        if applied.term.is_cone:
            gain += float(np.maximum(np.sum(applied.grouped(y) * applied.at(x), axis=1), 0.0).sum())
    return gain


def violation(program: MetricProgram, x: Floats, pool: Pool) -> float:
    """The largest relative violation of any constraint. It measures progress, and proves nothing."""
    sizes = np.abs(x)
    outside = float(np.abs(x - np.clip(x, program.lower, program.upper)).max(initial=0.0))
    ratios = [outside and outside / max(sizes.max(), outside)]
    if len(program.row_lower) or program.cones:
        # Without this, a row whose terms all tend to 0 would never come any nearer to being met.
        sizes += np.median(sizes) + 1e-3 * sizes.mean() if len(x) else 0.0
        pairs = [(np.abs(row_excess(program, x)), abs(program.rows) @ sizes)]
        pairs += [(cone_excess(cone, x), np.linalg.norm(cone.sizes(sizes), axis=1)) for cone in program.cones]
        ratios += [np.max(over[over > 0] / np.maximum(size, over)[over > 0], initial=0.0) for over, size in pairs]
    for block in program.blocks:
        for name in block.families:
            if excess := blocks.violated(block, name, x[block.span], 0.0, pool).worst:
                ratios.append(excess / (family(name).LIMIT or np.abs(x[block.span]).max()))
    return float(max(ratios))


def sizes_at(program: MetricProgram, x: Floats) -> Floats:
    """For each variable, the size of the numbers that its value in x was computed from.

    The t of  t >= x - d  is known no better than x and d are, however small it is. So sizes spread from the distances
    and the constants through tight rows and cones, and a variable takes the least that reaches it first.
    """
    known = np.abs(program.target)
    for block in program.blocks:
        distances = np.abs(x[block.span])
        known[block.span] = np.maximum(known[block.span], distances) + distances.sum() / max(len(distances), 1)
    if program.rows.nnz or program.terms:
        known = np.where((known == 0) & ((x == program.lower) | (x == program.upper)), np.abs(x), known)
        for _ in range(_NESTING):
            if known.all():
                break
            reached = np.minimum(_size_in_rows(program, x, known), program.upper - program.lower)
            known = np.where((known == 0) & (reached > 0), np.maximum(reached, np.abs(x)), known)
    size = np.maximum(known, np.abs(x))
    size[size == 0] = size.max(initial=0.0) or 1.0
    return size


def _size_in_rows(program: MetricProgram, x: Floats, known: Floats) -> Floats:
    levels, least = program.rows @ x, np.full(program.size, np.inf)
    slack = np.minimum(program.row_upper - levels, levels - program.row_lower)
    terms = abs(program.rows) @ known + np.abs(levels) * (np.abs(levels) > 2 * np.abs(slack))
    sources = [(program.rows, terms * (slack <= _TIGHT * terms))]
    sources += [(one.matrix, np.repeat(one.sizes(known).max(axis=1), one.term.width)) for one in program.cones]
    for matrix, terms in sources:
        entries, widths = matrix.tocoo(), np.diff(matrix.indptr)
        with np.errstate(over="ignore"):
            shares = terms[entries.row] / np.abs(entries.data) / widths[entries.row]
        np.minimum.at(least, entries.col, np.where(shares > 0, shares, np.inf))
    return np.where(least < NO_LIMIT, least, 0.0)


def objective_noise(program: MetricProgram, x: Floats, allowance: float = 0.0) -> float:
    """The gap at x that rounding alone explains, given the `allowance` in the lower bound.

    Without it an optimum of 0 could never be confirmed. A loss counts only if it is within rounding of nothing, and
    the rest stays far below the smallest cost, so that one huge weight cannot hide the others.
    """
    size, away = sizes_at(program, x), np.abs(x - program.target)
    noise = float(np.sum(away * (program.absolute + program.square * away), where=away <= OBJECTIVE_ROUNDING * size))
    scales = [(np.abs(program.linear) + program.absolute + _SQUARED * program.square * size) * size]
    for applied in program.terms:
        if not applied.term.is_cone:
            scale = np.maximum(np.abs(applied.values(applied.at(x))), np.abs(applied.values(applied.sizes(size))))
            scales.append(np.where(np.isfinite(scale), scale, 0.0))
    costs = np.concatenate(scales)
    summing = OBJECTIVE_ROUNDING * (abs(program.offset) + costs.sum()) + 2 * allowance
    return noise + float(min(summing, BELOW_ANY_COST * (costs[costs > 0].min() if costs.any() else summing * 1e6)))
