"""The regularised problem of Veldt, Gleich, Wirth and Saunderson (2019), and what it proves about the declared one."""

import math
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.optimize import minimize_scalar

from reductions.arrays import Floats, pair_index
from reductions.check.box import Box, best_values, implied_box
from reductions.check.lower import bound_in_box, summed
from reductions.forms.cut_program import CutProgram
from reductions.forms.metric_program import Duals, MetricProgram, Multipliers
from reductions.kernels.components import components
from reductions.transforms import edges

_LARGEST_FACTOR = 2.0  # of the multipliers


class Guarantee(NamedTuple):
    """The regularised optimum is at most  base + factor (declared optimum - base) + extra."""

    base: float
    factor: float
    extra: float

    def lower(self, dual: float) -> float:
        """The bound on the declared optimum that a dual value of the regularised problem gives."""
        if math.isinf(self.factor + self.extra):
            return -math.inf
        return self.base + (dual - self.base - self.extra) / self.factor


class Regulariser:
    """The declared objective plus the sum of  stiffness (x - centre)^2.

    The paper adds x'Wx / (2 gamma). It writes a cost w |x - d| with two variables, the deviation and its size, so
    such a cost gets W (x - d)^2 / gamma. Without linear rows, a cost that presses x on a bound is of that kind.

    Attributes:
        program: the regularised problem.
        is_exact: whether nothing had to be added.
    """

    def __init__(self, declared: MetricProgram, gamma: float | None, given_weights: Any) -> None:
        self._declared = declared
        self._cut = edges.apply(declared)
        self._box = implied_box(declared)
        centre = best_values(declared, declared.linear, Box(declared.lower, declared.upper))
        deviates = declared.absolute > 0
        if declared.rows.shape[0] or not np.isfinite(centre).all():
            centre = np.clip(np.where(deviates | (declared.square > 0), declared.target, 0.0), *self._box)
        else:
            deviates[:] = True
        stiffness = _weights(declared, given_weights)
        self.is_exact = not stiffness.any()
        if gamma is None and not self.is_exact:
            raise ValueError("cyclic=True needs gamma= too, unless every variable has a square in the objective.")
        stiffness *= np.where(deviates, 1.0, 0.5) / (gamma or 1.0)
        target = np.where((declared.absolute > 0) | (declared.square > 0), declared.target, centre)
        self.program = replace(
            declared,
            linear=declared.linear + 2 * stiffness * (target - centre),
            square=declared.square + stiffness,
            target=target,
            offset=declared.offset + float(stiffness @ (centre**2 - target**2)),
        )
        factor, extra = self._growth(centre, stiffness) if self._cut is None else _cut_growth(self._cut, stiffness)
        self.guarantee = Guarantee(declared.objective(centre), factor, extra)

    def scaled(self, multipliers: Multipliers, search: bool, x: Floats) -> tuple[Multipliers, float]:
        """These multipliers and their bound on the declared optimum; with `search`, their best multiple."""
        duals = summed(self._declared, multipliers)
        factor = 1.0
        bound = partial(self._bound, duals, x)
        if math.isfinite(bound(1.0)) and search:
            with np.errstate(invalid="ignore"):
                best = minimize_scalar(lambda t: -bound(t), bounds=(0, _LARGEST_FACTOR), options={"xatol": 1e-3})
            factor = max(1.0, float(best.x), key=bound)
        families = tuple(rows._replace(multipliers=factor * rows.multipliers) for rows in multipliers.families)
        return Multipliers(families, self._row_multipliers(duals, factor)), bound(factor)

    def _bound(self, duals: Duals, x: Floats, factor: float) -> float:
        scaled = Duals(
            factor * duals.weighted_rows, factor * duals.weighted_limits, self._row_multipliers(duals, factor)
        )
        return bound_in_box(self._declared, scaled, self._box, x).value

    def _row_multipliers(self, duals: Duals, factor: float) -> Floats:
        if (cut := self._cut) is None:
            return factor * duals.row_multipliers
        # The distances sum to the total and none exceeds 1 / (n - 1) of it: at worst the cheapest n - 1 have it all.
        slopes = self._declared.linear + self._declared.absolute + factor * duals.weighted_rows
        return -np.partition(slopes, cut.n - 2)[cut.n - 2] / self._declared.rows.data[:1]

    def _growth(self, centre: Floats, stiffness: Floats) -> tuple[float, float]:
        """Within the box, stiffness e^2 is at most a multiple of the cost of a deviation e, or else a constant."""
        declared = self._declared
        most = 0.0
        extra = np.zeros(len(centre))
        for sign, end in ((-1.0, self._box.lower), (1.0, self._box.upper)):
            reach = np.maximum(sign * (end - centre), 0.0)
            away = sign * (centre - declared.target)
            slope = sign * declared.linear + np.where(away >= 0, 1, -1) * declared.absolute + 2 * declared.square * away
            if np.any((reach > 0) & (slope < 0) & (not self.is_exact)):
                return math.inf, math.inf
            costed, free = (stiffness > 0) & (slope > 0), (stiffness > 0) & (slope <= 0)
            most = max(most, np.max(stiffness[costed] * reach[costed] / slope[costed], initial=0.0))
            extra[free] = np.maximum(extra[free], stiffness[free] * reach[free] ** 2)
        return 1 + float(most), float(extra.sum())


def _cut_growth(cut: CutProgram, stiffness: Floats) -> tuple[float, float]:
    """No distance exceeds total / (n - 1), nor, in a connected graph, the sum of the edges' lengths."""
    if components(cut.n, cut.u, cut.v).any():
        return 1.0, float(stiffness.max()) * cut.total**2 / (cut.n - 1)
    listed = pair_index(cut.n, cut.u, cut.v)
    on_edges = np.max(stiffness[listed] / cut.costs) / (cut.n - 1)
    return 1 + cut.total * float(on_edges + np.delete(stiffness, listed).max(initial=0.0) / cut.costs.min()), 0.0


def _weights(program: MetricProgram, given: Any) -> Floats:
    """W. By default a variable's cost; 1 / n of the mean cost if it has none; and 0 if it has a square already."""
    weights = np.abs(program.linear) + program.absolute
    typical = weights[weights > 0].mean() if weights.any() else program.square.mean() if program.is_quadratic else 1.0
    weights[weights == 0] = typical / max([2, *(block.n for block in program.blocks)])
    weights[program.square > 0] = 0.0
    if given is None:
        return weights
    if len(program.blocks) != 1:
        raise ValueError("gamma_weights needs a model with exactly one metric. Leave it out to use the default.")
    n, size = (block := program.blocks[0]).n, block.size
    try:
        values = np.asarray(given.toarray() if sp.issparse(given) else given, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(f"gamma_weights must be a number or an array of numbers; got {given!r}.") from error
    if values.shape not in ((), (n, n), (size,)):
        raise ValueError(
            f"gamma_weights must be a number, a {n} x {n} matrix or {size} pairs, not shape {values.shape}."
        )
    pairs = values[block.ends(np.arange(size))] if values.ndim == 2 else values
    if not np.all(np.isfinite(pairs) & (pairs > 0)):
        raise ValueError("gamma_weights must be positive and finite for every pair. Use a small weight in place of 0.")
    if values.ndim == 2 and not block.directed and not np.allclose(values, values.T, atol=0, equal_nan=True):
        raise ValueError("gamma_weights must be symmetric. Pass (W + W.T) / 2.")
    weights[program.blocks[0].span] = pairs
    return weights
