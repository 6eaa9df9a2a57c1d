"""Solve a cvxpy problem that holds metric constraints."""

from dataclasses import replace
from typing import Any

import cvxpy as cp

from reductions.check.proof import Path
from reductions.forms.certificate import Certificate, Solution
from reductions.from_cvxpy.solve import last_certificate, record_certificate, solve_problem, verify_problem
from reductions.runtime.options import parse_options
from reductions.runtime.run import Run

_STOCK_KEYWORDS = ("method", "solver", "solver_path", "gp", "qcp", "nlp", "requires_grad")


def solve(problem: cp.Problem, **options: Any) -> Certificate:
    """Solve a cvxpy problem without writing out its triangle inequalities, and return what is proven.

    As after any cvxpy solve, `problem.value`, `problem.status`, the variables' values and the constraints' duals
    are set. `problem.solve(method="metricopt", **options)` does the same and returns the value.

    Args:
        problem: any DCP problem.
        **options: `backend`, `tol`, `time_limit`, `threads`, `verbose`, `callback`, `warm_start` and the others
            of docs/backends.md.

    Example:
        >>> from metricopt import MetricConstraint
        >>> x = cp.Variable(3)
        >>> solve(cp.Problem(cp.Minimize(cp.norm1(x - [1, 1, 5])), [MetricConstraint(x)])).status
        'optimal'
    """
    if not isinstance(problem, cp.Problem):
        raise TypeError(
            f"Expected a cvxpy Problem; got {type(problem).__name__}. A template has its own solve(), "
            "and its cvxpy model is template.problem."
        )
    maximize = isinstance(problem.objective, cp.Maximize)
    with Run(parse_options(options), maximize=maximize, previous=last_certificate(problem)) as run:
        certificate = run.certificate(solve_problem(problem, run))
    record_certificate(problem, certificate)
    return certificate


def solve_in_run(problem: cp.Problem, X: cp.Expression, run: Run) -> Solution:
    """For templates: solve within an open run, as a minimisation whose point is the value of X."""
    _require_same_sense(problem, run)
    solution = solve_problem(problem, run)
    return replace(solution, point=X.value)


def verify_in_run(problem: cp.Problem, path: Path, run: Run) -> Solution:
    _require_same_sense(problem, run)
    return verify_problem(problem, path, run)


def _require_same_sense(problem: cp.Problem, run: Run) -> None:
    if isinstance(problem.objective, cp.Maximize) != run.maximize:
        raise ValueError(
            f"The template has maximize = {run.maximize}, but declare() returns a problem that does the opposite."
        )


class Problem(cp.Problem):
    """A `cvxpy.Problem` whose `solve()` is `solve(method="metricopt")`, unless it names a solver or a method."""

    def solve(self, *args: Any, **options: Any) -> Any:
        if args or any(options.get(name) for name in _STOCK_KEYWORDS):
            return super().solve(*args, **options)
        return _solve_method(self, **{name: value for name, value in options.items() if name not in _STOCK_KEYWORDS})

    def __neg__(self) -> "Problem":
        return self._as_ours(super().__neg__())

    def __add__(self, other: Any) -> "Problem":
        return self._as_ours(super().__add__(other))

    def __radd__(self, other: Any) -> "Problem":
        return self._as_ours(
            cp.Problem.__add__(other, self) if isinstance(other, cp.Problem) else super().__radd__(other)
        )

    def __sub__(self, other: Any) -> "Problem":
        return self._as_ours(super().__sub__(other))

    def __rsub__(self, other: Any) -> "Problem":
        return self._as_ours(
            cp.Problem.__sub__(other, self) if isinstance(other, cp.Problem) else super().__rsub__(other)
        )

    def __mul__(self, other: Any) -> "Problem":
        return self._as_ours(super().__mul__(other))

    __rmul__ = __mul__

    def __truediv__(self, other: Any) -> "Problem":
        return self._as_ours(super().__truediv__(other))

    def _as_ours(self, problem: Any) -> Any:
        return Problem(problem.objective, problem.constraints) if type(problem) is cp.Problem else problem


def _solve_method(problem: cp.Problem, **options: Any) -> float | None:
    solve(problem, **options)
    return problem.value


cp.Problem.register_solve("metricopt", _solve_method)
