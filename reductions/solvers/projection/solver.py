"""Solve a `MetricProgram` to its true optimum by recentred Dykstra sweeps on a working set of triangles."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from reductions.arrays import Floats
from reductions.check.measures import violation
from reductions.forms.certificate import INFEASIBLE, OPTIMAL, UNBOUNDED, USER_LIMIT, Solution
from reductions.forms.metric_program import MetricProgram
from reductions.runtime.memory import require_memory
from reductions.runtime.run import Run
from reductions.solvers.projection import scales
from reductions.solvers.projection.driver import NAME, Method, balanced, drive
from reductions.solvers.projection.evidence import Evidence, has_descent_ray
from reductions.solvers.projection.iterate import Iterate, checked_start, cold_start

_BYTES_PER_VARIABLE = 320
_ADMITTED = 0.02  # a row joins when it is violated by this share of the worst violation
# Multipliers can travel far while A'y stays put. Left out of the balance, that sends gamma to infinity.
_DRIFT = 0.3
_RUNAWAY = 1e3  # a point this many times its expected size may be on its way to infinity
_CHEAP = 3e7  # the work that is always worth spending to turn an estimate into a proof


def solve(program: MetricProgram, run: Run) -> Solution:
    if (refusal := refuse(program, _BYTES_PER_VARIABLE)) is not None:
        return refusal
    method = _Recentred(program, run)
    return method.solution(*drive(method, program, run))


def refuse(program: MetricProgram, bytes_per_variable: float) -> Solution | None:
    """Raise for a program that projections cannot take, and answer one whose limits cross."""
    if program.is_integer:
        raise ValueError('backend="dykstra" takes no integer or boolean variables. Use backend="highs".')
    require_memory(
        bytes_per_variable * program.size,
        f"Dykstra's method on {program.size:,} variables",
        "Use fewer points, or a clustering template without gamma=, which keeps a sparse graph sparse.",
    )
    return Solution(INFEASIBLE, NAME, lower=math.inf) if program.has_crossed_limits else None


class _Recentred(Method):
    """The `Method` for a program in full."""

    best: Evidence

    def __init__(self, program: MetricProgram, run: Run) -> None:
        self._program, self._run = program, run
        self.shape = (program.blocks, program.size, len(program.row_lower))
        self._lengths = scales.lengths(program)
        self._forces = scales.forces(program, self._lengths)
        # With a square on every variable the last iterate is as good as the average, and any multipliers give a bound.
        self._curved = bool(np.all(2 * program.square * self._lengths >= 1e-2 * self._forces))
        self.best = Evidence(program, self._lengths, run.pool)
        self._begin(cold_start(program, 0.2 if self._curved else 1.0))
        self._searches, self._worst, self._worst_checked = 0, 1.0, 1.0
        self._average_wins = self._ray_sought = False
        self._proof_due: float | None = None

    def _begin(self, start: Mapping[str, Any]) -> None:
        self._iterate = Iterate(self._program, self._forces, self._lengths, start)
        self._anchor = (start["centre"], self._weighted_rows())

    @property
    def row_count(self) -> int:
        return self._iterate.row_count

    @property
    def may_be_done(self) -> bool:
        """Guess from how far the worst violation has fallen since the last check. The gap tends to fall faster."""
        fall = self._worst / self._worst_checked
        return fall < 0.5 and self.best.gap * fall**2 <= self._run.options.tol

    def work(self) -> tuple[float, float, float]:
        program, rows = self._program, self.row_count
        cube = sum((1 + block.perimeter) * block.n**3 for block in program.blocks)
        # Fresh rows gain more than further sweeps, so a search is counted at under half its cost.
        search = 2e5 + cube / 100 + 6 * program.size + 2 * rows
        check = 5e5 + cube / 20 + 40 * program.size + 5 * rows + 40 * program.rows.nnz
        return 50 + 10 * rows + 6 * program.rows.nnz + 2 * program.size, search, check * (2 - self._curved)

    def search(self) -> None:
        self._searches += 1
        threshold = _ADMITTED * self._worst if self._searches > 1 else 1e-6
        worst = self._iterate.separate(self._iterate.x(average=False), threshold, self._run, self._searches)
        self._worst = worst or max(threshold, 1e-18)

    def advance(self, count: int) -> None:
        self._iterate.advance(count)

    def check(self, iterations: int) -> str | None:
        evidence, iterate, tol = self.best, self._iterate, self._run.options.tol
        errors, self._worst_checked = [math.inf, math.inf], self._worst
        for average in (False, True) if iterate.averaged > 1 and not self._curved else (False,):
            x = iterate.x(average) if iterations else iterate.centre
            duals = iterate.duals(average)
            others = [iterate.shrunk(duals, average)] if iterations and not self._curved else []
            errors[average] = evidence.weigh(x, duals, *others)
            if evidence.gap <= tol:
                return OPTIMAL
            if self._run.should_stop():
                return None
        self._average_wins = errors[True] < errors[False]
        if evidence.point is None and evidence.proves_infeasible(iterate.duals(average=False)):
            return INFEASIBLE
        if self.best.lower == -math.inf and not self._ray_sought and np.any(np.abs(x) > _RUNAWAY * self._lengths):
            self._ray_sought = True
            if status := has_descent_ray(self._program, self._lengths, self._run, solve):
                return status
        return self._settle(iterations) if evidence.error <= tol / 2 else None

    def _settle(self, iterations: int) -> str | None:
        """Double the iterations. If the bounds still do not meet, stop on the KKT residuals, uncertified."""
        allowance = max(iterations, _CHEAP / self.work()[0])
        if self._proof_due is None or iterations >= self._proof_due:
            self._polish(allowance / 2)
            if self.best.gap <= self._run.options.tol or self._proof_due is not None:
                return OPTIMAL
            self._proof_due = iterations + allowance
        return None

    def _polish(self, allowance: float) -> None:
        """Project the best iterate on the constraints alone, which converges much faster than the optimisation."""
        start = {name: 0 * part if "multipliers" in name else part for name, part in self.arrays().items()}
        weights = self._iterate.weights * self._lengths
        iterate = Iterate(self.best.constraints, weights, self._lengths, start | {"centre": self.best.nearest})
        with self._run.part() as part:
            drive(_Feasibility(iterate, self, allowance, part), None, part)

    def restart(self) -> None:
        iterate = self._iterate
        drift = _DRIFT * iterate.drift()
        if self._average_wins:
            iterate.move_to_average()
        (centre, before), self._anchor = self._anchor, (iterate.centre.copy(), self._weighted_rows())
        iterate.gamma = balanced(
            iterate.gamma, iterate.centre - centre, self._anchor[1] - before, iterate.weights, drift
        )
        iterate.reload()

    def _weighted_rows(self) -> Floats:
        duals = self._iterate.duals(average=False)
        return duals.weighted_rows + self._program.rows.T @ duals.row_multipliers

    def arrays(self) -> Mapping[str, Any]:
        return self._iterate.arrays()

    def restore(self, arrays: Mapping[str, Any]) -> None:
        self._begin({**checked_start(arrays, self._program), "gamma": np.clip(arrays["gamma"], 1e-3, 1e3)})

    def solution(self, status: str, iterations: int, state: Any) -> Solution:
        if status in (INFEASIBLE, UNBOUNDED):
            value = math.inf if status == INFEASIBLE else -math.inf
            return Solution(status, NAME, lower=value, upper=value, iterations=iterations)
        evidence = self.best
        evidence.make_exact()
        lower, tol = min(self.best.lower, self.best.upper), self._run.options.tol
        if status == OPTIMAL and min(self.best.gap, evidence.error) > tol:
            status = USER_LIMIT  # the last digits that made the point exact were more than tol allows
        solution = Solution(status, NAME, evidence.point, lower, self.best.upper, self.best.gap, 0.0, True, iterations)
        if evidence.point is None or (status == OPTIMAL and self.best.gap > tol):
            violated = violation(self._program, evidence.nearest, self._run.pool)
            solution = replace(solution, point=evidence.nearest, violation=violated)
            if status == OPTIMAL:
                solution = replace(solution, gap=evidence.error, certified=False)
        return replace(solution, duals=evidence.multipliers, state=state)


class _Feasibility(Method):
    """Sweeps without the objective, until the repaired iterate closes the gap of `outer` or `allowance` is spent."""

    def __init__(self, iterate: Iterate, outer: _Recentred, allowance: float, run: Run) -> None:
        self._iterate, self._allowance, self._run, self._worst = iterate, allowance, run, 0.0
        self._evidence = self.best = outer.best
        self._work = outer.work()

    @property
    def row_count(self) -> int:
        return self._iterate.row_count

    def work(self) -> tuple[float, float, float]:
        return self._work

    def search(self) -> None:
        iterate = self._iterate
        self._worst = iterate.separate(iterate.centre, _ADMITTED * self._worst, self._run, iterate.averaged)

    def advance(self, count: int) -> None:
        self._iterate.advance(count)

    def check(self, iterations: int) -> str | None:
        if self._evidence.offer(self._iterate.centre) and self.best.gap <= self._run.options.tol:
            return OPTIMAL
        return USER_LIMIT if iterations >= self._allowance else None
