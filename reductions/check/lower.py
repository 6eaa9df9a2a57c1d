"""The lower bound that any multipliers prove for a `MetricProgram`, by weak duality."""

import math
from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from reductions.arrays import Floats, Ints
from reductions.check.box import Box
from reductions.check.loops import least_sum, over_variables
from reductions.check.measures import sizes_at
from reductions.check.rows import add_weighted
from reductions.check.tolerances import BELOW_ANY_COST, EPSILON, NO_LIMIT, OPERATIONS
from reductions.forms.entries import entries_of
from reductions.forms.metric_program import Duals, MetricProgram, Multipliers
from reductions.runtime.threads import Pool

_COSTLY = 1e-9  # the share of a bound from which its allowance is worth reducing
_REACH = 100.0  # rounding in the reduced cost of an unlimited variable is charged at this many times its size


class Bound(NamedTuple):
    """`value` is proven. It lies `allowance` below the Lagrangian as computed, to cover the rounding of its sums."""

    value: float
    allowance: float = 0.0


class LinearPart(NamedTuple):
    """What the multipliers add to the objective: constant + slope @ x, where the constant includes the offset.

    Each slope is a sum of `counts` numbers, whose sizes come to the absolute value of `magnitudes`.
    """

    slope: Floats
    magnitudes: Floats
    counts: Any
    constant: float
    constant_error: float


def summed(program: MetricProgram, multipliers: Multipliers) -> Duals:
    """A'y and b'y, from rows built anew. Any multiplier that is not admissible is replaced by the nearest that is."""
    weighted, magnitudes, counts = np.zeros(program.size), np.zeros(program.size), np.zeros(program.size, np.int32)
    limits = []
    for rows in multipliers.families:
        if not 0 <= rows.block < len(program.blocks):
            raise ValueError(f"there is no metric number {rows.block}")
        limits.append(add_weighted(rows, program.blocks[rows.block], weighted, magnitudes, counts))
    pressed = np.where(multipliers.rows > 0, program.row_upper, program.row_lower)
    terms = tuple(applied.nearest_dual(y) for applied, y in zip(program.terms, multipliers.terms, strict=True))
    of_rows = np.where(np.isinf(pressed), 0.0, multipliers.rows)
    return Duals(weighted, sum(limits), of_rows, terms, magnitudes, counts)


def no_multipliers(program: MetricProgram) -> Multipliers:
    return Multipliers((), np.zeros(len(program.row_lower)), tuple(0 * applied.shift for applied in program.terms))


def lagrangian(program: MetricProgram, duals: Duals) -> LinearPart:
    """The term multipliers must be admissible."""
    slope, counts = duals.weighted_rows, duals.counts
    magnitudes = slope if duals.magnitudes is None else duals.magnitudes
    parts = [np.array([program.offset, -duals.weighted_limits])]
    sources: list[tuple[Any, Floats, Floats, Ints | None]] = []
    for applied, y in zip(program.terms, duals.term_multipliers):
        parts += [y * applied.shift, -applied.conjugates(y)]
        sources.append((applied.matrix, y, applied.magnitudes(y), None))
    if len(used := np.flatnonzero(y := duals.row_multipliers)):
        limits = np.where(y[used] > 0, program.row_upper[used], program.row_lower[used])
        used, limits = used[np.isfinite(limits)], limits[np.isfinite(limits)]
        parts.append(-y[used] * limits)
        sources.append((program.rows, y[used], np.abs(y[used]), used))
    for matrix, y, sizes, chosen in sources:
        rows, columns, values = entries_of(matrix, chosen)
        slope = slope + np.bincount(columns, values * y[rows], program.size)
        magnitudes = np.abs(magnitudes) + np.bincount(columns, np.abs(values) * sizes[rows], program.size)
        counts = counts + np.bincount(columns, minlength=program.size)
    constants = np.concatenate(parts)
    return LinearPart(slope, magnitudes, counts, float(constants.sum()), _summing_error(constants))


