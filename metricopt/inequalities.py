"""The constraints with which users add families of inequalities of their own."""

import math
from collections.abc import Callable
from dataclasses import replace
from numbers import Real
from typing import Any

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike

from metricopt.constraint import affine_expression
from reductions.arrays import point_count
from reductions.families.added.lazy import Lazy
from reductions.families.added.pattern import Pattern
from reductions.forms.metric_block import MetricBlock
from reductions.from_cvxpy.family_constraint import FamilyInequality, FamilyLayout, FamilySlack, is_symmetric
from reductions.from_cvxpy.implicit import ActiveRows

_FEWEST_POINTS, _MOST_POINTS = 3, 9  # of a pattern


class PatternConstraint(FamilyInequality):
    r"""One linear inequality for every list of k distinct points, in every order.

    .. math:: \sum_{a < b} C_{ab} \, X_{p_a p_b} \le \text{limit} \quad \text{for all distinct } p_1, \dots, p_k.

    No row is built here. `metricopt.solve` finds the few that matter by local search, and proves that a point meets
    them all by a scan up to the pattern's symmetries. That takes a fraction of a second for the 7.5e8 pentagonal
    inequalities on 100 points. Beyond 6e10 rows, the scan is given up unless most of it can be pruned. The solve then
    proves only the bound from its multipliers, and `certified` is False. A stock solver gets all rows, if they fit.

    The constraint says nothing else of X: add a `MetricConstraint` if X is to be a metric.

    Args:
        X: an affine expression, either n x n or the vector of its n(n-1)/2 pairs in the order of SciPy's `pdist`.
        coefficients: the k x k matrix C, for k from 3 to 9. Only its entries above the diagonal are read.
        limit: the right-hand side.

    Attributes:
        dual_value: after a solve, :math:`-A^\top y` for the rows :math:`A x \le b` and their multipliers y. It has one
            entry per pair, in the order of `pdist`. If X is square and need not be symmetric, it has one for each entry
            off the diagonal, row by row.
        violation: a method that gives the largest amount by which any row fails at the present values.

    Examples:
        No cut separates more than 6 of the 10 pairs among five points, yet a metric with perimeters can reach 6.67:

        >>> import cvxpy as cp, numpy as np, metricopt as mo
        >>> x = cp.Variable(10)
        >>> rows = [mo.MetricConstraint(x, perimeter=True), mo.PatternConstraint(x, np.ones((5, 5)), limit=6)]
        >>> round(mo.solve(cp.Problem(cp.Maximize(cp.sum(x)), rows)).upper, 3)
        6.0

    References:
        Deza and Laurent (1997), for the hypermetric inequalities, whose pattern is `np.outer(b, b)`.
    """

    def __init__(self, X: Any, coefficients: ArrayLike, limit: float = 0) -> None:
        expression = affine_expression(X, "PatternConstraint")
        pattern = Pattern(_checked_coefficients(coefficients), _checked_limit(limit))
        shape = expression.shape
        is_vector = len(shape) == 1 or (len(shape) == 2 and 1 in shape)
        if len(shape) == 2 and shape[0] == shape[1] > 0 and not isinstance(expression, cp.upper_tri):
            layout = FamilyLayout(pattern, MetricBlock(0, shape[0], directed=not is_symmetric(expression)), square=True)
        elif is_vector and (n := point_count(expression.size)) is not None:
            layout = FamilyLayout(pattern, MetricBlock(0, n))
        else:
            raise ValueError(
                "PatternConstraint needs a square matrix, or a vector of the n(n-1)/2 values of the pairs of n points "
                f"in the order of scipy's pdist; got shape {shape}. For rows on other variables, use a LazyConstraint."
            )
        super().__init__(FamilySlack(expression, layout))

    def _describe_rows(self) -> str:
        return f"a pattern on {self._layout.family.width} points"

    def active(self) -> ActiveRows:
        """Return the rows that have a positive multiplier after a solve, the largest first.

        Returns:
            A record with a sparse `matrix`, its `limits` and `multipliers`, and the `points` of each row in the order
            of the pattern. The columns are those of `dual_value`, which equals `-matrix.T @ multipliers`.

        Examples:
            >>> import cvxpy as cp, numpy as np, metricopt as mo
            >>> x = cp.Variable(10)
            >>> clique = mo.PatternConstraint(x, np.ones((5, 5)), limit=6)
            >>> certificate = mo.solve(cp.Problem(cp.Maximize(cp.sum(x)), [clique, x <= 1]))
            >>> clique.active().points, clique.active().multipliers.round(3)
            ([(0, 1, 2, 3, 4)], array([1.]))
        """
        return self._active()


