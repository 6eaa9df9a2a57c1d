"""Solve one problem on every backend, and see whether they agree."""

import math
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import cvxpy as cp

from metricopt.problem import solve
from metricopt.templates.base import Template
from reductions.families.added.lazy import SeparateError
from reductions.families.blocks.explicit import count_rows
from reductions.forms.certificate import INFEASIBLE, OPTIMAL, UNBOUNDED, USER_LIMIT, Certificate
from reductions.from_cvxpy.checks import check_problem
from reductions.from_cvxpy.constraint import metric_constraints
from reductions.from_cvxpy.family_constraint import family_constraints
from reductions.from_cvxpy.solve import keep_answer
from reductions.runtime.options import METRIC_BACKENDS, parse_options

_OWN_BACKENDS = ("highs", "dykstra", "conic")
_SECONDS = 60.0  # the default time limit of each backend
_FEW_EXPLICIT_ROWS = 100_000  # up to this many triangle rows, cvxpy's own solver may be tried too
_CONCLUSIVE = (OPTIMAL, INFEASIBLE, UNBOUNDED)
_BOUND_RELATIVE = 1e-8  # how far off a proven bound may be by rounding
_BOUND_ABSOLUTE = 1e-12  # likewise near 0
_VALUE_TOLERANCES = 10  # how far off an unproven value may be, in multiples of tol
_VALUE_ABSOLUTE = 1e-7  # likewise near 0


@dataclass(frozen=True, repr=False)
class CrossCheck:
    """What `cross_check` found. It is true if the backends agree, and prints as a table.

    Attributes:
        agree: at least two backends finished, none failed, and one optimum fits what all of them report.
        certificates: the `Certificate` of each backend that ran.
        values: the objective at the point that each of them returned.
        skipped: why each of the others cannot take the problem, or how it failed.
    """

    agree: bool
    certificates: Mapping[str, Certificate]
    values: Mapping[str, float]
    skipped: Mapping[str, str]
    _verdict: str

    def __bool__(self) -> bool:
        return self.agree

    def __repr__(self) -> str:
        lines = [f"{'backend':<9} {'status':<11} {'value':>15} {'lower':>15} {'upper':>15} {'seconds':>8}"]
        for name, found in self.certificates.items():
            numbers = " ".join(f"{number:15.8g}" for number in (self.values[name], found.lower, found.upper))
            lines.append(f"{name:<9} {found.status:<11} {numbers} {found.seconds:8.2f}")
        lines += [f"{name:<9} {reason}" for name, reason in self.skipped.items()]
        return "\n".join([*lines, self._verdict])


def cross_check(problem: cp.Problem | Template, *, backends: Sequence[str] | None = None, **options: Any) -> CrossCheck:
    """Solve a problem on each backend that can take it, to validate a model on a small instance.

    The problem keeps the answer with the smallest gap.

    Args:
        problem: a cvxpy problem, or a template that has one.
        backends: two or more of "highs", "dykstra", "conic" and "auto", and of cvxpy's solvers, such as "CLARABEL",
            which get every row written out. By default the first three, and cvxpy's own choice if only one of them
            applies.
        **options: those of `metricopt.solve`, for each backend. `time_limit` is 60 seconds unless given.

    Examples:
        >>> import cvxpy as cp, metricopt as mo
        >>> x = cp.Variable(3)
        >>> check = mo.cross_check(cp.Problem(cp.Minimize(cp.norm1(x - [1, 1, 5])), [mo.MetricConstraint(x)]))
        >>> check.agree, list(check.certificates)
        (True, ['highs', 'dykstra', 'conic'])
    """
    problem = problem.problem if isinstance(problem, Template) else problem
    if not isinstance(problem, cp.Problem):
        raise TypeError(f"Expected a cvxpy Problem or a template; got {type(problem).__name__}.")
    if "backend" in options:
        raise ValueError('cross_check compares several backends: name them as backends=["highs", "dykstra"].')
    options = {"time_limit": _SECONDS, **options}
    tol = parse_options(options, extra=()).tol
    names = list(_OWN_BACKENDS) if backends is None else _checked_names(backends)
    check_problem(problem)

    certificates = {}
    values = {}
    skipped = {}
    failed = False
    restorers = {}
    for name in names:
        try:
            own = name in METRIC_BACKENDS
            certificates[name] = solve(problem, backend=name, **options) if own else _solve_explicitly(problem, name)
        except SeparateError:
            raise
        except (ValueError, cp.SolverError) as refusal:
            skipped[name] = f"does not apply: {refusal}"
        except RuntimeError as error:
            skipped[name], failed = f"failed: {error}", True
        else:
            values[name] = math.nan if problem.value is None else float(problem.value)
            restorers[name] = keep_answer(problem)
            if certificates[name].status == USER_LIMIT and certificates[name].seconds < (options["time_limit"] or 1e99):
                break  # Ctrl-C or the callback
        if backends is None and name == _OWN_BACKENDS[-1] and len(certificates) < 2 and _is_small(problem):
            names.append("cvxpy")
    if certificates:
        restorers[min(certificates, key=lambda name: certificates[name].gap)]()
    agree, verdict = (False, "A backend failed.") if failed else _judge(certificates, values, tol)
    return CrossCheck(agree, certificates, values, skipped, verdict)


def _checked_names(backends: Sequence[str]) -> list[str]:
    known = (*METRIC_BACKENDS, *cp.installed_solvers())
    if isinstance(backends, str) or len(set(backends)) < 2 or any(name not in known for name in backends):
        raise ValueError(f"backends must list two or more of {', '.join(known)}; got {backends!r}.")
    return list(dict.fromkeys(backends))


def _is_small(problem: cp.Problem) -> bool:
    counts = (count_rows(constraint._layout.block, _FEW_EXPLICIT_ROWS) for constraint in metric_constraints(problem))
    added = (constraint._layout.row_count() for constraint in family_constraints(problem))
    return sum(counts) + sum(added) <= _FEW_EXPLICIT_ROWS


def _solve_explicitly(problem: cp.Problem, name: str) -> Certificate:
    started = time.monotonic()
    cp.Problem.solve(problem, solver=None if name == "cvxpy" else name)
    seconds = time.monotonic() - started
    iterations = problem.solver_stats.num_iters or 0
    return Certificate(problem.status, -math.inf, math.inf, math.inf, math.nan, False, name, iterations, seconds)


def _judge(certificates: Mapping[str, Certificate], values: Mapping[str, float], tol: float) -> tuple[bool, str]:
    outcomes = [found.status for found in certificates.values() if found.status in _CONCLUSIVE]
    ranges = [_range(found, values[name], tol) for name, found in certificates.items()]
    if len(set(outcomes)) > 1 or (ranges and max(low for low, _ in ranges) > min(high for _, high in ranges)):
        return False, "The backends DISAGREE."
    if len(outcomes) < 2:
        return False, "Fewer than two backends finished, so nothing is confirmed."
    return True, "The backends agree."


def _range(found: Certificate, value: float, tol: float) -> tuple[float, float]:
    """Where the optimum lies if this backend is right."""
    if found.status in (INFEASIBLE, UNBOUNDED):
        return value, value
    low, high = found.lower, found.upper
    if found.status == OPTIMAL and not found.certified:
        reach = _VALUE_TOLERANCES * tol * abs(value) + _VALUE_ABSOLUTE
        low, high = max(low, value - reach), min(high, value + reach)
    return low - _BOUND_RELATIVE * abs(low) - _BOUND_ABSOLUTE, high + _BOUND_RELATIVE * abs(high) + _BOUND_ABSOLUTE
