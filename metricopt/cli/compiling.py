"""`metricopt compile`: fill the cache of kernels, by solving small problems that reach each of them.

numba compiles a kernel for the types that it is called with, so real solves are the one reliable list of signatures.
"""

import os
import time
import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import cvxpy as cp
import networkx as nx
import numpy as np
import scipy.sparse as sp

import metricopt as mo
from reductions.arrays import Floats
from reductions.routing.streaming import stream_from_start
from reductions.runtime.first_calls import SWITCH, can_keep_code
from reductions.runtime.options import Options
from reductions.runtime.run import Run

_POINTS = 70  # more than NumPy or a stock solver would take alone
_MANY_POINTS = 520  # enough for threads to share the sweeps
_MOST_POINTS = 2000  # enough for a search to contract the graph


def compile_all() -> None:
    if not can_keep_code():
        raise ValueError("there is no folder to keep compiled code in. Set NUMBA_CACHE_DIR to one that can be written.")
    os.environ[SWITCH] = "0"
    for number, (name, solves) in enumerate(GROUPS.items(), 1):
        print(f"{number}/{len(GROUPS)} {name}", end="", flush=True)
        started = time.monotonic()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            for _ in solves():
                pass
        print(f": {time.monotonic() - started:.0f} s", flush=True)


def _noise(n: int, seed: int = 0) -> Floats:
    upper = np.triu(np.random.default_rng(seed).random((n, n)), 1)
    return upper + upper.T


def _sparse(n: int, degree: float) -> Any:
    return sp.csr_array(_noise(n) * (_noise(n, 1) < degree / n))


