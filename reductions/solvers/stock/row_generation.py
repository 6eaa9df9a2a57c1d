"""Solve with some of the triangle rows, add those that the answer violates, and repeat."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Generic, NamedTuple, Protocol, TypeVar

import numpy as np
import scipy.sparse as sp

from reductions.arrays import Floats
from reductions.check.added_families import written_out
from reductions.check.box import Box, implied_box
from reductions.check.lower import bound_in_box, no_multipliers
from reductions.check.noise import objective_noise
from reductions.forms.answer import Answer, Ending
from reductions.forms.certificate import relative_gap
from reductions.forms.metric_program import Duals, MetricProgram, Multipliers
from reductions.runtime.run import Run
from reductions.runtime.warm_starts import WarmState
from reductions.solvers.shared.active_set import exact_multipliers, exact_point
from reductions.solvers.shared.best import Best
from reductions.solvers.shared.earlier_rows import family_marks, still_valid
from reductions.solvers.shared.repair import feasible_point
from reductions.solvers.shared.scales import lengths, with_sample_of_families
from reductions.solvers.stock.generated_rows import GeneratedRows
from reductions.solvers.stock.standard_form import StandardForm, standard_form

_EXACT = 1e-9  # the gap, and the violation relative to a variable's unit, that count as none
_REPAIR_SPACING = 1.2  # the factor by which the rounds grow between two repairs that search added families
_EXACT_ROUNDS = 50  # after which tol is enough with added families, whose rows may never run out
_INSIDE = 1e-11  # the margin of a final point in the rows of an added family, as a share of its largest entry
_DESCENT = 1e-7  # the slope, in scaled units, from which a ray counts as going down


class MasterAnswer(NamedTuple):
    """A stock solver's answer to a `StandardForm`. With NO_POINT, the multipliers are its evidence of that."""

    ending: Ending
    z: Floats | None = None
    multipliers: Floats | None = None  # one per row, positive at an upper limit
    cone_multipliers: tuple[Floats, ...] = ()  # for each of the form's `cones`, a member of the dual cone


class StockMaster(Protocol):
    """A stock solver that holds a `StandardForm` and takes more rows."""

    name: str
    foresight: float  # see `GeneratedRows.add_violated`; it pays where each round starts afresh

    def add_rows(self, rows: sp.csr_array, upper: Floats) -> None: ...

    def solve(self) -> MasterAnswer: ...

    def wants_all(self, present: int, possible: int) -> bool:
        """Whether one solve with every row is likely to beat further rounds."""


AnyMaster = TypeVar("AnyMaster", bound=StockMaster)


