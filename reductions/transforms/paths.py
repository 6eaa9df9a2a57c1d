"""The path reduction: a linear objective over metrics in a box needs lengths on its attracting pairs only.

Only pairs of positive cost gain by being short. So each repelling pair need only be no longer than every path of
attracting pairs between its ends, and the closure of those lengths is a metric that is no worse.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from reductions.arrays import pair_count, pair_ends, pair_index
from reductions.forms.answer import Answer
from reductions.forms.metric_program import MetricBlock, MetricProgram, Multipliers, metric_program
from reductions.forms.signed_program import SignedProgram
from reductions.kernels.shortest_paths import PathMetric
from reductions.kernels.triangles.closure import metric_closure
from reductions.runtime.memory import require_memory
from reductions.runtime.threads import Pool

_BYTES_PER_PAIR = 100  # peak memory of the program on all pairs


class OnPaths(NamedTuple):
    """Distances of the program are `cap` times those of `signed`."""

    signed: SignedProgram
    cap: float


def apply(program: MetricProgram) -> OnPaths | None:
    """The sparse form, if the program is one metric with a linear cost and one cap on its repelling pairs."""
    if program.sole_metric is None or program.blocks[0].perimeter or program.is_integer or not program.is_linear:
        return None
    n, lower, upper = program.blocks[0].n, program.lower, program.upper
    if program.size != pair_count(n) or program.rows.shape[0] or n < 3:
        return None
    joined = upper == 0
    apart = lower > 0
    kinked = (program.absolute > 0) & (program.target > lower)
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
    return OnPaths(SignedProgram(n, u, v, weights[listed], np.zeros(n), program.objective(best)), cap)


def invert(reduced: OnPaths, answer: Answer, pool: Pool) -> Answer:
    """The answer to the program that `apply` reduced."""
    n, cap = reduced.signed.n, reduced.cap
    families = tuple(rows._replace(multipliers=rows.multipliers / cap) for rows in answer.multipliers or ())
    # Sums along paths round differently from sums around triangles, and the closure removes those last digits.
    point = None if answer.point is None else metric_closure(cap * answer.point.condensed(), n, pool)
    return replace(answer, point=point, multipliers=Multipliers(families, np.zeros(0)))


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


def contract(signed: SignedProgram, answer: Answer) -> Answer:
    """An answer to `expand(signed)` as one to `signed`."""
    n = signed.n
    attracting = signed.weights > 0
    point = None
    if answer.point is not None:
        u, v = signed.u[attracting], signed.v[attracting]
        point = PathMetric(n, u, v, np.clip(answer.point[pair_index(n, u, v)], 0.0, 1.0), 1.0)
    return replace(answer, point=point, multipliers=answer.multipliers and answer.multipliers.families)
