"""A constant matrix times an affine array, without the fill of products such as J X J for a centring matrix J."""

from collections.abc import Callable
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.atoms.affine.binary_operators import MulExpression

from reductions.from_cvxpy.affine import (
    Affine,
    Sums,
    add,
    flat,
)
from reductions.from_cvxpy.builder import Builder
from reductions.from_cvxpy.nodes import (
    split_product,
)
from reductions.runtime.memory import require_memory

_MOSTLY = 0.75  # a matrix with this share of equal entries is read as that constant plus a sparse matrix
_FAINTEST = 1e-6  # unless another entry is below this share of the constant, whose rounding would swallow it
_LONG_SUM = 8  # terms in each entry from which it pays to give the entries variables of their own
_BYTES_PER_COEFFICIENT = 250  # of a product, through the reader, presolve and a solver


def read_product(
    builder: Builder, expr: MulExpression, read: Callable[[cp.Expression], Affine], is_basic: bool
) -> Affine:
    matrix, rest, on_left = split_product(expr)
    entries = read(rest)
    inner = matrix.shape[on_left]
    others = rest.size // inner
    parts = []

    def times(matrix: Any, entries: Affine) -> Sums:
        matrix = sp.csr_array(matrix, dtype=np.float64)
        identity = sp.eye_array(others)
        require_memory(
            _BYTES_PER_COEFFICIENT * matrix.nnz * max(entries.columns.size / inner, others),
            f"the product of a matrix of shape {matrix.shape} with an expression of shape {rest.shape}",
            "Use fewer points, or write the matrix as a product of sparse or thin ones.",
        )
        operator = sp.kron(matrix, identity, "csr") if on_left else sp.kron(identity, matrix.T, "csr")
        return entries.spelled_out().mapped(operator, (operator.shape[0],))

    if not is_basic and not sp.issparse(matrix) and min(matrix.shape) >= _LONG_SUM:
        if entries.columns.size >= _LONG_SUM * rest.size:
            entries = builder.named(entries)
        if common := _common_entry(builder, matrix):
            ones = np.ones((1, inner) if on_left else (inner, 1))
            total = builder.named(times(common * ones, entries))
            copies = matrix.shape[not on_left]
            matrix = matrix - common
            parts.append(total.moved(lambda v: np.tile(v, copies) if on_left else np.repeat(v, copies)))
    whole = add([*parts, times(matrix, entries)], (expr.size,)).spelled_out()
    return whole._replace(shape=expr.shape, shift=np.reshape(flat(whole.shift, whole.shape), expr.shape))


def _common_entry(builder: Builder, matrix: Any) -> float:
    """The constant that it pays to take out of a dense matrix, or 0."""
    common = float(np.median(matrix))
    if np.mean(matrix == common) < _MOSTLY:
        return 0.0
    swallows_an_entry = np.any((matrix != 0) & (np.abs(matrix) < _FAINTEST * abs(common)))
    return 0.0 if swallows_an_entry and not builder.accept_loss() else common
