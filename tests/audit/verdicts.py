"""Hold what each backend says of a model against two stock solvers, or against an optimum in exact fractions."""

import math
import time
import warnings
from typing import NamedTuple

import cvxpy as cp

import metricopt as mo
from tests.audit.models import Model, audit_model
from tests.audit.wide_weights import wide_model, wide_template

TOL = 1e-4
CPU_SECONDS = 10  # for a solve; wall time would leave more models undecided on a busy machine
ORACLE_SECONDS = 30.0  # a tree search over integers without bounds may never end
ORACLE_ACCURACY = 5e-6  # relative to 1 + |optimum|
RIGHT, UNDECIDED, FALSE, CRASH, NO_REFERENCE = "right", "undecided", "false", "crash", "no reference"
WIDE_OPEN = "true but open"  # as float64 often leaves a model with wide weights
WIDE_ITERATIONS = 300  # after which such a model is left so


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
        second = (cp.HIGHS, {}) if plain.is_lp() else (cp.SCS, {"eps": 1e-8, "max_iters": 5000})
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
    """Of every ten seeds, one draws a model with wide weights and two a template with them."""
    if seed % 10 >= 8:
        return [_template_verdict(seed, most_iterations)]
    if seed % 10 == 7:
        problem, optimum, slack, story = wide_model(seed)
        if math.isnan(optimum):
            return [Verdict(seed, "", NO_REFERENCE)]
        backends = ["auto", "dykstra"][seed // 10 % 2 :][:1] if one_backend else ["auto", "conic", "dykstra"]
        model = Model(problem, 1.0, story, [])
        return [_verdict(seed, model, one, optimum, slack, min(most_iterations, WIDE_ITERATIONS)) for one in backends]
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
    slack = ORACLE_ACCURACY * (1 + abs(optimum)) if math.isfinite(optimum) else 0.0
    return [_verdict(seed, audit_model(seed), backend, optimum, slack, most_iterations) for backend in backends]


def _verdict(seed, model, backend, optimum, slack, most_iterations):
    problem, factor, story, _ = model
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
    status = "optimal" if math.isfinite(optimum) else "infeasible" if optimum > 0 else "unbounded"
    is_true = lower - slack <= optimum <= upper + slack
    if found.status in ("user_limit", "optimal_inaccurate"):
        outcome = FALSE if not is_true else WIDE_OPEN if seed % 10 == 7 else UNDECIDED
    else:
        is_true &= found.status == status
        if is_true and status == "optimal":
            is_true = abs(problem.value / factor - optimum) <= 1.01 * TOL * abs(optimum) + slack
        outcome = FALSE if not is_true else RIGHT if found.certified or problem.is_mixed_integer() else UNDECIDED
    return Verdict(seed, backend, outcome, f"{story}: {found}; the optimum is {factor * optimum:.8g}")


def _template_verdict(seed, most_iterations):
    name, model, score, best, options = wide_template(seed)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", RuntimeWarning)
            most = min(most_iterations, WIDE_ITERATIONS)
            result = model.solve(tol=TOL, threads=1, callback=lambda now: now.iterations > most, **options)
    except Exception as error:
        return Verdict(seed, name, CRASH, f"{options}: {type(error).__name__}: {error}")
    sign, reached = -1 if model.maximize else 1, score(result.labels)
    slack = 1e-9 * abs(best) + 1e-14 * (name == "modularity")  # which is a difference of shares of 1
    is_true = result.bound is None or sign * (result.bound - best) <= slack
    is_true &= abs(result.objective - reached) <= slack + 1e-9 * abs(reached)
    is_true &= result.status != "optimal" or abs(reached - best) <= 1.01 * TOL * abs(best) + slack
    said = f"{options}: {result.status}, {result.objective} (truly {reached}), bound {result.bound}; the best is {best}"
    return Verdict(seed, name, RIGHT if is_true else FALSE, said)
