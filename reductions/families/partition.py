"""Inequalities that every metric of zeros and ones meets, and a search for violated ones.

Such a metric is a partition. Give each point a whole number b. Each part C has b(C) (b(C) - 1) / 2 >= 0, so

    slack(b) = sum over i < j of b_i b_j (1 - x_ij)  +  sum of b_i (b_i - 1) / 2  >=  0.

Numbers -1, 1, 1 give a triangle row, and any mix of -1 and 1 a 2-partition inequality (Grötschel and Wakabayashi 1990).
"""

import numpy as np
import scipy.sparse as sp

from reductions.arrays import Floats, Ints, pair_index, to_condensed, to_square
from reductions.runtime.jit import kernel

_STARTS_PER_POINT = 6
_MOST_VISITS = 2_000_000  # starts times points, which keeps a search under a second
_STEPS = 60
_TENURE = 4
_OVERLAP = 0.6  # the largest cosine between the b of two cuts of one round
_LEAST_VIOLATION = 0.02
_FRACTION = 1e-4


def violated_cuts(x: Floats, n: int, most: int, largest: int, rng: np.random.Generator) -> tuple[sp.csr_array, Floats]:
    """Up to `most` rows matrix @ x <= limits that the condensed x violates, deepest first, with b'b <= `largest`."""
    together = 1.0 - to_square(x, n)
    unsure = np.flatnonzero(((together > _FRACTION) & (together < 1 - _FRACTION)).any(axis=1))
    starts = rng.permutation(np.tile(unsure, _STARTS_PER_POINT))[: _MOST_VISITS // n]
    numbers, depths = np.zeros((len(starts), n), np.int8), np.zeros(len(starts))
    _search(together, starts, rng.random(numbers.shape), largest, numbers, depths)
    deepest = np.argsort(-depths, kind="stable")[: np.count_nonzero(depths)]
    distinct = deepest[_diverse(numbers[deepest], most)]
    columns: list[Ints] = [np.empty(0, np.int64)]
    values, limits = [np.empty(0)], []
    for b in numbers[distinct].astype(np.float64):
        points = np.flatnonzero(b)
        i, j = (points[end] for end in np.triu_indices(len(points), 1))
        columns.append(pair_index(n, i, j))
        values.append(b[i] * b[j])
        limits.append(b.sum() * (b.sum() - 1) / 2)
    entries = (np.concatenate(values), np.concatenate(columns), np.cumsum([len(row) for row in columns]))
    return sp.csr_array(entries, shape=(len(limits), len(x))), np.array(limits, dtype=np.float64)


def nearby_partition(x: Floats, n: int, rng: np.random.Generator) -> Floats:
    """The metric of a partition: in random order, each point that is left takes those closer than 1/2."""
    square, labels = to_square(x, n), np.full(n, -1)
    for pivot in rng.permutation(n):
        if labels[pivot] < 0:
            labels[(labels < 0) & (square[pivot] < 0.5 - _FRACTION)] = pivot
    return to_condensed(1.0 * (labels[:, None] != labels))


def _diverse(numbers: Ints, most: int) -> list[int]:
    """Take rows in order, but none whose b is nearly parallel to that of one already taken."""
    directions = sp.csr_array(numbers / np.linalg.norm(numbers, axis=1, keepdims=True))
    left = np.ones(len(numbers), bool)
    taken: list[int] = []
    while left.any() and len(taken) < most:
        taken.append(int(left.argmax()))
        left &= directions @ numbers[taken[-1]] < _OVERLAP * np.linalg.norm(numbers[taken[-1]])
    return taken


@kernel
def _search(together: Floats, starts: Ints, jitter: Floats, largest: int, numbers: Ints, depths: Floats) -> None:
    """From b = -1 at each start, a tabu search on slack(b). Keep the b with most violation per unit of b'b.

    With pull = together @ b, a step s at point i changes the slack by s pull[i] + (1 - s) / 2.
    """
    n = len(together)
    for run, start in enumerate(starts):
        b, pull, free_from = np.zeros(n, np.int64), -together[start], np.zeros(n, np.int64)
        b[start], free_from[start] = -1, _STEPS // 2
        slack, size = 1.0, 1
        for turn in range(_STEPS):
            best, point, step, noise = np.inf, -1, 0, 0.5 if turn < 2 else 0.1
            for i in range(n):
                for s in (1, -1):
                    # A point that nothing draws in would only make the row longer.
                    grows = s * b[i] >= 0
                    if free_from[i] > turn or (grows and (s * pull[i] > -_FRACTION or size + 2 * s * b[i] >= largest)):
                        continue
                    score = s * pull[i] + (1 - s) / 2 + noise * (jitter[run, i] if grows else 0.0)
                    if score < best:
                        best, point, step = score, i, s
            if point < 0:
                continue
            slack += step * pull[point] + (1 - step) / 2
            size += 2 * step * b[point] + 1
            b[point] += step
            free_from[point] = turn + _TENURE
            for i in range(n):
                pull[i] += step * together[point, i]
            if size > 3 and -slack > max(_LEAST_VIOLATION, depths[run] * size):
                depths[run] = -slack / size
                for i in range(n):
                    numbers[run, i] = b[i]
