"""Sparsest cut: the table of Veldt, Gleich, Wirth and Saunderson (2019), and graphs on which many edges are tight."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import networkx as nx

import metricopt as mo
from benchmarks import models, peers
from benchmarks.clustering import graph_file
from benchmarks.harness import Bench, Measurement


class Reference(NamedTuple):
    """The LP optimum by an independent solver, and the passes in the authors' logs."""

    nodes: int
    optimum: float
    passes: int | None


_GRAPHS = {
    "karate": Reference(34, 0.9379310, None),
    "dolphins": Reference(62, 0.4320557, 599),
    "polbooks": Reference(105, 0.7238752, 1869),
    "football": Reference(115, 2.1174603, 3349),
    "jazz": Reference(198, 1.0050761, 999),
    "smallw": Reference(233, 1.0043103, 1739),
    "celegans-neural": Reference(297, 1.0033784, 1959),
    "usair97": Reference(332, 0.2030581, 1799),
    "netscience": Reference(379, 0.0423464, 5869),
    "erdos991": Reference(446, 0.2902701, 5839),
    "celegans-metabolic": Reference(453, 0.4044643, 2839),
    "harvard500": Reference(500, 0.1822988, 2439),
    "roget": Reference(994, 0.2510101, 29169),
    "smagri": Reference(1024, 1.0009775, 17549),
    "email": Reference(1133, 0.5008842, 23379),
    "polblogs": Reference(1222, 0.2508210, 5259),
    "vassar85": Reference(3068, 0.2503264, 2999),
}
_TIGHT = {
    "A 20 x 20 grid": partial(nx.grid_2d_graph, 20, 20),
    "A random 3-regular graph on 500 nodes": partial(nx.random_regular_graph, 3, 500, seed=0),
}
_LARGE = 900  # nodes
_TOL = 5e-7
_DIGITS = 5e-8  # the rounding of the optima above
_LIMIT = 60


def run(bench: Bench) -> None:
    graphs = {name: known for name, known in _GRAPHS.items() if not bench.quick or known.nodes < _LARGE}
    names = list(graphs)[:: 2 if bench.page else 1]
    _published(bench, {name: _measure(bench, _reader(bench, name), _TOL) for name in names})
    _beside_peers(bench)
    if not bench.page:
        _tight(bench)
        _by_hand(bench, "netscience" if bench.quick else "email")


def _reader(bench: Bench, name: str) -> Callable[[], Any]:
    return partial(mo.read_graph, graph_file(bench, name))


def _load_kernels() -> None:
    mo.SparsestCut(nx.random_regular_graph(3, 40, seed=0)).solve()
    mo.solve(mo.SparsestCut(nx.karate_club_graph()).problem)


def _measure(bench: Bench, graph: Callable[[], Any], tol: float) -> Measurement:
    def prepare() -> Any:
        _load_kernels()
        return graph()

    def work(loaded: Any) -> dict[str, Any]:
        result: Any = mo.SparsestCut(loaded).solve(tol=tol, time_limit=_LIMIT)
        relaxation = result.relaxation
        seconds = relaxation.seconds if relaxation.status == "optimal" else math.nan
        return {**models.summary(relaxation, result.objective), "relaxed": seconds}

    return bench.measure(work, prepare=prepare, cap=_LIMIT + 20)


def _row(name: str, found: Measurement) -> dict[str, Any]:
    return {
        "graph": name,
        "lower": f"{found['lower']:.7f}",
        "upper": f"{found['upper']:.7f}",
        "cut found": f"{found['objective']:.7f}",
        "flows": found["iterations"],
        "LP s": found["relaxed"],
        "s with rounding": found.time,
        "peak MB": found.peak_mb,
    }


def _published(bench: Bench, found: dict[str, Measurement]) -> None:
    known = {name: _GRAPHS[name] for name in found}
    ratios = {
        name: one.passes * bench.one_pass(one.nodes) / found[name]["relaxed"]
        for name, one in known.items()
        if one.passes
    }
    rows = [
        {**_row(name, one), "nodes": known[name].nodes, "times the published work": ratios.get(name)}
        for name, one in found.items()
    ]
    bench.table("Sparsest cut", f"One `SparsestCut(graph).solve(tol={_TOL:g})` per graph.", rows)
    met = [
        all(abs(found[name][side] - one.optimum) <= 1e-6 * one.optimum + _DIGITS for side in ("lower", "upper"))
        for name, one in known.items()
    ]
    bench.target("Both bounds are within 1e-6 of every Leighton-Rao optimum", f"{sum(met)} of {len(met)}", all(met))
    for name in (name for name, one in known.items() if one.nodes > _LARGE):
        figure = f"{ratios[name]:,.0f} times ({found[name]['relaxed']:.3g} s)"
        bench.target(f"Sparsest cut of {name} at 1,000 times the published work", figure, ratios[name] >= 1000)


def _tight(bench: Bench) -> None:
    found = {name: _measure(bench, graph, 1e-3) for name, graph in _TIGHT.items()}
    method = "`tol=1e-3` on graphs where cuts from shortest paths alone tail off."
    bench.table("Sparsest cut with many tight edges", method, [_row(name, one) for name, one in found.items()])
    for name, one in found.items():
        passes = one["relaxed"] / bench.one_pass(500)
        bench.target(f"{name} reaches 1e-3 within 1,000 passes at n = 500", f"{passes:,.0f} passes", passes <= 1000)


def _by_hand(bench: Bench, name: str) -> None:
    def prepare() -> Any:
        _load_kernels()
        return _reader(bench, name)().adjacency.toarray()

    template = _measure(bench, _reader(bench, name), 1e-4)["relaxed"]
    by_hand = bench.measure(lambda W: models.summary(mo.solve(models.leighton_rao(W)), None), prepare=prepare)
    goal = f"The Leighton-Rao LP of {name}, written in cvxpy, takes at most twice the template's time plus 2 s"
    met = by_hand["proven"] is True and by_hand.seconds <= 2 * template + 2
    bench.target(goal, f"{by_hand.time} s against {template:.3g} s", met)


def _beside_peers(bench: Bench) -> None:
    name, cap = ("karate", 3) if bench.quick else ("dolphins", bench.peer_cap(10))

    def build() -> Any:
        _load_kernels()
        return mo.SparsestCut(_reader(bench, name)()).problem

    found = {
        "metricopt": models.measure_ours(bench, build, cap=cap),
        "cyclic Dykstra, gamma = 5": models.measure_ours(bench, build, cap=cap, gamma=5.0, cyclic=True),
        **peers.measure_peers(bench, build, cap=cap),
    }
    method = f"The cvxpy model `SparsestCut(graph).problem`, for at most {cap} s. The peers get every row."
    bench.table("The Leighton-Rao LP beside the peers", method, peers.comparison(found, graph=name))
