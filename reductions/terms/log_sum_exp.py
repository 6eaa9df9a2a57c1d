"""The logarithm of the sum of the exponentials of each group. Its multipliers lie in the simplex."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.special import logsumexp, softmax, wrightomega, xlogy

from reductions.arrays import Floats
from reductions.forms.term import ConicForm, Term

_MOST_STEPS = 60  # of Newton's method, which ends after a few


@dataclass(frozen=True)
class LogSumExp(Term):
    width: int
    is_scale_free = False
    minimiser = -np.inf
    dual_range = (0.0, 1.0)

    @property
    def prox_work(self) -> float:
        return 500 * self.width

    def value(self, u: Floats) -> Floats:
        return logsumexp(u, axis=1)

    def conjugate(self, y: Floats) -> Floats:
        return xlogy(y, y).sum(axis=1)

    def nearest_dual(self, y: Floats) -> Floats:
        shifted = y - y.max(axis=1, keepdims=True)
        levels = (np.cumsum(-np.sort(-shifted, axis=1), axis=1) - 1) / np.arange(1, self.width + 1)
        shares = np.maximum(shifted - levels.max(axis=1, keepdims=True), 0.0)
        return shares / shares.sum(axis=1, keepdims=True)

    def prox(self, v: Floats, step: Floats) -> Floats:
        """The moves w = v - u have  w + log w = v - level + log step,  at the level where they sum to the step."""
        level = logsumexp(v - step * self.nearest_dual(v / step), axis=1, keepdims=True)
        for _ in range(_MOST_STEPS):
            moves = wrightomega(v - level + np.log(step))
            total = moves.sum(axis=1, keepdims=True)
            if np.all(np.abs(total - step) <= 1e-12 * step):
                break
            level = level + total * np.log(total / step) / np.sum(moves / (1 + moves), axis=1, keepdims=True)
        return v - moves * (step / total)

    def gradient(self, u: Floats) -> Floats:
        return softmax(u, axis=1)

    def slope_range(self, u: Floats) -> tuple[Any, Any]:
        return 0.0, 1.0

    def sublevel(self, level: Floats) -> tuple[Any, Any]:
        return -np.inf, level

    def conic(self, size: Floats) -> ConicForm:
        """The least t with  exp(u - t) <= s  and  sum of s <= 1."""
        each = sp.eye_array(self.width)
        ones = np.ones((self.width, 1))
        first, third = np.array([[1.0], [0], [0]]), np.array([[0.0], [0], [1]])
        rows = sp.block_array(
            [[sp.kron(each, first), -np.kron(ones, first), sp.kron(each, third)], [None, None, -ones.T]]
        )
        shift = np.append(np.tile([0.0, 1, 0], self.width), 1.0)
        return ConicForm([("exp", 3)] * self.width + [("nonneg", 1)], rows, shift, np.eye(1, self.width + 1)[0])
