"""Take a cvxpy problem to the solvers by the quickest route that reads it, and put the answer back."""

import math
from collections.abc import Callable
from dataclasses import replace
from itertools import zip_longest

import cvxpy as cp
import numpy as np
from cvxpy.problems.problem import SolverStats
from cvxpy.reductions.solution import Solution as CvxpySolution

from reductions.forms.certificate import INFEASIBLE, UNBOUNDED, Certificate, Solution
from reductions.from_cvxpy.builder import Reading, Values
from reductions.from_cvxpy.checks import check_problem
from reductions.from_cvxpy.compiler import compile_problem
from reductions.from_cvxpy.cones import solve_with_cones
from reductions.from_cvxpy.expressions import UnreadableError, split_factor
from reductions.from_cvxpy.tree import is_euclidean_norm, read_tree
from reductions.from_cvxpy.values import evaluate
from reductions.routing.route import solve_form
from reductions.runtime.run import Run
from reductions.transforms import roots
from reductions.transforms.presolve.bounds import InfeasibleError

_PRESOLVE = "presolve"  # the backend named when reading the model settles it


def solve_problem(problem: cp.Problem, run: Run) -> Solution:
    """Solve as a minimisation, and set the problem's status, value, variables and duals."""
    check_problem(problem)
    try:
        solution, values, duals = _solve_norm(problem, run) or _solve_as_written(problem, run)
    except InfeasibleError:
        run.note("The limits on one variable or row contradict each other.")
        solution, values, duals = Solution(INFEASIBLE, _PRESOLVE, lower=math.inf), {}, {}
    for variable in problem.variables():
        variable.save_value(values.get(variable.id))
    worst = {INFEASIBLE: math.inf, UNBOUNDED: -math.inf}.get(solution.status)
    reached = evaluate(problem.objective.expr) if worst is None else -worst if run.maximize else worst
    # cvxpy's public ways to set these, unpack and unpack_results, would evaluate the objective their own way.
    problem._value, problem._status = reached, solution.status
    problem._solution = CvxpySolution(solution.status, reached, values, {}, {})
    for constraint in problem.constraints:
        dual = duals.get(constraint.id)
        for variable, value in zip_longest(constraint.dual_variables, dual if isinstance(dual, list) else [dual]):
            variable.save_value(value if value is None or np.ndim(value) else float(value))
    return solution


def last_certificate(problem: cp.Problem) -> Certificate | None:
    last = problem.solver_stats and problem.solver_stats.extra_stats
    return last if isinstance(last, Certificate) else None


def record_certificate(problem: cp.Problem, certificate: Certificate) -> None:
    problem._solver_stats = SolverStats(
        "METRICOPT", solve_time=certificate.seconds, num_iters=certificate.iterations, extra_stats=certificate
    )


def keep_answer(problem: cp.Problem) -> Callable[[], None]:
    """A function that gives the problem its present answer back, after other solves."""
    leaves = [*problem.variables(), *(dual for c in problem.constraints for dual in c.dual_variables)]
    values = [leaf.value for leaf in leaves]
    state = {name: getattr(problem, name) for name in ("_value", "_status", "_solution", "_solver_stats")}

    def restore() -> None:
        vars(problem).update(state)
        for leaf, value in zip(leaves, values):
            leaf.save_value(value)

    return restore


def _solve_as_written(problem: cp.Problem, run: Run) -> tuple[Solution, Values, Values]:
    reading = _read(problem, run)
    return solve_with_cones(problem, run) if reading is None else _solve_reading(reading, run)


def _read(problem: cp.Problem, run: Run) -> Reading | None:
    try:
        with np.errstate(invalid="ignore"):  # the builder refuses NaN, with its likely cause
            return read_tree(problem)
    except UnreadableError as obstacle:
        run.note(f"The model goes through cvxpy's compiler, because of {obstacle}.")
    return compile_problem(problem)


def _solve_reading(reading: Reading, run: Run) -> tuple[Solution, Values, Values]:
    solution = solve_form(reading.program, run, skip=())
    if solution.point is None:
        return solution, {}, {}
    return replace(solution, point=None, duals=None), *reading.answer(solution.point, solution.duals)


def _solve_norm(problem: cp.Problem, run: Run) -> tuple[Solution, Values, Values] | None:
    """Minimise a multiple of one Euclidean norm by way of its square, which needs no cone."""
    norm, weight = problem.objective.expr, -1.0 if run.maximize else 1.0
    while norm.args and not norm.is_constant() and (split := split_factor(norm)) is not None:
        norm, weight = split[1], weight * np.ravel(split[0])[0]
    if not (is_euclidean_norm(norm) and norm.size == 1 and weight > 0):
        return None
    reading = _read(cp.Problem(cp.Minimize(weight**2 * cp.sum_squares(norm.args[0])), problem.constraints), run)
    if reading is None:
        return None
    solution, values, duals = _solve_reading(reading, roots.on_squares(run))
    solution = roots.invert(solution)
    slope = 2 * (solution.upper if math.isfinite(solution.upper) else solution.lower)
    return solution, values, {key: value / slope if slope > 0 else 0 * value for key, value in duals.items()}
