"""Rows of one variable as bounds, and the multipliers that they get back."""

from typing import Any, NamedTuple

import numpy as np

from reductions.arrays import Floats, Ints
from reductions.check.tolerances import SAME_NUMBER
from reductions.forms.metric_program import Duals, MetricProgram


class Limits(NamedTuple):
    """low <= scale * x[columns] <= high. The last three may be scalars, and `scale` may hold zeros."""

    columns: Ints
    scale: Any
    low: Any
    high: Any

    def tighten(self, lower: Floats, upper: Floats) -> None:
        floor, ceiling = self._interval()
        if np.any(impossible := (self.scale == 0) & ((self.low > 0) | (self.high < 0))):
            floor, ceiling = np.where(impossible, 1.0, floor), np.where(impossible, 0.0, ceiling)
        for tighter, bounds, limits in ((np.maximum, lower, floor), (np.minimum, upper, ceiling)):
            if np.isfinite(limits).any():
                per_entry = np.broadcast_to(limits, self.columns.shape).ravel() if np.ndim(limits) else limits
                tighter.at(bounds, self.columns.ravel(), per_entry)

    def _interval(self) -> tuple[Floats, Floats]:
        with np.errstate(divide="ignore", invalid="ignore"):
            first, second = np.divide(self.low, self.scale), np.divide(self.high, self.scale)
        rising, falling = self.scale > 0, self.scale < 0
        floor = np.where(rising, first, np.where(falling, second, -np.inf))
        return floor, np.where(rising, second, np.where(falling, first, np.inf))


def reconcile(lower: Floats, upper: Floats) -> None:
    """Make limits meet where rounding alone has crossed them."""
    crossed = np.flatnonzero(lower > upper)
    touching = crossed[lower[crossed] - upper[crossed] < SAME_NUMBER * np.abs(upper[crossed])]
    lower[touching] = upper[touching]


class Response(NamedTuple):
    """Each variable at the minimum of the Lagrangian: its slope and the forces that hold it there sum to 0."""

    kink_slope: Floats  # the subgradient of |x - target|, from -1 to 1
    away: Floats  # x - target, where there is a square
    bound_multipliers: Floats  # positive at `upper`, negative at `lower`


def response(program: MetricProgram, duals: Duals, columns: Ints | slice = slice(None)) -> Response:
    slope = (program.linear + program.added_slope(duals))[columns]
    absolute, square, target = program.absolute[columns], program.square[columns], program.target[columns]
    lower, upper = program.lower[columns], program.upper[columns]
    kink_slope, away = np.zeros(len(slope)), np.zeros(len(slope))
    if absolute.any():
        np.divide(-slope, absolute, out=kink_slope, where=absolute > 0)
        np.clip(kink_slope, -1, 1, out=kink_slope)
        kink_slope[lower > target], kink_slope[upper < target] = 1, -1
        slope += absolute * kink_slope
    if square.any():
        np.divide(slope, -2 * square, out=away, where=square > 0)
        np.clip(away, lower - target, upper - target, out=away)
        slope += 2 * square * away
    return Response(kink_slope, away, np.negative(slope, out=slope))


class BoundMultipliers:
    """Hands each bound's multiplier to the first `Limits` that set it, in equal shares where entries repeat."""

    def __init__(self, multipliers: Floats, lower: Floats, upper: Floats) -> None:
        self.unclaimed = multipliers
        self._lower = lower
        self._upper = upper
        self._shares = np.zeros(len(multipliers))

    @classmethod
    def of(cls, program: MetricProgram, duals: Duals) -> "BoundMultipliers":
        return cls(response(program, duals).bound_multipliers, program.lower, program.upper)

    def claim(self, limits: Limits) -> Floats:
        """A multiplier for each entry: positive at `high`, negative at `low`."""
        floor, ceiling = limits._interval()
        force = self.unclaimed[limits.columns]
        tight = (force > 0) & (ceiling < np.inf) & (ceiling <= self._upper[limits.columns])
        tight |= (force < 0) & (floor > -np.inf) & (floor >= self._lower[limits.columns])
        columns = limits.columns[tight]
        np.add.at(self._shares, columns, 1.0)
        multipliers = np.zeros(limits.columns.shape)
        scale = np.broadcast_to(limits.scale, multipliers.shape)[tight]
        multipliers[tight] = self.unclaimed[columns] / (self._shares[columns] * scale)
        self.unclaimed[columns] = 0.0
        return multipliers
