"""Clusters with little disagreement that meet the limits of a `ConstrainedProgram`.

Caps, which are a largest size and groups, hold in every part of a feasible cluster. So the search of `local_search`
can keep them at each move, and it goes first. A least size or a number of clusters cannot be kept in that way. Chains
of simulated annealing with the move of `exchanges` then meet all limits, by penalties, and improve the clusters.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import chain, cycle, islice

import numpy as np

from metricopt.rounding.exchanges import ExchangeMove, sweep_nanoseconds
from metricopt.rounding.levels import Caps
from metricopt.rounding.local_search import QUICK, THOROUGH, improve
from metricopt.rounding.margins import margins as margins  # pickled results of 0.1 name it here
from metricopt.rounding.monitor import Monitor
from metricopt.rounding.proposals import proposals
from metricopt.rounding.starts import better_by_region, inside_weights
from metricopt.rounding.terrain import Terrain, terrain
from reductions.arrays import Floats, Ints
from reductions.forms.constrained import ConstrainedProgram, merged
from reductions.kernels.annealing.cooling import cool
from reductions.kernels.components import components
from reductions.kernels.shortest_paths import PathMetric
from reductions.runtime.run import Run


@dataclass(frozen=True)
class _Tuning:
    proposal_share: float = 0.2  # of the time that is left, for the rounding schemes
    capped_share: float = 0.5  # and for those and the search under caps together
    # Where the chains start, as shares of the mean norm of a node's weights.
    heats: tuple[float, ...] = (0.08, 0.16, 0.3, 0.12, 0.2, 0.04)
    gathering_heat: float = 0.3  # likewise, where whole clusters are put together
    cold: float = 0.03  # the last temperature, as a share of the median attraction
    chain_nanoseconds: float = 1.2e8  # within the next three limits
    fewest_sweeps: int = 20
    most_sweeps: int = 4000
    sweeps_per_node: int = 30  # at most, which limits the search on a small graph
    large_nanoseconds: float = 5e6  # of a sweep, from which there is one descent and only the two coolest chains
    repair_sweeps: tuple[int, ...] = (10, 40, 200, 1000, 5000)  # of the tries to make labels feasible
    repair_heats: tuple[float, float] = (0.3, 0.05)  # first and last, in units of violation
    assured_tries: int = 2  # that are made whatever they cost
    try_nanoseconds: float = 1.2e9  # the most for a later try
    assured_nanoseconds: float = 1e7  # and the most on a stopped run


_TUNING = _Tuning()


def round_limited(
    program: ConstrainedProgram,
    point: PathMetric | None,
    run: Run,
    starts: Iterable[Ints] = (),
    is_optimal: Callable[[Ints], bool] | None = None,
    *,
    effort: float = 1.0,
    monitor: Monitor | None = None,
) -> Ints | None:
    """Feasible labels, or None if none were found. The `starts` need not be feasible, and the point may be None.

    `is_optimal`, `effort` and `monitor` are as for `improve`. An effort of 0 ends at the first feasible labels.
    """
    monitor = monitor or Monitor()
    search = LimitedSearch(program, run, effort)
    classes, signed = search.nodes.classes, search.nodes.signed

    def is_done(labels: Ints) -> bool:
        return is_optimal is not None and search.is_feasible(labels) and is_optimal(labels[classes])

    def report_if_feasible(labels: Ints) -> None:
        if search.is_feasible(labels):
            monitor.report(partial(np.take, labels, classes))

    given = [search.lift(labels) for labels in starts]
    for labels in given:
        if is_done(labels):
            return labels[classes]

    under_caps = Monitor(None if monitor.on_labels is None else report_if_feasible)
    with run.part(time_share=_TUNING.proposal_share) as rounding, run.part(time_share=_TUNING.capped_share) as moving:
        rounded = () if point is None else map(search.lift, proposals(program.signed, point, rounding))
        split = improve(
            *(signed.n, signed.u, signed.v, signed.weights),
            None,
            moving,
            repulsion=signed.repulsion,
            effort=0.0 if search.is_large else effort,
            budget=QUICK if point is None else THOROUGH,
            other_starts=map(search.without_overfull, chain(given, rounded)),
            is_optimal=is_done,
            caps=Caps(search.nodes.sizes, search.nodes.marks, float(program.limits.most)),
            monitor=under_caps,
        )
    best = None
    for best in search.improvements(split, given):
        monitor.report(partial(np.take, best, classes))
        if is_done(best):
            break
    monitor.work += under_caps.work + search.work
    return None if best is None else best[classes]


class LimitedSearch:
    """The annealing and the repair of labels under limits.

    Attributes:
        nodes: the classes that must-links join. All labels here are theirs.
        is_large: whether a sweep is so slow that the search is cut short.
        work: of the chains so far, in the seconds that a `Monitor` counts.
    """

    def __init__(self, program: ConstrainedProgram, run: Run, effort: float = 1.0) -> None:
        signed, limits = program.signed, program.limits
        self.nodes = merged(program, components(signed.n, signed.u, signed.v, signed.weights == np.inf))
        self.work = 0.0
        self._program = program
        self._run = run
        self._effort = effort
        self._rng = np.random.default_rng(run.options.seed)
        self._ground = terrain(self.nodes, limits)
        self.is_large = sweep_nanoseconds(self._ground) > _TUNING.large_nanoseconds
        n = self.nodes.signed.n
        most_by_size = math.floor(limits.sizes.sum() / limits.least) if limits.least else n
        self._slot_count: int = max(min(limits.parts or n, most_by_size, n), 1)

    def lift(self, labels: Ints) -> Ints:
        """Labels of the classes, numbered from 0, from those of the program's nodes."""
        lifted = np.empty(self.nodes.signed.n, np.int64)
        lifted[self.nodes.classes] = labels
        return np.unique(lifted, return_inverse=True)[1]

    def without_overfull(self, labels: Ints) -> Ints:
        """The labels, with each cluster that breaks a cap dissolved."""
        is_over = self._program.limits.overfull(labels[self.nodes.classes])
        return np.where(is_over[labels], len(labels) + np.arange(len(labels)), labels)

    def is_feasible(self, labels: Ints) -> bool:
        return self._program.limits.hold(labels[self.nodes.classes]) and self._value(labels) > -math.inf

    def improvements(self, split: Ints, given: list[Ints]) -> Iterator[Ints]:
        """The best feasible labels so far, after each step. `split` meets the caps."""
        best = None
        for labels in (split, *given):
            if self.is_feasible(labels):
                best = self._better(best, labels)
                yield best

        heats = sorted(_TUNING.heats)[:2] if self.is_large else _TUNING.heats
        chain_count = round(len(heats) * max(self._effort, 1.0))
        for turn, heat in enumerate(islice(cycle(heats), chain_count)):
            if best is not None and (self._run.should_stop() or not self._effort):
                return
            # Where clusters may have to merge, the first half of the chains each try another way to do so.
            is_early = turn % len(_TUNING.heats) < len(_TUNING.heats) // 2
            if best is not None and (self._program.limits.allow_splits or not is_early):
                start = best
            elif (gathered := self.repair(self._gathered(split))) is not None:
                start = gathered
                best = self._better(best, start)
                yield best
            elif best is None and (turn or self._run.should_stop()):
                return
            else:
                continue
            share = min(self._effort, 1.0)
            found = self._anneal(self._ground, self._within_slots(start), heat, share, is_soft=turn % 2 == 1)
            if (mended := self.repair(found, tries=1)) is not None:
                best = self._better(best, mended)
                yield best

    def repair(self, labels: Ints, tries: int = len(_TUNING.repair_sweeps)) -> Ints | None:
        """Feasible labels nearby, or None. The first try is a descent, and the later ones ignore the objective."""
        ground = self._ground
        for turn, sweeps in enumerate(_TUNING.repair_sweeps[:tries]):
            if self.is_feasible(labels):
                return labels
            nanoseconds = sweeps * sweep_nanoseconds(ground)
            may_stop = turn >= _TUNING.assured_tries and nanoseconds > _TUNING.assured_nanoseconds
            if may_stop and (nanoseconds > _TUNING.try_nanoseconds or self._run.should_stop()):
                break
            if turn == 0:
                temperatures = np.zeros(sweeps)
                penalties = np.full(sweeps, _hard_penalty(ground))
            else:
                temperatures = np.geomspace(*_TUNING.repair_heats, sweeps)
                penalties = np.ones(sweeps)
            gain_factor = 1.0 if turn == 0 else 0.0
            move = ExchangeMove(ground, self._within_slots(labels), self._slot_count, penalties, gain_factor, self._rng)
            labels = self._cooled(move, temperatures, may_stop)
        return labels if self.is_feasible(labels) else None

    def _value(self, labels: Ints) -> float:
        return float(inside_weights(self.nodes.signed, labels).sum())

    def _better(self, best: Ints | None, other: Ints) -> Ints:
        if best is None:
            return other
        mixed = better_by_region(self.nodes.signed, best, other)
        return mixed if self.is_feasible(mixed) else max(best, other, key=self._value)

    def _within_slots(self, labels: Ints) -> Ints:
        """The largest clusters keep a slot of their own, and the others are dealt out."""
        labels = np.unique(labels, return_inverse=True)[1]
        rank = np.argsort(np.argsort(-np.bincount(labels, self.nodes.sizes), kind="stable"))
        dealt = self._rng.integers(self._slot_count, size=len(rank))
        return np.where(rank < self._slot_count, rank, dealt)[labels]

    def _gathered(self, split: Ints) -> Ints:
        """Whole clusters, put together so as to meet the limits as nearly as they can."""
        split = np.unique(split, return_inverse=True)[1]
        coarse = merged(self._program, split[self.nodes.classes])
        labels = np.empty(coarse.signed.n, np.int64)
        labels[split] = self._within_slots(split)
        ground = terrain(coarse, self._program.limits)
        return self._anneal(ground, labels, _TUNING.gathering_heat, 1.0, is_soft=True)[split]

    def _anneal(self, ground: Terrain, labels: Ints, heat: float, share: float, is_soft: bool) -> Ints:
        """The labels after this share of a usual chain. A soft chain starts with a penalty that gains can outweigh."""
        n = len(labels)
        affordable = _TUNING.chain_nanoseconds / sweep_nanoseconds(ground)
        usual_sweeps = min(affordable, _TUNING.sweeps_per_node * n, _TUNING.most_sweeps)
        sweeps = max(int(share * usual_sweeps), _TUNING.fewest_sweeps)

        norm = _mean_norm(ground)
        positive = ground.attraction[ground.attraction > 0]
        cold = _TUNING.cold * min(float(np.median(positive)) if len(positive) else norm, norm)
        temperatures = np.geomspace(max(heat * norm, cold), cold, sweeps)
        hard = _hard_penalty(ground)
        penalties = np.geomspace(norm / 3, 3 * norm, sweeps) if is_soft else np.full(sweeps, hard)
        # The last tenth of the chain is a descent that puts feasibility first.
        temperatures[-(sweeps // 10) :] = 0.0
        penalties[-(sweeps // 10) :] = hard
        move = ExchangeMove(ground, labels, self._slot_count, penalties, 1.0, self._rng)
        return self._cooled(move, temperatures, may_stop=True)

    def _cooled(self, move: ExchangeMove, temperatures: Floats, may_stop: bool) -> Ints:
        batches = cool(move, temperatures, self._rng)
        while not (may_stop and self._run.should_stop()) and (batch := next(batches, None)):
            self.work += 1e-9 * batch.nanoseconds
        return move.slots.labels.astype(np.int64)


def _mean_norm(ground: Terrain) -> float:
    """The mean norm of a node's weights, which is about what a move changes; 1 if there are no weights."""
    n = len(ground.mass)
    tails = np.repeat(np.arange(n), np.diff(ground.starts))
    norms = np.sqrt(np.bincount(tails, ground.attraction**2, n) + ground.mass**4)
    return float(norms[norms > 0].mean()) if norms.any() else 1.0


def _hard_penalty(ground: Terrain) -> float:
    """Far more than any move gains."""
    return 1e3 * float(np.abs(ground.attraction).sum() + ground.mass.sum() ** 2) or 1.0
