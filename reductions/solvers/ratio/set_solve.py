"""The route from a RatioProgram to a set: minimum cuts where they are exact, and otherwise the search."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from reductions.arrays import Bools, Floats
from reductions.forms.ratio_program import Candidate, RatioProgram, best_of
from reductions.runtime.run import Run
from reductions.solvers.ratio.dinkelbach import driver as dinkelbach
from reductions.solvers.ratio.set_connect import is_connected, pieces
from reductions.solvers.ratio.set_feasibility import find_feasible
from reductions.solvers.ratio.set_search import Search
from reductions.solvers.ratio.set_starts import surroundings


class Plan(NamedTuple):
    """How to search. `start` is a feasible set, and `polish` turns on the steps that follow RatioDCA."""

    starts: int
    start: Bools | None = None
    neighbourhood: int | None = None
    polish: bool = True


class Standing:
    """The best set so far and a proven lower bound on the ratio, -inf if there is none."""

    def __init__(self, report: Callable[[int, float, float], None], backend: str) -> None:
        self._report, self.backend = report, backend
        self.best = Candidate(math.inf, math.inf, np.zeros(0, np.bool_))
        self.lower, self.iterations = -math.inf, 0

    @property
    def is_settled(self) -> bool:
        return self.best.violation == 0 and self.best.ratio <= self.lower

    def offer(self, iterations: int, found: Candidate) -> None:
        self.best, self.iterations = best_of([self.best, found]), self.iterations + iterations
        self.report()

    def prove(self, iterations: int, lower: float) -> None:
        self.lower, self.iterations = max(self.lower, lower), self.iterations + iterations
        self.report()

    def report(self) -> None:
        self._report(self.iterations, self.lower, math.inf if self.best.violation else self.best.ratio)


def solve(program: RatioProgram, plan: Plan, run: Run, report: Callable[[int, float, float], None]) -> Standing:
    """The best set found, which may be infeasible. `report` gets the iterations and both bounds on the ratio."""
    standing = Standing(report, "conic" if run.options.backend == "conic" else "fista")
    region = reachable(program)
    if plan.neighbourhood is not None:
        region = surroundings(program, program.seeds if plan.start is None else plan.start, plan.neighbourhood, run)
        run.note(f"Searching {region.sum():,} of {program.n:,} nodes, around the seeds.")
    local = _within(program, region)
    given = [] if plan.start is None else [plan.start[region]]
    _search(local, plan, given, standing, run, may_prove=plan.neighbourhood is None or bool(region.all()))
    best = program.candidate(_expanded(standing.best.members, region))
    if best.violation and plan.polish:
        # The whole graph decides whether the limits can be met at all.
        rescued = find_feasible(program, run)
        if rescued is not None and rescued.members[region].any():
            search = Search(local, plan.polish)
            members = rescued.members[region]
            start = search.shaped(local.candidate(members), members.astype(np.float64), None, run)
            found = [start, *search.run_starts([start.members], 0, run, standing.offer)]
            best = program.candidate(_expanded(best_of(found).members, region))
    standing.best = best if plan.start is None else best_of([program.candidate(plan.start), best])
    # A set that met the bound before it was evaluated on the whole graph still does.
    if math.isclose(standing.lower, standing.best.ratio, rel_tol=1e-11):
        standing.lower = standing.best.ratio
    return standing


def round_scores(program: RatioProgram, scores: Floats, run: Run) -> Candidate:
    """Optimal thresholding, then the local search."""
    search = Search(program, polish=True)
    return search.improved(program.threshold(scores), np.random.default_rng(run.options.seed), run)


def reachable(program: RatioProgram) -> Bools:
    """The nodes that a set can hold: for a connected set with seeds, those of their component."""
    everyone = np.ones(program.n, np.bool_)
    if not (program.connected and program.seeds.any()):
        return everyone
    homes = [piece for piece in pieces(program, everyone) if program.seeds[piece].any()]
    if len(homes) > 1:
        raise ValueError(
            f"No connected set holds the seeds: they lie in {len(homes)} components of the graph. "
            "Take seeds from one component, or leave out connected=True."
        )
    return np.isin(np.arange(program.n), homes[0])


def _search(
    program: RatioProgram, plan: Plan, given: list[Bools], standing: Standing, run: Run, *, may_prove: bool
) -> None:
    if program.seeds.all():
        standing.offer(0, program.candidate(program.seeds))
        if may_prove:
            standing.prove(0, standing.best.ratio)
        return
    if run.options.backend == "auto" and dinkelbach.applies(program):
        run.note("Without its constraints the ratio is a density: solving that exactly, by minimum cuts.")
        with run.part(time_share=0.5 if program.constraints or program.connected else 1.0) as part:
            densest, lower = dinkelbach.solve(program, part, standing.prove if may_prove else lambda *_: None)
        if may_prove:
            standing.prove(0, lower)
        found = program.candidate(densest.members)
        if found.violation == 0 and (not program.connected or is_connected(program, found.members)):
            standing.offer(0, found)
            if found.ratio <= lower or not (program.constraints or program.connected):
                standing.backend = "min_cut"
                return
        given = [*given, densest.members]
    search = Search(program, plan.polish)
    standing.offer(0, search.first(run))
    if not standing.is_settled and standing.best.key != (0, 0):
        run.note(f"RatioDCA from {plan.starts + len(given)} starts, with the {standing.backend} inner solver.")
        before = standing.best
        reached = search.run_starts(given, plan.starts, run, standing.offer)
        # Reports come in any order, so ties are broken again here, in the order of the starts.
        standing.best = best_of([before, *reached])
    if may_prove and standing.best.key == (0, 0) and program.functions[0].has_no_negative_term:
        standing.prove(0, 0.0)


def _within(program: RatioProgram, region: Bools) -> RatioProgram:
    return program if region.all() else program.restrict(np.zeros(program.n, np.bool_), region)


def _expanded(members: Bools, region: Bools) -> Bools:
    whole = np.zeros(len(region), np.bool_)
    whole[region] = members
    return whole
