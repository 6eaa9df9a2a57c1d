"""Better labels for a `PairCosts`, by moving one point at a time: a descent, or simulated annealing."""

import itertools
import math
from collections.abc import Callable, Generator, Iterator

import numpy as np

from reductions.arrays import Floats, Ints
from reductions.forms.pair_costs import PairCosts
from reductions.runtime.jit import kernel
from reductions.transforms.contraction import contract

MOST_POINTS = 2000  # beyond this the square matrices cost too much
_COOLING = 0.97  # the ratio of one temperature to the one before
_MELTED = 0.3  # above this share of visits that end in a move, cooling is quick
_WARM = 0.1  # at this share, labels change in detail and keep their outline
_FROZEN = 0.004  # below this share, cooling ends
_FIRST_SWEEPS = 4  # at each temperature, in the first chain
_LONGER = 1.2  # the factor by which each chain is longer than the last
_MOST_SWEEPS = 150  # where that growth ends
_KEPT = 8  # labels that are kept for recombination
_CROSSES = 2  # recombinations after each chain
_CHAINS_PER_RESTART = 40  # after which the kept labels are too much alike, and are forgotten
_COARSE_SWEEPS = 20  # at each temperature, on the groups that two of them agree on
_VISITS_PER_CALL = 200_000  # between two looks at the clock
_MOST_DESCENT_SWEEPS = 100  # so that rounding cannot keep a descent going


def keep_annealing(costs: PairCosts, offer: Callable[[Ints], None], rng: np.random.Generator) -> Iterator[float]:
    """Offer labels for ever, and yield the work done. No pair may be fixed together.

    Each chain from random labels is recombined with one of the best so far (Lu, Zhou and Hao 2022). The points that
    both have together are merged, that small problem is annealed, and its answer is annealed again from a warm start.
    """
    mover, sweeps = Mover(costs), float(_FIRST_SWEEPS)
    kept: dict[float, Ints] = {}
    for chain in itertools.count():
        kept = kept if chain % _CHAINS_PER_RESTART else {}
        labels = yield from mover.anneal(int(sweeps), rng)
        for _ in range(_CROSSES):
            offer(labels)
            kept[costs.value(labels)] = labels
            kept = dict(sorted(kept.items())[:_KEPT])
            mate = list(kept.values())[rng.integers(len(kept))]
            places = np.unique(labels * costs.n + mate, return_inverse=True)[1].astype(np.int32)
            coarse = yield from Mover(contract(costs, places, costs.apart, 1.0)[0]).anneal(_COARSE_SWEEPS, rng)
            start = min(coarse[places], labels, key=costs.value)
            labels = yield from mover.anneal(int(sweeps / 2) + 1, rng, start)
            yield 50.0 * len(costs.u)
        offer(labels)
        kept[costs.value(labels)] = labels
        sweeps = min(_LONGER * sweeps, _MOST_SWEEPS)


class Mover:
    """Pairs that are fixed apart count as heavy, so labels may break them. None may be fixed together."""

    def __init__(self, costs: PairCosts) -> None:
        weights = costs.apart - costs.together
        # With all finite weights summing to less than 1, a weight of -1 outweighs any move.
        finite = np.isfinite(weights)
        weights = np.maximum(np.ldexp(weights, -math.frexp(np.abs(weights[finite]).sum())[1]), -1.0)
        self._weights = np.zeros((costs.n, costs.n), np.float32)
        self._weights[costs.u, costs.v] = self._weights[costs.v, costs.u] = weights
        self._hot = self._warm = math.sqrt(2 * np.square(weights[finite]).sum() / costs.n)  # a typical gain of a move
        self._most = 2 if costs.is_cut else min(costs.most_parts or costs.n, costs.n)

    def _start(self, labels: Ints) -> tuple[Ints, Floats, Ints]:
        labels = np.unique(labels, return_inverse=True)[1] % self._most
        return labels, _links(self._weights, labels, self._most), np.bincount(labels, minlength=self._most)

    def descend(self, labels: Ints) -> Ints:
        state = self._start(labels)
        for _ in range(_MOST_DESCENT_SWEEPS):
            if not _sweep(self._weights, *state, np.full(len(labels), -1e-12 * self._hot), 0.0)[0]:
                break
        return state[0]

    def anneal(self, sweeps: int, rng: np.random.Generator, start: Ints | None = None) -> Generator[float, None, Ints]:
        """One chain with so many sweeps at each temperature, which yields its work. From a `start`, it begins warm."""
        n, tie = len(self._weights), 1e-9 * self._hot
        temperature, share = (self._hot, 1.0) if start is None else (self._warm, _WARM)
        state = self._start(rng.integers(2, size=n) if start is None else start)
        while share > _FROZEN and temperature > 1e-4 * self._hot:
            left, moves = (visits := n * (2 if share > _MELTED else sweeps)), 0
            while left > 0:
                count = min(left, n * (1 + _VISITS_PER_CALL // n))
                moved, work = _sweep(self._weights, *state, temperature * rng.standard_exponential(count), tie)
                left, moves = left - count, moves + moved
                yield work + 2e4
            if (share := moves / visits) > _WARM:
                self._warm = temperature
            temperature *= _COOLING
        return self.descend(state[0])


@kernel
def _links(weights: np.ndarray, labels: Ints, most: int) -> Floats:
    """links[c, i] is the weight from point i to the label c."""
    links = np.zeros((most, len(labels)))
    for point, label in enumerate(labels):
        for other in range(len(labels)):
            links[label, other] += weights[point, other]
    return links


@kernel
def _sweep(
    weights: np.ndarray, labels: Ints, links: Floats, sizes: Ints, losses: Floats, tie: float
) -> tuple[int, float]:
    """Move each point in turn to the best other label, if that loses less than the next of the `losses`.

    Returns the number of moves that were no ties, and the work in nanoseconds.
    """
    n, moves, work, top, point = len(labels), 0, 0.0, labels.max() + 1, 0
    for loss in losses:
        point = point + 1 if point + 1 < n else 0
        old, best, stop = labels[point], -np.inf, min(top + 1, len(sizes))
        own, links[old, point] = links[old, point], -np.inf
        for label in range(np.uint64(stop)):
            link = links[label, np.uint64(point)]
            best = link if link > best else best
        work, new = work + 12 + top, -1
        if own - best < loss:
            new = 0
            while links[new, point] != best:
                new += 1
        links[old, point] = own
        if new >= 0 and (sizes[new] or sizes[old] > 1):
            moves += abs(own - best) > tie
            labels[point], sizes[old], sizes[new], top = new, sizes[old] - 1, sizes[new] + 1, max(top, new + 1)
            while not sizes[top - 1]:
                top -= 1
            source, target, row = links[old], links[new], weights[point]
            for other in range(n):
                source[other] -= row[other]
            for other in range(n):
                target[other] += row[other]
            work += 30 + n / 3
    return moves, work
