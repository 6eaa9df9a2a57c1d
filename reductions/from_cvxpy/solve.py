"""Take a cvxpy problem to the solvers by the quickest route that reads it, and put the answer back."""

import math
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import zip_longest
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from cvxpy.problems.problem import SolverStats
from cvxpy.reductions.solution import Solution as CvxpySolution

from reductions.arrays import Floats
from reductions.check import proof
from reductions.check.tolerances import OBJECTIVE_ROUNDING
from reductions.check.verdict import Finding, judge_file, revised
from reductions.forms.certificate import INACCURATE, INFEASIBLE, OPTIMAL, UNBOUNDED, Certificate, Solution
from reductions.forms.metric_program import MetricProgram
from reductions.from_cvxpy import rewrites
from reductions.from_cvxpy.builder import Reading, Values
from reductions.from_cvxpy.checks import check_problem, sensitivity, worst_violation
from reductions.from_cvxpy.compiler import compile_problem
from reductions.from_cvxpy.edition import Edition
from reductions.from_cvxpy.family_constraint import FamilyInequality, condensed
from reductions.from_cvxpy.guess import has_new_values
from reductions.from_cvxpy.implicit import ImplicitInequality
from reductions.from_cvxpy.mixed_integer import solve_with_stock_solver
from reductions.from_cvxpy.nodes import UnreadableError
from reductions.from_cvxpy.row_duals import infeasible_duals, row_groups
from reductions.from_cvxpy.tree import read_tree
from reductions.from_cvxpy.values import evaluate, values_kept
from reductions.routing.powers import on_powers, rooted
from reductions.routing.route import solve_form
from reductions.runtime.checkpoint import OtherProblemError, is_first_version
from reductions.runtime.run import Run
from reductions.solvers.shared.earlier_rows import family_marks

_ROUNDING_MARGIN = 10  # the rounding of an objective is only sampled, so an upper bound falls only for far more
_LOST_DIGITS = (
    "The file belongs to this model as release 0.1.0 read it, which loses digits where numbers are very unequal. So "
    "the result is not certified. Solve again without the file for a checked one."
)


class _ReadModel(NamedTuple):
    """A reading, and the rewrites that came before it. The program's objective is the user's to the `power`."""

    reading: Reading
    epigraphs: list[rewrites.Epigraph]
    power: float
    is_direct: bool  # read off the tree, and not by cvxpy's compiler
    objective: cp.Expression  # the user's, with each epigraph variable replaced by what it stands for


def solve_problem(problem: cp.Problem, run: Run) -> Solution:
    """Solve as a minimisation, and set the problem's status, value, variables and duals."""
    edition = Edition.FIRST if is_first_version(run.options.checkpoint) else Edition.PRESENT
    try:
        return _solve(problem, _read(problem, run, edition), run)
    except OtherProblemError:
        pass  # It may be of this model as the last release read it.
    return _solve(problem, _read(problem, run, Edition.SECOND), run)


def _solve(problem: cp.Problem, model: _ReadModel, run: Run) -> Solution:
    program = _with_earlier_answer(model.reading, run)
    if run.options.warm_start is True and has_new_values(problem):
        program = replace(program, guess=model.reading.guess(np.zeros(program.size)))
    run.evaluate = partial(_value_at, problem, model)
    if program.is_integer and not program.is_polyhedral:
        return _record(problem, solve_with_stock_solver(problem, run), {}, run)
    return _put_back(problem, model, solve_form(program, on_powers(run, model.power), skip=()), run)


def _with_earlier_answer(reading: Reading, run: Run) -> MetricProgram:
    """Return the program with an earlier answer on the same metrics as its guess, and give the run that one's rows."""
    program = reading.program
    earlier = run.warm_state is not None and run.earlier and run.earlier._proof
    if not earlier or not isinstance(earlier.form, MetricProgram) or earlier.form.blocks != program.blocks:
        return program
    point, multipliers = earlier.answer.point, earlier.answer.multipliers
    if point is None or multipliers is None or not (program.blocks or len(point) == program.size):
        return program
    run.earlier_rows = multipliers.families, family_marks(earlier.form)
    if len(point) == program.size:
        return replace(program, guess=point)
    # Only the blocks are sure to have kept their places. The other variables still hold their last values.
    guess = np.zeros(program.size)
    distances = slice(program.blocks[-1].span.stop)
    guess[distances] = point[distances]
    guess = reading.guess(guess)
    guess[distances] = point[distances]
    return replace(program, guess=guess)


def _value_at(problem: cp.Problem, model: _ReadModel, point: Floats, expression: cp.Expression) -> Any:
    """Return the value of an expression at a point of the program. The variables keep their own values."""
    values = model.reading.answer(point, None)[0]
    with values_kept(problem.variables()):
        for variable in problem.variables():
            variable.save_value(values.get(variable.id))
        rewrites.restore_epigraphs(problem, model.epigraphs, has_duals=False)
        return evaluate(cp.Expression.cast_to_const(expression))


def verify_problem(problem: cp.Problem, path: proof.Path, run: Run) -> Solution:
    """What a proof file proves about the problem, which keeps the answer that it had."""
    restore = keep_answer(problem)
    try:
        model = _read(problem, run, Edition.PRESENT)
        try:
            solution = judge_file(model.reading.program, path, run)
        except ValueError:
            model = _read(problem, run, Edition.SECOND)
            solution = judge_file(model.reading.program, path, run)
        return _put_back(problem, model, solution, run)
    finally:
        restore()