def _summing_error(terms: Floats) -> float:
    """NumPy sums pairwise, so a number takes part in about log2(length) additions."""
    return float(EPSILON * (OPERATIONS + math.log2(len(terms))) * np.abs(terms).sum())


def bound_in_box(
    program: MetricProgram,
    duals: Duals,
    box: Box,
    point: Floats | None = None,
    pool: Pool | None = None,
    sizes: Floats | None = None,
) -> Bound:
    """The least value of the Lagrangian over a box that holds an optimum; -inf if it has none.

    No sum of floats cancels a cost exactly. So towards an open end of the box, a slope within the rounding of its own
    terms counts as flat, and is charged at a great distance, for which a feasible `point` sets the scale.
    `sizes` saves working out `sizes_at` that point.
    """

    @cache
    def scale() -> _Reach:
        if point is None:
            return _reach(program, _sizes_in_data(program, duals))
        return _reach(program, sizes_at(program, point, pool) if sizes is None else sizes.copy())

    def least(far: Any, reach: _Reach) -> tuple[Bound, int]:
        costs = program.linear, program.absolute, program.square, program.target
        vectors = (*costs, sums.slope, sums.magnitudes, sums.counts, *box, far, reach.flat, reach.distances)
        value, allowance, flats = sums.constant, sums.constant_error, 0
        for part, error, count in over_variables(least_sum, program.size, vectors, pool):
            value, allowance, flats = value + part, allowance + error + EPSILON * abs(value), flats + count
        return Bound(value - allowance, allowance) if math.isfinite(value - allowance) else Bound(-math.inf), flats

    with np.errstate(all="ignore"):
        sums = lagrangian(program, duals)
        # The scale takes long to work out. It is of no use if no slope is flat, or if there is no bound even for free.
        bound, flats = least(NO_LIMIT, _Reach(0.0, math.inf))
        if flats and bound.value > -math.inf:
            bound, _ = least(NO_LIMIT, scale())
        if point is not None and bound.allowance > _COSTLY * abs(bound.value):  # finite ends may be as good as open
            bound = max(bound, least(scale().distances, scale())[0])
    return bound


def without_objective(program: MetricProgram) -> MetricProgram:
    zeros, cones = np.zeros(program.size), tuple(applied for applied in program.terms if applied.term.is_cone)
    return replace(program, linear=zeros, absolute=zeros, square=zeros, target=zeros, offset=0.0, terms=cones)


class _Reach(NamedTuple):
    distances: Any  # far beyond the size of each variable
    flat: Any  # the steepest slope that may count as flat, lest large multipliers hide a small cost


def _reach(program: MetricProgram, sizes: Floats) -> _Reach:
    for block in program.blocks:
        sizes[block.span] = sizes[block.span].max(initial=0.0)
    sizes[sizes == 0] = sizes.max(initial=0.0) or 1.0
    pushes = np.where(program.linear > 0, -program.lower, program.upper) >= np.minimum(_REACH * sizes, NO_LIMIT)
    costs = ((np.abs(program.linear) - program.absolute) * sizes)[pushes & (program.square == 0)]
    return _Reach(_REACH * sizes, BELOW_ANY_COST * costs[costs > 0].min(initial=np.inf) / sizes)


def _sizes_in_data(program: MetricProgram, duals: Duals) -> Floats:
    """The largest of each variable's target, its bounds, and the values at which it alone meets a row or a term."""
    sizes = np.abs(program.target)
    for end in (program.lower, program.upper):
        sizes = np.maximum(sizes, np.where(np.abs(end) < NO_LIMIT, np.abs(end), 0.0))
    limits = np.abs(np.where(duals.row_multipliers > 0, program.row_upper, program.row_lower))
    pressed = [(program.rows, np.where((duals.row_multipliers != 0) & (limits < np.inf), limits, 0.0))]
    for matrix, levels in (*pressed, *((applied.matrix, np.abs(applied.shift)) for applied in program.terms)):
        rows, columns, values = entries_of(matrix)
        np.maximum.at(sizes, columns, levels[rows] / np.abs(values))
    return sizes
