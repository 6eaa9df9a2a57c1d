"""Max-Agree and Max-k-Cut on the Gset graphs, against SCS and published values; and the streaming sparsifier."""

import tracemalloc
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.linalg import eigvalsh

import metricopt as mo
from benchmarks.harness import Bench, Measurement
from metricopt.graphs.graph import Graph
from reductions.forms.edge_sdp import Factor
from reductions.runtime.options import Options
from reductions.runtime.run import Run
from reductions.solvers.sdp.bracket import Bracket

# By graph and k, with None for Max-Agree on Jaccard weights: an interval that holds the SDP optimum, and the best
# published cut or clustering. The Max-Cut optima are published, and are widened by their last digit.
REFERENCES: dict[tuple[str, int | None], tuple[tuple[float, float] | None, float | None]] = {
    ("G1", 2): ((12083.15, 12083.25), 11624),
    ("G11", 2): ((629.1647, 629.1649), None),
    ("G14", 2): ((3191.566, 3191.568), 3064),
    ("G22", 2): ((14135.945, 14135.947), 13359),
    ("G32", 2): ((1567.639, 1567.641), None),
    ("G43", 2): (None, 6660),
    ("G1", 3): ((16025, 16040), 15165),
    ("G14", 3): ((4216.5, 4219.8), None),
    ("G22", 3): (None, 17169),
    ("G43", 3): ((9283.9, 9292.5), 8573),
    ("G51", 3): ((5293.6, 5298.9), None),
    ("G1", None): ((852.4, 868.2), 643),
    ("G14", None): ((575.03, 575.52), 469.77),
    ("G43", None): ((808.73, 809.52), 616.05),
    ("G51", None): ((716.22, 716.85), 446.29),
}
_GAP = 1e-3
_EPS = 0.05
_TAU = 0.5
_STREAM_NODES = 5000


def gset_model(data: Path, name: str, k: int | None) -> Any:
    graph = mo.read_graph(data / "gset" / f"{name}.txt")
    return mo.MaxAgree(mo.jaccard_weights(graph, edges_only=True)) if k is None else mo.MaxKCut(graph, k)


def spectral_error(original: Graph, sparsifier: Graph) -> float:
    """The least tau for which the two Laplacian forms agree within 1 +- tau. The original is connected."""
    ratios = eigvalsh(*(sp.csgraph.laplacian(graph.adjacency).toarray()[1:, 1:] for graph in (sparsifier, original)))
    return float(np.abs(ratios - 1).max())


def run(bench: Bench) -> None:
    _quality(bench)
    _against_scs(bench)
    if not bench.page:
        _largest(bench)
        _gaussian(bench)
        _streams(bench)


def _prepare(bench: Bench, name: str, k: int | None, backend: str = "low_rank") -> Any:
    model = gset_model(bench.data, name, k)
    tiny = np.triu(np.random.default_rng(0).normal(size=(120, 120)), 1)
    type(model)(tiny + tiny.T, k).solve(backend=backend, tol=0.1, callback=lambda _: True)
    type(model)(tiny[:6, :6] + tiny[:6, :6].T, k).solve(backend=backend)
    return model


def _facts(certificate: Any) -> dict[str, Any]:
    proven = certificate.status == "optimal"
    return {
        "lower": certificate.lower,
        "upper": certificate.upper,
        "gap": certificate.gap if proven else np.inf,
        "violation": certificate.details.get("violation", certificate.violation),
        "steps": certificate.iterations,
        "relax": certificate.seconds,
    }


def _solve(model: Any) -> dict[str, Any]:
    result = model.solve()
    return {**_facts(result.relaxation), "objective": result.objective}


def _label(name: str, k: int | None) -> dict[str, str]:
    return {"graph": name, "problem": "Max-Agree" if k is None else f"Max-{k}-Cut"}


def _interval(found: Measurement) -> str:
    return f"{found['lower']:.2f} to {found['upper']:.2f}"


def _quality(bench: Bench) -> None:
    rows, met, cuts, clusterings = [], [], [], []
    for (name, k), (interval, best) in REFERENCES.items():
        if (bench.quick and name != "G14") or (bench.page and name not in ("G1", "G14", "G22")):
            continue
        found = bench.measure(_solve, prepare=partial(_prepare, bench, name, k))
        if interval:
            met.append(found["gap"] <= _GAP and found["lower"] <= interval[1] and interval[0] <= found["upper"])
        if best:
            (clusterings if k is None else cuts).append(found["objective"] / best)
        times = {"SDP, s": found["relax"], "in all, s": found.time}
        values = {"objective": f"{found['objective']:g}", "published": best and f"{best:g}"}
        rows.append({**_label(name, k), "SDP optimum": _interval(found), "gap": found["gap"], **times, **values})
    method = (
        "`solve()` with default options. Published: the best known cut, or the clustering of Shinde et al. (2021) on "
        "their Jaccard weights."
    )
    bench.table("Max-k-Cut and Max-Agree on Gset", method, rows)
    bench.target("Reference SDP values are met with a certified gap of 1e-3", f"{sum(met)} of {len(met)}", all(met))
    bench.target("Cuts are within 1% of the best known", f"at worst {1 - np.min(cuts):.2%}", np.min(cuts) >= 0.99)
    least = np.min(clusterings)
    bench.target("Max-Agree clusterings beat the published ones", f"by at least {least - 1:.0%}", least > 1)


