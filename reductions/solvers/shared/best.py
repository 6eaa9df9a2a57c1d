"""The best answer of a solve so far."""

import math
from typing import Any

from reductions.forms.certificate import relative_gap


class Best:
    """The feasible `point` of least value `upper`, and the `multipliers` with the highest bound `lower`.

    `noise` is the difference between the two that rounding alone explains.
    """

    def __init__(self, lower: float = -math.inf, noise: float = 0.0) -> None:
        self.lower = lower
        self.upper = math.inf
        self.noise = noise
        self.point: Any = None
        self.multipliers: Any = None

    @property
    def gap(self) -> float:
        return relative_gap(self.lower, self.upper, self.noise)

    def offer_point(self, point: Any, value: float) -> bool:
        """Keep the point if it is better, and say whether it was."""
        if is_better := value < self.upper:
            self.point = point
            self.upper = value
        return bool(is_better)

    def offer_bound(self, value: float, multipliers: Any = None) -> bool:
        """Keep the bound unless it is worse, and say whether it was kept."""
        if is_kept := value >= self.lower:
            self.lower = value
            self.multipliers = multipliers
        return bool(is_kept)
