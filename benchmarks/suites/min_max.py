"""Min-max correlation clustering, against Heidrich, Irmai and Andres (2024)."""

import math
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import metricopt as mo
from benchmarks.harness import Bench, Measurement
from metricopt.graphs.convert import from_edges
from metricopt.graphs.graph import Graph


class Published(NamedTuple):
    bound: int
    lp: float | None
    greedy: int
    best_greedy: int
    correlation: int


PUBLISHED = {
    "facebook-3980": Published(8, 7.34, 11, 11, 12),
    "facebook-698": Published(11, 10.64, 16, 16, 20),
    "facebook-414": Published(18, 19.66, 27, 27, 34),
    "facebook-686": Published(31, 30.48, 45, 43, 47),
    "facebook-348": Published(39, 39.13, 61, 50, 72),
    "facebook-0": Published(32, None, 46, 44, 49),
    "facebook-3437": Published(49, None, 58, 57, 107),
    "facebook-1684": Published(52, None, 80, 78, 93),
    "facebook-1912": Published(118, None, 166, 163, 220),
    "facebook-107": Published(95, None, 123, 122, 152),
    "lastfm_asia": Published(106, None, 116, 116, 216),
    "ca-HepPh": Published(208, None, 251, 250, 333),
    "ca-HepTh": Published(34, None, 42, 42, 65),
}
_LARGE_LP_SECONDS = {
    "facebook-0": 40,
    "facebook-3437": 40,
    "facebook-1684": 60,
    "facebook-1912": 60,
    "facebook-107": 100,
}
_SPEED_UP = 50
_EXPONENT = 2.5


def read(data: Path, name: str) -> Graph:
    return mo.read_graph(next((data / "minmax").glob(f"{name}[._]*")))