class RowGeneration(Best, Generic[AnyMaster]):
    """The continuous relaxation of a program on a stock solver, with the best bounds so far."""

    def __init__(self, program: MetricProgram, run: Run, new_master: Callable[[StandardForm, Run], AnyMaster]) -> None:
        super().__init__()
        self.program = program
        self.run = run
        self._new_master = new_master
        self.form = standard_form(program, lengths(with_sample_of_families(program, run.pool)))
        self.lazy = GeneratedRows(program, self.form.units, run.pool)
        self.master = new_master(self.form, run)
        self._iterate: Floats | None = None
        self._passed = self.rounds = 0
        self._repair_due = 0.0
        self._shape = ("rows", program.blocks)
        if warm := run.resume(self._shape):
            near = np.clip(self.form.origin if program.guess is None else program.guess, program.lower, program.upper)
            self.lazy.add_known(still_valid(warm.parts["rows"], warm.parts.get("marks", ()), program, near, run))
        self._is_dual_feasible_at = -math.inf  # the bound of `multipliers` without the limits that others imply

    def begin(self) -> None:
        """Take the bounds that need no solve."""
        self._offer_multipliers(MasterAnswer(Ending.STOPPED, None, np.zeros(len(self.form.row_lower) + len(self.lazy))))
        self.offer(np.clip(self.form.origin, self.program.lower, self.program.upper))
        if self.program.guess is not None:
            self.offer(self.program.guess)

    def relax(self) -> Ending:
        """Solve the continuous relaxation to the end."""
        self.begin()
        ending = self._generate()
        return self._bound_or_confirm() if ending is Ending.NO_BOUND else ending

    def offer(self, x: Floats, is_final: bool = False) -> None:
        """Repair a point, and keep it if it is the best so far. More trouble is taken over a final one."""
        known = self.lazy.of_added_families if self.program.added_families else None
        self._offer_feasible(feasible_point(self.program, x, self.run.pool, known))
        if is_final and relative_gap(min(self.program.objective(x), self.upper), self.upper, self.noise) > _EXACT:
            if (point := self._exact_point(x)) is not None:
                closed = feasible_point(self.program, point, self.run.pool)
                self._offer_feasible(point if closed is None and not self.program.added_families else closed)

    def _exact_point(self, x: Floats) -> Floats | None:
        """Return a point near x that meets the constraints, and if it can, lies just inside the added rows so far."""
        program = self.program
        if not program.added_families:
            return exact_point(program, x, self.run)
        rows = no_multipliers(program)._replace(families=self.lazy.family_rows(np.ones(len(self.lazy))))
        for share in (_INSIDE, 0.0):
            added = (one._replace(margin=share * np.abs(one.entries(x)).max()) for one in program.added_families)
            relaxed = written_out(replace(program, added_families=tuple(added)), rows)[0]
            if (point := exact_point(relaxed, x, self.run)) is not None:
                return point
        return None

    def _offer_feasible(self, point: Floats | None) -> None:
        if point is not None and self.offer_point(point, self.program.objective(point)):
            self.noise = objective_noise(self.program, point)

    def visit(self, x: Floats, is_final: bool = False) -> None:
        """Take the master's newest point, which is the answer if no repair succeeds."""
        self._iterate = x
        if is_final or self.rounds >= self._repair_due or not self.program.added_families or self.program.is_integer:
            self._repair_due = _REPAIR_SPACING * self.rounds
            self.offer(x, is_final)

    def pass_rows(self) -> None:
        """Hand the master the rows that it lacks."""
        self.master.add_rows(*self._scaled_rows(self._passed))
        self._passed = len(self.lazy)

    def _scaled_rows(self, start: int) -> tuple[sp.csr_array, Floats]:
        new = np.arange(start, len(self.lazy))
        rows = self.lazy.matrix.take(new)
        units = self.lazy.row_units(new)
        matrix = rows.as_csr(self.program.size)
        limits = (rows.limits - matrix @ self.form.origin) / units
        scaled = matrix @ self.form.columns
        scaled.data /= np.repeat(units, np.diff(scaled.indptr))
        return scaled, limits

    def report(self) -> None:
        self.rounds += 1
        self.run.report(
            self.rounds, self.lower, self.upper, gap=self.gap, rows=len(self.lazy), point=lambda: self.point
        )

    def solve_master(self) -> tuple[Ending, Floats | None]:
        """Solve with the rows so far, and take the bounds that this gives. Return how it ended, and the point."""
        self.pass_rows()
        found = self.master.solve()
        if found.ending is Ending.NO_POINT and found.multipliers is not None and self.point is None:
            self.multipliers = self._unscaled(found)[1]
        if found.z is None or found.ending in (Ending.NO_POINT, Ending.NO_BOUND):
            return found.ending, None
        x = np.clip(self.form.to_program(found.z), self.program.lower, self.program.upper)
        self.visit(x)
        if found.multipliers is not None:
            self._offer_multipliers(found)
        self.report()
        return found.ending, x

    def _generate(self) -> Ending:
        # Both the point and the multipliers must be optimal. A bound that leans on implied limits does not show that.
        while relative_gap(self._is_dual_feasible_at, self.upper, self.noise) > min(_EXACT, self.run.options.tol):
            if self.program.added_families and self.rounds >= _EXACT_ROUNDS and self.gap <= self.run.options.tol:
                break
            if self.run.should_stop():
                return Ending.STOPPED
            if self.master.wants_all(len(self.lazy), self.lazy.listable):
                self.lazy.add_all()
            ending, x = self.solve_master()
            if x is None or ending is Ending.STOPPED:
                return ending
            if not self.lazy.add_violated(x, _EXACT, self.master.foresight):
                if not self.program.is_integer:
                    self.offer(x, is_final=True)
                break
        return Ending.FINISHED

    def _unscaled(self, found: MasterAnswer) -> tuple[Duals, Multipliers]:
        form, program, scaled = self.form, self.program, found.multipliers
        assert scaled is not None
        own = scaled[: len(form.row_units)] * form.cost_unit / form.row_units
        own[np.isinf(np.where(own > 0, program.row_upper, program.row_lower))] = 0.0
        y = np.maximum(scaled[len(form.row_lower) :], 0.0) * form.cost_unit / self.lazy.row_units()
        given = found.cone_multipliers or [np.zeros(len(lowered.shift)) for lowered in form.cones]
        is_ray = found.ending is Ending.NO_POINT
        terms = tuple(
            applied.nearest_dual(form.cost_unit * (lowered.to_term @ z + (0.0 if is_ray else lowered.slope)))
            for applied, lowered, z in zip(program.terms, form.cones, given)
        )
        rows = self.lazy.matrix
        magnitudes = rows._replace(values=np.abs(rows.values)).weighted_sum(y, program.size)
        duals = Duals(rows.weighted_sum(y, program.size), float(rows.limits @ y), own, terms, magnitudes)
        return duals, Multipliers(self.lazy.family_rows(y), own, terms)

    def _offer_multipliers(self, found: MasterAnswer) -> None:
        program = self.program
        duals, multipliers = self._unscaled(found)
        bound = bound_in_box(program, duals, implied_box(program, self.upper), self.point).value
        # The last ones are the best duals, even where an earlier bound was higher by rounding or by an implied limit.
        if self.offer_bound(bound, multipliers) or found.ending is Ending.FINISHED:
            self.multipliers = multipliers
            declared = Box(program.lower, program.upper)
            self._is_dual_feasible_at = bound_in_box(program, duals, declared, self.point).value

    def _bound_or_confirm(self) -> Ending:
        """The rows so far leave a ray that goes down. Either other rows cut all such rays off, or one is a metric."""
        while not self.run.should_stop():
            master = self._new_master(self.form.rays(), self.run)
            master.add_rows(self._scaled_rows(0)[0], np.zeros(len(self.lazy)))
            ending, ray, *_ = master.solve()
            if ray is None or ending is Ending.STOPPED:
                break
            if self.form.costs @ ray > -_DESCENT:
                return self._generate()
            direction = self.form.columns @ ray
            for block in self.program.blocks:
                direction[block.span] = np.maximum(direction[block.span], 0.0)
            if not self.lazy.add_violated(direction, _EXACT, is_ray=True):
                return Ending.NO_BOUND
        return Ending.STOPPED

    def answer(self, ending: Ending) -> Answer:
        program, point, multipliers = self.program, self.point, self.multipliers
        if self.lower == -math.inf and point is not None and multipliers is not None and ending is Ending.FINISHED:
            multipliers = (
                exact_multipliers(program, multipliers, implied_box(program, self.upper), self.run) or multipliers
            )
        rows = self.lazy.family_rows(np.ones(len(self.lazy)))
        return Answer(
            self.master.name,
            ending,
            self._iterate if point is None else point,
            multipliers,
            lower=self.lower,
            upper=self.upper,
            gap=self.gap,
            iterations=self.rounds,
            state=WarmState(self._shape, {"rows": rows, "marks": family_marks(program)}),
        )
