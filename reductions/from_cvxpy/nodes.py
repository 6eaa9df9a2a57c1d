"""What single nodes of a cvxpy expression tree mean."""

import math
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.atoms.affine.binary_operators import DivExpression, MulExpression
from cvxpy.atoms.affine.diag import diag_mat
from cvxpy.atoms.affine.index import index, special_index
from cvxpy.atoms.affine.promote import Promote
from cvxpy.atoms.affine.unary_operators import NegExpression
from cvxpy.atoms.affine.wraps import Wrap
from cvxpy.atoms.elementwise.power import Power
from cvxpy.atoms.pnorm import Pnorm

from reductions.from_cvxpy.affine import Affine, Move, Shape
from reductions.from_cvxpy.values import evaluate

BROADCASTS = (Promote, cp.broadcast_to)
MOVES = (index, special_index, cp.transpose, cp.reshape, cp.upper_tri, diag_mat)


class UnreadableError(Exception):
    """The tree holds something that only cvxpy's compiler knows. The message names it."""


def value_of(expr: cp.Expression) -> Any:
    """The dense value of a constant expression, in a shape that broadcasts to its own."""
    if isinstance(expr, BROADCASTS):
        return value_of(expr.args[0])
    if type(expr) is NegExpression:
        return -value_of(expr.args[0])
    value = evaluate(expr)
    return np.asarray(value.toarray() if sp.issparse(value) else value, dtype=np.float64)


def split_factor(expr: cp.Expression) -> tuple[Any, cp.Expression] | None:
    """(factor, rest), if the expression is an entrywise constant times the rest."""
    kind = type(expr)
    args = expr.args
    if kind is NegExpression:
        return -1.0, args[0]
    if isinstance(expr, Wrap) or kind in (cp.conj, cp.real) or (isinstance(expr, Power) and expr.p.value == 1):
        return 1.0, args[0]
    if kind is DivExpression and args[1].is_constant():
        with np.errstate(divide="ignore"):
            return 1 / value_of(args[1]), args[0]
    if kind is cp.multiply or (kind is MulExpression and min(arg.ndim for arg in args) == 0):
        for factor, rest in (args, args[::-1]):
            if factor.is_constant():
                return value_of(factor), rest
    return None


def split_product(expr: MulExpression) -> tuple[Any, cp.Expression, bool]:
    """The constant matrix of a product, dense or sparse; the other side; and whether the constant is on the left."""
    on_left = expr.args[0].is_constant()
    factor, rest = expr.args if on_left else expr.args[::-1]
    if not factor.is_constant() or max(factor.ndim, rest.ndim) > 2:
        raise UnreadableError("a product that is not of two matrices")
    matrix = evaluate(factor)
    return (matrix if factor.ndim == 2 else matrix.reshape((1, -1) if on_left else (-1, 1))), rest, on_left


def move_of(expr: cp.Expression) -> Move:
    """What one of `MOVES` does to an array. Most of cvxpy's own versions would copy it."""
    if type(expr) is cp.transpose:
        return lambda values: np.transpose(values, expr.axes)
    if type(expr) is cp.reshape:
        return lambda values: np.reshape(values, expr.shape, order=expr.order)
    return lambda values: np.reshape(expr.numeric([values]), expr.shape)


def reduced_shape(expr: cp.Expression) -> Shape:
    """The shape of a sum, norm or maximum, with the axes that it runs over kept at length 1."""
    shape = expr.args[0].shape
    axes = range(len(shape)) if expr.axis is None else np.atleast_1d(expr.axis) % len(shape)
    return tuple(1 if axis in axes else length for axis, length in enumerate(shape))


def is_euclidean_norm(expr: cp.Expression) -> bool:
    return isinstance(expr, Pnorm) and expr.p == 2


def grouped(entries: Affine, axis: int | Shape | None) -> Affine:
    """As a matrix with one row for each entry of a sum over these axes."""
    axes = tuple(range(len(entries.shape)) if axis is None else np.atleast_1d(axis) % len(entries.shape))
    width = math.prod(entries.shape[one] for one in axes)
    return entries.moved(lambda values: np.moveaxis(values, axes, range(-len(axes), 0)).reshape(-1, width))
