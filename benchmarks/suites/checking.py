"""What the checker adds to the time of a solve."""

import pkgutil
import time
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from typing import Any
from unittest import mock

import numpy as np
import scipy.io

import metricopt as mo
from benchmarks import models
from benchmarks.harness import Bench, median_round

_MOST = 0.1  # of the time that the solve takes without checking
_CHECKS = (
    *(f"check.{form}.examine" for form in ("metric", "shortening", "signed", "cut", "sdp", "min_max")),
    "from_cvxpy.tree.agrees_at_random",
    "from_cvxpy.solve.worst_violation",
)


class _Stopwatch:
    """Processor time within any of the functions that it has wrapped."""

    def __init__(self) -> None:
        self.seconds, self._depth = 0.0, 0

    def wrapped(self, function: Callable[..., Any]) -> Callable[..., Any]:
        def timed(*arguments: Any, **named: Any) -> Any:
            started, self._depth = time.process_time(), self._depth + 1
            try:
                return function(*arguments, **named)
            finally:
                self._depth -= 1
                self.seconds += 0.0 if self._depth else time.process_time() - started

        return timed


def _solve(model: Any, tol: float) -> bool:
    """Whether it ends with a bound."""
    if isinstance(model, mo.Template):
        return model.solve(tol=tol, threads=1).bound is not None
    return mo.solve(model, tol=tol, threads=1).certified


def _prepare(build: Callable[[Any], Any], data: Any, tol: float) -> Any:
    """A smaller problem might leave a kernel to compile on the clock, which would flatter the checker."""
    _solve(build(data), tol)
    return build(data)


def _timed(tol: float, model: Any) -> dict[str, Any]:
    watch = _Stopwatch()
    with ExitStack() as patches:
        for name in (f"reductions.{name}" for name in _CHECKS):
            patches.enter_context(mock.patch(name, watch.wrapped(pkgutil.resolve_name(name))))
        started = time.process_time()
        has_bound = _solve(model, tol)
        seconds = time.process_time() - started
    added = watch.seconds / (seconds - watch.seconds) if has_bound and watch.seconds else np.nan
    return {"seconds": seconds, "checking": watch.seconds, "added": added}


def run(bench: Bench) -> None:
    name = "netscience" if bench.quick else "email"
    graph = scipy.io.mmread(bench.data / "graphs" / f"{name}.mtx").toarray() != 0
    graph = 1.0 * ((graph | graph.T) & ~np.eye(len(graph), dtype=bool))
    times = np.asarray(mo.read_matrix(bench.data / "dissimilarity" / "planetlab-rtt-1.tsv.gz"))
    uniform, signs = models.uniform(400 if bench.quick else 1000), models.planted_signs(400, 10, 0.1)
    cases: dict[str, tuple[Callable[[Any], Any], Any, float]] = {
        "least-squares repair": (mo.MetricNearness, uniform, 1e-4),
        "least-squares repair in cvxpy": (partial(models.nearness, p=2), uniform, 1e-4),
        "l1 repair of PlanetLab in cvxpy": (partial(models.nearness, p=1), times, 1e-3),
        "largest-error repair of PlanetLab": (partial(mo.MetricNearness, p=np.inf), times, 1e-3),
        "largest-error repair of PlanetLab in cvxpy": (partial(models.nearness, p=np.inf), times, 1e-3),
        "correlation clustering in cvxpy": (models.clustering, signs, 1e-4),
        f"modularity of {name}": (mo.Modularity, graph, 1e-3),
        f"sparsest cut of {name}": (mo.SparsestCut, graph, 1e-4),
        f"sparsest cut of {name} in cvxpy": (models.leighton_rao, graph, 1e-4),
        f"Max-Cut SDP of {name}": (mo.MaxKCut, graph, 1e-3),
        f"min-max clustering of {name}": (mo.MinMaxClustering, graph, 1e-3),
    }
    rows, totals = [], np.zeros(2)
    for case, (build, data, tol) in cases.items():
        measure = partial(bench.measure, partial(_timed, tol), prepare=partial(_prepare, build, data, tol), cap=120)
        found = median_round(
            [measure() for _ in range(1 if bench.quick or bench.page else 3)], lambda one: one["added"]
        )
        rows.append({"problem": case, "n": len(data), "seconds": found.time, "checking": found["checking"]})
        totals += found["checking"], found.seconds - found["checking"]
        rows[-1]["added"] = f"{found['added']:.1%}"
        bench.target(f"Checking adds at most {_MOST:.0%} to {case}", rows[-1]["added"], found["added"] <= _MOST)
    added = totals[0] / totals[1]
    bench.target(f"Checking adds at most {_MOST:.0%} to all of these together", f"{added:.1%}", added <= _MOST)
    method = (
        "Processor seconds on one thread; a full run gives the median of three. Checking is all that the checker does "
        "with the answers, and the tests of a cvxpy model's reading. The bounds that tell a solver when to stop are "
        "not counted, nor is the eigenvalue proof of an SDP, which is made once for both."
    )
    bench.table("The cost of checking", method, rows)
