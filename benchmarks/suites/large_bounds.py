"""Certified gaps on large generated graphs: streamed where paths do not fit, and from stored paths on pictures."""

from collections.abc import Callable
from functools import partial
from typing import Any

import metricopt as mo
from benchmarks.harness import Bench
from benchmarks.suites import search

_THREADS = 2
_MOST_MB = 3000
_OVERRUN_SHARE = 0.1  # of a time limit, or
_OVERRUN_SECONDS = 2.0  # so long if that is more
_PICTURE_GAP = 0.005
_MOST_SLOWDOWN = 15  # for ten times the pixels
_WARM_UP_NODES = 15_000  # enough for the bound to stream


def run(bench: Bench) -> None:
    _communities(bench)
    _pictures(bench)


def _model(template: Any, generate: Callable[[int], search.Edges], n: int) -> Any:
    template(generate(_WARM_UP_NODES).matrix()).solve(time_limit=1)
    return template(generate(n).matrix())


def _solved(model: Any, **options: Any) -> dict[str, Any]:
    result = model.solve(threads=_THREADS, **options)
    return {"objective": result.objective, "bound": result.bound, "gap": result.gap, "certified": result.certified}


def _communities(bench: Bench) -> None:
    limit = 10 if bench.quick or bench.page else 60
    rows = []
    held = 0
    for n in (20_000,) if bench.quick else (20_000, 100_000):
        prepare = partial(_model, mo.Modularity, search._nearest_neighbours, n)
        found = bench.measure(partial(_solved, time_limit=limit), prepare=prepare, cap=2 * limit)
        is_in_time = found.seconds <= limit + max(_OVERRUN_SHARE * limit, _OVERRUN_SECONDS)
        held += is_in_time and found.peak_mb <= _MOST_MB and found["certified"] is True
        figures = {"modularity": f"{found['objective']:.4f}", "bound": f"{found['bound']:.4f}", "gap": found["gap"]}
        rows.append({"nodes": n, **figures, "s": found.time, "peak MB": found.peak_mb})
    method = f"One `Modularity(matrix).solve(time_limit={limit})` on {_THREADS} threads, on a neighbour graph."
    bench.table("Streamed bounds", method, rows)
    goal = f"A streamed bound is certified, within its time limit and {_MOST_MB:,} MB"
    bench.target(goal, f"{held} of {len(rows)}", held == len(rows))


def _pictures(bench: Bench) -> None:
    fewer = 10_000 if bench.quick else 100_000
    rows = []
    seconds = []
    for n in (fewer, 10 * fewer):
        prepare = partial(_model, mo.CorrelationClustering, search._picture, n)
        found = bench.measure(partial(_solved, tol=_PICTURE_GAP), prepare=prepare, cap=180)
        rows.append({"pixels": n, "gap": found["gap"], "s": found.time, "peak MB": found.peak_mb})
        seconds.append(found.seconds)
    method = f"One `CorrelationClustering(matrix).solve(tol={_PICTURE_GAP})` on {_THREADS} threads, search included."
    bench.table("Multicuts of pictures", method, rows)
    ratio = seconds[1] / seconds[0]
    goal = f"Ten times the pixels take at most {_MOST_SLOWDOWN} times as long"
    bench.target(goal, f"{ratio:.1f} times", ratio <= _MOST_SLOWDOWN)
