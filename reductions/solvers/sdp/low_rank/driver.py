"""The augmented Lagrangian method, with a rank and a penalty that adapt.

The gap splits in two. The primal error is what the repair and the multipliers' slack cost, and a larger penalty
shrinks it. The dual error comes from the negative eigenvalue of the slack matrix: more steps shrink it, unless the
factor has no column to spare.
"""

import math
from typing import NamedTuple

import numpy as np

from reductions.arrays import Floats
from reductions.forms.answer import Answer
from reductions.forms.edge_sdp import EdgeSDP
from reductions.runtime.memory import require_memory
from reductions.runtime.run import Run
from reductions.solvers.sdp.bracket import Bracket, one_cluster
from reductions.solvers.sdp.low_rank.descent import MEMORY, Lagrangian, Lbfgs

BACKEND = "low_rank"

_FIRST_RANK = 16  # columns of the factor at the start
_FIRST_RANK_WITH_INEQUALITIES = 32  # likewise, where pairs have a floor
_RANK_GROWTH = 1.5  # the factor on the rank when no column is spare
_LANES = 8  # ranks are multiples of this, so that rows fill vector registers
_SPARE = 1e-2  # a singular value whose square is under this share of the mean marks a spare column
_NUDGE = 0.05  # the length of the random vector that moves a row off a saddle point
_LEAST_PENALTY = 0.5  # relative to the weight of a pair
_FIRST_PENALTY = 2.0  # likewise, at the start
_MOST_PENALTY = 1e4  # likewise, at most
_PENALTY_GROWTH = 1.5  # the factor by which the penalty rises or falls
_IMBALANCE = 4.0  # the ratio of the two errors at which it does
_STEPS = 20  # between updates of the multipliers
_UPDATES = 2  # of the multipliers between checks of the gap
_SLOW = 0.8  # the dual error has stalled if a check finds more than this share of it left
_PATIENCE = 100  # checks without a smaller gap, at least, before giving up
_LIGHTEST = 1e-9  # the least weight of a pair or a row, relative to the mean
_SECONDS_PER_ENTRY = 1.5e-9  # counted work of a step, for each column of a pair or of a row of its memory


class LowRankState(NamedTuple):
    """What a warm start resumes from. The multipliers are in the units of the form."""

    vectors: Floats
    multipliers: Floats
    penalty: float

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.vectors), len(self.multipliers)


def _check_size(n: int, m: int, rank: int = _FIRST_RANK_WITH_INEQUALITIES) -> None:
    require_memory(
        8 * ((8 + MEMORY) * n * rank + 24 * m),
        f"a factor of rank {rank} with {m:,} pairs",
        'Use backend="gaussian" with the inequality on edges only, or shrink the graph with metricopt.sparsify.',
    )


def solve(form: EdgeSDP, run: Run) -> Answer:
    if not (form.costs > 0).any():
        return one_cluster(form, BACKEND)
    _check_size(form.n, form.m)
    rng = np.random.default_rng(run.options.seed)
    bracket = Bracket(form, run)
    bracket.offer_one_cluster()
    unit = float(np.abs(form.costs[form.costs != 0]).mean())
    costs = form.costs / unit
    weights = _pair_weights(form) / unit
    row_curvature = form.node_sums(weights) + _LIGHTEST
    vectors, multipliers, penalty = _start(form, run, rng)
    multipliers = multipliers / unit
    descent = Lbfgs(vectors, form.m, row_curvature)
    steps, checks, best_check, best_gap, last_dual_error = 0, 0, 0, math.inf, math.inf

    while not bracket.is_closed():
        for _ in range(_UPDATES):
            penalties = penalty * weights
            descent.set_objective(Lagrangian(bracket.u, bracket.v, costs, form.floor, multipliers, penalties))
            steps += descent.advance(_STEPS, bracket.should_stop)
            multipliers = np.maximum(0.0, multipliers + penalties * (form.floor - descent.at.entries))
        value = bracket.offer_factor(descent.at.vectors, descent.at.entries)
        estimate = bracket.offer_duals(unit * descent.at.radial / 2, unit * multipliers)
        if bracket.is_closed():
            break
        run.spend(_SECONDS_PER_ENTRY * _UPDATES * _STEPS * descent.at.vectors.shape[1] * (form.m + MEMORY * form.n))
        bracket.report(steps)
        checks += 1
        primal_error = abs(value - estimate.slack.base)
        dual_error = estimate.slack.base - estimate.value
        if primal_error + dual_error < 0.99 * best_gap:
            best_check = checks
            best_gap = primal_error + dual_error
        if bracket.should_stop():
            break
        if checks - best_check > max(_PATIENCE, best_check):
            run.note("The gap has stopped shrinking: the tolerance is beyond working precision for this problem.")
            break

        if primal_error > _IMBALANCE * dual_error:
            penalty = min(penalty * _PENALTY_GROWTH, _MOST_PENALTY)
        elif dual_error > _IMBALANCE * primal_error:
            penalty = max(penalty / _PENALTY_GROWTH, _LEAST_PENALTY)
        if dual_error > max(_SLOW * last_dual_error, bracket.allowance / 2) and _is_full(descent.at.vectors):
            descent = Lbfgs(_widened(form, descent.at.vectors, rng), form.m, row_curvature)
            dual_error = math.inf
        last_dual_error = dual_error
    return bracket.answer(BACKEND, steps, LowRankState(descent.at.vectors, unit * multipliers, penalty))


def _pair_weights(form: EdgeSDP) -> Floats:
    """The scale of each pair's penalty: its own cost, or the mean cost at its lighter end if that is more."""
    sizes = np.abs(form.costs)
    means = form.node_sums(sizes) / np.maximum(form.node_sums(np.sign(sizes)), 1)
    return np.maximum(sizes, np.minimum(means[form.u], means[form.v])) + _LIGHTEST * sizes.mean()


def _start(form: EdgeSDP, run: Run, rng: np.random.Generator) -> LowRankState:
    if state := run.resume((form.n, form.m), LowRankState):
        return state
    rank = min(_FIRST_RANK_WITH_INEQUALITIES if form.has_inequalities else _FIRST_RANK, form.n + 1)
    return LowRankState(rng.standard_normal((form.n, rank)), np.zeros(form.m), _FIRST_PENALTY)


def _is_full(vectors: Floats) -> bool:
    squares = np.linalg.eigvalsh(vectors.T @ vectors)
    return bool(squares[0] > _SPARE * squares.mean())


def _widened(form: EdgeSDP, vectors: Floats, rng: np.random.Generator) -> Floats:
    rank = _LANES * math.ceil(_RANK_GROWTH * vectors.shape[1] / _LANES)
    _check_size(form.n, form.m, rank)
    added = rank - vectors.shape[1]
    return np.column_stack([vectors, rng.normal(0, _NUDGE / math.sqrt(added), (form.n, added))])
