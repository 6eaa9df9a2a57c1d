"""Huber's loss, scaled as in cvxpy: u^2 up to the threshold M, and 2 M |u| - M^2 beyond it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from reductions.arrays import Floats
from reductions.forms.term import ConicForm, Term


@dataclass(frozen=True)
class Huber(Term):
    threshold: float

    @property
    def dual_range(self) -> tuple[float, float]:
        return -2 * self.threshold, 2 * self.threshold

    def value(self, u: Floats) -> Floats:
        inner = np.minimum(np.abs(u), self.threshold)
        return inner * (2 * np.abs(u) - inner)

    def conjugate(self, y: Floats) -> Floats:
        return y**2 / 4

    def prox(self, v: Floats, step: Floats) -> Floats:
        return v - step * self.gradient(v / (1 + 2 * step))

    def gradient(self, u: Floats) -> Floats:
        return self.nearest_dual(2 * u)

    def sublevel(self, level: Floats) -> tuple[Any, Any]:
        reach = np.sqrt(level) + level / (2 * self.threshold)
        return -reach, reach

    def conic(self, size: Floats) -> ConicForm:
        """The least  inner^2 + 2 M outer  with  outer >= |u - inner|."""
        costs = 2 * self.threshold * size * [0, 1]
        squares = size**2 * [1, 0]
        return ConicForm([("nonneg", 2)], [[-1, 1, 1], [1, -1, 1]], 0.0, costs, squares)
