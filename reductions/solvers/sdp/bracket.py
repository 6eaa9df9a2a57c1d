"""The two bounds on an `EdgeSDP`, as every backend finds them, and when an eigenvalue is worth a proof."""

import math
import time
from typing import Any, NamedTuple

import numpy as np

from reductions.arrays import Floats
from reductions.check.eigenvalues import below_estimate
from reductions.check.sdp import Slack, noise_at_zero, slack_of, trivial_bound
from reductions.forms.answer import Answer, Ending
from reductions.forms.certificate import relative_gap
from reductions.forms.edge_sdp import EdgeSDP, Factor, SdpDuals
from reductions.kernels.spectrum.cholesky import QUICK_CORE, OutOfReach
from reductions.kernels.spectrum.lanczos import estimate_lowest
from reductions.kernels.spectrum.matrix import unsigned
from reductions.runtime.memory import memory_limit
from reductions.runtime.run import Run
from reductions.solvers.shared.best import Best

_DENSE_ESTIMATE = 100  # up to this many nodes, LAPACK finds the eigenvalue at once
_LANCZOS_STEPS = (40, 3000)  # the range of the number of steps in an estimate
_LANCZOS_WORK = 5e8  # entries visited by one estimate, at most
_PROOF_MARGIN = 0.02  # the share of the tolerance that is left between an estimate and its proof
_PROOF_REPORTS = tuple(4**power for power in range(1, 10))  # the reports at which a cheap proof is made
_LAST_PROOF = 0.4  # the share of the time limit that is left when a slow proof starts
_CHEAP_PROOF = 500  # nodes up to which a proof costs so little that both the solver and the checker make it
_SURE_PROOF = 20_000  # nodes up to which the checker can factorise a matrix, however dense
_CONFIRMING = 3  # times the usual number of Lanczos steps, for an estimate that only the checker will prove


class Estimate(NamedTuple):
    """Duals, with an estimate of the `lowest` eigenvalue of their slack."""

    slack: Slack
    lowest: float

    @property
    def value(self) -> float:
        return self.slack.base + self.slack.trace * self.lowest


def one_cluster(form: EdgeSDP, backend: str) -> Answer:
    """The optimum where no cost is positive."""
    return Answer(backend, point=Factor(np.ones((form.n, 1))))


