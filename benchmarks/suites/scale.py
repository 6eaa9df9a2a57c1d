"""One clustering LP on a large graph, on two threads, and on shards."""

import os
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

import metricopt as mo
from benchmarks.clustering import graph_file, jaccard_model, load_kernels
from benchmarks.harness import Bench, Measurement, median_round, peak_mb_of

_PLANTED = {2000: (1e-2, 1), 10_000: (1e-2, 6), 100_000: (5e-2, 300)}  # by nodes: the gap, and the seconds wanted
_LIMITS = (5, 15)  # seconds, on the largest
_SHARDS = 4


def run(bench: Bench) -> None:
    _planted(bench)
    _threads(bench)
    _shards(bench)


def planted(n: int) -> Any:
    """Clusters of 20 nodes, and 10 pairs a node: half inside a cluster, half across the graph. 10% of signs flip."""
    rng = np.random.default_rng(0)
    u = rng.integers(n, size=10 * n)
    v = np.append(u[: 5 * n] // 20 * 20 + rng.integers(20, size=5 * n), rng.integers(n, size=5 * n))
    u, v = np.unique(np.sort([u, v], axis=0)[:, u != v], axis=1)
    signs = np.where((u // 20 == v // 20) == (rng.random(len(u)) < 0.9), 1.0, -1.0)
    names = rng.permutation(n)
    half = sp.csr_array((signs, (names[u], names[v])), (n, n))
    return half + half.T


def _prepared(build: Callable[[], Any]) -> Any:
    load_kernels()
    mo.CorrelationClustering(planted(2000)).relax(tol=0.1)
    return build()


def _figures(found: mo.Certificate) -> dict[str, Any]:
    return {name: getattr(found, name) for name in ("lower", "upper", "gap", "iterations")}


def _relax(bench: Bench, build: Callable[[], Any], **options: Any) -> Measurement:
    return bench.measure(lambda model: _figures(model.relax(**options)), prepare=partial(_prepared, build), cap=400)


def _planted_model(n: int) -> Any:
    return mo.CorrelationClustering(planted(n))


def _planted(bench: Bench) -> None:
    rows = []
    for n, (tol, wanted) in list(_PLANTED.items())[: 2 if bench.quick else None]:
        found = _relax(bench, partial(_planted_model, n), tol=tol)
        rows.append({"nodes": n, "gap": f"{found['gap']:.1e}", "seconds": found.time, "peak MB": found.peak_mb})
        met = found["gap"] <= tol and found.seconds <= wanted and found.peak_mb <= 6000
        goal = f"A planted signed graph of {n:,} nodes reaches {tol:g} in {wanted} s and 6 GB"
        bench.target(goal, f"{found.time} s, {found.peak_mb / 1000:.2f} GB", met)
    method = (
        "The planted graphs have clusters of 20 nodes and 10 pairs a node, half inside a cluster and half drawn across "
        "the graph, with 10% of the signs flipped. The time is that of `relax`."
    )
    bench.table("Planted signed graphs", method, rows)
    if not bench.page:
        build, overruns = partial(_prepared, partial(_planted_model, n)), []
        for limit in _LIMITS:
            found = bench.measure(partial(_solve_until, limit), prepare=build, cap=limit + 60)
            overruns.append(found.seconds - limit)
        figure = ", ".join(f"{over:+.1f} s at {limit} s" for over, limit in zip(overruns, _LIMITS))
        bench.target(f"Time limits hold to 3 s at {n:,} nodes", figure, all(over <= 3 for over in overruns))


def _solve_until(limit: float, model: Any) -> dict[str, Any]:
    return _figures(model.solve(tol=1e-6, time_limit=limit).relaxation)


def _threads(bench: Bench) -> None:
    cases = {
        "modularity of email": lambda: mo.Modularity(mo.read_graph(graph_file(bench, "email"))),
        "Jaccard clustering of ca-hepth": partial(jaccard_model, graph_file(bench, "ca-hepth")),
    }
    rows = []
    for name, build in list(cases.items())[: 1 if bench.quick else None]:
        rounds = [[_relax(bench, build, tol=1e-3, threads=threads) for threads in (1, 2)] for _ in range(3)]
        one, two = median_round(rounds, lambda pair: pair[0].seconds / pair[1].seconds)
        ratio, is_same = one.seconds / two.seconds, (one["lower"], one["upper"]) == (two["lower"], two["upper"])
        rows.append({"LP": name, "one thread, s": one.time, "two threads, s": two.time, "ratio": ratio})
        goal = f"The {name} is 1.7 times as fast on two threads as on one, with the same bounds"
        bench.target(goal, f"{ratio:.2f} times", is_same and ratio >= 1.7)
    bench.table("Threads", "`relax(tol=1e-3)`: the median of three pairs of solves, which give the same bounds.", rows)


def _usage(start: bool = False) -> tuple[float, float]:
    """This process's processor seconds and peak MB. At the `start`, the peak is set back to what it holds now."""
    if start:
        Path("/proc/self/clear_refs").write_text("5")
    return time.process_time(), peak_mb_of("self")


def _loopback_bytes() -> int:
    return int(Path("/proc/net/dev").read_text().split("lo:")[1].split()[0])


def _used(model: Any, client: Any = None, **options: Any) -> dict[str, Any]:
    def usage(start: bool) -> Any:
        return np.array([_usage(start), *(client.run(_usage, start).values() if client else ())])

    before, sent, started = usage(True), _loopback_bytes(), time.perf_counter()
    found = model.relax(tol=1e-2, threads=1, executor=client, **options)
    seconds, (cpu, grown) = time.perf_counter() - started, (usage(False) - before).T
    figures = {"cpu": cpu.sum(), "caller MB": grown[0], "worker MB": max(grown[1:], default=None)}
    return {"seconds": seconds, "traffic": (_loopback_bytes() - sent) / 1e6, **figures, **_figures(found)}


def _on_shards(model: Any) -> dict[str, Any]:
    import dask
    from distributed import Client, LocalCluster

    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}
    with (
        tempfile.TemporaryDirectory() as folder,
        dask.config.set({"temporary-directory": folder, "distributed.worker.profile.enabled": False}),
        LocalCluster(n_workers=_SHARDS, threads_per_worker=1, **local) as cluster,
        Client(cluster, direct_to_workers=True) as client,
    ):
        client.wait_for_workers(_SHARDS)
        _planted_model(2000).relax(tol=0.1, executor=client, shards=_SHARDS)
        copy = sum(part.nbytes for part in (model._form.u, model._form.v, model._form.weights)) / 1e6
        return _used(model, client, shards=_SHARDS) | {"copy MB": copy}


def _shards(bench: Bench) -> None:
    name = "ca-grqc" if bench.quick else "ca-hepph"
    prepare = partial(_prepared, partial(jaccard_model, graph_file(bench, name)))
    alone, split = (bench.measure(work, prepare=prepare, cap=400) for work in (_used, _on_shards))
    rows = [
        {
            "processes": label,
            "LP between": f"{found['lower']:.1f} and {found['upper']:.1f}",
            "iterations": found["iterations"],
            "seconds": found.time,
            "CPU s": found["cpu"],
            "caller, MB": found["caller MB"],
            "largest worker, MB": found["worker MB"],
            "traffic, MB": found["traffic"] if found is split else None,
        }
        for label, found in (("one", alone), (f"{_SHARDS} shards", split))
    ]
    method = (
        f"Jaccard clustering of {name} to 1e-2, with one thread a process, all on {os.cpu_count()} cores. Memory is "
        "what a process grows by at its peak. Traffic is all that crosses the loopback interface."
    )
    bench.table("Shards", method, rows)
    met = split["gap"] <= 1e-2 and split["lower"] <= alone["upper"] and alone["lower"] <= split["upper"]
    bench.target(f"The bounds of {name} on {_SHARDS} shards overlap those of one process", rows[1]["LP between"], met)
    # One process holds the weights before it starts, and a worker grows by its copy of them.
    share, cost = (split["worker MB"] - split["copy MB"]) / alone["caller MB"], split["cpu"] / alone["cpu"]
    figure = f"{share:.0%}; {split['worker MB'] / alone['caller MB']:.0%} with its copy of the weights"
    bench.target("Each worker takes at most 45% of that process's memory for rows", figure, share <= 0.45)
    bench.target("The shards take at most 3 times its CPU time", f"{cost:.2f} times", cost <= 3)
