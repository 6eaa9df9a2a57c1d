"""Finite bounds that some optimum is known to respect.

A dual bound is finite only if no variable can run off to infinity at a profit. Iterative multipliers never
cancel a cost exactly, so they need a box.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from reductions.arrays import Floats
from reductions.check.longest_distance import length_from_sums, useful_length
from reductions.check.passes import in_parts
from reductions.check.tolerances import BOX_MARGIN, NO_LIMIT
from reductions.check.translations import Translatable, translatable_cones
from reductions.families import blocks
from reductions.forms.entries import entries_of
from reductions.forms.metric_program import MetricBlock, MetricProgram
from reductions.forms.term import AppliedTerm, Cone
from reductions.runtime.threads import Pool

# Limits pass from variable to variable in rounds, one row at a time, for as long as a round changes one tenfold.
_PROGRESS = 0.9  # the share of its magnitude by which an end then moves
_FEWEST_ROUNDS = 8  # that are allowed, however large the model is
_MOST_ROUNDS = 1000
_MOST_ENTRIES = 2e7  # visited in all further rounds
# An implied bound is widened by this share. One that binds would stand in for the multipliers of the constraints that
# imply it, and those are the duals that the user asks for.
_SLACK = 0.05
_FAR = 100.0  # a finite bound is replaced only if it is this many times as far out as the implied one


class Box(NamedTuple):
    lower: Floats
    upper: Floats

    def copy(self) -> "Box":
        return Box(self.lower.copy(), self.upper.copy())

    @property
    def is_empty(self) -> bool:
        return bool(np.any(self.lower > self.upper))


def implied_box(program: MetricProgram, cutoff: float = np.inf, pool: Pool | None = None) -> Box:
    """A box that holds an optimum, given that the optimum is at most `cutoff`.

    The constraints are heard first and the objective after them. So the checker, which knows the best cutoff, never has
    a much wider box than a solver had.
    """
    cones = translatable_cones(program)
    if centred := [cone for cone in cones if len(cone.centring)]:
        return _centred_box(program, centred[0], cutoff, pool)
    box = _declared_box(program)
    with np.errstate(all="ignore"):
        for block in program.blocks:
            _cap_distances(program, block, box, pool)
        if not count_open_ends(program, box):
            return box
        steps = [partial(_through_constraints, program), partial(_through_triangles, program, pool or Pool(1))]
        steps += [partial(_through_origin, cone) for cone in cones]
        tight = _propagated(program, box, steps)
        if np.isfinite(cutoff) and not tight.is_empty:
            level_set = _propagated(program, tight, [partial(_through_objective, program, cutoff), *steps])
            tight = tight if level_set.is_empty else level_set  # Rounding can put a cutoff below the optimum.
        _replace_far_ends(box, slice(None), *tight)
    return box


def _centred_box(program: MetricProgram, cone: Translatable, cutoff: float, pool: Pool | None) -> Box:
    """The box of an optimum without the centring rows, once its points are centred.

    That leaves each point no farther from the origin than it was, plus the mean distance of all.
    """
    kept = np.delete(np.arange(len(program.row_lower)), cone.centring)
    limits = {"row_lower": program.row_lower[kept], "row_upper": program.row_upper[kept]}
    box = implied_box(replace(program, rows=program.rows[kept], **limits), cutoff, pool)  # type: ignore[arg-type]
    with np.errstate(all="ignore"):
        radii = np.sqrt(np.maximum(_entry_range(cone.applied, box)[1][0, cone.diagonal], 0.0))
        box.lower[cone.moved] = -np.inf
        box.upper[cone.moved] = np.inf
        squares = (1 + BOX_MARGIN) * (radii + radii.mean()) ** 2
        _through_rows(cone.applied.matrix[cone.diagonal], np.zeros(len(radii)), squares, box)
        _replace_far_ends(box, slice(None), *_propagated(program, box, [partial(_through_constraints, program)]))
    return box


def propagated_box(program: MetricProgram) -> Box:
    """A box that holds every feasible point, as tight as the rows and cones make it one at a time."""
    box = _declared_box(program)
    if not (program.rows.nnz or program.cones):
        return box
    with np.errstate(all="ignore"):
        return _propagated(program, box, [partial(_through_constraints, program)])


def _declared_box(program: MetricProgram) -> Box:
    box = Box(program.lower, program.upper).copy()
    if program.integer is not None:
        for end, whole in zip(box, program.whole_bounds()):
            np.copyto(end, whole, where=program.integer)
    for block in program.blocks:
        if (longest := blocks.longest(block)) < np.inf:
            np.minimum(box.upper[block.span], longest, out=box.upper[block.span])
    return box


def _propagated(program: MetricProgram, box: Box, steps: Sequence[Callable[[Box], None]]) -> Box:
    """A copy of the box, which the steps have tightened in turn until they made little progress."""
    entries = program.size + program.rows.nnz + sum(applied.matrix.nnz for applied in program.terms)
    for _ in range(min(_FEWEST_ROUNDS + int(_MOST_ENTRIES / (entries + 1)), _MOST_ROUNDS)):
        before = box
        box = before.copy()
        for step in steps:
            step(box)
        if box.is_empty or not any(map(_has_moved, before, box)):
            break
    return box


def _has_moved(before: Floats, after: Floats) -> bool:
    moved = before != after
    before, after = before[moved], after[moved]
    return bool(np.any(np.abs(after - before) >= _PROGRESS * np.maximum(np.abs(before), np.abs(after))))


def best_values(program: MetricProgram, slope: Floats, box: Box, part: slice = slice(None)) -> Floats:
    """The t in the box that minimises slope t + absolute |t - target| + square (t - target)^2; may be infinite."""
    best = program.target[part]
    slope = slope[part]
    if slope.any():
        net = np.sign(slope) * np.maximum(np.abs(slope) - program.absolute[part], 0.0)
        with np.errstate(divide="ignore", over="ignore"):
            best = best + np.divide(net, -2 * program.square[part], out=np.zeros_like(net), where=net != 0)
    return np.minimum(np.maximum(best, box.lower[part]), box.upper[part])


def count_open_ends(program: MetricProgram, box: Box) -> int:
    """Of the variables without a square. In a program with terms, any variable may limit those."""
    flat = (program.square == 0) | bool(program.terms)
    if not flat.any():
        return 0
    return int(np.count_nonzero(flat & (box.lower <= -NO_LIMIT)) + np.count_nonzero(flat & (box.upper >= NO_LIMIT)))


def _tighten(box: Box, where: slice, lower: Floats | float = -np.inf, upper: Floats | float = np.inf) -> None:
    """Intersect the box with these limits, widened by their rounding. One that is not finite says nothing."""
    np.fmax(box.lower[where], lower - BOX_MARGIN * np.abs(lower), out=box.lower[where])
    np.fmin(box.upper[where], upper + BOX_MARGIN * np.abs(upper), out=box.upper[where])


def _replace_far_ends(box: Box, where: slice, lower: Floats | float = -np.inf, upper: Floats | float = np.inf) -> None:
    """Put these limits, with some slack, in the place of the ends that are open or lie far beyond them."""
    for end, implied, sign in ((box.lower[where], lower, -1), (box.upper[where], upper, 1)):
        if np.ndim(implied) or np.isfinite(implied):
            is_far = (sign * end == np.inf) | ((sign * end > _FAR * np.abs(implied)) & (implied != 0))
            np.copyto(end, implied + sign * _SLACK * np.abs(implied), where=is_far & np.isfinite(implied))


def _cap_distances(program: MetricProgram, block: MetricBlock, box: Box, pool: Pool | None) -> None:
    cheapest = partial(best_values, program, program.linear, Box(program.lower, program.upper))
    wanted = float(max([0.0, *in_parts(lambda part: cheapest(part).max(), block.span, pool)]))
    in_parts(partial(_replace_far_ends, box, upper=useful_length(program, block, wanted)), block.span, pool)
    if (longest := length_from_sums(program, block)) < np.inf:
        np.minimum(box.upper[block.span], longest, out=box.upper[block.span])


def _through_rows(matrix: sp.csr_array, low: Floats, high: Floats, box: Box) -> None:
    """Each row limits each of its variables by the bounds of all the others."""
    if not matrix.nnz:
        return
    lower = np.full(matrix.shape[1], -np.inf)
    upper = np.full(matrix.shape[1], np.inf)
    for sign, limit in ((1.0, high), (-1.0, -low)):  # as  a @ x <= limit
        limited = np.flatnonzero(limit < np.inf)
        count = len(limited)
        rows, columns, values = entries_of(matrix, limited)
        a = sign * values
        limit = limit[limited]
        least_terms = a * np.where(a > 0, box.lower[columns], box.upper[columns])
        is_endless = np.abs(least_terms) == np.inf
        least_terms[is_endless] = 0.0
        has_finite_rest = np.bincount(rows, is_endless, count)[rows] == is_endless
        margin = BOX_MARGIN * (np.abs(limit) + np.bincount(rows, np.abs(least_terms), count))
        room = limit + margin - np.bincount(rows, least_terms, count)
        implied = (room[rows] + least_terms) / a
        is_cap = has_finite_rest & (a > 0)
        is_floor = has_finite_rest & (a < 0)
        np.fmin.at(upper, columns[is_cap], implied[is_cap])
        np.fmax.at(lower, columns[is_floor], implied[is_floor])
    _tighten(box, slice(None), lower, upper)


def _entry_range(applied: AppliedTerm, box: Box) -> tuple[Floats, Floats]:
    """The least and the greatest value that each entry of a term takes in the box."""
    entries = entries_of(applied.matrix)
    ends = []
    for sign in (-1, 1):
        parts = entries.data * np.where(sign * entries.data > 0, box.upper[entries.col], box.lower[entries.col])
        total = np.bincount(entries.row, parts + sign * BOX_MARGIN * np.abs(parts), len(applied.shift))
        ends.append(applied.grouped(total + applied.shift))
    return ends[0], ends[1]


def _limit_entries(applied: AppliedTerm, low: Floats, high: Floats, box: Box) -> None:
    shape = applied.grouped(applied.shift).shape
    low, high = (np.broadcast_to(side, shape).ravel() for side in (low, high))
    margin = BOX_MARGIN * np.abs(applied.shift)
    _through_rows(applied.matrix, low - applied.shift - margin, high - applied.shift + margin, box)


def _through_constraints(program: MetricProgram, box: Box) -> None:
    _through_rows(program.rows, program.row_lower, program.row_upper, box)
    for applied in program.terms:
        if isinstance(applied.term, Cone):
            low, high = applied.term.narrowed(*_entry_range(applied, box))
            _limit_entries(applied, low, high, box)


def _through_origin(cone: Translatable, box: Box) -> None:
    """The first point is at the origin."""
    levels = -cone.applied.shift[cone.first_column]
    _through_rows(cone.applied.matrix[cone.first_column], levels, levels, box)


def _through_triangles(program: MetricProgram, pool: Pool, box: Box) -> None:
    for block in program.blocks:
        upper = box.upper[block.span]
        if (upper >= NO_LIMIT).any() and not (upper >= NO_LIMIT).all():
            _tighten(box, block.span, upper=blocks.closure(block, upper, pool))


def _through_objective(program: MetricProgram, cutoff: float, box: Box) -> None:
    """No term can rise further above its own least value than the whole objective can."""
    best = best_values(program, program.linear, box)
    if not np.isfinite(best).all():
        return
    costs = [applied for applied in program.terms if not applied.term.is_cone]
    leasts = [applied.values(np.clip(applied.term.minimiser, *_entry_range(applied, box))) for applied in costs]
    parts = np.concatenate([[program.offset, -cutoff], program.own_costs(best), *leasts])
    room = max(-parts.sum(), 0.0) + BOX_MARGIN * np.abs(parts).sum()
    if not np.isfinite(room):
        return
    flat = program.square == 0
    radius = np.where(flat, np.inf, np.sqrt(room / program.square))
    slope_upwards = program.absolute + program.linear
    slope_downwards = program.absolute - program.linear
    above = np.where(flat & (slope_upwards > 0), room / slope_upwards, radius)
    below = np.where(flat & (slope_downwards > 0), room / slope_downwards, radius)
    kink = np.where(flat & (program.absolute > 0), program.target, best)
    _tighten(box, slice(None), np.minimum(best, kink) - below, np.maximum(best, kink) + above)
    for applied, least in zip(costs, leasts):
        low, high = applied.term.sublevel((least[:, None] + room) / applied.weights)
        _limit_entries(applied, low, high, box)
