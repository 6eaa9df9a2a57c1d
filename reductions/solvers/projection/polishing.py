"""Sweeps on the constraints alone, or on the reduced costs alone, for a bound that lags behind the iterates.

Each converges much faster than the optimisation does (Applegate, Díaz, Hinder, Lu, Lubin, O'Donoghue and Schudy 2025).
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from reductions.arrays import Floats
from reductions.check.measures import cones_hold, is_feasible, limits_hold, violation
from reductions.check.rays import recession
from reductions.families import blocks
from reductions.forms.answer import Ending
from reductions.forms.metric_program import MetricProgram
from reductions.runtime.run import Run
from reductions.solvers.projection import general_rows
from reductions.solvers.projection.driver import Method, drive
from reductions.solvers.projection.evidence import Evidence
from reductions.solvers.projection.held import Held
from reductions.solvers.projection.iterate import Iterate
from reductions.solvers.projection.starts import cold_start
from reductions.solvers.shared.best import Best
from reductions.solvers.shared.margins import with_margin
from reductions.solvers.shared.repair import Interior

_FIRST_MARGIN = 0.2  # of an interior point, as a share of the terms of each constraint
_NARROWING = 5.0  # of the margin after each failure
_LEAST_MARGIN = 1e-4  # below which the program is taken to have no interior
_LEAST_GAIN = 0.1  # polishing ends when a bound gains less than this share of what it lacks
_NEARLY_FEASIBLE = 1e-7  # the violation from which a few exact projections are tried


class _Sweeps(Method):
    """Sweeps until `is_done(iterate)`, or until `allowance` iterations are spent."""

    def __init__(self, iterate: Iterate, is_done: Callable[[Iterate], bool], allowance: float, run: Run) -> None:
        self._iterate = iterate
        self._is_done = is_done
        self._allowance = allowance
        self._run = run
        self.best = Best()

    @property
    def row_count(self) -> int:
        return self._iterate.row_count

    def work(self) -> tuple[float, float, float]:
        return self._iterate.work()

    def search(self) -> None:
        self._iterate.search(self._run)

    def advance(self, count: int) -> None:
        self._iterate.advance(count)

    def check(self, iterations: int) -> Ending | None:
        return Ending.FINISHED if self._is_done(self._iterate) or iterations >= self._allowance else None


class Polisher:
    def __init__(self, program: MetricProgram, evidence: Evidence, lengths: Floats, run: Run) -> None:
        self._program = program
        self._evidence = evidence
        self._lengths = lengths
        self._run = run
        self._margin = _FIRST_MARGIN

    def _sweep(self, iterate: Iterate, is_done: Callable[[Iterate], bool], allowance: float) -> None:
        with self._run.part() as part:
            drive(_Sweeps(iterate, is_done, allowance, part), None, part)

    def _forces(self, outer: Iterate) -> Floats:
        return outer.weights * self._lengths

    def point(self, outer: Iterate, allowance: float, good_enough: float) -> Iterate:
        """Project the best iterate on the constraints, until its repair has a value that is good enough."""
        evidence, constraints = self._evidence, self._evidence.constraints
        start = cold_start(constraints, outer.gamma) | {"centre": evidence.nearest.x}
        iterate = Iterate(constraints, self._forces(outer), self._lengths, start, self._run.pool)

        def is_done(iterate: Iterate) -> bool:
            if evidence.offer(iterate.centre) <= good_enough:
                return True
            if violation(constraints, iterate.centre, self._run.pool) > _NEARLY_FEASIBLE:
                return False
            return evidence.offer_exactly(iterate.centre) < np.inf

        self._sweep(iterate, is_done, allowance)
        return iterate

    def multipliers(self, outer: Iterate, allowance: float, good_enough: float) -> None:
        """Change the multipliers a little, until no variable gains by running to infinity."""
        evidence = self._evidence
        program = self._program
        start = outer.arrays(average=True)
        # The blocks and terms must keep their multipliers, so it is the iterate that sets their constants to 0.
        kept = {name: getattr(program, name) for name in ("blocks", "terms", "added_families")}
        rays = replace(recession(replace(program, terms=())), **kept)
        if np.all(rays.lower == rays.upper):
            return
        iterate = Iterate(
            rays, self._forces(outer), self._lengths, start | {"centre": rays.target}, self._run.pool, is_ray=True
        )

        bounds = [-np.inf]

        def is_done(iterate: Iterate) -> bool:
            if not iterate.averaged:
                return False
            bounds.append(evidence.offer_multipliers(_with_limits(iterate, outer), evidence.nearest.x))
            return bounds[-1] >= good_enough or bounds[-1] - bounds[-2] < _LEAST_GAIN * (good_enough - bounds[-1])

        self._sweep(iterate, is_done, allowance)
        if bounds[-1] == -np.inf:
            evidence.offer_exact_multipliers(_with_limits(iterate, outer))

    def interior(self, x: Floats, allowance: float) -> None:
        """Seek a point that meets the constraints with a margin, for the repair to blend with. Each try asks less."""
        if self._margin < _LEAST_MARGIN:
            if self._evidence.repair.interior:
                return
            self._margin = _FIRST_MARGIN / _NARROWING  # the earlier tries may have been too short
        evidence, pool, margin = self._evidence, self._run.pool, self._margin
        self._margin /= _NARROWING
        program, repair = evidence.constraints, evidence.repair
        sizes = np.abs(x) + 0.1 * self._lengths
        base = np.zeros(program.size)
        kept = np.ones(program.size)
        start = x.copy()
        for block in program.blocks:
            span = block.span
            sizes[span] = np.abs(x[span]).mean() or self._lengths[span]
            start[span] = np.minimum(sizes[span], 0.5) if block.is_capped else sizes[span]
            if repair.has_tied_distances:  # then the triangles need slack too: a share of a uniform metric gives it
                base[span] = margin * blocks.closure(block, np.minimum(start[span], program.upper[span]), pool)
                kept[span] = 1 - margin
        wanted, accepted = (
            with_margin(program, share, sizes, repair.has_tied_distances) for share in (margin, margin / 2)
        )
        shifted = _substituted(wanted, kept, base)
        if shifted.has_crossed_limits:
            return
        # Only the rows of an added family that the sweeps hold get a margin, so they begin with those that bind.
        known_rows = {}
        if program.added_families and evidence.nearest.held is not None:
            rows = evidence.nearest.held.general
            known_rows = general_rows.stored(rows.names, np.finfo(float).tiny * (rows.multipliers > 0))
        centre = np.clip((start - base) / kept, shifted.lower, shifted.upper)
        iterate = Iterate(shifted, 1 / sizes, sizes, cold_start(shifted, 1.0) | {"centre": centre} | known_rows, pool)
        found: list[Interior] = []

        def is_done(iterate: Iterate) -> bool:
            point = repair.on_equalities(base + kept * repair.closed(np.maximum(iterate.centre, shifted.lower)))
            if not is_feasible(program, point, pool):
                return False
            slacks = []
            for block in program.blocks:
                worst = blocks.worst_excess(block, ((point - base) / kept)[block.span], pool)
                slacks.append(max(float(base[block.span].max(initial=0.0)) - worst, 0.0))
            found[:] = [Interior(point, slacks)]
            is_wide = all(
                slack >= base[block.span].max(initial=0.0) / 2 for slack, block in zip(slacks, program.blocks)
            )
            if is_done := is_wide and limits_hold(accepted, point) and cones_hold(accepted, point):
                self._margin = 0.0
                repair.interior.clear()
            return is_done

        self._sweep(iterate, is_done, allowance)
        repair.interior[1:] = found
        evidence.family_repair.found_anchors[:] = [inner.point for inner in repair.interior]


def _with_limits(on_rays: Iterate, outer: Iterate) -> Held:
    """The multipliers of an iterate on directions, summed with the limits that their rows have in the program."""
    triples, general, duals, pieces = on_rays.held(average=False)
    triples = {name: rows._replace(limit=outer.triples[name].limit) for name, rows in triples.items()}
    return Held.of(triples, general, outer.program.size, duals.row_multipliers, duals.term_multipliers, pieces)


def _substituted(program: MetricProgram, kept: Floats, base: Floats) -> MetricProgram:
    """The constraints on v, where x = base + kept v."""
    lower = (program.lower - base) / kept
    upper = (program.upper - base) / kept
    levels = program.rows @ base
    for block in program.blocks:
        lower[block.span] = np.maximum(lower[block.span], 0.0)
    terms = tuple(
        one._replace(matrix=one.matrix.multiply(kept).tocsr(), shift=one.at(base).ravel()) for one in program.terms
    )
    low = program.row_lower - levels
    high = program.row_upper - levels
    rows = program.rows.multiply(kept).tocsr()
    added = tuple(one.substituted(sp.diags_array(kept, format="csr"), base) for one in program.added_families)
    limits = {"lower": lower, "upper": upper, "row_lower": low, "row_upper": high}
    return replace(program, **limits, rows=rows, terms=terms, added_families=added)
