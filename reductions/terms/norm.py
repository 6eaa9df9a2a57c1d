"""The Euclidean norm of each group."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from reductions.arrays import Floats
from reductions.forms.term import ConicForm, Term


@dataclass(frozen=True)
class Norm(Term):
    width: int
    is_homogeneous = True

    def value(self, u: Floats) -> Floats:
        return np.linalg.norm(u, axis=1, keepdims=True)

    def conjugate(self, y: Floats) -> Floats:
        return np.zeros(len(y))

    def nearest_dual(self, y: Floats) -> Floats:
        return y / np.maximum(self.value(y), 1.0)

    def prox(self, v: Floats, step: Floats) -> Floats:
        return v - step * self.nearest_dual(v / step)

    def gradient(self, u: Floats) -> Floats:
        return u / np.maximum(self.value(u), np.finfo(float).tiny)

    def slope_range(self, u: Floats) -> tuple[Any, Any]:
        return -1.0 * (u < 0), 1.0 * (u > 0)

    def sublevel(self, level: Floats) -> tuple[Any, Any]:
        return -level, level

    def conic(self, size: Floats) -> ConicForm:
        last_first = np.roll(np.arange(self.width + 1), 1)
        return ConicForm([("soc", self.width + 1)], sp.eye_array(self.width + 1, format="csr")[last_first], 0.0, size)
