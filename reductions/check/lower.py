"""The lower bound that any multipliers prove for a `MetricProgram`, by weak duality."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

from reductions.arrays import Floats
from reductions.check.box import Box
from reductions.check.measures import sizes_at
from reductions.check.rows import weighted_terms
from reductions.check.tolerances import BELOW_ANY_COST, EPSILON, NO_LIMIT, ROUNDING
from reductions.forms.metric_program import Duals, MetricProgram, Multipliers

_PART = 1 << 14  # variables at a time, so that the temporaries stay in the cache
_OPERATIONS = 4  # roundings of a number on its way into the bound, beside those of the sums that hold it
_COSTLY = 1e-9  # the share of a bound from which its allowance is worth reducing
_REACH = 100.0  # rounding in the reduced cost of an unlimited variable is charged at this many times its size


class Bound(NamedTuple):
    """`value` is proven. It lies `allowance` below the Lagrangian as computed, to cover the rounding of its sums."""

    value: float
    allowance: float = 0.0


class LinearPart(NamedTuple):
    """constant + slope @ x + the program's kinks and squares.

    `magnitudes` is the sum of the sizes of the numbers in each slope. The errors bound the rounding of each sum.
    """

    slope: Floats
    magnitudes: Floats
    slope_errors: Floats
    constant: float
    constant_error: float


def summed(program: MetricProgram, multipliers: Multipliers) -> Duals:
    """A'y and b'y, from rows built anew. Any multiplier that is not admissible is replaced by the nearest that is."""
    weighted, magnitudes, counts = np.zeros(program.size), np.zeros(program.size), np.zeros(program.size, np.int32)
    limits = []
    for rows in multipliers.families:
        if not 0 <= rows.block < len(program.blocks):
            raise ValueError(f"there is no metric number {rows.block}")
        block = program.blocks[rows.block]
        for u, v, values, limit in weighted_terms(rows, block.n, block.valid_families):
            columns = block.columns(u, v)
            np.add.at(weighted, columns, values)
            np.add.at(magnitudes, columns, np.abs(values))
            np.add.at(counts, columns, np.int32(1))
            limits.append(limit)
    pressed = np.where(multipliers.rows > 0, program.row_upper, program.row_lower)
    terms = tuple(applied.nearest_dual(y) for applied, y in zip(program.terms, multipliers.terms, strict=True))
    return Duals(weighted, sum(limits), np.where(np.isinf(pressed), 0.0, multipliers.rows), terms, magnitudes, counts)


def no_multipliers(program: MetricProgram) -> Multipliers:
    return Multipliers((), np.zeros(len(program.row_lower)), tuple(0 * applied.shift for applied in program.terms))


def lagrangian(program: MetricProgram, duals: Duals) -> LinearPart:
    """The term multipliers must be admissible."""
    slope = program.linear + duals.weighted_rows
    magnitudes = np.abs(program.linear) + program.absolute
    magnitudes += np.abs(duals.weighted_rows) if duals.magnitudes is None else duals.magnitudes
    counts, parts = duals.counts + _OPERATIONS, [np.array([program.offset, -duals.weighted_limits])]
    sources = [(one.matrix, y, one.magnitudes(y)) for one, y in zip(program.terms, duals.term_multipliers)]
    for applied, y in zip(program.terms, duals.term_multipliers):
        parts += [y * applied.shift, -applied.conjugates(y)]
    if len(duals.row_multipliers):
        limits = np.where(duals.row_multipliers > 0, program.row_upper, program.row_lower)
        pressing = np.isfinite(limits)
        y = np.where(pressing, duals.row_multipliers, 0.0)
        sources.append((program.rows, y, np.abs(y)))
        parts.append(-duals.row_multipliers[pressing] * limits[pressing])
    for matrix, y, sizes in sources:
        slope += matrix.T @ y
        magnitudes += abs(matrix).T @ sizes
        counts = counts + np.bincount(matrix.indices, minlength=program.size)
    constants = np.concatenate(parts)
    # NumPy sums pairwise, so a number takes part in about log2(length) additions.
    error = EPSILON * (_OPERATIONS + math.log2(len(constants))) * np.abs(constants).sum()
    return LinearPart(slope, magnitudes, EPSILON * counts * magnitudes, float(constants.sum()), float(error))


def bound_in_box(program: MetricProgram, duals: Duals, box: Box, point: Floats | None = None) -> Bound:
    """The least value of the Lagrangian over a box that holds an optimum; -inf if it has none.

    No sum of floats cancels a cost exactly. So towards an open end of the box, a slope within the rounding of its own
    terms counts as flat, and is charged at a great distance, for which a feasible `point` sets the scale.
    """
    with np.errstate(all="ignore"):
        sums, reach = lagrangian(program, duals), cache(partial(_reach, program, duals, point))
        bound = _least_value(program, sums, box, reach, NO_LIMIT)
        if point is not None and bound.allowance > _COSTLY * abs(
            bound.value
        ):  # the ends are finite, but as good as open
            bound = max(bound, _least_value(program, sums, box, reach, reach().distances))
    return bound


def _least_value(program: MetricProgram, sums: LinearPart, box: Box, reach: Callable[[], "_Reach"], far: Any) -> Bound:
    """Ends of the box beyond `far` count as open."""
    value, allowance = sums.constant, sums.constant_error
    for start in range(0, program.size, _PART):
        part = slice(start, start + _PART)
        lower, upper, falls = box.lower[part], box.upper[part], _falls(program, sums, part)
        if (falls > 0).any() and (
            endless := (falls > 0) & (np.stack([-lower, upper]) >= (far[part] if np.ndim(far) else far))
        ).any():
            distances, flat = (values[part] for values in reach())
            flat = np.minimum(ROUNDING * sums.magnitudes[part] + 2 * sums.slope_errors[part], flat)
            is_flat, rest = endless & (falls <= flat), np.clip(program.target[part], lower, upper)
            lower = np.where(is_flat[0], np.maximum(lower, rest - distances), lower)
            upper = np.where(is_flat[1], np.minimum(upper, rest + distances), upper)
        least, error = _least_sum(program, sums, part, Box(lower, upper), falls)
        value, allowance = value + least, allowance + error + EPSILON * abs(value)
    return Bound(value - allowance, allowance) if math.isfinite(value - allowance) else Bound(-math.inf)


def without_objective(program: MetricProgram) -> MetricProgram:
    zeros, cones = np.zeros(program.size), tuple(applied for applied in program.terms if applied.term.is_cone)
    return replace(program, linear=zeros, absolute=zeros, square=zeros, target=zeros, offset=0.0, terms=cones)


def _falls(program: MetricProgram, sums: LinearPart, part: slice) -> Floats:
    """How steeply the Lagrangian may fall towards -inf, and towards +inf, along each variable."""
    if program.square[part].all():
        return np.full((2, 1), -np.inf)
    level = np.where(program.square[part] > 0, -np.inf, sums.slope_errors[part] - program.absolute[part])
    return np.stack([level + sums.slope[part], level - sums.slope[part]])


def _least_sum(program: MetricProgram, sums: LinearPart, part: slice, box: Box, falls: Floats) -> tuple[float, float]:
    """Sum the minima over the box of  slope t + absolute |t - target| + square (t - target)^2,  and their errors."""
    slope, absolute, square, target = (v[part] for v in (sums.slope, program.absolute, program.square, program.target))
    net = slope - np.clip(slope, -absolute, absolute)
    t = np.clip(target - np.divide(net, 2 * square, out=np.zeros_like(net), where=net != 0), *box)
    away, far = np.abs(t - target), np.abs(t)
    bends = away * (absolute + square * away)
    for end, fall in zip(box, falls):
        if (fall > 0).any():
            np.maximum(far, np.abs(end), out=far, where=fall > 0)
    summing = EPSILON * (_OPERATIONS + math.log2(_PART)) * (np.abs(slope) @ np.abs(t) + bends.sum())
    return float(np.sum(slope * t + bends)), float(sums.slope_errors[part] @ far + summing)


class _Reach(NamedTuple):
    distances: Floats  # far beyond the size of each variable
    flat: Floats  # the steepest slope that may count as flat, lest large multipliers hide a small cost


def _reach(program: MetricProgram, duals: Duals, point: Floats | None) -> _Reach:
    sizes = np.abs(program.target) if point is None else sizes_at(program, point)
    for end in (program.lower, program.upper):
        sizes = np.maximum(sizes, np.where(np.abs(end) < NO_LIMIT, np.abs(end), 0.0) * (point is None))
    limits = np.abs(np.where(duals.row_multipliers > 0, program.row_upper, program.row_lower))
    pressed = [(program.rows, np.where((duals.row_multipliers != 0) & (limits < np.inf), limits, 0.0))]
    for matrix, levels in (*pressed, *((applied.matrix, np.abs(applied.shift)) for applied in program.terms)):
        entries = matrix.tocoo()
        needed = levels[entries.row] / np.abs(entries.data) if point is None else 0.0  # to meet a row alone
        np.maximum.at(sizes, entries.col, needed)
    for block in program.blocks:
        sizes[block.span] = sizes[block.span].max(initial=0.0)
    sizes[sizes == 0] = sizes.max(initial=0.0) or 1.0
    pushes = np.where(program.linear > 0, -program.lower, program.upper) >= np.minimum(_REACH * sizes, NO_LIMIT)
    costs = ((np.abs(program.linear) - program.absolute) * sizes)[pushes & (program.square == 0)]
    return _Reach(_REACH * sizes, BELOW_ANY_COST * costs[costs > 0].min(initial=np.inf) / sizes)
