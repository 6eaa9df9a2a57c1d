"""A positive semidefinite quadratic form as a sum of squares."""

from operator import itemgetter
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from reductions.arrays import Floats
from reductions.check.tolerances import EPSILON, NULL_EIGENVALUE
from reductions.from_cvxpy.affine import Affine
from reductions.from_cvxpy.builder import Builder
from reductions.runtime.memory import require_memory

_BYTES_PER_FACTOR_ENTRY = 100  # of the eigenvectors, on their way into the rows
_DIAGONAL_SHARE = 0.9  # of the least eigenvalue, kept as squares of the variables themselves
_ACCURATE = 1e-10  # a weight that is known to this share of itself is taken as it is


def add_quadratic_form(builder: Builder, x: Affine, matrix: Any) -> None:
    """Add x' matrix x. A sparse one whose diagonal dominates, such as a Laplacian, needs one square for each entry."""
    x = x.moved(np.ravel)
    form = sp.csr_array((matrix + matrix.T) / 2, dtype=np.float64)
    pairs = sp.triu(form, 1, format="coo")
    diagonal = form.diagonal()
    rest = 2 * diagonal - abs(form).sum(axis=1)
    if np.any(rest < -NULL_EIGENVALUE * diagonal) or pairs.nnz > len(diagonal) ** 2 / 4:
        return add_factored_form(builder, x, form)
    error = EPSILON * (np.diff(form.indptr) + 1) * diagonal
    rest = np.where(rest > NULL_EIGENVALUE * diagonal, rest, 0.0)
    builder.add_power(x, _not_above(builder, rest, error), 2)
    each = sp.eye_array(len(diagonal), format="csr")
    sums = each[pairs.row] + sp.diags_array(np.sign(pairs.data)) @ each[pairs.col]
    builder.add_power(x.spelled_out().mapped(sums, (pairs.nnz,)), np.abs(pairs.data), 2)


def add_factored_form(builder: Builder, x: Affine, form: sp.csr_array) -> None:
    """Add x' form x as squares of the entries of x and of linear combinations, one connected block at a time."""
    form.eliminate_zeros()
    diagonal = np.maximum(form.diagonal(), 0.0)
    _, groups = connected_components(form, directed=False)
    sizes = np.bincount(groups)
    builder.add_power(x, diagonal * (sizes[groups] == 1), 2)
    coupled = np.flatnonzero((sizes[groups] > 1) & (diagonal > 0))
    coupled = coupled[np.argsort(groups[coupled], kind="stable")]
    require_memory(
        _BYTES_PER_FACTOR_ENTRY * float(np.sum(sizes[sizes > 1].astype(float) ** 2)),
        "the factors of the quadratic form",
        "Write it as cp.sum_squares(F @ x) with a sparse F.",
    )
    for members in np.split(coupled, np.flatnonzero(np.diff(groups[coupled])) + 1) if len(coupled) else ():
        roots = np.sqrt(diagonal[members])
        entries = x.moved(itemgetter(members))
        values, vectors = scipy.linalg.eigh(form[members][:, members].toarray() / np.outer(roots, roots))
        values[values < NULL_EIGENVALUE * values[-1]] = 0.0
        values = _not_above(builder, values, EPSILON * len(values) ** 0.5 * 4 * values[-1])
        own = _DIAGONAL_SHARE * values[0]
        builder.add_power(entries, own * diagonal[members], 2)
        directions = sp.csr_array(vectors[:, values > 0].T * (roots / roots.max()))
        combined = entries.spelled_out().mapped(directions, (directions.shape[0],))
        builder.add_power(combined, (values[values > 0] - own) * roots.max() ** 2, 2)


def _not_above(builder: Builder, weights: Floats, error: Any) -> Floats:
    """The weights, less their error where they are small differences of large numbers. A lower bound then holds."""
    lowered = np.where(error > _ACCURATE * weights, np.maximum(weights - error, 0.0), weights)
    return weights if np.array_equal(lowered, weights) or builder.accept_loss() else lowered
