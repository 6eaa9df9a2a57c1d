"""What the iterates have shown so far: bounds, and how far from optimal they are where the bounds lag behind."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from reductions.arrays import Floats
from reductions.check.box import Box, count_open_ends, implied_box
from reductions.check.lower import bound_in_box, no_multipliers, summed, without_objective
from reductions.check.measures import gain_from_excess, violation
from reductions.check.metric import proves_infeasible
from reductions.check.noise import objective_noise
from reductions.check.scales import Scales
from reductions.check.tolerances import NO_LIMIT
from reductions.families import blocks
from reductions.forms.certificate import relative_gap
from reductions.forms.metric_program import Duals, MetricProgram, Multipliers
from reductions.kernels.triangles import grid
from reductions.runtime.run import Run
from reductions.solvers.projection.banding import points_to_offer
from reductions.solvers.projection.held import Held
from reductions.solvers.shared.active_set import exact_multipliers, exact_point
from reductions.solvers.shared.best import Best
from reductions.solvers.shared.family_repair import FamilyRepair
from reductions.solvers.shared.repair import Repair

_NEAR = 5.0  # the multiple of tol from which the multipliers of each iterate are made exact, where that is cheap
_EASING = 3.0  # the factor between the shares that are tried
_FARKAS_SPACING = 1.5  # the factor by which the suspicions grow between two tries at a proof of infeasibility
_GRID_SHARE = 0.1  # of tol, which rounding a point to the grid of its closure may cost
_VIOLATION_WEIGHT = 0.1  # polishing removes a violation at much less cost in the objective


class NearOptimum(NamedTuple):
    """An iterate, the optimum that it suggests, and the larger of its relative violation and its relative gap."""

    x: Floats
    held: Held | None = None
    value: float = math.nan
    error: float = math.inf


class Evidence(Best):
    """The best of all iterates. `multipliers` are `Held` or `Multipliers`, and `nearest` has the least error.

    `forces` are the typical slopes of the objective, if it has squares on all variables.
    """

    def __init__(self, program: MetricProgram, lengths: Floats, run: Run, forces: Floats | None = None) -> None:
        super().__init__()
        self._program = program
        self._lengths = lengths
        self._run = run
        self.repair = Repair(program, run.pool)
        self._scales = Scales(program)
        self.family_repair = FamilyRepair(program, self.repair, run.pool)
        self._confirmed = Best()  # among the points at which the added families have been searched in full
        self.nearest = NearOptimum(program.target)
        # Rows, terms and lower limits can defeat the repair; without them the gap is the only measure needed.
        self.is_plain = not (program.rows.nnz or program.terms or program.added_families or np.any(program.lower > 0))
        is_simple = forces is not None and self.is_plain
        self.box = Box(program.lower, program.upper) if is_simple else implied_box(program, pool=run.pool)
        self._boxed_at = math.inf
        # What it costs to move every variable by 1, while points are to be rounded to a grid; and else None.
        self._slope = float(forces.sum()) if is_simple and _gains_from_grid(program) else None  # type: ignore[union-attr]
        self._exact_point: Floats | None = None
        self._suspicions = 0  # iterates whose multipliers have suggested that there is no feasible point
        self._next_farkas = 0.0

    @cached_property
    def constraints(self) -> MetricProgram:
        return without_objective(self._program)

    def offer(self, x: Floats) -> float:
        """Repair x, keep it if it is the best so far, and return its value; inf if it could not be repaired."""
        return min(map(self._offer_repaired, points_to_offer(self._program, x, self._run)))

    def _offer_repaired(self, x: Floats) -> float:
        if self._slope is not None and (unit := grid.unit_for(grid.largest_size(x, self._run.pool))):
            value = self._offer_feasible(point := self.repair(x, unit))
            self._exact_point = point if point is self.point else self._exact_point
            if unit * self._slope <= _GRID_SHARE * self._run.options.tol * abs(value) < math.inf:
                return value
            self._slope = None
        point = self.repair(x)
        if point is not None and self._program.added_families:
            point = self._within_families(point, is_thorough=False)
        return self._offer_feasible(point)

    def _within_families(self, point: Floats, is_thorough: bool) -> Floats | None:
        mended = self.family_repair(point, is_thorough)
        if mended is not None and (mended.is_complete or is_thorough):
            self._confirmed.offer_point(mended.point, self._program.objective(mended.point))
        return None if mended is None else mended.point

    def confirm(self) -> bool:
        """Search the added families in full at the best point, which quick searches may have let pass.

        Returns whether it stands. If not, its repair or an earlier point takes its place.
        """
        point = self.point
        if point is None or point is self._confirmed.point or not self._program.added_families:
            return True
        self._within_families(point, is_thorough=True)
        self.point, self.upper = self._confirmed.point, self._confirmed.upper
        return self.point is point

    @property
    def gap(self) -> float:
        """A function that finds rows may accept a point that misses some a little, and so lies below the bound."""
        lower = min(self.lower, self.upper) if self._program.added_families else self.lower
        return relative_gap(lower, self.upper, self.noise)

    def offer_exactly(self, x: Floats) -> float:
        """The same at greater cost, for an x that is nearly feasible."""
        return self._offer_feasible(exact_point(self._program, x, self._run))

    def _offer_feasible(self, point: Floats | None) -> float:
        value = math.inf if point is None else self._program.objective(point, self._run.pool)
        if point is not None and self.offer_point(point, value):
            self.noise = objective_noise(self._program, point, pool=self._run.pool)
        return value

    def _offer_rounded(self, x: Floats) -> None:
        roundings = [(block, blocks.rounded(block, x[block.span])) for block in self._program.blocks]
        if any(values is not None for _, values in roundings):
            point = x.copy()
            for block, values in roundings:
                point[block.span] = point[block.span] if values is None else values
            self.offer(point)

    def weigh(self, x: Floats, held: Held, is_curved: bool) -> float:
        """Take the bounds that an iterate proves, and return how far off it is."""
        if self._program.added_families:
            self.family_repair.known = held.general.matrix
        self._offer_rounded(x)
        upper = self.offer(x)
        lower = self.offer_multipliers(held, x, is_curved)
        gap = relative_gap(min(lower, upper), upper, self.noise)
        if self.is_plain and math.isfinite(gap):
            return gap
        estimate = self._estimate(x, held, lower)
        if estimate.error <= self.nearest.error:
            self.nearest = estimate
        return min(gap, estimate.error)

    def offer_multipliers(self, held: Held, x: Floats, is_curved: bool = False) -> float:
        """The best bound that they prove, as they are or with the changes that are cheap."""
        program = self._program
        if self._is_open and self.upper < self._boxed_at:
            self.box = implied_box(program, self.upper, self._run.pool)
            # A level set shrinks little once the value is near the optimum.
            self._boxed_at = self.upper - 0.1 * abs(self.upper)
        choices = [held.admissible(program)]
        if program.terms:
            choices.append(held.absorbed(program, x))
        if not is_curved:
            choices += [choice.shrunk(program, x) for choice in choices]
        bounds = [self._bound(choice.duals, self.box) for choice in choices]
        best = choices[int(np.argmax(bounds))]
        if max(bounds) == -math.inf and self.nearest.error <= _NEAR * self._run.options.tol and self._has_closed_blocks:
            # Only variables beside the distances are unlimited, so the triangle multipliers can stay as they are.
            if exact := exact_multipliers(program, Multipliers((), *best.duals[2:4]), self.box, self._run):
                best = best._replace(
                    duals=best.duals._replace(row_multipliers=exact.rows, term_multipliers=exact.terms)
                )
                bounds = [self._bound(best.duals, self.box)]
        duals, bound = self._eased(best.duals, max(bounds))
        if self.multipliers is None:  # as when the opening has changed them
            self.lower = -math.inf
        self.offer_bound(bound, best._replace(duals=duals._replace(weighted_rows=np.empty(0))))  # A'y is not kept
        return bound

    def _eased(self, duals: Duals, bound: float) -> tuple[Duals, float]:
        """Give up a share of the multipliers that drive variables outwards, where the box charges more for those."""
        program, best = self._program, duals
        if self.is_plain or not -math.inf < bound < self.nearest.value - self._run.options.tol * abs(bound) / 10:
            return duals, bound
        limits = np.where(duals.row_multipliers > 0, program.row_upper, program.row_lower)
        rows = np.sign(duals.row_multipliers) * np.sign(limits) < 0
        groups = [
            np.repeat((one.grouped(y * one.shift).sum(axis=1) > 0) & one.term.is_cone, one.term.width)
            for one, y in zip(program.terms, duals.term_multipliers)
        ]
        share = self._run.options.tol / _EASING**2
        while share < 1 and (rows.any() or any(map(np.any, groups))):
            terms = tuple(y * (1 - share * chosen) for y, chosen in zip(duals.term_multipliers, groups))
            eased = duals._replace(row_multipliers=duals.row_multipliers * (1 - share * rows), term_multipliers=terms)
            if (value := self._bound(eased, self.box)) <= bound:
                break
            best = eased
            bound = value
            share = share * _EASING
        return best, bound

    def offer_exact_multipliers(self, held: Held) -> None:
        """Cancel the reduced costs of the variables that no box holds."""
        program = self._program
        if (exact := exact_multipliers(program, held.multipliers(program), self.box, self._run)) is not None:
            duals = summed(program, exact)
            duals, bound = self._eased(duals, self._bound(duals, self.box))
            self.offer_bound(bound, Multipliers(exact.families, duals.row_multipliers, duals.term_multipliers))

    @property
    def _has_closed_blocks(self) -> bool:
        is_open = (self.box.upper >= NO_LIMIT) & (self._program.square == 0)
        return not any(is_open[block.span].any() for block in self._program.blocks)

    def _bound(self, duals: Duals, box: Box) -> float:
        return bound_in_box(self._program, duals, box, self.point, self._run.pool, self._scales).value

    @cached_property
    def _is_open(self) -> bool:
        """Whether the box needs the objective to close it."""
        return count_open_ends(self._program, self.box) > 0

    def _near(self, x: Floats, box: Box) -> Box:
        reach = np.abs(x) + self._lengths
        inside = np.clip(x, *box)
        return Box(np.maximum(box.lower, inside - reach), np.minimum(box.upper, inside + reach))

    def _estimate(self, x: Floats, held: Held, lower: float) -> NearOptimum:
        """Its gap is to a bound that holds if an optimum is near x."""
        program = self._program
        value = self._program.objective(x)
        lower = max(lower, self._bound(held.duals, self._near(x, self.box)))
        high = max(lower, value) + gain_from_excess(program, x, held.duals)
        gap = relative_gap(min(lower, value), high, 1e3 * objective_noise(program, x))
        return NearOptimum(x.copy(), held, value, max(gap, _VIOLATION_WEIGHT * violation(program, x, self._run.pool)))

    def farkas(self, held: Held, x: Floats) -> Multipliers | None:
        """Multipliers near these that prove the program infeasible. `held` may be those of `constraints`."""
        program, constraints, terms = self._program, self.constraints, held.duals.term_multipliers
        if len(terms) == len(program.terms):
            terms = tuple(y for one, y in zip(program.terms, terms) if one.term.is_cone)
        held = held._replace(duals=held.duals._replace(term_multipliers=terms))
        if np.any(self._feasible_box.lower > self._feasible_box.upper):
            return no_multipliers(program)
        if not bound_in_box(constraints, held.duals, self._near(x, self._feasible_box)).value > 0:
            return None
        # That rules out only the points near x. Exact multipliers are costly, so failed tries are spaced ever wider.
        self._suspicions += 1
        if self._suspicions < self._next_farkas:
            return None
        self._next_farkas = _FARKAS_SPACING * self._suspicions
        for choice in (held, held.shrunk(constraints, x)):
            exact = exact_multipliers(constraints, choice.multipliers(constraints), self._feasible_box, self._run)
            if exact is not None and proves_infeasible(program, summed(program, exact.of_cones(program))):
                return exact.of_cones(program)
        return None

    @cached_property
    def _feasible_box(self) -> Box:
        return implied_box(self.constraints)

    def final(self) -> tuple[Floats, Multipliers | None]:
        """The point to return, with the last-digit violations of its triangles removed, and the multipliers."""
        self.confirm()
        held = self.multipliers
        point = self.nearest.x if self.point is None else self.point
        if self.point is not None and self.point is not self._exact_point:
            point = self.repair.exactly(point)
        return point, held.multipliers(self._program) if isinstance(held, Held) else held


def _gains_from_grid(program: MetricProgram) -> bool:
    """Whether the closure of a rounded point is faster, and leaves it on the grid and so exactly a metric."""
    return all(blocks.has_triples(block) and not block.is_capped for block in program.blocks) and (
        max([0, *(block.n for block in program.blocks)]) >= grid.CLOSED_FROM and not np.isfinite(program.upper).any()
    )
