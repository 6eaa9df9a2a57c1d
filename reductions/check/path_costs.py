"""What the metric min(1, shortest path) costs in a `SignedProgram`."""

import math

import numpy as np

from reductions.check.tolerances import EPSILON, ROUNDING
from reductions.forms.signed_program import SignedProgram
from reductions.kernels.pair_distances import Chunk, WholeLengths, summarise_pairs
from reductions.kernels.pair_table import owned
from reductions.kernels.shortest_paths import PathMetric
from reductions.runtime.threads import Pool

COARSE = 2**30  # lengths that are multiples of its inverse are summed in 32 bits, which is twice as fast


def total_cost(signed: SignedProgram, point: PathMetric, pool: Pool, share: tuple[int, int] = (0, 1)) -> float:
    """Return no less than the objective, without its offset, of a metric within rounding of the point.

    It is inf if the point is infeasible. `share` = (i, k) takes only the i-th of k parts of the pairs.
    """
    pairs = owned(signed.u, signed.v, signed.weights, signed.repulsion)
    costs = summarise_pairs(pairs, whole_lengths(point), _cost, pool, share=share)
    return math.inf if costs is None else float(np.sum(costs))


def whole_lengths(point: PathMetric) -> WholeLengths:
    """Return the lengths as whole numbers. Those that may hold rounding are stretched by it, and rounded up."""
    lengths = np.clip(point.lengths, 0.0, 1.0)
    coarse = (lengths * COARSE).astype(np.int32)
    if np.array_equal(coarse, lengths * COARSE):
        return WholeLengths(point.u, point.v, coarse, COARSE)
    fine = np.ceil(lengths * ((1 + ROUNDING) / EPSILON)).astype(np.int64)
    return WholeLengths(point.u, point.v, fine, round(1 / EPSILON))


def _cost(chunk: Chunk) -> float:
    """Return the sum of w x over attracting pairs and of |w| (1 - x) over repelling ones, where inf x 0 is 0."""
    errors = chunk.distances - (chunk.weights < 0)
    with np.errstate(over="ignore"):
        return float(np.multiply(chunk.weights, errors, out=errors, where=errors != 0).sum())
