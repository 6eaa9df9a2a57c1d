"""Better labels for a `PairCosts`, by moving one point at a time: a descent, or simulated annealing."""

from collections.abc import Generator

import numpy as np

from reductions.arrays import Floats, Ints
from reductions.forms.pair_costs import PairCosts
from reductions.runtime.jit import kernel

MOST_POINTS = 2000  # beyond this the square matrices cost too much
_COOLING = 0.97  # the ratio of one temperature to the one before
_MELTED = 0.3  # above this share of visits that end in a move, cooling is quick
_FROZEN = 0.004  # and below this one it ends
_VISITS_PER_CALL = 200_000  # between two looks at the clock
_MOST_DESCENT_SWEEPS = 100  # so that rounding cannot keep a descent going


class Mover:
    """Pairs that are fixed apart count as heavy, so labels may break them. None may be fixed together."""

    def __init__(self, costs: PairCosts) -> None:
        weights, self._most = (
            costs.apart - costs.together,
            2 if costs.is_cut else min(costs.most_parts or costs.n, costs.n),
        )
        finite = np.where(np.isfinite(weights), weights, 0.0)
        self._weights = np.zeros((costs.n, costs.n))
        strong = 2 * np.abs(finite).sum() or 1.0  # outweighs any move
        self._weights[costs.u, costs.v] = self._weights[costs.v, costs.u] = np.clip(weights, -strong, strong)
        self._hot = float(np.linalg.norm(finite / strong) * strong * np.sqrt(2 / costs.n))  # a typical gain of a move

    def _start(self, labels: Ints) -> tuple[Ints, Floats, Ints]:
        labels = np.unique(labels, return_inverse=True)[1] % self._most
        return labels, _links(self._weights, labels, self._most), np.bincount(labels, minlength=self._most)

    def _descend(self, state: tuple[Ints, Floats, Ints]) -> Ints:
        for _ in range(_MOST_DESCENT_SWEEPS):
            if not _sweep(self._weights, *state, np.full(len(state[0]), -1e-12 * self._hot), 0.0)[0]:
                break
        return state[0]

    def descend(self, labels: Ints) -> Ints:
        return self._descend(self._start(labels))

    def anneal(self, sweeps: int, rng: np.random.Generator) -> Generator[float, None, Ints]:
        """One chain from random labels, with so many sweeps at each temperature. Yields its work as it goes."""
        n, temperature = len(self._weights), self._hot
        state, share = self._start(rng.integers(2, size=n)), 1.0
        while share > _FROZEN and temperature > 1e-4 * self._hot:
            left, moves = (visits := n * (2 if share > _MELTED else sweeps)), 0
            while left > 0:
                count = min(left, n * (1 + _VISITS_PER_CALL // n))
                moved, work = _sweep(
                    self._weights, *state, temperature * rng.standard_exponential(count), 1e-9 * self._hot
                )
                left, moves = left - count, moves + moved
                yield work + 2e4
            share, temperature = moves / visits, temperature * _COOLING
        return self._descend(state)


@kernel
def _links(weights: Floats, labels: Ints, most: int) -> Floats:
    """links[c, i] is the weight from point i to the label c."""
    links = np.zeros((most, len(labels)))
    for point, label in enumerate(labels):
        for other in range(len(labels)):
            links[label, other] += weights[point, other]
    return links


@kernel
def _sweep(weights: Floats, labels: Ints, links: Floats, sizes: Ints, losses: Floats, tie: float) -> tuple[int, float]:
    """Move each point in turn to the best other label, if that loses less than the next of the `losses`.

    Returns the number of moves that were no ties, and the work in nanoseconds.
    """
    n, moves, work, top, point = len(labels), 0, 0.0, labels.max() + 1, 0
    for loss in losses:
        point = point + 1 if point + 1 < n else 0
        old, new, best = labels[point], -1, -np.inf
        for label in range(min(top + 1, len(sizes))):
            if links[label, point] > best and label != old and (sizes[label] or sizes[old] > 1):
                new, best = label, links[label, point]
        work += 10 + top
        if new >= 0 and links[old, point] - best < loss:
            moves += abs(links[old, point] - best) > tie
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
