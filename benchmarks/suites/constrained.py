"""Clustering under constraints: record linkage, and caps on sizes beside leidenalg."""

import itertools
from functools import partial
from pathlib import Path
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd

import metricopt as mo
from benchmarks.clustering import graph_file
from benchmarks.harness import Bench

_CANDIDATES = 5  # of each record in each later table
_CAPS = (10, 30, 100)
_HARD = 0.05  # a cap binds hard if it costs this share of the modularity
_LIMIT, _PAGE_LIMIT = 60, 8
_LEIDEN_RUNS = 10
_ENFORCEMENT = 1e4  # leidenalg 0.11 and later penalise a large community, and by default with 0


def run(bench: Bench) -> None:
    _caps(bench)
    if not bench.page:
        _linkage(bench)
        _two_clusters(bench)


def _two_clusters(bench: Bench) -> None:
    found = bench.measure(_solved, prepare=partial(_modularity, graph_file(bench, "karate"), max_clusters=2))
    is_proven = abs(found["objective"] - 0.371795) < 1e-6 and found["gap"] <= 1e-4
    bench.target(
        "Two clusters on karate: 0.371795, proven", f"{found['objective']:.6f} to {found['bound']:.6f}", is_proven
    )


def _tables(count: int, records: int, is_planted: bool) -> Any:
    rng, frames, size = np.random.default_rng(0), [], _CANDIDATES * records
    for first, second in itertools.combinations(range(count), 2):
        others, weights = rng.integers(records, size=size), 1.0 * rng.integers(1, 100, size)
        if is_planted:
            weights = rng.normal(-0.5, 1.5, size)
            others[::_CANDIDATES], weights[::_CANDIDATES] = np.arange(records), rng.normal(3, 2, records)
        ends = {"source": first * records + np.arange(size) // _CANDIDATES, "target": second * records + others}
        frames.append(pd.DataFrame({**ends, "weight": weights}).drop_duplicates(list(ends)))
    return pd.concat(frames), np.repeat(np.arange(count), records)


def _link(tables: Any, **options: Any) -> dict[str, Any]:
    pairs, groups = tables
    return _solved(mo.CorrelationClustering(pairs, nodes=range(len(groups)), groups=groups), **options)


def _warm_tables(count: int, records: int, is_planted: bool) -> Any:
    _link(_tables(count, 500, False))
    return _tables(count, records, is_planted)


def _solved(model: Any, **options: Any) -> dict[str, Any]:
    result = model.solve(**options)
    return {
        name: np.nan if (value := getattr(result, name)) is None else value for name in ("objective", "bound", "gap")
    }


def _linkage(bench: Bench) -> None:
    records, rows = 5000 if bench.quick else 50_000, []
    for (count, seconds, gap), is_planted in itertools.product(((2, 10, 1e-9), (3, 60, 0.01)), (False, True)):
        found = bench.measure(_link, prepare=partial(_warm_tables, count, records, is_planted), cap=2 * seconds)
        scores = "planted" if is_planted else "random"
        figures = {"gap": found["gap"], "s": found.seconds, "peak MB": found.peak_mb}
        rows.append({"tables": count, "scores": scores, **figures})
        bench.target(
            f"{count} tables of {records:,} records, {scores} scores: a gap of {gap:g} in {seconds} s and 2 GB",
            f"{found['gap']:.2g} in {found.seconds:.1f} s and {found.peak_mb:,.0f} MB",
            found["gap"] <= gap and found.seconds <= seconds and found.peak_mb <= 2000,
        )
    method = (
        f"Tables of {records:,} records, each with {_CANDIDATES} candidates in every later table. Random scores are "
        "whole numbers from 1 to 99. Planted ones are N(3, 2) for the true match and N(-0.5, 1.5) for the others. The "
        "time is that of building the model from a DataFrame and one `solve()`."
    )
    bench.table("Record linkage", method, rows)


def _modularity(path: Path, **rules: Any) -> Any:
    mo.Modularity(nx.connected_caveman_graph(30, 5), max_size=20).solve(tol=1e-2)
    return mo.Modularity(mo.read_graph(path), **rules)


def _leiden(path: Path, cap: int) -> dict[str, Any]:
    import igraph
    import leidenalg

    graph, scores = mo.read_graph(path), []
    theirs, model = (
        igraph.Graph(graph.n, np.column_stack([graph.u, graph.v]).tolist()),
        mo.Modularity(graph, max_size=cap),
    )
    for seed in range(_LEIDEN_RUNS):
        partition = leidenalg.ModularityVertexPartition(theirs, weights=graph.weights.tolist())
        optimiser = leidenalg.Optimiser()
        optimiser.max_comm_size, optimiser.community_constraint_enforcement = cap, _ENFORCEMENT
        optimiser.set_rng_seed(seed)
        optimiser.optimise_partition(partition, 10)
        scores.append(model.score(partition.membership))
    return {"objective": max(scores)}


def _caps(bench: Bench) -> None:
    limit = _PAGE_LIMIT if bench.page else _LIMIT
    rows, solve = [], partial(_solved, tol=1e-3, time_limit=limit)
    for name in ("netscience",) if bench.quick else ("email",) if bench.page else ("email", "ca-grqc"):
        path = graph_file(bench, name)
        free = bench.measure(solve, prepare=partial(_modularity, path), cap=2 * _LIMIT)
        for cap in _CAPS:
            ours = bench.measure(solve, prepare=partial(_modularity, path, max_size=cap), cap=2 * _LIMIT)
            theirs = bench.measure(partial(_leiden, path, cap))
            figures = {"modularity": ours["objective"], "leidenalg": theirs["objective"], "bound": ours["bound"]}
            texts = {key: f"{value:.4f}" for key, value in (figures | {"bound without cap": free["bound"]}).items()}
            rows.append({"graph": name, "cap": cap, **texts, "s": ours.seconds, "leidenalg s": theirs.seconds})
            is_hard = ours["objective"] < (1 - _HARD) * free["objective"]
            bench.target(
                f"{name} with max_size={cap}: at least leidenalg's modularity"
                + ", and a tighter bound than without a cap" * is_hard,
                ", ".join(f"{key} {text}" for key, text in texts.items()),
                ours["objective"] >= theirs["objective"] - 1e-12 > -np.inf
                and (not is_hard or ours["bound"] < free["bound"]),
            )
    method = (
        f"One `Modularity(graph, max_size=cap).solve(tol=1e-3, time_limit={limit})`, and the best of {_LEIDEN_RUNS} "
        "runs of leidenalg with `max_comm_size`, of 10 iterations each, that meet the cap."
    )
    bench.table("A cap on sizes", method, rows)
