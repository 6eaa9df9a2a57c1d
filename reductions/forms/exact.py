"""The best whole-number point of a form."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Exact:
    """Minimise over the partitions of a `SignedProgram`, the cuts of a `CutProgram`, or an integer `MetricProgram`.

    `start` is a feasible answer and `lower` a proven bound. Objectives are multiples of `unit`, unless it is 0.
    An `Answer` has a point of the same kind as `start`: labels, a mask of one side, or the vector x.
    """

    form: Any
    start: Any
    lower: float
    unit: float = 0.0
