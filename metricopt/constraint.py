"""The constraint that users write."""

from collections.abc import Iterable
from typing import Any

import cvxpy as cp
import numpy as np

import metricopt.problem  # noqa: F401  (registers method="metricopt")
from reductions.forms.edge_list import EdgeList
from reductions.from_cvxpy.constraint import MetricInequality, MetricRows, NotDCPError, layout_of
from reductions.from_cvxpy.implicit import ActiveRows

_LAST_POINT = 2**31 - 2  # points are stored in 32 bits


class MetricConstraint(MetricInequality):
    r"""The constraint that X is a metric.

    .. math:: X_{ij} \le X_{ik} + X_{kj}, \qquad X_{ij} = X_{ji} \ge 0, \qquad X_{ii} = 0 \quad \text{for all } i, j, k.

    Distinct points may be at distance 0. A sum over a square X counts each pair twice, and `X >= 1` is infeasible on
    its diagonal: write `X >= 1 - np.eye(n)`.

    No row is built here, so the constraint takes constant time and memory, apart from a check of `edges`.
    `metricopt.solve` finds the few rows that matter. A stock solver gets all :math:`3 \binom{n}{3}` of them, with a
    warning from about 130 points, while they fit in memory. A problem may hold several of these constraints, and can be
    pickled, copied and added to others, before or after a solve by metricopt.

    Args:
        X: an affine expression, either n x n or the vector of its n(n-1)/2 pairs in the order of SciPy's `pdist`.
        perimeter: also require :math:`X_{ij} + X_{ik} + X_{jk} \le 2`, as in the LP of Max-Cut. With `edges`,
            the lengths then lie in [0, 1] and meet the odd-cycle inequalities, which is the same LP on a graph. It does
            not go with `directed`.
        directed: X is square, and :math:`X_{ij}` may differ from :math:`X_{ji}`. With `X + X.T == 1 - np.eye(n)` this
            is the LP of linear ordering, and so of Kemeny ranking.
        edges: an m x 2 array of points, numbered from 0. X is then the vector of their m lengths, none of which is
            negative or longer than a path between its ends. If `directed`, each is an arc from its first point. A stock
            solver gets the triangles of a chordal completion, with a new variable for each chord.

    Attributes:
        dual_value: after a solve, :math:`-A^\top y` for the rows :math:`A x \le b` and their multipliers y. It has one
            entry per pair, in the order of `pdist`; if `directed`, row by row without the diagonal; and with `edges`,
            in their order.
        violation: a method that gives the largest amount by which any condition fails at the present values.

    Examples:
        >>> import cvxpy as cp, metricopt as mo
        >>> X = cp.Variable((3, 3), symmetric=True)
        >>> problem = cp.Problem(cp.Maximize(X[0, 2]), [mo.MetricConstraint(X), X[0, 1] <= 1, X[1, 2] <= 2])
        >>> round(float(problem.solve(method="metricopt")), 3)
        3.0

    References:
        - Veldt, Gleich, Wirth and Saunderson (2019), for metric-constrained optimisation.
        - Barahona and Mahjoub (1986), for `perimeter`.
    """

    def __init__(self, X: Any, perimeter: bool = False, *, directed: bool = False, edges: Any = None) -> None:
        for name, flag in (("perimeter", perimeter), ("directed", directed)):
            if np.ndim(flag) or flag not in (True, False):
                raise ValueError(f"{name} must be True or False; got {flag!r}.")
        if perimeter and directed:
            raise ValueError(
                "perimeter=True is for a symmetric metric, so it does not go with directed=True. Leave one of them out."
            )
        matrix = affine_expression(X, "MetricConstraint")
        layout = layout_of(matrix, bool(perimeter), bool(directed), _edge_list(edges, bool(directed)))
        super().__init__(MetricRows(matrix, layout))

    def active(self) -> ActiveRows:
        """Return the rows that have a positive multiplier after a solve, the largest first.

        Returns:
            A record with a sparse `matrix`, its `limits` and `multipliers`, and the `points` of each row. The columns
            are those of `dual_value`, which equals `-matrix.T @ multipliers`. A triangle has the ends of its long side
            first. Where the solve has reduced the model, a row may be a sum of triangles: a path or an odd cycle, with
            its points in order. A row on two points is a bound, such as x >= 0.

        Examples:
            >>> import cvxpy as cp, metricopt as mo
            >>> x = cp.Variable(3)
            >>> metric = mo.MetricConstraint(x)
            >>> certificate = mo.solve(cp.Problem(cp.Minimize(cp.norm1(x - [1, 1, 5])), [metric]))
            >>> metric.active().points, metric.active().matrix.toarray()
            ([(1, 2, 0)], array([[-1., -1.,  1.]]))
        """
        return self._active()


def affine_expression(X: Any, owner: str) -> cp.Expression:
    """Return X as a real affine expression, or raise an error in the name of the constraint."""
    if isinstance(X, list | tuple | str) or X is None:
        raise TypeError(
            f"{owner} takes a cvxpy expression; got {type(X).__name__}. Join parts with cp.bmat or cp.hstack"
            + (", or test a matrix of numbers with check_metric." if owner == "MetricConstraint" else ".")
        )
    expression = cp.Expression.cast_to_const(X)
    if expression.is_complex():
        raise ValueError(f"{owner} needs a real expression; this one is complex.")
    if not expression.is_affine():
        raise NotDCPError(
            f"{owner} needs an affine expression; this one is {expression.curvature.lower()}, so the model "
            "would not be DCP. Constrain a variable, and relate it to the expression in another constraint."
        )
    return expression


def _edge_list(edges: Any, directed: bool) -> EdgeList | None:
    if edges is None:
        return None
    expected = "edges must be an m x 2 array of whole numbers, a row for each edge"
    try:
        is_listed = isinstance(edges, Iterable) and not hasattr(edges, "__array__")  # such as networkx's G.edges
        ends = np.asarray(list(edges) if is_listed else edges)
    except ValueError:
        raise ValueError(f"{expected}; its rows differ in length.") from None
    if ends.size == 0:
        raise ValueError("edges is empty. Give at least one edge, or leave the constraint out.")
    if ends.ndim != 2 or ends.shape[1] != 2:
        raise ValueError(f"{expected}; got shape {ends.shape}.")
    if ends.dtype.kind not in "iuf" or np.any(ends != np.round(ends)):
        raise ValueError(f"{expected}; got other values, of type {ends.dtype}. Number the points from 0.")
    if (outside := ((ends < 0) | (ends > _LAST_POINT)).any(axis=1)).any():
        at = int(outside.argmax())
        raise ValueError(
            f"Edge {at}, {ends[at].tolist()}, is out of range. Number the points from 0 to {_LAST_POINT:,}."
        )
    if (loops := ends[:, 0] == ends[:, 1]).any():
        at = int(loops.argmax())
        raise ValueError(f"Edge {at}, {ends[at].tolist()}, is a loop. A point is at distance 0 from itself: drop it.")
    listed = EdgeList(ends[:, 0], ends[:, 1], directed)
    if (twice := listed.repeat()) is not None:
        first, second = (ends[at].tolist() for at in twice)
        other_way = " If they are two arcs, pass directed=True." * (first != second)
        raise ValueError(
            f"A pair is listed twice, as edge {twice[0]}, {first}, and edge {twice[1]}, {second}. Keep one.{other_way}"
        )
    return listed
