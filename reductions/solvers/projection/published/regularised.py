"""The method of Veldt, Gleich, Wirth and Saunderson (2019): Dykstra's iteration at a fixed regularisation."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from reductions.arrays import Floats
from reductions.check.box import Box
from reductions.check.lower import bound_in_box, without_objective
from reductions.check.noise import objective_noise
from reductions.families import blocks
from reductions.forms.answer import Answer, Ending
from reductions.forms.certificate import relative_gap
from reductions.forms.metric_program import MetricProgram
from reductions.runtime.run import Run
from reductions.solvers.projection import solver
from reductions.solvers.projection.driver import NAME, Method, drive
from reductions.solvers.projection.iterate import Iterate
from reductions.solvers.projection.published.cyclic import Cyclic
from reductions.solvers.projection.published.regulariser import Regulariser
from reductions.solvers.projection.starts import checked_start, cold_start
from reductions.solvers.shared.repair import feasible_point

_BYTES_PER_VARIABLE = 280  # at the peak, with a working set of usual size
_ADMITTED = 0.03  # a row joins when it is violated by this share of the worst violation
_SWEEPS = (5, 100)  # there and back between two checks: at least, and at most
_CYCLIC_PASSES = 10  # between two checks, as published
_RESOLUTION = 0.05  # violations below this share of their tolerance are not sought
_CLOSE = 0.1  # the gap, and the relative violation, from which rounding is tried
_DIGITS = range(6, 0, -1)  # to which rounding is tried
_SUSPECT_AFTER = 50  # checks; a problem that has not converged by then may have no feasible point
_FINEST = 1e-12  # the least regularised gap that is aimed at
_QUICK = 500_000  # variables, up to which a search for the best bound does not delay a stop
_STILL = 1e-14  # a relative change between two checks that counts as none


class _Check(NamedTuple):
    """A point, measured against the regularised problem."""

    x: Floats
    primal: float
    dual: float
    gap: float
    excess: float  # of the most violated row
    digits: int | None = None  # to which x was rounded


def solve(program: MetricProgram, run: Run) -> Answer:
    """The answer speaks of `program`. `details` holds the figures of the regularised problem."""
    solver.refuse(program, _BYTES_PER_VARIABLE)
    if program.added_families:
        raise ValueError(
            "gamma= and cyclic= run the published method, which takes no PatternConstraint or LazyConstraint. "
            "Leave them out."
        )
    if program.terms:
        raise ValueError(
            "gamma= and cyclic= take LPs and QPs only, and this model has a cone or a curved term. Leave them out."
        )
    if run.options.cyclic and not all(block.is_symmetric for block in program.blocks):
        raise ValueError("cyclic=True visits the triangles of a symmetric metric on all pairs. Use gamma= without it.")
    method = _Regularised(program, run)
    ending, passes, state = drive(method, program, run)
    if ending is Ending.NO_POINT:
        return Answer(NAME, ending, iterations=passes)
    return replace(method.answer(ending), iterations=passes, state=state)


class _Regularised(Method):
    def __init__(self, declared: MetricProgram, run: Run) -> None:
        self._declared = declared
        self._run = run
        self._tol = run.options.tol
        self._regulariser = Regulariser(declared, run.options.gamma, run.options.gamma_weights)
        self._program = self._regulariser.program
        self._checks = 0
        self._worst = 0.0
        self._last = _Check(declared.target, math.inf, math.inf, math.inf, math.inf)
        self.shape = ("regularised", run.options.cyclic, declared.blocks, declared.size, len(declared.row_lower))
        self.restore(cold_start(self._program, 1.0))

    @property
    def row_count(self) -> int:
        return self._iterate.row_count

    def work(self) -> tuple[float, float, float]:
        """Each check looks for rows too, and comes after about its own work in sweeps."""
        program = self._program
        cube = sum(block.search_work for block in program.blocks)
        if self._run.options.cyclic:
            return 1e4 + cube, _CYCLIC_PASSES * (1e4 + cube), 0.0
        sweep = 1e3 + 20 * self.row_count + 8 * program.rows.nnz
        return sweep, float(np.clip((2e5 + 60 * program.size + cube / 40) / sweep, *_SWEEPS)) * sweep, 0.0

    @property
    def may_be_done(self) -> bool:
        return True

    def advance(self, count: int) -> None:
        self._iterate.advance(count)

    def arrays(self) -> Mapping[str, Any]:
        """Laid out as the default method's. Any multipliers are a valid start for either."""
        return self._iterate.arrays() | {"centre": self._iterate.x(average=False).copy(), "gamma": 1.0}

    def restore(self, arrays: Mapping[str, Any]) -> None:
        program = self._program
        start = {**checked_start(arrays, self._program), "gamma": math.inf}
        if self._run.options.cyclic:
            self._iterate: Iterate = Cyclic(program, start, self._run)
        else:
            self._iterate = Iterate(program, program.square, np.ones(program.size), start, self._run.pool)

    def check(self, iterations: int) -> Ending | None:
        run, program, before = self._run, self._program, self._last
        self._iterate.reload()
        x = self._iterate.x(average=False)
        self._held = self._iterate.held(average=False)
        size = float(np.abs(x).max(initial=0.0))
        allowed = run.options.violation_tol or self._tol * size
        dual = bound_in_box(program, self._held.duals, Box(program.lower, program.upper)).value
        self._last, self._checks = self._measure(x, dual, self._separate(x, _RESOLUTION * allowed)), self._checks + 1
        accepted = self._last if self._meets(self._last, allowed) else self._rounded(self._last, allowed, size)
        if run.should_stop():  # which may have cut a scan short
            return Ending.STOPPED
        if accepted is not None:
            self._last = accepted
            # With nothing added, more passes will close the declared gap too.
            can_close = self._regulariser.is_exact and self._tol > _FINEST
            if not (can_close and run.options.tol < self.answer(Ending.FINISHED).gap < math.inf):
                return Ending.FINISHED
            self._tol /= 4
        if self._checks == _SUSPECT_AFTER and self._is_infeasible(x):
            return Ending.NO_POINT
        if self._checks > _SUSPECT_AFTER and np.allclose(before[1:3], self._last[1:3], rtol=_STILL, atol=0):
            run.note("The iterates have stopped moving: the tolerances are finer than rounding allows.")
            return Ending.FINISHED
        return None

    def report(self, iterations: int, run: Run) -> float:
        last = self._last
        lower = self._regulariser.guarantee.lower(last.dual)
        excess = last.excess / (np.abs(last.x).max() or 1.0)
        run.report(iterations, lower, math.inf, violation=excess, rows=self.row_count)
        return last.gap + excess

    def _separate(self, x: Floats, threshold: float) -> float:
        """Admit violated rows and return `_excess`, which this may overstate while it is far above `threshold`."""
        if self._run.options.cyclic or not (size := np.abs(x).max(initial=0.0)):
            return self._excess(x, threshold)
        threshold = max(threshold, _ADMITTED * self._worst)
        self._worst = max(threshold, size * self._iterate.separate(x, threshold / size, self._run, self._checks, 1.0))
        return self._worst

    def _excess(self, x: Floats, threshold: float) -> float:
        """The largest excess of a triangle or perimeter, or `threshold` if that is larger."""
        excesses = (blocks.worst_excess(one, x[one.span], self._run.pool, threshold) for one in self._program.blocks)
        return max(excesses, default=threshold)

    def _measure(self, x: Floats, dual: float, triangle_excess: float) -> _Check:
        program = self._program
        primal = program.objective(x)
        levels = program.rows @ x
        difference = abs(primal - dual)
        progress = abs(dual - self._regulariser.guarantee.base)
        gap = 0.0 if difference <= objective_noise(program, x) else difference / progress if progress else math.inf
        excess = np.maximum(levels - program.row_upper, program.row_lower - levels).max(initial=triangle_excess)
        return _Check(x, primal, dual, gap, float(excess))

    def _meets(self, check: _Check, allowed: float) -> bool:
        return check.gap <= max(self._tol, _FINEST) and check.excess <= allowed

    def _rounded(self, check: _Check, allowed: float, size: float) -> _Check | None:
        """A copy with rounded entries that meets both tests. Optima often have few distinct values."""
        if check.gap > _CLOSE or check.excess > _CLOSE * size or not size:
            return None
        program = self._program
        for digits in _DIGITS:
            unit = 10.0 ** (math.ceil(math.log10(size)) - digits)
            if check.excess > allowed + 1.5 * unit and not len(program.row_lower):
                continue  # rounding three sides cannot mend that much
            x = np.round(check.x / unit) * unit
            if len(program.row_lower) == 1 and (level := (program.rows @ x)[0]):
                x *= np.clip(level, program.row_lower[0], program.row_upper[0]) / level
            x = np.clip(x, program.lower, program.upper)
            if self._meets(self._measure(x, check.dual, 0.0), allowed):
                copy = self._measure(x, check.dual, self._excess(x, _RESOLUTION * allowed))
                if self._meets(copy, allowed):
                    return copy._replace(digits=digits)
        return None

    def _is_infeasible(self, x: Floats) -> bool:
        if feasible_point(self._declared, x, self._run.pool) is not None:
            return False
        with self._run.part(gamma=None, cyclic=False) as part:
            return solver.solve(without_objective(self._declared), part).ending is Ending.NO_POINT

    def answer(self, ending: Ending) -> Answer:
        """Repair the point, and scale the multipliers to suit the declared problem."""
        declared, run, guarantee = self._declared, self._run, self._regulariser.guarantee
        check = self._last
        multipliers = self._held.multipliers(declared)
        scaled, bound = self._regulariser.scaled(
            multipliers, ending is not Ending.STOPPED or declared.size <= _QUICK, check.x
        )
        point = feasible_point(declared, check.x, run.pool)
        upper = math.inf if point is None else declared.objective(point)
        cost = declared.objective(check.x)
        values = {
            "regularised_dual": check.dual,
            "regularised_primal": check.primal,
            "iterate_objective": cost,
            "a_priori_bound": guarantee.lower(check.dual),
            "a_posteriori_bound": bound,
        }
        details = {name: -value if run.maximize else value for name, value in values.items()}
        details |= {
            "regularised_gap": check.gap,
            "iterate_violation": check.excess,
            "a_priori_factor": guarantee.factor,
        }
        if cost > guarantee.base:
            details["a_posteriori_factor"] = (
                guarantee.factor * (cost - guarantee.base) / (check.primal - guarantee.base)
            )
        if check.digits is not None:
            details["rounded_digits"] = check.digits
        gap = relative_gap(bound, upper, objective_noise(declared, check.x))
        x = check.x if point is None else point
        return Answer(NAME, ending, x, scaled, lower=bound, upper=upper, gap=gap, details=details)
