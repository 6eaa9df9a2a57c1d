"""The best whole-number point of a form."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

from reductions.arrays import Ints
from reductions.forms.pair_costs import NO_ROWS, SideRows


class SideConstraints(NamedTuple):
    """What a partition must meet beyond its fixed pairs. The two functions may be called from several threads.

    Attributes:
        is_feasible: takes a label per point, and alone decides whether those labels may be the answer.
        rows: inequalities that all feasible labels meet. They only raise the bounds, so there need be none.
        repair: takes any labels, and returns feasible ones nearby, or None.
        most_parts: a number of clusters that no feasible labels exceed, from which the search makes rows; 0 for none.
    """

    is_feasible: Callable[[Ints], bool] = lambda labels: True
    rows: SideRows = NO_ROWS
    repair: Callable[[Ints], Ints | None] | None = None
    most_parts: int = 0
    limits: Any = None


@dataclass(frozen=True)
class Exact:
    """Minimise over the partitions of a `SignedProgram`, the cuts of a `CutProgram`, or an integer `MetricProgram`.

    For partitions under `side`, `start` may be None. If the search finds no labels either, its point is None, and
    its lower bound is infinite where it has proven that there are none.

    `start` is a feasible answer and `lower` a proven bound. Objectives are multiples of `unit`, unless it is 0.
    An `Answer` has a point of the same kind as `start`: labels, a mask of one side, or the vector x.
    """

    form: Any
    start: Any
    lower: float
    unit: float = 0.0
    side: SideConstraints | None = None
    root_only: bool = False
    relaxed: Any = None
