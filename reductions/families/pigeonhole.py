"""With at most k parts, q points have at least as many pairs together as when they are spread evenly.

These are the general clique inequalities of Chopra and Rao (1993).
"""

import numpy as np

from reductions.arrays import Floats, Ints
from reductions.forms.pair_costs import NO_POINT
from reductions.runtime.jit import bare_kernel, kernel

_MOST_MULTIPLES = 3  # a row has up to so many times k points, and one more
_WIDEST = 40  # points of a row, unless k is larger
_NOISE = 0.2  # added at random to the score of each choice


@bare_kernel
def write(nodes: Ints, u: Ints, v: Ints, values: Floats, parts: int) -> tuple[int, float]:
    """Write the terms of one row, and return their number and the limit."""
    count = 0
    for i in range(len(nodes)):
        for j in range(i):
            u[count], v[count], values[count], count = nodes[i], nodes[j], 1.0, count + 1
    return count, float(count - _fewest_together(len(nodes), parts))


@bare_kernel
def _fewest_together(points: int, parts: int) -> int:
    size, larger = divmod(points, parts)
    return parts * size * (size - 1) // 2 + larger * size


def violated(together: Floats, parts: int, starts: Ints, threshold: float, rng: np.random.Generator) -> Ints:
    """At most one row from each start. `together` is the square matrix of 1 - x."""
    width = min(len(together), max(min(_MOST_MULTIPLES * parts + 1, _WIDEST), parts + 1))
    return _grow(together, parts, starts, width, threshold, _NOISE * rng.random((len(starts), len(together))))


@kernel
def _grow(together: Floats, parts: int, starts: Ints, width: int, threshold: float, noise: Floats) -> Ints:
    """Add the point that is least with those so far. Keep the first points with most violation for their number."""
    rows, count = np.full((len(starts), width), NO_POINT, np.int32), 0
    for run, point in enumerate(starts):
        joined, total, best, kept = np.zeros(len(together)), 0.0, 0.0, 0
        for size in range(1, width + 1):
            rows[count, size - 1], total, joined[point] = point, total + joined[point], np.inf
            excess = _fewest_together(size, parts) - total
            if excess > max(threshold, best * size):
                best, kept = excess / size, size
            added, least = point, np.inf
            for other in range(len(joined)):
                joined[other] += together[added, other]
                if joined[other] + noise[run, other] < least:
                    point, least = other, joined[other] + noise[run, other]
        rows[count, kept:] = NO_POINT
        count += kept > 0
    return rows[:count]
