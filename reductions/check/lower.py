"""The lower bound that any multipliers prove, by weak duality."""

import math
from dataclasses import replace

import numpy as np

from reductions.arrays import Floats
from reductions.check.box import Box, implied_box
from reductions.check.measures import ROUNDING
from reductions.forms.metric_program import Duals, MetricProgram

_PART = 1 << 14  # variables at a time, so that the temporaries stay in the cache


def dual_bound(program: MetricProgram, duals: Duals, cutoff: float = np.inf) -> float:
    """The least value of the Lagrangian; -inf if it has none. `cutoff` is a known upper bound on the optimum."""
    return bound_in_box(program, duals, implied_box(program, cutoff))


def bound_in_box(program: MetricProgram, duals: Duals, box: Box, flat_below: float = ROUNDING) -> float:
    """The least value of the Lagrangian over a box that holds an optimum.

    Towards an open end of the box, a slope below `flat_below` times the terms that it sums counts as flat.
    """
    slope, terms, constant = lagrangian(program, duals)
    flat = flat_below * (terms + terms.mean()) if len(terms) else terms
    parts = (slice(start, start + _PART) for start in range(0, program.size, _PART))
    return constant + math.fsum(_least_sum(program, part, slope, flat, box) for part in parts)


def lagrangian(program: MetricProgram, duals: Duals) -> tuple[Floats, Floats, float]:
    """Its linear part: the slope of each variable, the size of the terms in that slope, and the constant."""
    slope, terms = (
        program.linear + duals.weighted_rows,
        np.abs(program.linear) + program.absolute + np.abs(duals.weighted_rows),
    )
    constant = program.offset - duals.weighted_limits
    if len(duals.row_multipliers):
        limits = np.where(duals.row_multipliers > 0, program.row_upper, program.row_lower)
        pressing = np.isfinite(limits)
        multipliers = np.where(pressing, duals.row_multipliers, 0.0)
        slope += program.rows.T @ multipliers
        terms += abs(program.rows).T @ np.abs(multipliers)
        constant -= multipliers[pressing] @ limits[pressing]
    return slope, terms, float(constant)


def without_objective(program: MetricProgram) -> MetricProgram:
    zeros = np.zeros(program.size)
    return replace(program, linear=zeros, absolute=zeros, square=zeros, target=zeros, offset=0.0)


def _least_sum(program: MetricProgram, part: slice, slope: Floats, flat: Floats, box: Box) -> float:
    """Sum the minima over the box of  slope t + absolute |t - target| + square (t - target)^2."""
    slope, lower, upper = slope[part], box.lower[part], box.upper[part]
    absolute, square, target = program.absolute[part], program.square[part], program.target[part]
    net = slope - np.clip(slope, -absolute, absolute)
    with np.errstate(divide="ignore", over="ignore"):
        t = np.clip(target - np.divide(net, 2 * square, out=np.zeros_like(net), where=net != 0), lower, upper)
    if (endless := np.isinf(t)).any():
        if np.any(np.abs(net[endless]) > flat[part][endless]):
            return -np.inf
        t[endless] = np.clip(target, lower, upper)[endless]
    away = np.abs(t - target)
    return float(np.sum(slope * t + away * (absolute + square * away)))
