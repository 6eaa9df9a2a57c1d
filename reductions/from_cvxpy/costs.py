"""Read an objective. Weights travel down the tree, so that no sum or product is ever written out."""

from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.atoms.affine.binary_operators import MulExpression
from cvxpy.atoms.affine.hstack import Hstack
from cvxpy.atoms.affine.sum import Sum
from cvxpy.atoms.affine.trace import Trace
from cvxpy.atoms.affine.vstack import Vstack
from cvxpy.atoms.elementwise.power import Power, PowerApprox
from cvxpy.atoms.quad_form import QuadForm
from cvxpy.utilities.power_tools import is_power2
from scipy.special import xlogy

from reductions.forms.term import Term
from reductions.from_cvxpy.affine import Affine, add, broadcast, constant, flat, product
from reductions.from_cvxpy.expressions import ExpressionReader
from reductions.from_cvxpy.nodes import (
    MOVES,
    grouped,
    is_euclidean_norm,
    move_of,
    reduced_shape,
    split_factor,
    split_product,
    value_of,
)
from reductions.from_cvxpy.quadratic_forms import add_quadratic_form
from reductions.from_cvxpy.values import evaluate
from reductions.terms.entropy import NegativeEntropy
from reductions.terms.exponential import Exponential
from reductions.terms.huber import Huber
from reductions.terms.log_sum_exp import LogSumExp
from reductions.terms.logarithm import NegativeLog
from reductions.terms.logistic import Logistic
from reductions.terms.norm import Norm
from reductions.terms.power import PowerTerm

# Atoms that are a term of their argument plus a constant, up to sign; and whether that sum must not be negative.
_PLAIN_TERMS: dict[type, tuple[Term, float, bool]] = {
    cp.exp: (Exponential(), 0.0, False),
    cp.logistic: (Logistic(), 0.0, False),
    cp.log: (NegativeLog(), 0.0, True),
    cp.log1p: (NegativeLog(), 1.0, True),
    cp.entr: (NegativeEntropy(), 0.0, True),
}


def add_cost(reader: ExpressionReader, expr: cp.Expression, weights: Any) -> None:
    """Add sum(weights * expr)."""
    kind = type(expr)
    builder = reader.builder
    if not expr.args or expr.is_constant() or reader.is_known(expr):
        builder.add_linear(reader.read(expr), weights)
    elif kind is AddExpression and all(arg.shape == expr.shape for arg in expr.args):
        for arg in expr.args:
            add_cost(reader, arg, weights)
    elif (split := split_factor(expr)) is not None and split[1].shape == expr.shape:
        add_cost(reader, split[1], product(weights, split[0]))
    elif kind is Sum:
        add_cost(reader, expr.args[0], _over_axes(expr, weights))
    elif kind is MulExpression and split is None:
        matrix, rest, on_left = split_product(expr)
        grid = flat(weights, expr.shape).reshape((matrix.shape[0], -1) if on_left else (-1, matrix.shape[1]))
        add_cost(reader, rest, np.reshape(matrix.T @ grid if on_left else grid @ matrix.T, rest.shape))
    elif kind in MOVES and (not expr.is_affine() or type(expr.args[0]) is MulExpression):
        operand = expr.args[0]
        sources = move_of(expr)(np.arange(operand.size).reshape(operand.shape)).ravel().astype(np.intp)
        add_cost(reader, operand, np.bincount(sources, flat(weights, expr.shape), operand.size).reshape(operand.shape))
    elif kind in (cp.maximum, cp.minimum) and len(expr.args) == 2 and all(arg.is_affine() for arg in expr.args):
        builder.add_hinge(reader.read(expr.args[0]), reader.read(expr.args[1]), weights, expr.shape)
    elif (power := _as_power(expr, weights)) is not None:
        base, weights, exponent = power
        builder.add_power(reader.read(_without_abs(base)), weights, exponent)
    elif reader.is_basic or not _add_curved(reader, expr, weights):
        builder.add_linear(reader.read(expr), weights)


