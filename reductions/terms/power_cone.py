"""The power cone: the (x, y, z) with x, y >= 0 and x^alpha y^(1 - alpha) >= |z|."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from reductions.arrays import Floats
from reductions.forms.term import Cone, ConicForm
from reductions.terms.roots import root_between


@dataclass(frozen=True)
class PowerCone(Cone):
    alpha: float
    width = 3
    inward = np.array([1.0, 1.0, 0.0])
    prox_work = 1000

    def nearest(self, u: Floats) -> Floats:
        """Hien (2015): x and y follow from the new |z|, which is the root of one equation."""
        x = u[:, 0]
        y = u[:, 1]
        size = np.abs(u[:, 2])
        is_inside = (x >= 0) & (y >= 0) & (self._mean(np.abs(x), np.abs(y)) >= size)

        def sides(share: Floats, x: Floats, y: Floats, size: Floats) -> tuple[Floats, Floats]:
            pull = share * (1 - share) * size**2
            return positive_root(x, self.alpha * pull), positive_root(y, (1 - self.alpha) * pull)

        def misfit(share: Floats, x: Floats, y: Floats, size: Floats) -> Floats:
            return self._mean(*sides(share, x, y, size)) / share - size

        share = np.where(is_inside, 1.0, root_between(misfit, np.full(len(u), 1e-17), np.ones(len(u)), x, y, size))
        x, y = sides(share, x, y, size)
        return np.column_stack([x, y, np.sign(u[:, 2]) * np.minimum(size, self._mean(x, y))])

    def nearest_dual(self, y: Floats) -> Floats:
        factors = np.array([-self.alpha, self.alpha - 1, 1.0])
        return self.nearest((y - self.nearest(y)) / factors) * factors

    def narrowed(self, low: Floats, high: Floats) -> tuple[Any, Any]:
        reach = self._mean(*np.maximum(high[:, :2].T, np.finfo(float).tiny))[:, None]
        return np.where(self.inward, 0.0, -reach), np.where(self.inward, np.inf, reach)

    def conic(self, size: Floats) -> ConicForm:
        return ConicForm([("pow", self.alpha)], np.eye(3))

    def _mean(self, x: Floats, y: Floats) -> Floats:
        return x**self.alpha * y ** (1 - self.alpha)


def positive_root(b: Floats, c: Floats) -> Floats:
    """Of t^2 - b t = c, without cancellation."""
    larger = (np.abs(b) + np.sqrt(b**2 + 4 * c)) / 2
    return np.where(b >= 0, larger, c / np.maximum(larger, np.finfo(float).tiny))