class Bracket(Best):
    """The best feasible point, the best proven bound, and the best dual estimate that awaits its proof.

    With `low_memory`, proofs take O(n + m) memory.
    """

    def __init__(self, form: EdgeSDP, run: Run, *, low_memory: bool = False) -> None:
        self._weight = float(np.abs(form.costs).sum())
        super().__init__(trivial_bound(form), noise_at_zero(form))
        self.form = form
        self.run = run
        self.low_memory = low_memory
        self.u = unsigned(form.u)
        self.v = unsigned(form.v)
        self._pending: Estimate | None = None
        self._unprovable = -math.inf
        self._reports = 0
        self._last_proof = _LAST_PROOF * (run.options.time_limit or 0.0)
        self._rng = np.random.default_rng(run.options.seed)
        self._proof_seconds = 0.0  # of the latest proof, which the checker will make again

    def should_stop(self) -> bool:
        """Whether the run should stop, or has only the time left that the checker needs."""
        return self.run.should_stop() or self.run.remaining < self._proof_seconds

    @property
    def gap(self) -> float:
        return self._gap_from(self.lower)

    @property
    def allowance(self) -> float:
        """The difference between the bounds that the tolerance allows."""
        size = abs(self.upper) if math.isfinite(self.upper) else self._weight
        return self.run.options.tol * size if size > self.noise else self.noise

    def offer_one_cluster(self) -> None:
        """X = 11' and its exact duals. Where it is optimal the optimum is often 0, which iterates only approach."""
        form = self.form
        self.offer_point(Factor(np.ones((form.n, 1))), form.objective(np.ones(form.m)))
        if (form.node_sums(form.costs) <= 0).all():
            self.offer_duals(form.node_sums(form.costs) / 2, np.zeros(form.m))

    def offer_factor(self, vectors: Floats, entries: Floats) -> float:
        """Make unit rows with these products feasible, and return the value that they then have.

        Each node gains a coordinate sqrt(t), with t its worst shortfall over 1 - floor, and is rescaled.
        """
        form = self.form
        lift = np.zeros(form.n)
        short = np.flatnonzero(entries < form.floor)
        for ends in (form.u, form.v):
            np.maximum.at(lift, ends[short], (form.floor - entries[short]) / (1 - form.floor))
        extra = np.sqrt(lift)
        shrink = 1 / np.sqrt(1 + lift)
        value = form.objective((entries + extra[form.u] * extra[form.v]) * shrink[form.u] * shrink[form.v])
        if value < self.upper:  # only then is the factor worth building
            self.offer_point(Factor(np.column_stack([vectors, extra]) * shrink[:, None]), value)
        return value

    def offer_duals(self, y: Floats, multipliers: Floats) -> Estimate:
        """Estimate the bound that these duals give, and keep them if it is the best."""
        form = self.form
        slack = slack_of(form, SdpDuals(y, multipliers))
        if form.n <= _DENSE_ESTIMATE and not self.low_memory:
            lowest = float(np.linalg.eigvalsh(slack.matrix.sparse().toarray())[0])
        else:
            lowest = estimate_lowest(slack.matrix, self._lanczos_steps(slack), self._rng)
        estimate = Estimate(slack, lowest)
        if estimate.value > (self.lower if self._pending is None else self._pending.value):
            self._pending = estimate
        return estimate

    def is_closed(self) -> bool:
        """Whether the tolerance is met. A proof is tried only once the estimate says that it will do."""
        if self._pending and self._would_close(self._pending):
            is_costly = self.low_memory or _CHEAP_PROOF < self.form.n <= min(_SURE_PROOF, (memory_limit() / 32) ** 0.5)
            if is_costly and not self.should_stop() and self.run.remaining >= self._last_proof:
                self._leave_to_checker(self._pending)
            else:
                self._prove()
        return self._estimated_gap <= self.run.options.tol

    def report(self, iterations: int, violation: float = 0.0) -> None:
        """Report the proven bounds. A proof is made now and then if it is cheap, and once before time runs out."""
        self._reports += 1
        if self.run.remaining < self._last_proof:
            self._prove()
            self._last_proof = 0.0
        elif self._reports in _PROOF_REPORTS and self.form.n <= QUICK_CORE and not self.low_memory:
            self._prove()
        self.run.report(iterations, self.lower, self.upper, gap=self.gap, violation=violation)

    def answer(self, backend: str, iterations: int, state: Any = None, **details: float) -> Answer:
        self._prove()
        if isinstance(self.point, Factor):
            details["rank"] = self.point.vectors.shape[1]
        if self._estimated_gap < self.gap:
            details["estimated_gap"] = self._estimated_gap
        ending = Ending.FINISHED if self._estimated_gap <= self.run.options.tol else Ending.STOPPED
        return Answer(
            backend, ending, self.point, self.multipliers, iterations=iterations, state=state, details=details
        )

    @property
    def _estimated_gap(self) -> float:
        return self._gap_from(max(self.lower, self._unprovable))

    def _gap_from(self, lower: float) -> float:
        return relative_gap(lower, self.upper, self.noise if abs(self.upper) <= self.noise else 0.0)

    def _lanczos_steps(self, slack: Slack) -> int:
        wanted = 3 * math.sqrt(slack.trace / self.allowance)
        return math.ceil(min(np.clip(wanted, *_LANCZOS_STEPS), _LANCZOS_WORK / self.form.m))

    def _would_close(self, estimate: Estimate) -> bool:
        return self.upper - estimate.value <= (1 - 2 * _PROOF_MARGIN) * self.allowance

    def _shift(self, estimate: Estimate) -> float:
        """How far below its estimate an eigenvalue is proven."""
        return _PROOF_MARGIN * max(self.allowance, self.upper - estimate.value) / estimate.slack.trace

    def _leave_to_checker(self, estimate: Estimate) -> None:
        """End on an estimate that a longer search confirms, so that its costly proof is made once, by the checker."""
        steps = _CONFIRMING * self._lanczos_steps(estimate.slack)
        lowest = min(estimate.lowest, estimate_lowest(estimate.slack.matrix, steps, self._rng))
        self._pending = confirmed = estimate._replace(lowest=lowest)
        if self._would_close(confirmed):
            self._pending = None
            self._offer_level(confirmed.slack, lowest - 1.5 * self._shift(confirmed))

    def _prove(self) -> None:
        estimate = self._pending
        self._pending = None
        if estimate is None:
            return
        shift = self._shift(estimate)
        started = time.monotonic()
        try:
            level = below_estimate(estimate.slack.matrix, estimate.lowest, shift, self.should_stop, self.low_memory)
        except OutOfReach:
            if not self.should_stop():
                self.run.note("The matrix is too large for a proof of its eigenvalue: the solve ends on an estimate.")
                self._unprovable = estimate.value
            return
        self._proof_seconds = time.monotonic() - started
        # The proof in little memory needs room between the eigenvalue and 0.
        self._offer_level(estimate.slack, level - shift / 2 * self.low_memory)

    def _offer_level(self, slack: Slack, level: float) -> None:
        """Offer the duals whose matrix is semidefinite if no eigenvalue of this slack lies below the level."""
        if math.isfinite(bound := slack.base + slack.trace * level):
            self.offer_bound(bound, SdpDuals(slack.duals.diagonal + level * slack.scales, slack.duals.floors))
