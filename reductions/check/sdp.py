"""What an answer proves about an `EdgeSDP`.

For any y, any multipliers mu >= 0 and any positive diagonal D, let S hold -y on its diagonal and (costs - mu) / 2
on the pairs. Every feasible X has a unit diagonal, so

    optimum >= offset + sum y + floor sum mu + trace(D) lambda_min(D^-1/2 S D^-1/2).

With D = I this is the usual n lambda_min(S). A D that follows the weights gives each node an error on its own scale.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from reductions.arrays import Floats
from reductions.check.proof import Arrays, numbers
from reductions.check.tolerances import EPSILON, summing_error
from reductions.check.verdict import Finding
from reductions.forms.answer import Answer
from reductions.forms.edge_sdp import EdgeSDP, Factor, Samples, SdpDuals
from reductions.kernels.spectrum.chebyshev import bound_lowest
from reductions.kernels.spectrum.cholesky import OutOfReach, is_above, rounding_margin
from reductions.kernels.spectrum.lanczos import estimate_lowest
from reductions.kernels.spectrum.matrix import EdgeMatrix, unsigned
from reductions.runtime.threads import Pool

_ATTEMPTS = 8  # at a Cholesky proof, each with four times the shift
_LEAST_SCALE = 0.01  # of the mean, or a tiny error at an isolated node would decide the eigenvalue
_LANCZOS_STEPS = 300  # of an estimate, for duals that need a shift
_SHIFT = 1e-5  # of the scaled matrix, below such an estimate
_BELOW_ANY_COST = 1e-3  # the share of the smallest cost that rounding may explain at an optimum of 0

# Solvers ask for a proof to know when to stop. It is the costliest step of a check, so it is not made twice.
_PROVEN: WeakKeyDictionary[SdpDuals, tuple[EdgeSDP, float]] = WeakKeyDictionary()


class Slack(NamedTuple):
    """Some duals, whose value is  base + trace lambda_min(matrix)."""

    duals: SdpDuals
    base: float
    scales: Floats  # D
    matrix: EdgeMatrix  # D^-1/2 S D^-1/2, of norm at most 1

    @property
    def trace(self) -> float:
        return float(self.scales.sum())


def examine(form: EdgeSDP, answer: Answer, pool: Pool) -> Finding:
    """`Samples` do not show that their entries are those of a semidefinite matrix, so their value is not proven."""
    point, lower = answer.point, trivial_bound(form)
    if answer.multipliers is not None:
        owner, bound = _PROVEN.get(answer.multipliers, (None, -math.inf))
        lower = max(lower, bound if owner is form else _dual_bound(form, answer.multipliers))
    if point is None or (entries := _feasible_entries(form, point)) is None:
        return Finding(lower)
    upper, noise = form.objective(entries), noise_at_zero(form)
    noise = upper - lower if np.array_equal(entries, _best_entries(form)) else noise * (abs(upper) <= noise)
    return Finding(lower, upper, max(noise, 0.0), is_checked=isinstance(point, Factor))


def _best_entries(form: EdgeSDP) -> Floats:
    return np.where(form.costs > 0, form.floor, 1.0)


def trivial_bound(form: EdgeSDP) -> float:
    """Every pair at its best."""
    entries = _best_entries(form)
    return form.objective(entries) - summing_error(np.append(form.costs * entries, form.offset))


def noise_at_zero(form: EdgeSDP) -> float:
    """No relative gap can confirm an optimum of 0, so there, and only there, the margin of a proof is allowed for."""
    sizes = np.abs(form.costs[form.costs != 0])
    margin = 8 * rounding_margin(form.n) * (float(sizes.sum()) + abs(form.offset))
    return min(margin, _BELOW_ANY_COST * float(sizes.min(initial=math.inf)))


def _feasible_entries(form: EdgeSDP, point: Factor | Samples) -> Floats | None:
    """Of the normalised rows, blended with the matrix of ones just enough to meet the floor."""
    if isinstance(point, Samples):
        return point.entries
    with np.errstate(all="ignore"):
        vectors = point.vectors / np.abs(point.vectors).max(axis=1, keepdims=True, initial=0.0)
        vectors /= np.linalg.norm(vectors, axis=1, keepdims=True)
    if not np.isfinite(vectors).all() or (form.n and not vectors.size):
        return None
    entries = Factor(vectors).entries(form)
    if (least := entries.min(initial=1.0)) < form.floor:
        entries += (form.floor - least) / (1 - least) * (1 - entries)
    return entries


def slack_of(form: EdgeSDP, duals: SdpDuals) -> Slack:
    y, mu = duals.diagonal, np.maximum(duals.floors, 0.0)
    scales = form.node_sums(np.abs(form.costs) + mu) / 2 + np.abs(y)
    scales += _LEAST_SCALE * scales.mean()
    roots = np.sqrt(scales)
    values = (form.costs - mu) / 2 / roots[form.u] / roots[form.v]
    base = float(form.offset + y.sum() + form.floor * mu.sum()) - 4 * EPSILON * abs(form.offset)
    return Slack(SdpDuals(y, mu), base, scales, EdgeMatrix(-y / scales, unsigned(form.u), unsigned(form.v), values))


def prove(
    form: EdgeSDP, slack: Slack, lowest: float, shift: float, should_stop: Callable[[], bool], low_memory: bool = False
) -> tuple[float, SdpDuals | None]:
    """A bound, and duals with a semidefinite S that give it, from an estimate of the `lowest` eigenvalue of `slack_of`.

    The proof is tried `shift` below the estimate. With `low_memory` it takes O(n + m) memory. Raises OutOfReach.
    """
    if low_memory:
        proven = bound_lowest(slack.matrix, lowest, shift, should_stop)
    else:
        levels = (max(lowest - shift * 4**attempt, -1.0) for attempt in range(_ATTEMPTS))
        proven = next((level for level in levels if is_above(slack.matrix, level, should_stop)), -math.inf)
        proven -= rounding_margin(form.n)
    if not math.isfinite(bound := slack.base + slack.trace * proven):
        return -math.inf, None
    duals = SdpDuals(slack.duals.diagonal + proven * slack.scales, slack.duals.floors)
    _PROVEN[duals] = form, bound
    return bound, duals


def _dual_bound(form: EdgeSDP, duals: SdpDuals) -> float:
    """Solvers leave S semidefinite, which one factorisation shows. Any other duals are shifted until it is."""
    if not form.n:
        return -math.inf
    with np.errstate(all="ignore"):
        slack = slack_of(form, duals)
        if not (math.isfinite(slack.base + slack.trace) and slack.scales.min() > np.finfo(float).tiny / EPSILON):
            return -math.inf
    try:
        if is_above(slack.matrix, 0.0, bool):
            return slack.base - slack.trace * rounding_margin(form.n)
        lowest = estimate_lowest(slack.matrix, _LANCZOS_STEPS, np.random.default_rng(0))
        return prove(form, slack, lowest, _SHIFT, bool)[0]
    except OutOfReach:
        return prove(form, slack, 0.0, _SHIFT, bool, low_memory=True)[0]


def pack(form: EdgeSDP, answer: Answer) -> Arrays:
    """Samples are saved as the vectors that they span: a feasible point, though a worse one."""
    arrays: dict[str, Any] = {"model_n": form.n, "model_pairs": np.column_stack([form.u, form.v])}
    arrays |= {"model_costs": form.costs, "model_floor": form.floor, "model_offset": form.offset}
    if (point := answer.point) is not None:
        arrays["vectors"] = point.values.T if isinstance(point, Samples) else point.vectors
    if (duals := answer.multipliers) is not None:
        arrays |= {"diagonal_multipliers": duals.diagonal, "floor_multipliers": duals.floors}
    return arrays


def unpack(form: EdgeSDP, arrays: Arrays) -> Answer:
    point, duals = Factor(numbers(arrays, "vectors", (form.n, None))) if "vectors" in arrays else None, None
    if "diagonal_multipliers" in arrays:
        y, mu = numbers(arrays, "diagonal_multipliers", (form.n,)), numbers(arrays, "floor_multipliers", (form.m,))
        duals = SdpDuals(y, mu)
    return Answer("proof", point=point, multipliers=duals)
