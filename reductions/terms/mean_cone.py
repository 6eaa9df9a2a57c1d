"""The cone of a geometric mean: the (t, x) with x >= 0 and t at most the weighted geometric mean of x."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from reductions.arrays import Floats
from reductions.forms.term import Cone, ConicForm
from reductions.terms.power_cone import positive_root
from reductions.terms.roots import root_between

_LEAST_SHARE = 1e-17  # of the first entry, that a projection keeps


@dataclass(frozen=True)
class MeanCone(Cone):
    """The `shares` are positive, and sum to 1. Its polar is the (m, -shares x) with 0 <= m <= the mean of x."""

    shares: tuple[float, ...]

    @property
    def width(self) -> int:  # type: ignore[override]
        return 1 + len(self.shares)

    @property
    def prox_work(self) -> float:
        return 5e5 + 200 * self.width

    @property
    def inward(self) -> Floats:
        return np.append(0.0, np.ones(len(self.shares)))

    @cached_property
    def _shares(self) -> Floats:
        return np.array(self.shares, np.float64)

    def mean(self, x: Floats) -> Floats:
        """The weighted geometric mean of each row, with 0 for its negative entries."""
        largest = x.max(axis=1)
        unit: Floats = np.where((largest > 0) & (largest < np.inf), largest, 1.0)
        with np.errstate(all="ignore"):
            return unit * np.exp(np.sum(self._shares * np.log(np.maximum(x, 0.0) / unit[:, None]), axis=1))

    def nearest(self, u: Floats) -> Floats:
        """As for the power cone (Hien 2015): x follows from the share of t that is kept, the root of one equation."""
        head = u[:, 0]
        x = u[:, 1:]
        nearest = np.column_stack([head, np.maximum(x, 0.0)])
        outside = np.flatnonzero(self.mean(x) < head)

        def moved(share: Floats, rows: Any) -> Floats:
            return positive_root(x[rows], np.outer(share * (1 - share) * head[rows] ** 2, self._shares))

        def misfit(share: Floats, rows: Any) -> Floats:
            return self.mean(moved(share, rows)) / share - head[rows]

        if len(outside):
            share = root_between(misfit, np.full(len(outside), _LEAST_SHARE), np.ones(len(outside)), outside)  # type: ignore[arg-type]
            nearest[outside, 1:] = moved(share, outside)
            nearest[outside, 0] = np.minimum(head[outside], self.mean(nearest[outside, 1:]))
        return nearest

    def distance(self, u: Floats) -> Floats:
        """Along the first entry, or along the most negative of the others."""
        return np.maximum(np.maximum(u[:, 0] - self.mean(u[:, 1:]), -u[:, 1:].min(axis=1)), 0.0)

    def nearest_dual(self, y: Floats) -> Floats:
        polar = y - self.nearest(y)
        polar[:, 1:] = np.minimum(polar[:, 1:], 0.0)
        polar[:, 0] = np.clip(polar[:, 0], 0.0, self.mean(-polar[:, 1:] / self._shares))
        return polar

    def lifted(self, y: Floats) -> Floats:
        """The first entry stays, and the others grow in proportion, where all of them are negative."""
        head = np.maximum(y[:, 0], 0.0)
        rest = np.minimum(y[:, 1:], 0.0)
        mean = self.mean(-rest / self._shares)
        if not mean.all():
            return self.nearest_dual(y)
        return np.column_stack([head, rest * np.maximum(head / mean, 1.0)[:, None]])

    def narrowed(self, low: Floats, high: Floats) -> tuple[Any, Any]:
        most = self.mean(np.maximum(high[:, 1:], np.finfo(float).tiny))[:, None]
        return np.where(self.inward, 0.0, -np.inf), np.where(self.inward, np.inf, most)

    def slope_range(self, u: Floats) -> tuple[Any, Any]:
        return np.where(self.inward, -np.inf, 0.0), np.where(self.inward, 0.0, np.inf)

    def conic(self, size: Floats) -> ConicForm:
        """A tree of power cones. Each has a new variable below the mean of two others, and t lies below the last."""
        means = [(1 + index, share) for index, share in enumerate(self.shares)]  # a column, and the share in it
        cones: list[tuple[str, Any]] = []
        columns = []
        for number in range(len(self.shares) - 1):
            (left, left_share), (right, right_share) = means[2 * number : 2 * number + 2]
            means.append((self.width + number, left_share + right_share))
            cones.append(("pow", left_share / (left_share + right_share)))
            columns += [left, right, self.width + number]
        rows = [*range(len(columns) + 1), len(columns)]
        values = [1.0] * (len(columns) + 1) + [-1.0]
        template = sp.csr_array((values, (rows, [*columns, means[-1][0], 0])))
        return ConicForm([*cones, ("nonneg", 1)], template, costs=np.zeros(1))
