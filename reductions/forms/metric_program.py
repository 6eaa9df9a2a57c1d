"""The general form: a separable convex objective over metrics, extra variables and sparse rows."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from reductions.arrays import Bools, Floats, pair_count

PERIMETER = 2.0  # the most that the sides of a triangle sum to in the metric of a cut


class MetricBlock(NamedTuple):
    """A run of variables, from `start`, that holds a metric on n points in condensed order.

    With `perimeter`, the three sides of every triangle also sum to at most `PERIMETER`.
    """

    start: int
    n: int
    perimeter: bool = False

    @property
    def span(self) -> slice:
        return slice(self.start, self.start + pair_count(self.n))

    @property
    def families(self) -> tuple[str, ...]:
        """The names of the inequalities that hold on it."""
        return () if self.n < 3 else ("triangle", "perimeter") if self.perimeter else ("triangle",)


class Duals(NamedTuple):
    """Multipliers of a `MetricProgram`, with A x <= b its triangle and perimeter rows and y >= 0 theirs.

    The Lagrangian is f(x) + (A'y + rows' @ row_multipliers) @ x - b'y - (the limits that the row
    multipliers press on): a row multiplier is positive at `row_upper` and negative at `row_lower`.
    """

    weighted_rows: Floats  # A'y, one entry per variable
    weighted_limits: float  # b'y
    row_multipliers: Floats


@dataclass(frozen=True)
class MetricProgram:
    """Minimise  offset + sum of  linear x + absolute |x - target| + square (x - target)^2.

    Subject to lower <= x <= upper, row_lower <= rows @ x <= row_upper, and each block being a metric.
    Blocks do not overlap, and `lower` is at least 0 on them. `absolute` and `square` are not negative.
    A `Solution` has the vector x as its point, and `Duals`.
    """

    blocks: tuple[MetricBlock, ...]
    linear: Floats
    absolute: Floats
    square: Floats
    target: Floats
    lower: Floats
    upper: Floats
    rows: sp.csr_array
    row_lower: Floats
    row_upper: Floats
    offset: float = 0.0
    integer: Bools | None = None

    @property
    def size(self) -> int:
        return len(self.linear)

    @property
    def is_quadratic(self) -> bool:
        return bool(self.square.any())

    @property
    def is_integer(self) -> bool:
        return self.integer is not None and bool(self.integer.any())

    @property
    def has_crossed_limits(self) -> bool:
        return bool((self.lower > self.upper).any() or (self.row_lower > self.row_upper).any())

    def objective(self, x: Floats) -> float:
        away = np.abs(x - self.target)
        return float(self.offset + np.sum(self.linear * x + away * (self.absolute + self.square * away)))


def metric_program(
    blocks: tuple[MetricBlock, ...],
    size: int,
    *,
    linear: ArrayLike = 0.0,
    absolute: ArrayLike = 0.0,
    square: ArrayLike = 0.0,
    target: ArrayLike = 0.0,
    lower: ArrayLike = -np.inf,
    upper: ArrayLike = np.inf,
    rows: sp.sparray | None = None,
    row_lower: ArrayLike = -np.inf,
    row_upper: ArrayLike = np.inf,
    offset: float = 0.0,
    integer: Bools | None = None,
) -> MetricProgram:
    """A `MetricProgram` from scalars or arrays, with the distances kept from being negative."""

    def filled(values: ArrayLike, length: int = size) -> Floats:
        if np.shape(values) == (length,):
            return np.require(values, np.float64, ["C", "W"])
        return np.full(length, values, dtype=np.float64)

    floor = np.full(size, lower, dtype=np.float64)
    for block in blocks:
        np.maximum(floor[block.span], 0.0, out=floor[block.span])
    matrix = sp.csr_array((0, size)) if rows is None else sp.csr_array(rows, dtype=np.float64, copy=True)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    count = matrix.shape[0]
    return MetricProgram(
        blocks,
        filled(linear),
        filled(absolute),
        filled(square),
        filled(target),
        floor,
        filled(upper),
        matrix,
        filled(row_lower, count),
        filled(row_upper, count),
        float(offset),
        integer,
    )
