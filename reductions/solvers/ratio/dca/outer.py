"""RatioDCA from one start, with exact penalties and the continuation in their weight gamma."""

import math

import numpy as np

from reductions.arrays import Floats
from reductions.forms.ratio_program import Candidate, RatioProgram, Sweep, best_of
from reductions.forms.set_terms import decreasing, dot
from reductions.runtime.run import Run
from reductions.solvers.ratio.dca import inner

MAX_DESCENT_STEPS = 30  # inner problems for one penalty
MAX_PENALTY_ROUNDS = 20  # penalties tried from one start
GROWTH = 2.0  # the factor from one penalty to the next


class RatioDescent:
    """The iterate f >= 0 of a program without seeds, and the best set that any of its sweeps has held."""

    def __init__(self, program: RatioProgram, point: Floats, scores: Floats, run: Run) -> None:
        """`scores` sorts the nodes as `point` does, and breaks its ties."""
        self.program = program
        self.run = run
        self.alpha = np.zeros(len(program.edges[0]))
        self.point = point
        self.scores = scores
        self.sweep = program.sweep(decreasing(scores))
        self.best = program.prefix(self.sweep.order, self.sweep.best_length())
        self.iterations = 0

    def descend(self, gamma: float) -> None:
        """Lower the penalised ratio of f until it falls by less than `tol`."""
        ratio = penalised_ratio(self.sweep, self.point, gamma)
        for _ in range(MAX_DESCENT_STEPS):
            if not 0 < ratio < math.inf or self.run.should_stop():
                return
            step = inner.solve(inner.linearise(self.program, self.sweep, gamma, ratio), self.alpha, self.run)
            self.iterations += step.iterations
            if step.norm == 0:
                return
            sweep = self.program.sweep(decreasing(step.scores))
            self._record(sweep)
            previous = ratio
            ratio = penalised_ratio(sweep, step.point, gamma)
            if ratio < previous:
                self.point = step.point
                self.scores = step.scores
                self.sweep = sweep
            if ratio > previous * (1 - self.run.options.tol):
                return

    def continue_from(self, gamma: float) -> None:
        """Descend, and raise gamma until the best penalised set of the sweep is feasible."""
        for _ in range(MAX_PENALTY_ROUNDS):
            self.descend(gamma)
            length = 1 + int(self.sweep.ratios(gamma)[1:].argmin())
            numerator, denominator, violation = (float(values[length]) for values in self.sweep[1:])
            if violation == 0 or self.run.should_stop():
                return
            # At gamma = shortfall / violation this set would tie with the best feasible one.
            known = self.best.violation == 0 and self.best.ratio < math.inf
            shortfall = max(self.best.ratio * denominator - numerator if known else numerator, numerator / 10)
            gamma = GROWTH * gamma or (shortfall if shortfall > 0 else 1.0) / (8 * violation)

    def exact_gamma(self) -> float:
        """A penalty under which no infeasible set of this sweep beats the best feasible set."""
        least = self.sweep.violations[self.sweep.violations > 0].min(initial=1.0)
        return self.best.ratio * float(self.sweep.denominators.max() / least)

    def _record(self, sweep: Sweep) -> None:
        length = sweep.best_length()
        if (sweep.violations[length], sweep.ratios()[length]) < self.best.key:
            self.best = best_of([self.best, self.program.prefix(sweep.order, length)])


def penalised_ratio(sweep: Sweep, point: Floats, gamma: float) -> float:
    """The ratio of the Lovász extensions at a point that `sweep.order` sorts."""
    drops = -np.diff(point[sweep.order], append=0.0)
    denominator = dot(sweep.denominators[1:], drops)
    numerator = dot(sweep.numerators[1:] + gamma * sweep.violations[1:], drops)
    return numerator / denominator if denominator > 0 else math.inf


def solve(
    program: RatioProgram, point: Floats, scores: Floats, run: Run, *, stay_feasible: bool
) -> tuple[Candidate, Floats, int]:
    """The best set met from `point`, the last scores of the nodes, and the number of inner iterations.

    The penalty grows from 0, or with `stay_feasible` is exact from the first step on.
    """
    free = ~program.seeds
    descent = RatioDescent(program.without_seeds, point[free], scores[free], run)
    exact = stay_feasible and descent.best.violation == 0 and descent.best.ratio < math.inf
    descent.continue_from(descent.exact_gamma() if exact else 0.0)
    members = program.seeds.copy()
    scores = np.full(program.n, np.inf)
    members[free], scores[free] = descent.best.members, descent.scores
    return program.candidate(members), scores, descent.iterations
