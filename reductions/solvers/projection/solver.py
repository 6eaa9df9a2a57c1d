"""Solve a `MetricProgram` to its true optimum by recentred Dykstra sweeps on a working set of triangles."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from reductions.arrays import Floats
from reductions.forms.answer import Answer, Ending
from reductions.forms.metric_program import MetricProgram, Multipliers
from reductions.runtime.memory import memory_limit, require_memory
from reductions.runtime.run import Run
from reductions.runtime.schedules import in_chunks
from reductions.solvers.projection import opening, warm_starts
from reductions.solvers.projection.driver import NAME, DykstraState, Method, balanced, drive
from reductions.solvers.projection.evidence import Evidence
from reductions.solvers.projection.iterate import Iterate
from reductions.solvers.projection.polishing import Polisher
from reductions.solvers.projection.starts import checked_start, cold_start
from reductions.solvers.shared import scales
from reductions.solvers.shared.earlier_rows import still_valid
from reductions.solvers.shared.rays import descent_ray

_BYTES_PER_VARIABLE = 320  # at the peak, with a working set of usual size
_BYTES_IN_OPENING = 190  # the same, with the model in cvxpy
_BYTES_PER_ENTRY = 150  # of the matrices of rows and terms, with their copies and multipliers
# Multipliers can travel far while A'y stays put. Left out of the balance, that sends gamma to infinity.
_DRIFT = 0.3
_OPENING = 100  # iterations after which the `Opening` gives way to recentring
_TREND = 1.4  # the factor by which gamma must change twice in a row to count as moving one way
_RUNAWAY = 1e3  # a point this many times its expected size may be on its way to infinity
_CHEAP = 1e7  # the work that is always worth spending on a bound that lags
_CHECK_OVERHEAD = 8e6  # the work of a check with side rows or terms, however small the program
_POLISH_FROM = 1.5  # bounds are polished once the iterates are within this multiple of tol
_POLISH_SHARE = 0.25  # of the iterations so far, for each bound
_POLISH_SPACING = 1.5  # the factor by which the iterations grow between two tries
_FIRST_INTERIOR = 20  # iterations after which a repair that lags gets an interior point
_SETTLED = 1e-12  # the error of the iterates at which more sweeps gain nothing
_UNSETTLED = 500  # iterations after which a program without a feasible point so far is suspected of having none


def solve(program: MetricProgram, run: Run) -> Answer:
    has_opening = opening.applies(program)
    refuse(program, _BYTES_IN_OPENING if has_opening else _BYTES_PER_VARIABLE)
    method = _Recentred(program, run, has_opening)
    ending, iterations, state = drive(method, program, run)
    best = method.best
    if ending is Ending.NO_POINT:
        return Answer(NAME, ending, multipliers=method.farkas, iterations=iterations)
    point, multipliers = best.final()
    if method.is_opening and multipliers is not None:
        answer = {"point": point, "families": multipliers.families, "gamma": state.arrays["gamma"]}
        state = replace(state, arrays={"answer": answer})
    return Answer(
        NAME,
        ending,
        point,
        multipliers,
        method.ray,
        best.lower,
        best.upper,
        best.gap,
        iterations=iterations,
        state=state,
    )


def refuse(program: MetricProgram, bytes_per_variable: float) -> None:
    """Raise for a program that projections cannot take."""
    if program.is_integer:
        raise ValueError('backend="dykstra" takes no integer or boolean variables. Use backend="highs".')
    entries = program.rows.nnz + sum(applied.matrix.nnz for applied in program.terms)
    require_memory(
        bytes_per_variable * program.size + _BYTES_PER_ENTRY * entries,
        f"Dykstra's method on {program.size:,} variables and {entries:,} coefficients",
        "Use fewer points, or a clustering template without gamma=, which keeps a sparse graph sparse.",
    )


def _is_trend(earlier: float, latest: float) -> bool:
    """Whether two factors by which gamma has changed are both large, and go the same way."""
    return min(earlier, latest) > _TREND or max(earlier, latest) < 1 / _TREND


class _Recentred(Method):
    """The `Method` for a program in full."""

    best: Evidence

    def __init__(self, program: MetricProgram, run: Run, has_opening: bool) -> None:
        self._program = program
        self._run = run
        self.shape = warm_starts.ProgramShape.of(program)
        sample = scales.with_sample_of_families(program, run.pool)
        self._lengths = scales.lengths(sample)
        self._forces = scales.forces(sample, self._lengths)
        # With a square on every variable the last iterate is as good as the average, and any multipliers give a bound.
        self._curved = all(in_chunks(run.pool, program.size, self._is_curved))
        self.best = Evidence(program, self._lengths, run, self._forces if self._curved else None)
        self._polisher = Polisher(program, self.best, self._lengths, run)
        start = cold_start(program, 0.2 if self._curved else 1.0)
        if program.guess is not None:
            start["centre"] = np.clip(program.guess, program.lower, program.upper)
            self.best.offer(start["centre"])
        if run.earlier_rows is not None and run.resume(self.shape, DykstraState) is None:
            rows = still_valid(*run.earlier_rows, program, start["centre"], run)
            start = warm_starts.from_rows(rows, program, start["centre"], start["gamma"])
            run.accept_warm_start()
        self._begin(start, has_opening)
        self._searches = 0
        self._last_check = (0, 1.0)
        self._foreseen = math.inf
        self.farkas: Multipliers | None = None
        self.ray: Floats | None = None
        self._worst_checked = 1.0
        self._interior_due = float(_FIRST_INTERIOR)
        self._polish_due = 1.0
        self._change = 1.0
        self._inherits_gamma = False
        self._average_wins = self._ray_sought = False

    def _is_curved(self, at: slice) -> bool:
        return bool(np.all(2 * self._program.square[at] * self._lengths[at] >= 1e-2 * self._forces[at]))

    def _begin(self, start: Mapping[str, Any], is_opening: bool = False) -> None:
        if is_opening:
            self._iterate: Iterate = opening.Opening(self._program, start, self._run.pool)
            self.least_between_checks = math.inf  # with no average to weigh, a restart needs no check
        else:
            self._iterate = Iterate(self._program, self._forces, self._lengths, start, self._run.pool)
            self.least_between_checks = 0.0 if self.best.is_plain else _CHECK_OVERHEAD
            self._anchor = (start["centre"], self._iterate.added_slope())

    @property
    def is_opening(self) -> bool:
        return isinstance(self._iterate, opening.Opening)

    @property
    def _has_room(self) -> bool:
        """For recentring. Without it the opening goes on, which converges too."""
        return _BYTES_PER_VARIABLE * self._program.size <= memory_limit()

    @property
    def row_count(self) -> int:
        return self._iterate.row_count

    @property
    def may_be_done(self) -> bool:
        """Guess from how far the worst violation has fallen since the last check. The gap tends to fall faster."""
        if self._searches >= self._foreseen and self.is_opening:
            return True
        fall = self._iterate.worst / self._worst_checked
        return fall < 0.5 and self.best.gap * fall**2 <= self._run.options.tol

    def work(self) -> tuple[float, float, float]:
        iteration, search, check = self._iterate.work()
        return iteration, search, check * (2 - self._curved)

    def search(self) -> None:
        self._searches += 1
        self._iterate.search(self._run)

    def advance(self, count: int) -> None:
        if self.is_opening:
            self.best.multipliers = None  # they are not a copy, and the next check has better ones
        self._iterate.advance(count)

    def check(self, iterations: int) -> Ending | None:
        ending = self._check(iterations)
        if ending is Ending.FINISHED and not self.best.confirm() and self.best.gap > self._run.options.tol:
            self._iterate.search(self._run, is_thorough=True)
            return None
        return ending

    def _check(self, iterations: int) -> Ending | None:
        evidence, iterate, tol = self.best, self._iterate, self._run.options.tol
        errors = [math.inf, math.inf]
        self._worst_checked = iterate.worst
        for average in (False, True) if iterate.averaged > 1 and not self._curved else (False,):
            x = iterate.x(average) if iterations else iterate.centre
            errors[average] = evidence.weigh(x, iterate.held(average), self._curved or not iterations)
            if evidence.gap <= tol:
                return Ending.FINISHED
            if self._run.should_stop():
                return None
        self._foresee(evidence.gap)
        self._average_wins = errors[True] < errors[False]
        if evidence.lower == -math.inf and not self._ray_sought and np.any(np.abs(x) > _RUNAWAY * self._lengths):
            self._ray_sought, self.ray = True, descent_ray(self._program, self._run, solve)
            if self.ray is not None:
                return Ending.NO_BOUND
        if evidence.point is None and (found := evidence.farkas(iterate.held(average=False), x)) is not None:
            self.farkas = found
        elif evidence.nearest.held is not None:
            self._catch_up(iterations, x)
        if self.farkas is not None:
            return Ending.NO_POINT
        is_spent = evidence.nearest.error <= min(_SETTLED, tol / 100) and iterations > _UNSETTLED
        return Ending.FINISHED if evidence.gap <= tol or is_spent else None

    def _foresee(self, gap: float) -> None:
        """The search after which the gap will meet tol, if it goes on falling as it has since the last check."""
        searches, before = self._last_check
        self._last_check = (self._searches, gap)
        self._foreseen = math.inf
        if 0 < self._run.options.tol < gap < before < math.inf and searches < self._searches:
            rate = math.log(before / gap) / (self._searches - searches)
            self._foreseen = self._searches + math.log(gap / self._run.options.tol) / rate

    def _catch_up(self, iterations: int, x: Floats) -> None:
        """Work on whichever bound is much further from the optimum than the iterates are."""
        evidence, tol = self.best, self._run.options.tol
        _, _, value, error = evidence.nearest
        allowance = max(_POLISH_SHARE * iterations, _CHEAP / self.work()[0])
        lags = not (evidence.upper - value <= 2 * error * abs(value) or evidence.repair.scaling_suffices)
        if iterations >= self._interior_due and lags:
            self._interior_due = _POLISH_SPACING * iterations
            self._polisher.interior(x, max(allowance, _FIRST_INTERIOR))
            evidence.offer(evidence.nearest.x)
        is_near = error <= _POLISH_FROM * tol
        if iterations < self._polish_due or not (is_near or (evidence.point is None and iterations > _UNSETTLED)):
            return
        self._polish_due = _POLISH_SPACING * iterations
        room = tol * abs(value) / 2 + evidence.noise
        if evidence.gap > tol and not evidence.upper <= value + room:
            polished = self._polisher.point(self._iterate, allowance, max(value + room, evidence.lower + 2 * room))
            if evidence.point is None:
                self.farkas = evidence.farkas(polished.held(average=False), polished.centre)
        if evidence.gap > tol and is_near and not evidence.lower >= value - room:
            self._polisher.multipliers(self._iterate, allowance, min(value - room, evidence.upper - 2 * room))

    def restart(self) -> None:
        iterate = self._iterate
        if self.is_opening:
            if iterate.averaged >= _OPENING and self._has_room:
                start = iterate.arrays()
                worst = iterate.worst
                del iterate, self._iterate
                self._begin(start)
                self._iterate.worst = worst
            return
        with np.errstate(over="ignore"):  # multipliers that run away make it infinite, which shortens the step
            drift = _DRIFT * iterate.drift()
        if self._average_wins:
            iterate.move_to_average()
        centre, before = self._anchor
        self._anchor = (iterate.centre.copy(), iterate.added_slope())
        gamma = balanced(iterate.gamma, iterate.centre - centre, self._anchor[1] - before, iterate.weights, drift)
        change = gamma / iterate.gamma
        if self._inherits_gamma:
            # A whole solve has balanced it, which the small moves after a change of rows must not undo at once.
            gamma = math.sqrt(gamma * iterate.gamma)
        elif not self.best.is_plain and _is_trend(self._change, change):
            # Sizes guessed from rows and cones can be far off. So a gamma that keeps moving one way goes all the way.
            gamma *= change
        iterate.gamma = gamma
        self._change = change
        iterate.reload()

    def arrays(self) -> Mapping[str, Any]:
        return self._iterate.arrays()

    def resume(self, state: DykstraState) -> None:
        program, arrays = self._program, state.arrays
        if "answer" in arrays:  # of a solve that ended in the opening
            answer = arrays["answer"]
            centre = cold_start(program, 1.0)["centre"]
            shared = min(len(centre), len(answer["point"]))
            centre[:shared] = answer["point"][:shared]
            arrays = opening.start_from(program, centre, answer["families"], answer["gamma"])
        elif isinstance(state.shape, warm_starts.ProgramShape):
            arrays = warm_starts.adapted(arrays, state.shape, program, self._run)
            self._inherits_gamma = state.shape.rows.shape != program.rows.shape
        self._go_on_from(checked_start(arrays, program))

    def restore(self, arrays: Mapping[str, Any]) -> None:
        self._go_on_from(
            warm_starts.adapted(checked_start(arrays, self._program), self.shape, self._program, self._run)
        )

    def _go_on_from(self, arrays: Mapping[str, Any]) -> None:
        start = {**arrays, "gamma": np.clip(arrays["gamma"], 1e-3, 1e3)}
        self._begin(start, self.is_opening and not self._has_room)
