"""Correlation clustering: Jaccard weights, CP-Lib, a signed network and deduplication, with bioimage-cpp beside."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

import metricopt as mo
from benchmarks.clustering import (
    graph_file,
    jaccard_model,
    load_kernels,
    measure_relaxation_and_solve,
    measure_solve,
    overlaps,
    speed_target,
    summary,
    verdict,
)
from benchmarks.harness import Bench, Measurement
from metricopt.graphs.convert import as_graph


class Jaccard(NamedTuple):
    """`interval` holds the LP optimum, by an independent solver. `passes` is from the authors' logs."""

    nodes: int
    interval: tuple[float, float] | None
    passes: int
    limit: float
    speeds: dict[float, int]


_JACCARD = {
    "power": Jaccard(4941, (2014.80, 2014.85), 152, 20, {1e-3: 2000}),
    "ca-grqc": Jaccard(4158, (2877.19, 2884.95), 232, 100, {1e-3: 3000}),
    "ca-hepth": Jaccard(8638, (7047.66, 7059.63), 343, 200, {1e-2: 300}),
    "ca-hepph": Jaccard(11204, None, 279, 120, {1e-2: 2000}),
}
# The most weight inside clusters, from Sørensen and Letchford (2024).
_EASY = {
    "wildcats": 1304,
    "cars": 1501,
    "workers": 964,
    "cetacea": 967,
    "micro": 966,
    "uno": 798,
    "zoo": 16948,
    "companies": 81802,
    "uno_1a": 12197,
    "soybean-large": 316469,
}
_HARD = {"sul_91": 46, "ce50-20": 58, "boc_1": 58, "corr40-1": 2191, "hayes-roth": 2800, "bridges": 3867, "soup": 4625}
_RECORDS = 300_000

Races = dict[str, tuple[Measurement, Callable[[], Any]]]  # our solve of a signed graph, and the way to build it


def run(bench: Bench) -> None:
    _jaccard(bench)
    _heuristics(bench, _cplib(bench) | _bitcoin(bench) | _deduplication(bench))


def _jaccard(bench: Bench) -> None:
    found, rows = {}, []
    for name, known in list(_JACCARD.items())[: 1 if bench.quick else None]:
        one = measure_relaxation_and_solve(bench, partial(jaccard_model, graph_file(bench, name)), known.limit)
        work = known.passes * bench.one_pass(known.nodes)
        found[name] = one, work
        rows.append(
            {
                "graph": name,
                "nodes": known.nodes,
                "LP between": f"{one['lower']:.2f} and {one['upper']:.2f}",
                "clustering": f"{one['objective']:.2f}",
                "s to 1e-2": one[1e-2],
                "s to 1e-3": one[1e-3],
                "published work, s": work,
                "s with rounding": one.time,
                "peak MB": one.peak_mb,
            }
        )
    limits = ", ".join(f"{name} {_JACCARD[name].limit} s" for name in found)
    method = (
        "One `CorrelationClustering(jaccard_weights(graph)).solve(tol=1e-3)` per graph, under a time limit "
        f"({limits}). The times to each gap are read from the history of `relax()` with the same options."
    )
    bench.table("Correlation clustering on Jaccard weights", method, rows)
    for name, (one, work) in found.items():
        for tol, wanted in _JACCARD[name].speeds.items():
            speed_target(bench, f"Jaccard clustering of {name}", one, tol, work, wanted)
    met = [overlaps(one, interval) for name, (one, _) in found.items() if (interval := _JACCARD[name].interval)]
    bench.target("Every Jaccard LP meets its reference interval", f"{sum(met)} of {len(met)}", all(met))
    if "ca-hepph" in found:
        peak = found["ca-hepph"][0].peak_mb
        bench.target("Jaccard clustering of ca-hepph takes under 6 GB", f"{peak / 1000:.2f} GB", peak < 6000)


def _measure_graph(bench: Bench, graph: Callable[[], Any], limit: float, **options: Any) -> Measurement:
    return measure_solve(bench, lambda: mo.CorrelationClustering(graph()), limit, **options)


def _cplib(bench: Bench) -> Races:
    rows, races = [], {}
    for name, optimum in (_EASY | dict(list(_HARD.items())[: 2 if bench.quick else None])).items():
        path = bench.data / "cplib" / f"{name}.txt"
        numbers = np.array(path.read_text().split(), float)
        positive, graph = np.maximum(numbers[1:], 0).sum(), partial(mo.read_graph, path, format="cplib")
        found = _measure_graph(bench, graph, 45, exact=name in _HARD)
        rows.append(
            {
                "instance": name,
                "nodes": int(numbers[0]),
                "exact": name in _HARD,
                "optimum": optimum,
                "found": f"{positive - found['objective']:,.0f}",
                "bound": f"{positive - found['bound']:,.0f}",
                "seconds": found.time,
            }
        )
        if name in _HARD:
            races[name] = _measure_graph(bench, graph, 10), graph
    method = "The weight inside clusters, on instances of CP-Lib (Sørensen and Letchford 2024), in at most 45 s."
    bench.table("Clique partitioning", method, rows)
    for exact, goal in ((False, "are proven optimal by `solve()`"), (True, "reach their optima with `exact=True`")):
        group = [row for row in rows if row["exact"] == exact]
        reached = sum(row["found"] == f"{row['optimum']:,}" for row in group)
        proven = sum(row["found"] == row["bound"] == f"{row['optimum']:,}" for row in group)
        figure, met = (
            f"{reached} of {len(group)} reached, {proven} proven",
            (reached if exact else proven) == len(group),
        )
        bench.target(f"The {'other' if exact else 'easy'} CP-Lib instances {goal}", figure, met)
    return races