def power_law(n: int) -> Graph:
    """3n distinct edges, whose ends are drawn by weights that follow a power law (Chung and Lu 2002)."""
    rng, draws = np.random.default_rng(0), int(3.3 * n)
    odds = np.cumsum(np.arange(1, n + 1) ** (-1 / (_EXPONENT - 1)))
    u, v = np.sort(rng.permutation(n)[np.searchsorted(odds, odds[-1] * rng.random((2, draws)))], axis=0)
    pairs = rng.permutation(np.unique((u * n + v)[u != v]))[: 3 * n]
    return from_edges(range(n), pairs // n, pairs % n)


def run(bench: Bench) -> None:
    _partitions(bench)
    _against_highs(bench)
    if not bench.page:
        _relaxations(bench)
        _scaling(bench)


def _warmed(load: Callable[[], Graph], *, lp: bool) -> Graph:
    small = mo.MinMaxClustering(power_law(60))
    small.solve(effort=0.01, lp=False)
    if lp:
        small.relax(tol=1e-2)
        small.relax(tol=1e-2, backend="dykstra")
    return load()


def _measure(bench: Bench, name: str, work: Callable[[Graph], dict[str, Any]], cap: float = 60) -> Measurement:
    return bench.measure(work, prepare=partial(_warmed, partial(read, bench.data, name), lp=True), cap=cap)


def _methods(graph: Graph, *, lp: bool | None) -> dict[str, Any]:
    model = mo.MinMaxClustering(graph)
    started = time.perf_counter()
    default = model.solve(lp=lp)
    seconds = time.perf_counter() - started
    greedy = model.solve(method="greedy")
    return {
        "nodes": graph.n,
        "CLB": int(greedy.bound),
        "A": int(greedy.objective),
        "A*": int(model.solve(method="greedy", variant="best").objective),
        "DMN": int(model.solve(method="correlation").objective),
        "default": int(default.objective),
        "its bound": int(default.bound),
        "seconds": seconds,
    }


def _partitions(bench: Bench) -> None:
    """CLB is the combinatorial bound, A greedy joining and DMN the rounded correlation metric, as in the paper."""
    rows, equal, no_worse, better = [], 0, 0, 0
    for name, published in list(PUBLISHED.items())[:: 3 if bench.page else 1]:
        found = _measure(bench, name, partial(_methods, lp=False if bench.quick else None))
        rows.append({"graph": name, "published A*": published.best_greedy})
        rows[-1] |= {key: found[key] for key in ("nodes", "CLB", "A", "A*", "DMN", "default", "its bound", "seconds")}
        same = (found["CLB"], found["A"], found["DMN"]) == (published.bound, published.greedy, published.correlation)
        equal += same and found["A*"] <= published.best_greedy
        no_worse += found["default"] <= published.best_greedy
        better += found["default"] < published.best_greedy
    bench.table(
        "Min-max clustering: partitions",
        f"The most disagreements at one node after `solve({'lp=False' * bench.quick})`. A* is the best of the 24 "
        "variants of greedy joining (Heidrich, Irmai and Andres 2024), and the correlation metric is that of Davies, "
        "Moseley and Newman (2023).",
        rows,
    )
    count = len(rows)
    bench.target("min-max: CLB, A and DMN as published, A* no worse", f"{equal} of {count} graphs", equal == count)
    if not bench.page:
        bench.target(
            "min-max: the default is never worse than A*, and better on 8 graphs",
            f"no worse on {no_worse}, better on {better} of {count}",
            no_worse == count and better >= 8,
        )


def _relax(graph: Graph, **options: Any) -> dict[str, Any]:
    found = mo.MinMaxClustering(graph).relax(**options)
    return {"nodes": graph.n, "lower": found.lower, "upper": found.upper, "objective": found.upper, "gap": found.gap}


def _relaxations(bench: Bench) -> None:
    known = [name for name, published in PUBLISHED.items() if published.lp][: 3 if bench.quick else None]
    limits = dict.fromkeys(known, 40) | ({} if bench.quick else _LARGE_LP_SECONDS)
    found = {
        name: _measure(bench, name, partial(_relax, tol=1e-4 if name in known else 1e-2, time_limit=limit), limit + 20)
        for name, limit in limits.items()
    }
    bench.table(
        "Min-max clustering: the LP",
        "`relax()` to a gap of 1e-4 where the paper gives a value, and to 1e-2 where it could not.",
        [
            {
                "graph": name,
                "nodes": one["nodes"],
                "published": f"{PUBLISHED[name].lp or ''}",
                "optimum lies in": f"{one['lower']:.3f} to {one['upper']:.3f}",
                "proven gap": f"{one['gap']:.1e}",
                "seconds": one.time,
                "peak MB": one.peak_mb,
            }
            for name, one in found.items()
        ],
    )
    error = np.max([abs(found[name][side] - PUBLISHED[name].lp) for name in known for side in ("lower", "upper")])
    bench.target(f"min-max: {len(known)} published LP values to 0.01", f"off by at most {error:.4f}", error <= 0.01)
    for name in [name for name in limits if name not in known]:
        gap = found[name]["gap"]
        bench.target(f"min-max: the LP of {name} to 1e-2", f"{gap:.1e} in {found[name].time} s", gap <= 1e-2)


def _against_highs(bench: Bench) -> None:
    from benchmarks.peers import INTERIOR_POINT, SIMPLEX, comparison, measure_peers

    name = "facebook-414"
    ours = _measure(bench, name, partial(_relax, tol=1e-3))
    # The peers run just long enough to show the target, within what the suite can spend.
    enough = math.inf if ours.failure else math.ceil(1.1 * _SPEED_UP * ours.seconds)
    cap = bench.peer_cap(10 if bench.quick else min(max(enough, 30), 120))
    peers = measure_peers(
        bench,
        lambda: mo.MinMaxClustering(read(bench.data, name)).problem,
        cap=cap,
        peers=[SIMPLEX] if bench.quick else [SIMPLEX, INTERIOR_POINT],
    )
    bench.table(
        "Min-max clustering: against explicit rows",
        f"The LP of {name} to a gap of 1e-3, and the same cvxpy model with all 1.65 million triangle rows on HiGHS, "
        f"for at most {cap} s.",
        comparison({"metricopt": ours, **peers}),
    )
    if not (bench.quick or bench.page):
        rival = min(peers.values(), key=lambda peer: math.inf if math.isnan(peer.seconds) else peer.seconds)
        ratio = rival.seconds / ours.seconds
        bench.target(
            f"min-max: the LP of {name} {_SPEED_UP} times faster than explicit rows on HiGHS",
            f"{'at least ' if rival.failure else ''}{ratio:.0f} times",
            ratio >= _SPEED_UP and ours["gap"] <= 1e-3,
        )


def _greedy(graph: Graph) -> dict[str, Any]:
    result = mo.MinMaxClustering(graph).solve(method="greedy")
    degree = int(np.diff(graph.adjacency.indptr).max())
    return {"edges": graph.m, "largest degree": degree, "CLB": int(result.bound), "A": int(result.objective)}


def _scaling(bench: Bench) -> None:
    sizes = (10**5, 10**6)
    small, large = (bench.measure(_greedy, prepare=partial(_warmed, partial(power_law, n), lp=False)) for n in sizes)
    bench.table(
        "Min-max clustering: large graphs",
        f'`solve(method="greedy")`, which includes the bound, on random graphs with degree exponent {_EXPONENT}. '
        "The peak includes generating the graph.",
        [
            {
                "nodes": n,
                **{key: found[key] for key in ("edges", "largest degree", "CLB", "A")},
                "seconds": found.time,
                "peak MB": found.peak_mb,
            }
            for n, found in zip(sizes, (small, large))
        ],
    )
    growth = large.seconds / small.seconds
    bench.target(
        "min-max: bound and greedy joining on 10^6 nodes under 3 GB, and within 30 times the time of 10^5",
        f"{large.peak_mb / 1000:.2f} GB, {growth:.1f} times",
        large.failure is None and large.peak_mb < 3000 and growth <= 30,
    )
