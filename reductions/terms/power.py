"""The convex powers: |u|^p for p > 1, and for u >= 0 also -u^p for 0 < p < 1 and u^p for p < 0."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from reductions.arrays import Floats
from reductions.forms.term import ConicForm, Term
from reductions.terms.roots import root_between


@dataclass(frozen=True)
class PowerTerm(Term):
    p: float
    prox_work = 400

    @property
    def minimiser(self) -> float:
        return 0.0 if self.p > 1 else np.inf

    @property
    def dual_range(self) -> tuple[float, float]:
        return -np.inf, np.inf if self.p > 1 else 0.0

    def value(self, u: Floats) -> Floats:
        return (-1 if 0 < self.p < 1 else 1) * self._base(u) ** self.p

    def conjugate(self, y: Floats) -> Floats:
        return (-1 if self.p < 0 else 1) * abs(self.p - 1) * np.abs(y / self.p) ** (self.p / (self.p - 1))

    def prox(self, v: Floats, step: Floats) -> Floats:
        p = self.p
        force = abs(self.p) * step
        if p > 1:
            most = np.minimum(np.abs(v), (np.abs(v) / force) ** (1 / (p - 1)))
            return np.sign(v) * root_between(lambda u, v, c: u - v + c * u ** (p - 1), 0 * v, most, np.abs(v), force)
        most = np.maximum(v, 0.0) + force ** (1 / (2 - p))
        least = (force / (most - v)) ** (1 / (1 - p))
        return root_between(lambda u, v, c: (u - v) * u ** (1 - p) - c, np.maximum(v, least / 2), most, v, force)

    def gradient(self, u: Floats) -> Floats:
        return (np.sign(u) if self.p > 1 else -1) * abs(self.p) * self._base(u) ** (self.p - 1)

    def sublevel(self, level: Floats) -> tuple[Any, Any]:
        return (-(level ** (1 / self.p)), level ** (1 / self.p)) if self.p > 1 else (0.0, np.inf)

    def conic(self, size: Floats) -> ConicForm:
        p = self.p
        if p > 1:
            return ConicForm([("pow", 1 / p)], [[0, 1], [0, 0], [1, 0]], [0, 1, 0], size**p)
        if p > 0:
            return ConicForm([("pow", p)], [[1, 0], [0, 0], [0, 1]], [0, 1, 0], -(size**p))
        return ConicForm([("pow", p / (p - 1))], [[1, 0], [0, 1], [0, 0]], [0, 0, 1], size**p)

    def _base(self, u: Floats) -> Floats:
        return np.abs(u if self.p > 1 else np.maximum(u, 0.0))