def _bitcoin(bench: Bench) -> Races:
    graph = partial(mo.read_graph, bench.data / "signed" / "soc-sign-bitcoinotc.csv.gz", symmetrize="sum")
    found = _measure_graph(bench, graph, 10 if bench.quick else 30, tol=1e-3)
    figure = f"disagreement {found['objective']:,.0f}, bound {found['bound']:,.0f}, in {found.time} s"
    bench.target("The Bitcoin OTC network is clustered with a bound", figure, 0 < found["bound"] <= found["objective"])
    return {"Bitcoin OTC": (found, graph)}


def _scored_pairs(records: int) -> Any:
    """Blocks of 2 to 12 records, of up to three entities each. Nine in ten pairs of a block get a noisy score."""
    import pandas as pd

    rng = np.random.default_rng(0)
    sizes = rng.integers(2, 13, records // 2)
    block, entity = np.repeat(np.arange(len(sizes)), sizes)[:records], rng.integers(3, size=records)
    starts = [np.flatnonzero(block[:-step] == block[step:]) for step in range(1, 12)]
    u, v = np.concatenate(starts), np.concatenate([start + step for step, start in enumerate(starts, 1)])
    scores = np.where(entity[u] == entity[v], 1.0, -1.0) + 0.7 * rng.standard_normal(len(u))
    names = rng.permutation(records)
    return pd.DataFrame({"left": names[u], "right": names[v], "score": scores}).sample(frac=0.9, random_state=0)


def _deduplication(bench: Bench) -> Races:
    def prepare(records: int) -> Any:
        load_kernels()
        return _scored_pairs(records)

    def work(exact: bool, pairs: Any) -> dict[str, Any]:
        return {"pairs": len(pairs), **summary(mo.CorrelationClustering(pairs).solve(exact=exact))}

    most = _RECORDS // 3 if bench.quick else _RECORDS
    cases = [(most // 10, False), (most, False), (most // 10 if bench.quick else most, True)]
    found = [bench.measure(partial(work, exact), prepare=partial(prepare, size), cap=120) for size, exact in cases]
    rows = [
        {"records": size, "pairs": one["pairs"], "exact": exact, "seconds": one.time, "peak MB": one.peak_mb}
        | {"disagreement": f"{one['objective']:,.1f}", "bound": f"{one['bound']:,.1f}"}
        for (size, exact), one in zip(cases, found)
    ]
    method = "From a DataFrame of synthetic scored pairs, in blocks of 2 to 12 records, to labels and a bound."
    bench.table("Deduplication", method, rows)
    tenth, whole, _ = found
    figure = f"{whole['pairs']:,} pairs, gap {whole['gap']:.1e}, {whole.peak_mb / 1000:.2f} GB"
    met = whole["bound"] > 0 and whole.peak_mb < 2000
    bench.target(f"Scored pairs among {most:,} records are clustered with a bound in under 2 GB", figure, met)
    growth = whole.seconds / tenth.seconds
    bench.target("Ten times the records take at most 13 times as long", f"{growth:.1f} times", growth <= 13)
    return {f"{most:,} records": (whole, partial(_scored_pairs, most))}


def _multicut(graph: Any) -> dict[str, float]:
    from bioimage_cpp.graph import UndirectedGraph, multicut

    edges = UndirectedGraph.from_unique_edges(graph.n, np.stack([graph.u, graph.v], axis=1).astype(np.uint64))
    solver = multicut.ChainedMulticutSolvers([multicut.GreedyAdditiveMulticut(), multicut.KernighanLinMulticut()])
    labels = solver.optimize(multicut.MulticutObjective(edges, graph.weights))
    return {"objective": np.abs(graph.weights[(labels[graph.u] == labels[graph.v]) == (graph.weights < 0)]).sum()}


def _heuristics(bench: Bench, races: Races) -> None:
    def prepare(graph: Callable[[], Any]) -> Any:
        _multicut(as_graph(np.ones((2, 2))))
        return as_graph(graph())

    rows = []
    for name, (ours, graph) in races.items():
        peer = bench.measure(_multicut, prepare=partial(prepare, graph), cap=10 if bench.quick else 30)
        rows.append(
            {
                "instance": name,
                "metricopt": f"{ours['objective']:,.7g}",
                "bound": f"{ours['bound']:,.7g}",
                "s": ours.time,
                "peak MB": ours.peak_mb,
                "bioimage-cpp": "" if peer.failure else f"{peer['objective']:,.7g}",
                "its s": peer.time,
                "its peak MB": peer.peak_mb,
                "it is": verdict(ours, peer),
            }
        )
    method = (
        "The disagreement of `solve()`, and of bioimage-cpp's greedy additive contraction followed by its "
        "Kernighan-Lin search. The peer proves no bound. Our time includes the relaxation, which does."
    )
    bench.table("Correlation clustering beside multicut heuristics", method, rows)
