"""Directed and sparse metrics: asymmetric tables, noisy graphs, and the LP of linear ordering."""

import gzip
from functools import partial
from pathlib import Path
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from scipy.spatial import KDTree
from scipy.spatial.distance import pdist, squareform

import metricopt as mo
from benchmarks import models, peers
from benchmarks.harness import Bench, Measurement, median_round
from reductions.arrays import Floats, from_arcs
from reductions.routing import limits

# Violated inequalities, counted over all ordered triples by an independent program.
_TABLES = {
    "br17": 488,
    "p43": 6738,
    "ry48p": 1540,
    "ft53": 0,
    "kro124p": 14475,
    "ftv170": 0,
    "rbg323": 2030347,
    "rbg443": 6971601,
}
_NEIGHBOURS = 10
_POINTS = 176_000  # whose graph has a million edges
_SPEED_UP = 20  # over HiGHS, that the ordering LP aims at


def run(bench: Bench) -> None:
    _orderings(bench)
    if not bench.page:
        _tables(bench)
        _against_symmetric(bench)
        _graphs(bench)
        _gaps(bench)


def _asymmetric(n: int) -> Floats:
    return from_arcs(np.random.default_rng(0).random(n * (n - 1)), n)


def _noisy_neighbours(n: int, noise: float) -> sp.csr_array:
    rng = np.random.default_rng(0)
    points = rng.random((n, 2))
    lengths, heads = (found[:, 1:].ravel() for found in KDTree(points).query(points, _NEIGHBOURS + 1))
    arcs = sp.csr_array((lengths, (np.repeat(np.arange(n), _NEIGHBOURS), heads)), (n, n))
    edges = sp.triu(arcs.maximum(arcs.T), format="csr")
    edges.data *= rng.lognormal(0, noise, edges.nnz)
    return edges + edges.T


def _load_kernels() -> None:
    for p in (1, 2):
        mo.MetricNearness(_asymmetric(140), p, directed=True).solve(tol=0.05)
        mo.MetricNearness(models.uniform(140), p).solve(tol=0.05)
        mo.MetricNearness(_noisy_neighbours(300, 0.3), p, edges_only=True).solve(tol=0.05)


