"""How long a template's solve goes on after its time limit or a Ctrl-C, with the check of its bound."""

import signal
import threading
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import metricopt as mo
from benchmarks.harness import Bench
from benchmarks.suites.search import Edges, _nearest_neighbours, _picture, _social_network

_JOBS: dict[str, tuple[Any, Callable[[int], Edges]]] = {
    "modularity of nearest neighbours": (mo.Modularity, _nearest_neighbours),
    "modularity of a social network": (mo.Modularity, _social_network),
    "multicut of a picture": (mo.CorrelationClustering, _picture),
}
_WARM_UP_NODES = 2500
_ALLOWED_SECONDS = 2.0  # of overrun, or
_ALLOWED_SHARE = 0.1  # this share of the limit if that is more


def run(bench: Bench) -> None:
    n, limits = (20_000, (1.0,)) if bench.quick else (200_000, (1.0, 8.0))
    rows = []
    met = 0
    for name, (template, generate) in _JOBS.items():
        for limit in limits:
            for how, stop in (("time limit", _with_time_limit), ("Ctrl-C", _with_interrupt)):
                found = bench.measure(partial(_timed, stop, limit), prepare=partial(_model, template, generate, n))
                overrun = found.seconds - limit
                met += overrun <= max(_ALLOWED_SECONDS, _ALLOWED_SHARE * limit)
                rows.append({"job": name, "stop": how, "after s": limit, "overrun s": overrun, "gap": found["gap"]})
    method = (
        f"One `solve()` on {n:,} nodes and one thread, timed by the wall clock. A negative overrun is an early end."
    )
    bench.table("Stopping a solve", method, rows)
    goal = f"A stopped solve returns within {_ALLOWED_SECONDS:g} s or {_ALLOWED_SHARE:.0%} of its time"
    bench.target(goal, f"{met} of {len(rows)}", met == len(rows))


def _model(template: Any, generate: Callable[[int], Edges], n: int) -> mo.Template:
    template(generate(_WARM_UP_NODES).matrix()).solve(threads=1, effort=0.1)
    return template(generate(n).matrix())


def _timed(stop: Callable[[mo.Template, float], mo.Result], seconds: float, model: mo.Template) -> dict[str, Any]:
    started = time.perf_counter()
    result = stop(model, seconds)
    return {"seconds": time.perf_counter() - started, "gap": result.gap}


def _with_time_limit(model: mo.Template, seconds: float) -> mo.Result:
    return model.solve(threads=1, time_limit=seconds)


def _with_interrupt(model: mo.Template, seconds: float) -> mo.Result:
    timer = threading.Timer(seconds, signal.raise_signal, [signal.SIGINT])
    timer.start()
    try:
        return model.solve(threads=1)
    finally:
        timer.cancel()
