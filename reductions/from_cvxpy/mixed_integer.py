"""Models with both integers and cones. No backend of ours takes them, so one of cvxpy's solvers gets every row."""

import math
import warnings
from typing import Any

import cvxpy as cp

from reductions.check.verdict import Finding, conclude
from reductions.forms.answer import Answer, Ending
from reductions.forms.certificate import Solution
from reductions.runtime.run import Run

# The solvers that take such models, each with the keywords that limit its time.
_TIME_LIMITS: dict[str, Any] = {
    cp.MOSEK: lambda seconds: {"mosek_params": {"MSK_DPAR_OPTIMIZER_MAX_TIME": seconds}},
    cp.GUROBI: lambda seconds: {"TimeLimit": seconds},
    cp.CPLEX: lambda seconds: {"cplex_params": {"timelimit": seconds}},
    cp.COPT: lambda seconds: {"TimeLimit": seconds},
    cp.SCIP: lambda seconds: {"scip_params": {"limits/time": seconds}},
}


def solve_with_stock_solver(problem: cp.Problem, run: Run) -> Solution:
    """It sets the variables. The bounds rest on the solver's word."""
    if run.options.wanted_backend not in ("auto", "conic"):
        raise ValueError(
            f'backend="{run.options.wanted_backend}" cannot take this model: it has both integers and a cone or a '
            "curved term. Use abs in place of those, or leave the backend to be chosen."
        )
    solver = next((name for name in _TIME_LIMITS if name in cp.installed_solvers()), None)
    settings = _TIME_LIMITS[solver](run.remaining) if solver and math.isfinite(run.remaining) else {}
    explicit = cp.Problem(problem.objective, problem.constraints)
    try:
        if solver is None and not problem.is_mixed_integer():  # cvxpy would choose a solver that ignores a FiniteSet
            raise cp.SolverError("none takes a FiniteSet.")
        explicit.solve(solver=solver, **settings)
    except cp.SolverError as error:
        raise NoSolverError(
            "This model has both integers and a cone or a curved term, and no installed solver took it. "
            f"Use abs in place of those, or pip install pyscipopt. cvxpy said: {error}"
        ) from error
    if solver is None and math.isfinite(run.remaining):
        warnings.warn("time_limit does not reach the solver that cvxpy chose for this model.", stacklevel=2)
    value = math.inf if explicit.value is None else float(-explicit.value if run.maximize else explicit.value)
    is_done = explicit.status in (cp.OPTIMAL, cp.INFEASIBLE)
    answer = Answer(
        "conic", Ending.FINISHED if is_done else Ending.STOPPED, {}, unchecked_lower=value if is_done else -math.inf
    )
    return conclude(Finding(upper=value if math.isfinite(value) else math.inf), answer, run.options.tol)


class NoSolverError(cp.SolverError, ValueError):
    """cvxpy's error for a model that none of its solvers takes, and bad input like any other."""
