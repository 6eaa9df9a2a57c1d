"""The logistic loss, log(1 + exp u)."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import expit, xlogy

from reductions.arrays import Floats
from reductions.forms.term import ConicForm, Term
from reductions.terms.roots import root_between


@dataclass(frozen=True)
class Logistic(Term):
    is_scale_free = False
    minimiser = -np.inf
    dual_range = (0.0, 1.0)
    prox_work = 400

    def value(self, u: Floats) -> Floats:
        return np.logaddexp(0.0, u)

    def conjugate(self, y: Floats) -> Floats:
        return xlogy(y, y) + xlogy(1 - y, 1 - y)

    def prox(self, v: Floats, step: Floats) -> Floats:
        return root_between(lambda u, v, step: u - v + step * expit(u), v - step * expit(v), v, v, step)

    def gradient(self, u: Floats) -> Floats:
        return expit(u)

    def sublevel(self, level: Floats) -> tuple[Any, Any]:
        return -np.inf, level

    def conic(self, size: Floats) -> ConicForm:
        """The least t with  exp(-t) <= a,  exp(u - t) <= b  and  a + b <= 1."""
        rows = np.zeros((7, 4))
        rows[[0, 2, 3, 3, 5, 6, 6], [1, 2, 0, 1, 3, 2, 3]] = -1, 1, 1, -1, 1, -1, -1
        return ConicForm([("exp", 3), ("exp", 3), ("nonneg", 1)], rows, [0, 1, 0, 0, 1, 0, 1], np.array([1.0, 0, 0]))
