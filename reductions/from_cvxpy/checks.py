"""Checks of a model itself: before a solve, of its reading, and of the point that comes back."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.constraints.nonpos import Inequality, NonNeg
from cvxpy.constraints.zero import Equality, Zero
from cvxpy.expressions.leaf import Leaf

from reductions.arrays import Floats, Ints
from reductions.check.tolerances import MODEL_ROUNDING, ROUNDING
from reductions.forms.metric_program import MetricProgram
from reductions.from_cvxpy.affine import Affine, Picks
from reductions.from_cvxpy.constraint import NotDCPError, metric_constraints
from reductions.from_cvxpy.implicit import ImplicitInequality, reserve_ids
from reductions.from_cvxpy.values import evaluate, values_kept
from reductions.runtime.memory import require_memory
from reductions.solvers.shared.scales import lengths
from reductions.transforms.presolve.step import keep_rows

_BYTES_PER_PAIR = 200  # the least that any route needs
_AGREEMENT = 1e-8  # the share of their terms by which a model and its reading may differ at a random point
_SIZING_ENTRIES = 2000  # of the rows, which are enough to set the scale of that point
_NUDGES = 3  # changes of the variables in random directions, to see how much rounding can move an expression


class UnsetParameterError(cp.error.ParameterError, ValueError):
    """cvxpy's error for a Parameter without a value, and bad input like any other."""


def check_problem(problem: cp.Problem) -> None:
    """What cvxpy checks before a solve, and skips for a registered method."""
    blocks = [constraint._layout.block for constraint in metric_constraints(problem)]
    require_memory(
        _BYTES_PER_PAIR * sum(block.size for block in blocks),
        f"a metric on {max((block.n for block in blocks), default=0):,} points",
        "Use fewer points, or a template: on a sparse graph it needs no variable for each pair.",
    )
    reserve_ids([*problem.variables(), *problem.parameters(), *problem.constraints])
    for parameter in problem.parameters():
        if parameter.value is None:
            raise UnsetParameterError(f"The Parameter {parameter.name()!r} has no value. Set its .value, then solve.")
    parts = {"The objective": problem.objective, **{f"Constraint {i}": c for i, c in enumerate(problem.constraints)}}
    for place, part in parts.items():
        _check_data(part, place)
        if not part.is_dcp():
            raise NotDCPError(
                f"{place} does not follow cvxpy's DCP rules: {part}. Minimise a convex or maximise a concave "
                "expression, subject to convex <= concave and affine == affine."
            )


def _check_data(part: cp.Minimize | cp.Maximize | cp.Constraint, place: str) -> None:
    """Data must be finite, except that a limit on its own side of an inequality may be absent: x <= inf."""
    harmless = (-np.inf, np.inf) if type(part) is Inequality else [np.nan] * len(part.args)
    for side, no_limit in zip(part.args, harmless):
        if not isinstance(side, cp.Expression):
            continue
        for leaf in (*side.constants(), *side.parameters()):
            values = leaf.value.tocoo().data if sp.issparse(leaf.value) else np.asarray(leaf.value)
            bad = values[~np.isfinite(values)]
            if bad.size and not (side.is_constant() and np.all(bad == no_limit)):
                raise ValueError(
                    f"{place} holds {'NaN' if np.isnan(bad).any() else 'infinite'} data, in {_describe(leaf)}. "
                    "Every number must be finite: give a missing entry any value and a weight of 0."
                )


def has_complex_parts(problem: cp.Problem) -> bool:
    return any(leaf.is_complex() for leaf in (*problem.variables(), *problem.constants(), *problem.parameters()))


def _describe(leaf: Leaf) -> str:
    return f"the Parameter {leaf.name()!r}" if isinstance(leaf, cp.Parameter) else f"a constant of shape {leaf.shape}"


def _dense(expr: cp.Expression) -> Any:
    value = evaluate(expr)
    return np.asarray(value.toarray() if sp.issparse(value) else value, dtype=np.float64)


