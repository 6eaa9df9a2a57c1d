"""Solve with some of the triangle rows, add those that the answer violates, and repeat."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Generic, NamedTuple, Protocol, TypeVar

import numpy as np
import scipy.sparse as sp

from reductions.arrays import Bools, Floats
from reductions.check.box import Box
from reductions.check.lower import bound_in_box, dual_bound, without_objective
from reductions.check.measures import objective_noise, violation
from reductions.forms.certificate import INFEASIBLE, OPTIMAL, UNBOUNDED, USER_LIMIT, Solution, relative_gap
from reductions.forms.metric_program import Duals, MetricProgram
from reductions.runtime.run import Run
from reductions.solvers.shared.best import Best
from reductions.solvers.shared.repair import feasible_point
from reductions.solvers.stock.lazy_rows import LazyRows
from reductions.solvers.stock.standard_form import StandardForm, standard_form

INACCURATE = "optimal_inaccurate"

_EXACT = 1e-9  # the gap, and the violation relative to a variable's unit, that count as none
_DESCENT = 1e-7  # the slope, in scaled units, from which a ray counts as going down


class Answer(NamedTuple):
    """A stock solver's answer to a `StandardForm`. UNBOUNDED leaves open whether there is a feasible point."""

    status: str
    z: Floats | None = None
    multipliers: Floats | None = None  # one per row, positive at an upper limit


class Master(Protocol):
    """A stock solver that holds a `StandardForm` and takes more rows."""

    name: str
    foresight: float  # see `LazyRows.add_violated`; it pays where each round starts afresh

    def add_rows(self, rows: sp.csr_array, upper: Floats) -> None: ...

    def solve(self) -> Answer: ...

    def wants_all(self, present: int, possible: int) -> bool:
        """Whether one solve with every row is likely to beat further rounds."""


AnyMaster = TypeVar("AnyMaster", bound=Master)