def _scs(model: Any) -> dict[str, Any]:
    """Tighten SCS's own tolerance, from its last iterate, until its answer proves the gap. Proofs are not timed."""
    form, seconds = model._form(), 0.0
    bracket = Bracket(form, Run(Options(tol=_GAP)))
    for eps in np.geomspace(1e-2, 1e-7, 11):
        model.problem.solve(solver="SCS", eps=eps, warm_start=True)
        seconds += model.problem.solver_stats.solve_time
        vectors = Factor.of(model.X.value).vectors
        bracket.offer_factor(vectors(form, vectors))
        bracket.offer_duals(-model.problem.constraints[0].dual_value, np.zeros(form.m))
        if bracket.is_closed():
            break
    return {"seconds": seconds, "gap": bracket.gap}


def _against_scs(bench: Bench) -> None:
    ours = bench.measure(lambda model: _facts(model.relax()), prepare=partial(_prepare, bench, "G14", 2))
    cap = bench.peer_cap(10 if bench.quick else 40)
    peer = bench.measure(_scs, prepare=partial(_prepare, bench, "G14", 2), cap=cap)
    rows = [
        {"solver": name, "seconds": found.time, "peak MB": found.peak_mb, "certified gap": found["gap"]}
        for name, found in (("low_rank", ours), ("cvxpy with SCS", peer))
    ]
    method = f"Both run until the same proof gives a gap of 1e-3, for at most {cap} s."
    bench.table("Max-Cut SDP of G14 against SCS", method, rows)
    ratio = peer.seconds / ours.seconds
    figure = f"{'at least ' if peer.failure else ''}{ratio:,.0f} times"
    bench.target("low_rank is 30 times faster than cvxpy with SCS on G14", figure, ratio >= 30 and ours["gap"] <= _GAP)


def _largest(bench: Bench) -> None:
    found = bench.measure(_solve, prepare=partial(_prepare, bench, "G81", 2))
    row = {"SDP optimum": _interval(found), "gap": found["gap"], "cut": found["objective"], "best known": 14060}
    bench.table(
        "Max-Cut of G81", "20,000 nodes, default options.", [{**row, "seconds": found.time, "peak MB": found.peak_mb}]
    )
    met = found.peak_mb < 1000 and found["gap"] <= _GAP
    bench.target("low_rank handles G81 under 1 GB", f"{found.peak_mb:.0f} MB, {found.time} s", met)


def _traced_gaussian(model: Any) -> dict[str, Any]:
    tracemalloc.start()
    certificate = model.relax(backend="gaussian", tol=_EPS)
    working = tracemalloc.get_traced_memory()[1] - certificate._state.samples.values.nbytes
    form = model._form()
    return {**_facts(certificate), "words": working / (8 * (form.n + form.m))}


def _gaussian(bench: Bench) -> None:
    limits = (2,) if bench.quick else (2, 3, None)
    found = [bench.measure(_traced_gaussian, prepare=partial(_prepare, bench, "G14", k, "gaussian")) for k in limits]
    rows = [
        {
            **_label("G14", k),
            "SDP optimum": _interval(one),
            **{name: one[name] for name in ("gap", "violation", "steps", "words")},
            "seconds": one.time,
        }
        for k, one in zip(limits, found)
    ]
    method = "At eps = 0.05. Words: the peak of all allocations beside the samples, over 8 (n + edges) bytes."
    bench.table("The Gaussian backend", method, rows)
    violation, words, gap = (np.max([one[name] for one in found]) for name in ("violation", "words", "gap"))
    bench.target("gaussian finishes G14 with a violation below 0.05", f"{violation:.4f}", max(violation, gap) < _EPS)
    bench.target("gaussian works within 33 x 8 (n + edges) bytes", f"{words:.1f} x 8 (n + edges)", words <= 33)


def _random_edges(count: int) -> Iterator[tuple[int, int]]:
    rng = np.random.default_rng(0)
    for _ in range(count // 10_000):
        yield from zip(*rng.integers(0, _STREAM_NODES, (2, 10_000)).tolist())


def _sparsify_stream(count: int) -> dict[str, int]:
    return {"kept": mo.sparsify(_random_edges(count), _TAU).m}


def _sparsify_dense() -> dict[str, float]:
    weights = np.triu(np.random.default_rng(0).random((500, 500)), 1)
    original = mo.sparsify(weights + weights.T, 0.01)
    sparsifier = mo.sparsify(original, _TAU)
    return {"error": spectral_error(original, sparsifier), "share": sparsifier.m / original.m}


def _streams(bench: Bench) -> None:
    counts = (1_500_000, 3_000_000) if bench.quick else (2_500_000, 10_000_000)
    short, long = (bench.measure(partial(_sparsify_stream, count), cap=120) for count in counts)
    rows = [
        {"edges read": count, "edges kept": found["kept"], "seconds": found.time, "peak MB": found.peak_mb}
        for count, found in zip(counts, (short, long))
    ]
    bench.table(
        "Sparsifying a stream", f"Random edges on {_STREAM_NODES:,} nodes from a generator, tau = {_TAU}.", rows
    )
    figure = f"{short.peak_mb:.0f} MB for {counts[0]:,} edges, {long.peak_mb:.0f} MB for {counts[1]:,}"
    bench.target("The sparsifier's memory does not grow with the stream", figure, long.peak_mb <= 1.1 * short.peak_mb)
    dense = bench.measure(_sparsify_dense)
    figure = f"{dense['error']:.2f} at tau = {_TAU}, with {dense['share']:.0%} of the edges"
    bench.target("The spectral error on 500 nodes is within tau", figure, dense["error"] <= _TAU)
