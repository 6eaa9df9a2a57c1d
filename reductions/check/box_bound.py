"""The bound over a box. Once the multipliers are summed, each variable of the Lagrangian is minimised on its own.

`least_in_box` takes any convex cost of one variable that a `MetricProgram` has. `least_in_unit_box` is its closed form
for the forms that are stored by pairs, whose costs are linear on [0, 1].
"""

import math
from typing import Any

import numpy as np

from reductions.arrays import Floats
from reductions.check.tolerances import EPSILON, OPERATIONS, ROUNDING, SMALLEST, total_below
from reductions.runtime.lazy import lazy_kernel


def least_in_unit_box(at_zero: Floats, at_one: Floats, sums: Floats, constants: Any = ()) -> float:
    """A number that is at most the least, over 0 <= x <= 1, of  at_zero (1 - x) + (at_one + sums) x  + the constants.

    A cost of +inf fixes a variable at its other end. The result is +inf if one can take neither end, and -inf if a
    number has overflowed. Each constant may have been rounded a few times.
    """
    if not np.isfinite(sums).all():
        return -math.inf
    with np.errstate(over="ignore"):
        least = np.minimum(at_zero, at_one + sums)
    bound = total_below(np.append(least, constants) if np.size(constants) else least)
    if bound == -math.inf and np.any(np.minimum(at_zero, at_one) == math.inf):
        return math.inf
    return bound


def least_of_signed(weights: Floats, sums: Floats) -> float:
    """The same for signed weights: a pair costs a positive weight at x = 1, and the size of a negative one at x = 0."""
    return least_in_unit_box(np.maximum(-weights, 0.0), np.maximum(weights, 0.0), sums)


@lazy_kernel(microseconds=10)
def least_in_box(
    linear: Floats,
    absolute: Floats,
    square: Floats,
    target: Floats,
    least_added: Floats,
    most_added: Floats,
    magnitudes: Floats,
    lower: Floats,
    upper: Floats,
    steepest_flat: Floats,
    flat_distance: Floats,
) -> tuple[float, float, float]:
    """Return the sum of the minima over the box of  (linear + added) t + absolute |t - target| + square (t - target)^2,
    a bound on its error, and how much lower it would be if flat slopes were followed to the ends of the box.

    `added` is known to lie between `least_added`, which is worst for t >= 0, and `most_added`, which is worst for
    t <= 0. So each half of the box is minimised with its own slope. A slope is flat if it falls by no more than
    `steepest_flat` and the rounding of its terms, whose sizes are `magnitudes`. It is followed for `flat_distance`.
    """
    total = 0.0
    compensation = 0.0
    error = 0.0
    forgiven = 0.0
    for j in range(len(linear)):
        least = np.inf
        least_error = 0.0
        for side in (1.0, -1.0):
            if side > 0:
                low = max(lower[j], 0.0)
                high = upper[j]
                added = least_added[j]
            else:
                low = lower[j]
                high = min(upper[j], 0.0)
                added = most_added[j]
            if low > high or (side < 0 and low == 0):
                continue
            slope = linear[j] + added
            if linear[j] != 0 and added != 0:
                slope -= side * EPSILON * abs(slope)
            if not abs(slope) < np.inf:
                return -np.inf, 0.0, 0.0

            net = slope - min(max(slope, -absolute[j]), absolute[j])  # the slope that is left beyond the kink
            start = min(max(target[j], low), high)
            if net == 0:
                t = start
            elif square[j] > 0:
                t = min(max(target[j] - net / (2 * square[j]), low), high)
            else:
                t = high if net < 0 else low
                terms = abs(linear[j]) + absolute[j] + abs(magnitudes[j])
                is_outwards = side * net < 0
                if is_outwards and abs(net) <= min(ROUNDING * terms, steepest_flat[j]):
                    left_out = abs(t - start) - flat_distance[j]
                    if left_out > 0:
                        forgiven += abs(net) * left_out
                        t = start + side * flat_distance[j]

            away = abs(t - target[j])
            bend = away * (absolute[j] + square[j] * away)
            value = slope * t + bend
            if not abs(value) < np.inf:
                return -np.inf, 0.0, 0.0
            least = min(least, value)
            value_error = OPERATIONS * EPSILON * (abs(slope * t) + bend)
            if slope != 0 and t != 0:
                value_error += SMALLEST
            least_error = max(least_error, value_error)

        # Knuth's two-sum keeps what each addition loses, so the error does not grow with the number of variables.
        before = total
        total += least
        step = total - before
        compensation += (before - (total - step)) + (least - step)
        error += 2 * least_error
    return total + compensation, error, forgiven
