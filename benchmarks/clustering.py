"""What the clustering suites share: one timed solve, and how it compares with the published work."""

import math
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import networkx as nx

import metricopt as mo
from benchmarks.harness import Bench, Measurement


def graph_file(bench: Bench, name: str) -> Path:
    return next((bench.data / "graphs").glob(f"{name}.mtx*"))


def jaccard_model(path: Path) -> Any:
    return mo.CorrelationClustering(mo.jaccard_weights(mo.read_graph(path)))


def load_kernels() -> None:
    """Take every route once, so that no kernel is compiled or loaded on the clock."""
    small, sparse = nx.karate_club_graph(), nx.connected_caveman_graph(30, 5)
    for graph in (small, sparse, nx.gnp_random_graph(40, 0.6, seed=0)):
        mo.Modularity(graph).solve(tol=1e-2)
    mo.ClusterDeletion(nx.disjoint_union(small, nx.path_graph(3))).solve(exact=True)
    mo.LambdaCC(nx.gnp_random_graph(14, 0.5, seed=0), 0.5).solve(exact=True)


def measure_solve(bench: Bench, build: Callable[[], Any], limit: float, **options: Any) -> Measurement:
    """Time `build().solve(...)`."""
    return _measure(bench, build, limit, lambda model: summary(model.solve(time_limit=limit, **options)))


def measure_relaxation_and_solve(bench: Bench, build: Callable[[], Any], limit: float) -> Measurement:
    """Time a solve to 1e-3, and add from a run of the relaxation alone its bounds and the seconds to each gap."""

    def relax(model: Any) -> dict[Any, Any]:
        certificate = model.relax(tol=1e-3, time_limit=limit)
        figures: dict[Any, Any] = {"lower": certificate.lower, "upper": certificate.upper}
        for tol in (1e-2, 1e-3):
            figures[tol] = min((now.seconds for now in certificate.history if now.gap <= tol), default=math.nan)
        return figures

    relaxed = _measure(bench, build, limit, relax)
    solved = measure_solve(bench, build, limit, tol=1e-3)
    return replace(solved, values={**solved.values, **relaxed.values})


def _measure(bench: Bench, build: Callable[[], Any], limit: float, work: Callable[[Any], Any]) -> Measurement:
    def prepare() -> Any:
        load_kernels()
        return build()

    return bench.measure(work, prepare=prepare, cap=1.2 * limit + 10)


def summary(result: mo.Result) -> dict[str, float]:
    figures = {name: getattr(result, name) for name in ("objective", "bound", "gap")}
    return {name: math.nan if value is None else value for name, value in figures.items()}


def overlaps(found: Measurement, interval: tuple[float, float]) -> bool:
    """Whether proven bounds agree with a reference interval, to the digits that it is given in."""
    low, high = interval
    return math.isfinite(found["upper"] - found["lower"]) and (
        found["lower"] <= high * (1 + 3e-6) and found["upper"] >= low * (1 - 3e-6)
    )


def speed_target(bench: Bench, what: str, found: Measurement, tol: float, published: float, wanted: int) -> None:
    """`published` is the seconds of the published number of passes."""
    ratio = published / found[tol]
    figure = "not reached" if math.isnan(ratio) else f"{ratio:,.0f} times ({found[tol]:.3g} s)"
    bench.target(f"{what} to {tol:g} at {wanted:,} times the published work", figure, ratio >= wanted)


def verdict(ours: Measurement, peer: Measurement, *, maximize: bool = False) -> str:
    """Where a peer wins."""
    if peer.failure:
        return ""
    lead = (peer["objective"] - ours["objective"]) * (1 if maximize else -1) / (abs(ours["objective"]) or 1.0)
    quality = "better" if lead > 1e-9 else "as good" if lead > -1e-9 else f"{-100 * lead:.2g}% worse"
    return f"{quality}, {'faster' if peer.seconds < ours.seconds else 'slower'}"
