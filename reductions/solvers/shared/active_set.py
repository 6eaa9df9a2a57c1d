"""Remove the last violations of a point, or of multipliers, by holding what it violates as equalities.

Iterations leave errors far above rounding. Near a solution the violated constraints are among those that bind there,
so they can all hold with equality, and a few projections on them end within rounding.
"""

from collections.abc import Callable
from dataclasses import replace
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from reductions.arrays import Bools, Floats
from reductions.check.box import Box
from reductions.check.measures import cone_excess, is_feasible, row_allowance, row_excess
from reductions.check.noise import sizes_at
from reductions.check.tolerances import NO_LIMIT, ROUNDING
from reductions.families import blocks, matrix_of
from reductions.forms.family import Search
from reductions.forms.metric_program import MetricProgram, Multipliers
from reductions.forms.term import AppliedTerm
from reductions.runtime.run import Run
from reductions.solvers.shared.normal_equations import NormalEquations
from reductions.solvers.shared.scales import lengths

_ROUNDS = 25  # of projections, at most
_MOST_WORK = 5e8  # nanoseconds, by count, after which a descent that has not ended is given up,
_FEWEST_ROUNDS = 6  # once it has had these
_ZERO = 1e-12  # an entry below this share of its size is a zero spoilt by rounding
_NOISE = 1e-7  # and one below this share may be a zero spoilt by a solver's tolerance
_OVERSHOOT = 1.5  # a tangent is crossed by this multiple of the violation, since the set curves away from it

_RELEASES = 4  # times in one round that inequalities are let go, where they would rather be slack


class _Rows(NamedTuple):
    """How far each row is above its target, and 1 or -1 where that is only an upper or a lower limit."""

    matrix: sp.csr_array
    excess: Floats
    sides: Any = 0.0


Equations = list[_Rows]


def _descend(v: Floats, box: Box, sizes: Floats, violated: Callable[[Floats], Equations], run: Run) -> Floats | None:
    """Project until nothing is violated. An entry that reaches its bound stays there. `violated` may change v."""
    v = np.clip(v, *box)
    weights = np.where(box.lower < box.upper, (sizes / (sizes.max(initial=0.0) or 1.0)) ** 2, 0.0)
    work_left = _MOST_WORK
    for turn in range(_ROUNDS):
        if not (equations := violated(v)):
            return v
        if work_left < 0 and turn >= _FEWEST_ROUNDS:
            break
        if run.should_stop() or not np.isfinite(excess := np.concatenate([one.excess for one in equations])).all():
            break
        matrix = sp.vstack([one.matrix for one in equations], format="csr")
        sides = np.concatenate([np.broadcast_to(one.sides, len(one.excess)) for one in equations])
        for _ in range(_RELEASES):
            normal = NormalEquations(matrix, weights)
            multipliers = normal.solve(excess)
            work_left -= normal.work
            moved = v - weights * (matrix.T @ multipliers)
            if (held := (sides * multipliers >= 0) | (sides * excess > 0)).all():
                break
            matrix, excess, sides = matrix[held], excess[held], sides[held]
        v = np.clip(np.where(np.abs(moved) <= _ZERO * sizes, 0.0, moved), *box)
        weights[(moved < box.lower) | (moved > box.upper)] = 0.0
    return None


class _Tangents:
    """For each group of a term that has been outside a convex set, the last plane that it must be moved to."""

    def __init__(self, applied: AppliedTerm) -> None:
        self._normals = applied.grouped(0 * applied.shift)
        self._levels = np.zeros(len(applied.weights))

    def renew(self, u: Floats, nearest: Floats, outside: Bools) -> None:
        self._normals[outside] = (u - nearest)[outside]
        self._levels[outside] = np.sum(self._normals * (u - _OVERSHOOT * (u - nearest)), axis=1)[outside]

    def equations(self, u: Floats, entries: sp.csr_array) -> _Rows:
        """`entries` maps the unknowns to u."""
        count, width = u.shape
        planes = sp.csr_array((self._normals.ravel(), np.arange(u.size), width * np.arange(count + 1)), (count, u.size))
        held = np.flatnonzero(self._normals.any(axis=1))
        return _Rows(
            planes[held] @ entries, np.maximum(np.sum(self._normals * u, axis=1) - self._levels, 0.0)[held], 1.0
        )


