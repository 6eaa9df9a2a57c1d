"""Sparse matrices by their entries. On a small model, each new matrix costs SciPy far more than the arithmetic."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from reductions.arrays import Floats, Ints

_FEW = 5000  # entries up to which NumPy multiplies faster than SciPy makes a matrix


class Entries(NamedTuple):
    row: Ints
    col: Ints
    data: Floats


def entries_of(matrix: sp.csr_array, rows: Ints | None = None) -> Entries:
    """The entries of the matrix, or of `matrix[rows]` for rising `rows`. They may be views."""
    starts = matrix.indptr
    if rows is None or len(rows) == len(starts) - 1:
        return Entries(np.arange(len(starts) - 1).repeat(starts[1:] - starts[:-1]), matrix.indices, matrix.data)
    widths = starts[rows + 1] - starts[rows]
    row = np.arange(len(rows)).repeat(widths)
    places = np.arange(len(row)) + (starts[rows + 1] - widths.cumsum())[row]
    return Entries(row, matrix.indices[places], matrix.data[places])


def magnitudes_at(matrix: sp.csr_array, x: Floats) -> Floats:
    """|matrix| @ |x|."""
    if not 0 < len(matrix.data) <= _FEW:
        return sp.csr_array((np.abs(matrix.data), matrix.indices, matrix.indptr), matrix.shape) @ np.abs(x)
    row, column, value = entries_of(matrix)
    return np.bincount(row, np.abs(value * x[column]), matrix.shape[0]).astype(float, copy=False)


def weighted_sum(matrix: sp.csr_array, y: Floats) -> Floats:
    """matrix.T @ y."""
    if len(matrix.data) > _FEW:
        return matrix.T @ y
    row, column, value = entries_of(matrix)
    return np.bincount(column, value * y[row], matrix.shape[1]).astype(np.float64, copy=False)
