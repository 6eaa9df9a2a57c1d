"""Inequalities that every metric of zeros and ones meets, and a search for violated ones.

Such a metric is a partition. Give each point a whole number b. Each part C has b(C) (b(C) - 1) / 2 >= 0, so

    slack(b) = sum over i < j of b_i b_j (1 - x_ij)  +  sum of b_i (b_i - 1) / 2  >=  0.

Numbers -1, 1, 1 give a triangle row, and any mix of -1 and 1 a 2-partition inequality (Grötschel and Wakabayashi 1990).
A row lists a point once for each unit of its b, as ~point if b is negative. PADDING fills it up.
"""

import numpy as np
import scipy.sparse as sp

from reductions.arrays import Floats, Ints, to_condensed, to_square
from reductions.families import as_matrix
from reductions.forms.rows import PairTerms
from reductions.kernels.shortest_paths import Adjacency
from reductions.runtime.jit import kernel

PADDING = np.iinfo(np.int32).max
_STARTS_PER_POINT = 6  # tabu searches from each point that has a fractional distance
_MOST_VISITS = 2_000_000  # starts times points, which keeps a search under a second
_STEPS = 60  # of one tabu search
_TENURE = 4  # steps for which a changed point stays as it is
_OVERLAP = 0.6  # the largest cosine between the b of two cuts of one round
_LEAST_VIOLATION = 0.02  # of a row that is worth adding
_FRACTION = 1e-4  # a distance further than this from 0 and 1 is fractional


def terms(nodes: Ints) -> PairTerms:
    signs = np.where(nodes == PADDING, 0.0, np.where(nodes < 0, -1.0, 1.0))
    points, total = np.where(nodes == PADDING, 0, np.maximum(nodes, ~nodes)), signs.sum(axis=1)
    i, j = np.triu_indices(nodes.shape[1], 1)
    u, v = points[:, i], np.where(signs[:, i] * signs[:, j], points[:, j], points[:, i])
    return PairTerms(u, v, signs[:, i] * signs[:, j], total * (total - 1) / 2)


def violated_cuts(x: Floats, n: int, most: int, largest: int, rng: np.random.Generator) -> tuple[sp.csr_array, Floats]:
    """Up to `most` rows matrix @ x <= limits that the condensed x violates, deepest first, with b'b <= `largest`."""
    together = 1.0 - to_square(x, n)
    unsure = np.flatnonzero(((together > _FRACTION) & (together < 1 - _FRACTION)).any(axis=1))
    starts = rng.permutation(np.tile(unsure, _STARTS_PER_POINT))[: _MOST_VISITS // n]
    numbers, depths = np.zeros((len(starts), n), np.int8), np.zeros(len(starts))
    _search(together, starts, rng.random(numbers.shape), largest, numbers, depths)
    deepest = np.argsort(-depths, kind="stable")[: np.count_nonzero(depths)]
    chosen = numbers[deepest[_diverse(numbers[deepest], most)]]
    nodes = np.full((len(chosen), np.abs(chosen).sum(axis=1).max(initial=0)), PADDING)
    for row, b in zip(nodes, chosen):
        row[: np.abs(b).sum()] = np.repeat(np.where(b < 0, ~np.arange(n), np.arange(n)), np.abs(b))
    return as_matrix(terms(nodes), n)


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

    With joined = together @ b, a step s at point i changes the slack by s joined[i] + (1 - s) / 2.
    """
    n = len(together)
    for run, start in enumerate(starts):
        b, joined, free_from = np.zeros(n, np.int64), -together[start], np.zeros(n, np.int64)
        b[start], free_from[start] = -1, _STEPS // 2
        slack, size = 1.0, 1
        for turn in range(_STEPS):
            best, point, step, noise = np.inf, -1, 0, 0.5 if turn < 2 else 0.1
            for i in range(n):
                for s in (1, -1):
                    # A point that nothing draws in would only make the row longer.
                    grows = s * b[i] >= 0
                    if free_from[i] > turn or (
                        grows and (s * joined[i] > -_FRACTION or size + 2 * s * b[i] >= largest)
                    ):
                        continue
                    score = s * joined[i] + (1 - s) / 2 + noise * (jitter[run, i] if grows else 0.0)
                    if score < best:
                        best, point, step = score, i, s
            if point < 0:
                continue
            slack += step * joined[point] + (1 - step) / 2
            size += 2 * step * b[point] + 1
            b[point] += step
            free_from[point] = turn + _TENURE
            for i in range(n):
                joined[i] += step * together[point, i]
            if size > 3 and -slack > max(_LEAST_VIOLATION, depths[run] * size):
                depths[run] = -slack / size
                for i in range(n):
                    numbers[run, i] = b[i]


@kernel
def stars(graph: Adjacency, joined: Floats, all_repel: bool, sources: Ints, most: int, noise: Floats) -> list[Ints]:
    """Violated rows with b = -1 at one source and 1 at some of its neighbours. `joined` is 1 - x for each arc.

    A row grows greedily from each fractional arc, with `noise` per point to vary the choice. Pairs outside the graph
    have x = 1 if `all_repel`, and otherwise take part in no row.
    """
    starts, heads, _ = graph
    n, rows = len(starts) - 1, []
    gain, ties, leaves, used_by = np.zeros(n), np.zeros(n, np.int64), np.zeros(n, np.int64), np.full(n, -1)
    for source in sources:
        arcs, tries = range(starts[source], starts[source + 1]), 0
        for seed in arcs:
            if not _FRACTION < joined[seed] < 1 - _FRACTION or used_by[heads[seed]] == source or tries == most:
                continue
            for arc in arcs:
                gain[heads[arc]], ties[heads[arc]] = joined[arc], 0
            leaf, size, total = np.int64(heads[seed]), 0, 0.0
            while leaf >= 0:
                leaves[size], size, total, gain[leaf] = leaf, size + 1, total + gain[leaf], 0.0
                for arc in range(starts[leaf], starts[leaf + 1]):
                    gain[heads[arc]] -= joined[arc]
                    ties[heads[arc]] += 1
                leaf, best = np.int64(-1), 0.0
                for arc in arcs:
                    head = heads[arc]
                    if gain[head] > _LEAST_VIOLATION and joined[arc] < 1 - _FRACTION:
                        if gain[head] * noise[head] > best and (all_repel or ties[head] == size):
                            leaf, best = np.int64(head), gain[head] * noise[head]
            if size > 2 and total > 1 + _LEAST_VIOLATION:
                used_by[leaves[:size]], tries = source, tries + 1
                rows.append(np.append(leaves[:size], ~source))
    return rows
