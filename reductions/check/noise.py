"""How much of the gap at a point of a `MetricProgram` is explained by rounding."""

from typing import NamedTuple

import numpy as np

from reductions.arrays import Floats, Ints
from reductions.check.passes import in_parts, over_variables
from reductions.check.tolerances import BELOW_ANY_COST, EPSILON, NO_LIMIT, OBJECTIVE_ROUNDING, OPERATIONS, SQUARED
from reductions.forms.entries import entries_of
from reductions.forms.metric_program import MetricProgram
from reductions.forms.term import AppliedTerm
from reductions.runtime.lazy import lazy_kernel
from reductions.runtime.threads import Pool

_NESTING = 6  # of epigraphs, through which the size of a variable is passed on
_TIGHT = 1e-6  # a row is tight if its slack is below this share of its terms
_RESOLUTION = (SQUARED * OBJECTIVE_ROUNDING) ** 0.5  # the share of its size to which a flat term knows its argument


class CostScales(NamedTuple):
    """The terms of an objective, with each variable at its size.

    Attributes:
        losses: the sum of those whose variable is within rounding of its target.
        total: the sum of them all.
        least: the least that is not 0.
        at_point: the sum of the magnitudes of the terms at the point itself.
    """

    losses: float
    total: float
    least: float
    at_point: float

    @property
    def noise(self) -> float:
        """The gap that rounding explains. It stays far below the least cost, so one huge weight hides no other."""
        return self.losses + min(OBJECTIVE_ROUNDING * self.total, BELOW_ANY_COST * self.least)

    @property
    def error(self) -> float:
        """About the most by which the computed objective is off, where its terms cancel."""
        return OPERATIONS * EPSILON * self.at_point


def objective_noise(program: MetricProgram, x: Floats, pool: Pool | None = None) -> float:
    """The gap at x that rounding alone explains. Without it an optimum of 0 could never be confirmed."""
    return cost_scales(program, x, sizes_at(program, x, pool), pool).noise


def cost_scales(program: MetricProgram, x: Floats, sizes: Floats, pool: Pool | None = None) -> CostScales:
    """The scales of the objective at x, whose variables have these sizes."""
    vectors = (program.linear, program.absolute, program.square, program.target, x, sizes)
    parts = [(0.0, abs(program.offset), np.inf, abs(program.offset))]
    parts += over_variables(_own_scales, program.size, vectors, pool)
    parts += [_term_scales(applied, x, sizes) for applied in program.terms if not applied.term.is_cone]
    losses, totals, leasts, at_point = zip(*parts)
    return CostScales(float(sum(losses)), float(sum(totals)), float(min(leasts)), float(sum(at_point)))


def sizes_at(program: MetricProgram, x: Floats, pool: Pool | None = None) -> Floats:
    """For each variable, the size of the numbers that its value in x was computed from.

    The t of  t >= x - d  is known no better than x and d are, however small it is. So an auxiliary variable gets the
    smallest magnitude that an active constraint implies, starting from the distances and the constants.
    """
    known = np.abs(program.target)
    for block in program.blocks:
        _add_distances(known, x, block.span, pool)
    if program.rows.nnz or program.terms:
        _add_auxiliaries(program, x, known)
    in_parts(lambda part: np.maximum(known[part], np.abs(x[part]), out=known[part]), slice(0, len(x)), pool)
    if not known.all():
        known[known == 0] = known.max() or 1.0
    return known


def _add_distances(known: Floats, x: Floats, span: slice, pool: Pool | None) -> None:
    """A distance may be a sum or a difference of others, so it is known no better than their mean."""
    mean = sum(in_parts(lambda part: np.abs(x[part]).sum(), span, pool)) / max(span.stop - span.start, 1)
    in_parts(lambda part: np.add(np.maximum(known[part], np.abs(x[part])), mean, out=known[part]), span, pool)


