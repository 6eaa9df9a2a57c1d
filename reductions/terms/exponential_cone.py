"""The exponential cone: the closure of the (x, y, z) with y > 0 and y exp(x / y) <= z."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from reductions.arrays import Floats
from reductions.forms.term import Cone, ConicForm
from reductions.terms.roots import root_between

_STEEPEST = 300.0  # the largest |x / y| on the boundary that is tried; beyond it the squares of exp overflow
# The polar cone is the y with y @ _FROM_POLAR in the cone.
_FROM_POLAR = np.array([[-1.0, 1, 0], [1, 0, 0], [0, 0, -1]])


@dataclass(frozen=True)
class ExponentialCone(Cone):
    width = 3
    inward = np.array([0.0, 0.0, 1.0])
    prox_work = 1000

    def nearest(self, u: Floats) -> Floats:
        """The nearest of three members: above u, on the face y = 0, and on the ray that Friberg (2023) finds."""
        x, y, z = u.T
        with np.errstate(all="ignore"):
            low = np.fmax(np.where(x > 0, 1 - y / x, np.nan), np.where(y < 0, x / y, -_STEEPEST))
            high = np.fmin(np.where(x < 0, 1 - y / x, np.nan), np.where(y > 0, x / y, _STEEPEST))
            ratio = root_between(_misfit, *np.clip([low, high], -_STEEPEST, _STEEPEST), x, y, z)
            ray = np.column_stack([ratio, np.ones(len(u)), np.exp(ratio)])
            on_ray = ray * (np.maximum(np.sum(ray * u, axis=1), 0.0) / np.sum(ray**2, axis=1))[:, None]
            above = np.column_stack([x, y, np.where(y > 0, np.maximum(z, y * np.exp(x / y)), np.inf)])
            members = np.stack([above, np.column_stack([np.minimum(x, 0.0), 0 * y, np.maximum(z, 0.0)]), on_ray])
            return members[np.argmin(np.sum((members - u) ** 2, axis=2), axis=0), np.arange(len(u))]

    def nearest_dual(self, y: Floats) -> Floats:
        return self.nearest((y - self.nearest(y)) @ _FROM_POLAR) @ np.linalg.inv(_FROM_POLAR)

    def narrowed(self, low: Floats, high: Floats) -> tuple[Any, Any]:
        return np.array([-np.inf, 0.0, 0.0]), high[:, 2:] / [np.e, 1, 1] + [0, np.inf, 0]

    def slope_range(self, u: Floats) -> tuple[Any, Any]:
        return np.array([0.0, -np.inf, -np.inf]), np.array([np.inf, np.inf, 0.0])

    def conic(self, size: Floats) -> ConicForm:
        return ConicForm([("exp", 3)], np.eye(3))


def _misfit(ratio: Floats, x: Floats, y: Floats, z: Floats) -> Floats:
    """0 where (x, y, z) is the sum of a member with x / y = ratio and the normal there."""
    total = ((ratio - 1) * x + y) * np.exp(ratio) - (x - ratio * y) * np.exp(-ratio) - (ratio * (ratio - 1) + 1) * z
    return total / np.cosh(ratio)
