"""The values of expressions and variables."""

import warnings
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.atoms.pnorm import Pnorm
from cvxpy.atoms.suppfunc import SuppFuncAtom
from cvxpy.transforms.indicator import indicator
from cvxpy.transforms.partial_optimize import PartialProblem

_SOLVED_FOR = (PartialProblem, SuppFuncAtom, cp.perspective, indicator)


def evaluate(expr: cp.Expression) -> Any:
    """`expr.value`, but right: cvxpy gives the column `upper_tri` a flat value, which then broadcasts to a square.

    And its p-norm underflows for small entries. The value is NaN for the atoms that cvxpy evaluates only inexactly,
    as by a solve of their own.
    """
    kinds = _kinds(expr)
    if not kinds.isdisjoint(_SOLVED_FOR):
        return np.full(expr.shape, np.nan)
    if not any(issubclass(kind, cp.upper_tri | Pnorm) for kind in kinds):
        with _quiet(expr.variables()):
            return expr.value
    values = [evaluate(arg) for arg in expr.args]
    if any(value is None for value in values):
        return None
    values = [value.toarray() if sp.issparse(value) else value for value in values]
    if isinstance(expr, Pnorm) and 0 < (unit := np.abs(values[0]).max(initial=0.0)) < np.inf:
        return np.reshape(unit * expr.numeric([values[0] / unit]), expr.shape)[()]
    return np.reshape(expr.numeric(values), expr.shape)[()]


@contextmanager
def _quiet(variables: list[cp.Variable]) -> Iterator[None]:
    """cvxpy warns whenever it reads a variable with a sparsity pattern itself."""
    with ExitStack() as stack:
        if any(variable.sparse_idx is not None for variable in variables):
            stack.enter_context(warnings.catch_warnings())
            warnings.filterwarnings("ignore", "Reading from a sparse CVXPY expression")
        yield


def is_opaque(expr: cp.Expression) -> bool:
    return not _kinds(expr).isdisjoint(_SOLVED_FOR)


def _kinds(expr: cp.Expression) -> set[type]:
    if type(expr) in _SOLVED_FOR:
        return set() if expr.is_constant() else {type(expr)}
    return {type(expr)}.union(*map(_kinds, expr.args))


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
    with values_kept(variables), _quiet(variables):
        for variable in variables:
            variable._value = None
        yield