def _add_curved(reader: ExpressionReader, expr: cp.Expression, weights: Any) -> bool:
    """Add an atom that needs no cone in an objective, and say whether it is one. The DCP rules fix its sign."""
    kind = type(expr)
    builder = reader.builder
    sizes = np.abs(flat(weights, expr.shape))
    if kind in _PLAIN_TERMS:
        term, shift, has_floor = _PLAIN_TERMS[kind]
        _add_entries(
            reader, term, add([reader.read(expr.args[0]), constant(shift, expr.shape)], expr.shape), sizes, has_floor
        )
    elif kind is cp.huber:
        if threshold := float(expr.M.value):
            _add_entries(reader, Huber(threshold), reader.read(_without_abs(expr.args[0])), sizes)
    elif isinstance(expr, Power) and (p := float(expr.p.value)) not in (0, 1):
        is_even = is_power2(int(p)) and p % 2 == 0 if isinstance(expr, PowerApprox) else p > 0 and p % 2 == 0
        is_even |= p > 1 and type(expr.args[0]) is cp.abs
        base = _without_abs(expr.args[0]) if is_even else expr.args[0]
        _add_entries(reader, PowerTerm(p), reader.read(base), sizes, has_floor=not is_even)
    elif kind in (cp.kl_div, cp.rel_entr) and any(arg.is_constant() for arg in expr.args):
        return _add_divergence(reader, expr, sizes)
    elif is_euclidean_norm(expr):
        groups = grouped(reader.read(_without_abs(expr.args[0])), expr.axis)
        builder.add_term(Norm(groups.shape[1]), groups, sizes)
    elif kind is cp.log_sum_exp:
        groups = grouped(reader.read(expr.args[0]), expr.axis)
        builder.add_term(LogSumExp(groups.shape[1]), groups, sizes)
    elif kind is QuadForm and expr.args[1].is_constant():
        add_quadratic_form(builder, reader.read(expr.args[0]), float(np.sum(weights)) * evaluate(expr.args[1]))
    elif kind is Trace and expr.args[0].ndim == 2 and not expr.is_affine():
        add_cost(reader, expr.args[0], weights * np.eye(expr.args[0].shape[0]))
    elif kind in (Hstack, Vstack) and not expr.is_affine():
        ends = np.cumsum([arg.size for arg in expr.args])
        numbers = [np.arange(end - arg.size, end).reshape(arg.shape) for arg, end in zip(expr.args, ends)]
        spread = np.bincount(np.ravel(expr.numeric(numbers)).astype(np.intp), flat(weights, expr.shape))
        for arg, places in zip(expr.args, numbers):
            add_cost(reader, arg, spread[places])
    else:
        return False
    return True


def _add_entries(reader: ExpressionReader, term: Term, entries: Affine, weights: Any, has_floor: bool = False) -> None:
    if has_floor:
        reader.builder.limit(entries, low=0.0)
    reader.builder.add_term(term, entries, weights)


def _add_divergence(reader: ExpressionReader, expr: cp.Expression, weights: Any) -> bool:
    """a log(a / b), less a plus b for kl_div, where one of the two is a constant."""
    builder = reader.builder
    weights = weights.reshape(expr.shape)
    is_first_fixed = expr.args[0].is_constant()
    fixed = np.broadcast_to(value_of(expr.args[not is_first_fixed]), expr.shape)
    if np.any(fixed < 0 if is_first_fixed else fixed <= 0):
        return False
    varying = broadcast(reader.read(expr.args[is_first_fixed]), expr.shape)
    if is_first_fixed:
        _add_entries(reader, NegativeLog(), varying, (weights * fixed).ravel(), has_floor=True)
        builder.costs.offset += float(np.sum(weights * xlogy(fixed, fixed)))
    else:  # a log(a / b) = b g(a / b)
        _add_entries(reader, NegativeEntropy(), varying.times(1 / fixed), (weights * fixed).ravel(), has_floor=True)
    if type(expr) is cp.kl_div:
        sign = 1.0 if is_first_fixed else -1.0
        builder.add_linear(add([varying, constant(-fixed, expr.shape)], expr.shape), sign * weights)
    return True


def _without_abs(expr: cp.Expression) -> cp.Expression:
    """For the argument of an even function."""
    return expr.args[0] if type(expr) is cp.abs else expr


def _as_power(expr: cp.Expression, weights: Any) -> tuple[cp.Expression, Any, int] | None:
    """(base, new weights, p), if the cost is the sum of new weights * |base|^p for p = 1 or 2."""
    kind = type(expr)
    base = expr.args[0]
    if kind is cp.abs:
        return base, weights, 1
    if kind is cp.norm1:
        return base, _over_axes(expr, weights), 1
    if kind is cp.quad_over_lin and expr.args[1].is_constant() and value_of(expr.args[1]) > 0:
        return base, _over_axes(expr, weights) / value_of(expr.args[1]), 2
    if isinstance(expr, Power) and expr.p.value == 2:
        return (base.args[0], _over_axes(base, weights), 2) if is_euclidean_norm(base) else (base, weights, 2)
    return None


def _over_axes(expr: cp.Expression, weights: Any) -> Any:
    """The weights of a sum or a norm, as those of the entries that it runs over."""
    if np.size(weights) == 1:
        return np.reshape(weights, ())
    return np.broadcast_to(weights, expr.shape).reshape(reduced_shape(expr))
