"""Minus the logarithm, for u >= 0."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from reductions.arrays import Floats
from reductions.forms.term import ConicForm, Term


@dataclass(frozen=True)
class NegativeLog(Term):
    minimiser = np.inf
    dual_range = (-np.inf, 0.0)

    def value(self, u: Floats) -> Floats:
        return -np.log(np.maximum(u, 0.0))

    def conjugate(self, y: Floats) -> Floats:
        return -1 - np.log(np.abs(y))

    def prox(self, v: Floats, step: Floats) -> Floats:
        larger = (np.abs(v) + np.sqrt(v**2 + 4 * step)) / 2
        return np.where(v > 0, larger, step / larger)

    def gradient(self, u: Floats) -> Floats:
        return -1 / np.abs(np.maximum(u, 0.0))

    def sublevel(self, level: Floats) -> tuple[Any, Any]:
        return np.exp(-level), np.inf

    def conic(self, size: Floats) -> ConicForm:
        return ConicForm([("exp", 3)], [[0, -1], [0, 0], [1, 0]], [0, 1, 0], np.ones(1))
