"""Hold what each backend says of a model against two stock solvers."""

import math
import time
import warnings
from typing import NamedTuple

import cvxpy as cp

import metricopt as mo
from tests.audit.models import audit_model

TOL = 1e-4
CPU_SECONDS = 10  # for a solve; wall time would leave more models undecided on a busy machine
ORACLE_SECONDS = 30.0  # a tree search over integers without bounds may never end
ORACLE_ACCURACY = 5e-6  # relative to 1 + |optimum|
RIGHT, UNDECIDED, FALSE, CRASH, NO_REFERENCE = "right", "undecided", "false", "crash", "no reference"


class Verdict(NamedTuple):
    seed: int
    backend: str
    outcome: str
    said: str = ""


def reference(plain):
    """The optimum, which is infinite where there is none; NaN unless two solvers agree on it."""
    if plain.is_mixed_integer():
        limits = {"mip_rel_gap": 0.0, "time_limit": ORACLE_SECONDS}
        solvers = [(cp.HIGHS, limits), (cp.SCIPY, {"scipy_options": dict(limits)})]
    else:
        second = (cp.HIGHS, {}) if plain.is_lp() else (cp.SCS, {"eps": 1e-8, "max_iters": 20_000})
        solvers = [(cp.CLARABEL, {}), second]
    values = []
    for solver, options in solvers:
        try:
            for variable in plain.variables():
                variable.value = None
            plain.solve(solver=solver, canon_backend="SCIPY", **options)
        except (cp.SolverError, ValueError, AttributeError):  # cvxpy cannot compile some mixtures of its own atoms
            return math.nan
        values.append(plain.solution.opt_val if plain.status in (cp.OPTIMAL, cp.INFEASIBLE, cp.UNBOUNDED) else math.nan)
        if math.isnan(values[-1]):
            return math.nan
    if values[0] == -math.inf:  # a solver that has found a ray says so whether or not any point is feasible
        return -math.inf if (least := reference(cp.Problem(cp.Minimize(0), plain.constraints))) == 0 else least
    return values[0] if math.isclose(*values, rel_tol=ORACLE_ACCURACY / 5, abs_tol=ORACLE_ACCURACY / 5) else math.nan


def verdicts(seed, most_iterations=math.inf, one_backend=False):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        plain, _, _, far_limits = audit_model(seed, is_plain=True)
        optimum = reference(plain)
        if optimum == -math.inf and audit_model(seed).far_limits:
            is_unbounded = reference(cp.Problem(plain.objective, plain.constraints + far_limits)) == -math.inf
            optimum = optimum if is_unbounded else math.nan
    if math.isnan(optimum):
        return [Verdict(seed, "", NO_REFERENCE)]
    backends = ["auto"] if plain.is_mixed_integer() else ["auto", "conic", "dykstra"] + ["highs"] * plain.is_lp()
    backends = [backends[seed % len(backends)]] if one_backend else backends
    return [_verdict(seed, backend, optimum, most_iterations) for backend in backends]


def _verdict(seed, backend, optimum, most_iterations):
    problem, factor, story, _ = audit_model(seed)
    deadline = time.process_time() + CPU_SECONDS
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", RuntimeWarning)
            found = mo.solve(
                problem,
                backend=backend,
                tol=TOL,
                threads=1,
                callback=lambda now: now.iterations > most_iterations or time.process_time() > deadline,
            )
    except Exception as error:
        is_refused = isinstance(error, ValueError) and "as happens with perspective" in str(error)
        return Verdict(seed, backend, UNDECIDED if is_refused else CRASH, f"{story}: {type(error).__name__}: {error}")
    lower, upper = sorted([found.lower / factor, found.upper / factor])
    slack = ORACLE_ACCURACY * (1 + abs(optimum)) if math.isfinite(optimum) else 0.0
    status = "optimal" if math.isfinite(optimum) else "infeasible" if optimum > 0 else "unbounded"
    is_true = lower - slack <= optimum <= upper + slack
    if found.status in ("user_limit", "optimal_inaccurate"):
        outcome = UNDECIDED if is_true else FALSE
    else:
        is_true &= found.status == status
        if is_true and status == "optimal":
            is_true = abs(problem.value / factor - optimum) <= 1.01 * TOL * abs(optimum) + slack
        outcome = RIGHT if is_true else FALSE
    return Verdict(seed, backend, outcome, f"{story}: {found}; the optimum is {factor * optimum:.8g}")
