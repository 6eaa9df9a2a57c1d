"""Run Frank-Wolfe in O(n + m) memory beside the samples, and repair them to a feasible covariance.

`tol` is the paper's eps. Two things differ from the paper. The penalty starts soft and sharpens towards the published
one, at which the first M n steps or so are spent on getting near feasibility. And the method ends when no constraint
is violated by eps and the repaired point is proven to be within eps of the optimum, which is more than the paper's
test promises.
"""

import math
from typing import NamedTuple

import numpy as np

from reductions.forms.answer import Answer
from reductions.forms.edge_sdp import EdgeSDP, Samples
from reductions.kernels.spectrum.lanczos import estimate_lowest
from reductions.kernels.spectrum.matrix import EdgeMatrix
from reductions.runtime.memory import require_memory
from reductions.runtime.options import GAUSSIAN_TOL, Options
from reductions.runtime.run import Run
from reductions.runtime.warm_starts import pairs_digest
from reductions.solvers.sdp.bracket import Bracket, one_cluster
from reductions.solvers.sdp.frank_wolfe.steps import Covariance, Penalty, StepScratch, take_steps

BACKEND = "gaussian"

_SMALLEST_TOL = 0.005  # below this, a time limit is required
_LANCZOS_STEPS = 8  # for the vertex of each step
_JITTER = 2.0  # times eps: the random part of each start of Lanczos, which lets new directions in
_TRACE_STEPS = 60  # of Lanczos, for the multiplier of the trace
_FIRST_SHARPNESS = 3.0  # the paper's M at the start
_SHARPENING = ((0.0, 0.3, 0.7), (1.5, 1.25, 1.03))  # the growth of M, by the share of the gap that is unsolved
_BATCH_WORK = 2e7  # entries visited by one call of the kernel, at most
_FIRST_CHECK = 200  # steps before the first check of the bounds
_CHECK_GROWTH = 1.1  # the bounds are checked each time that the steps have grown by this factor
_PATIENCE = 50  # checks without a smaller error before giving up
_WORKING_ARRAYS = 33  # peak memory, in arrays of n + m numbers


class GaussianState(NamedTuple):
    """What a warm start resumes from."""

    form: EdgeSDP
    samples: Samples
    steps: int
    sharpness: float

    @property
    def shape(self) -> tuple[object, ...]:
        return _shape(self.form, len(self.samples.values))


def _check_accuracy(floor: float, options: Options) -> None:
    """The paper's guarantees are 1 - 7 eps (Max-Agree) and 1 - 5 eps (Max-k-Cut) times those of the rounding."""
    inverse = 7 if floor == 0 else 5
    if options.tol >= 1 / inverse:
        raise ValueError(
            f'backend="gaussian" needs tol below 1/{inverse} for this problem; got {options.tol:g}. '
            f'Use tol={GAUSSIAN_TOL}, or backend="low_rank", which takes any tol.'
        )
    if options.tol < _SMALLEST_TOL and options.time_limit is None:
        raise ValueError(
            f'backend="gaussian" takes too many steps to reach a tol below {_SMALLEST_TOL}; got {options.tol:g}. '
            'Use backend="low_rank", or set a time_limit.'
        )


def solve(form: EdgeSDP, run: Run) -> Answer:
    """The point holds samples. The `violation` in the details is that of the iterate before the repair."""
    _check_accuracy(form.floor, run.options)
    if not (form.costs > 0).any():
        return one_cluster(form, BACKEND)
    count = form.samples
    require_memory(
        8 * (_WORKING_ARRAYS * (form.n + form.m) + count * form.n),
        f"{count:,} samples on {form.n:,} nodes and {form.m:,} pairs",
        "No backend needs less: shrink the graph with metricopt.sparsify.",
    )
    eps = run.options.tol
    bracket = Bracket(form, run, low_memory=True)
    method = _FrankWolfe(bracket, count)
    bracket.offer_point(None, form.objective(method.at.entries))  # the samples are repaired once, at the end
    violation, least_error, idle = 0.0, math.inf, 0
    while not bracket.should_stop():
        method.advance()
        violation, value, dual = method.check()
        gap = (value - max(dual, bracket.lower)) / max(abs(value), method.scale / 2)
        if violation < eps and gap <= eps:
            if bracket.is_closed():
                break
            if abs(value) < method.scale / 2:
                run.note('The optimum is so near 0 that a relative gap is out of reach. Use backend="low_rank".')
                break
        bracket.report(method.steps, violation)
        least_error, idle = (max(violation, gap), 0) if max(violation, gap) < least_error else (least_error, idle + 1)
        if idle > _PATIENCE:
            run.note('The gap has stopped shrinking. Use a larger tol, or backend="low_rank".')
            break

    bracket.point = samples = _repaired(form, method.at, method.rng)
    state = GaussianState(form, samples, method.steps, method.penalty.sharpness)
    return bracket.answer(BACKEND, method.steps, state, violation=violation)