def agrees_at_random(
    problem: cp.Problem,
    program: MetricProgram,
    variables: Sequence[tuple[cp.Variable, Affine]],
    definitions: Sequence[tuple[Ints, Callable[[Floats], Any]]],
    readings: Sequence[tuple[cp.Expression, Affine]],
) -> bool:
    """Whether the objective and each of the `readings` has cvxpy's value at a random point, where that is finite.

    A misreading that makes a model harder shows at no solution, and would make its lower bound false.
    """
    x = np.random.default_rng(0).uniform(0.5, 1.5, program.size)
    x *= lengths(_with_few_rows(program))
    with values_kept(problem.variables()):
        for variable, entries in variables:
            variable.save_value(entries.at(x))
        for columns, value in definitions:
            try:
                x[columns] = np.reshape(value(x), columns.shape)
            except (ValueError, TypeError, np.linalg.LinAlgError):  # the point is outside the atom's domain
                x[columns] = np.nan
        sign = -1.0 if isinstance(problem.objective, cp.Maximize) else 1.0
        used = x
        if not np.isfinite(x).all():  # a helper without a value spoils only the costs that hold it
            is_used = (program.linear != 0) | (program.absolute != 0) | (program.square != 0)
            for applied in program.terms:
                is_used[applied.matrix.indices] |= not applied.term.is_cone
            used = np.where(is_used, x, 0.0)
        if _differs(problem.objective.expr, sign * program.objective(used), partial(_cost_magnitude, program, used)):
            return False
        return not any(_differs(expr, entries.at(x), partial(_magnitudes, entries, x)) for expr, entries in readings)


def _cost_magnitude(program: MetricProgram, x: Floats) -> float:
    costs = [program.own_costs(x), *(one.values(one.at(x)) for one in program.terms if not one.term.is_cone)]
    return float(abs(program.offset) + sum(np.abs(one).sum() for one in costs))


def _magnitudes(entries: Affine, x: Floats) -> Any:
    field = "scale" if isinstance(entries, Picks) else "values"
    return entries._replace(**{name: np.abs(getattr(entries, name)) for name in (field, "shift")}).at(np.abs(x))


def _with_few_rows(program: MetricProgram) -> MetricProgram:
    """Only the rows that hold a random sample of the entries, and so the widest too."""
    if program.rows.nnz <= _SIZING_ENTRIES:
        return program
    entries = np.random.default_rng(0).integers(program.rows.nnz, size=_SIZING_ENTRIES)
    kept = np.zeros(len(program.row_lower), bool)
    kept[np.searchsorted(program.rows.indptr, entries, side="right") - 1] = True
    return keep_rows(program, kept)


def _differs(expr: cp.Expression, ours: Any, size: Callable[[], Any]) -> bool:
    """`size` gives the sum of the magnitudes of our terms, which is needed only where they cancel."""
    if not np.isfinite(ours).any():
        return False
    difference = np.abs(_dense(expr) - ours)
    if np.all(difference <= _AGREEMENT * np.abs(ours)):
        return False
    excess = np.max(difference - _AGREEMENT * size(), where=np.isfinite(difference), initial=0.0)
    # Constants that cancel leave their rounding, and no trace in `size`.
    return bool(excess > 0 and excess > ROUNDING * sum(abs(leaf.value).sum() for leaf in expr.constants()))


def sensitivity(problem: cp.Problem, expr: cp.Expression, share: float = MODEL_ROUNDING) -> Any:
    """How much each entry of an expression changes when each variable changes by a small share of itself."""
    rng = np.random.default_rng(0)
    value = _dense(expr)
    most = 0.0
    for _ in range(_NUDGES):
        with values_kept(problem.variables()):
            for variable in expr.variables():
                factors = 1 + share * rng.standard_normal(np.shape(variable._value))
                variable._value = variable._value * ((factors + factors.T) / 2 if variable.is_symmetric() else factors)
            most = np.fmax(most, np.abs(_dense(expr) - value))
    return most


def worst_violation(problem: cp.Problem, is_affine_checked: bool) -> float:
    """The largest share of its own terms by which the variables' values miss a constraint, beyond rounding.

    `is_affine_checked` says that the checker has seen the affine constraints as they were written.
    """
    worst = 0.0
    for constraint in problem.constraints:
        if isinstance(constraint, ImplicitInequality) or not isinstance(
            constraint, Inequality | NonNeg | Equality | Zero
        ):
            continue
        if (is_affine_checked and constraint.expr.is_affine()) or constraint.expr.is_complex():
            continue
        with np.errstate(all="ignore"):
            value = _dense(constraint.expr)
            excess = (
                -value
                if isinstance(constraint, NonNeg)
                else value
                if isinstance(constraint, Inequality)
                else np.abs(value)
            )
            allowed = MODEL_ROUNDING * sum(np.abs(_dense(side)) for side in constraint.args)
            if np.any(excess > allowed):
                allowed = allowed + sensitivity(problem, constraint.expr)
                worst = max(
                    worst,
                    np.max(np.minimum(MODEL_ROUNDING * excess / allowed, 1.0), where=excess > allowed, initial=0.0),
                )
    return float(worst)
