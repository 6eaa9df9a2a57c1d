"""Models with both integers and cones. No backend of ours takes them, so one of cvxpy's solvers gets every row."""

import contextlib
import math
import warnings
from typing import Any, NamedTuple

import cvxpy as cp
from cvxpy.settings import INFEASIBLE_OR_UNBOUNDED, OFFSET, SOLUTION_PRESENT

from reductions.check.verdict import Finding, conclude
from reductions.forms.answer import Answer, Ending
from reductions.forms.certificate import Solution
from reductions.runtime.run import Run


class _Solver(NamedTuple):
    """A solver's names for its limit on time and on the relative gap, and the keyword that holds them, if one does."""

    time_limit: str
    gap: str
    keyword: str | None = None

    def settings(self, seconds: float, gap: float) -> dict[str, Any]:
        limits = {self.gap: gap} | ({self.time_limit: max(seconds, 0.0)} if math.isfinite(seconds) else {})
        return limits if self.keyword is None else {self.keyword: limits}


_SOLVERS = {
    cp.MOSEK: _Solver("MSK_DPAR_OPTIMIZER_MAX_TIME", "MSK_DPAR_MIO_TOL_REL_GAP", "mosek_params"),
    cp.GUROBI: _Solver("TimeLimit", "MIPGap"),
    cp.CPLEX: _Solver("timelimit", "mip.tolerances.mipgap", "cplex_params"),
    cp.COPT: _Solver("TimeLimit", "RelGap"),
    cp.SCIP: _Solver("limits/time", "limits/gap", "scip_params"),
}


def solve_with_stock_solver(problem: cp.Problem, run: Run) -> Solution:
    """It sets the variables. The bounds rest on the solver's word."""
    if run.options.wanted_backend not in ("auto", "conic"):
        raise ValueError(
            f'backend="{run.options.wanted_backend}" cannot take this model: it has both integers and a cone or a '
            "curved term. Use abs in place of those, or leave the backend to be chosen."
        )
    solver = next((name for name in _SOLVERS if name in cp.installed_solvers()), None)
    explicit = cp.Problem(problem.objective, problem.constraints)
    try:
        if solver is None and not problem.is_mixed_integer():  # cvxpy would choose a solver that ignores a FiniteSet
            raise cp.SolverError("none takes a FiniteSet.")
        gap = _gap_to_ask_for(explicit, solver, run.options.tol)
        status = _status(explicit, solver, gap, run)
        if status == INFEASIBLE_OR_UNBOUNDED:
            of_any_point = _status(cp.Problem(cp.Minimize(0), problem.constraints), solver, gap, run)
            status = cp.UNBOUNDED if of_any_point == cp.OPTIMAL else of_any_point
    except cp.SolverError as error:
        raise NoSolverError(
            "This model has both integers and a cone or a curved term, and no installed solver took it. "
            f"Use abs in place of those, or pip install pyscipopt. cvxpy said: {error}"
        ) from error
    if solver is None:
        warnings.warn("tol and time_limit do not reach the solver that cvxpy chose for this model.", stacklevel=2)
    upper = math.inf
    if explicit.status in SOLUTION_PRESENT and explicit.value is not None and math.isfinite(explicit.value):
        upper = float(-explicit.value if run.maximize else explicit.value)
    else:
        for variable in problem.variables():
            variable.save_value(None)
    if status == cp.UNBOUNDED:
        return conclude(Finding(upper=-math.inf, is_checked=False), Answer("conic"), run.options.tol)
    if status == cp.INFEASIBLE:
        answer = Answer("conic", Ending.FINISHED, {}, unchecked_lower=math.inf)
    elif status == cp.OPTIMAL:
        answer = Answer("conic", Ending.FINISHED, {}, unchecked_lower=upper - gap * abs(upper))
    else:
        answer = Answer("conic", Ending.STOPPED, {})
    return conclude(Finding(upper=upper), answer, run.options.tol)


def _gap_to_ask_for(problem: cp.Problem, solver: str | None, tol: float) -> float:
    """Half of `tol`, or 0 if the solver would measure its gap against another value: cvxpy hides a constant term."""
    if solver is None:
        return 0.0
    inverse_data = problem.get_problem_data(solver)[2][-1]
    with contextlib.suppress(KeyError, TypeError):
        return tol / 2 if inverse_data[OFFSET] == 0 else 0.0
    return 0.0


def _status(problem: cp.Problem, solver: str | None, gap: float, run: Run) -> str:
    """Solve, and return cvxpy's status. It is optimal wherever the gap was reached."""
    settings = {} if solver is None else _SOLVERS[solver].settings(run.remaining, gap)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Solution may be inaccurate|\\s*The problem is either infeasible or")
            problem.solve(solver=solver, **settings)
    except cp.SolverError:
        if solver is None or not run.should_stop():
            raise
        return cp.USER_LIMIT  # cvxpy takes a stop without a point for a failure
    has_reached_gap = solver == cp.SCIP and problem.solver_stats.extra_stats.get("scip_status") == "gaplimit"
    return cp.OPTIMAL if has_reached_gap else problem.status


class NoSolverError(cp.SolverError, ValueError):
    """cvxpy's error for a model that none of its solvers takes, and bad input like any other."""
