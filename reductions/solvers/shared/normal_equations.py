"""Project on many equalities at once."""

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, cg

from reductions.arrays import Floats

_MOST_FACTORED = 1500  # rows up to which a dense Cholesky factor takes well under a second
_LONG_COLUMN = 0.02  # share of the rows from which a column is kept apart, as a term of low rank
_MOST_LONG_ENTRIES = 3e7  # of those columns as a dense array
_RIDGE = 1e-11  # added to a unit diagonal, since rows may depend on each other
_LEAST_DIAGONAL = 1e-9  # left to a row whose entries are all in long columns
_MOST_STEPS = 300  # of conjugate gradients


class NormalEquations:
    """(A diag(weights) A') m = r, by conjugate gradients.

    The preconditioner is a Cholesky factor where the rows are few. Otherwise it is the diagonal and the longest
    columns, which is exact for rows such as x = F w. `work` counts the nanoseconds so far.
    """

    def __init__(self, matrix: sp.csr_array, weights: Floats) -> None:
        scaled = sp.csr_array(matrix @ sp.diags_array(np.sqrt(weights)))
        norms = np.sqrt(scaled.power(2).sum(axis=1))
        self._scales = np.divide(1.0, norms, out=np.zeros(len(norms)), where=norms > 0)
        self._rows = rows = sp.csr_array(sp.diags_array(self._scales) @ scaled)
        count = rows.shape[0]
        self._long: Floats | None = None
        self.work = 1e6 + 30.0 * rows.nnz + min(count, _MOST_FACTORED) ** 2 * (count / 50 + 10)
        if count <= _MOST_FACTORED:
            is_dense = rows.nnz > 0.05 * count * rows.shape[1]
            gram = (full := rows.toarray()) @ full.T if is_dense else (rows @ rows.T).toarray()
            self._factor = scipy.linalg.cho_factor(gram + _RIDGE * np.eye(count), check_finite=False)
            return
        lengths = np.bincount(rows.indices, minlength=rows.shape[1])
        longest = np.argsort(-lengths, kind="stable")[: min(_MOST_FACTORED, int(_MOST_LONG_ENTRIES / count))]
        long = rows[:, longest[lengths[longest] >= _LONG_COLUMN * count]].toarray()
        self._diagonal = np.maximum(1 - np.sum(long**2, axis=1), _LEAST_DIAGONAL)
        self._long = long / self._diagonal[:, None]
        self._factor = scipy.linalg.cho_factor(np.eye(long.shape[1]) + long.T @ self._long, check_finite=False)

    def solve(self, residual: Floats, accuracy: float = 1e-10) -> Floats:
        rows = self._rows
        target = self._scales * residual
        if not (size := np.abs(target).max(initial=0.0)) or not np.isfinite(size):
            return np.zeros(len(target))
        shape = (len(target),) * 2
        operator = LinearOperator(shape, lambda m: rows @ (rows.T @ m) + _RIDGE * m, dtype=np.float64)
        if self._long is None:
            return self._scales * self._approximately(target)
        inverse = LinearOperator(shape, self._approximately, dtype=np.float64)
        return size * self._scales * cg(operator, target / size, rtol=accuracy, maxiter=_MOST_STEPS, M=inverse)[0]

    def _approximately(self, r: Floats) -> Floats:
        self.work += 3e4 + 2 * self._rows.nnz + (0 if self._long is None else self._long.size)
        if self._long is None:
            return scipy.linalg.cho_solve(self._factor, r, check_finite=False)
        if not self._long.size:
            return r
        return r / self._diagonal - self._long @ scipy.linalg.cho_solve(
            self._factor, r @ self._long, check_finite=False
        )
