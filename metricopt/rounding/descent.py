"""Descents to a clustering whose inside weight no move of a node, or of a part of a cluster, can raise.

`Descent.cycle` is one pass of the Leiden algorithm (Traag, Waltman and van Eck 2019). It visits nodes in random order,
so it merges along light edges as early as along heavy ones. Where weights differ widely, as in image segmentation,
that joins regions before the evidence against it has added up. `Descent.greedy` takes the heavy edges first, as does
greedy additive edge contraction (Keuper et al. 2015), but many at a time and with no heap.
"""

from dataclasses import dataclass

import numpy as np

from metricopt.rounding import levels, moves, overlays
from metricopt.rounding.levels import LABEL, Level
from reductions.arrays import Bools, Floats, Ints
from reductions.runtime.run import Run


@dataclass(frozen=True)
class _Tuning:
    """Work is counted in steps. A step is a visit to one arc, and takes about 4 ns."""

    call_steps: int = 1500  # the cost of calling a kernel from Python, which is most of the work on a small level
    steps_between_looks: int = 200_000  # at the clock, at least
    steps_per_call: int = 20_000_000  # at most, while nodes move
    most_passes: int = 50  # in one phase of moves; it usually ends within 5
    block: int = 65536  # nodes shuffled among themselves, for the cache's sake; blocks of 2,048 give worse clusters
    shaken_shares: tuple[float, float] = (0.25, 0.9)  # of the nodes that a shake isolates: the range of a random draw
    heavy_share: float = 0.2  # of the attracting arcs count as heavy; 0.5 loses 1% on photographs, 0.1 gains no more
    sampled_arcs: int = 500  # from which that quantile is estimated
    least_shrinkage: float = 0.02  # greedy contraction ends at a round that removes a smaller share of the nodes


_TUNING = _Tuning()


