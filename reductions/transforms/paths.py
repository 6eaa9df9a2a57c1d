"""The path reduction: a linear objective over metrics in a box needs lengths on its attracting pairs only.

Only pairs of positive cost gain by being short. So each repelling pair need only be no longer than every path of
attracting pairs between its ends, and the closure of those lengths is a metric that is no worse.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from reductions.arrays import Floats, pair_count, pair_ends, pair_index
from reductions.forms.certificate import Solution
from reductions.forms.metric_program import Duals, MetricBlock, MetricProgram, metric_program
from reductions.forms.signed_program import Pulls, SignedProgram
from reductions.kernels.shortest_paths import PathMetric
from reductions.kernels.triangles.closure import metric_closure
from reductions.runtime.memory import require_memory
from reductions.runtime.threads import Pool

_BYTES_PER_PAIR = 100  # peak memory of the program on all pairs


class Reduced(NamedTuple):
    """Distances of the program are `cap` times those of `signed`."""

    signed: SignedProgram
    cap: float


def apply(program: MetricProgram) -> Reduced | None:
    """The sparse form, if the program is one metric with a linear cost and one cap on its repelling pairs."""
    if len(program.blocks) != 1 or program.blocks[0].perimeter or program.is_integer or not program.is_linear:
        return None
    n, lower, upper = program.blocks[0].n, program.lower, program.upper
    if program.size != pair_count(n) or program.rows.shape[0] or n < 3:
        return None
    joined, apart, kinked = upper == 0, lower > 0, (program.absolute > 0) & (program.target > lower)
    cap = float(upper[~joined].min(initial=np.inf))
    if cap == np.inf:
        cap = float(max(program.target[kinked].max(initial=0.0), lower.max()))
    if not 0 < cap < np.inf or np.any(apart & (joined | (lower != cap))):
        return None
    # Up to the cap the costs must be linear, and beyond it no pair may gain: then capping a metric loses nothing.
    costs = program.linear + np.where(kinked, -program.absolute, program.absolute)
    beyond = np.where(kinked & (program.target <= cap), program.linear + program.absolute, costs)
    if np.any(kinked & ~joined & (program.target < cap)) or np.any((beyond < 0) & (upper > cap)):
        return None
    best = np.where(apart | ((costs < 0) & ~joined), cap, 0.0)
    weights = np.where(joined, np.inf, np.where(apart, -np.inf, cap * costs))
    listed = np.flatnonzero(weights)
    u, v = pair_ends(n, listed)
    return Reduced(SignedProgram(n, u, v, weights[listed], np.zeros(n), program.objective(best)), cap)


def invert(reduced: Reduced, solution: Solution, pool: Pool) -> Solution:
    """The solution of the program that `apply` reduced."""
    n, duals = reduced.signed.n, None
    if solution.duals is not None:
        u, v, pull = solution.duals
        pulls = np.bincount(pair_index(n, u, v), pull / reduced.cap, pair_count(n)).astype(np.float64)
        duals = Duals(pulls, 0.0, np.zeros(0))
    # Sums along paths round differently from sums around triangles, and the closure removes those last digits.
    point = None if solution.point is None else metric_closure(reduced.cap * solution.point.condensed(), n, pool)
    return replace(solution, point=point, duals=duals)


def expand(signed: SignedProgram) -> MetricProgram:
    """The same program with a variable for every pair."""
    n = signed.n
    require_memory(
        _BYTES_PER_PAIR * pair_count(n), f"all pairs of {n:,} points", 'backend="auto" keeps the graph sparse.'
    )
    weights = np.concatenate([np.empty(0), *(-signed.repulsion[i] * signed.repulsion[i + 1 :] for i in range(n))])
    weights[pair_index(n, signed.u, signed.v)] = signed.weights
    costs = np.where(np.isinf(weights), 0.0, weights)
    return metric_program(
        (MetricBlock(0, n),),
        len(costs),
        linear=costs,
        lower=1.0 * (weights == -np.inf),
        upper=1.0 * (weights != np.inf),
        offset=signed.offset - costs[costs < 0].sum(),
    )


def contract(signed: SignedProgram, solution: Solution) -> Solution:
    """A solution of `expand(signed)` as one of `signed`."""
    if solution.point is None:
        return solution
    n, attracting, duals = signed.n, signed.weights > 0, None
    u, v = signed.u[attracting], signed.v[attracting]
    lengths: Floats = solution.point[pair_index(n, u, v)]
    if solution.duals is not None:
        pulled = np.flatnonzero(solution.duals.weighted_rows)
        duals = Pulls(*pair_ends(n, pulled), solution.duals.weighted_rows[pulled])
    return replace(solution, point=PathMetric(n, u, v, np.clip(lengths, 0.0, 1.0), 1.0), duals=duals)