def _read(problem: cp.Problem, run: Run, edition: Edition) -> _ReadModel:
    check_problem(problem)
    rewritten, epigraphs = (problem, []) if edition is Edition.FIRST else rewrites.without_epigraphs(problem)
    objective = rewritten.objective.expr
    rewritten, power = rewrites.as_power(rewritten, edition)
    try:
        with np.errstate(invalid="ignore"):  # the builder refuses NaN, with its likely cause
            return _ReadModel(read_tree(rewritten, edition), epigraphs, power, True, objective)
    except UnreadableError as obstacle:
        run.note(f"The model goes through cvxpy's compiler, because of {obstacle}.")
    return _ReadModel(compile_problem(rewritten, edition), epigraphs, power, False, objective)


def _put_back(problem: cp.Problem, model: _ReadModel, solution: Solution, run: Run) -> Solution:
    """Set the problem's answer. Nothing is certified, or called optimal, of a reading that has lost digits."""
    solution = _in_own_terms(problem, model, solution, run)
    if not model.reading.has_lost_digits:
        return solution
    warnings.warn(_LOST_DIGITS, stacklevel=2)
    status = INACCURATE if solution.status == OPTIMAL else solution.status
    problem._status = problem._solution.status = status
    return replace(solution, status=status, certified=False, is_lower_checked=False, proof=None)


def _in_own_terms(problem: cp.Problem, model: _ReadModel, solution: Solution, run: Run) -> Solution:
    """Give the variables their values, and hold the point against the model as it was written."""
    point, program = solution.point, model.reading.program
    values, duals = ({}, {}) if point is None else model.reading.answer(point, solution.duals)
    for variable in problem.variables():
        variable.save_value(values.get(variable.id))
    summed, factor = solution.duals, 1.0
    solution = rooted(replace(solution, duals=None), model.power, run.options.tol)
    if point is None:
        if solution.status == INFEASIBLE and solution.backend != "proof":
            summed, duals = infeasible_duals(model.reading, solution, run)
        return _record(problem, solution, duals, run, row_groups(model.reading, summed, factor))
    if model.power != 1:
        slope = model.power * (solution.upper if math.isfinite(solution.upper) else solution.lower) ** (model.power - 1)
        factor = 1 / slope if slope > 0 else 0.0
        duals = {
            key: [factor * v for v in dual] if isinstance(dual, list) else factor * dual for key, dual in duals.items()
        }
    duals |= rewrites.restore_epigraphs(problem, model.epigraphs, bool(duals))
    solution = _record(problem, replace(solution, point={}), duals, run, row_groups(model.reading, summed, factor))
    if not math.isfinite(solution.upper):
        return solution
    found = Finding(solution.lower, solution.upper, solution.noise)
    read = program.objective(point, run.pool)
    read = max(read, 0.0) ** (1 / model.power) if model.power != 1 else read
    reached = float(-problem.value if run.maximize else problem.value)
    if violated := worst_violation(problem, model.is_direct):
        found = found._replace(upper=math.inf, violation=violated)
    elif not math.isfinite(reached):  # cvxpy has no exact value, or rounding has left the domain of a root
        problem._value = problem._solution.opt_val = -read if run.maximize else read
    elif abs(reached - read) > solution.noise + OBJECTIVE_ROUNDING * abs(read):
        # A helper variable need not lie on its atom, and cvxpy's own sums have their rounding.
        rounding = sensitivity(problem, model.objective, OBJECTIVE_ROUNDING)
        if reached - read > rounding or read - reached > _ROUNDING_MARGIN * rounding:
            found = found._replace(upper=solution.upper + reached - read)
    solution = revised(solution, found, run.options.tol)
    problem._status = problem._solution.status = solution.status
    return solution


def _record(problem: cp.Problem, solution: Solution, duals: Values, run: Run, groups: Values | None = None) -> Solution:
    """Set the problem's value, status and duals. `groups` has the rows of our constraints, if there are multipliers."""
    worst = {INFEASIBLE: math.inf, UNBOUNDED: -math.inf}.get(solution.status)
    with np.errstate(all="ignore"):
        reached = evaluate(problem.objective.expr) if worst is None else -worst if run.maximize else worst
    reached = None if reached is None else np.float64(np.reshape(reached, ()))
    # cvxpy's public ways to set these, unpack and unpack_results, would evaluate the objective their own way.
    problem._value = reached
    problem._status = solution.status
    values = {} if solution.point is None else {variable.id: variable._value for variable in problem.variables()}
    problem._solution = CvxpySolution(solution.status, reached, values, {}, {})
    for constraint in problem.constraints:
        dual = duals.get(constraint.id)
        if isinstance(constraint, ImplicitInequality):
            constraint._groups = None if groups is None else groups.get(constraint.id, ())
        if isinstance(constraint, FamilyInequality) and constraint._groups is not None:
            dual = condensed(constraint._groups, constraint._layout.size)
        if dual is not None and not isinstance(dual, list) and len(constraint.dual_variables) > 1:
            constraint.save_dual_value(dual)  # a cone from the compiler, in its own layout
            continue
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
    values = [leaf._value for leaf in leaves]
    state = {name: getattr(problem, name) for name in ("_value", "_status", "_solution", "_solver_stats")}
    groups = [(c, c._groups) for c in problem.constraints if isinstance(c, ImplicitInequality)]

    def restore() -> None:
        vars(problem).update(state)
        for constraint, own in groups:
            constraint._groups = own
        for leaf, value in zip(leaves, values):
            leaf._value = value

    return restore
