"""Feasible points from lengths or labels, and what they cost. One search prices every stretch of the lengths."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numba.cpython.unsafe.numbers import leading_zeros

from reductions.arrays import Floats, Ints
from reductions.check.path_costs import whole_lengths
from reductions.check.signed import clustering_cost
from reductions.forms.answer import Answer, Ending
from reductions.forms.certificate import relative_gap
from reductions.forms.signed_program import SignedProgram
from reductions.kernels.balls import arc_work
from reductions.kernels.pair_distances import Chunk, summarise_pairs
from reductions.kernels.pair_table import Owned
from reductions.kernels.shortest_paths import PathMetric
from reductions.runtime.interpreter import stand_in
from reductions.runtime.jit import kernel
from reductions.runtime.threads import Pool
from reductions.solvers.projection.driver import NAME

_LEVELS = 54  # a shortfall t = 1 - x has the level k if 2^-(k+1) <= t < 2^-k; the last level is for t = 0
_FINEST = 2**52  # every shortfall is a multiple of its inverse
_WORK_PER_PAIR = 12  # nanoseconds

stand_in(leading_zeros, lambda word: 64 - word.bit_length())


class Costs(NamedTuple):
    """By level: the sums of w and of w x over attracting pairs, and of |w| and of |w| (1 - x) over repelling ones."""

    sums: Floats  # (_LEVELS, 4)
    work: float

    def best_stretch(self) -> tuple[float, float]:
        """Return the least cost, and its factor. Stretching by 1 / (1 - 2^-k) clears all shortfalls below 2^-k."""
        cleared = np.append(0.5 ** np.arange(1, _LEVELS), 0.0)
        _, together, repelling, short = np.cumsum(self.sums, axis=0).T
        apart = np.append(np.cumsum(self.sums[:0:-1, 0])[::-1], 0.0)
        with np.errstate(invalid="ignore"):
            values = apart + (together + short - np.where(cleared > 0, cleared * repelling, 0.0)) / (1 - cleared)
        values = np.where(np.isnan(values), math.inf, values)
        best = np.argmin(values)
        return float(values[best]), 1 / (1 - cleared[best])


def path_costs(
    pairs: Owned, point: PathMetric, pool: Pool, should_stop: Callable[[], bool] = bool, share: tuple[int, int] = (0, 1)
) -> Costs | None:
    """Return the costs that the checker would find for the point, or None if told to stop."""
    parts = summarise_pairs(pairs, whole_lengths(point), _costs_of, pool, should_stop, share)
    return None if parts is None else added(parts)


def added(parts: Sequence[Costs | None]) -> Costs | None:
    known = [part for part in parts if part is not None]
    if len(known) < len(parts):
        return None
    return Costs(sum((part.sums for part in known), np.zeros((_LEVELS, 4))), sum(part.work for part in known))


def _costs_of(chunk: Chunk) -> Costs:
    work = arc_work(chunk.class_count) * chunk.scanned + _WORK_PER_PAIR * len(chunk.weights)
    return Costs(_sums_by_level(chunk.weights, chunk.distances), work)


@kernel
def _sums_by_level(weights: Floats, distances: Floats) -> Floats:
    sums = np.zeros((_LEVELS, 4))
    for pair in range(len(weights)):
        shortfall = 1.0 - distances[pair]
        level = max(leading_zeros(np.int64(shortfall * _FINEST)) - leading_zeros(np.int64(_FINEST)) - 1, 0)
        level = level if shortfall > 0 else _LEVELS - 1
        column, share = (0, distances[pair]) if weights[pair] > 0 else (2, shortfall)
        sums[level, column] += abs(weights[pair])
        sums[level, column + 1] += abs(weights[pair]) * share if share > 0 else 0.0
    return sums


def partition_metric(labels: Ints) -> PathMetric:
    """Return the metric of a clustering, in which an edge of length 0 joins each point to the first of its cluster."""
    _, firsts, clusters = np.unique(labels, return_index=True, return_inverse=True)
    others = np.flatnonzero(firsts[clusters] != np.arange(len(labels)))
    return PathMetric(len(labels), firsts[clusters[others]], others, np.zeros(len(others)), 1.0)


def answer_of_start(signed: SignedProgram) -> Answer:
    """Return the metric of the starting labels, with no bound beyond the offset."""
    assert signed.start is not None
    upper = clustering_cost(signed, signed.start).upper
    point = partition_metric(signed.start)
    gap = relative_gap(signed.offset, upper)
    return Answer(NAME, Ending.STOPPED, point, (), lower=signed.offset, upper=upper, gap=gap)
