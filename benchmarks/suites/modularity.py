"""Modularity: the table of Veldt, Gleich, Wirth and Saunderson (2019), and igraph beside it."""

import random
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import metricopt as mo
from benchmarks import models, peers
from benchmarks.clustering import (
    graph_file,
    measure_relaxation_and_solve,
    measure_solve,
    overlaps,
    speed_target,
    verdict,
)
from benchmarks.harness import Bench, Measurement


class Reference(NamedTuple):
    """`interval` holds the LP optimum, by an independent solver. The rest is from Table 3 and the authors' logs."""

    nodes: int
    interval: tuple[float, float] | None
    bound: float | None = None
    best: float | None = None
    passes: int | None = None


_GRAPHS = {
    "karate": Reference(34, (0.4197896, 0.4197896)),
    "dolphins": Reference(62, (0.531456, 0.531457)),
    "lesmis": Reference(77, (0.5608764, 0.5608764)),
    "polbooks": Reference(105, (0.527589, 0.527591)),
    "football": Reference(115, (0.605627, 0.605628)),
    "netscience": Reference(379, (0.849847, 0.849848), 0.8652, 0.8486, 349),
    "erdos991": Reference(446, (0.591859, 0.591863), 0.6602, 0.5391, 699),
    "celegans-metabolic": Reference(453, (0.497839, 0.497843), 0.5479, 0.4517, 539),
    "harvard500": Reference(500, (0.740971, 0.740973), 0.7630, 0.7386, 529),
    "roget": Reference(994, (0.654151, 0.654156), 0.7304, 0.5472, 1129),
    "smagri": Reference(1024, (0.536765, 0.536775), 0.6124, 0.4773, 829),
    "email": Reference(1133, (0.616097, 0.616132), 0.6880, 0.5811, 1099),
    "polblogs": Reference(1222, (0.434815, 0.434984), 0.5170, 0.4270, 1029),
    "vassar85": Reference(3068, None, 0.5641, 0.3958),
}
_SPEEDS = {"roget": 500, "smagri": 500, "email": 500, "polblogs": 500}
_QUICK_NODES = 500
_LIMIT = 60
_LEIDEN_RUNS = 10


def run(bench: Bench) -> None:
    graphs = {name: known for name, known in _GRAPHS.items() if not bench.quick or known.nodes <= _QUICK_NODES}
    found = {
        name: measure_relaxation_and_solve(bench, partial(_model, graph_file(bench, name)), _LIMIT) for name in graphs
    }
    _published(bench, found)
    _leiden(bench, found)
    _exact(bench)
    _relaxation(bench)


def _model(path: Path) -> Any:
    return mo.Modularity(mo.read_graph(path))


def _published(bench: Bench, found: dict[str, Measurement]) -> None:
    known = {name: _GRAPHS[name] for name in found}
    work = {name: one.passes * bench.one_pass(one.nodes) for name, one in known.items() if one.passes}
    rows = [
        {
            "graph": name,
            "nodes": known[name].nodes,
            "bound": f"{one['bound']:.4f}",
            "published bound": known[name].bound and f"{known[name].bound:.4f}",
            "modularity": f"{one['objective']:.4f}",
            "published modularity": known[name].best and f"{known[name].best:.4f}",
            "s to 1e-2": one[1e-2],
            "s to 1e-3": one[1e-3],
            "times the published work": work[name] / one[1e-3] if name in work else None,
            "s with rounding": one.time,
            "peak MB": one.peak_mb,
        }
        for name, one in found.items()
    ]
    method = (
        f"One `Modularity(graph).solve(tol=1e-3, time_limit={_LIMIT})` per graph. The times to each gap are read from "
        "the history of `relax()` with the same options. The published columns are from Veldt et al. (2019)."
    )
    bench.table("Modularity", method, rows)
    met = [overlaps(found[name], one.interval) for name, one in known.items() if one.interval]
    bench.target("Every modularity LP meets its reference interval", f"{sum(met)} of {len(met)}", all(met))
    leads = {name: found[name]["objective"] - one.best for name, one in known.items() if one.best}
    least = min(leads, key=leads.__getitem__)
    goal = "Modularity is within 0.001 of the published best, or above"
    bench.target(goal, f"at worst {leads[least]:+.4f} ({least})", all(lead >= -1e-3 for lead in leads.values()))
    for name, wanted in _SPEEDS.items():
        if name in found:
            speed_target(bench, f"Modularity of {name}", found[name], 1e-3, work[name], wanted)
    if "vassar85" in found:
        bound, published = found["vassar85"]["bound"], known["vassar85"].bound
        bench.target(f"vassar85 gets a bound below the published {published}", f"{bound:.4f}", bound < published)


def _igraph(path: Path) -> Any:
    import igraph

    graph = mo.read_graph(path)
    return igraph.Graph(graph.n, list(zip(graph.u.tolist(), graph.v.tolist())))


def _best_leiden(graph: Any) -> dict[str, float]:
    random.seed(0)
    runs = (graph.community_leiden("modularity", n_iterations=-1) for _ in range(_LEIDEN_RUNS))
    return {"objective": max(graph.modularity(clusters.membership) for clusters in runs)}


def _leiden(bench: Bench, found: dict[str, Measurement]) -> None:
    rows = []
    for name, ours in found.items():
        peer = bench.measure(_best_leiden, prepare=partial(_igraph, graph_file(bench, name)), cap=20)
        rows.append(
            {
                "graph": name,
                "metricopt": f"{ours['objective']:.4f}",
                "s": ours.time,
                "Leiden": f"{peer['objective']:.4f}",
                "Leiden s": peer.time,
                "Leiden peak MB": peer.peak_mb,
                "Leiden is": verdict(ours, peer, maximize=True),
            }
        )
    method = (
        f"The best of {_LEIDEN_RUNS} runs of igraph's Leiden algorithm, each until it stops gaining. It proves no "
        "bound. Our time includes the relaxation, which does."
    )
    bench.table("Modularity beside Leiden", method, rows)


def _exact(bench: Bench) -> None:
    cap, rows = 5 if bench.quick else 15, []
    for name in list(_GRAPHS)[: 2 if bench.quick else 5]:
        path = graph_file(bench, name)
        ours = measure_solve(bench, partial(_model, path), cap, exact=True)
        peer = bench.measure(
            lambda graph: {"objective": graph.community_optimal_modularity().modularity, "gap": 0.0},
            prepare=partial(_igraph, path),
            cap=cap,
        )
        rows += peers.comparison({"metricopt": ours, "igraph": peer}, graph=name)
        rows[-1]["the peer is"] = verdict(ours, peer, maximize=True)
    method = f"`solve(exact=True)` and igraph's `community_optimal_modularity`, each for at most {cap} s."
    bench.table("The highest modularity, proven", method, rows)


def _relaxation(bench: Bench) -> None:
    name, cap = ("karate", 3) if bench.quick else ("dolphins", 8)

    def build() -> Any:
        return _model(graph_file(bench, name)).problem

    found = {
        "metricopt": models.measure_ours(bench, build, cap=cap),
        "cyclic Dykstra, gamma = 2": models.measure_ours(bench, build, cap=cap, gamma=2.0, cyclic=True),
        **peers.measure_peers(bench, build, cap=cap),
    }
    method = f"The cvxpy model `Modularity(graph).problem`, for at most {cap} s. The peers get every row."
    bench.table("The modularity LP beside the peers", method, peers.comparison(found, graph=name))
