"""The best whole-number point of a form."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from reductions.arrays import Floats, Ints
from reductions.forms.constrained import Limits
from reductions.forms.family import AppliedFamily
from reductions.forms.ragged import SparseRows


class Continuous(NamedTuple):
    """Variables in [0, 1] with linear costs, which are given at both ends. The smaller of the two is 0."""

    at_zero: Floats = np.zeros(0)
    at_one: Floats = np.zeros(0)

    @property
    def size(self) -> int:
        return len(self.at_zero)


class SideConstraints(NamedTuple):
    """What a partition or a cut must meet beyond its fixed pairs.

    The columns of `rows` and `families` are all pairs in condensed order, each 1 if it is apart, and then the
    `continuous` variables. `repair` may be called from several threads.

    Attributes:
        repair: takes any labels, and returns feasible ones nearby, or None.
        most_parts: the most clusters; 0 for any number.
        limits: sizes, groups and a count of clusters, which become rows for each piece that is searched.
        families: rows that are too many to write out.
    """

    rows: SparseRows = SparseRows.joined([])
    repair: Callable[[Ints], Ints | None] | None = None
    most_parts: int = 0
    limits: Limits | None = None
    continuous: Continuous = Continuous()
    families: tuple[AppliedFamily, ...] = ()

    @property
    def has_rows(self) -> bool:
        return bool(len(self.rows.limits) or self.families or self.continuous.size)

    def admits(self, labels: Ints) -> bool:
        """Return whether the labels meet all but `rows` and `families`."""
        if self.most_parts and len(np.unique(labels)) > self.most_parts:
            return False
        return self.limits is None or self.limits.hold(labels)


@dataclass(frozen=True)
class Exact:
    """Minimise over the partitions of a `SignedProgram`, the cuts of a `PairCosts` or a `CutProgram`, or the points of
    an integer `MetricProgram`.

    An `Answer` has a point of the same kind as `start`: labels, a mask of one side, or the vector x. For partitions and
    for the cuts of a `PairCosts`, it may have a `tree`. If no labels are found, the point is None, and the lower bound
    is infinite where it is proven that there are none.

    Attributes:
        start: a feasible answer. Under `side` it may be None.
        lower: a proven bound.
        unit: the weights are multiples of this, and so is the least cost of any continuous variables; or it is 0.
        root_only: add cuts at the root, by steps that can be checked, and do not branch.
        relaxed: an earlier `Answer` to start from: that of the root, or that of the LP of a `SignedProgram`.
        is_start_rough: no local search has been made yet.
    """

    form: Any
    start: Any
    lower: float
    unit: float = 0.0
    side: SideConstraints | None = None
    root_only: bool = False
    relaxed: Any = None
    is_start_rough: bool = False
