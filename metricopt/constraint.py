"""The constraint that users write."""

from collections.abc import Iterable
from typing import Any

import cvxpy as cp
import numpy as np

import metricopt.problem  # noqa: F401  (registers method="metricopt")
from reductions.forms.edge_list import EdgeList
from reductions.from_cvxpy.constraint import MetricInequality, MetricRows, NotDCPError, layout_of

_LAST_POINT = 2**31 - 2  # points are stored in 32 bits


class MetricConstraint(MetricInequality):
    """X is a metric: symmetric, zero on the diagonal, not negative, and X[i, j] <= X[i, k] + X[k, j].

    Distinct points may be at distance 0. No row is built here: `problem.solve(method="metricopt")` finds the
    few that matter, and a stock solver gets all 3 C(n, 3) of them while they fit in memory.

    `violation()` is the largest amount by which any of these conditions fails. `dual_value` has one entry per
    pair: -A'y, for the rows A x <= b and their multipliers y. They are in condensed order; if `directed`, row by row
    without the diagonal; and with `edges`, in their order.

    Args:
        X: an affine expression, either n x n or the vector of its n(n-1)/2 pairs in the order of scipy's `pdist`.
        perimeter: also require X[i, j] + X[i, k] + X[j, k] <= 2, as in the LP relaxation of max-cut
            (Barahona and Mahjoub 1986).
        directed: X[i, j] and X[j, i] may differ.
        edges: an m x 2 array of points, numbered from 0. X is then the vector of their m lengths, none of which is
            negative or longer than a path between its ends. If `directed`, each is an arc from its first point.

    Example:
        >>> X = cp.Variable((3, 3), symmetric=True)
        >>> problem = cp.Problem(cp.Maximize(X[0, 2]), [MetricConstraint(X), X[0, 1] <= 1, X[1, 2] <= 2])
        >>> float(problem.solve(method="metricopt"))
        3.0
    """

    def __init__(self, X: Any, perimeter: bool = False, *, directed: bool = False, edges: Any = None) -> None:
        for name, flag in (("perimeter", perimeter), ("directed", directed)):
            if np.ndim(flag) or flag not in (True, False):
                raise ValueError(f"{name} must be True or False; got {flag!r}.")
        if perimeter and (directed or edges is not None):
            raise ValueError(
                "perimeter=True is for a symmetric metric on all pairs, so it does not go with "
                f"{'directed=True' if directed else 'edges='}. Leave one of them out."
            )
        if isinstance(X, list | tuple | str) or X is None:
            raise TypeError(
                f"MetricConstraint takes a cvxpy expression; got {type(X).__name__}. Join parts with cp.bmat or "
                "cp.hstack, or test a matrix of numbers with check_metric."
            )
        matrix = cp.Expression.cast_to_const(X)
        layout = layout_of(matrix, bool(perimeter), bool(directed), _edge_list(edges, bool(directed)))
        if matrix.is_complex():
            raise ValueError("MetricConstraint needs a real expression; this one is complex.")
        if not matrix.is_affine():
            raise NotDCPError(
                f"MetricConstraint needs an affine expression; this one is {matrix.curvature.lower()}, so the model "
                "would not be DCP. Constrain a variable, and relate it to the expression in another constraint."
            )
        super().__init__(MetricRows(matrix, layout))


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
