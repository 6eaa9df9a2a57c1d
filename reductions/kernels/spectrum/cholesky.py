"""A proof that no eigenvalue lies below a given number: the shifted matrix has a Cholesky factor.

If the factorisation of A runs to its end in floating point, in any order of summation, then the smallest
eigenvalue of A is at least -(n + 1) u trace(A) to first order in the unit roundoff u (Demmel 1989; Rump 2006).
Nodes of low degree are eliminated sparsely, and only the core that remains is held as a dense matrix.
"""

import math
from collections.abc import Callable

import numpy as np
import scipy.sparse as sp
from scipy.linalg import LinAlgError, cholesky, solve_triangular

from reductions.arrays import Bools
from reductions.kernels.spectrum.matrix import EdgeMatrix
from reductions.runtime.memory import memory_limit

_SMALL_CORE = 1200  # a dense factorisation of this size is faster than more sparse rounds
QUICK_CORE = 3000  # factorised in a fraction of a second, so even after a request to stop
_LARGEST_CORE = 20_000  # rows of the dense core, at most
_DENSE_SHARE = 0.03  # the share of nonzeros at which sparse elimination ends
_LARGEST_FILL = 2e7  # the number of nonzeros at which it ends
_LEAST_PROGRESS = 0.002  # the share of the nodes that a sparse round must remove
_PANEL = 512  # rows that are factorised at once


class OutOfReach(Exception):
    """The factor is too large for the memory or for the time that is left."""


def rounding_margin(n: int) -> float:
    """What rounding can hide in a matrix of norm at most 1, shifted by at most 1, with room to spare."""
    return 2 * (n + 4) ** 2 * float(np.finfo(np.float64).eps)


def is_above(matrix: EdgeMatrix, level: float, should_stop: Callable[[], bool]) -> bool:
    """True proves that all eigenvalues are at least `level - rounding_margin(n)`. The norm is at most 1."""
    rest = matrix._replace(diagonal=matrix.diagonal - level).sparse()
    while (n := rest.shape[0]) > _SMALL_CORE and rest.nnz < min(_DENSE_SHARE * n * n, _LARGEST_FILL):
        pivots = rest.diagonal()
        if not (pivots > 0).all():
            return False
        chosen = _independent_nodes(rest)
        if chosen.sum() < _LEAST_PROGRESS * n or (should_stop() and rest.nnz > _LARGEST_FILL / 20):
            break
        others = rest[~chosen]
        columns = others[:, chosen] @ sp.diags_array(1 / np.sqrt(pivots[chosen]))
        rest = sp.csr_array(others[:, ~chosen] - columns @ columns.T)
    if n > min(_LARGEST_CORE, math.sqrt(memory_limit() / 16)):
        raise OutOfReach
    return _has_dense_factor(rest, should_stop)


def _independent_nodes(matrix: sp.csr_array) -> Bools:
    """Nodes of low degree, no two of them adjacent. Every row holds its diagonal entry."""
    n = matrix.shape[0]
    degrees = np.diff(matrix.indptr)
    keys = degrees + np.random.default_rng(0).permutation(n) / n
    keys[degrees > max(np.median(degrees), 2 * degrees.min())] = np.inf
    chosen = np.zeros(n, dtype=bool)
    for _ in range(2):
        chosen |= np.isfinite(keys) & (keys == np.minimum.reduceat(keys[matrix.indices], matrix.indptr[:-1]))
        keys[np.logical_or.reduceat(chosen[matrix.indices], matrix.indptr[:-1])] = np.inf
    return chosen


def _has_dense_factor(matrix: sp.csr_array, should_stop: Callable[[], bool]) -> bool:
    """Cholesky by panels of rows, which stores one triangle and can stop between panels."""
    n = matrix.shape[0]
    panels: list[np.ndarray] = []
    for start in range(0, n, _PANEL):
        if n > QUICK_CORE and should_stop():
            raise OutOfReach
        panel = matrix[start : start + _PANEL, start:].toarray()
        height = len(panel)
        for earlier in panels:
            tail = earlier[:, start - n :]
            panel -= tail[:, :height].T @ tail
        try:
            corner = cholesky(panel[:, :height], lower=True)
        except (LinAlgError, ValueError):
            return False
        panels.append(solve_triangular(corner, panel, lower=True, check_finite=False))
    return True