class LazyConstraint(FamilyInequality):
    """Linear inequalities that a function finds as they are violated.

    The constraint is, by definition, the set of values at which `separate` returns None. The function is called during
    the solve, by one thread at a time, and at points that may break other constraints. It need not return every row
    that fails, but the more it returns at once, the fewer calls a solve takes. Every row that it returns must hold for
    every value that it accepts.

    The rows that make the bound go into a saved proof as part of the model, so `metricopt.verify` trusts them. A warm
    start or a checkpoint keeps only the rows that the function returns again, so it may change between solves.
    cvxpy's own solvers cannot take this constraint.

    Args:
        x: any affine expression.
        separate: it gets an array of the shape of x, and returns `(A, b)`, some rows of `A @ value.ravel() <= b` that
            fail there, with A dense or sparse; or None if none does. A solve raises ValueError if it raises, returns
            anything else, or keeps returning rows that hold.

    Attributes:
        dual_value: after a solve, `-A.T @ y` for the rows and their multipliers y, with one entry for each of
            `x.value.ravel()`.
        violation: a method that gives the largest excess of the rows that `separate` returns at the present values.

    Examples:
        The 2^n sides of the unit ball of the 1-norm:

        >>> import cvxpy as cp, numpy as np, metricopt as mo
        >>> def separate(value):
        ...     return (np.sign([value]), [1.0]) if np.abs(value).sum() > 1 + 1e-9 else None
        >>> x = cp.Variable(3)
        >>> problem = cp.Problem(cp.Maximize(x @ [1, -3, 2]), [mo.LazyConstraint(x, separate)])
        >>> round(float(problem.solve(method="metricopt")), 3)
        3.0
    """

    def __init__(self, x: Any, separate: Callable[[Any], Any]) -> None:
        expression = affine_expression(x, "LazyConstraint")
        if not callable(separate):
            raise TypeError(
                "separate must be a function that takes a value of x and returns (A, b) or None; "
                f"got {type(separate).__name__}."
            )
        super().__init__(FamilySlack(expression, FamilyLayout(Lazy(separate, expression.shape))))

    def _describe_rows(self) -> str:
        function = self._layout.family.function
        return f"the rows of {getattr(function, '__name__', 'a function')}"

    def active(self) -> ActiveRows:
        """Return the rows that have a positive multiplier after a solve, the largest first.

        Returns:
            A record with a sparse `matrix`, its `limits` and `multipliers`, and `points`, which is None. The columns
            are those of `dual_value`, which equals `-matrix.T @ multipliers`.

        Examples:
            >>> import cvxpy as cp, numpy as np, metricopt as mo
            >>> x = cp.Variable(2, nonneg=True)
            >>> budget = mo.LazyConstraint(x, lambda value: ([[1, 2]], [4]) if value @ [1, 2] > 4 + 1e-9 else None)
            >>> certificate = mo.solve(cp.Problem(cp.Maximize(cp.sum(x)), [budget]))
            >>> budget.active().matrix.toarray(), budget.active().limits
            (array([[1., 2.]]), array([4.]))
        """
        return replace(self._active(), points=None)


def _checked_coefficients(coefficients: ArrayLike) -> tuple[tuple[float, ...], ...]:
    """Return the entries above the diagonal, with zeros elsewhere."""
    expected = f"coefficients must be a k x k matrix of numbers, for k from {_FEWEST_POINTS} to {_MOST_POINTS}"
    try:
        matrix = np.asarray(coefficients.toarray() if hasattr(coefficients, "toarray") else coefficients)
    except ValueError:
        raise ValueError(f"{expected}; its rows differ in length.") from None
    if matrix.dtype.kind not in "biuf":
        raise ValueError(f"{expected}; got {type(coefficients).__name__} with values of type {matrix.dtype}.")
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not _FEWEST_POINTS <= len(matrix) <= _MOST_POINTS:
        hint = " For the weights b of a hypermetric inequality, pass np.outer(b, b)." * (matrix.ndim == 1)
        raise ValueError(f"{expected}; got shape {matrix.shape}.{hint}")
    above = np.triu(matrix.astype(np.float64), 1)
    if not np.isfinite(above).all():
        raise ValueError(f"{expected}; it holds NaN or an infinite number.")
    if not above.any():
        hint = "Pass the transpose." if np.tril(matrix, -1).any() else "Give at least one, or leave the constraint out."
        raise ValueError(f"All coefficients above the diagonal are 0, and no others are read. {hint}")
    return tuple(map(tuple, (above + 0.0).tolist()))


def _checked_limit(limit: Any) -> float:
    number = limit.item() if isinstance(limit, np.ndarray | np.generic) and limit.size == 1 else limit
    if not isinstance(number, Real) or not math.isfinite(number):
        raise ValueError(f"limit must be a finite number; got {limit!r}. To vary it by a Parameter, scale or shift X.")
    return float(number)
