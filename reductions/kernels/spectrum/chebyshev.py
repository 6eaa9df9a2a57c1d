"""A proven bound on the smallest eigenvalue in O(n) memory, at the cost of many products.

The squared Frobenius norm of a polynomial T(B) is the sum of T(eigenvalue)^2, and it can be added up one column at
a time. A Chebyshev polynomial grows so fast outside [-1, 1] that a small norm leaves no room for an eigenvalue there.
"""

import math
from collections.abc import Callable

import numpy as np

from reductions.arrays import Floats
from reductions.kernels.spectrum.cholesky import OutOfReach, rounding_margin
from reductions.kernels.spectrum.matrix import EdgeMatrix, multiply
from reductions.runtime.jit import kernel

_LARGEST_DEGREE = 2000  # of the polynomial
_QUICK_WORK = 5e8  # entries visited in a fraction of a second, so even after a request to stop
# Rounding moves the norm by about sqrt(n) degree^2 (entries in a row) u, relative to the largest |T(eigenvalue)|.
# That is far below the half which doubling the norm allows for.
_SAFETY = 2.0  # the factor on the computed norm


@kernel
def _squared_column(matrix: EdgeMatrix, column: int, degree: int, work: Floats) -> float:
    """|T_degree(matrix) e_column|^2, by the recurrence T_(k+1) = 2 matrix T_k - T_(k-1)."""
    last, this, product = work[0], work[1], work[2]
    for i in range(len(last)):
        last[i] = 1.0 if i == column else 0.0
    multiply(matrix, last, this)
    for _ in range(degree - 1):
        multiply(matrix, this, product)
        for i in range(len(last)):
            last[i], this[i] = this[i], 2 * product[i] - last[i]
    square = 0.0
    for i in range(len(this)):
        square += this[i] * this[i]
    return square


def bound_lowest(matrix: EdgeMatrix, estimate: float, accuracy: float, should_stop: Callable[[], bool]) -> float:
    """A number below all eigenvalues, within about `accuracy` of a good `estimate`. The norm is at most 1."""
    n = len(matrix.diagonal)
    low = min(estimate, 0.0)
    centre, radius = (1 + low) / 2, (1 - low) / 2
    mapped = matrix._replace(diagonal=(matrix.diagonal - centre) / radius, values=matrix.values / radius)
    degree = min(math.ceil(math.acosh(_SAFETY * math.sqrt(n)) * math.sqrt(radius / (2 * accuracy))), _LARGEST_DEGREE)
    is_quick = degree * n * (n + len(matrix.u)) <= _QUICK_WORK
    work = np.empty((3, n))
    square = 0.0
    for column in range(n):
        if not is_quick and should_stop():
            raise OutOfReach
        square += _squared_column(mapped, column, degree, work)
    if not math.isfinite(square):
        return -math.inf
    reach = math.cosh(math.acosh(max(1.0, _SAFETY * math.sqrt(square))) / degree)
    return centre - radius * reach - rounding_margin(n)
