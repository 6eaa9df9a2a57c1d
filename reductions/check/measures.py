"""Whether a point of a `MetricProgram` is feasible, how far off it is if not, and how much of a gap is rounding."""

import numpy as np

from reductions.arrays import Floats
from reductions.check.loops import by_parts, cost_scales, fastest, over_variables, sizes_in_rows
from reductions.check.tolerances import BELOW_ANY_COST, EPSILON, NO_LIMIT, OBJECTIVE_ROUNDING, ROUNDING
from reductions.families import blocks, family
from reductions.forms.entries import entries_of, magnitudes_at
from reductions.forms.metric_program import Duals, MetricProgram
from reductions.forms.term import AppliedTerm, Cone
from reductions.runtime.threads import Pool

_NESTING = 6  # of epigraphs, through which the size of a variable is passed on
_SQUARED = 1e-6  # a square is flat at its least, so it turns the rounding of its variable into this much less
_RESOLUTION = (_SQUARED * OBJECTIVE_ROUNDING) ** 0.5  # as if the variable were known to this share of its size


def row_excess(program: MetricProgram, x: Floats) -> Floats:
    """How far each row is above its upper limit, or minus how far it is below its lower one."""
    levels = program.rows @ x
    return levels - np.clip(levels, program.row_lower, program.row_upper)


def row_allowance(program: MetricProgram, x: Floats) -> Floats:
    """The excess of each row that rounding explains."""
    return np.maximum(ROUNDING, EPSILON * np.diff(program.rows.indptr)) * magnitudes_at(program.rows, x)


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
    if not len(program.row_lower) or not (excess := row_excess(program, x)).any():
        return True
    return bool(np.all(np.abs(excess) <= row_allowance(program, x)))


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
    gain = float(np.abs(duals.row_multipliers * row_excess(program, x)).sum())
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
        pairs = [(np.abs(row_excess(program, x)), magnitudes_at(program.rows, sizes))]
        pairs += [(cone_excess(cone, x), np.linalg.norm(cone.sizes(sizes), axis=1)) for cone in program.cones]
        ratios += [np.max(over[over > 0] / np.maximum(size, over)[over > 0], initial=0.0) for over, size in pairs]
    for block in program.blocks:
        for name in block.families:
            if excess := blocks.violated(block, name, x[block.span], 0.0, pool).worst:
                ratios.append(excess / (family(name).LIMIT or np.abs(x[block.span]).max()))
    return float(max(ratios))


def sizes_at(program: MetricProgram, x: Floats, pool: Pool | None = None) -> Floats:
    """For each variable, the size of the numbers that its value in x was computed from.

    The t of  t >= x - d  is known no better than x and d are, however small it is. So sizes spread from the distances
    and the constants through tight rows and cones, and a variable takes the least that reaches it first.
    """
    known = np.abs(program.target)
    for block in program.blocks:
        _add_distances(known, x, block.span, pool)
    if program.rows.nnz or program.terms:
        unknown = np.flatnonzero(known == 0)
        at, lower, upper = x[unknown], program.lower[unknown], program.upper[unknown]
        known[unknown] = np.where((at == lower) | (at == upper), np.abs(at), 0.0)
        for _ in range(_NESTING):
            if not (is_open := (known[unknown] == 0) & (lower < upper)).any():
                break
            reached = np.minimum(_size_in_rows(program, x, known)[unknown], upper - lower)
            if not (is_open := is_open & (reached > 0)).any():
                break
            known[unknown[is_open]] = np.maximum(reached, np.abs(at))[is_open]
    by_parts(lambda part: np.maximum(known[part], np.abs(x[part]), out=known[part]), slice(0, len(x)), pool)
    if not known.all():
        known[known == 0] = known.max() or 1.0
    return known


def _add_distances(known: Floats, x: Floats, span: slice, pool: Pool | None) -> None:
    """A distance may be a sum or a difference of others, so it is known no better than their mean."""
    mean = sum(by_parts(lambda part: np.abs(x[part]).sum(), span, pool)) / max(span.stop - span.start, 1)
    by_parts(lambda part: np.add(np.maximum(known[part], np.abs(x[part])), mean, out=known[part]), span, pool)


def _size_in_rows(program: MetricProgram, x: Floats, known: Floats) -> Floats:
    rows, least = program.rows, np.full(program.size, np.inf)
    with np.errstate(all="ignore"):
        limits = program.row_lower, program.row_upper
        fastest(sizes_in_rows, rows.nnz)(rows.indptr, rows.indices, rows.data, *limits, x, known, least)
        for cone in program.cones:
            row, column, value = entries_of(cone.matrix)
            shares = cone.sizes(known).max(axis=1)[row // cone.term.width] / np.abs(value) / np.bincount(row)[row]
            np.minimum.at(least, column, np.where(shares > 0, shares, np.inf))
    return np.where(least < NO_LIMIT, least, 0.0)


def objective_noise(
    program: MetricProgram, x: Floats, allowance: float = 0.0, pool: Pool | None = None, sizes: Floats | None = None
) -> float:
    """The gap at x that rounding alone explains, given the `allowance` in the lower bound.

    Without it an optimum of 0 could never be confirmed. A loss counts only if it is within rounding of nothing, and
    the rest stays far below the smallest cost, so that one huge weight cannot hide the others.
    `sizes` saves working out `sizes_at` x.
    """
    sizes = sizes_at(program, x, pool) if sizes is None else sizes
    vectors = program.linear, program.absolute, program.square, program.target, x, sizes, _SQUARED
    parts = [(0.0, abs(program.offset), np.inf), *over_variables(cost_scales, program.size, vectors, pool)]
    parts += [_term_scales(applied, x, sizes) for applied in program.terms if not applied.term.is_cone]
    losses, totals, leasts = zip(*parts)
    summing = OBJECTIVE_ROUNDING * sum(totals) + 2 * allowance
    return float(sum(losses) + min(summing, BELOW_ANY_COST * min(leasts)))


def _term_scales(applied: AppliedTerm, x: Floats, sizes: Floats) -> tuple[float, float, float]:
    """As `cost_scales`. If a term is flat at 0, as a power is, rounding explains only its value very near there."""
    size = applied.sizes(sizes)
    here, whole, near_zero = (np.abs(applied.values(u)) for u in (applied.at(x), size, _RESOLUTION * size))
    with np.errstate(over="ignore"):
        costs, scales = np.maximum(here, whole), np.maximum(here, np.fmin(whole, near_zero / OBJECTIVE_ROUNDING))
    counted = np.isfinite(costs) & (costs > 0)
    return 0.0, float(scales[counted].sum()), float(costs[counted].min(initial=np.inf))
