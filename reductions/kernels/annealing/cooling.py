"""The cooling loop of simulated annealing (Kirkpatrick, Gelatt and Vecchi 1983), for any move.

A sweep offers each node a move. At the temperature T, the move is made if it loses less than T times an exponential
random number, which is the rule of Metropolis. Drawing that number would take longer than the rest of a visit. So the
sweeps of a batch share one array of draws, and each reads it from a random offset (Isakov et al. 2015).

The loops are generators, which pause after each batch. A caller looks at the clock there, or gives way to other work.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple, Protocol

import numpy as np

from reductions.arrays import Floats, Ints

_BATCH_NANOSECONDS = 5e6  # short beside any time limit, and long beside the Python between two batches
_CALL_NANOSECONDS = 4e4  # that Python, here and in the caller
_DRAW_NANOSECONDS = 6.0
_MOST_OFFSETS = 8192  # so that the draws for a small graph stay in the cache


class Thresholds(NamedTuple):
    """In sweep s of a batch, node i may lose less than  temperatures[s] * draws[offsets[s] + i]."""

    temperatures: Floats
    offsets: Ints
    draws: Floats
    first_sweep: int  # the number of sweeps before this batch


class Batch(NamedTuple):
    """The moves that some sweeps made, and their work. That is counted, not timed."""

    moves: int
    nanoseconds: float


class Move(Protocol):
    """Labels with their running sums, and a kernel that sweeps over them.

    Attributes:
        n: the number of nodes.
        sweep_nanoseconds: the work of a typical sweep.
    """

    n: int
    sweep_nanoseconds: float

    def sweep(self, thresholds: Thresholds) -> Batch:
        """Make one sweep for each of the temperatures."""


def cool(move: Move, temperatures: Floats, rng: np.random.Generator) -> Iterator[Batch]:
    """Make one sweep at each temperature, and yield what each batch of them did."""
    batch_size = math.ceil(_BATCH_NANOSECONDS / move.sweep_nanoseconds)
    for first in range(0, len(temperatures), batch_size):
        batch = temperatures[first : first + batch_size]
        spare = min((len(batch) - 1) * move.n, _MOST_OFFSETS)
        offsets = (spare * rng.random(len(batch))).astype(np.int64)
        draws = rng.standard_exponential(move.n + spare)
        moves, nanoseconds = move.sweep(Thresholds(batch, offsets, draws, first))
        yield Batch(moves, nanoseconds + _CALL_NANOSECONDS + _DRAW_NANOSECONDS * len(draws))


def quench(move: Move, least_gains: Floats, quiet_sweeps: int = 1) -> Iterator[Batch]:
    """Make only the moves that gain more than each node's least, until so many sweeps in a row have made none."""
    temperatures = np.ones(quiet_sweeps)
    offsets = np.zeros(quiet_sweeps, np.int64)
    while True:
        batch = move.sweep(Thresholds(temperatures, offsets, -least_gains, 0))
        yield batch
        if not batch.moves:
            return
