"""Fractional set programs, against brute force, PageRank, cvxpy and Bühler, Rangapuram, Setzer and Hein (2013)."""

import contextlib
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import cg

import metricopt as mo
from benchmarks.harness import Bench, median_round
from benchmarks.small_set_programs import KINDS, random_instance
from metricopt.graphs.convert import from_edges
from metricopt.graphs.graph import Graph
from reductions.arrays import Floats
from reductions.forms.set_terms import decreasing
from reductions.runtime.options import Options
from reductions.runtime.run import Run
from reductions.solvers.ratio.dca import fista, inner, outer

SHARES = (0.2, 0.4, 0.6, 0.8, 1.0)
PUBLISHED = {
    "ca-grqc": (0.0315, 0.0157, 0.0138, 0.0083, 0.0069),
    "ca-hepth": (0.0518, 0.0327, 0.0318, 0.0263, 0.0104),
}
TIGHT_VOLUME = 300
RESTART = 0.15


def run(bench: Bench) -> None:
    for name in list(PUBLISHED)[: 1 if bench.quick or bench.page else None]:
        _local_cuts(bench, name)
    if not bench.page:
        _small_graphs(bench)
        _inner_solver(bench)
        _large_graph(bench)


def _compiled(load: Callable[[], Any]) -> Any:
    for kind in ("normalized", "dense, sizes"):
        random_instance(kind, 0).build().solve()
    return load()


def _read(data: Path, name: str) -> Callable[[], Graph]:
    return partial(_compiled, partial(mo.read_graph, data / "graphs" / f"{name}.mtx"))


def _against_brute_force(kind: str, count: int) -> dict[str, int]:
    totals = dict.fromkeys(("feasible", "optimal", "proven", "RatioDCA alone"), 0)
    for seed in range(count):
        instance = random_instance(kind, seed)
        model = instance.build()
        result = model.solve(threads=1)
        value = instance.value_of(result.labels)
        totals["feasible"] += not np.isnan(value)
        totals["optimal"] += bool(np.isclose(value, instance.optimum, rtol=1e-9))
        totals["proven"] += result.status == "optimal"
        with contextlib.suppress(ValueError):  # on its own it may find no feasible set
            alone = model.relax(threads=1, backend="fista")
            reached = alone.lower if instance.maximize else alone.upper
            totals["RatioDCA alone"] += bool(np.isclose(reached, instance.optimum, rtol=1e-9))
    return totals


def _small_graphs(bench: Bench) -> None:
    count, rows = 10 if bench.quick else 100, []
    for kind in KINDS[:-1]:
        counts = bench.measure(partial(_against_brute_force, kind, count), cap=600)
        rows.append(
            {"program": kind} | {name: counts[name] for name in ("feasible", "optimal", "proven", "RatioDCA alone")}
        )
        exact = kind == "dense, no limit"
        bench.target(
            f"12 nodes, {kind}: always feasible, and {'always proven optimal' if exact else 'optimal in 95%'}",
            f"{counts['feasible']} feasible and {counts['optimal']} optimal of {count}",
            counts["feasible"] == count
            and (counts["optimal"] == counts["proven"] == count if exact else counts["optimal"] >= 0.95 * count),
        )
    method = f"{count} random weighted graphs of 12 nodes for each row, with up to two seeds, against all 4,095 sets."
    bench.table("Set programs against brute force", method, rows)


def pagerank_sweep(adjacency: sp.csr_array, seed: int) -> tuple[Floats, Floats]:
    """The volume and normalised cut of each proper prefix by personalised PageRank per degree, the seed first."""
    degrees = adjacency.sum(axis=1)
    system = sp.diags_array(degrees) - (1 - RESTART) * adjacency
    scores = cg(system, np.eye(1, len(degrees), seed)[0], rtol=1e-14, M=sp.diags_array(1 / degrees))[0]
    scores[seed] = np.inf
    order = decreasing(scores)
    volumes = degrees[order].cumsum()[:-1]
    cuts = volumes - 2 * sp.tril(adjacency[order][:, order]).sum(axis=1).cumsum()[:-1]
    return volumes, cuts / volumes + cuts / (degrees.sum() - volumes)


