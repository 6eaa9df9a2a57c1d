"""Many starts of RatioDCA, each followed by thresholding and a local search."""

import threading
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from reductions.arrays import Bools, Floats
from reductions.forms.ratio_program import Candidate, RatioProgram, best_of
from reductions.forms.set_terms import decreasing
from reductions.runtime.run import Run
from reductions.solvers.ratio import set_flips, set_tabu
from reductions.solvers.ratio.dca import outer
from reductions.solvers.ratio.set_connect import connect, node_costs
from reductions.solvers.ratio.set_pieces import SetPiece, best_pieces, combine
from reductions.solvers.ratio.set_starts import nearest_first, ranking, smooth_noise

# The starts after the first take turns: steps of smoothing, and whether to stay feasible. None is a second seed.
_KINDS = (
    (30, False),
    (0, False),
    (60, True),
    (15, False),
    (None, True),
    (60, False),
    (0, True),
    (30, False),
    (8, True),
)


class Start(NamedTuple):
    """One task. With the run's seed, `number` fixes all its random choices, wherever it runs."""

    search: "MultiStart"
    number: int
    members: Bools | None = None


class Outcome(NamedTuple):
    found: Candidate
    iterations: int
    pieces: list[SetPiece]


class MultiStart:
    """The steps from scores to a good set of one program. With `polish` off, no local search follows RatioDCA."""

    def __init__(self, program: RatioProgram, polish: bool) -> None:
        self.program = program
        self.polish = polish

    @cached_property
    def _tables(self) -> set_tabu.Tables:
        return set_tabu.tabulate(self.program)

    def first(self, run: Run) -> Candidate:
        """A set that costs one sweep, for when there is no time for more."""
        scores = self._near_seeds(run)
        return self.shaped(self.program.threshold(scores), scores, None, run)

    def shaped(self, found: Candidate, scores: Floats, rng: np.random.Generator | None, run: Run) -> Candidate:
        """`found`, or a connected set made from it if the program asks for one."""
        if not self.program.connected:
            return found
        costs = node_costs(self.program) * (1.0 if rng is None else rng.uniform(1, 2, self.program.n))
        return connect(self.program, found, scores, costs, run)

    def improved(self, found: Candidate, rng: np.random.Generator, run: Run) -> Candidate:
        if not self.polish or run.should_stop():
            return found
        if self.program.has_oracles:
            return set_flips.improve(self.program, found, rng, run)
        return set_tabu.improve(self.program, self._tables, found, rng, run)

    def run_starts(
        self, given: Sequence[Bools], count: int, run: Run, report: Callable[[int, Candidate], None]
    ) -> list[Candidate]:
        """The sets reached from the `given` ones, from `count` starts of our own, and from the pieces of them all."""
        starts = [Start(self, count + index, members) for index, members in enumerate(given)]
        outcomes = _spread(starts + [Start(self, number) for number in range(count)], run, report)
        union = combine(self.program, [piece for outcome in outcomes for piece in outcome.pieces], run)
        if union is not None:
            rng = np.random.default_rng([run.options.seed, count + len(given)])
            union = self._finished(union, union.members.astype(np.float64), rng, run)
            report(0, union)
        return [outcome.found for outcome in outcomes] + ([] if union is None else [union])

    def descend(self, start: Start, run: Run) -> Outcome:
        program = self.program
        rng = np.random.default_rng([run.options.seed, start.number])
        point, scores, stay_feasible = self._begin(start, rng, run)
        found, last, iterations = outer.solve(program, point, scores, run, stay_feasible=stay_feasible)
        best = self._finished(found, last, rng, run)
        if start.members is not None and program.connected:
            best = best_of([best, self._finished(program.candidate(start.members), scores, rng, run)])
        if not self.polish or run.should_stop():
            return Outcome(best, iterations, [])
        # A cut does not change when the sides swap, but the seeds' side does.
        other = program.candidate(program.seeds | ~found.members | found.members.all())
        if other.key < best.key:
            best = best_of([best, self._finished(other, -last, rng, run)])
        pieces: list[SetPiece] = []
        for values in (scores, -scores, last, -last):
            if not run.should_stop():
                pieces += best_pieces(program.without_seeds, decreasing(values[~program.seeds]))
        return Outcome(best, iterations, pieces)

    def _finished(self, found: Candidate, scores: Floats, rng: np.random.Generator, run: Run) -> Candidate:
        return self.improved(self.shaped(found, scores, rng, run), rng, run)

    def _near_seeds(self, run: Run) -> Floats:
        program = self.program
        if program.seeds.any():
            return ranking(nearest_first(program, program.seeds, run))
        return ranking(decreasing(program.functions[1].linear))

    def _begin(self, start: Start, rng: np.random.Generator, run: Run) -> tuple[Floats, Floats, bool]:
        """A point, scores that break its ties, and whether RatioDCA is to stay feasible from there."""
        program, members = self.program, start.members
        steps, stay_feasible = _KINDS[(start.number - 1) % len(_KINDS)]
        if members is not None:
            scores = ranking(nearest_first(program, members, run))
        elif start.number == 0:
            scores = self._near_seeds(run)
        elif steps is None:
            sources = program.seeds | (np.arange(program.n) == rng.integers(program.n))
            scores = ranking(nearest_first(program, sources, run))
        else:
            # On a small graph a long walk would leave every start the same.
            scores = smooth_noise(program, min(steps, program.n // 8), rng, run)
            if not stay_feasible:
                return np.maximum(scores - np.median(scores[~program.seeds]), 0.0), scores, False
        members = program.threshold(scores).members if members is None else members
        # RatioDCA sees only the nodes beside the seeds, so it cannot start from the seeds alone.
        point = members.astype(np.float64) if (members != program.seeds).any() else ranking(decreasing(scores))
        return point, scores, True


def _descend(start: Start, run: Run) -> Outcome | None:
    return None if run.should_stop() else start.search.descend(start, run)


def _spread(starts: list[Start], run: Run, report: Callable[[int, Candidate], None]) -> list[Outcome]:
    """Run the starts side by side. Reports reach the user's callback, so they are made on the calling thread."""
    caller = threading.current_thread()
    unreported = list[Outcome | None]()

    def flush() -> None:
        while unreported:
            if outcome := unreported.pop(0):
                report(outcome.iterations, outcome.found)

    def descend_and_report(start: Start, part: Run) -> Outcome | None:
        unreported.append(outcome := _descend(start, part))
        if threading.current_thread() is caller:
            flush()
        return outcome

    if run.options.executor is None:
        outcomes = run.spread(descend_and_report, starts)
    else:
        outcomes = run.spread(_descend, starts)
        unreported += outcomes
    flush()
    return [outcome for outcome in outcomes if outcome]
