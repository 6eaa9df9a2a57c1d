"""A bound on a `SignedProgram` in memory that follows its graph: flow along shortest-path trees, with no path stored.

The lengths of the edges are prices. Sources send in random order, and the prices follow the loads, as in online
packing (Agrawal and Devanur 2015). One pass gives a bound at any moment, and an average of passes a better one. The
checker makes the trees and the sums. This module chooses where a pass starts, in which order it goes, and its weight.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from reductions.arrays import Bools, Floats, Ints
from reductions.check.tree_flows import Ledger, Mix, Sums
from reductions.check.tree_passes import Network, Pass, Router, Rule
from reductions.forms.answer import Answer, Ending
from reductions.forms.certificate import relative_gap
from reductions.forms.signed_program import SignedProgram
from reductions.kernels.balls import NO_LIMIT, WholeGraph, grow, near_order, new_balls, whole_graph
from reductions.kernels.lanes import LANES
from reductions.runtime.run import Run


@dataclass(frozen=True)
class _Tuning:
    """Set on neighbour graphs of up to 20,000 points and on three social networks. Lengths are shares of distance 1."""

    # A pass starts from two lengths. The more flow the edges within clusters must carry, the longer they start.
    distance_per_congestion: float = 0.55  # between two points of a cluster, on average, but
    least_first_distance: float = 0.35  # at least this, and at most 1
    cut_length: float = 0.8  # of an edge between clusters, less
    cut_discount: float = 0.43  # this share of that distance: a ball then reaches a little into the next cluster
    least_distance: float = 0.25  # within a cluster, at the floor. Without one, balls take in the whole graph
    step: float = 0.1  # of a length, for a load of one capacity too many. At twice this, loads swing
    growth: float = 0.3  # of that step with the length, since an edge between clusters has further to go
    fade: float = 0.3  # without it, a whole cluster comes into reach at once, and all its flow crosses one edge
    step_decay: float = 0.5  # pass k takes steps of k to minus this power,
    floor_decay: float = 0.2  # and so for its floor
    batches: int = 200  # in a pass; 60 leave a gap that is a tenth wider
    least_batch: int = 8 * LANES  # sources, so that there is work for several threads
    most_at_once: int = 64 * LANES  # sources between two looks at the budget
    patience: int = 4  # passes, after which the stream ends unless they have closed
    least_progress: float = 0.02  # this share of the gap
    most_passes: int = 100  # each of which adds 4 bytes for each point and listed pair to the proof
    least_share: float = 0.1  # of the gap. If all the counted work would close less, the stream ends after
    trial_seconds: float = 10.0  # this much of it
    seconds_per_arc: float = 6e-9  # scanned, with the flow that follows, and up to twice that
    uncached_points: int = 500_000  # from this size on
    seconds_per_update: float = 1e-8  # for each listed pair, after a batch
    seconds_to_begin: float = 5e-7  # for each listed pair; the check of the labels' metric takes a third of this
    seconds_per_report: float = 2.0  # of work


_TUNING = _Tuning()
_HOP = 2**12  # the length of an edge in a search that counts edges
_SHARES = (0.02, 0.04, 0.07, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.65, 0.8, 1.0)  # of a new pass in the sum, that are tried
_SCALES = (1.0, 0.97, 0.94, 0.9, 0.8, 0.65, 0.5, 0.3, 0.1, 0.01)  # of the sum, likewise


def solve(signed: SignedProgram, run: Run, known: Answer, seconds_to_check: float = 0.0) -> Answer:
    """Return the better bound of the stream and of the `known` answer, with that answer's point.

    So many seconds of the time limit are left over, to check that point.
    """
    stream = _Stream(signed, run, known, seconds_to_check)
    try:
        stream.run()
    except MemoryError:
        run.note("The stream ran out of memory, and keeps the bound that it has.")
    return stream.answer


class _Stream:
    """`answer` is the best so far, at every moment."""

    def __init__(self, signed: SignedProgram, run: Run, known: Answer, seconds_to_check: float) -> None:
        self.answer = known
        self._signed = signed
        self._run = run
        self._rng = np.random.default_rng(run.options.seed)
        self._seconds_to_begin = _TUNING.seconds_to_begin * len(signed.u)
        self._seconds_to_end = seconds_to_check + self._seconds_to_begin / 3

    def _should_stop(self) -> bool:
        return self._run.should_stop() or self._run.remaining <= self._seconds_to_end

    @property
    def _is_over(self) -> bool:
        return self._should_stop() or self.answer.ending is not Ending.STOPPED

    def run(self) -> None:
        signed, run = self._signed, self._run
        if self._is_over or min(run.remaining - self._seconds_to_end, run.work_left) <= self._seconds_to_begin:
            return
        run.spend(self._seconds_to_begin)
        is_inner = signed.weights > 0
        if signed.start is not None:
            is_inner &= signed.start[signed.u] == signed.start[signed.v]
        order, hops = _order_and_hops(signed, is_inner, self._rng)
        if self._should_stop():
            return
        ledger = Ledger(Network(signed, order, run.pool.threads))
        lengths = self._first_lengths(is_inner, hops)
        bounds = [0.0]
        while not (self._is_over or self._has_stalled(bounds)):
            router = Router(ledger.network, self._planned(len(bounds), order, lengths, hops), run.pool)
            self._make_pass(router, ledger)
            lengths = router.lengths
            bounds.append(ledger.bound)

    def _first_lengths(self, is_inner: Bools, hops: float) -> Floats:
        """Return the lengths of the listed pairs. A flow that proved the labels would be as large as their cost."""
        signed = self._signed
        capacity = np.sum(signed.weights, where=is_inner & np.isfinite(signed.weights))
        distance = 1.0
        if signed.start is not None and capacity > 0:
            congestion = (self.answer.upper - signed.offset) * hops / capacity
            distance = min(max(_TUNING.distance_per_congestion * congestion, _TUNING.least_first_distance), 1.0)
        cut_length = _TUNING.cut_length - _TUNING.cut_discount * distance
        return np.where(is_inner, min(distance / hops, cut_length), cut_length)

    def _planned(self, number: int, order: Ints, lengths: Floats, hops: float) -> Pass:
        """Return the pass with this number from 1. Groups of close sources stay together, and share their searches."""
        rule = Rule(
            step=_TUNING.step * number**-_TUNING.step_decay,
            growth=_TUNING.growth * number**-_TUNING.step_decay,
            floor=_TUNING.least_distance / hops * number**-_TUNING.floor_decay,
            fade=_TUNING.fade,
        )
        whole = len(order) - len(order) % LANES
        sources = np.append(self._rng.permutation(order[:whole].reshape(-1, LANES)), order[whole:])
        batch = max(whole // LANES // _TUNING.batches * LANES, _TUNING.least_batch)
        return Pass(lengths.astype(np.float32), sources, batch, rule)

    def _make_pass(self, router: Router, ledger: Ledger) -> None:
        """Go through the sources, or as many as there is time for, and add their flow to the ledger if it gains."""
        signed, run = self._signed, self._run
        batch = router.made.batch
        seconds_per_arc = _TUNING.seconds_per_arc * (1 + min(signed.n / _TUNING.uncached_points, 1.0))
        began = reported = run.spent
        while router.done < signed.n and not self._should_stop():
            done, scanned = router.done, router.scanned
            router.advance(min(batch - done % batch, _TUNING.most_at_once), self._should_stop)
            updates = (router.done - done) / batch * len(signed.u)
            run.spend(seconds_per_arc * (router.scanned - scanned) + _TUNING.seconds_per_update * updates)
            if run.spent - reported >= max(_TUNING.seconds_per_report, self._seconds_to_begin):
                reported = run.spent
                self._report(0.0 if ledger.bound else Sums().mixed(router, Mix(0.0, 1.0)).bound(ledger.network))
                if not ledger.bound and self._is_futile(router, run.spent - began):
                    run.note("There is work for too few sources to close much of the gap. Give a time_limit to go on.")
                    run.spend(run.work_left)  # which stops it
        self.answer = replace(self.answer, iterations=self.answer.iterations + 1)
        mix, bound = _best_mix(ledger, router)
        if bound > ledger.bound:
            ledger.add(router, mix)
            self._offer(ledger)
        self._report()

    def _is_futile(self, router: Router, work: float) -> bool:
        """Return whether a first pass that has taken so much work would gain little from all that is left."""
        if work < _TUNING.trial_seconds:
            return False
        flow = math.ldexp(router.flow, -router.network.exponent)
        gap = self.answer.upper - self._signed.offset
        return flow * (1 + self._run.work_left / work) < _TUNING.least_share * gap and self._run.work_left < math.inf

    def _offer(self, ledger: Ledger) -> None:
        lower = self._signed.offset + ledger.bound
        if lower <= self.answer.lower:
            return
        gap = relative_gap(lower, self.answer.upper)
        ending = Ending.STOPPED
        if gap <= self._run.options.tol:
            ending = Ending.FINISHED
        elif lower >= self._signed.enough:
            ending = Ending.SEARCHED
        self.answer = replace(self.answer, ending=ending, multipliers=ledger.flows(), lower=lower, gap=gap)

    def _report(self, bound_of_open_pass: float = 0.0) -> None:
        answer = self.answer
        lower = max(answer.lower, self._signed.offset + bound_of_open_pass)
        self._run.report(answer.iterations, lower, answer.upper, point=lambda: answer.point)

    def _has_stalled(self, bounds: list[float]) -> bool:
        """Return whether more passes would gain little, given the bounds after each so far, without the offset."""
        if len(bounds) <= _TUNING.patience:
            return False
        gain = bounds[-1] - bounds[-1 - _TUNING.patience]
        gap = min(self.answer.upper - self._signed.offset - bounds[-1], bounds[-1])
        has_stalled = gain <= _TUNING.least_progress * gap or len(bounds) > _TUNING.most_passes
        if has_stalled:
            self._run.note("The bound has stopped rising: tol is below what a stream reaches on this model.")
        return has_stalled


def _order_and_hops(signed: SignedProgram, is_inner: Bools, rng: np.random.Generator) -> tuple[Ints, float]:
    """Return the points in groups of close ones, cluster by cluster, and the mean number of edges on an inner path."""
    u, v = signed.u[is_inner], signed.v[is_inner]
    graph = whole_graph(signed.n, u, v, np.full(len(u), _HOP, np.int32), 2**29)
    order = near_order(graph.starts, graph.heads, np.ones(len(graph.heads)))
    if signed.start is not None:
        groups = order[: len(order) - len(order) % LANES].reshape(-1, LANES)
        groups[:] = groups[np.argsort(signed.start[groups[:, 0]], kind="stable")]
    return order, _mean_hops(graph, rng)


def _mean_hops(graph: WholeGraph, rng: np.random.Generator) -> float:
    balls = new_balls(graph)
    n = len(balls.states)
    grow(graph, rng.choice(n, min(LANES, n), replace=False).astype(np.int32), balls, NO_LIMIT)
    distances = balls.labels[balls.labels < graph.radius]
    return max(float(distances.mean()) / _HOP, 1.0)


def _best_mix(ledger: Ledger, router: Router) -> tuple[Mix, float]:
    """Return the weights of the old sum and of a pass that give the highest bound, and about that bound."""
    sums, network = ledger.sums, ledger.network
    loads = router.loads
    may_overflow = np.flatnonzero(np.maximum(sums.loads / (sums.weight or 1.0), loads) > network.capacities)
    old_loads = np.broadcast_to(sums.loads, loads.shape)[may_overflow]
    new_loads = loads[may_overflow].astype(np.float64)
    capacities = network.capacities[may_overflow]

    def bound(mix: Mix) -> float:
        overload = np.maximum(mix.old * old_loads + mix.new * new_loads - capacities, 0.0).sum()
        return math.ldexp(mix.old * sums.flow + mix.new * router.flow - overload, -network.exponent)

    best = Mix(0.0, 1.0)
    if sums.weight:
        best = max((Mix(min((1 - share) / sums.weight, 1.0), share) for share in _SHARES), key=bound)
    best = max((Mix(scale * best.old, scale * best.new) for scale in _SCALES), key=bound)
    return best, bound(best)
