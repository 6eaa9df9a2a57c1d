"""Families of inequalities that a user states: patterns, a function that finds rows, and odd cycles on a graph."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import cvxpy as cp
import networkx as nx
import numpy as np
import scipy.sparse as sp
from scipy.spatial.distance import squareform

import metricopt as mo
from benchmarks import models
from benchmarks.harness import Bench, Measurement

_TOL = 1e-3
_MOST_MB = 1000
_WARM_UP_SIZE = 30


def pentagonal_clustering(n: int) -> cp.Problem:
    costs, x = np.random.default_rng(0).normal(size=n * (n - 1) // 2), cp.Variable(n * (n - 1) // 2)
    b = np.array([1, 1, 1, -1, -1])
    return cp.Problem(cp.Minimize(costs @ x), [mo.MetricConstraint(x), x <= 1, mo.PatternConstraint(x, np.outer(b, b))])


def pentagonal_max_cut(path: Path, n: int) -> cp.Problem:
    """On the first n nodes of a Biq Mac file, with the pentagonal inequalities under every switching."""
    u, v, weights = np.loadtxt(path, skiprows=1).T
    matrix = sp.coo_array((weights, (u.astype(int) - 1, v.astype(int) - 1)), (100, 100)).toarray()[:n, :n]
    products = cp.Variable((n, n), PSD=True)
    X = (1 - products) / 2
    rows = [cp.diag(products) == 1, mo.MetricConstraint(X, perimeter=True)]
    for b in ([1, 1, 1, 1, 1], [1, 1, 1, 1, -1], [1, 1, 1, -1, -1]):
        rows.append(mo.PatternConstraint(X, np.outer(b, b), sum(b) ** 2 // 4))
    return cp.Problem(cp.Maximize(cp.sum(cp.multiply(matrix, X))), rows)


def spreading_metric(n: int) -> cp.Problem:
    is_edge = squareform(nx.to_numpy_array(nx.connected_watts_strogatz_graph(n, 6, 0.1, seed=0)))
    columns, counts = squareform(np.arange(len(is_edge))), np.arange(1, n)
    needed = counts * (counts + 2) / 4

    def separate(value: np.ndarray) -> Any:
        distances = squareform(value) + np.diag(np.full(n, np.inf))
        nearest = np.argsort(distances, axis=1)[:, :-1]
        shortfall = needed - np.cumsum(np.take_along_axis(distances, nearest, axis=1), axis=1)
        points = np.flatnonzero(shortfall.max(axis=1) > 1e-7)
        if not len(points):
            return None
        sizes = shortfall[points].argmax(axis=1) + 1
        members = np.concatenate([columns[point, nearest[point, :size]] for point, size in zip(points, sizes)])
        rows = sp.csr_array((-np.ones(len(members)), members, np.cumsum([0, *sizes])), (len(points), len(value)))
        return rows, -needed[sizes - 1]

    x = cp.Variable(len(is_edge))
    return cp.Problem(cp.Minimize(is_edge @ x), [mo.MetricConstraint(x), mo.LazyConstraint(x, separate)])


def odd_cycles(side: int) -> cp.Problem:
    edges = np.array(nx.convert_node_labels_to_integers(nx.grid_2d_graph(side, side)).edges)
    weights, x = np.random.default_rng(0).normal(size=len(edges)), cp.Variable(len(edges))
    return cp.Problem(cp.Maximize(weights @ x), [mo.MetricConstraint(x, edges=edges, perimeter=True)])


class _Job(NamedTuple):
    name: str
    build: Callable[[int], cp.Problem]
    size: int
    seconds: float  # the target


def run(bench: Bench) -> None:
    graph = bench.data / "biqmac" / "g05_100.0.txt.gz"
    jobs = [
        _Job("clustering LP with pentagons, {} points", pentagonal_clustering, 60, 10),
        _Job("clustering LP with pentagons, {} points", pentagonal_clustering, 100, 120),
        _Job("Max-Cut SDP with triangles and pentagons, {} nodes", lambda n: pentagonal_max_cut(graph, n), 100, 60),
        _Job("spreading metric by a function in NumPy, {} points", spreading_metric, 100, 15),
        _Job("spreading metric by a function in NumPy, {} points", spreading_metric, 200, 120),
        _Job("odd-cycle LP of a grid, {0} x {0} nodes", odd_cycles, 100, 30),
    ]
    rows = []
    for job in jobs:
        size = job.size // 5 if bench.quick else job.size
        name, found = job.name.format(size), _measure(bench, job, size)
        rows.append({"model": name, "seconds": found.time, "peak MB": found.peak_mb, "gap": f"{found['gap']:.1e}"})
        is_met = found["proven"] is True and found.seconds <= job.seconds and found.peak_mb <= _MOST_MB
        bench.target(f"The {name} reaches a certified 1e-3 in {job.seconds} s and 1 GB", f"{found.time} s", is_met)
    method = (
        "The whole of `mo.solve` to a certified gap of 1e-3. Costs are normal, the SDP is that of g05_100.0, and the "
        "spreading metric is on a small-world graph of degree 6."
    )
    bench.table("Inequalities of one's own", method, rows)


def _measure(bench: Bench, job: _Job, size: int) -> Measurement:
    def prepare() -> cp.Problem:
        mo.solve(job.build(min(size, _WARM_UP_SIZE)), tol=_TOL)
        return job.build(size)

    def work(problem: cp.Problem) -> dict[str, Any]:
        return models.summary(mo.solve(problem, tol=_TOL, time_limit=job.seconds), problem.value)

    return bench.measure(work, prepare=prepare, cap=1.2 * job.seconds + 10)
