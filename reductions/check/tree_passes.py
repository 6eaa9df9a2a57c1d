"""One pass of flow along shortest-path trees, for a `SignedProgram`. docs/formats.md has the rule.

A repelling pair may send up to |w| along any path. A solver, or a file, only chooses the first lengths, the order of
the sources, and how fast lengths follow loads. The trees and the sums are made here, in whole numbers. So no choice can
make them false, and the same choices give the same sums on any number of threads.
"""

import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from reductions.arrays import Floats, Ints
from reductions.check.tolerances import EPSILON
from reductions.forms.signed_program import SignedProgram
from reductions.kernels import path_trees
from reductions.kernels.lanes import LANES
from reductions.runtime.memory import memory_limit
from reductions.runtime.schedules import in_chunks
from reductions.runtime.threads import Pool

_SCRATCH_SHARE = 0.2  # of the memory that the threads may take in all


class Rule(NamedTuple):
    """How a pass goes. All four numbers are in [0, 1].

    Attributes:
        step, growth: after each batch, a length l moves by (step + growth l) times the excess of its load.
        floor: the least length.
        fade: within this distance of 1, a pair sends less than it may.
    """

    step: float
    growth: float
    floor: float
    fade: float


class Pass(NamedTuple):
    """All that is needed to make a pass again. `lengths` are those of the listed pairs at its start, in 32 bits."""

    lengths: Floats
    sources: Ints
    batch: int
    rule: Rule


