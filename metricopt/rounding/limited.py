"""Clusters that meet the limits of a `ConstrainedProgram`: Leiden moves under its caps, then annealing under all."""

import math
from collections.abc import Callable, Iterable, Iterator
from functools import partial

import numpy as np
import scipy.sparse as sp

from metricopt.rounding import exchanges
from metricopt.rounding.levels import Caps
from metricopt.rounding.local_search import improve
from metricopt.rounding.monitor import Monitor
from metricopt.rounding.proposals import proposals
from metricopt.rounding.starts import better_by_region, inside_weights
from reductions.arrays import Floats, Ints, node_sums
from reductions.forms.constrained import ConstrainedProgram, merged
from reductions.kernels.components import components
from reductions.kernels.shortest_paths import PathMetric
from reductions.runtime.jit import kernel
from reductions.runtime.run import Run

_PROPOSAL_SHARE = 0.2  # of the time that is left, for the rounding schemes
_LEIDEN_SHARE = 0.5  # and for those and the Leiden moves together
_HEATS = (0.08, 0.16, 0.3, 0.12, 0.2, 0.04)  # at which the chains start, as shares of the mean norm of a node's weights
_COLD = 0.03  # the last temperature, as a share of the median attraction
_WORK = 6e7  # arcs visited in one chain, within the limits below. No clock is involved.
_LARGE = 2.5e6  # arcs visited in a sweep, from which there is one descent and only the two coolest chains
_ARCS_PER_MOVE = 15  # cost as much as the rest of a move
_FEWEST_SWEEPS = 20
_MOST_SWEEPS = 4000
_SWEEPS_PER_NODE = 30  # at most, which limits the search on a small graph
_BATCH = 5e6  # arcs visited between two looks at the clock
_REPAIRS = (10, 40, 200, 1000, 5000)  # sweeps of the tries to make labels feasible
_REPAIR_HEAT = (0.3, 0.05)  # first and last temperature of a try that ignores the objective, in units of violation


def round_limited(
    program: ConstrainedProgram,
    point: PathMetric | None,
    run: Run,
    starts: Iterable[Ints] = (),
    is_optimal: Callable[[Ints], bool] = lambda labels: False,
    *,
    effort: float = 1.0,
    monitor: Monitor | None = None,
) -> Ints | None:
    """Feasible labels, or None if none were found. The `starts` need not be feasible."""
    monitor = monitor or Monitor()
    search = LimitedSearch(program, run)
    classes, signed = search.nodes.classes, search.nodes.signed

    def is_done(labels: Ints | None) -> bool:
        return labels is not None and search.is_feasible(labels) and is_optimal(labels[classes])

    given = [search.lift(labels) for labels in starts]
    if best := [labels for labels in given if is_done(labels)]:
        return best[0][classes]
    with run.part(time_share=_PROPOSAL_SHARE) as rounding, run.part(time_share=_LEIDEN_SHARE) as moving:
        rounded = () if point is None else map(search.lift, proposals(program.signed, point, rounding))
        others = (search.without_overfull(labels) for source in (given, rounded) for labels in source)
        caps = Caps(search.nodes.sizes, search.nodes.marks, float(program.limits.most))
        edges, alone = (signed.n, signed.u, signed.v, signed.weights), np.arange(signed.n)
        search_with = partial(improve, repulsion=signed.repulsion, is_optimal=is_done, caps=caps)
        split = search_with(*edges, alone, moving, other_starts=others, effort=0.0 if search.is_large else effort)
    found = None
    for labels in search.improvements(split, given):
        monitor.report(partial(np.take, labels, classes))
        if is_done(found := labels):
            break
    return None if found is None else found[classes]


