"""Convex models that no template covers: at scale, and beside stock solvers on explicit rows."""

import math
import statistics
from functools import partial
from typing import Any

import cvxpy as cp

import metricopt as mo
from benchmarks import catalogue, models, peers
from benchmarks.harness import Bench, Measurement

_TOL = 1e-3
_PEER_TOLS = (_TOL, 1e-4, 1e-5)  # a peer's own tolerances, tried in turn until its objective is within `_TOL`
_WARM_UP_POINTS = 60  # of another instance of the model, which loads its kernels before the clock starts
_MOST_MB = 6000
_PAGE_CAP = 2  # seconds for a peer on the page, which shows every fourth model and tries up to five peers on each
_QUICK_MODELS = ("huber loss", "multiway cut", "max cut sdp")


def run(bench: Bench) -> None:
    names = _QUICK_MODELS if bench.quick else tuple(catalogue.CATALOGUE)
    if bench.page:
        _beside_peers(bench, names[:: 1 if bench.quick else 4], 30 if bench.quick else 60, _PAGE_CAP)
        return
    if bench.quick:
        _at_scale(bench, names, 50, cap=5, needed=len(names))
    else:
        _at_scale(bench, names, 200, cap=30, needed=len(names))
        _at_scale(bench, names, 500, cap=120, needed=20)
    _max_cut(bench, 60 if bench.quick else 500)
    _beside_peers(bench, names, *((30, 1) if bench.quick else (60, 30)))


def _ours(bench: Bench, name: str, n: int, cap: float) -> Measurement:
    def prepare() -> cp.Problem:
        if not bench.quick:
            models.load_kernels()
        mo.solve(catalogue.build(name, min(n, _WARM_UP_POINTS), seed=1), tol=_TOL)
        return catalogue.build(name, n)

    def work(problem: cp.Problem) -> dict[str, Any]:
        return models.summary(mo.solve(problem, tol=_TOL, time_limit=cap), problem.value)

    return bench.measure(work, prepare=prepare, cap=1.2 * cap + 10)


def _cells(found: Measurement) -> dict[str, Any]:
    proven = "yes" if found["proven"] is True else "**no**"
    return {"seconds": found.time, "peak MB": found.peak_mb, "gap": f"{found['gap']:.1e}", "certified": proven}


def _at_scale(bench: Bench, names: tuple[str, ...], n: int, cap: float, needed: int) -> None:
    found = {name: _ours(bench, name, n, cap) for name in names}
    count = sum(one["proven"] is True and one.seconds <= cap and one.peak_mb <= _MOST_MB for one in found.values())
    method = f"The models of `benchmarks/catalogue.py`, by `mo.solve` to a gap of 1e-3 or for {cap} s."
    bench.table(f"Models on {n} points", method, [{"model": name, **_cells(one)} for name, one in found.items()])
    goal = f"On {n} points, {needed} of {len(names)} models reach a certified 1e-3 within {cap} s and 6 GB each"
    bench.target(goal, f"{count} do", count >= needed)


def _max_cut(bench: Bench, n: int) -> None:
    one_pass = bench.one_pass(1000, afresh=True)
    cap = 200 * one_pass

    def template(size: int) -> mo.MaxKCut:
        return mo.MaxKCut(catalogue.coin_flip_graph(size), relaxation="triangles")

    def prepare() -> mo.MaxKCut:
        template(min(n, 140)).relax(tol=0.01)
        return template(n)

    def work(model: mo.MaxKCut) -> dict[str, Any]:
        return models.summary(model.relax(tol=_TOL, time_limit=cap), None)

    found = {
        "`MaxKCut`": bench.measure(work, prepare=prepare, cap=1.2 * cap + 10),
        "cvxpy": _ours(bench, "max cut sdp", n, cap),
    }
    rows = [{"written in": name, "passes": one.seconds / one_pass, **_cells(one)} for name, one in found.items()]
    method = f"G({n}, 1/2), with all {4 * math.comb(n, 3):,} inequalities, to a gap of 1e-3. Passes are of n = 1,000."
    bench.table("The Max-Cut SDP with triangles", method, rows)
    bench.target(
        f"The Max-Cut SDP with all triangles on {n} nodes reaches a certified 1e-3 within 100 passes of n = 1,000",
        ", ".join(f"{row['passes']:.0f} passes in {row['written in']}" for row in rows),
        all(one["proven"] is True and one.seconds <= 100 * one_pass for one in found.values()),
    )


def _best_peer(bench: Bench, name: str, n: int, ours: Measurement, cap: float) -> tuple[str | None, float]:
    """The quickest peer whose objective is within `_TOL` of our bounds, and its seconds; or None, and the cap."""
    build, best = partial(catalogue.build, name, n), None
    slack = _TOL * max(abs(ours["lower"]), abs(ours["upper"]))
    for peer in peers.able_to_solve(build()):
        for tol in _PEER_TOLS:
            found = bench.measure(partial(peers.solve_explicitly, peer=peer, tol=tol), prepare=build, cap=cap)
            if found.failure or found.seconds >= cap:
                break
            if found["status"] == cp.OPTIMAL and ours["lower"] - slack <= found["objective"] <= ours["upper"] + slack:
                best, cap = peer, found.seconds
                break
    return best, cap


def _beside_peers(bench: Bench, names: tuple[str, ...], n: int, cap: float) -> None:
    rows, ratios = [], {}
    for name in names:
        ours = _ours(bench, name, n, 30)
        if ours["proven"] is not True:
            rows.append({"model": name, "our seconds": "**not certified**"})
            ratios[name] = 0.0
            continue
        peer, seconds = _best_peer(bench, name, n, ours, cap)
        ratios[name], more = seconds / ours.seconds, "" if peer else "more than "
        theirs = {"best peer": peer, "its seconds": f"{more}{seconds:.3g}", "speed-up": f"{more}{ratios[name]:.1f}"}
        rows.append({"model": name, "our seconds": ours.seconds, **theirs})
    method = (
        f"{len(names)} of the {len(catalogue.CATALOGUE)} models of `benchmarks/catalogue.py`, on {n} points. "
        f"Clarabel, SCS and, on the models that it takes, each method of HiGHS get all rows and at most {cap} s. A "
        "peer runs at a tolerance of 1e-3, then 1e-4 and 1e-5, until its objective is within 1e-3 of our bounds, and "
        "only that last run counts. Its point need not be feasible. Times include cvxpy's compiler."
    )
    bench.table(f"Models on {n} points beside the peers", method, rows)
    least, median = min(ratios, key=ratios.__getitem__), statistics.median(ratios.values())
    goal = f"On {n} points, no model is slower than on its best peer"
    bench.target(goal, f"the least speed-up is {ratios[least]:.1f}, on {least}", ratios[least] >= 1)
    bench.target(f"On {n} points, the median speed-up over the best peer is 30", f"{median:.1f}", median >= 30)
