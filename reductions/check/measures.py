"""Whether a point of a `MetricProgram` is feasible, and how far off it is if not."""

import numpy as np

from reductions.arrays import Floats
from reductions.check.added_families import family_holds
from reductions.check.tolerances import EPSILON, ROUNDING
from reductions.families import blocks, family
from reductions.forms.entries import magnitudes_at
from reductions.forms.family import Search
from reductions.forms.metric_program import Duals, MetricProgram
from reductions.forms.term import AppliedTerm, Cone
from reductions.runtime.threads import Pool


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
    sizes = applied.sizes(x)
    # A cone is the same at any scale. Near 1, no square in its distance overflows or underflows.
    units = np.ldexp(1.0, np.frexp(sizes.max(axis=1))[1] - 1)
    distances = applied.term.distance(applied.at(x) / units[:, None])
    return units * (distances - ROUNDING * np.linalg.norm(sizes / units[:, None], axis=1))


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
    allowance = row_allowance(program, x)
    return bool(np.all(np.abs(excess) <= allowance) and np.isfinite(allowance).all())


def cones_hold(program: MetricProgram, x: Floats) -> bool:
    return all(np.all(cone_excess(applied, x) <= 0) for applied in program.cones)


def metrics_hold(program: MetricProgram, x: Floats, pool: Pool) -> bool:
    for block in program.blocks:
        for name in block.families:
            found = blocks.violated(block, name, x[block.span], 0.0, pool)
            if np.any(found.excess > ROUNDING * (family(name).limit or x[block.span][found.long])):
                return False
    return True


def is_feasible(program: MetricProgram, x: Floats, pool: Pool) -> bool:
    if program.has_crossed_limits:
        return False
    if not (limits_hold(program, x) and cones_hold(program, x) and metrics_hold(program, x, pool)):
        return False
    return all(family_holds(added, x, pool) for added in program.added_families)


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
                ratios.append(excess / (family(name).limit or np.abs(x[block.span]).max()))
    for added in program.added_families if np.isfinite(x).all() else ():
        entries = added.entries(x)
        if worst := added.separate_entries(entries, Search(0.0, pool, is_thorough=False)).worst:
            ratios.append(worst / max(np.abs(entries).max(), worst))
    return float(max(ratios))
