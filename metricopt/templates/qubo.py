"""Quadratic unconstrained binary optimisation, as a maximum cut (Hammer 1965)."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from metricopt.graphs.by_name import per_node
from metricopt.graphs.convert import from_edges
from metricopt.result import Result
from metricopt.templates.base import Model, Template
from metricopt.templates.max_k_cut import MaxKCut
from reductions.arrays import Floats, Ints
from reductions.check.proof import Path
from reductions.forms.certificate import Solution
from reductions.runtime.options import Options
from reductions.runtime.run import Run


class QUBO(Template):
    r"""Minimise a quadratic function of zeros and ones.

    .. math:: \min_{x \in \{0, 1\}^n} x^\top Q x

    The labels of a result are x. Let :math:`x_i` say whether node i is cut off from one more node, the last. Then the
    objective is minus the weight of a cut, and `MaxKCut` does the work. `X` and `Result.matrix` are those of that cut,
    with n + 1 rows.

    Args:
        Q: a square matrix, dense or sparse. It need not be symmetric. Its diagonal holds the linear terms.

    Examples:
        >>> import metricopt as mo
        >>> result = mo.QUBO([[-3, 4, 1], [0, -2, -2], [0, 0, -1]]).solve()
        >>> result.labels.tolist(), result.objective
        ([0, 1, 1], -5.0)

    References:
        Hammer (1965), for the reduction to a cut.
    """

    _numbers_by_first_node = False

    def __init__(self, Q: Any) -> None:
        self._matrix = matrix = _checked(Q)
        n, pairs = matrix.shape[0], sp.triu(matrix + matrix.T, 1, format="coo")
        self.nodes = list(range(n))
        # x_i x_j = (x_i + x_j - [i and j are apart]) / 2. Large penalties cancel in these sums, so they are exact.
        both = sp.hstack([matrix, matrix.T], format="csr")
        to_last = [-math.fsum(both.data[first:stop]) for first, stop in zip(both.indptr, both.indptr[1:])]
        u, v = np.append(pairs.row, np.arange(n)), np.append(pairs.col, np.full(n, n))
        self._cut = MaxKCut(from_edges(range(n + 1), u, v, np.append(pairs.data, to_last) / 2))

    def declare(self) -> Model:
        import cvxpy as cp

        problem, X = self._cut.declare()
        return cp.Problem(cp.Minimize(-problem.objective.expr), problem.constraints), X

    def score(self, labels: ArrayLike) -> float:
        """The value of `x @ Q @ x`.

        Args:
            labels: x, a vector of zeros and ones.

        Examples:
            >>> import metricopt as mo
            >>> mo.QUBO([[-2, 3], [0, -1]]).score([1, 1])
            0.0
        """
        x, entries = np.asarray(per_node(self.nodes, labels, "x")), self._matrix.tocoo()
        if not np.isin(x, (0, 1)).all():
            raise ValueError("x must hold zeros and ones only. For spins s of -1 and 1, pass (1 + s) / 2.")
        return math.fsum(entries.data[(x[entries.row] == 1) & (x[entries.col] == 1)])

    def solve(self, *, exact: bool = False, **options: Any) -> Result:
        """Solve the cut, and return x with a bound.

        Args:
            exact: go on to the best of all vectors, as in `MaxKCut.solve`.
            **options: those of `MaxKCut.solve`.

        Examples:
            >>> import metricopt as mo
            >>> result = mo.QUBO([[-2, 3], [0, -1]]).solve(exact=True)
            >>> result.labels.tolist(), result.status
            ([1, 0], 'optimal')
        """
        return self._cut._solve_for(self, exact, options, _as_vector)

    def _options(self, given: Mapping[str, Any]) -> Options:
        return self._cut._options(given)

    def _relax(self, run: Run) -> Solution:
        return self._cut._relax(run)

    def _verify(self, path: Path, run: Run) -> Solution:
        return self._cut._verify(path, run)

    def _checked_matrix(self, matrix: ArrayLike) -> Floats:
        return self._cut._checked_matrix(matrix)

    def _round(self, point: Any, run: Run) -> Ints:
        return _as_vector(self._cut._round(self._cut._point(point), run))

    def _tighten(self, bound: float) -> float:
        return 0.0 - self._cut._tighten(-bound)


def _as_vector(sides: Ints) -> Ints:
    return (sides[:-1] != sides[-1]).astype(np.int64)


def _checked(Q: Any) -> sp.csr_array:
    values = Q if sp.issparse(Q) else np.asarray(Q)
    if values.dtype.kind not in "biuf":
        raise TypeError(
            f"Q must be a dense or sparse matrix of real numbers; got {type(Q).__name__} of {values.dtype}."
        )
    if values.ndim != 2 or values.shape[0] != values.shape[1]:
        raise ValueError(f"Q must be square; got shape {values.shape}. Put linear terms on its diagonal.")
    matrix = sp.csr_array(values.astype(np.float64))
    if not np.isfinite(matrix.data).all():
        raise ValueError("Q holds NaN or infinite entries. Use a finite penalty to forbid a choice.")
    return matrix