def exact_point(program: MetricProgram, x: Floats, run: Run, on_face: bool = False) -> Floats | None:
    """A feasible point near x, with the same whole numbers. `on_face` puts it on all that it nearly touches."""
    lower, upper = program.lower.copy(), program.upper.copy()
    if program.integer is not None:
        lower[program.integer] = upper[program.integer] = np.round(x[program.integer])
    typical = sizes_at(program, x)
    snapped = np.where(np.abs(x) < _NOISE * typical, 0.0, x)
    if on_face:
        for level in (np.where(program.absolute + program.square > 0, program.target, np.nan), lower, upper):
            snapped = np.where(np.abs(x - level) < _NOISE * typical, level, snapped)
        levels = program.rows @ x
        near = _NOISE * (abs(program.rows) @ typical)
        low, high = program.row_lower, program.row_upper
        low, high = (
            np.where(high - levels < near, high, low),
            np.where((levels - low < near) & (high - levels >= near), low, high),
        )
        face = replace(program, row_lower=low, row_upper=high)
        return _descend(snapped, Box(lower, upper), typical * (snapped == x), _PointViolations(face, run), run)
    for start, sizes in ((x, typical), (snapped, typical * (snapped != 0)), (x, np.abs(x))):
        if (point := _descend(start, Box(lower, upper), sizes, _PointViolations(program, run), run)) is not None:
            return point
    return None


class _PointViolations:
    def __init__(self, program: MetricProgram, run: Run) -> None:
        self._program = program
        self._pool = run.pool
        self._targets = np.where(program.row_lower == program.row_upper, program.row_lower, np.nan)
        self._family_rows: list[tuple[sp.csr_array, Floats]] = []
        self._tangents = [_Tangents(cone) for cone in program.cones]

    def __call__(self, x: Floats) -> Equations:
        program, targets = self._program, self._targets
        if is_feasible(program, x, self._pool):
            return []
        excess = row_excess(program, x)
        broken = np.abs(excess) > row_allowance(program, x)
        targets[broken] = np.where(excess > 0, program.row_upper, program.row_lower)[broken]
        for block in program.blocks:
            for name in block.families:
                found = blocks.violated(block, name, x[block.span], 0.0, self._pool)
                groups = blocks.nodes_of(block, found, found.excess > ROUNDING / 4 * x[block.span][found.long])
                self._family_rows += [blocks.matrix_of(block, name, nodes, len(x)) for nodes in groups]
        for added in program.added_families:
            rows = added.separate(x, Search(0.0, self._pool)).matrix
            self._family_rows.append((rows.as_csr(len(x)), rows.limits))
        held = np.flatnonzero(~np.isnan(targets))
        sides = 1.0 * (targets > program.row_lower) - (targets < program.row_upper)
        equations = [_Rows(program.rows[held], program.rows[held] @ x - targets[held], sides[held])]
        equations += [_Rows(matrix, matrix @ x - limits) for matrix, limits in self._family_rows]
        for cone, tangents in zip(program.cones, self._tangents):
            u = cone.at(x)
            tangents.renew(u, cone.term.prox(u, cone.weights), cone_excess(cone, x) > 0)
            equations.append(tangents.equations(u, cone.matrix))
        return equations


def exact_multipliers(
    program: MetricProgram, start: Multipliers, box: Box, run: Run, on_face: bool = False
) -> Multipliers | None:
    """Multipliers near these under which no variable gains by running to an open end of the box.

    `on_face` drops those that are nearly 0 in any case.
    """
    if not on_face and not np.any((program.square == 0) & ((box.lower <= -NO_LIMIT) | (box.upper >= NO_LIMIT))):
        return start
    problem = _ReducedCosts(program, start, box)
    snapped = problem.without_noise()
    tries = [(problem.start, problem.typical), (snapped, problem.typical * (snapped != 0))]
    for first, sizes in tries[on_face:] if len(snapped) else ():
        problem.forget()
        if (y := _descend(first, problem.signs, sizes, problem, run)) is not None:
            return problem.multipliers(y)
    return None


