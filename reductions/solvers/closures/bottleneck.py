"""Programs that minimise one variable t, which widens an interval around each distance.

Nearness in the maximum norm and least distortion have this form. A metric fits between floors and ceilings exactly
when no floor exceeds the shortest path under the ceilings. A path that is too short shows how far t must rise, so
Newton's method on the worst one ends at the optimum after a few closures.
"""

import math
from typing import NamedTuple

import numpy as np

from reductions.arrays import NEGLIGIBLE, Floats, Ints
from reductions.check.noise import objective_noise
from reductions.check.tolerances import ROUNDING
from reductions.families import blocks
from reductions.forms.answer import Answer, Ending
from reductions.forms.certificate import relative_gap
from reductions.forms.metric_program import MetricProgram, Multipliers
from reductions.forms.rows import FamilyRows
from reductions.kernels.triangles.closure import without_infinities
from reductions.runtime.run import Run
from reductions.solvers.shared.repair import feasible_point

BACKEND = "closure"

_LAST_DIGITS = 1e-14  # a relative shortfall that rounding explains
_MOST_ROUNDS = 200  # of Newton's method; it usually needs a few


class _Lines(NamedTuple):
    """Row r says  side (x[pair] - shift) <= slope level,  where the level is the cost of t and no slope is negative.

    `side` is 1 for a ceiling and -1 for a floor. A multiplier of 1 on the line is one of `unit` on the row.
    """

    pair: Ints
    side: Floats
    shift: Floats
    slope: Floats
    unit: Floats

    def at(self, level: float) -> Floats:
        return self.shift + self.side * self.slope * level


class _Proof(NamedTuple):
    """No level below this one is feasible, by these rows and by the path row through these nodes."""

    level: float
    rows: Ints
    nodes: Ints = np.zeros((0, 2), np.int64)


def applies(program: MetricProgram) -> bool:
    return _lines(program) is not None


def solve(program: MetricProgram, run: Run) -> Answer | None:
    """None for a program of another form, and for one that this method does not settle."""
    lines = _lines(program)
    if lines is None or math.isinf((proof := _first_proof(program, lines)).level):
        return None
    block = program.blocks[0]
    cost = program.linear[-1]
    highest = max(cost * program.lower[-1], cost * program.upper[-1])
    for rounds in range(1, _MOST_ROUNDS + 1):
        heights = lines.at(proof.level)
        floors, ceilings = program.lower[:-1].copy(), program.upper[:-1].copy()
        np.maximum.at(floors, lines.pair[lines.side < 0], heights[lines.side < 0])
        np.minimum.at(ceilings, lines.pair[lines.side > 0], heights[lines.side > 0])
        x = blocks.closure(block, ceilings, run.pool)
        run.report(rounds, program.offset + proof.level, math.inf)
        long = np.argmax(floors * (1 - _LAST_DIGITS) - x, keepdims=True)
        if x[long] >= floors[long] * (1 - _LAST_DIGITS) or run.should_stop():
            break
        nodes = blocks.shortest_path(block, ceilings, x, long)
        path = block.columns(nodes[:-1], nodes[1:])
        rows = np.concatenate([_setting(lines, heights, floors, long, -1), _setting(lines, heights, ceilings, path, 1)])
        shortfall = floors[long].sum() - ceilings[path].sum()
        slope = lines.slope[rows].sum()
        if shortfall - ROUNDING * floors[long].sum() > (slope * (highest - proof.level) if slope else 0.0):
            return Answer(
                BACKEND, Ending.NO_POINT, None, _multipliers(lines, rows, nodes[None], 1.0), iterations=rounds
            )
        level = proof.level + shortfall / slope if slope else proof.level
        if level <= proof.level:
            break
        proof = _Proof(float(level), rows, nodes[None])
    point = feasible_point(program, np.append(without_infinities(x, floors), proof.level / cost), run.pool)
    upper = math.inf if point is None else program.objective(point)
    lower = program.offset + proof.level
    gap = math.inf if point is None else relative_gap(lower, upper, objective_noise(program, point))
    if gap > run.options.tol and not run.should_stop():
        return None
    ending = Ending.FINISHED if gap <= run.options.tol else Ending.STOPPED
    multipliers = _multipliers(lines, proof.rows, proof.nodes, 1 / (lines.slope[proof.rows].sum() or 1.0))
    return Answer(BACKEND, ending, point, multipliers, lower=lower, upper=upper, gap=gap, iterations=rounds)


def _lines(program: MetricProgram) -> _Lines | None:
    rows = program.rows
    last = program.size - 1
    if program.added_families:
        return None
    if len(program.blocks) != 1 or program.blocks[0].span != slice(0, last) or program.blocks[0].is_capped:
        return None
    if last == 0 or rows.shape[0] == 0 or np.any(np.diff(rows.indptr) != 2) or program.is_integer:
        return None
    if program.linear[-1] == 0 or program.linear[:-1].any() or program.absolute.any() or not program.is_linear:
        return None
    rows = rows if rows.has_sorted_indices else rows.sorted_indices()
    capped = np.isfinite(program.row_upper)
    turn = np.where(capped, 1.0, -1.0)
    own = rows.data[0::2]
    limit = np.where(capped, program.row_upper, program.row_lower)
    side = turn * np.sign(own)
    faint = np.abs(own) < NEGLIGIBLE * np.abs(own).max()
    own = np.where(faint, 1.0, own)  # their lines go to infinity: that only lowers the bound, and the repair sees them
    slope = -turn * rows.data[1::2] / (program.linear[-1] * np.abs(own))
    if np.any(rows.indices[1::2] != last) or np.any(capped == np.isfinite(program.row_lower)) or np.any(slope <= 0):
        return None
    return _Lines(rows.indices[0::2], side, np.where(faint, side * np.inf, limit / own), slope, turn / np.abs(own))


def _first_proof(program: MetricProgram, lines: _Lines) -> _Proof:
    """The least level at which t is within its bounds, and each line leaves room for the bounds of its distance."""
    opposite = np.where(lines.side > 0, program.lower[lines.pair], program.upper[lines.pair])
    levels = lines.side * (opposite - lines.shift) / lines.slope
    own = float(min(program.linear[-1] * program.lower[-1], program.linear[-1] * program.upper[-1]))
    row = np.argmax(levels, keepdims=True)
    return _Proof(own, row[:0]) if own >= levels.max() else _Proof(float(levels.max()), row)


def _setting(lines: _Lines, heights: Floats, limits: Floats, pairs: Ints, side: int) -> Ints:
    """For each of the pairs, a row that sets its limit on this side, unless its own bound does."""
    rows = np.flatnonzero(np.isin(lines.pair, pairs))
    rows = rows[(lines.side[rows] == side) & (heights[rows] == limits[lines.pair[rows]])]
    return rows[np.unique(lines.pair[rows], return_index=True)[1]]


def _multipliers(lines: _Lines, rows: Ints, nodes: Ints, multiplier: float) -> Multipliers:
    """The same multiplier on each of these lines and on the path row."""
    of_rows = np.zeros(len(lines.pair))
    of_rows[rows] = multiplier * lines.unit[rows]
    return Multipliers((FamilyRows("path", nodes, np.full(len(nodes), multiplier)),), of_rows)
