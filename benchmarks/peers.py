"""What a user would pick instead: the same cvxpy model with every triangle written out, on a stock solver."""

import warnings
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import cvxpy as cp

from benchmarks.harness import Bench, Measurement
from metricopt import MetricConstraint

SIMPLEX, INTERIOR_POINT, PDLP, CLARABEL = "HiGHS simplex", "HiGHS interior point", "HiGHS PDLP", "Clarabel"
SCS = "SCS"
LP_PEERS = (SIMPLEX, INTERIOR_POINT, PDLP, CLARABEL)
QP_PEERS = (CLARABEL,)

# Each peer at its quickest for an answer as good as ours: no crossover, and PDLP at our default tolerance.
_SETTINGS: dict[str, dict[str, Any]] = {
    SIMPLEX: {"solver": cp.HIGHS, "highs_options": {"solver": "simplex"}},
    INTERIOR_POINT: {"solver": cp.HIGHS, "highs_options": {"solver": "ipm", "run_crossover": "off"}},
    PDLP: {"solver": cp.HIGHS, "highs_options": {"solver": "pdlp", "kkt_tolerance": 1e-4, "output_flag": False}},
    CLARABEL: {"solver": cp.CLARABEL},
    SCS: {"solver": cp.SCS},
}
# The options that say how accurate an answer must be. The simplex method ends at a vertex, whatever they are.
_TOLERANCES = {
    SIMPLEX: (),
    INTERIOR_POINT: ("ipm_optimality_tolerance", "kkt_tolerance"),
    PDLP: ("kkt_tolerance",),
    CLARABEL: ("tol_gap_rel", "tol_feas"),
    SCS: ("eps_abs", "eps_rel"),
}


def able_to_solve(problem: cp.Problem) -> tuple[str, ...]:
    """HiGHS has three methods for a linear program, and one for a quadratic one whichever is named."""
    if any(variable.is_psd() for variable in problem.variables()):
        return SCS, CLARABEL
    others = [row for row in problem.constraints if not isinstance(row, MetricConstraint)]
    if not cp.Problem(problem.objective, others).is_qp():
        return SCS, CLARABEL
    return (SCS, *LP_PEERS) if problem.objective.expr.is_pwl() else (SCS, CLARABEL, SIMPLEX)


def solve_explicitly(problem: cp.Problem, peer: str, tol: float | None = None) -> dict[str, Any]:
    """A stock solver gets each `MetricConstraint` as one sparse matrix, the quickest way to write the rows."""
    settings, accuracy = _SETTINGS[peer], dict.fromkeys(_TOLERANCES[peer] if tol else (), tol)
    if "highs_options" in settings:
        accuracy = {"highs_options": settings["highs_options"] | accuracy}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        problem.solve(**settings | accuracy)
    return {"objective": problem.value, "status": problem.status}


def measure_peers(
    bench: Bench, build: Callable[[], cp.Problem], *, cap: float, peers: Iterable[str] = LP_PEERS
) -> dict[str, Measurement]:
    """Time each peer on `build()`, cvxpy's compiler included and the building of the model not."""
    return {
        peer: bench.measure(lambda problem, peer=peer: solve_explicitly(problem, peer), prepare=build, cap=cap)
        for peer in peers
    }


def comparison(measurements: Mapping[str, Measurement], **leading: Any) -> list[dict[str, Any]]:
    """A table row for each solver, after the `leading` cells. Only a solver that returned a "gap" proves one."""
    return [
        {
            **leading,
            "solver": name,
            "seconds": found.time,
            "peak MB": found.peak_mb,
            "objective": "" if found.failure or found["objective"] is None else f"{found['objective']:.7g}",
            "proven gap": "" if found.failure else f"{found['gap']:.1e}" if "gap" in found.values else "none",
        }
        for name, found in measurements.items()
    ]