def _protocol(count: int, graph: Graph) -> dict[str, Any]:
    ours, theirs, limits, degrees = [], [], [], graph.adjacency.sum(axis=1)
    for seed in np.random.default_rng(0).choice(graph.n, count, replace=False):
        seeds = [graph.nodes[seed]]
        unlimited = mo.LocalCut(graph, seeds).solve()
        limits.append([share * (degrees @ unlimited.labels) for share in SHARES] + [TIGHT_VOLUME])
        results = [unlimited if k == limits[-1][-2] else mo.LocalCut(graph, seeds, k).solve() for k in limits[-1]]
        volumes, ratios = pagerank_sweep(graph.adjacency, seed)
        ours.append([result.objective for result in results])
        theirs.append([ratios[volumes <= k].min() for k in limits[-1]])
    return {"limits": np.mean(limits, axis=0), "ours": np.mean(ours, axis=0), "pagerank": np.mean(theirs, axis=0)}


def _local_cuts(bench: Bench, name: str) -> None:
    count = 2 if bench.quick else 5 if bench.page else 10
    means = bench.measure(partial(_protocol, count), prepare=_read(bench.data, name), cap=900)
    if means.failure:
        bench.target(f"{name}: local cuts", means.failure, False)
        return
    titles, ours, theirs = [f"{share:.0%}" for share in SHARES], means["ours"], means["pagerank"]
    columns = zip(
        [*titles, "tight"], means["limits"].tolist(), ours.tolist(), [*PUBLISHED[name], None], theirs.tolist()
    )
    bench.table(
        f"Local normalised cuts of {name}",
        f"Means over {count} random seed nodes; a solve takes {means.seconds / (6 * count):.2g} s. The limit is a "
        "share of the volume found without one, as in Bühler et al. (2013). That set is usually all of the graph "
        f"but one small group, so the tight limit is {TIGHT_VOLUME}. PageRank restarts with probability {RESTART}, and "
        "its sweep keeps to the same seed and limit.",
        [dict(zip(("share", "volume limit", "metricopt", "published", "PageRank sweep"), row)) for row in columns],
    )
    for title, mean, published, pagerank in zip(titles, ours, PUBLISHED[name], theirs):
        bench.target(
            f"{name} at {title}: at most the published {published} and half of PageRank's",
            f"{mean:.4f}; PageRank {pagerank:.4f}",
            mean <= min(published, pagerank / 2),
        )


def _inner_problem(graph: Graph) -> fista.GraphProblem:
    """The first of a local cut from a random point."""
    program = mo.LocalCut(graph, [graph.nodes[0]])._program.without_seeds
    point = np.random.default_rng(0).random(program.n)
    sweep = program.sweep(decreasing(point))
    return inner.linearise(program, sweep, 0.0, outer.penalised_ratio(sweep, point, 0.0)).graph


def _time_inner_solvers(graph: Graph) -> dict[str, Any]:
    from reductions.solvers.ratio.dca import conic

    problem, rows = _inner_problem(graph), []
    with Run(Options(threads=1)) as run:
        solvers: dict[str, Callable[[], fista.InnerAnswer]] = {
            "cvxpy with Clarabel": partial(conic.solve, problem, run)
        }
        for gap in (inner.GAP, 1e-4):
            alpha = np.zeros(len(problem.u))
            solvers[f"FISTA to a gap of {gap:g}"] = partial(fista.solve, problem, alpha, run, gap=gap, max_steps=10**5)
        for name, solve in solvers.items():
            started = time.process_time()
            step = solve()
            rows.append({"solver": name, "seconds": time.process_time() - started, "value": f"{step.value:.6g}"})
    return {"rows": [row | {"speed-up": rows[0]["seconds"] / row["seconds"]} for row in rows]}


