"""What the iterates have shown so far: proven bounds, an estimate where there are none, or that no optimum exists."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from reductions.arrays import Floats
from reductions.check.box import Box, implied_box
from reductions.check.lower import bound_in_box, lagrangian, without_objective
from reductions.check.measures import objective_noise, violation
from reductions.forms.certificate import INFEASIBLE, OPTIMAL, UNBOUNDED, Solution, relative_gap
from reductions.forms.metric_program import Duals, MetricProgram
from reductions.runtime.run import Run
from reductions.runtime.threads import Pool
from reductions.solvers.shared.best import Best
from reductions.solvers.shared.repair import Repair

_CLEAR = 1e-6  # a contradiction or a descent must stand this far above the size of its terms


class Evidence(Best):
    """The best of all iterates.

    Attributes:
        nearest, error: the iterate with the least KKT residual, and that residual.
    """

    def __init__(self, program: MetricProgram, lengths: Floats, pool: Pool) -> None:
        super().__init__()
        self._program, self._lengths, self._pool = program, lengths, pool
        self._repair = Repair(program, pool)
        self._box = implied_box(program)
        self.error = math.inf
        self.nearest: Floats = program.target
        # Rows and lower limits can defeat the repair; without them the gap is the only measure needed.
        self._plain = not program.rows.nnz and not np.any(program.lower > 0)

    @cached_property
    def constraints(self) -> MetricProgram:
        return without_objective(self._program)

    def offer(self, x: Floats) -> bool:
        """Repair x, keep it if it is the best so far, and say whether it could be repaired."""
        return self._value_of_repair(x) < math.inf

    def _value_of_repair(self, x: Floats) -> float:
        point = self._repair(x)
        value = math.inf if point is None else self._program.objective(point)
        if point is not None and self.offer_point(point, value):
            self.noise = objective_noise(self._program, point)
        return value

    def weigh(self, x: Floats, *choices: Duals) -> float:
        """Take the bounds that a point and the best of some multipliers prove, and return how far off they are."""
        upper = self._value_of_repair(x)
        if self._is_open and upper == self.upper < math.inf:
            self._box = implied_box(self._program, upper)
        bounds = [bound_in_box(self._program, duals, self._box) for duals in choices]
        lower = max(bounds)
        self.offer_bound(lower, choices[bounds.index(lower)])
        gap = relative_gap(lower, upper, self.noise)
        if self._plain and math.isfinite(gap):
            return gap
        error = self._residual(x, choices[0], lower)
        if error <= self.error:
            self.error, self.nearest = error, x.copy()
        return min(gap, error)

    @cached_property
    def _is_open(self) -> bool:
        """Whether the box needs the objective to close it."""
        return bool(np.any((self._program.square == 0) & (np.isinf(self._box.lower) | np.isinf(self._box.upper))))

    def _residual(self, x: Floats, duals: Duals, lower: float) -> float:
        """The larger of the violation and the gap to a bound that holds if an optimum is near x."""
        program, reach = self._program, np.abs(x) + self._lengths
        near = Box(np.maximum(self._box.lower, x - reach), np.minimum(self._box.upper, x + reach))
        lower = max(lower, bound_in_box(program, duals, near)) if np.all(near.lower <= near.upper) else lower
        value, levels = program.objective(x), program.rows @ x
        excess = np.maximum(np.maximum(program.row_lower - levels, levels - program.row_upper), 0.0)
        doubt = float(np.abs(duals.row_multipliers) @ excess)
        gap = relative_gap(min(lower, value), max(lower, value) + doubt, 1e3 * objective_noise(program, x))
        return max(gap, violation(program, x, self._pool))

    def proves_infeasible(self, duals: Duals) -> bool:
        """Farkas: with no objective, a feasible program has no positive bound."""
        _, terms, _ = lagrangian(self.constraints, duals)
        return bound_in_box(self.constraints, duals, self._feasible_box) > _CLEAR * float(terms @ self._lengths)

    @cached_property
    def _feasible_box(self) -> Box:
        return implied_box(self.constraints)

    def make_exact(self) -> None:
        """Remove the last-digit violations from the triangles of `point`."""
        if self.point is not None:
            self.point = self._repair.exactly(self.point)
            self.upper = self._program.objective(self.point)


def has_descent_ray(
    program: MetricProgram, lengths: Floats, run: Run, solve: Callable[[MetricProgram, Run], Solution]
) -> str | None:
    """UNBOUNDED or INFEASIBLE if some direction goes down for ever, by whether there is a point to start from."""
    flat, zeros = program.square == 0, np.zeros(program.size)
    scale = float((np.abs(program.linear) + program.absolute) @ lengths)
    rays = replace(
        program,
        blocks=tuple(block._replace(perimeter=False) for block in program.blocks),
        square=zeros,
        target=zeros,
        lower=-lengths * (flat & np.isinf(program.lower)),
        upper=lengths * (flat & np.isinf(implied_box(program).upper)),
        row_lower=np.where(np.isinf(program.row_lower), -np.inf, 0.0),
        row_upper=np.where(np.isinf(program.row_upper), np.inf, 0.0),
        offset=-scale,  # so that the gap is relative to the size of the costs
    )
    steep = -scale * (1 + _CLEAR)
    with run.part(tol=_CLEAR / 10) as part:
        ray = solve(rays, part)
    if not (ray.upper < steep or (ray.status == OPTIMAL and rays.objective(ray.point) < steep)):
        return None
    with run.part() as part:
        return {OPTIMAL: UNBOUNDED, INFEASIBLE: INFEASIBLE}.get(solve(without_objective(program), part).status)
