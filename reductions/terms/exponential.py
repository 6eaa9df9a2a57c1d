"""The exponential function."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import wrightomega, xlogy

from reductions.arrays import Floats
from reductions.forms.term import ConicForm, Term


@dataclass(frozen=True)
class Exponential(Term):
    is_scale_free = False
    minimiser = -np.inf
    dual_range = (0.0, np.inf)
    prox_work = 100

    def value(self, u: Floats) -> Floats:
        return np.exp(u)

    def conjugate(self, y: Floats) -> Floats:
        return xlogy(y, y) - y

    def prox(self, v: Floats, step: Floats) -> Floats:
        return v - wrightomega(v + np.log(step))

    def gradient(self, u: Floats) -> Floats:
        return np.exp(u)

    def sublevel(self, level: Floats) -> tuple[Any, Any]:
        return -np.inf, np.log(level)

    def conic(self, size: Floats) -> ConicForm:
        return ConicForm([("exp", 3)], [[1, 0], [0, 0], [0, 1]], [0, 1, 0], np.ones(1))