def _inner_solver(bench: Bench) -> None:
    rounds = [bench.measure(_time_inner_solvers, prepare=_read(bench.data, "ca-grqc"), cap=120) for _ in range(5)]
    tables = [timed.values.get("rows", [{"speed-up": float("nan")}]) for timed in rounds]
    rows = median_round(tables, lambda table: table[-1]["speed-up"])
    method = (
        "The first inner problem of a local cut of ca-grqc, on one core: the median of five rounds. "
        f"RatioDCA asks for a gap of {inner.GAP}."
    )
    bench.table("The inner solver of RatioDCA", method, rows)
    speed_up = rows[-1]["speed-up"]
    bench.target("The inner solver is 30 times faster than cvxpy", f"{speed_up:.0f} times, to 1e-4", speed_up >= 30)


def planted_graph(n: int) -> Graph:
    """6 n edges, nine tenths of them drawn within groups of 100 nodes, under shuffled names."""
    rng = np.random.default_rng(0)
    u = rng.integers(n, size=7 * n)
    v = np.where(rng.random(7 * n) < 0.9, u - u % 100 + rng.integers(100, size=7 * n), rng.integers(n, size=7 * n))
    names = rng.permutation(n)
    u, v = np.sort([names[u], names[v]], axis=0)[:, u != v]
    keys = rng.permutation(np.unique(u * n + v))[: 6 * n]
    return from_edges(range(n), *np.divmod(keys, n))


def _time_iterations(sizes: tuple[int, ...]) -> dict[str, float]:
    """The nanoseconds per edge and iteration at each size."""
    problems, best = {str(size): _inner_problem(planted_graph(size)) for size in sizes}, dict[str, float]()
    with Run(Options(threads=1)) as run:
        for size, problem in [*problems.items()] * 5:
            started = time.process_time()
            done = fista.solve(problem, np.zeros(len(problem.u)), run, gap=-1.0, max_steps=100).iterations
            best[size] = min(best.get(size, np.inf), 1e9 * (time.process_time() - started) / (done * len(problem.u)))
    return best


def _solve(build: Callable[[Graph], Any], options: dict[str, Any], graph: Graph) -> dict[str, Any]:
    result = build(graph).solve(**options)
    return {"objective": result.objective, "members": int(result.labels.sum()), "status": result.status}


def _large_graph(bench: Bench) -> None:
    n = 20_000 if bench.quick else 400_000
    sizes = (n // 4, n // 2, n)
    timed = bench.measure(partial(_time_iterations, sizes), cap=120)
    costs = [timed[str(size)] for size in sizes]
    rows = [{"nodes": size, "edges": 6 * size, "ns per edge and iteration": cost} for size, cost in zip(sizes, costs)]
    method = "Random graphs with planted groups of 100 nodes, on one core: the best of five rounds over all sizes."
    bench.table("The cost of an inner iteration", method, rows)
    goal = "Time per iteration is linear in the edges: at four times as many, an edge costs at most 1.5 times as much"
    bench.target(goal, f"{costs[-1] / costs[0]:.2f} times", costs[-1] <= 1.5 * costs[0])
    local = partial(mo.LocalCut, seeds=[0], max_volume=5000)
    solves: dict[str, tuple[Callable[[Graph], Any], dict[str, Any]]] = {
        "LocalCut, starts=2": (local, {"starts": 2}),
        "LocalCut, neighbourhood=5000": (local, {"neighbourhood": 5000}),
        "DenseSubgraph": (mo.DenseSubgraph, {}),
    }
    largest = partial(_compiled, partial(planted_graph, n))
    done = {name: bench.measure(partial(_solve, *solve), prepare=largest, cap=300) for name, solve in solves.items()}
    bench.table(
        f"Set programs on {n:,} nodes and {6 * n:,} edges",
        "The largest of those graphs. The cuts have one seed and a volume of at most 5,000. Memory includes the graph.",
        [
            {"solve": name, "seconds": one.time, "peak MB": one.peak_mb}
            | {column: one[column] for column in ("objective", "members", "status")}
            for name, one in done.items()
        ],
    )
    peak = max(one.peak_mb for one in done.values())
    solved = not any(one.failure for one in done.values())
    bench.target(f"{n:,} nodes and {6 * n:,} edges are solved under 2 GB", f"{peak:,.0f} MB", solved and peak < 2000)
