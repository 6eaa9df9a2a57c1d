"""A convex function or cone, and its use on an affine image of a program's variables."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, NamedTuple

import numpy as np
import scipy.sparse as sp

from reductions.arrays import Floats
from reductions.forms.entries import magnitudes_at


class ConicForm(NamedTuple):
    """g(size v) + a constant is the least  costs t + squares t^2 + slope v  with  rows @ (v, t) + shift  in cones.

    A cone is ("nonneg", rows), ("soc", rows), ("psd", side), ("exp", 3) or ("pow", alpha). `costs` and `squares` have
    a column for each t, and broadcast over the groups, as `slope` does.
    """

    cones: list[tuple[str, Any]]
    rows: Any
    shift: Any = 0.0
    costs: Any = np.zeros(0)
    squares: Any = 0.0
    slope: Any = 0.0


class Term(ABC):
    """A convex function g of `width` numbers. Each array that it takes has one such group to a row.

    Terms are frozen dataclasses, so that equal ones can be merged. Whoever uses one that needs u >= 0 adds that limit.
    """

    is_cone: ClassVar[bool] = False  # g is 0 on a cone, and infinite elsewhere
    is_homogeneous: ClassVar[bool] = False  # g(s u) = s g(u) for s > 0
    is_polyhedral: ClassVar[bool] = False  # g is a cone whose conic form has linear rows only
    is_scale_free: ClassVar[bool] = True  # `conic` takes any size, and not only 1
    width: int = 1

    @property
    def prox_work(self) -> float:
        """Nanoseconds for the prox of one group, roughly."""
        return 10 * self.width

    @property
    def minimiser(self) -> float:
        """Where g is least, in each entry. It may be infinite."""
        return 0.0

    @property
    def dual_range(self) -> tuple[float, float]:
        """The least and the greatest slope of a g in one variable."""
        return -np.inf, np.inf

    @abstractmethod
    def value(self, u: Floats) -> Floats:
        """g of each group, in any shape with one entry for each."""

    @abstractmethod
    def conjugate(self, y: Floats) -> Floats:
        """The supremum of y u - g(u) for each group, at a y that `nearest_dual` gave."""

    @abstractmethod
    def prox(self, v: Floats, step: Floats) -> Floats:
        """The u that minimises  g(u) + |u - v|^2 / (2 step),  for a column of steps."""

    @abstractmethod
    def gradient(self, u: Floats) -> Floats: ...

    @abstractmethod
    def sublevel(self, level: Floats) -> tuple[Any, Any]:
        """Limits on each entry of any u with g(u) <= level, for a column of levels."""

    @abstractmethod
    def conic(self, size: Floats) -> ConicForm:
        """For an interior point method, given a column with the size to expect of each group."""

    def nearest_dual(self, y: Floats) -> Floats:
        """The nearest y at which the conjugate is finite."""
        return np.clip(y, *self.dual_range)

    def slope_range(self, u: Floats) -> tuple[Any, Any]:
        """Limits on the slope of g along each entry, at its value in u, whatever the other entries are."""
        return (self.gradient(u),) * 2


class Cone(Term):
    """The constraint that each group lies in a closed convex cone. Multipliers lie in the polar cone."""

    is_cone = is_homogeneous = True

    @property
    @abstractmethod
    def inward(self) -> Floats:
        """1 for each entry whose growth moves any member away from the boundary, else 0."""

    @abstractmethod
    def nearest(self, u: Floats) -> Floats:
        """The projection. However inexact, it must be a member up to rounding."""

    @abstractmethod
    def narrowed(self, low: Floats, high: Floats) -> tuple[Any, Any]:
        """Limits on each entry of the members that lie between `low` and `high`."""

    def distance(self, u: Floats) -> Floats:
        return np.linalg.norm(u - self.nearest(u), axis=1)

    def lifted(self, y: Floats) -> Floats:
        """A member of the polar cone that differs from y in as few entries as the cone allows."""
        return self.nearest_dual(y)

    def nearest_dual(self, y: Floats) -> Floats:
        """As for a cone that is its own dual."""
        return -self.nearest(-y)

    def value(self, u: Floats) -> Floats:
        return np.zeros(len(u))

    def conjugate(self, y: Floats) -> Floats:
        return np.zeros(len(y))

    def prox(self, v: Floats, step: Floats) -> Floats:
        return self.nearest(v)

    def gradient(self, u: Floats) -> Floats:
        return np.zeros(u.shape)

    def sublevel(self, level: Floats) -> tuple[Any, Any]:
        return -np.inf, np.inf

    def slope_range(self, u: Floats) -> tuple[Any, Any]:
        return -np.inf, np.where(self.inward, 0.0, np.inf)


class AppliedTerm(NamedTuple):
    """The sum over groups of  weights g(matrix @ x + shift).  `weights` is a column of positive numbers.

    Its multipliers y are one vector, and  weights g(u) >= y u - weights g*(y / weights)  for every u.
    """

    term: Term
    matrix: sp.csr_array
    shift: Floats
    weights: Floats

    def grouped(self, entries: Floats) -> Floats:
        return entries.reshape(-1, self.term.width)

    def at(self, x: Floats) -> Floats:
        return self.grouped(self.matrix @ x + self.shift)

    def sizes(self, x: Floats) -> Floats:
        """For each entry, the sum of the magnitudes that `at` adds up."""
        return self.grouped(magnitudes_at(self.matrix, x) + np.abs(self.shift))

    def magnitudes(self, y: Floats) -> Floats:
        """A projection leaves each multiplier with the rounding of the largest of its group."""
        return np.repeat(np.abs(self.grouped(y)).max(axis=1), self.term.width)

    def values(self, u: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return self.weights.ravel() * self.term.value(u).ravel()

    def conjugates(self, y: Floats) -> Floats:
        """At multipliers that `nearest_dual` gave."""
        if self.term.is_homogeneous:
            return np.zeros(len(self.weights))
        with np.errstate(all="ignore"):
            return self.weights.ravel() * self.term.conjugate(self.term.nearest_dual(self._unit(y))).ravel()

    def nearest_dual(self, y: Floats) -> Floats:
        return (self.weights * self.term.nearest_dual(self._unit(y))).ravel()

    def _unit(self, y: Floats) -> Floats:
        return self.grouped(y) / self.weights