class _ReducedCosts:
    """All multipliers as one vector y, on which the reduced costs depend linearly."""

    def __init__(self, program: MetricProgram, start: Multipliers, box: Box) -> None:
        self._program = program
        flat = program.square == 0
        ends = np.stack([box.lower <= -NO_LIMIT, box.upper >= NO_LIMIT]) & flat
        watched = ends.any(axis=0)
        self._open = ends[:, watched]
        self._linear = program.linear[watched]
        self._absolute = program.absolute[watched]
        is_watched = [watched[block.span].any() for block in program.blocks] + [True] * len(program.added_families)
        moving = [is_watched[rows.block] for rows in start.families]
        self._still = tuple(rows for rows, moves in zip(start.families, moving) if not moves)
        self._families = [
            rows._replace(nodes=rows.nodes[rows.multipliers > 0], multipliers=rows.multipliers[rows.multipliers > 0])
            for rows in compress(start.families, moving)
        ]
        parts = [*(rows.multipliers for rows in self._families), start.rows, *start.terms]
        matrices = [matrix_of(program, rows).as_csr(program.size) for rows in self._families]
        self._slopes = sp.vstack(
            [*matrices, program.rows, *(one.matrix for one in program.terms)], format="csr"
        ).T.tocsr()
        self._reaches = abs(self._slopes).T @ lengths(program)
        self._slopes = self._slopes[watched]
        self._magnitudes = abs(self._slopes)
        ranges: list[Any] = [(0.0, np.inf)] * len(matrices)
        ranges.append(
            (np.where(program.row_lower > -np.inf, -np.inf, 0), np.where(program.row_upper < np.inf, np.inf, 0))
        )
        for one in program.terms:
            ranges.append(tuple(np.repeat(one.weights * end, one.term.width) for end in one.term.dual_range))
        self.signs = Box(*(np.concatenate([np.full(len(y), end[k]) for y, end in zip(parts, ranges)]) for k in (0, 1)))
        self.start = np.concatenate(parts)
        self._ends = np.cumsum([len(y) for y in parts])[:-1]
        # A multiplier may move by its own size, and one that is 0 by a little of what its variables carry.
        costs = np.abs(self._linear) + self._absolute + self._magnitudes @ np.abs(self.start)
        entries = self._slopes.tocoo()
        carried = np.full(len(self.start), np.inf)
        np.minimum.at(carried, entries.col, np.where(costs > 0, costs, np.inf)[entries.row] / np.abs(entries.data))
        self.typical = np.abs(self.start) + 1e-3 * np.where(np.isfinite(carried), carried, 0.0)
        self.typical[np.bincount(entries.col, minlength=len(carried)) == 0] = 0.0
        for one, sizes in zip(program.terms, self._of_terms(self.typical)):
            one.grouped(sizes)[:] = one.grouped(sizes).max(axis=1, keepdims=True)

    def without_noise(self) -> Floats:
        """The multipliers, with 0 for those that an interior point method leaves just off it."""
        effects = np.abs(self.start) * self._reaches
        for one, part in zip(self._program.terms, self._of_terms(effects)):
            one.grouped(part)[:] = one.grouped(part).max(axis=1, keepdims=True)
        return np.where((effects < _NOISE * effects.max(initial=0.0)), 0.0, self.start)

    def forget(self) -> None:
        program = self._program
        self._targets = np.where(self._open[0] & self._open[1] & (self._absolute == 0), 0.0, np.nan)
        self._tangents = [_Tangents(one) for one in program.terms]

    def _of_terms(self, y: Any) -> list[Any]:
        return np.split(y, self._ends)[len(self._families) + 1 :]

    def multipliers(self, y: Floats) -> Multipliers:
        parts = np.split(y, self._ends)
        count = len(self._families)
        families = tuple(rows._replace(multipliers=part) for rows, part in zip(self._families, parts))
        return Multipliers(families + self._still, parts[count], tuple(parts[count + 1 :]))

    def __call__(self, y: Floats) -> Equations:
        program = self._program
        equations = []
        places = self._of_terms(np.arange(len(y)))
        for one, tangents, place in zip(program.terms, self._tangents, places):
            if one.term.width > 1:
                u = one.grouped(y[place])
                nearest = one.grouped(one.nearest_dual(y[place]))
                tangents.renew(u, nearest, np.linalg.norm(u - nearest, axis=1) > ROUNDING * np.linalg.norm(u, axis=1))
                y[place] = nearest.ravel()
                picks = sp.csr_array((np.ones(len(place)), place, np.arange(len(place) + 1)), (len(place), len(y)))
                equations.append(tangents.equations(nearest, picks))
        slope = self._linear + self._slopes @ y
        absolute = self._absolute
        sizes = np.abs(y)
        for one, place in zip(program.terms, places):
            sizes[place] = one.magnitudes(y[place])
        limit = absolute + ROUNDING / 2 * (np.abs(self._linear) + absolute + self._magnitudes @ sizes)
        broken = (self._open[0] & (slope > limit)) | (self._open[1] & (slope < -limit))
        if not broken.any():
            return []
        self._targets[broken] = (np.sign(slope) * absolute)[broken]
        held = np.flatnonzero(~np.isnan(self._targets))
        sides = 1.0 * self._open[0] - self._open[1] + (self._open.all(axis=0) * np.sign(self._targets))
        return [_Rows(self._slopes[held], (slope - self._targets)[held], sides[held]), *equations]
