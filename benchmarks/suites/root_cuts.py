"""The gaps that a default solve certifies once cuts at the root have followed the triangle LP."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import metricopt as mo
from benchmarks.harness import Bench

_SECONDS = 15
_MODELS: dict[str, Callable[[Any], Any]] = {
    "cluster editing": partial(mo.CorrelationClustering, missing=-1.0),
    "Jaccard clustering": lambda adjacency: mo.CorrelationClustering(mo.jaccard_weights(adjacency)),
    "modularity": mo.Modularity,
}


class _Case(NamedTuple):
    problem: str
    graph: str
    wanted_gap: float


_CASES = (
    *(_Case("cluster editing", graph, 0.02) for graph in ("netscience", "erdos991", "email", "ca-grqc")),
    _Case("Jaccard clustering", "ca-grqc", 0.005),
    _Case("modularity", "erdos991", 0.05),
)


def _prepare(bench: Bench, case: _Case) -> Any:
    """Return the model, after a solve that loads the kernels."""
    adjacency = 1.0 * (mo.read_graph(bench.data / "graphs" / f"{case.graph}.mtx").adjacency != 0)
    _MODELS[case.problem](adjacency[:450, :450]).solve(threads=1)
    return _MODELS[case.problem](adjacency)


def _solve(model: Any) -> dict[str, Any]:
    result = model.solve(threads=1)
    of_lp = result.relaxation.upper if model.maximize else result.relaxation.lower
    lp_gap = abs(of_lp - result.objective) / max(abs(of_lp), abs(result.objective))
    return {"lp gap": lp_gap, "gap": result.gap, "certified": result.certified}


def run(bench: Bench) -> None:
    rows = []
    for case in _CASES[:1] if bench.quick else _CASES:
        found = bench.measure(_solve, prepare=partial(_prepare, bench, case), cap=120)
        gaps = {"gap of the LP": f"{found['lp gap']:.2%}", "gap": f"{found['gap']:.2%}"}
        rows.append({"problem": case.problem, "graph": case.graph, **gaps, "seconds": found.time})
        is_met = found["certified"] and found["gap"] <= case.wanted_gap and found.seconds <= _SECONDS
        goal = f"A default solve certifies {case.wanted_gap:.1%} for {case.problem} of {case.graph} in {_SECONDS} s"
        bench.target(goal, f"{gaps['gap']} in {found.time} s", is_met)
    bench.table("Cuts at the root", "A whole default solve on one thread, with its search and its check.", rows)
