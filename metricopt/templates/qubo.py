"""Quadratic unconstrained binary optimisation, as a maximum cut (Hammer 1965)."""

import math
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from metricopt.graphs.by_name import per_node
from metricopt.graphs.convert import from_edges
from metricopt.graphs.quadratic import as_quadratic
from metricopt.result import Result
from metricopt.rounding.monitor import Monitor
from metricopt.templates.base import Model, Template
from metricopt.templates.max_k_cut import MaxKCut
from metricopt.templates.sequence import solved
from metricopt.templates.stages import Search, Stages
from reductions.arrays import Floats, Ints
from reductions.check.proof import Path
from reductions.check.scores import Scores, of_quadratic, summed
from reductions.forms.certificate import Solution
from reductions.forms.exact import Exact
from reductions.runtime.options import Options
from reductions.runtime.run import Run

_HUGE = 1e6  # times all that can be gained: a larger penalty would cost the relaxation most of its digits


class QUBO(Template):
    r"""Minimise a quadratic function of zeros and ones.

    .. math:: \min_{x \in \{0, 1\}^n} x^\top Q x

    The labels of a result are x. Let :math:`x_i` say whether node i is cut off from one more node, the last. Then the
    objective is minus the weight of a cut, and `MaxKCut` does the work. `X` and `Result.matrix` are those of that cut,
    with n + 1 rows. A positive entry that exceeds all negative ones together a million times enters the cut at twice
    their sum, which forbids the same choices.

    Args:
        Q: a square matrix or DataFrame, dense or sparse, which need not be symmetric and has the linear terms on its
            diagonal; a dict `{(u, v): coefficient}`; or a model of dimod, whose offset counts and whose spins -1 and 1
            are labelled 0 and 1. Variables are matched by name.

    Examples:
        >>> import metricopt as mo
        >>> result = mo.QUBO([[-3, 4, 1], [0, -2, -2], [0, 0, -1]]).solve()
        >>> result.labels.tolist(), result.objective
        ([0, 1, 1], -5.0)

    References:
        Hammer (1965), for the reduction to a cut.
    """

    _numbers_by_first_node = False
    _offset = 0.0

    def __init__(self, Q: Any) -> None:
        self.nodes, self._matrix, self._offset = as_quadratic(Q)
        matrix = _with_modest_penalties(self._matrix)
        n = matrix.shape[0]
        pairs = sp.triu(matrix + matrix.T, 1, format="coo")
        # x_i x_j = (x_i + x_j - [i and j are apart]) / 2. Large penalties cancel in these sums, so they are exact.
        both = sp.hstack([matrix, matrix.T], format="csr")
        to_last = [-math.fsum(both.data[first:stop]) for first, stop in zip(both.indptr, both.indptr[1:])]
        u = np.append(pairs.row, np.arange(n))
        v = np.append(pairs.col, np.full(n, n))
        self._cut = MaxKCut(from_edges(range(n + 1), u, v, np.append(pairs.data, to_last) / 2))
        self._cut._offset = self._offset

    def declare(self) -> Model:
        import cvxpy as cp

        problem, X = self._cut.declare()
        return cp.Problem(cp.Minimize(-problem.objective.expr), problem.constraints), X

    def score(self, labels: ArrayLike) -> float:
        """The value of `x @ Q @ x`, plus the offset of a model.

        Args:
            labels: x, a vector of zeros and ones.

        Examples:
            >>> import metricopt as mo
            >>> mo.QUBO([[-2, 3], [0, -1]]).score([1, 1])
            0.0
        """
        x = np.asarray(per_node(self.nodes, labels, "x"))
        entries = self._matrix.tocoo()
        if not np.isin(x, (0, 1)).all():
            raise ValueError("x must hold zeros and ones only. For spins s of -1 and 1, pass (1 + s) / 2.")
        return summed(np.append(entries.data[(x[entries.row] == 1) & (x[entries.col] == 1)], self._offset))

    def solve(self, *, exact: bool = False, bound: bool = True, effort: float | None = None, **options: Any) -> Result:
        """Solve the cut, and return x with a bound.

        Args:
            exact: go on to the best of all vectors, as in `MaxKCut.solve`.
            bound: False runs the search alone, which is much quicker, and proves nothing.
            effort: a multiple of the usual work, for the search and for the bound.
            **options: those of `MaxKCut.solve`.

        Examples:
            >>> import metricopt as mo
            >>> result = mo.QUBO([[-2, 3], [0, -1]]).solve(exact=True)
            >>> result.labels.tolist(), result.status
            ([1, 0], 'optimal')
        """
        return solved(self, options, bound=bound, effort=effort, exact=exact)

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

    def _stages(self) -> "_VectorStages":
        return _VectorStages(self)


class _VectorStages(Stages[QUBO]):
    """The stages of the cut, with vectors in place of its sides."""

    searches_alone = True

    def __init__(self, model: QUBO) -> None:
        super().__init__(model)
        self._cut = model._cut._stages()

    def require_room(self, run: Run) -> None:
        self._cut.require_room(run)

    def search(self, search: Search, run: Run) -> Ints:
        on_cut = Monitor()
        sides = self._cut.search(search._replace(starts=list(map(_as_sides, search.starts)), monitor=on_cut), run)
        search.monitor.work += on_cut.work
        return min(_as_vector(sides), np.zeros(len(self.model.nodes), np.int64), key=self.cost)

    @cached_property
    def scores(self) -> Scores:
        """Those of the modest penalties, under which no vector costs more than it does under the true ones."""
        return of_quadratic(_with_modest_penalties(self.model._matrix).data, self.model._offset)

    def first_effort(self) -> float:
        return self._cut.first_effort()

    def unchecked_lower(self) -> float:
        return self._cut.unchecked_lower()

    def root_share(self, exact: bool, options: Options) -> float:
        return self._cut.root_share(exact, options)

    def exact(self, labels: Ints | None, lower: float, run: Run | None) -> Exact:
        return self._cut.exact(None if labels is None else _as_sides(labels), lower, run)

    def labels_of(self, point: Ints) -> Ints:
        return _as_vector(point)


def _as_vector(sides: Ints) -> Ints:
    return (sides[:-1] != sides[-1]).astype(np.int64)


def _as_sides(x: Ints) -> Ints:
    return np.append(x, 0)


def _with_modest_penalties(matrix: sp.csr_array) -> sp.csr_array:
    """The matrix with its huge entries lowered. A vector that pays one of them still costs more than all zeros do."""
    gains = -math.fsum(matrix.data[matrix.data < 0])
    is_huge = matrix.data > _HUGE * gains
    if not (gains and is_huge.any()):
        return matrix
    modest = matrix.copy()
    modest.data[is_huge] = 2 * gains
    return modest
