"""The checker's passes over all variables and rows. Each is a scalar loop, with the same result compiled or not."""

import sys
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, TypeVar

import numpy as np

from reductions.arrays import Floats, Ints
from reductions.check.tolerances import EPSILON, OBJECTIVE_ROUNDING, OPERATIONS, ROUNDING
from reductions.runtime.threads import Pool

Loop = TypeVar("Loop", bound=Callable[..., Any])

PART = 1 << 16  # variables in a task; the same for any number of threads, and so are the sums
_TIGHT = 1e-6  # a row is tight if its slack is below this share of its terms
_interpreted_steps = 50_000  # that are left: they take about as long as loading numba, which a small model never needs


def fastest(loop: Loop, steps: int) -> Loop:
    """The loop as it is while numba is not loaded and the work stays small, and otherwise compiled."""
    global _interpreted_steps
    _interpreted_steps -= steps
    return _compiled(loop) if "numba" in sys.modules or _interpreted_steps < 0 else loop


@cache
def _compiled(loop: Any) -> Any:
    from reductions.runtime.jit import kernel

    return kernel(loop)


def by_parts(function: Callable[[slice], Any], span: slice, pool: Pool | None = None) -> list[Any]:
    """`function` of each part of the span."""
    parts = [slice(start, min(start + PART, span.stop)) for start in range(span.start, span.stop, PART)]
    return (pool or Pool(1)).map(function, parts)


def over_variables(loop: Loop, size: int, vectors: Sequence[Any], pool: Pool | None = None) -> list[Any]:
    """`loop` of each part of the vectors. A scalar stands for a vector."""

    def task(part: slice) -> Any:
        count = part.stop - part.start
        pieces = [np.require(v[part], float, ["C", "W"]) if np.ndim(v) else np.full(count, float(v)) for v in vectors]
        with np.errstate(all="ignore"):
            return chosen(*pieces)

    chosen = fastest(loop, size)
    return by_parts(task, slice(0, size), pool)


def term_columns(nodes: Ints, pattern: Ints, n: int, directed: bool, columns: Ints) -> None:
    """The position of the pair in each term of each row; -1 for x[i, i]. Term k joins the nodes at pattern[:, k]."""
    for row in range(len(nodes)):
        for term in range(pattern.shape[1]):
            u, v = np.int64(nodes[row, pattern[0, term]]), np.int64(nodes[row, pattern[1, term]])
            if u == v:
                columns[row, term] = -1
            elif directed:
                columns[row, term] = u * (n - 1) + v - (v > u)
            else:
                columns[row, term] = min(u, v) * (2 * n - min(u, v) - 3) // 2 + max(u, v) - 1


def add_rows(columns: Ints, coefficients: Floats, y: Floats, sums: Floats, magnitudes: Floats, counts: Ints) -> None:
    """Add the rows with y > 0 to A'y, to |A|'y, and to the number of terms in each."""
    for row in range(len(columns)):
        for term in range(len(coefficients) if y[row] > 0 else 0):
            column, value = columns[row, term], y[row] * coefficients[term]
            if column >= 0:
                sums[column] += value
                magnitudes[column] += abs(value)
                counts[column] += 1


def least_sum(
    linear: Floats,
    absolute: Floats,
    square: Floats,
    target: Floats,
    added: Floats,
    magnitudes: Floats,
    counts: Floats,
    lower: Floats,
    upper: Floats,
    far: Floats,
    flat: Floats,
    distances: Floats,
) -> tuple[float, float, int]:
    """Sum the minima over the box of  (linear + added) t + absolute |t - target| + square (t - target)^2.

    Each of `added` is a sum of `counts` numbers whose sizes come to `magnitudes`. Towards an end beyond `far`, a slope
    within its rounding and below `flat` is followed for `distances` only.
    Returns the sum, a bound on its error, and the number of such slopes.
    """
    total, lost, error, flats = 0.0, 0.0, 0.0, 0
    for i in range(len(linear)):
        slope, low, high = linear[i] + added[i], lower[i], upper[i]
        size = abs(linear[i]) + absolute[i] + abs(magnitudes[i])
        slope_error, farthest = EPSILON * (counts[i] + OPERATIONS) * size, 0.0
        if square[i] == 0:
            down, up = slope_error - absolute[i] + slope, slope_error - absolute[i] - slope  # how steeply it may fall
            level, rest = min(ROUNDING * size + 2 * slope_error, flat[i]), min(max(target[i], low), high)
            if 0 < down <= level and -low >= far[i]:
                low, flats = max(low, rest - distances[i]), flats + 1
            if 0 < up <= level and high >= far[i]:
                high, flats = min(high, rest + distances[i]), flats + 1
            farthest = max(abs(low) if down > 0 else 0.0, abs(high) if up > 0 else 0.0)
        net = slope - min(max(slope, -absolute[i]), absolute[i])
        t = min(max(target[i] - (net / (2 * square[i]) if net != 0 else 0.0), low), high)
        bend = abs(t - target[i]) * (absolute[i] + square[i] * abs(t - target[i]))
        error += slope_error * max(farthest, abs(t)) + 4 * OPERATIONS * EPSILON * (abs(slope * t) + bend)
        # Knuth's two-sum keeps what each addition loses, so the error does not grow with the number of variables.
        value, before = slope * t + bend, total
        total += value
        lost += (before - (total - (total - before))) + (value - (total - before))
    return total + lost, error, flats


def cost_scales(
    linear: Floats, absolute: Floats, square: Floats, target: Floats, x: Floats, sizes: Floats, squared: Floats
) -> tuple[float, float, float]:
    """The losses that are within rounding of nothing; the sum of the costs at `sizes`, and the least that is not 0.

    A square counts with the share `squared`.
    """
    losses, total, least = 0.0, 0.0, np.inf
    for i in range(len(x)):
        away = abs(x[i] - target[i])
        if away <= OBJECTIVE_ROUNDING * sizes[i]:
            losses += away * (absolute[i] + square[i] * away)
        cost = (abs(linear[i]) + absolute[i] + squared[i] * square[i] * sizes[i]) * sizes[i]
        total += cost
        least = min(least, cost) if cost > 0 else least
    return losses, total, least


def sizes_in_rows(
    starts: Ints, columns: Ints, values: Floats, low: Floats, high: Floats, x: Floats, known: Floats, least: Floats
) -> None:
    """Lower `least` to the size at which a variable would have an equal share in the `known` terms of a tight row."""
    for row in range(len(low)):
        level, terms = 0.0, 0.0
        for at in range(starts[row], starts[row + 1]):
            level += values[at] * x[columns[at]]
            terms += abs(values[at]) * known[columns[at]]
        slack = min(high[row] - level, level - low[row])
        terms += abs(level) if abs(level) > 2 * abs(slack) else 0.0
        if slack <= _TIGHT * terms:
            for at in range(starts[row], starts[row + 1]):
                share = terms / abs(values[at]) / (starts[row + 1] - starts[row])
                if 0 < share < least[columns[at]]:
                    least[columns[at]] = share