class Descent:
    """The operations of one search, on a level of up to `n` nodes and on its contractions.

    Attributes:
        steps: the work done so far.
        steps_assured: the work up to which a request to stop is ignored.
    """

    def __init__(self, n: int, run: Run, has_forbidden_pairs: bool) -> None:
        self.steps = 0
        self.steps_assured = 0
        self._run = run
        self._next_look = 0
        self._is_stopped = False
        self._rng = np.random.default_rng(run.options.seed)
        self._scratch = levels.new_scratch(n)
        # Only a completed phase of moves is sure to have parted every forbidden pair.
        self._must_finish_moves = has_forbidden_pairs

    def should_stop(self) -> bool:
        if self.steps >= self._next_look:
            self._next_look = self.steps + _TUNING.steps_between_looks
            self._is_stopped = self._run.should_stop()
        return self._is_stopped and self.steps >= self.steps_assured

    def fresh(self, level: Level) -> Ints:
        """The labels after one cycle from single nodes."""
        return self.cycle(level, np.arange(level.n, dtype=LABEL))

    def shaken(self, level: Level, labels: Ints) -> Ints:
        """The labels after one cycle from this clustering, with a random share of its nodes taken out alone."""
        self._charge(3 * level.n)
        share = self._rng.uniform(*_TUNING.shaken_shares)
        kept = np.flatnonzero(self._rng.random(level.n) > share)
        # A lone node is named after itself, and a cluster after one of the nodes that it keeps.
        names = np.empty(level.n, LABEL)
        names[labels[kept]] = kept
        start = np.arange(level.n, dtype=LABEL)
        start[kept] = names[labels[kept]]
        return self.cycle(level, start)

    def cycle(self, level: Level, labels: Ints) -> Ints:
        """The labels after one pass of the Leiden algorithm, which are no worse."""
        return self._cycle(level, labels.copy())[0]

    def _cycle(self, level: Level, labels: Ints) -> tuple[Ints, Bools]:
        """Move nodes, split the clusters into parts, move those as wholes, and move the nodes that this unsettles.

        Returns the labels, and which nodes have changed their cluster.
        """
        order = self._random_order(level.n)
        has_moved = np.zeros(level.n, bool)
        self._move(level, labels, order, np.ones(level.n, bool), has_moved)
        if self.should_stop():
            return labels, has_moved
        parts, count = self._grow_parts(level, labels, order, 0.0)
        if count == level.n or self.should_stop():
            return labels, has_moved
        coarse = self.contract(level, parts, count)
        part_labels, part_has_moved = self._cycle(coarse, levels.labels_of_groups(labels, parts, count))
        if not part_has_moved.any():
            return labels, has_moved
        labels = part_labels.take(parts)
        is_carried = part_has_moved.take(parts)
        is_waiting = is_carried.copy()
        moves.mark_neighbours(level.arcs, is_carried, is_waiting)
        self._move(level, labels, order, is_waiting, has_moved)
        return labels, has_moved | is_carried

    def greedy(self, level: Level) -> Ints:
        """The labels from contracting heavy edges round by round, and moving nodes on the way back.

        Where no edges stand out, or under caps, this is `fresh`.
        """
        coarse = level
        groups = np.arange(level.n, dtype=LABEL)
        while coarse.caps is None and not self.should_stop():
            one_cluster = np.zeros(coarse.n, LABEL)
            order = self._random_order(coarse.n)
            parts, count = self._grow_parts(coarse, one_cluster, order, _heavy_weight(coarse))
            if count > (1 - _TUNING.least_shrinkage) * coarse.n:
                break
            coarse = self.contract(coarse, parts, count)
            groups = parts.take(groups)
            # Only levels of half the size are kept for the way back, which bounds the memory and the moves.
            if 2 * coarse.steps <= level.steps:
                labels = self.greedy(coarse).take(groups)
                self.settle(level, labels)
                return labels
        labels = self.fresh(coarse).take(groups)
        if coarse is not level:
            self.settle(level, labels)
        return labels

    def settle(self, level: Level, labels: Ints) -> bool:
        """Offer every node a move, in place, and return whether any has moved."""
        has_moved = np.zeros(level.n, bool)
        self._move(level, labels, self._random_order(level.n), np.ones(level.n, bool), has_moved)
        return bool(has_moved.any())

    def contract(self, level: Level, groups: Ints, count: int) -> Level:
        self._charge(level.steps)
        return levels.contract(level, groups, count, self._scratch)

    def overlay(self, first: Ints, second: Ints) -> tuple[Ints, int]:
        """The groups of nodes that both clusterings keep together, and their number."""
        self._charge(2 * len(first))
        groups = np.empty(len(first), LABEL)
        return groups, overlays.overlay(first, second, groups, self._scratch)

    def shares(self, level: Level, labels: Ints) -> Floats:
        """Each node's share of the weight inside clusters."""
        self._charge(level.steps // 2)
        shares = np.empty(level.n)
        overlays.inside_shares(level.arcs, level.mass, labels, shares, self._scratch)
        return shares

    def better(self, level: Level, first: Ints, second: Ints) -> Ints:
        """The better of the two clusterings in each region where they differ, and the second on a tie."""
        self._charge(3 * level.n)
        labels = first.copy()
        overlays.take_better(labels, second, self.shares(level, second) - self.shares(level, first), self._scratch)
        return labels

    def _move(self, level: Level, labels: Ints, order: Ints, is_waiting: Bools, has_moved: Bools) -> None:
        arcs, mass, caps = level
        held = None if caps is None else caps.summed(labels, level.n)
        steps_left = _TUNING.most_passes * level.steps
        while steps_left > 0 and (self._must_finish_moves or not self.should_stop()):
            most_steps = min(steps_left, _TUNING.steps_per_call)
            steps, waiting = moves.move_nodes(
                arcs, mass, labels, order, is_waiting, has_moved, most_steps, caps, held, self._scratch
            )
            self._charge(steps)
            steps_left = steps_left - steps if waiting else 0

    def _grow_parts(self, level: Level, labels: Ints, order: Ints, least_gain: float) -> tuple[Ints, int]:
        parts = np.empty(level.n, LABEL)
        steps, count = moves.grow_parts(level.arcs, level.mass, labels, order, least_gain, parts, self._scratch)
        self._charge(steps)
        return parts, count

    def _random_order(self, n: int) -> Ints:
        order = np.arange(n)  # NumPy shuffles whole words fastest
        for start in range(0, n, _TUNING.block):
            self._rng.shuffle(order[start : start + _TUNING.block])
        return order.astype(LABEL)

    def _charge(self, steps: int) -> None:
        self.steps += steps + _TUNING.call_steps


def _heavy_weight(level: Level) -> float:
    """A weight just below that of the heavy arcs, or 0 if hardly any arcs attract."""
    attraction = level.arcs.attraction
    sample = attraction[:: max(1, len(attraction) // _TUNING.sampled_arcs)]
    sample = np.sort(sample[sample > 0])
    heavy = int(_TUNING.heavy_share * len(sample))
    return float(np.nextafter(sample[-heavy], 0.0)) if heavy else 0.0