class LimitedSearch:
    """Its labels are those of `nodes`: the classes that must-links join."""

    def __init__(self, program: ConstrainedProgram, run: Run) -> None:
        signed, limits = program.signed, program.limits
        self._program, self._run, self._rng = program, run, np.random.default_rng(run.options.seed)
        self.nodes = merged(program, components(signed.n, signed.u, signed.v, signed.weights == np.inf))
        self._ground, n = exchanges.terrain(self.nodes, limits), self.nodes.signed.n
        self.is_large = _sweep_work(self._ground) > _LARGE
        by_size = math.floor(limits.sizes.sum() / limits.least) if limits.least else n
        self._slots: int = max(min(limits.parts or n, by_size, n), 1)

    def lift(self, labels: Ints) -> Ints:
        lifted = np.empty(self.nodes.signed.n, np.int64)
        lifted[self.nodes.classes] = labels
        return np.unique(lifted, return_inverse=True)[1]

    def without_overfull(self, labels: Ints) -> Ints:
        is_over = self._program.limits.overfull(labels[self.nodes.classes])
        return np.where(is_over[labels], len(labels) + np.arange(len(labels)), labels)

    def is_feasible(self, labels: Ints) -> bool:
        return self._program.limits.hold(labels[self.nodes.classes]) and self._value(labels) > -math.inf

    def _value(self, labels: Ints) -> float:
        return float(inside_weights(self.nodes.signed, labels).sum())

    def improvements(self, split: Ints, given: list[Ints]) -> Iterator[Ints]:
        """The best feasible labels so far, after each step. `split` meets the caps."""
        best = None
        for labels in (split, *given):
            if self.is_feasible(labels):
                yield (best := self._better(best, labels))
        for turn, heat in enumerate(sorted(_HEATS)[:2] if self.is_large else _HEATS):
            if best is not None and self._run.should_stop():
                return
            start = best
            if best is None or (turn < len(_HEATS) // 2 and not self._program.limits.allow_splits):
                start = self.repair(self._gathered(split))
                if start is None and best is None and (turn or self._run.should_stop()):
                    return
                if start is None:
                    continue
                yield (best := self._better(best, start))
            assert start is not None
            found = self._anneal(self._ground, self._within_slots(start), heat, is_soft=turn % 2 == 1)
            if (mended := self.repair(found, tries=1)) is not None:
                yield (best := self._better(best, mended))

    def _better(self, best: Ints | None, other: Ints) -> Ints:
        if best is None:
            return other
        mixed = better_by_region(self.nodes.signed, best, other)
        return mixed if self.is_feasible(mixed) else max(best, other, key=self._value)

    def _within_slots(self, labels: Ints) -> Ints:
        """The largest clusters keep a slot of their own, and the others are dealt out."""
        labels = np.unique(labels, return_inverse=True)[1]
        rank = np.argsort(np.argsort(-np.bincount(labels, self.nodes.sizes), kind="stable"))
        return np.where(rank < self._slots, rank, self._rng.integers(self._slots, size=len(rank)))[labels]

    def _gathered(self, split: Ints) -> Ints:
        """Whole clusters, put together so as to meet the limits as nearly as they can."""
        split = np.unique(split, return_inverse=True)[1]
        coarse = merged(self._program, split[self.nodes.classes])
        labels = np.empty(coarse.signed.n, np.int64)
        labels[split] = self._within_slots(split)
        return self._anneal(exchanges.terrain(coarse, self._program.limits), labels, _HEATS[2], is_soft=True)[split]

    def repair(self, labels: Ints, tries: int = len(_REPAIRS)) -> Ints | None:
        """Feasible labels nearby. A stopped run gets the shortest tries, and as many more as one batch pays for."""
        ground, work = self._ground, _sweep_work(self._ground)
        for turn, sweeps in enumerate(_REPAIRS[:tries]):
            if self.is_feasible(labels):
                return labels
            if turn > 1 and sweeps * work > (_BATCH if self._run.should_stop() else 10 * _WORK):
                break
            schedule = np.column_stack([np.zeros(sweeps), np.ones(sweeps), np.geomspace(*_REPAIR_HEAT, sweeps)])
            if not turn:
                schedule[:] = 1.0, _hard_penalty(ground), 0.0
            labels = self._chain(
                ground, self._within_slots(labels), schedule, may_stop=turn > 1 and sweeps * work > _BATCH
            )
        return labels if self.is_feasible(labels) else None

    def _anneal(self, ground: exchanges.Terrain, labels: Ints, heat: float, is_soft: bool) -> Ints:
        """A soft chain starts with a penalty that gains can outweigh."""
        n, positive, hard = len(labels), ground.attraction[ground.attraction > 0], _hard_penalty(ground)
        tails = np.repeat(np.arange(n), np.diff(ground.starts))
        norms = np.sqrt(np.bincount(tails, ground.attraction**2, n) + ground.mass**4)
        norm = float(norms[norms > 0].mean()) if norms.any() else 1.0
        cold = _COLD * min(float(np.median(positive)) if len(positive) else norm, norm)
        sweeps = int(max(min(_WORK / _sweep_work(ground), _SWEEPS_PER_NODE * n, _MOST_SWEEPS), _FEWEST_SWEEPS))
        penalties = np.geomspace(norm / 3, 3 * norm, sweeps) if is_soft else np.full(sweeps, hard)
        schedule = np.column_stack([np.ones(sweeps), penalties, np.geomspace(max(heat * norm, cold), cold, sweeps)])
        schedule[-(sweeps // 10) :, 1:] = hard, 0.0
        return self._chain(ground, labels, schedule, may_stop=True)

    def _chain(self, ground: exchanges.Terrain, labels: Ints, schedule: Floats, may_stop: bool) -> Ints:
        slots, batch = exchanges.filled(ground, labels, self._slots), math.ceil(_BATCH / _sweep_work(ground))
        for first in range(0, len(schedule), batch):
            if may_stop and self._run.should_stop():
                break
            part = schedule[first : first + batch]
            exchanges.sweep(ground, slots, part, self._rng.random((len(part), len(labels), 3)))
        return slots.labels.astype(np.int64)


def _sweep_work(ground: exchanges.Terrain) -> float:
    return len(ground.heads) + _ARCS_PER_MOVE * len(ground.mass)


def _hard_penalty(ground: exchanges.Terrain) -> float:
    """Far more than any move gains."""
    return 1e3 * float(np.abs(ground.attraction).sum() + ground.mass.sum() ** 2) or 1.0


def picked_clusters(rows: sp.csr_array, gains: Floats, shares: Floats) -> Ints:
    """A label for each row of an LP over clusters: take those that still fit, from the largest share down."""
    used = np.flatnonzero(shares > 0)
    columns = rows[:, used[np.lexsort((-gains[used], -shares[used]))]].tocsc()
    return _take_in_order(columns.indptr, columns.indices, rows.shape[0])


@kernel
def _take_in_order(starts: Ints, members: Ints, n: int) -> Ints:
    labels, is_taken = np.arange(n), np.zeros(n, np.bool_)
    for cluster in range(len(starts) - 1):
        own, is_free = members[starts[cluster] : starts[cluster + 1]], True
        for node in own:
            is_free &= not is_taken[node]
        for node in own[: len(own) * is_free]:
            labels[node], is_taken[node] = own[0], True
    return labels


def margins(program: ConstrainedProgram, labels: Ints) -> Floats:
    """For each node, the least loss from moving it alone to another cluster or a new one; inf if no move is allowed."""
    signed, limits = program.signed, program.limits
    labels = np.unique(labels, return_inverse=True)[1]
    count, nodes = int(labels.max(initial=-1)) + 1, merged(program, np.arange(signed.n))
    if not count:
        return np.zeros(0)
    ground = exchanges.terrain(nodes, limits)
    slots = exchanges.filled(ground, labels, count)
    losses = exchanges.least_losses(ground, slots, np.lexsort((slots.sizes, slots.mass)), count != limits.parts)
    return np.where(node_sums(signed.n, signed.u, signed.v, 1.0 * (signed.weights == np.inf)) > 0, np.inf, losses)
