"""Models with second-order, semidefinite, exponential or power cones: cvxpy's own solvers, on lazily added rows."""

import math
import warnings
from typing import Any

import cvxpy as cp
import numpy as np

from reductions.arrays import Floats
from reductions.forms.certificate import INFEASIBLE, OPTIMAL, UNBOUNDED, USER_LIMIT, Solution
from reductions.forms.metric_program import MetricBlock
from reductions.from_cvxpy.builder import Values
from reductions.from_cvxpy.compiler import outline_of
from reductions.from_cvxpy.constraint import Layout, require_room
from reductions.from_cvxpy.values import evaluate
from reductions.runtime.run import Run
from reductions.solvers.stock.lazy_rows import LazyRows

_BACKEND = "conic"
_FEW_ROWS = 2000  # one solve with all of these is quicker than several rounds
_LARGEST_DENSE_CONE = 50  # an interior point step on a k x k semidefinite cone costs k^6
_ACCURACY = {cp.CLARABEL: 1e-8, cp.SCS: 1e-6, None: 1e-6}
_REDUCED_ACCURACY = {cp.CLARABEL: 1e-4, cp.SCS: math.inf, None: math.inf}  # behind "optimal_inaccurate"
_ROW_ACCURACY = 1e-7  # of the largest distance
_TRIAL_CAP = 1e3  # times the largest constant: a box in which an unbounded relaxation shows its violated rows


def _add_violated(lazy: LazyRows, pairs: cp.Expression, layout: Layout, run: Run) -> float:
    """Add the rows that the current value violates. Return the worst excess, relative to the largest distance."""
    x = np.asarray(evaluate(pairs), dtype=np.float64)
    scale = float(np.abs(x).max()) or 1.0
    lazy.add_violated(x, min(_ROW_ACCURACY, run.options.tol) * scale)
    return float(np.max(lazy.matrix @ x - lazy.limits, initial=0.0)) / scale


def solve_with_cones(problem: cp.Problem, run: Run) -> tuple[Solution, Values, Values]:
    """The status rests on the solver's residuals, so neither bound is claimed."""
    _check_options(run)
    outline, solver = outline_of(problem), _choose_solver(problem)
    run.note(f"The model has cones beyond linear rows: {solver or 'cvxpy'} solves it, with rows added as needed.")
    pairs, layouts = outline.pairs, outline.layouts
    metrics = {
        key: LazyRows((MetricBlock(0, layout.n, layout.perimeter),), np.ones(pairs[key].size), run.pool)
        for key, layout in layouts.items()
    }
    for lazy in metrics.values():
        if lazy.possible <= _FEW_ROWS:
            lazy.add_all()
    values: Values = {}
    duals: Values = {}
    status, gap, violation, rounds, capped = USER_LIMIT, math.inf, math.inf, 0, False
    while not run.should_stop():
        rounds += 1
        rows = {key: lazy.matrix @ pairs[key] <= lazy.limits for key, lazy in metrics.items()}
        caps = [each <= _TRIAL_CAP * _largest_constant(problem) for each in pairs.values() if capped]
        relaxed = cp.Problem(problem.objective, [*outline.problem.constraints, *rows.values(), *caps])
        accuracy = _solve(relaxed, solver, run)
        complete = all(len(lazy) == lazy.possible for lazy in metrics.values())
        if relaxed.status in cp.settings.INF_OR_UNB and not capped:
            infeasible = relaxed.status in (cp.INFEASIBLE, cp.INFEASIBLE_INACCURATE)
            if infeasible or complete:
                return Solution(INFEASIBLE if infeasible else UNBOUNDED, _BACKEND, certified=False), {}, {}
            capped = True
            continue
        before = _row_count(metrics)
        if relaxed.status in cp.settings.SOLUTION_PRESENT:
            violation = max(
                (_add_violated(metrics[key], pairs[key], layouts[key], run) for key in metrics), default=0.0
            )
            values = relaxed.solution.primal_vars
            duals = {c.id: [variable.value for variable in c.dual_variables] for c in problem.constraints}
            duals |= {key: _dual(metrics[key], rows[key], outline.floors[key]) for key in metrics}
            run.report(rounds, -math.inf, math.inf, violation=violation, rows=before)
        if _row_count(metrics) == before:
            if not capped:
                gap = accuracy
                status = OPTIMAL if max(gap, violation) <= run.options.tol else USER_LIMIT
                break
            for key, lazy in metrics.items():
                require_room(layouts[key], "a relaxation that stays unbounded")
                lazy.add_all()
        capped = False
    return Solution(status, _BACKEND, gap=gap, violation=violation, certified=False, iterations=rounds), values, duals


def _check_options(run: Run) -> None:
    options = run.options
    if options.backend not in ("auto", _BACKEND) or options.gamma or options.cyclic or options.checkpoint:
        name = "dykstra" if options.backend == "auto" else options.backend
        raise ValueError(
            f'backend="{name}" cannot take this model: it needs a second-order, semidefinite, exponential or power '
            'cone, as a square or a Euclidean norm in a constraint does. Use backend="conic".'
        )


def _choose_solver(problem: cp.Problem) -> str | None:
    if any(isinstance(constraint, cp.FiniteSet) for constraint in problem.constraints):
        # cvxpy would choose a continuous solver, which ignores the set.
        raise ValueError("FiniteSet works in linear models only, and this one has cones. Use integer variables.")
    if problem.is_mixed_integer():
        return None
    sides = [c.shape[-1] for c in problem.constraints if isinstance(c, cp.constraints.PSD)]
    sides += [variable.shape[-1] for variable in problem.variables() if variable.is_psd() or variable.is_nsd()]
    large = max(sides, default=0) > _LARGEST_DENSE_CONE
    return cp.SCS if large and cp.SCS in cp.installed_solvers() else cp.CLARABEL


def _solve(relaxed: cp.Problem, solver: str | None, run: Run) -> float:
    """Solve, and return the relative accuracy that the solver vouches for."""
    accuracy, seconds = min(_ACCURACY[solver], run.options.tol), max(run.remaining, 1e-3)
    settings: dict[str | None, dict[str, Any]] = {
        cp.CLARABEL: {
            "tol_gap_rel": accuracy,
            "tol_gap_abs": accuracy,
            "tol_feas": accuracy,
            "time_limit": seconds,
            "chordal_decomposition_merge_method": "parent_child",  # the default can hang on a disconnected pattern
        },
        cp.SCS: {"eps_rel": accuracy, "eps_abs": accuracy, "time_limit_secs": 0 if math.isinf(seconds) else seconds},
    }
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Solution may be inaccurate")
        relaxed.solve(solver=solver, ignore_dpp=True, **settings.get(solver, {}))
    return {cp.OPTIMAL: accuracy, cp.OPTIMAL_INACCURATE: _REDUCED_ACCURACY[solver]}.get(relaxed.status, math.inf)


def _dual(lazy: LazyRows, rows: cp.Constraint, floor: cp.Constraint) -> Floats | None:
    if floor.dual_value is None or rows.size == 0:
        return floor.dual_value
    return floor.dual_value - lazy.matrix[: rows.size].T @ np.ravel(rows.dual_value)


def _row_count(metrics: dict[int, LazyRows]) -> int:
    return sum(len(lazy.limits) for lazy in metrics.values())


def _largest_constant(problem: cp.Problem) -> float:
    sizes = (abs(leaf.value).max() for leaf in (*problem.constants(), *problem.parameters()) if leaf.size)
    return max([1.0, *(float(size) for size in sizes if np.isfinite(size))])
