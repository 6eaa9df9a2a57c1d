"""Give a cvxpy variable its columns, and the limits that its attributes stand for."""

from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from reductions.arrays import Ints, pair_count
from reductions.from_cvxpy.affine import (
    Picks,
)
from reductions.from_cvxpy.builder import Builder
from reductions.from_cvxpy.cones import semidefinite
from reductions.from_cvxpy.nodes import (
    UnreadableError,
    value_of,
)

_BASIC_ATTRIBUTES = {"symmetric", "nonneg", "nonpos", "pos", "neg", "bounds", "boolean", "integer"}
_MATRIX_ATTRIBUTES = {"PSD", "NSD", "diag", "sparsity"}


def declare(builder: Builder, variable: cp.Variable, pairs: Ints | None, square: bool, is_basic: bool) -> Picks:
    """Give a variable its columns. `pairs` are those of the block that it is, if it is one."""
    attributes = {name: value for name, value in variable.attributes.items() if _is_set(value)}
    names = attributes.keys()
    partly_integer = any(not np.isscalar(attributes.get(name, True)) for name in ("boolean", "integer"))
    is_symmetric = bool(names & {"symmetric", "PSD", "NSD"})
    known = _BASIC_ATTRIBUTES | (set() if is_basic else _MATRIX_ATTRIBUTES)
    if names - known or partly_integer or (names & {"symmetric", *_MATRIX_ATTRIBUTES} and variable.ndim != 2):
        raise UnreadableError(f"the attributes of the variable {variable.name()}")
    if square or (pairs is None and is_symmetric):
        n = variable.shape[0]
        pairs = builder.new_variables((pair_count(n),)).columns if pairs is None else pairs
        diagonal = builder.new_variables((n,))
        picks = Picks(square_columns(pairs, diagonal.columns))
    elif names & {"diag", "sparsity"}:
        present = np.zeros(variable.shape, bool)
        present[np.diag_indices(len(present)) if "diag" in names else variable.sparse_idx] = True
        columns = builder.new_variables((int(present.sum()),)).columns
        picks = Picks(
            np.append(columns, 0)[np.where(present, np.cumsum(present).reshape(present.shape) - 1, -1)],
            1.0 * present,
        )
    else:
        picks = builder.new_variables(variable.shape) if pairs is None else Picks(pairs.reshape(variable.shape))
    if square:
        builder.limit(diagonal, 0.0, 0.0)
    if names & {"nonneg", "pos", "boolean"}:
        builder.limit(picks, 0.0, 1.0 if "boolean" in names else np.inf)
    if names & {"nonpos", "neg"}:
        builder.limit(picks, high=0.0)
    if "bounds" in names:
        builder.limit(picks, *(_bound(side) for side in attributes["bounds"]))
    if names & {"boolean", "integer"}:
        builder.make_integer(picks.columns)
    for name in names & {"PSD", "NSD"}:
        builder.add_term(*semidefinite(picks.times(1.0 if name == "PSD" else -1.0)))
    return picks


def _is_set(attribute: Any) -> bool:
    """cvxpy takes any false value, such as 0 or np.False_, for an attribute that is not set."""
    if isinstance(attribute, list | tuple):
        return len(attribute) > 0
    return attribute is not None and bool(np.ndim(attribute) or attribute)


def _bound(side: Any) -> Any:
    if sp.issparse(side):
        raise UnreadableError("sparse bounds")
    values = value_of(side) if isinstance(side, cp.Expression) else np.asarray(side, dtype=np.float64)
    return values.flat[0] if values.size and not any(values.strides) else values


def square_columns(pairs: Ints, diagonal: Ints) -> Ints:
    """The matrix with these entries off its diagonal: all of them row by row, or the pairs of a symmetric one."""
    n = len(diagonal)
    columns = np.empty((n, n), dtype=np.int32 if max(diagonal[-1], len(pairs)) < 2**31 else np.int64)
    if len(pairs) > pair_count(n):
        columns[~np.eye(n, dtype=bool)] = pairs
    else:
        start = 0
        for i in range(n):
            columns[i, i + 1 :] = columns[i + 1 :, i] = pairs[start : start + n - i - 1]
            start += n - i - 1
    np.fill_diagonal(columns, diagonal)
    return columns
