"""The scan, the start-up, the choice of backend, and a small clustering beside the peers."""

import math
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from itertools import product
from typing import Any

import cvxpy as cp
import numpy as np

import metricopt as mo
from benchmarks import models, peers
from benchmarks.harness import Bench
from benchmarks.peak import add_and_min_peak
from benchmarks.results import ROOT
from reductions.arrays import pair_count
from reductions.kernels.triangles.scan import violated_triangles
from reductions.runtime.threads import Pool

_SCAN_POINTS = 2000
_SMALL_MODEL = """
import cvxpy as cp, numpy as np, metricopt as mo
D = np.random.default_rng(0).random(({n}, {n}))
X = cp.Variable(({n}, {n}), symmetric=True)
problem = cp.Problem(cp.Minimize({loss}(X - D - D.T)), [mo.MetricConstraint(X)])
problem.solve(method="metricopt")
assert problem.status == "optimal"
"""
_KINDS: dict[str, Callable[[int], cp.Problem]] = {
    "l1 nearness": lambda n: models.nearness(models.uniform(n), 1),
    "l2 nearness": lambda n: models.nearness(models.uniform(n), 2),
    "l-inf nearness": lambda n: models.nearness(models.uniform(n), np.inf),
    "planted clusters": lambda n: models.clustering(models.planted_signs(n, max(2, n // 8), 0.05)),
    "random signs": lambda n: models.clustering(models.planted_signs(n, 1, 0.5)),
    "Leighton-Rao": lambda n: models.leighton_rao(models.planted_signs(n, 3, 0.1)),
    "Leighton-Rao, dense": lambda n: models.leighton_rao(models.planted_signs(n, 1, 0.1)),
    "Leighton-Rao, wide kernel": lambda n: models.leighton_rao(models.gaussian_kernel(n, 1.0)),
    "Leighton-Rao, narrow kernel": lambda n: models.leighton_rao(models.gaussian_kernel(n, 0.2)),
    "min-max": lambda n: models.min_max(models.planted_signs(n, max(2, n // 8), 0.05)),
}
_BACKENDS = ("highs", "conic", "dykstra")
_ROUNDS = 5


def run(bench: Bench) -> None:
    if not bench.page:
        _scan(bench)
        _start_up(bench)
        _first_run(bench)
        _routing(bench)
    _small_clustering(bench)


def _fastest(work: Callable[[], Any], repeats: int) -> float:
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        work()
        times.append(time.perf_counter() - started)
    return min(times)


def _time_scan(least: float, threads: int) -> dict[str, float]:
    x = least + np.random.default_rng(0).random(pair_count(_SCAN_POINTS))
    with Pool(threads) as pool:
        return {"seconds": _fastest(lambda: violated_triangles(x, _SCAN_POINTS, 1e-4, pool), 5)}


def _scan(bench: Bench) -> None:
    matrices, rows = {"a metric": 1.0, "uniform, nearly every pair violated": 0.0}, []
    rounds = [
        [
            bench.one_pass(_SCAN_POINTS, afresh=True),
            *(bench.measure(partial(add_and_min_peak, threads))["per second"] for threads in (1, 2)),
            *(bench.measure(partial(_time_scan, *case)).seconds for case in product(matrices.values(), (1, 2))),
        ]
        for _ in range(1 if bench.quick else _ROUNDS)
    ]
    one_pass, peak, peak_of_two, *times = np.median(rounds, axis=0).tolist()
    for name, one, two in zip(matrices, times[::2], times[1::2]):
        rate = 3 * math.comb(_SCAN_POINTS, 3) / one
        rows.append(
            {
                "matrix": name,
                "one core, s": one,
                "two cores, s": two,
                "scans per pass": one_pass / two,
                "% of peak": 100 * rate / peak,
                "second core": one / two,
            }
        )
    method = (
        f"The best of five searches for each pair's most violated row at n = {_SCAN_POINTS:,}, from a condensed "
        f"float64 vector to the list of rows. One pass takes {one_pass:.2f} s. The peak of one core, "
        f"{peak / 1e9:.0f}·10⁹ int32 add-and-min pairs a second, is measured on registers alone; the second "
        f"core raises it {peak_of_two / peak:.2f} times. These figures are the medians of {len(rounds)} rounds."
    )
    bench.table("The scan", method, rows)
    scans, share, gain = (rows[0][column] for column in ("scans per pass", "% of peak", "second core"))
    bench.target("A scan at n = 2,000 takes at most 1/25 of a pass", f"1/{scans:.0f}", scans >= 25)
    bench.target("The scan runs at 60% of the add-and-min peak", f"{share:.0f}%", share >= 60)
    bench.target("The second core speeds the scan up 1.6 times", f"{gain:.2f} times", gain >= 1.6)


def _start_up(bench: Bench) -> None:
    def seconds(script: str) -> float:
        return _fastest(lambda: subprocess.run([sys.executable, "-c", script], check=True), 2 if bench.quick else 4)

    base = seconds("import cvxpy")
    rows: list[dict[str, Any]] = []
    for n, solver in ((8, "a stock solver"), (20, "`dykstra`")):
        for loss in ("norm1", "sum_squares"):
            total = seconds(_SMALL_MODEL.format(loss=f"cp.{loss}", n=n))
            rows.append({"n": n, "objective": f"`{loss}`", "seconds": total, "over the import": total - base})
        extra = max(row["over the import"] for row in rows[-2:])
        goal = f"A small model ({n} points, on {solver}) solves within 1 s of cvxpy's import"
        bench.target(goal, f"{extra:.2f} s", extra <= 1)
    method = (
        "A fresh process solves a nearness model and exits, with kernels cached. Only `dykstra` loads numba. "
        f"A process that only imports cvxpy takes {base:.2f} s."
    )
    bench.table("Start-up", method, rows)


def _first_run(bench: Bench) -> None:
    def seconds(script: str, **settings: str) -> float:
        settings = {**os.environ, "METRICOPT_INTERPRET": "1", **settings}
        command = [sys.executable, "-c", script]
        return _fastest(lambda: subprocess.run(command, check=True, env=settings, stdout=subprocess.DEVNULL), 1)

    karate = "import networkx as nx, metricopt as mo; mo.Modularity(nx.karate_club_graph()).solve()"
    readme = (ROOT / "README.md").read_text("utf-8").split("```python\n")[1].split("```")[0]
    scripts = {
        "`Modularity(karate).solve()`": karate,
        "the README's model": readme,
        "the README's model on `dykstra`": readme.replace('backend="highs"', 'backend="dykstra"'),
    }
    rows = []
    for name, script in scripts.items():
        with tempfile.TemporaryDirectory() as folder:
            first, second = (seconds(script, NUMBA_CACHE_DIR=folder) for _ in range(2))
        compiled = min(seconds(script, METRICOPT_INTERPRET="0") for _ in range(2))
        rows.append({"program": name, "first run": first, "second run": second, "all compiled": compiled})
        extra = first - min(second, compiled)
        bench.target(f"The first run of {name} takes at most 4 s more than later ones", f"{extra:.1f} s", extra <= 4)
    bench.table(
        "The first run", "Seconds of a fresh process, from an empty cache of kernels and from a full one.", rows
    )


def _time_backend(problem: cp.Problem, backend: str, limit: float) -> tuple[float, str]:
    """The seconds and the backend taken; infinity for a solve that does not finish or apply."""
    try:
        found = mo.solve(problem, backend=backend, time_limit=limit)
    except ValueError:
        return math.inf, ""
    return found.seconds if found.status == "optimal" else math.inf, found.backend


def _race(build: Callable[[int], cp.Problem], sizes: tuple[int, ...], _: None) -> dict[str, Any]:
    rows = []
    for n in sizes:
        problem, auto, times = build(n), math.inf, dict.fromkeys(_BACKENDS, math.inf)
        for done in range(_ROUNDS):
            latest, chosen = _time_backend(problem, "auto", 10)
            auto = min(auto, latest)
            for backend in _BACKENDS:
                times[backend] = min(times[backend], _time_backend(problem, backend, min(1.2 * auto, 10))[0])
            if done and auto > 0.2:  # the first round may have compiled a kernel that only this model needs
                break
        finished = {backend: seconds if math.isfinite(seconds) else None for backend, seconds in times.items()}
        ratio = auto / min(auto, *times.values()) if math.isfinite(auto) else math.inf
        rows.append({"n": n, "auto takes": chosen, "auto": auto, **finished, "auto / best": ratio})
    return {"rows": rows}


def _routing(bench: Bench) -> None:
    sizes, rows = (12, 24, 40) if bench.quick else (8, 12, 16, 24, 32, 40, 48, 80, 120), []
    for kind, build in _KINDS.items():
        found = bench.measure(partial(_race, build, sizes), prepare=models.load_kernels, cap=120)
        rows += [{"model": kind, **row} for row in found.values.get("rows", [{"n": 0, "auto / best": math.inf}])]
    method = (
        "Seconds to the default tolerance, on models written in cvxpy. The backends take turns, and short times "
        f"are the best of {_ROUNDS} rounds. A backend is stopped soon after the time that `auto` took: an empty cell "
        "is one that was slower, or that does not apply."
    )
    bench.table("`auto` against each backend", method, rows)
    worst = max(rows, key=lambda row: row["auto / best"])
    figure = f"at worst {worst['auto / best']:.1f} times ({worst['model']}, n = {worst['n']}"
    figure += f", {1000 * worst.get('auto', math.nan):.0f} ms)"
    bench.target("`auto` is never more than twice as slow as the best backend", figure, worst["auto / best"] <= 2)


def _small_clustering(bench: Bench) -> None:
    cap, rows = bench.peer_cap(6 if bench.quick else 20), []
    instances = {"5 clusters, 10% noise": (5, 0.1), "random signs": (1, 0.5)}
    for name, shape in list(instances.items())[: 1 if bench.quick or bench.page else None]:
        build = partial(models.clustering, models.planted_signs(100, *shape))
        ours = models.measure_ours(bench, build, cap=cap)
        cyclic = models.measure_ours(bench, build, cap=cap, gamma=1.0, cyclic=True)
        theirs = peers.measure_peers(bench, build, cap=cap)
        rows += peers.comparison({"metricopt": ours, "cyclic Dykstra, gamma = 1": cyclic, **theirs}, instance=name)
        default, finished = theirs[peers.SIMPLEX], [found.seconds for found in theirs.values() if not found.failure]
        ratio = default.seconds / ours.seconds
        figure = f"{'at least ' * bool(default.failure)}{ratio:,.0f} times its default, the simplex method"
        if finished:
            figure += f"; {min(finished) / ours.seconds:,.0f} times the fastest peer"
        goal = f"Clustering at n = 100 ({name}) is 50 times faster than explicit rows on HiGHS"
        bench.target(goal, figure, ours["proven"] is True and ratio >= 50)
    method = (
        "The clustering LP on 100 nodes with weights ±1, written in cvxpy: 485,100 inequalities. Times include "
        f"reading or compiling the model, and are capped at {cap} s."
    )
    bench.table("Correlation clustering beside the peers", method, rows)
