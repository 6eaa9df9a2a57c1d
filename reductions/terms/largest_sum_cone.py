"""The cone in which the first entry of a group is at least the sum of the k largest of the rest."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from reductions.arrays import Floats
from reductions.forms.term import Cone, ConicForm

_MOST_STEPS = 100  # of Newton's method, which ends after a few


@dataclass(frozen=True)
class LargestSumCone(Cone):
    """0 < k < width - 1. Its polar is the (-m, y) with 0 <= y <= m and sum(y) = k m."""

    k: float
    width: int
    is_polyhedral = True

    @property
    def prox_work(self) -> float:
        return 80 * self.width

    @property
    def inward(self) -> Floats:
        return 1.0 * (np.arange(self.width) == 0)

    def _largest_sum(self, entries: Floats) -> Floats:
        return -np.sort(-entries, axis=1)[:, : int(np.ceil(self.k))] @ np.minimum(
            self.k - np.arange(np.ceil(self.k)), 1.0
        )

    def nearest(self, u: Floats) -> Floats:
        nearest = u - self.nearest_dual(u)
        nearest[:, 0] = np.maximum(nearest[:, 0], self._largest_sum(nearest[:, 1:]))
        return nearest

    def distance(self, u: Floats) -> Floats:
        """Along the first entry."""
        return np.maximum(self._largest_sum(u[:, 1:]) - u[:, 0], 0.0)

    def nearest_dual(self, y: Floats) -> Floats:
        """It is clip(entries - low, 0, m), where G(low) = G(low + m) = head + (k + 1) m.

        G(s) = k s + sum of max(entries - s, 0) is convex and piecewise linear, and its least value is the sum of the k
        largest. Newton's method raises the common level from there, and never passes the root.
        """
        k = self.k
        head = y[:, :1]
        entries = y[:, 1:]
        falling = -np.sort(-entries, axis=1)
        ranks = np.arange(self.width - 1)
        sums = np.column_stack([np.zeros(len(y)), np.cumsum(falling, axis=1)])
        heights = sums[:, 1:] + (k - 1 - ranks) * falling
        top = int(np.ceil(k))
        bottom = int(k)
        level = heights[:, top - 1 : top].copy()
        for _ in range(_MOST_STEPS):
            # The number of entries above each of the two roots of G = level.
            few = np.minimum(np.sum(heights[:, :top] > level, axis=1, keepdims=True), top - 1)
            many = bottom + np.maximum(np.sum(heights[:, bottom:] <= level, axis=1, keepdims=True), 1)
            high, low = ((level - np.take_along_axis(sums, count, axis=1)) / (k - count) for count in (few, many))
            step = np.maximum(level - head - (k + 1) * (high - low), 0.0) / (
                (k + 1) * (1 / (k - few) + 1 / (many - k)) - 1
            )
            if np.all(step <= 1e-15 * (np.abs(level) + np.abs(head))):
                break
            level += step
        most = np.maximum(level - head, 0.0) / (k + 1)
        return self.lifted(np.column_stack([-most, np.clip(entries - low, 0.0, most)]))

    def lifted(self, y: Floats) -> Floats:
        """m follows from the sum. Entries above it are cut, and the others take up what that leaves."""
        entries = np.maximum(y[:, 1:], 0.0)
        most = entries.sum(axis=1, keepdims=True) / self.k
        entries = np.minimum(entries, most)
        room = most - entries
        missing = self.k * most - entries.sum(axis=1, keepdims=True)
        total = np.maximum(room.sum(axis=1, keepdims=True), np.finfo(float).tiny)
        return np.column_stack([-most, entries + room * (np.maximum(missing, 0.0) / total)])

    def narrowed(self, low: Floats, high: Floats) -> tuple[Any, Any]:
        least = self._largest_sum(low[:, 1:])[:, None]
        reach = (high[:, :1] - (low[:, 1:].min(axis=1, keepdims=True) * (self.k - 1) if self.k > 1 else 0)) / min(
            self.k, 1
        )
        return np.where(self.inward, least, -np.inf), np.where(self.inward, np.inf, reach)

    def slope_range(self, u: Floats) -> tuple[Any, Any]:
        return np.where(self.inward, -np.inf, 0.0), np.where(self.inward, 0.0, np.inf)

    def conic(self, size: Floats) -> ConicForm:
        """head >= k q + sum of s,  with s >= entries - q and s >= 0."""
        each = sp.eye_array(self.width - 1)
        ones = np.ones((self.width - 1, 1))
        blocks = [
            [np.ones((1, 1)), None, np.full((1, 1), -self.k), -ones.T],
            [None, -each, ones, each],
            [None, None, None, each],
        ]
        return ConicForm([("nonneg", 2 * self.width - 1)], sp.block_array(blocks), costs=np.zeros(1))
