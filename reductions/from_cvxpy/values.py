"""The values of expressions and variables."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp


def evaluate(expr: cp.Expression) -> Any:
    """`expr.value`, but right: cvxpy gives the column `upper_tri` a flat value, which then broadcasts to a square."""
    if cp.upper_tri not in expr.atoms():
        return expr.value
    values = [evaluate(arg) for arg in expr.args]
    if any(value is None for value in values):
        return None
    value = expr.numeric([value.toarray() if sp.issparse(value) else value for value in values])
    return np.reshape(value, expr.shape)[()]


@contextmanager
def values_kept(variables: Iterable[cp.Variable]) -> Iterator[None]:
    """For trying other values, which may lie outside the domains of atoms."""
    held = [(variable, variable._value) for variable in variables]
    try:
        with np.errstate(all="ignore"):
            yield
    finally:
        for variable, value in held:
            variable._value = value


@contextmanager
def values_cleared(variables: Iterable[cp.Variable]) -> Iterator[None]:
    """cvxpy's rules for atoms start their new variables from the values of the last solve, and fail on some."""
    variables = list(variables)
    with values_kept(variables):
        for variable in variables:
            variable._value = None
        yield