class Network:
    """The pairs of a program, in units of 2^-exponent, which are so large that no sum of flows reaches 2^63.

    Points are renumbered to stand in the given `order`, which changes only the speed. `listing` then has, for each
    pair here, its place in the program.
    """

    def __init__(self, signed: SignedProgram, order: Ints, threads: int) -> None:
        if not np.isfinite(signed.repulsion).all():
            raise ValueError("flows along trees need a finite repulsion")
        if len(order) != signed.n:
            raise ValueError("the order of the stream does not hold every point")
        self.signed = signed
        self.order = order
        self.numbers = _ranks(order, signed.n)
        self.arcs = path_trees.arcs_of(signed.n, self.numbers[signed.u], self.numbers[signed.v])
        self.listing = path_trees.renumber_pairs(self.arcs)

        weights = signed.weights[self.listing]
        demands = np.clip(-weights, 0.0, _most_demand(weights))
        self.exponent = 2 * (30 - math.frexp(max(signed.repulsion.sum(), math.sqrt(demands.sum())))[1])
        with np.errstate(over="ignore"):
            self.capacities = np.ldexp(np.maximum(weights, 0.0), self.exponent)
        self.demands = np.ldexp(demands, self.exponent)
        # Shrunk, so that a product of two masses is below the exact one even if it is rounded up.
        self.masses = np.ldexp(signed.repulsion[order], self.exponent // 2) * (1 - 2 * EPSILON)

        room = _SCRATCH_SHARE * memory_limit() / (path_trees.BYTES_PER_NODE * signed.n + 8 * len(weights) + 1)
        self.trees = [path_trees.new_trees(signed.n) for _ in range(int(np.clip(room, 1, threads)))]


def _most_demand(weights: Floats) -> float:
    """Return what a listed pair sends at most. It has one path, on which far more than a usual capacity does harm."""
    capacities = weights[(weights > 0) & (weights < np.inf)] if np.any(weights < 0) else ()
    return float(np.median(capacities)) if len(capacities) else 0.0


def _ranks(points: Ints, n: int) -> Ints:
    """Return the place of each point in a list of distinct points, or n for one that is not in it."""
    if len(points) and not 0 <= points.min() <= points.max() < n:
        raise ValueError(f"the stream names a point beyond the {n:,} that there are")
    ranks = np.full(n, n, np.int32)
    ranks[points] = np.arange(len(points))
    if np.count_nonzero(ranks < n) < len(points):
        raise ValueError("the stream lists a point twice")
    return ranks


class Router:
    """A pass in progress. Each source serves its pairs with the points that have not yet been sources.

    Attributes:
        done: the number of sources that have sent.
        flow: all that they have sent.
        scanned: the arcs that their searches have scanned.
    """

    def __init__(self, network: Network, planned: Pass, pool: Pool) -> None:
        if planned.batch < 1 or not all(0 <= number <= 1 for number in planned.rule):
            raise ValueError("the rule of a pass is out of range")
        self.network = network
        self.done = self.flow = self.scanned = 0
        self._planned = planned
        self._pool = pool
        ranks = _ranks(planned.sources, network.signed.n)[network.order]
        slope = 1 / max(planned.rule.fade * path_trees.RADIUS, 1.0)
        self._demands = path_trees.Demands(network.demands, network.masses, ranks, slope)
        self._sources = network.numbers[planned.sources]
        # The share of all repulsion that lies among the points which are left, after each number of sources.
        masses = network.signed.repulsion
        self._unserved = np.square(1 - np.append(0.0, np.cumsum(masses[planned.sources])) / (math.fsum(masses) or 1.0))
        self._lengths = np.clip(planned.lengths[network.listing].astype(np.float64), planned.rule.floor, 1.0)
        self._lengths[network.capacities == 0] = 1.0
        self._closed_loads = np.zeros(len(self._lengths), np.int64)
        self._batch_loads = [np.zeros(len(self._lengths), np.int64) for _ in network.trees]
        self._apply_lengths()

    @property
    def made(self) -> Pass:
        """The pass as far as it has come."""
        return self._planned._replace(sources=self._planned.sources[: self.done])

    @property
    def loads(self) -> Ints:
        """The flow over each pair of the network."""
        return sum(self._batch_loads, self._closed_loads)

    @property
    def lengths(self) -> Floats:
        """The present lengths of the program's listed pairs."""
        lengths = np.empty(len(self._lengths))
        lengths[self.network.listing] = self._lengths
        return lengths

    def advance(self, count: int, should_stop: Callable[[], bool] = bool) -> None:
        """Let the next sources send, up to `count` of them. No other router may use the network in between."""
        batch = self._planned.batch
        last = min(self.done + count, len(self._sources))
        while self.done < last and not should_stop():
            first = self.done - self.done % batch
            self._send(min(first + batch, last), should_stop)
            if self.done == first + batch:
                self._close_batch(self._unserved[first] - self._unserved[self.done])

    def _send(self, stop: int, should_stop: Callable[[], bool]) -> None:
        """Whoever takes a group of sources finishes it, so those that have sent are always the first ones."""
        firsts = itertools.count(self.done, LANES)

        def work(thread: int) -> tuple[int, int, int]:
            trees = self.network.trees[thread]
            count = flow = scanned = 0
            while not should_stop() and (first := next(firsts)) < stop:
                sources = self._sources[first : min(first + LANES, stop)]
                sent, arcs = path_trees.route(
                    self.network.arcs, self._demands, sources, trees, self._batch_loads[thread]
                )
                count += len(sources)
                flow += sent
                scanned += arcs
            return count, flow, scanned

        for count, flow, scanned in self._pool.map(work, range(len(self._batch_loads))):
            self.done += count
            self.flow += flow
            self.scanned += scanned

    def _close_batch(self, share: float) -> None:
        """Lengthen the pairs that the batch has loaded with more than its share of their capacity; shorten the rest."""
        rule = self._planned.rule

        def close(part: slice) -> None:
            loads = np.zeros(part.stop - part.start, np.int64)
            for of_thread in self._batch_loads:
                loads += of_thread[part]
                of_thread[part] = 0
            self._closed_loads[part] += loads
            lengths = self._lengths[part]
            # Where the capacity is 0 the quotient is NaN or inf. Its excess is then 1, and its length stays 1.
            with np.errstate(all="ignore"):
                excess = np.fmin(loads / self.network.capacities[part] - share, 1.0)
            np.clip(lengths + (rule.step + rule.growth * lengths) * excess, rule.floor, 1.0, out=lengths)

        in_chunks(self._pool, len(self._lengths), close)
        self._apply_lengths()

    def _apply_lengths(self) -> None:
        arcs = self.network.arcs
        in_chunks(
            self._pool, len(arcs.keys), lambda part: path_trees.set_lengths(arcs, self._lengths, part.start, part.stop)
        )
