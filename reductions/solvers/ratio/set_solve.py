"""Solve a ratio program: by minimum cuts where they are exact, and otherwise by RatioDCA from many starts."""

import math

import numpy as np

from reductions.arrays import Bools
from reductions.forms.answer import Answer, Ending
from reductions.forms.ratio_program import Candidate, RatioProgram, RatioTask, as_minimised, best_of
from reductions.runtime.run import Run
from reductions.solvers.ratio.dinkelbach import driver as dinkelbach
from reductions.solvers.ratio.set_feasibility import find_feasible
from reductions.solvers.ratio.set_search import MultiStart
from reductions.solvers.ratio.set_starts import surroundings
from reductions.solvers.shared.best import Best


class BestSet(Best):
    """The `point` is a `Candidate`: until a set is feasible, the least infeasible one. Bounds are on the ratio.

    `region` marks the nodes that the candidates are sets of, once the search has chosen them.
    """

    def __init__(self, run: Run) -> None:
        super().__init__()
        self._run = run
        self.iterations = 0
        self.region: Bools = np.zeros(0, np.bool_)
        self.backend = "conic" if run.options.backend == "conic" else "fista"
        self.keep(Candidate(math.inf, math.inf, np.zeros(0, np.bool_)))

    def keep(self, found: Candidate) -> None:
        self.point = found
        self.upper = math.inf if found.violation else found.ratio

    def offer(self, iterations: int, found: Candidate) -> None:
        self.keep(best_of([self.point, found]))
        self._report(iterations)

    def prove(self, iterations: int, lower: float) -> None:
        self.offer_bound(lower)
        self._report(iterations)

    def _report(self, iterations: int) -> None:
        self.iterations += iterations
        upper = as_minimised(self.upper, self._run.maximize) if self.upper < math.inf else math.inf
        self._run.report(self.iterations, as_minimised(self.lower, self._run.maximize), upper, point=self._members)

    def _members(self) -> Bools | None:
        """The best feasible set as a mask on all nodes, or None."""
        return _expanded(self.point.members, self.region) if self.upper < math.inf else None


def solve(task: RatioTask, run: Run) -> Answer:
    """The best set found, which may be infeasible."""
    program = task.program
    best = BestSet(run)
    if program.n == 0:
        return Answer("min_cut", point=program.seeds)
    if task.scores is not None:
        rng = np.random.default_rng(run.options.seed)
        found = MultiStart(program, polish=True).improved(program.threshold(task.scores), rng, run)
        return Answer(best.backend, Ending.SEARCHED, found.members)
    region = reachable(program)
    if task.neighbourhood is not None:
        region = surroundings(program, program.seeds if task.start is None else task.start, task.neighbourhood, run)
        run.note(f"Searching {region.sum():,} of {program.n:,} nodes, around the seeds.")
    best.region = region
    local = program if region.all() else program.restrict(np.zeros(program.n, np.bool_), region)
    given = [] if task.start is None else [task.start[region]]
    _search(local, task, given, best, run, may_prove=task.neighbourhood is None or bool(region.all()))
    found = program.candidate(_expanded(best.point.members, region))
    if found.violation and task.polish:
        # The whole graph decides whether the limits can be met at all.
        rescued = find_feasible(program, run)
        if rescued is not None and rescued.members[region].any():
            search = MultiStart(local, task.polish)
            members = rescued.members[region]
            start = search.shaped(local.candidate(members), members.astype(np.float64), None, run)
            reached = [start, *search.run_starts([start.members], 0, run, best.offer)]
            found = program.candidate(_expanded(best_of(reached).members, region))
    best.keep(found if task.start is None else best_of([program.candidate(task.start), found]))
    # A set that met the bound before it was evaluated on the whole graph still does.
    if math.isclose(best.lower, best.upper, rel_tol=1e-11):
        best.lower = best.upper
    ending = Ending.STOPPED if run.should_stop() else Ending.SEARCHED
    members = best.point.members
    lower = as_minimised(best.lower, task.maximize)
    if best.upper <= best.lower:
        lower = program.objective(members, task.maximize) * (-1 if task.maximize else 1)
    return Answer(best.backend, ending, members, unchecked_lower=lower, iterations=best.iterations, state=members)


def reachable(program: RatioProgram) -> Bools:
    """The nodes that a set can hold: for a connected set with seeds, those of their component."""
    everyone = np.ones(program.n, np.bool_)
    if not (program.connected and program.seeds.any()):
        return everyone
    homes = [piece for piece in program.components(everyone) if program.seeds[piece].any()]
    if len(homes) > 1:
        raise ValueError(
            f"No connected set holds the seeds: they lie in {len(homes)} components of the graph. "
            "Take seeds from one component, or leave out connected=True."
        )
    return np.isin(np.arange(program.n), homes[0])


def _search(
    program: RatioProgram, task: RatioTask, given: list[Bools], best: BestSet, run: Run, *, may_prove: bool
) -> None:
    if program.seeds.all():
        best.offer(0, program.candidate(program.seeds))
        if may_prove:
            best.prove(0, best.point.ratio)
        return
    if run.options.backend == "auto" and dinkelbach.applies(program):
        run.note("Without its constraints the ratio is a density: solving that exactly, by minimum cuts.")
        with run.part(time_share=0.5 if program.constraints or program.connected else 1.0) as part:
            densest, lower = dinkelbach.solve(program, part, best.prove if may_prove else lambda *_: None)
        if may_prove:
            best.prove(0, lower)
        found = program.candidate(densest.members)
        if found.violation == 0 and (not program.connected or program.is_connected(found.members)):
            best.offer(0, found)
            if found.ratio <= lower or not (program.constraints or program.connected):
                best.backend = "min_cut"
                return
        given = [*given, densest.members]
    search = MultiStart(program, task.polish)
    best.offer(0, search.first(run))
    if best.lower < best.upper and best.point.key != (0, 0):
        run.note(f"RatioDCA from {task.starts + len(given)} starts, with the {best.backend} inner solver.")
        before = best.point
        reached = search.run_starts(given, task.starts, run, best.offer)
        # Reports come in any order, so ties are broken again here, in the order of the starts.
        best.keep(best_of([before, *reached]))
    if may_prove and best.point.key == (0, 0) and program.functions[0].has_no_negative_term:
        best.prove(0, 0.0)


def _expanded(members: Bools, region: Bools) -> Bools:
    whole = np.zeros(len(region), np.bool_)
    whole[region] = members
    return whole
