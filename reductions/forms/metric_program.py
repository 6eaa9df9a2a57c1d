"""The general form: a convex objective over metrics, extra variables, sparse rows and cones."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from reductions.arrays import Bools, Floats
from reductions.check.tolerances import SAME_NUMBER
from reductions.forms.entries import weighted_sum
from reductions.forms.family import AppliedFamily
from reductions.forms.metric_block import PERIMETER as PERIMETER
from reductions.forms.metric_block import MetricBlock as MetricBlock
from reductions.forms.rows import FamilyRows
from reductions.forms.term import AppliedTerm

_PART = 1 << 15  # variables at a time, so that the temporaries stay in the cache


class Multipliers(NamedTuple):
    """The multipliers of an `Answer` to a `MetricProgram`: of family rows, of its own rows, and of each term."""

    families: tuple[FamilyRows, ...]
    rows: Floats
    terms: tuple[Floats, ...] = ()

    def of_cones(self, program: "MetricProgram") -> "Multipliers":
        """Those of a program without its objective, as multipliers of the program itself."""
        held = iter(self.terms)
        return self._replace(terms=tuple(next(held) if one.term.is_cone else 0 * one.shift for one in program.terms))


class Duals(NamedTuple):
    """`Multipliers` with the family rows A x <= b summed up.

    The Lagrangian is f(x) + (A'y + rows' @ row_multipliers) @ x - b'y - (the limits that the row
    multipliers press on): a row multiplier is positive at `row_upper` and negative at `row_lower`.
    """

    weighted_rows: Floats  # A'y, one entry per variable
    weighted_limits: float  # b'y
    row_multipliers: Floats
    term_multipliers: tuple[Floats, ...] = ()
    magnitudes: Floats | None = None  # |A|'y
    entry_multipliers: tuple[Floats, ...] = ()  # A'y of each added family, unless the first field holds it
    families: tuple[FamilyRows, ...] = ()  # the rows that were summed
    is_ray: bool = False  # they show the program to be infeasible, so its objective has no part in them


@dataclass(frozen=True)
class MetricProgram:
    """Minimise  offset + sum of  linear x + absolute |x - target| + square (x - target)^2  +  the `terms`.

    Subject to lower <= x <= upper, row_lower <= rows @ x <= row_upper, each block being a metric, and all rows of the
    `added_families`. Blocks do not overlap, and `lower` is at least 0 on them. `absolute` and `square` are not
    negative. `guess` is a point to start from, which need not be feasible.

    An `Answer` has the vector x as its point, and `Multipliers`. In their `FamilyRows`, the added families are numbered
    after the blocks.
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
    terms: tuple[AppliedTerm, ...] = ()
    added_families: tuple[AppliedFamily, ...] = ()
    guess: Floats | None = None

    @property
    def size(self) -> int:
        return len(self.linear)

    @property
    def is_quadratic(self) -> bool:
        return bool(self.square.any())

    @property
    def is_linear(self) -> bool:
        """Piecewise linear counts."""
        return not (self.terms or self.is_quadratic)

    @property
    def is_polyhedral(self) -> bool:
        """Whether rows could say what the terms say."""
        return all(applied.term.is_polyhedral for applied in self.terms)

    @property
    def sole_metric(self) -> MetricBlock | None:
        """The block, if there is just one, it is a symmetric metric on all pairs, and no family is added."""
        if len(self.blocks) != 1 or self.added_families:
            return None
        return self.blocks[0] if self.blocks[0].is_symmetric else None

    @property
    def family_columns(self) -> Bools:
        """The variables that the added families constrain."""
        is_held = np.zeros(self.size, bool)
        for added in self.added_families:
            is_held[added.image.indices] = True
        return is_held

    @property
    def cones(self) -> list[AppliedTerm]:
        return [applied for applied in self.terms if applied.term.is_cone]

    @property
    def is_integer(self) -> bool:
        return self.integer is not None and bool(self.integer.any())

    @property
    def has_crossed_limits(self) -> bool:
        """Whether one variable or one row can take no value at all."""
        empty = np.diff(self.rows.indptr) == 0
        rows = (self.row_lower > self.row_upper) | (empty & ((self.row_lower > 0) | (self.row_upper < 0)))
        if self.integer is not None and np.any(np.greater(*self.whole_bounds())[self.integer]):
            return True
        return bool((self.lower > self.upper).any() or rows.any())

    def whole_bounds(self) -> tuple[Floats, Floats]:
        """The bounds rounded inwards, unless only rounding keeps them from a whole number."""
        lower = np.ceil(self.lower * (1 - SAME_NUMBER * np.sign(self.lower)))
        upper = np.floor(self.upper * (1 + SAME_NUMBER * np.sign(self.upper)))
        return lower, upper

    def added_slope(self, duals: Duals) -> Floats:
        """What all multipliers together add to the slope of each variable."""
        total = duals.weighted_rows + weighted_sum(self.rows, duals.row_multipliers)
        for applied, y in zip(self.terms, duals.term_multipliers):
            total += weighted_sum(applied.matrix, y)
        for added, y in zip(self.added_families, duals.entry_multipliers):
            total += weighted_sum(added.image, y)
        return total

    def own_costs(self, x: Floats, part: slice = slice(None)) -> Floats:
        """What each variable of the part costs, apart from the terms."""
        away = np.abs(x[part] - self.target[part])
        return self.linear[part] * x[part] + away * (self.absolute[part] + self.square[part] * away)

    def objective(self, x: Floats, pool: Any = None) -> float:
        """The same with a pool of threads as without."""
        starts = range(0, self.size, _PART)
        spread = map if pool is None else pool.map
        own = list(spread(lambda start: self.own_costs(x, slice(start, start + _PART)).sum(), starts))
        costs = (applied.values(applied.at(x)).sum() for applied in self.terms if not applied.term.is_cone)
        return float(self.offset + np.sum(own) + sum(costs))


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
    terms: tuple[AppliedTerm, ...] = (),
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
        terms,
    )
