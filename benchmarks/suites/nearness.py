"""Metric nearness: real tables, large random ones, and the peers."""

import math
from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np

import metricopt as mo
from benchmarks import models, peers
from benchmarks.harness import Bench, Measurement, median_round

_PLANETLAB = "planetlab-rtt-1.tsv.gz"
# Intervals that hold the optimum, from an independent implementation.
_PLANETLAB_OPTIMA = {1: (870945, 871157), 2: (2.94224e8, 2.94253e8)}
_TABLES = ("brazil58.tsp", "gr120.tsp", "brg180.tsp", "pa561.tsp.gz")


def run(bench: Bench) -> None:
    _uniform(bench)
    _peers(bench)
    if not bench.page:
        _planetlab(bench)
        _tables(bench)


def _read(bench: Bench, name: str) -> Any:
    return np.asarray(mo.read_matrix(bench.data / "dissimilarity" / name))


def _cells(found: Measurement) -> dict[str, Any]:
    bounds = {side: f"{found[side]:.7g}" for side in ("lower", "upper")}
    return {"seconds": found.time, "peak MB": found.peak_mb, **bounds, "gap": f"{found['gap']:.1e}"}


def _planetlab(bench: Bench) -> None:
    D, rows = _read(bench, _PLANETLAB), []
    for p, (low, high) in _PLANETLAB_OPTIMA.items():
        found = models.measure_ours(bench, partial(models.nearness, D, p), cap=20 if bench.quick else 60, tol=1e-3)
        rows.append({"p": p, **_cells(found)})
        met = found["proven"] is True and found["lower"] <= high and low <= found["upper"]
        goal = f"PlanetLab in cvxpy, p = {p}, reaches a certified 1e-3 and overlaps [{low:g}, {high:g}]"
        bench.target(goal, f"[{found['lower']:.6g}, {found['upper']:.6g}] in {found.time} s", met)
    method = "490 hosts (Zhu, Liu, Niu, Li and Zhao 2017), written in cvxpy and solved to a gap of 1e-3."
    bench.table("Nearness of PlanetLab round-trip times", method, rows)


def _uniform(bench: Bench) -> None:
    def build(n: int) -> cp.Problem:
        return models.nearness(models.uniform(n), 2)

    def timed(n: int) -> tuple[float, Measurement]:
        one_pass = bench.one_pass(n, afresh=True)
        found = models.measure_ours(bench, partial(build, n), cap=max(20, 10 * one_pass))
        return found.seconds / one_pass, found

    rows = []
    sizes = ((1000, 1),) if bench.quick else ((1000, 5), (4000, 1))
    for n, rounds in sizes[: 1 if bench.page else None]:
        passes, found = median_round([timed(n) for _ in range(rounds)], lambda one: one[0])
        proven = found["proven"] is True
        rows.append({"n": n, "inequalities": f"{3 * math.comb(n, 3):.1e}", "passes": passes, **_cells(found)})
        if n == 1000:
            goal = "l2 nearness at n = 1,000 in cvxpy reaches a certified 1e-4 within 6 passes"
            bench.target(goal, f"{passes:.1f} passes", proven and passes <= 6)
        if n == 4000:
            goal = "l2 nearness at n = 4,000 in cvxpy stays under 3 GB"
            bench.target(goal, f"{found.peak_mb / 1000:.2f} GB", proven and found.peak_mb < 3000)
    method = (
        "Least squares on distances uniform in [0, 1], written in cvxpy. At n = 1,000 it is the median of five "
        "solves, each timed against a pass of its own."
    )
    bench.table("Nearness of random data", method, rows)


def _repair(D: Any, p: float, direction: str | None, cap: float, _: None) -> dict[str, Any]:
    result = mo.MetricNearness(D, p, direction=direction).solve(tol=1e-3, time_limit=cap)
    return models.summary(result.relaxation, result.objective)


def _tables(bench: Bench) -> None:
    cases = [(name, p, None) for name in _TABLES[: 2 if bench.quick else None] for p in (1, 2, np.inf)]
    cases += [(_PLANETLAB, np.inf, None), (_PLANETLAB, 1, "decrease"), ("gr120.tsp", 1, "increase")]
    cap, rows = 5 if bench.quick else 10, []
    for name, p, direction in cases:
        D = _read(bench, name)
        found = bench.measure(partial(_repair, D, p, direction, cap), prepare=models.load_kernels, cap=2 * cap)
        rows.append({"table": name.split(".")[0], "n": len(D), "p": p, "direction": direction, **_cells(found)})
    method = f"`MetricNearness` on TSPLIB tables (Reinelt 1991) and PlanetLab, to a gap of 1e-3 or for {cap} s."
    bench.table("Repairing real tables", method, rows)


def _peers(bench: Bench) -> None:
    name, cap, rows = *(("brazil58.tsp", 3) if bench.quick else ("gr120.tsp", bench.peer_cap(10))), []
    D = _read(bench, name)
    for p in (1, 2):
        build = partial(models.nearness, D, p)
        # The published regularisation is for distances of about 1. Squares need none.
        gamma = {"gamma": float(D.mean())} if p == 1 else {}
        found = {
            "metricopt": models.measure_ours(bench, build, cap=cap),
            "cyclic Dykstra": models.measure_ours(bench, build, cap=cap, cyclic=True, **gamma),
            **peers.measure_peers(bench, build, cap=cap, peers=peers.LP_PEERS if p == 1 else peers.QP_PEERS),
        }
        rows += peers.comparison(found, p=p)
    method = (
        f"{name.split('.')[0]}, written in cvxpy, for at most {cap} s. The stock solvers get all "
        f"{3 * math.comb(len(D), 3):,} rows. For p = 1, cyclic Dykstra is regularised with gamma the mean distance."
    )
    bench.table("Nearness beside the peers", method, rows)
