"""Distances in 32-bit fixed point, in which a min-plus product is up to four times as fast.

The unit is a power of 2. So where all distances are multiples of it, the product is exactly that of float64.
"""

import math

import numpy as np

from reductions.arrays import NEGLIGIBLE, Floats
from reductions.runtime.schedules import in_chunks
from reductions.runtime.threads import Pool

FAR = 2.0**30 - 1  # stands for infinity: no sum of two overflows
CLOSED_FROM = 400  # points from which a closure in fixed point is worth kernels of its own
_BITS = 28  # of the largest distance
_SAMPLE = 256  # entries that are tried first: data off the grid are nearly all off it


def largest_size(x: Floats, pool: Pool) -> float:
    """max |x|."""
    sizes = in_chunks(pool, len(x), lambda part: max(x[part].max(initial=0.0), -x[part].min(initial=0.0)), 1 << 18)
    return float(sizes[0] if len(sizes) == 1 else np.max(sizes))


def unit_for(largest: float) -> float | None:
    """None if numbers of this size have no fixed point."""
    return math.ldexp(1.0, math.frexp(largest)[1] - _BITS) if NEGLIGIBLE < largest < 1 / NEGLIGIBLE else None


def is_on_grid(x: Floats, unit: float, pool: Pool) -> bool:
    def holds(part: slice) -> bool:
        return np.array_equal(rounded_up(x[part], unit), x[part])

    return holds(slice(0, len(x), 1 + len(x) // _SAMPLE)) and all(in_chunks(pool, len(x), holds))


def rounded_up(x: Floats, unit: float) -> Floats:
    """To multiples of the unit. Rounding up, unlike rounding down, leaves a metric a metric."""
    units = x * (1 / unit)
    return np.multiply(np.ceil(units, out=units), unit, out=units)