class RowGeneration(Best, Generic[AnyMaster]):
    """The continuous relaxation of a program on a stock solver, with the best proven bounds so far."""

    def __init__(self, program: MetricProgram, run: Run, new_master: Callable[[StandardForm, Run], AnyMaster]) -> None:
        super().__init__()
        self.program, self.run, self._new_master = program, run, new_master
        self.form = standard_form(program)
        self.lazy = LazyRows(program.blocks, self.form.units, run.pool)
        self.master = new_master(self.form, run)
        self._iterate: Floats | None = None
        self._passed = self.rounds = 0

    def begin(self) -> bool:
        """Take the bounds that need no solve. False if the limits of a variable or row contradict each other."""
        if (self.form.lower > self.form.upper).any() or (self.form.row_lower > self.form.row_upper).any():
            return False
        self._offer_multipliers(np.zeros(len(self.form.row_lower) + len(self.lazy)))
        self.offer(np.clip(self.form.origin, self.program.lower, self.program.upper))
        return True

    def relax(self) -> str:
        """Solve the continuous relaxation to the end, and return the status."""
        status = self._generate() if self.begin() else INFEASIBLE
        return self._bound_or_confirm() if status == UNBOUNDED else status

    def offer(self, x: Floats) -> None:
        """Repair a point, and keep it if it is the best so far."""
        point = feasible_point(self.program, x, self.run.pool)
        if point is not None and self.offer_point(point, self.program.objective(point)):
            self.noise = objective_noise(self.program, point)

    def visit(self, x: Floats) -> None:
        """Take the master's newest point, which is the answer if no repair succeeds."""
        self._iterate = x
        self.offer(x)

    def pass_rows(self) -> None:
        """Hand the master the rows that it lacks."""
        self.master.add_rows(*self._scaled_rows(self._passed))
        self._passed = len(self.lazy)

    def forget_rows(self, dropped: Bools) -> None:
        """Forget rows that the master has dropped. It must have been passed all rows."""
        self.lazy.keep(~dropped)
        self._passed = len(self.lazy)

    def _scaled_rows(self, start: int) -> tuple[sp.csr_array, Floats]:
        matrix, units = self.lazy.matrix[start:], self.lazy.row_units(start)
        limits = (self.lazy.limits[start:] - matrix @ self.form.origin) / units
        scaled = matrix @ self.form.columns
        scaled.data /= np.repeat(units, np.diff(scaled.indptr))
        return scaled, limits

    def report(self) -> None:
        self.rounds += 1
        self.run.report(self.rounds, min(self.lower, self.upper), self.upper, gap=self.gap, rows=len(self.lazy))

    def solve_master(self) -> tuple[str, Floats | None]:
        """Solve with the rows so far, and take the bounds that this gives. Return the status and the point."""
        self.pass_rows()
        status, z, multipliers = self.master.solve()
        if z is None or status in (INFEASIBLE, UNBOUNDED):
            return status, None
        x = np.clip(self.form.to_program(z), self.program.lower, self.program.upper)
        self.visit(x)
        if multipliers is not None:
            self._offer_multipliers(multipliers, final=status == OPTIMAL)
        self.report()
        return status, x

    def _generate(self) -> str:
        while not self._is_settled():
            if self.run.should_stop():
                return USER_LIMIT
            if self.master.wants_all(len(self.lazy), self.lazy.possible):
                self.lazy.add_all()
            status, x = self.solve_master()
            if x is None or status == USER_LIMIT or not self.lazy.add_violated(x, _EXACT, self.master.foresight):
                return status
        return OPTIMAL

    def _is_settled(self) -> bool:
        """Whether point and multipliers are both optimal. A bound that leans on implied limits does not show that."""
        if self.multipliers is None or self.point is None:
            return False
        value = bound_in_box(self.program, self.multipliers, Box(self.program.lower, self.program.upper))
        gap = relative_gap(value, self.upper, self.noise)
        return gap <= min(_EXACT, self.run.options.tol)

    def _offer_multipliers(self, multipliers: Floats, final: bool = False) -> None:
        form = self.form
        own = multipliers[: len(form.row_units)] * form.cost_unit / form.row_units
        own[np.isinf(np.where(own > 0, self.program.row_upper, self.program.row_lower))] = 0.0
        y = np.maximum(multipliers[len(form.row_lower) :], 0.0) * form.cost_unit / self.lazy.row_units()
        duals = Duals(self.lazy.matrix.T @ y, float(self.lazy.limits @ y), own)
        if not self.offer_bound(dual_bound(self.program, duals, self.upper), duals) and final:
            self.multipliers = duals

    def _bound_or_confirm(self) -> str:
        """The rows so far leave a ray that goes down. Either other rows cut all such rays off, or one is a metric."""
        form = self.form
        flat = form.squares == 0
        rays = replace(
            form,
            squares=np.zeros(len(flat)),
            lower=-1.0 * (flat & np.isinf(form.lower)),
            upper=1.0 * (flat & np.isinf(form.upper)),
            row_lower=np.where(np.isinf(form.row_lower), -np.inf, 0.0),
            row_upper=np.where(np.isinf(form.row_upper), np.inf, 0.0),
        )
        while not self.run.should_stop():
            master = self._new_master(rays, self.run)
            master.add_rows(self._scaled_rows(0)[0], np.zeros(len(self.lazy)))
            status, ray, _ = master.solve()
            if ray is None or status == USER_LIMIT:
                break
            if form.costs @ ray > -_DESCENT:
                status = self._generate()
                if status != UNBOUNDED:
                    return status
            elif self.lazy.add_violated(np.maximum(form.columns @ ray, 0.0), _EXACT):
                continue
            return UNBOUNDED
        return USER_LIMIT

    def solution(self, status: str) -> Solution:
        """`status` is the stock solver's word. Where the proven bounds do not bear it out, the result says so."""
        name, tol = self.master.name, self.run.options.tol
        if (status == INFEASIBLE and self.point is not None) or (status == UNBOUNDED and self.lower > -math.inf):
            self.run.note(f"{name} calls the model {status}, which our bounds refute: it is badly scaled.")
            status, self._iterate = INACCURATE, None
        if status in (INFEASIBLE, UNBOUNDED):
            value = math.inf if status == INFEASIBLE else -math.inf
            return Solution(status, name, lower=value, upper=value, iterations=self.rounds)
        point, gap, certified = self.point, self.gap, True
        if gap <= tol:
            status = OPTIMAL
        elif status != USER_LIMIT and self._iterate is not None:
            certified, reached = False, self.program.objective(self._iterate)
            noise = _EXACT * self.form.cost_unit * self.program.size
            gap = relative_gap(reached, self.upper, noise)
            if gap > tol:
                point, gap = self._iterate, _EXACT if status == OPTIMAL else math.inf
        point = self._iterate if point is None else point
        violated = 0.0 if point is None else violation(self.program, point, self.run.pool)
        if status == OPTIMAL and not certified and max(gap, violated) > tol:
            status = INACCURATE
        lower = min(self.lower, self.upper)
        return Solution(status, name, point, lower, self.upper, gap, violated, certified, self.rounds, self.multipliers)


def confirm_unbounded(
    solution: Solution, program: MetricProgram, run: Run, solve: Callable[[MetricProgram, Run], Solution]
) -> Solution:
    """A ray that goes down makes a program unbounded only if it has a feasible point at all."""
    if solution.status != UNBOUNDED:
        return solution
    with run.part() as part:
        found = solve(without_objective(program), part)
    if found.status == USER_LIMIT:
        return Solution(USER_LIMIT, solution.backend, iterations=solution.iterations)
    return found if found.status == INFEASIBLE else solution
