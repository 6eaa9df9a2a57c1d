"""The sparsest cut LP of a dense graph, where either flows or projections can be ten times as fast as the other.

Flows get a fixed number of passes, and go on while they close the gap fast enough to beat projections. Otherwise
projections take over, and give way again when they have had the work that flows still need. Neither restarts: flows
take their steps whenever projections report. The bounds are shared, which often beats both methods, since flows
find the best cut early and projections the lower bound. Work is counted, so a seed gives one answer.
"""

import math
from dataclasses import replace

from reductions.forms.answer import Answer, Ending
from reductions.forms.certificate import Progress, relative_gap
from reductions.forms.cut_program import CutProgram
from reductions.runtime.run import Run
from reductions.solvers.flows.cutting_planes import Flows, if_disconnected
from reductions.transforms import edges

_FLOW_TRIAL = 7  # passes, within which flows settle a graph whose weight is on a few edges
_PROJECTION_TRIAL = 20  # iterations: flows go on alone if they need no more work than these
_LEAST_SHARE = 0.1  # of the work of projections, that flows get however slow they seem
_OVERDUE = 4  # trials after which projections that are still behind get only as much work as flows


def solve(cut: CutProgram, run: Run) -> Answer:
    return if_disconnected(cut, run) or _Race(cut, run).answer()


class _Lane:
    """The progress of one method: its bounds, and its gap after each amount of work."""

    def __init__(self) -> None:
        self.lower = -math.inf
        self.upper = math.inf
        self.iterations = 0
        self.work = 0.0
        self.gaps = [(0.0, 1.0)]

    def work_left(self, tol: float) -> float:
        """If the gap goes on falling as it did over the last half of the work."""
        work, before = next(past for past in reversed(self.gaps) if past[0] <= self.work / 2)
        gap = self.gaps[-1][1]
        return (self.work - work) * math.log(gap / tol) / math.log(before / gap) if 0 < gap < before else math.inf


class _Race:
    def __init__(self, cut: CutProgram, run: Run) -> None:
        self._cut = cut
        self._run = run
        self._flows = Flows(cut, run)
        self._of_flows = _Lane()
        self._of_projections = _Lane()
        self._gap = math.inf
        # Nanoseconds of one core, fitted on dense graphs of 24 to 300 nodes.
        self._pass_work = 1e6 + 10 * cut.n * len(cut.u) + 170 * cut.n**2
        self._flow_trial = 1 if "projections" in self._flows.start else _FLOW_TRIAL
        self._trial_work = _PROJECTION_TRIAL * self._iteration_work(rows=5 * cut.n**2) + 1.5e7

    def _iteration_work(self, rows: int) -> float:
        return 1.5e4 + 40 * rows + 25 * self._cut.n**2

    @property
    def _is_over(self) -> bool:
        return self._gap <= self._run.options.tol or (self._flows.rounds > 0 and self._run.should_stop())

    def _is_turn_of_flows(self) -> bool:
        flows, projections, tol = self._of_flows, self._of_projections, self._run.options.tol
        is_overdue = projections.work > _OVERDUE * self._trial_work and projections.lower < flows.lower
        allowed = max(self._trial_work, projections.work)
        # Flows tail off, so they may keep seeming close to the end. That earns them no more than projections have had.
        has_credit = flows.work <= allowed + _FLOW_TRIAL * self._pass_work
        return (
            flows.iterations < self._flow_trial
            or flows.work < (1.0 if is_overdue else _LEAST_SHARE) * projections.work
            or (flows.iterations > 1 and has_credit and flows.work_left(tol) <= allowed)
        )

    def _advance_flows(self, to_the_end: bool = False) -> None:
        while self._flows.ending is None and not self._is_over and (to_the_end or self._is_turn_of_flows()):
            self._flows.step()
            self._record(self._of_flows, self._flows.rounds, *self._flows.bounds, self._pass_work)

    def _record(self, lane: _Lane, iterations: int, lower: float, upper: float, gap: float, each: float) -> None:
        lane.work += each * (iterations - lane.iterations)
        lane.lower = lower
        lane.upper = upper
        lane.iterations = iterations
        flows, projections = self._of_flows, self._of_projections
        lower, upper = max(flows.lower, projections.lower), min(flows.upper, projections.upper)
        lane.gaps.append((lane.work, min(gap, relative_gap(min(lane.lower, upper), upper))))
        self._gap = min(self._gap, gap, relative_gap(min(lower, upper), upper))
        self._run.report(flows.iterations + projections.iterations, lower, upper, gap=self._gap)

    def _project(self) -> Answer | None:
        from reductions.solvers.projection import solver

        def on_report(now: Progress) -> None:
            work = self._iteration_work(now.rows)
            self._record(self._of_projections, now.iterations, now.lower, now.upper, now.gap, work)
            self._advance_flows()
            if self._is_over:
                part.expire()

        self._run.note("Flows are slow to close the gap, so Dykstra's method on all distances takes turns with them.")
        try:
            with self._run.part(callback=on_report) as part:
                part.warm_state = self._flows.start.get("projections")
                found = edges.contract(self._cut, solver.solve(edges.expand(self._cut), part))
        except MemoryError:
            self._run.note("All distances do not fit in memory, so flows go on alone.")
            return None
        self._record(self._of_projections, found.iterations, found.lower, found.upper, found.gap, 0.0)
        return found

    def answer(self) -> Answer:
        """The better point of the two, with the better multipliers."""
        self._advance_flows()
        projected = None if self._is_over else self._project()
        self._advance_flows(to_the_end=True)
        answers = [self._flows.answer(), *filter(None, [projected])]
        best, proven = min(answers, key=lambda one: one.upper), max(answers, key=lambda one: one.lower)
        if (state := answers[0].state) and proven is projected:
            state = replace(state, parts={**state.parts, "projections": proven.state})
        return replace(
            proven,
            state=state,
            ending=Ending.FINISHED if self._gap <= self._run.options.tol else answers[0].ending,
            point=best.point,
            upper=best.upper,
            gap=self._gap,
            iterations=sum(one.iterations for one in answers),
        )