def _caves() -> Any:
    return nx.relaxed_caveman_graph(_POINTS // 5, 5, 0.3, seed=0)


def _clustering() -> Iterator[Any]:
    graph = _caves()
    signs = np.sign(_noise(22) - 0.5) + np.eye(22)
    yield mo.Modularity(graph).solve(tol=1e-2).margins
    yield mo.Modularity(nx.gnp_random_graph(30, 0.1, seed=0, directed=True), directed=True).solve(tol=1e-2)
    yield mo.LambdaCC(graph, 0.3).solve(tol=1e-2, start=np.arange(_POINTS) // 5)
    yield mo.ClusterDeletion(graph).solve(tol=1e-2)
    yield mo.CorrelationClustering(mo.jaccard_weights(graph)).solve(tol=1e-2)
    yield mo.CorrelationClustering(signs).solve(tol=1e-2)
    yield mo.Modularity(graph).relax(tol=1e-8)
    clusters = nx.to_scipy_sparse_array(nx.relaxed_caveman_graph(_MOST_POINTS // 8, 8, 0.1, seed=0))
    shifted = sp.eye_array(_MOST_POINTS, k=100) + sp.eye_array(_MOST_POINTS, k=-100)
    yield mo.CorrelationClustering(clusters - 2 * shifted).relax(tol=1e-2)
    yield mo.Modularity(nx.karate_club_graph()).solve(backend="highs")
    # A solve streams its bound only where stored paths would not fit, which would take too long here.
    with Run(Options(verbose=False)) as run:
        yield stream_from_start(replace(mo.Modularity(graph)._form, start=np.arange(_POINTS) // 5), run).lower


def _constraints() -> Iterator[Any]:
    graph = _caves()
    records = _sparse(300, 30)
    yield mo.Modularity(graph, max_size=15, must_link=[(0, 1)], cannot_link=[(2, 3)]).solve(tol=0.1, backend="dykstra")
    yield mo.Modularity(graph, max_size=3).solve(tol=0.1).margins
    yield mo.Modularity(nx.karate_club_graph(), min_size=6, max_clusters=3).solve(tol=0.1)
    yield mo.CorrelationClustering(records, groups=np.arange(300) % 2).solve(tol=0.1)
    yield mo.CorrelationClustering(records, groups=np.arange(300) % 3).relax(tol=0.1)


def _exact() -> Iterator[Any]:
    for n in (9, 24):
        yield mo.CorrelationClustering(np.sign(_noise(n) - 0.5) + np.eye(n)).solve(exact=True)
        yield mo.MaxKCut(_noise(n + 8) < 0.5).solve(exact=True)
    # The second part needs a tree, and the first is then solved over its subsets.
    parts = nx.disjoint_union(nx.star_graph(6), nx.gnp_random_graph(24, 0.5, seed=1))
    yield mo.CorrelationClustering(parts, missing=-1).solve(exact=True)
    yield mo.Modularity(nx.gnp_random_graph(30, 0.15, seed=0)).solve(exact=True)
    yield mo.Modularity(nx.gnp_random_graph(16, 0.3, seed=0), max_size=5, max_clusters=4).solve(exact=True)
    yield mo.MaxKCut(nx.gnp_random_graph(16, 0.6, seed=0), 3).solve(exact=True)
    yield mo.QUBO(_sparse(120, 4) - 0.5 * (_sparse(120, 4) > 0)).solve(exact=True)
    torus = nx.to_scipy_sparse_array(nx.grid_2d_graph(12, 12, periodic=True))
    yield mo.MaxKCut(torus.multiply(_noise(144) - 0.5)).solve(exact=True)
    yield mo.SparsestCut(nx.random_regular_graph(3, 14, seed=0)).solve(exact=True)
    x = cp.Variable(190, boolean=True)
    costs = np.random.default_rng(0).normal(size=190)
    yield mo.solve(cp.Problem(cp.Minimize(costs @ x), [mo.MetricConstraint(x), cp.sum(x) >= 175]), certify=True)


def _nearness() -> Iterator[Any]:
    for n in (20, _POINTS):
        arcs = _noise(n) + np.triu(_noise(n, 1))
        kinds: Any = (_noise(n), {}), (arcs, {"directed": True}), (_sparse(n, 8), {"edges_only": True})
        for D, keywords in kinds:
            yield mo.check_metric(D, **keywords)
            for p in (1, 2, np.inf):
                yield mo.MetricNearness(D, p, **keywords).solve(tol=1e-2)
    yield mo.MetricNearness(_noise(_MANY_POINTS)).solve(tol=0.1)
    yield mo.MetricNearness(1 + 1.1 * _noise(_MANY_POINTS) - np.eye(_MANY_POINTS), 1).solve(tol=0.5)
    for keywords in ({"gamma": 1.0}, {"gamma": 1.0, "cyclic": True}):
        yield mo.MetricNearness(_noise(_POINTS), 1).solve(tol=0.1, **keywords)


def _models() -> Iterator[Any]:
    for n in (20, _POINTS):
        X = cp.Variable((n, n), symmetric=True)
        D = _noise(n)
        for loss, constraints in (
            (cp.sum(cp.multiply(D - 0.5, X)), [X <= 1]),
            (cp.sum(cp.multiply(D - 0.5, X)), [X <= 1, cp.sum(X, axis=1) <= n / 2]),
            (cp.max(cp.sum(cp.multiply(D - 0.3, X) + 1, axis=1)), [X <= 1]),
            (cp.sum(cp.huber(X - D, 0.1)), []),
        ):
            problem = cp.Problem(cp.Minimize(loss), [mo.MetricConstraint(X), *constraints])
            yield mo.solve(problem, backend="dykstra", tol=1e-2)
        Y = cp.Variable((n, n))
        ranking = [mo.MetricConstraint(Y, directed=True), Y + Y.T == 1 - np.eye(n)]
        yield mo.solve(cp.Problem(cp.Minimize(cp.sum(cp.multiply(np.triu(D - 0.5), Y))), ranking), tol=1e-2)


def _own_inequalities() -> Iterator[Any]:
    rng = np.random.default_rng(0)
    x = cp.Variable(435)
    pattern = [mo.MetricConstraint(x), x <= 1, mo.PatternConstraint(x, np.ones((5, 5)), 6)]
    yield mo.solve(cp.Problem(cp.Minimize(rng.normal(size=435) @ x), pattern), backend="dykstra", tol=1e-2)
    y = cp.Variable(3)
    yield mo.solve(cp.Problem(cp.Maximize(cp.sum(y)), [mo.LazyConstraint(y, _tangent)]), backend="dykstra", tol=1e-2)
    grid = list(nx.convert_node_labels_to_integers(nx.grid_2d_graph(6, 6)).edges)
    z = cp.Variable(len(grid))
    odd_cycles = [mo.MetricConstraint(z, edges=grid, perimeter=True)]
    yield mo.solve(cp.Problem(cp.Minimize(rng.normal(size=len(grid)) @ z), odd_cycles), backend="dykstra", tol=1e-2)


def _tangent(point: Floats) -> Any:
    """The row that separates a point from the unit ball, if it lies outside."""
    length = np.linalg.norm(point)
    return ([point / length], [1.0]) if length > 1 + 1e-9 else None


def _cuts() -> Iterator[Any]:
    graph = _caves()
    yield mo.SparsestCut(nx.random_regular_graph(3, _POINTS, seed=0)).solve(tol=1e-3)
    yield mo.SparsestCut(_noise(_POINTS)).solve(tol=1e-3)
    yield mo.solve(mo.SparsestCut(nx.karate_club_graph()).problem)
    for k in (2, 3):
        yield mo.MaxKCut(graph, k).solve(tol=1e-2)
        yield mo.MaxKCut(graph, k).solve(backend="gaussian", tol=0.15)
    yield mo.MaxKCut(nx.random_regular_graph(3, 200, seed=0)).relax(tol=1e-2)
    yield mo.MaxKCut(_noise(45), relaxation="triangles").solve(tol=1e-2)
    yield mo.MaxAgree(np.sign(_noise(30) - 0.5) + np.eye(30)).solve(tol=1e-2)


def _min_max() -> Iterator[Any]:
    for p in (np.inf, 2):
        yield mo.MinMaxClustering(_caves(), p).solve(lp=False, effort=0.1)
    yield mo.MinMaxClustering(_sparse(30, 6) - 0.4 * (_sparse(30, 6) > 0), missing=0).solve(effort=0.1, tol=1e-2)


def _sets() -> Iterator[Any]:
    graph = _caves()
    yield mo.LocalCut(graph, [0], max_volume=60).solve(connected=True, starts=2)
    yield mo.LocalCut(graph, [0], balance="cheeger").solve(starts=2, neighbourhood=30)
    yield mo.DenseSubgraph(graph).solve()
    yield mo.DenseSubgraph(graph, min_size=8, max_size=12).solve(starts=2)
    yield mo.sparsify(sp.csr_array(_noise(_POINTS)))


GROUPS: dict[str, Callable[[], Iterator[Any]]] = {
    "clustering": _clustering,
    "clustering under constraints": _constraints,
    "exact answers": _exact,
    "metric repair": _nearness,
    "models in cvxpy": _models,
    "inequalities of one's own": _own_inequalities,
    "cuts and SDPs": _cuts,
    "min-max clustering": _min_max,
    "set programs": _sets,
}
