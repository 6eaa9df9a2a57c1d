"""Other spellings of a model that need fewer cones: epigraphs put back into the objective, and a norm by its power."""

from collections import Counter
from typing import NamedTuple

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.atoms.affine.sum import Sum
from cvxpy.atoms.pnorm import Pnorm
from cvxpy.constraints import SOC, Inequality

from reductions.from_cvxpy.builder import Values
from reductions.from_cvxpy.edition import Edition
from reductions.from_cvxpy.nodes import split_factor
from reductions.from_cvxpy.values import evaluate, is_opaque

_HIGHEST_POWER = 6  # of a norm, which is then in range for residuals from 1e-45 to 1e45
_MOST_DIGITS = 100  # of the power of its weight, before or after the point


class Epigraph(NamedTuple):
    """A constraint  below <= top,  whose variable `top` is otherwise only a linear cost."""

    constraint: cp.Constraint
    below: cp.Expression
    top: cp.Variable


def without_epigraphs(problem: cp.Problem) -> tuple[cp.Problem, list[Epigraph]]:
    """The problem with each such `top` replaced by what lies below it. Piecewise linear ones are left to presolve."""
    found = [epigraph for epigraph in map(_epigraph, problem.constraints) if epigraph]
    if not found:
        return problem, []
    uses = Counter(variable.id for constraint in problem.constraints for variable in constraint.variables())
    uses.update(v.id for part in _summands(problem.objective.expr) if not part.is_affine() for v in part.variables())
    costed = {variable.id for variable in problem.objective.variables()}
    found = [one for one in found if uses[one.top.id] == 1 and one.top.id in costed]
    swaps = {id(one.top): one.below for one in found}
    parts = [part.tree_copy(swaps) if part.is_affine() else part for part in _summands(problem.objective.expr)]
    objective = type(problem.objective)(sum(parts[1:], start=parts[0]))
    if not (found and objective.is_dcp()):  # the rules hold only if no `top` gains by rising
        return problem, []
    dropped = {one.constraint.id for one in found}
    return cp.Problem(objective, [c for c in problem.constraints if c.id not in dropped]), found


def _epigraph(constraint: cp.Constraint) -> Epigraph | None:
    if type(constraint) is Inequality:
        below, top = constraint.args
    elif type(constraint) is SOC and constraint.args[1].ndim in (1, 2):
        top, entries = constraint.args
        below = cp.norm2(entries, axis=constraint.axis if entries.ndim == 2 else None)
        top = top.args[0] if type(top) is cp.reshape else top
    else:
        return None
    if (
        not isinstance(top, cp.Variable)
        or top.size != below.size
        or below.is_pwl()
        or is_opaque(below)
        or top.is_complex()
    ):
        return None
    attributes = {name for name, value in top.attributes.items() if value is not None and value is not False}
    if attributes - ({"nonneg"} if below.is_nonneg() else set()) or top.id in {v.id for v in below.variables()}:
        return None
    if top.shape != below.shape and top.size > 1:
        return None
    return Epigraph(constraint, below if top.shape == below.shape else cp.reshape(below, top.shape, order="C"), top)


def _summands(expr: cp.Expression) -> list[cp.Expression]:
    """Of a scalar."""
    if expr.args and not expr.is_affine() and (split := split_factor(expr)) is not None and not split[1].shape:
        return [float(np.ravel(split[0])[0]) * part for part in _summands(split[1])]
    return [part for arg in expr.args for part in _summands(arg)] if type(expr) is AddExpression else [expr]


def restore_epigraphs(problem: cp.Problem, epigraphs: list[Epigraph], has_duals: bool) -> Values:
    """Set each `top` from the values of the other variables. Its cost is the dual of its constraint."""
    for one in epigraphs:
        one.top.save_value(np.reshape(evaluate(one.below), one.top.shape))
    duals: Values = {}
    if not (epigraphs and has_duals):
        return duals
    sign = -1.0 if isinstance(problem.objective, cp.Maximize) else 1.0
    tops = {one.top.id for one in epigraphs}
    linear = [part for part in _summands(problem.objective.expr) if tops & {v.id for v in part.variables()}]
    slopes = sum(linear[1:], start=linear[0]).grad
    for constraint, _, top in epigraphs:
        slope = slopes[top]
        cost = sign * np.reshape(slope.toarray() if hasattr(slope, "toarray") else slope, top.shape, order="F")
        duals[constraint.id] = cost
        if type(constraint) is SOC:
            entries = np.asarray(evaluate(constraint.args[1]))
            entries, axis = (entries, constraint.axis) if entries.ndim == 2 else (entries[:, None], 0)
            pulls = np.expand_dims(np.ravel(cost) / np.maximum(np.ravel(top.value), np.finfo(float).tiny), axis)
            duals[constraint.id] = [np.ravel(cost), -pulls * entries]
    return duals


def as_power(problem: cp.Problem, edition: Edition) -> tuple[cp.Problem, float]:
    """Where the objective is a multiple of one p-norm, the problem of minimising its p-th power, and p; else 1.

    A high power of a small residual underflows, so in the present edition such a norm stays as it is. So does one whose
    weight has no such power in floating point, and one beside integers, for whose solvers cvxpy keeps it a cone.
    """
    norm = problem.objective.expr
    weight = -1.0 if isinstance(problem.objective, cp.Maximize) else 1.0
    while norm.args and not norm.is_constant():
        if (split := split_factor(norm)) is not None:
            norm = split[1]
            weight = weight * np.ravel(split[0])[0]
        elif type(norm) in (cp.reshape, Sum) and norm.args[0].size == 1:
            norm = norm.args[0]
        else:
            break
    if not (isinstance(norm, Pnorm) and norm.p > 1 and norm.size == 1 and weight > 0) or norm.is_constant():
        return problem, 1.0
    p = float(norm.p)
    entries = norm.args[0]
    is_too_high = edition is Edition.PRESENT and p > _HIGHEST_POWER
    if is_too_high or p * abs(np.log10(weight)) > _MOST_DIGITS or problem.is_mixed_integer():
        return problem, 1.0
    power = cp.sum_squares(entries) if p == 2 else cp.sum(cp.power(cp.abs(entries), p, approx=False))
    return cp.Problem(cp.Minimize(weight**p * power), problem.constraints), p
