"""Minus the entropy: u log u, for u >= 0."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import wrightomega, xlogy

from reductions.arrays import Floats
from reductions.forms.term import ConicForm, Term


@dataclass(frozen=True)
class NegativeEntropy(Term):
    minimiser = 1 / np.e
    prox_work = 100

    def value(self, u: Floats) -> Floats:
        return xlogy(*[np.maximum(u, 0.0)] * 2)

    def conjugate(self, y: Floats) -> Floats:
        return np.exp(y - 1)

    def prox(self, v: Floats, step: Floats) -> Floats:
        return step * wrightomega(v / step - 1 - np.log(step))

    def gradient(self, u: Floats) -> Floats:
        return 1 + np.log(np.maximum(u, 0.0))

    def sublevel(self, level: Floats) -> tuple[Any, Any]:
        return 0.0, np.maximum(level, np.e)

    def conic(self, size: Floats) -> ConicForm:
        return ConicForm([("exp", 3)], [[0, -1], [1, 0], [0, 0]], [0, 0, 1], size, slope=xlogy(size, size))
