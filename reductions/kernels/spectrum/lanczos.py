"""Lanczos estimates of the smallest eigenvalue. They err high, so they prove nothing."""

import math

import numpy as np
from scipy.linalg import eigvalsh_tridiagonal

from reductions.arrays import Floats
from reductions.kernels.spectrum.matrix import EdgeMatrix, multiply
from reductions.runtime.jit import fast_kernel, kernel

_BREAKDOWN = 1e-24  # a squared residual this small, relative to the product, ends the recurrence
_BISECTIONS = 24  # for a Ritz value: about seven digits


@fast_kernel
def tridiagonalise(matrix: EdgeMatrix, basis: Floats, alpha: Floats, beta: Floats) -> int:
    """Up to len(alpha) Lanczos steps from basis[0]; returns how many were taken.

    matrix q_k = beta[k-1] q_(k-1) + alpha[k] q_k + beta[k] q_(k+1), with q_k in row k modulo len(basis).
    Three rows are enough where only the eigenvalue is wanted.
    """
    rows, n = basis.shape
    square = 0.0
    for i in range(n):
        square += basis[0, i] * basis[0, i]
    length = math.sqrt(square)
    for k in range(len(alpha)):
        last = basis[(k + rows - 1) % rows]
        this = basis[k % rows]
        following = basis[(k + 1) % rows]
        inverse = 1 / length
        for i in range(n):
            this[i] *= inverse
        multiply(matrix, this, following)
        along = 0.0
        back = length if k else 0.0
        square = 0.0
        for i in range(n):
            along += this[i] * following[i]
        for i in range(n):
            following[i] -= along * this[i] + back * last[i]
            square += following[i] * following[i]
        length = math.sqrt(square)
        alpha[k], beta[k] = along, length
        if square <= _BREAKDOWN * (along * along + back * back):
            return k + 1
    return len(alpha)


@kernel
def lowest_ritz_pair(alpha: Floats, beta: Floats, size: int, pivots: Floats, vector: Floats) -> float:
    """The smallest eigenvalue of a small tridiagonal matrix, by bisection; `vector` receives an eigenvector."""
    radius = 1e-100
    for k in range(size):
        radius = max(radius, abs(alpha[k]) + 2 * beta[k])
    below = -2 * radius
    width = 4 * radius
    for _ in range(_BISECTIONS):
        width /= 2
        pivot = alpha[0] - below - width
        k = 1
        while pivot > 0 and k < size:
            pivot = alpha[k] - below - width - beta[k - 1] * beta[k - 1] / pivot
            k += 1
        if pivot > 0:
            below += width
    # Inverse iteration just below the eigenvalue, where the pivots are positive.
    for k in range(size):
        pivots[k] = alpha[k] - below + width - (beta[k - 1] * beta[k - 1] / pivots[k - 1] if k else 0.0)
        vector[k] = 0.0 if k else 1.0
    for _ in range(2):
        for k in range(1, size):
            vector[k] -= beta[k - 1] / pivots[k - 1] * vector[k - 1]
        for k in range(size - 1, -1, -1):
            vector[k] = (width * vector[k] - (beta[k] * vector[k + 1] if k + 1 < size else 0.0)) / pivots[k]
    return below


def estimate_lowest(matrix: EdgeMatrix, steps: int, rng: np.random.Generator) -> float:
    """The smallest Ritz value after `steps` steps from a random start, in O(n) memory."""
    basis = np.zeros((3, len(matrix.diagonal)))
    alpha = np.empty(steps)
    beta = np.empty(steps)
    rng.standard_normal(out=basis[0])
    size = tridiagonalise(matrix, basis, alpha, beta)
    return float(eigvalsh_tridiagonal(alpha[:size], beta[: size - 1], select="i", select_range=(0, 0))[0])
