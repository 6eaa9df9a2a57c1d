"""Better labels for a `PairCosts`, by moving one point at a time: a descent, or simulated annealing.

The move is the dense one of `kernels/annealing`. The schedule follows the share of the visits that end in a move, so it
needs no scale for the weights. Chains are recombined as in the hybrid search of Lu, Zhou and Hao (2022).
"""

import itertools
import math
from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass

import numpy as np

from reductions.arrays import Ints
from reductions.forms.pair_costs import PairCosts
from reductions.kernels.annealing.cooling import cool, quench
from reductions.kernels.annealing.dense import DenseMove
from reductions.transforms.contraction import contract

MOST_POINTS = 2000  # beyond this the square matrices cost too much


@dataclass(frozen=True)
class _Tuning:
    cooling: float = 0.91  # the factor on the temperature over one stage, after which the moves are counted
    melted: float = 0.3  # above this share of visits that end in a move, cooling is quick
    warm: float = 0.1  # at this share, labels change in detail and keep their outline
    frozen: float = 0.004  # below this share, cooling ends
    coldest: float = 1e-4  # the temperature at which it ends anyway, as a share of the first
    melted_sweeps: int = 6  # in each stage while cooling is quick
    first_sweeps: float = 12.0  # in each other stage, in the first chain
    longer: float = 1.2  # the factor by which each chain is longer than the last
    most_sweeps: float = 450.0  # where that growth ends
    kept: int = 8  # labels that are kept for recombination
    crosses: int = 2  # recombinations after each chain
    chains_per_restart: int = 40  # after which the kept labels are too much alike, and are forgotten
    coarse_sweeps: int = 60  # in each stage, on the groups that two of them agree on
    cross_nanoseconds: float = 50.0  # for each pair, to contract and score in one recombination
    most_descent_sweeps: int = 100  # so that rounding cannot keep a descent going


_TUNING = _Tuning()


def keep_annealing(costs: PairCosts, offer: Callable[[Ints], None], rng: np.random.Generator) -> Iterator[float]:
    """Offer labels for ever, and yield the work done, in nanoseconds. No pair may be fixed together.

    Each chain from random labels is recombined with one of the best so far. The points that both have together are
    merged, that small problem is annealed, and its answer is annealed again from a warm start.
    """
    mover = Mover(costs)
    sweeps = _TUNING.first_sweeps
    kept: dict[float, Ints] = {}
    for chain in itertools.count():
        if chain % _TUNING.chains_per_restart == 0:
            kept = {}
        labels = yield from mover.anneal(int(sweeps), rng)
        for _ in range(_TUNING.crosses):
            offer(labels)
            kept[costs.value(labels)] = labels
            kept = dict(sorted(kept.items())[: _TUNING.kept])
            mate = list(kept.values())[rng.integers(len(kept))]
            groups = np.unique(labels * costs.n + mate, return_inverse=True)[1].astype(np.int32)
            coarse_costs = contract(costs, groups, costs.apart, 1.0)[0]
            coarse_labels = yield from Mover(coarse_costs).anneal(_TUNING.coarse_sweeps, rng)
            start = min(coarse_labels[groups], labels, key=costs.value)
            labels = yield from mover.anneal(int(sweeps / 2) + 1, rng, start)
            yield _TUNING.cross_nanoseconds * len(costs.u)
        offer(labels)
        kept[costs.value(labels)] = labels
        sweeps = min(_TUNING.longer * sweeps, _TUNING.most_sweeps)


class Mover:
    """Pairs that are fixed apart count as heavy, so labels may break them. None may be fixed together."""

    def __init__(self, costs: PairCosts) -> None:
        weights = costs.apart - costs.together
        # With all finite weights summing to less than 1, a weight of -1 outweighs any move.
        is_finite = np.isfinite(weights)
        exponent = math.frexp(np.abs(weights[is_finite]).sum())[1]
        weights = np.maximum(np.ldexp(weights, -exponent), -1.0)
        self._weights = np.zeros((costs.n, costs.n), np.float32)
        self._weights[costs.u, costs.v] = weights
        self._weights[costs.v, costs.u] = weights
        self._hot = math.sqrt(2 * np.square(weights[is_finite]).sum() / costs.n)  # a typical gain of a move
        self._warm = self._hot
        self._most = 2 if costs.is_cut else min(costs.most_parts or costs.n, costs.n)

    def descend(self, labels: Ints) -> Ints:
        """The labels after all the moves of single points that gain."""
        move = self._move_from(labels, tie=0.0)
        least_gains = np.full(move.n, 1e-12 * self._hot)
        for _ in itertools.islice(quench(move, least_gains), _TUNING.most_descent_sweeps):
            pass
        return move.labels

    def anneal(self, sweeps: int, rng: np.random.Generator, start: Ints | None = None) -> Generator[float, None, Ints]:
        """One chain with so many sweeps in each stage, which yields its work. From a `start`, it begins warm."""
        if start is None:
            temperature, moving_share = self._hot, 1.0
            start = rng.integers(2, size=len(self._weights))
        else:
            temperature, moving_share = self._warm, _TUNING.warm
        move = self._move_from(start, tie=1e-9 * self._hot)
        while moving_share > _TUNING.frozen and temperature > _TUNING.coldest * self._hot:
            count = _TUNING.melted_sweeps if moving_share > _TUNING.melted else sweeps
            moves = 0
            for batch in cool(move, temperature * _TUNING.cooling ** (np.arange(count) / count), rng):
                moves += batch.moves
                yield batch.nanoseconds
            moving_share = moves / (count * move.n)
            temperature *= _TUNING.cooling
            if moving_share > _TUNING.warm:
                self._warm = temperature
        return self.descend(move.labels)

    def _move_from(self, labels: Ints, tie: float) -> DenseMove:
        labels = np.unique(labels, return_inverse=True)[1] % self._most
        return DenseMove(self._weights, labels, self._most, tie)
