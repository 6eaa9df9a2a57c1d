"""What an answer proves about an `EdgeSDP`.

For any y, any multipliers mu >= 0 and any positive diagonal D, let S hold -y on its diagonal and (costs - mu) / 2
on the pairs. Every feasible X has a unit diagonal, so

    optimum >= offset + sum y + floor sum mu + trace(D) lambda_min(D^-1/2 S D^-1/2).

With D = I this is the usual n lambda_min(S). A D that follows the weights gives each node an error on its own scale.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from reductions.arrays import Floats
from reductions.check.eigenvalues import least_of_semidefinite
from reductions.check.proof import Arrays, numbers
from reductions.check.tolerances import (
    EPSILON,
    OBJECTIVE_ROUNDING,
    OPERATIONS,
    SDP_BELOW_ANY_COST,
    SMALLEST,
    summing_error,
    total_below,
)
from reductions.check.verdict import Finding
from reductions.forms.answer import Answer
from reductions.forms.edge_sdp import EdgeSDP, Factor, Samples, SdpDuals
from reductions.kernels.spectrum.cholesky import rounding_margin
from reductions.kernels.spectrum.matrix import EdgeMatrix, unsigned
from reductions.runtime.threads import Pool

_LEAST_SCALE = 0.01  # of the mean, or a tiny error at an isolated node would decide the eigenvalue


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
    """`Samples` do not show that their entries are those of a semidefinite matrix, so their value is not proven.

    They come from the solver that needs O(n + m) memory, so beside them the eigenvalue is proven in that memory too.
    """
    point = answer.point
    lower = trivial_bound(form)
    if answer.multipliers is not None:
        lower = max(lower, _dual_bound(form, answer.multipliers, low_memory=isinstance(point, Samples)))
    if point is None or (entries := _feasible_entries(form, point)) is None:
        return Finding(lower)
    upper = form.objective(entries)
    noise = noise_at_zero(form) if abs(upper) <= noise_at_zero(form) else 0.0
    error = summing_error(np.append(form.costs, form.offset))
    if error > noise + OBJECTIVE_ROUNDING * abs(upper):  # Huge costs cancel, and leave their rounding.
        upper += error
    elif np.array_equal(entries, _best_entries(form)):
        noise = max(upper - lower, 0.0)
    return Finding(lower, upper, noise, is_checked=isinstance(point, Factor))


def _best_entries(form: EdgeSDP) -> Floats:
    return np.where(form.costs > 0, form.floor, 1.0)


def trivial_bound(form: EdgeSDP) -> float:
    """Every pair at its best."""
    return total_below(np.append(form.costs * _best_entries(form), form.offset))


def noise_at_zero(form: EdgeSDP) -> float:
    """No relative gap can confirm an optimum of 0, so there, and only there, the margin of a proof is allowed for."""
    sizes = np.abs(form.costs[form.costs != 0])
    margin = 8 * rounding_margin(form.n) * (float(sizes.sum()) + abs(form.offset))
    return min(margin, SDP_BELOW_ANY_COST * float(sizes.min(initial=math.inf)))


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
    y = duals.diagonal
    mu = np.maximum(duals.floors, 0.0)
    scales = form.node_sums(np.abs(form.costs) + mu) / 2 + np.abs(y)
    scales += _LEAST_SCALE * scales.mean()
    roots = np.sqrt(scales)
    values = (form.costs - mu) / 2 / roots[form.u] / roots[form.v]
    base = float(form.offset + y.sum() + form.floor * mu.sum()) - OPERATIONS * EPSILON * abs(form.offset)
    return Slack(SdpDuals(y, mu), base, scales, EdgeMatrix(-y / scales, unsigned(form.u), unsigned(form.v), values))


def _dual_bound(form: EdgeSDP, duals: SdpDuals, low_memory: bool) -> float:
    if not form.n:
        return -math.inf
    with np.errstate(all="ignore"):
        slack = slack_of(form, duals)
    if not (math.isfinite(slack.base + slack.trace) and slack.scales.min() > SMALLEST / EPSILON):
        return -math.inf
    return slack.base + slack.trace * least_of_semidefinite(slack.matrix, low_memory)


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
    point = Factor(numbers(arrays, "vectors", (form.n, None))) if "vectors" in arrays else None
    duals = None
    if "diagonal_multipliers" in arrays:
        y, mu = numbers(arrays, "diagonal_multipliers", (form.n,)), numbers(arrays, "floor_multipliers", (form.m,))
        duals = SdpDuals(y, mu)
    return Answer("proof", point=point, multipliers=duals)