def _add_auxiliaries(program: MetricProgram, x: Floats, known: Floats) -> None:
    unknown = np.flatnonzero(known == 0)
    values = x[unknown]
    lower = program.lower[unknown]
    upper = program.upper[unknown]
    known[unknown] = np.where((values == lower) | (values == upper), np.abs(values), 0.0)
    for _ in range(_NESTING):
        is_open = (known[unknown] == 0) & (lower < upper)
        if not is_open.any():
            break
        implied = np.minimum(_implied_sizes(program, x, known)[unknown], upper - lower)
        is_reached = is_open & (implied > 0)
        if not is_reached.any():
            break
        known[unknown[is_reached]] = np.maximum(implied, np.abs(values))[is_reached]


def _implied_sizes(program: MetricProgram, x: Floats, known: Floats) -> Floats:
    """The least size that a tight row or a cone implies for each variable, or 0."""
    rows = program.rows
    least = np.full(program.size, np.inf)
    _sizes_in_rows(rows.indptr, rows.indices, rows.data, program.row_lower, program.row_upper, x, known, least)
    for cone in program.cones:
        row, column, value = entries_of(cone.matrix)
        with np.errstate(all="ignore"):
            shares = cone.sizes(known).max(axis=1)[row // cone.term.width] / np.abs(value) / np.bincount(row)[row]
        np.minimum.at(least, column, np.where(shares > 0, shares, np.inf))
    return np.where(least < NO_LIMIT, least, 0.0)


@lazy_kernel(microseconds=2)
def _sizes_in_rows(
    starts: Ints, columns: Ints, values: Floats, low: Floats, high: Floats, x: Floats, known: Floats, least: Floats
) -> None:
    """Lower `least` to the size at which a variable would have an equal share in the `known` terms of a tight row."""
    for row in range(len(low)):
        level = 0.0
        terms = 0.0
        for at in range(starts[row], starts[row + 1]):
            level += values[at] * x[columns[at]]
            terms += abs(values[at]) * known[columns[at]]
        slack = min(high[row] - level, level - low[row])
        if abs(level) > 2 * abs(slack):
            terms += abs(level)
        if slack <= _TIGHT * terms:
            for at in range(starts[row], starts[row + 1]):
                share = terms / abs(values[at]) / (starts[row + 1] - starts[row])
                if 0 < share < least[columns[at]]:
                    least[columns[at]] = share


@lazy_kernel(microseconds=3)
def _own_scales(
    linear: Floats, absolute: Floats, square: Floats, target: Floats, x: Floats, sizes: Floats
) -> tuple[float, float, float, float]:
    """The fields of `CostScales` for the variables' own costs."""
    losses = 0.0
    total = 0.0
    least = np.inf
    at_point = 0.0
    for j in range(len(x)):
        away = abs(x[j] - target[j])
        loss = away * (absolute[j] + square[j] * away)
        if away <= OBJECTIVE_ROUNDING * sizes[j]:
            losses += loss
        cost = (abs(linear[j]) + absolute[j] + SQUARED * square[j] * sizes[j]) * sizes[j]
        total += cost
        if cost > 0:
            least = min(least, cost)
        at_point += abs(linear[j] * x[j]) + loss
    return losses, total, least, at_point


def _term_scales(applied: AppliedTerm, x: Floats, sizes: Floats) -> CostScales:
    """If a term is flat at 0, as a power is, rounding explains only its value very near there."""
    size = applied.sizes(sizes)
    here = np.abs(applied.values(applied.at(x)))
    whole = np.abs(applied.values(size))
    near_zero = np.abs(applied.values(_RESOLUTION * size))
    costs = np.maximum(here, whole)
    with np.errstate(over="ignore"):
        scales = np.maximum(here, np.fmin(whole, near_zero / OBJECTIVE_ROUNDING))
    counted = np.isfinite(costs) & (costs > 0)
    return CostScales(0.0, float(scales[counted].sum()), float(costs[counted].min(initial=np.inf)), float(here.sum()))
