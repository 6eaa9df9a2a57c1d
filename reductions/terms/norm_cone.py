"""The cone of a p-norm: the first entry of a group is at least the p-norm of the rest."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from reductions.arrays import Floats
from reductions.forms.term import ConicForm
from reductions.terms.second_order_cone import AboveNorm

_MOST_STEPS = 60  # of each Newton's method. Both end after a few.
_ACCURACY = 1e-13  # of a projection, relative to the largest entry


def p_norm(entries: Floats, p: float) -> Floats:
    """The p-norm of each row, for p >= 1. No power is taken of a number above 1, and the largest does not underflow."""
    sizes = np.abs(entries)
    largest = sizes.max(axis=1, initial=0.0)
    unit = np.where((largest > 0) & (largest < np.inf), largest, 1.0)
    with np.errstate(under="ignore", over="ignore"):
        return unit * np.sum((sizes / unit[:, None]) ** p, axis=1) ** (1 / p)


@dataclass(frozen=True)
class NormCone(AboveNorm):
    """1 < p < inf. Its polar is the (-m, y) with m at least the q-norm of y, where 1 / p + 1 / q = 1."""

    p: float
    width: int

    @property
    def q(self) -> float:
        return self.p / (self.p - 1)

    @property
    def prox_work(self) -> float:
        return 300 * self.width

    def nearest(self, u: Floats) -> Floats:
        nearest = self._split(u)[0]
        nearest[:, 0] = np.maximum(nearest[:, 0], p_norm(nearest[:, 1:], self.p))
        return nearest

    def nearest_dual(self, y: Floats) -> Floats:
        lifted = self.lifted(y)
        if np.all(y[:, 0] - lifted[:, 0] <= _ACCURACY * np.abs(y[:, 0])):  # as after a projection
            return lifted
        return self.lifted(self._split(y)[1])

    def distance(self, u: Floats) -> Floats:
        """Along the first entry."""
        return np.maximum(p_norm(u[:, 1:], self.p) - u[:, 0], 0.0)

    def lifted(self, y: Floats) -> Floats:
        return np.column_stack([np.minimum(y[:, 0], -p_norm(y[:, 1:], self.q)), y[:, 1:]])

    def conic(self, size: Floats) -> ConicForm:
        """|u| <= s^(1 / p) head^(1 - 1 / p)  for each entry u, and the s sum to at most the head."""
        count = self.width - 1
        each = sp.eye_array(count)
        ones = np.ones((count, 1))
        first, second, third = np.eye(3)[:, :, None]
        blocks = [
            [np.kron(ones, second), sp.kron(each, third), sp.kron(each, first)],
            [np.ones((1, 1)), None, -ones.T],
        ]
        return ConicForm([("pow", 1 / self.p)] * count + [("nonneg", 1)], sp.block_array(blocks), costs=np.zeros(1))

    def _split(self, u: Floats) -> tuple[Floats, Floats]:
        """The nearest member of the cone and that of its polar, which sum to u (Moreau 1962)."""
        if self.p >= 2:
            return _split(u, self.p, self.q)
        polar, member = _split(-u, self.q, self.p)
        return -member, -polar


def _split(u: Floats, p: float, q: float) -> tuple[Floats, Floats]:
    """`NormCone._split` for p >= 2.

    Outside both cones, the member is t (1, w) and the polar part m (-1, w^(p - 1)) up to signs, with t = head + m and
    a w of norm 1.
    """
    head = u[:, 0]
    polar_norm = p_norm(u[:, 1:], q)
    is_member = p_norm(u[:, 1:], p) <= head
    member = u * is_member[:, None]
    polar = u - member
    outside = ~is_member & (polar_norm > -head)
    if outside.any():
        unit = polar_norm[outside, None]
        level = head[outside, None] / unit
        signs = np.sign(u[outside, 1:])
        with np.errstate(all="ignore"):
            m, w = _boundary(np.abs(u[outside, 1:]) / unit, level, p)
            member[outside] = unit * (level + m) * np.hstack([np.ones_like(m), signs * w])
            polar[outside] = unit * m * np.hstack([-np.ones_like(m), signs * w ** (p - 1)])
    return member, polar


def _boundary(sizes: Floats, head: Floats, p: float) -> tuple[Floats, Floats]:
    """The m and the w with  (head + m) w + m w^(p - 1) = sizes  and  |w|_p = 1,  where the q-norm of `sizes` is 1.

    The norm of w falls as m grows. Newton's method finds m, and bisects where a step would leave the bracket.
    """
    low = np.maximum(-head, 0.0)
    high = np.ones_like(low)
    m = low + (high - low) * np.minimum((p_norm(sizes, p)[:, None] - np.maximum(head, 0.0)), 0.5)
    w = np.full(sizes.shape, np.inf)
    for _ in range(_MOST_STEPS):
        w, powers = _directions(sizes, head + m, m, p, w)
        total = np.sum(powers * w * w, axis=1, keepdims=True)
        falls = w * (1 + powers) / (head + m + m * (p - 1) * powers)  # minus the derivative of w
        rate = np.sum(powers * w * falls, axis=1, keepdims=True) / total  # and of the logarithm of its norm
        excess = total ** (1 / p) - 1
        low = np.where(excess > 0, m, low)
        high = np.where(excess > 0, high, m)
        step = excess / rate
        is_done = (np.abs(step) <= _ACCURACY * np.minimum(m, head + m) + 1e-16) | (high - low <= 1e-16)
        if is_done.all():
            break
        m = np.where(is_done, m, np.where((low < m + step) & (m + step < high), m + step, (low + high) / 2))
    return m, w


def _directions(sizes: Floats, t: Floats, m: Floats, p: float, start: Floats) -> tuple[Floats, Floats]:
    """The w >= 0 with  t w + m w^(p - 1) = sizes,  and w^(p - 2). Newton's method is safe on a convex left side."""
    most = np.fmin(sizes / t, (sizes / m) ** (1 / (p - 1)))
    w = np.minimum(start, most)
    for _ in range(_MOST_STEPS):
        powers = w ** (p - 2)
        step = (w * (t + m * powers) - sizes) / (t + m * (p - 1) * powers)
        if np.all(np.abs(step) <= _ACCURACY / 100 * w):
            break
        w = np.minimum(w - step, most)
    return w, powers
