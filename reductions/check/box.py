"""Finite bounds that some optimum is known to respect.

A dual bound is finite only if no variable can run off to infinity at a profit. Iterative multipliers never
cancel a cost exactly, so they need a box.
"""

from typing import NamedTuple

import numpy as np

from reductions.arrays import Floats
from reductions.forms.metric_program import PERIMETER, MetricBlock, MetricProgram
from reductions.kernels.triangles.closure import shortest_paths
from reductions.runtime.threads import Pool

_ROUNDS = 4
# Derived bounds are widened by this share, so that their own rounding cannot cut off a point.
_MARGIN = 1e-9


class Box(NamedTuple):
    lower: Floats
    upper: Floats


def implied_box(program: MetricProgram, cutoff: float = np.inf) -> Box:
    """A box that holds an optimum, given that the optimum is at most `cutoff`. Declared bounds stay as they are."""
    box = Box(program.lower.copy(), program.upper.copy())
    for block in program.blocks:
        if block.perimeter and block.n >= 3:
            _narrow(box, block.span, upper=PERIMETER / 2)
        _narrow(box, block.span, upper=_useful_length(program, block))
    for _ in range(_ROUNDS):
        open_ends = _open_ends(program, box)
        if open_ends:
            _through_rows(program, box)
            _through_triangles(program, box)
            _through_objective(program, box, cutoff)
        if _open_ends(program, box) == open_ends:
            break
    return box


def best_values(program: MetricProgram, slope: Floats, box: Box) -> Floats:
    """The t in the box that minimises slope t + absolute |t - target| + square (t - target)^2; may be infinite."""
    net = np.sign(slope) * np.maximum(np.abs(slope) - program.absolute, 0.0)
    with np.errstate(divide="ignore"):
        away = np.divide(net, -2 * program.square, out=np.zeros_like(net), where=net != 0)
    return np.clip(program.target + away, box.lower, box.upper)


def _open_ends(program: MetricProgram, box: Box) -> int:
    flat = program.square == 0
    return int(np.count_nonzero(flat & np.isinf(box.lower)) + np.count_nonzero(flat & np.isinf(box.upper)))


def _narrow(box: Box, where: slice, lower: Floats | float = -np.inf, upper: Floats | float = np.inf) -> None:
    """Replace infinite ends only: a derived bound that binds would make the dual bound depend on its margin."""
    np.copyto(box.lower[where], lower - _MARGIN * np.abs(lower), where=np.isinf(box.lower[where]))
    np.copyto(box.upper[where], upper + _MARGIN * np.abs(upper), where=np.isinf(box.upper[where]))


def _useful_length(program: MetricProgram, block: MetricBlock) -> float:
    """A length beyond which no distance gains anything. Capping a metric there leaves a metric that is no worse."""
    span = block.span
    if program.rows.nnz:
        entries = program.rows[:, span].tocoo()
        limits = np.where(entries.data > 0, program.row_lower[entries.row], program.row_upper[entries.row])
        if np.isfinite(limits).any():
            return np.inf
    best = best_values(program, program.linear, Box(program.lower, program.upper))[span]
    longest = float(best.max(initial=0.0))
    return float(np.ceil(longest)) if program.is_integer else longest


def _through_rows(program: MetricProgram, box: Box) -> None:
    """Each row limits one of its variables by the bounds of all the others."""
    entries = program.rows.tocoo()
    row, column, count = entries.row, entries.col, len(program.row_lower)
    lower, upper = np.full(program.size, -np.inf), np.full(program.size, np.inf)
    for a, limit in ((entries.data, program.row_upper), (-entries.data, -program.row_lower)):
        least = a * np.where(a > 0, box.lower[column], box.upper[column])
        endless = np.isinf(least)
        least[endless] = 0.0
        usable = np.bincount(row, endless, count)[row] == endless
        room = limit + _MARGIN * np.bincount(row, np.abs(least), count) - np.bincount(row, least, count)
        with np.errstate(over="ignore"):
            reach = (room[row] + least) / a
        np.minimum.at(upper, column[usable & (a > 0)], reach[usable & (a > 0)])
        np.maximum.at(lower, column[usable & (a < 0)], reach[usable & (a < 0)])
    _narrow(box, slice(None), lower, upper)


def _through_triangles(program: MetricProgram, box: Box) -> None:
    for block in program.blocks:
        endless = np.isinf(box.upper[block.span])
        if endless.any() and not endless.all():
            _narrow(box, block.span, upper=shortest_paths(box.upper[block.span], block.n, Pool(1)))


def _through_objective(program: MetricProgram, box: Box, cutoff: float) -> None:
    """No term can rise further above its own least value than the whole objective can."""
    best = best_values(program, program.linear, box)
    if not (np.isfinite(cutoff) and np.isfinite(best).all()):
        return
    room = max(cutoff - program.objective(best), 0.0) + _MARGIN * abs(cutoff)
    rising, falling = program.absolute + program.linear, program.absolute - program.linear
    with np.errstate(divide="ignore", invalid="ignore"):
        radius = np.where(program.square > 0, np.sqrt(room / program.square), np.inf)
        flat = program.square == 0
        above = np.where(flat & (rising > 0), room / rising, radius)
        below = np.where(flat & (falling > 0), room / falling, radius)
    kink = np.where(flat & (program.absolute > 0), program.target, best)
    _narrow(box, slice(None), np.minimum(best, kink) - below, np.maximum(best, kink) + above)
