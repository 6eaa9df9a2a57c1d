"""Checks on the arguments that several templates take."""

import math
from numbers import Real
from typing import Any

import numpy as np

from reductions.arrays import Floats
from reductions.check.tolerances import UNDERFLOW


def checked_effort(effort: Any) -> float:
    if effort is None:
        return 1.0
    if isinstance(effort, bool) or not isinstance(effort, Real) or not 0 <= float(effort) < math.inf:
        raise ValueError(f"effort must be a number from 0, such as 10 for ten times the usual work; got {effort!r}.")
    return float(effort)


def require_normal_scale(weights: Floats) -> None:
    """Refuse weights that are all so small that floats keep only some of their digits."""
    largest = np.abs(weights).max(initial=0.0)
    if 0 < largest < UNDERFLOW:
        raise ValueError(
            f"The largest weight is {largest:.3g}, and below {UNDERFLOW:g} arithmetic loses its digits. "
            "Multiply all weights by one large number, which leaves the best answer as it is."
        )


def require_flag(name: str, given: Any) -> None:
    if given not in (True, False):
        raise ValueError(f"{name} must be True or False; got {given!r}.")