def _repair(bench: Bench, build: Any, p: float, tol: float, cap: float, **kind: bool) -> Measurement:
    def prepare() -> Any:
        _load_kernels()
        return build()

    def work(D: Any) -> dict[str, Any]:
        result = mo.MetricNearness(D, p, **kind).solve(tol=tol, time_limit=cap)
        found = models.summary(result.relaxation, result.objective)
        return found | {"changed": abs(result.matrix - D).max() > 0, "edges": getattr(D, "nnz", 0) // 2}

    return bench.measure(work, prepare=prepare, cap=1.2 * cap + 10)


def _tables(bench: Bench) -> None:
    rows, counts_agree, repairs = [], True, []
    for name, expected in list(_TABLES.items())[: 5 if bench.quick else None]:
        D = np.asarray(mo.read_matrix(bench.data / "directed" / f"{name}.atsp.gz"))
        count = bench.measure(lambda D=D: {"count": mo.check_metric(D, directed=True).count})["count"]
        found = {p: _repair(bench, D.copy, p, 1e-3, 60, directed=True) for p in (1, 2)}
        counts_agree &= count == expected
        repairs += [(one.seconds, one["proven"] is True and one["changed"] == bool(expected)) for one in found.values()]
        cells = {f"p = {p}: {what}": cell for p, one in found.items() for what, cell in _cells(one).items()}
        rows.append({"table": name, "n": len(D), "violated": count, **cells})
    bench.target("The violated inequalities of each ATSP table are counted right", f"{len(rows)} tables", counts_agree)
    goal = "Each ATSP table is repaired to a certified 1e-3 for p = 1 and 2 within 60 s, or is a metric and unchanged"
    slowest = max(seconds for seconds, _ in repairs)
    bench.target(goal, f"at most {slowest:.2g} s", slowest <= 60 and all(met for _, met in repairs))
    bench.table("Repairing asymmetric tables", "TSPLIB's ATSP tables (Reinelt 1991), to a gap of 1e-3.", rows)


def _cells(found: Measurement) -> dict[str, Any]:
    return {"objective": f"{found['objective']:.7g}", "seconds": found.time}


def _against_symmetric(bench: Bench) -> None:
    n = 400 if bench.quick else 1000

    def timed() -> tuple[Measurement, Measurement]:
        symmetric = _repair(bench, partial(models.uniform, n), 2, 1e-4, 60)
        return symmetric, _repair(bench, partial(_asymmetric, n), 2, 1e-4, 60, directed=True)

    rounds = [timed() for _ in range(1 if bench.quick else 3)]
    symmetric, directed = median_round(rounds, lambda pair: pair[1].seconds / pair[0].seconds)
    ratio, goal = (
        directed.seconds / symmetric.seconds,
        f"A directed l2 repair at n = {n:,} takes at most 3 symmetric ones",
    )
    bench.target(goal, f"{ratio:.1f} times", directed["proven"] is True and ratio <= 3)
    rows = [
        {"metric": name, "seconds": found.time, "peak MB": found.peak_mb, "gap": f"{found['gap']:.1e}"}
        for name, found in (("symmetric", symmetric), ("directed", directed))
    ]
    method = f"Least squares on {n:,} points with distances uniform in [0, 1]. A full run gives the median of three."
    bench.table("Directed against symmetric", method, rows)


def _graphs(bench: Bench) -> None:
    n, rows = _POINTS // (10 if bench.quick else 1), []
    cases = [(n // 10, 0.3, 2, 1e-4), (n, 0.3, 2, 1e-4), (n // 10, 1.0, 2, 1e-4), (n // 10, 0.3, 1, 1e-3)]
    found = []
    for points, noise, p, tol in cases:
        found.append(one := _repair(bench, partial(_noisy_neighbours, points, noise), p, tol, 60, edges_only=True))
        figures = {"seconds": one.time, "peak MB": one.peak_mb, "gap": f"{one['gap']:.1e}"}
        rows.append({"points": points, "edges": one["edges"], "noise": noise, "p": p, **figures})
    tenth, whole = found[:2]
    goal = f"l2 repair of {whole['edges']:,} noisy edges reaches a certified 1e-4 in 20 s and 1.5 GB"
    met = whole["proven"] is True and whole.seconds <= 20 and whole.peak_mb <= 1500
    bench.target(goal, f"{whole.time} s, {whole.peak_mb / 1000:.2f} GB", met)
    ratio = whole.seconds / tenth.seconds
    bench.target("That takes at most 15 times as long as a tenth of the edges", f"{ratio:.1f} times", ratio <= 15)
    method = (
        f"Random points in a square, each joined to its {_NEIGHBOURS} nearest. Each length is multiplied by a "
        "lognormal factor, whose logarithm has the standard deviation under noise."
    )
    bench.table("Repairing the edges of a graph", method, rows)


def _gaps(bench: Bench) -> None:
    n, cap, rng, rows = 200 if bench.quick else 600, 10, np.random.default_rng(0), []
    d = pdist(rng.random((n, 2)))
    d *= rng.lognormal(0, 0.3, len(d))

    def table(share: float, few_pairs: float) -> Floats:
        limits.FEW_PAIRS = few_pairs  # in the measuring process only
        return squareform(np.where(np.random.default_rng(1).random(len(d)) < share, d, np.nan))

    for share in (0.03, 0.1, 0.25):
        rows.append({"share measured": share})
        for route, few_pairs in (("measured pairs", 1.0), ("all pairs", 0.0)):
            found = _repair(bench, partial(table, share, few_pairs), 2, 1e-4, cap)
            rows[-1] |= {f"{route}: seconds": found.time, f"{route}: gap": f"{found['gap']:.1e}"}
    method = (
        f"Least squares on {n} noisy points in a square, with NaN for most pairs, by each route for at most {cap} s."
    )
    bench.table("Tables with gaps", method, rows)


def _ordering(weights: Floats) -> cp.Problem:
    X = cp.Variable(weights.shape)
    is_order = [mo.MetricConstraint(X, directed=True), X + X.T == 1 - np.eye(len(weights))]
    return cp.Problem(cp.Maximize(cp.sum(cp.multiply(weights, X))), is_order)


def _read_ordering(path: Path) -> Floats:
    n, *values = map(float, gzip.decompress(path.read_bytes()).split())
    return np.reshape(values, (int(n), int(n)))


def _ordering_lp(weights: Floats, _: None) -> dict[str, Any]:
    problem = _ordering(weights)
    return models.summary(mo.solve(problem, tol=1e-3, time_limit=60), problem.value)


def _orderings(bench: Bench) -> None:
    tables = {path.name.removesuffix(".txt.gz"): _read_ordering(path) for path in bench.data.glob("ordering/*.txt.gz")}
    rows, ours, speed_ups = [], [], []
    for name, weights in sorted(tables.items(), key=lambda item: (len(item[1]), item[0])):
        if (bench.quick and len(weights) > 100) or (bench.page and len(weights) != 100):
            continue
        warm_up = partial(_ordering_lp, _asymmetric(140), None)
        ours.append(found := bench.measure(partial(_ordering_lp, weights), prepare=warm_up, cap=80))
        rows.append({"instance": name, "n": len(weights), "bound": f"{found['upper']:.8g}", "seconds": found.time})
        if len(weights) >= 100 and found.failure is None:
            cap = bench.peer_cap(round(max(10, 1.5 * _SPEED_UP * found.seconds)))
            tried = peers.measure_peers(bench, partial(_ordering, weights), cap=cap, peers=peers.LP_PEERS[:2])
            rows[-1] |= {peer: one.time for peer, one in tried.items()}
            speed_ups += [one.seconds / found.seconds for one in tried.values() if one.failure in (None, "time cap")]
    slowest, least = max(one.seconds for one in ours), min(speed_ups, default=np.nan)
    met = slowest <= 60 and all(one["proven"] is True for one in ours)
    bench.target("Each ordering LP reaches a certified 1e-3 within 60 s", f"at most {slowest:.2g} s", met)
    goal = f"From 100 items on, that is at least {_SPEED_UP} times faster than HiGHS on explicit rows"
    bench.target(goal, f"at least {least:.0f} times", least >= _SPEED_UP)
    method = (
        "LOLIB (Martí, Reinelt and Duarte 2012), written in cvxpy with `directed=True` and solved to a gap of 1e-3. "
        "HiGHS gets the same model with every row, and is stopped after "
        + (f"{bench.peer_cap(10)} s." if bench.page else "30 times our time, or 10 s if that is more.")
    )
    bench.table("The LP of linear ordering", method, rows)
