"""The second-order cone: the first entry of a group is at least the Euclidean norm of the rest."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from reductions.arrays import Floats
from reductions.forms.term import Cone, ConicForm


class AboveNorm(Cone):
    """A cone whose first entry is at least some p-norm of the rest."""

    @property
    def inward(self) -> Floats:
        return 1.0 * (np.arange(self.width) == 0)

    def narrowed(self, low: Floats, high: Floats) -> tuple[Any, Any]:
        return np.where(self.inward, 0.0, -high[:, :1]), high[:, :1]

    def slope_range(self, u: Floats) -> tuple[Any, Any]:
        is_head = self.inward > 0
        return np.where(is_head | (u < 0), -np.inf, 0.0), np.where(is_head | (u <= 0), 0.0, np.inf)


@dataclass(frozen=True)
class SecondOrderCone(AboveNorm):
    width: int

    def nearest(self, u: Floats) -> Floats:
        head = u[:, 0]
        norm = np.linalg.norm(u[:, 1:], axis=1)
        radius = np.maximum((head + norm) / 2, 0.0)
        nearest = u * np.divide(radius, norm, out=np.ones(len(u)), where=radius < norm)[:, None]
        nearest[:, 0] = np.maximum(head, radius)
        return nearest

    def lifted(self, y: Floats) -> Floats:
        return np.column_stack([np.minimum(y[:, 0], -np.linalg.norm(y[:, 1:], axis=1)), y[:, 1:]])

    def conic(self, size: Floats) -> ConicForm:
        return ConicForm([("soc", self.width)], sp.eye_array(self.width))