class _FrankWolfe:
    """The iterate and its penalty. `scale` is the paper's Delta."""

    def __init__(self, bracket: Bracket, count: int) -> None:
        self._bracket = bracket
        form = bracket.form
        options = bracket.run.options
        n, m = form.n, form.m
        self.rng = np.random.default_rng(options.seed)
        _, samples, self.steps, sharpness = _start(form, bracket.run, count, self.rng)
        self.at = Covariance(np.ones(n), samples.entries, samples.values, np.zeros(n), np.zeros(m))
        kappa = 4 if form.floor == 0 else 6
        apart = np.maximum(form.costs, 0.0)
        self.scale = float(apart.sum() + np.abs(form.costs).sum()) / 2
        self._sharpest = kappa * math.log(2 * n + m) / options.tol
        linear = EdgeMatrix(-form.node_sums(apart) / 2, bracket.u, bracket.v, form.costs / 2)
        self.penalty = Penalty(linear, float(form.floor), kappa * self.scale, sharpness)
        gradient = linear._replace(diagonal=np.empty(n), values=linear.values.copy())
        basis = np.zeros((_LANCZOS_STEPS + 1, n))
        small = np.zeros((4, _LANCZOS_STEPS))
        self._scratch = StepScratch(gradient, basis, small, np.empty(2 * n))
        self._batch = math.ceil(min(_BATCH_WORK / (count * n + _LANCZOS_STEPS * m), max((n + m) / count, 64)))

    def advance(self) -> None:
        """Take the steps up to the next check, and average their gradients."""
        run, first = self._bracket.run, self.steps
        while self.steps == first or (self.steps <= _CHECK_GROWTH * first + _FIRST_CHECK and not run.should_stop()):
            self._scratch.starts[:] = self.rng.normal(0.0, _JITTER * run.options.tol, len(self._scratch.starts))
            noise = self.rng.standard_normal((self._batch, len(self.at.samples)))
            take_steps(self.penalty, self.at, self._scratch, self.steps, self.steps - first, noise)
            self.steps += self._batch

    def check(self) -> tuple[float, float, float]:
        """Update the bounds and the penalty. Returns the violation, the value after repair and the dual estimate."""
        bracket, form, at = self._bracket, self._bracket.form, self.at
        shortfall, size = _repair_terms(form, at)
        value = form.objective((at.entries + shortfall) / size)
        bracket.offer_point(None, value)
        # The lowest eigenvalue is the multiplier of the limit on the trace.
        mean = EdgeMatrix(at.mean_diagonal, bracket.u, bracket.v, at.mean_values)
        lowest = estimate_lowest(mean, _TRACE_STEPS, self.rng)
        multipliers = np.maximum(0.0, form.costs - 2 * mean.values) * form.has_inequalities
        dual = bracket.offer_duals(lowest - mean.diagonal, multipliers).value
        unsolved = (mean.diagonal * at.diagonal).sum() + 2 * (mean.values * at.entries).sum() - form.n * min(lowest, 0)
        growth = float(np.interp(unsolved / (value - dual) if value > dual else 0.0, *_SHARPENING))
        self.penalty = self.penalty._replace(sharpness=min(self._sharpest, growth * self.penalty.sharpness))
        return max(float(np.abs(at.diagonal - 1).max()), shortfall), value, dual


def _start(form: EdgeSDP, run: Run, count: int, rng: np.random.Generator) -> GaussianState:
    if state := run.resume(_shape(form, count), GaussianState):
        return state._replace(samples=Samples(state.samples.values.copy(), state.samples.entries.copy()))
    return GaussianState(form, Samples(rng.standard_normal((count, form.n)), np.zeros(form.m)), 0, _FIRST_SHARPNESS)


def _shape(form: EdgeSDP, count: int) -> tuple[object, ...]:
    """Entries are known only on their own pairs, and are feasible only for their own floor."""
    return count, form.n, form.floor, pairs_digest(form.u, form.v)


def _repair_terms(form: EdgeSDP, at: Covariance) -> tuple[float, float]:
    """(X + shortfall 11') / size meets the floor, and its diagonal is at most 1."""
    shortfall = max(0.0, form.floor - float(at.entries.min()))
    return shortfall, max(1.0, float(at.diagonal.max()) + shortfall)


def _repaired(form: EdgeSDP, at: Covariance, rng: np.random.Generator) -> Samples:
    """Change the samples in place to those of (X + shortfall 11') / size, with its diagonal filled up to 1."""
    shortfall, size = _repair_terms(form, at)
    filling = np.sqrt(np.maximum(0.0, 1 - (at.diagonal + shortfall) / size))
    for sample in at.samples:
        sample += math.sqrt(shortfall) * rng.standard_normal()
        sample /= math.sqrt(size)
        sample += filling * rng.standard_normal(form.n)
    return Samples(at.samples, (at.entries + shortfall) / size)
