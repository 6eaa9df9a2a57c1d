"""The one proof of an eigenvalue: a number that no eigenvalue of a symmetric matrix lies below.

An estimate says where to try. A Cholesky factor of the shifted matrix is the proof or, in O(n + m) memory, the norm of
a Chebyshev polynomial. `kernels/spectrum` has both, with the bounds on their rounding.
"""

import math
from collections.abc import Callable

import numpy as np

from reductions.arrays import Floats
from reductions.kernels.spectrum.chebyshev import bound_lowest
from reductions.kernels.spectrum.cholesky import OutOfReach, is_above, rounding_margin
from reductions.kernels.spectrum.lanczos import estimate_lowest
from reductions.kernels.spectrum.matrix import EdgeMatrix

_ATTEMPTS = 8  # at a Cholesky proof, each with four times the shift
_LANCZOS_STEPS = 300  # of an estimate
_SHIFT = 1e-5  # below such an estimate, for a matrix of norm 1


def _never() -> bool:
    return False


def below_estimate(
    matrix: EdgeMatrix | Floats,
    estimate: float,
    shift: float,
    should_stop: Callable[[], bool] = _never,
    low_memory: bool = False,
) -> float:
    """A proven lower bound on the eigenvalues of a matrix of norm at most 1, or -inf. Raises OutOfReach.

    The proof is tried `shift` below an estimate of the least of them. `low_memory` is for an `EdgeMatrix`.
    """
    if low_memory:
        assert isinstance(matrix, EdgeMatrix)
        return bound_lowest(matrix, estimate, shift, should_stop)
    for attempt in range(_ATTEMPTS):
        level = max(estimate - shift * 4**attempt, -1.0)
        if isinstance(matrix, EdgeMatrix):
            if is_above(matrix, level, should_stop):
                return level - rounding_margin(len(matrix.diagonal))
        elif _has_factor(matrix - level * np.eye(len(matrix))):
            return level - rounding_margin(len(matrix))
    return -math.inf


def _has_factor(matrix: Floats) -> bool:
    try:
        np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        return False
    return True


def least_of_semidefinite(matrix: EdgeMatrix, low_memory: bool = False) -> float:
    """Such a bound for a matrix that a solver has left semidefinite. It is about 0 if that is so, and else less."""
    margin = rounding_margin(len(matrix.diagonal))
    try:
        if not low_memory and is_above(matrix, 0.0, _never):
            return -margin
    except OutOfReach:
        low_memory = True
    estimate = estimate_lowest(matrix, _LANCZOS_STEPS, np.random.default_rng(0))
    if not (low_memory and estimate > 0):
        return min(below_estimate(matrix, estimate, _SHIFT, low_memory=low_memory), -margin)
    # The room above 0 is all the accuracy that the polynomial needs.
    lowered = matrix._replace(diagonal=matrix.diagonal - estimate)
    return min(estimate + below_estimate(lowered, 0.0, estimate / 2, low_memory=True), 0.0) - margin


def least_eigenvalue(matrix: Floats) -> float:
    """Such a bound for a dense symmetric matrix of any norm, within about 4 n^2 EPSILON times its largest row sum."""
    norm = float(np.abs(matrix).sum(axis=1).max(initial=0.0))
    if not 0 < norm < math.inf:
        return 0.0 if norm == 0 else -math.inf
    unit = 2.0 ** math.ceil(math.log2(norm))  # a power of two, so that dividing by it is exact
    scaled = matrix / unit
    return unit * below_estimate(scaled, float(np.linalg.eigvalsh(scaled)[0]), rounding_margin(len(matrix)))
