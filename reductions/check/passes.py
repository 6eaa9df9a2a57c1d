"""Passes over all variables, in parts. The parts are the same for any number of threads, and so are the sums."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from reductions.runtime.threads import Pool

_PART = 1 << 16  # variables in a task


def in_parts(function: Callable[[slice], Any], span: slice, pool: Pool | None = None) -> list[Any]:
    """The values of the function for each part of the span."""
    parts = [slice(start, min(start + _PART, span.stop)) for start in range(span.start, span.stop, _PART)]
    return (pool or Pool(1)).map(function, parts)


def over_variables(loop: Callable[..., Any], size: int, vectors: Sequence[Any], pool: Pool | None = None) -> list[Any]:
    """The values of the loop for each part of the vectors. A scalar stands for a vector."""

    def piece(vector: Any, part: slice) -> Any:
        if np.ndim(vector):
            return np.require(vector[part], float, ["C", "W"])
        return np.full(part.stop - part.start, float(vector))

    return in_parts(lambda part: loop(*(piece(vector, part) for vector in vectors)), slice(0, size), pool)
