"""Edge lengths by the exponential method of multipliers (Tseng and Bertsekas 1993)."""

import numpy as np

from reductions.arrays import Floats

_FIRST_SHARPNESS = 12.0  # of the soft maximum of the congestion
_LEAST_SHARPNESS = 2.0  # softer than this, lengths hardly tell congested edges from idle ones
_MOST_SHARPNESS = 1e9  # sharper than this, rounding decides the lengths
_FLOOR = 0.3  # the share of the gap that all idle edges together may cost
_SHARPEN_BELOW = 0.07  # detours over slack below which the sharpness doubles; see `tune`
_SOFTEN_ABOVE = 0.4  # and above which it halves
_EXPONENT_RANGE = 60.0  # no exponent is further below the largest, so every length stays positive


class ExponentialLengths:
    """cost * length = exp(level + sharpness (congestion - 1)), where the congestion is relative to the largest.

    A flow on paths that are shortest under such lengths minimises a soft maximum of the congestion. Moving the
    levels to those lengths after each pass makes the limit exact, whatever the sharpness.
    """

    def __init__(self, costs: Floats, start: tuple[Floats, float] | None = None) -> None:
        self._costs = costs
        self._levels, self._sharpness = start or (np.zeros(len(costs)), _FIRST_SHARPNESS)

    @property
    def state(self) -> tuple[Floats, float]:
        """A `start` from which to go on."""
        return self._levels, self._sharpness

    def at(self, load: Floats) -> tuple[Floats, Floats]:
        """The lengths at this load, and the slopes of their logarithms."""
        slopes = self._sharpness / (self._costs * np.max(load / self._costs))
        exponents = self._levels + slopes * load
        return np.exp(np.maximum(exponents - exponents.max(), -_EXPONENT_RANGE)) / self._costs, slopes

    def update(self, load: Floats, gap: float) -> None:
        """The floor lets an edge that fell idle come back in few passes."""
        shares = self.at(load)[0] * self._costs
        self._levels = np.log(np.maximum(shares, _FLOOR * gap * shares.mean()))

    def tune(self, lengths: Floats, load: Floats, shortest: Floats) -> None:
        """Keep the two parts of the gap in balance. `shortest` is the load of the shortest paths under `lengths`.

        One part is flow on paths that are too long, which a sharp maximum is slow to mend. The other is length
        on edges that are not the most congested, which a soft one is slow to mend.
        """
        detours = 1 - (shortest @ lengths) / (load @ lengths)
        slack = 1 - (load @ lengths) / (np.max(load / self._costs) * (self._costs @ lengths))
        factor = 2.0 if detours < _SHARPEN_BELOW * slack else 0.5 if detours > _SOFTEN_ABOVE * slack else 1.0
        self._sharpness = float(np.clip(self._sharpness * factor, _LEAST_SHARPNESS, _MOST_SHARPNESS))
