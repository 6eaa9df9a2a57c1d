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
_WARM_UP = 520  # points: enough to load the kernels of large repairs
_TABLES = ("brazil58.tsp", "gr120.tsp", "brg180.tsp", "pa561.tsp.gz")


def run(bench: Bench) -> None:
    _uniform(bench)
    _peers(bench)
    if not bench.page:
        _planetlab(bench)
        _tables(bench)
    if not (bench.page or bench.quick):
        _threads(bench)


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


def _measure_uniform(bench: Bench, n: int, as_template: bool = False, **options: Any) -> tuple[float, Measurement]:
    """The time of a least-squares repair in passes, or NaN if it is not certified, and the measurement."""

    def build() -> cp.Problem:
        mo.solve(models.nearness(models.uniform(_WARM_UP), 2), tol=0.05)
        return models.nearness(models.uniform(n), 2)

    def prepare() -> Any:
        mo.MetricNearness(models.uniform(_WARM_UP)).solve(tol=0.05)
        return models.uniform(n)

    def repair(D: Any) -> dict[str, Any]:
        result = mo.MetricNearness(D).solve(time_limit=cap, **options)
        return models.summary(result.relaxation, result.objective)

    one_pass = bench.one_pass(n, afresh=True)
    cap = max(20, 4 * one_pass)
    if as_template:
        found = bench.measure(repair, prepare=prepare, cap=1.2 * cap)
    else:
        found = models.measure_ours(bench, build, cap=cap, **options)
    return found.seconds / one_pass if found["proven"] is True else math.nan, found


def _uniform(bench: Bench) -> None:
    def median(n: int, rounds: int, **options: Any) -> tuple[float, Measurement]:
        return median_round([_measure_uniform(bench, n, **options) for _ in range(rounds)], lambda one: one[0])

    rows, rounds = [], 1 if bench.quick else 5
    for n in (1000,) if bench.quick or bench.page else (1000, 4000, 10_000):
        passes, found = median(n, rounds if n == 1000 else 1, tol=1e-3 if n == 10_000 else 1e-4)
        rows.append({"n": n, "inequalities": f"{3 * math.comb(n, 3):.1e}", "passes": passes, **_cells(found)})
        goal, memory = f"l2 nearness at n = {n:,} in cvxpy", f"{found.peak_mb / 1000:.2f} GB"
        if n == 1000:
            bench.target(f"{goal} reaches a certified 1e-4 within 2.5 passes", f"{passes:.1f} passes", passes <= 2.5)
        elif n == 4000:
            bench.target(f"{goal} stays under 3 GB", memory, passes > 0 and found.peak_mb < 3000)
        else:
            met = passes <= 2 and found.peak_mb <= 10_000
            bench.target(
                f"{goal} reaches a certified 1e-3 in 2 passes and 10 GB", f"{passes:.1f} passes, {memory}", met
            )
    if not bench.page:
        passes = median(1000, rounds, as_template=True)[0]
        goal = "MetricNearness at n = 1,000 reaches a certified 1e-4 within 2.5 passes"
        bench.target(goal, f"{passes:.1f} passes", passes <= 2.5)
    method = (
        "Least squares on distances uniform in [0, 1], written in cvxpy. At n = 1,000 it is the median of five "
        "solves, each timed against a pass of its own. The gap asked for is 1e-4, or 1e-3 beyond 4,000 points."
    )
    bench.table("Nearness of random data", method, rows)


def _threads(bench: Bench) -> None:
    rows = []
    for name, options in (("`MetricNearness`", {"as_template": True}), ("l2 nearness in cvxpy", {})):
        rounds = [[_measure_uniform(bench, 2000, threads=count, **options)[1] for count in (1, 2)] for _ in range(3)]
        one, two = median_round(rounds, lambda pair: pair[0].seconds / pair[1].seconds)
        ratio, is_same = one.seconds / two.seconds, (one["lower"], one["upper"]) == (two["lower"], two["upper"])
        goal = f"{name} at n = 2,000 is 1.7 times as fast on two threads as on one, with the same bounds"
        bench.target(goal, f"{ratio:.2f} times", one["proven"] is True and is_same and ratio >= 1.7)
        rows.append({"model": name, "one thread, s": one.time, "two threads, s": two.time, "ratio": ratio})
    method = "Least squares on 2,000 points at uniform distances: the median of three pairs of solves."
    bench.table("Nearness on two threads", method, rows)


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
