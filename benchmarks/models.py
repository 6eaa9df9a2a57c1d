"""Models as a user writes them in cvxpy, and our solve of them as a benchmark's work."""

from collections.abc import Callable
from typing import Any

import cvxpy as cp
import numpy as np
from scipy.spatial.distance import pdist, squareform

import metricopt as mo
from benchmarks.harness import Bench, Measurement
from reductions.arrays import Floats, pair_count

_LOSSES = {1: lambda change: cp.sum(cp.abs(change)) / 2, 2: lambda change: cp.sum_squares(change) / 2}


def uniform(n: int) -> Floats:
    return squareform(np.random.default_rng(0).random(pair_count(n)))


def planted_signs(n: int, clusters: int, noise: float) -> Floats:
    """1 within clusters and -1 between them, with this share of the signs turned."""
    rng = np.random.default_rng(0)
    labels = rng.integers(clusters, size=n)
    signs = np.where(labels[:, None] == labels, 1.0, -1.0)[np.triu_indices(n, 1)]
    return squareform(np.where(rng.random(len(signs)) < noise, -signs, signs))


def gaussian_kernel(n: int, width: float) -> Floats:
    """Of random points in the unit square."""
    return squareform(np.exp(-((pdist(np.random.default_rng(0).random((n, 2))) / width) ** 2)))


def nearness(D: Floats, p: float) -> cp.Problem:
    X = cp.Variable(D.shape, symmetric=True)
    loss = cp.max(cp.abs(X - D)) if p == np.inf else _LOSSES[p](X - D)
    return cp.Problem(cp.Minimize(loss), [mo.MetricConstraint(X)])


def clustering(W: Floats) -> cp.Problem:
    X = cp.Variable(W.shape, symmetric=True)
    disagreements = (cp.sum(cp.multiply(W, X)) + np.maximum(-W, 0).sum()) / 2
    return cp.Problem(cp.Minimize(disagreements), [mo.MetricConstraint(X), X <= 1])


def min_max(W: Floats) -> cp.Problem:
    X = cp.Variable(W.shape, symmetric=True)
    at_nodes = cp.sum(cp.multiply(W, X) + np.maximum(-W, 0), axis=1)
    return cp.Problem(cp.Minimize(cp.max(at_nodes)), [mo.MetricConstraint(X), X <= 1])


def leighton_rao(W: Floats) -> cp.Problem:
    X = cp.Variable(W.shape, symmetric=True)
    length = cp.sum(cp.multiply(np.maximum(W, 0), X)) / 2
    return cp.Problem(cp.Minimize(length), [mo.MetricConstraint(X), cp.sum(X) == 2 * len(W)])


def summary(certificate: mo.Certificate, objective: float | None) -> dict[str, Any]:
    fields = {name: getattr(certificate, name) for name in ("lower", "upper", "gap", "backend", "iterations")}
    return {"objective": objective, "proven": certificate.status == "optimal" and certificate.certified, **fields}


def load_kernels(**options: Any) -> None:
    """Solve a little of everything, so that no kernel is compiled or loaded on the clock."""
    if options.get("cyclic"):
        options = {"gamma": 1.0, **options, "time_limit": 1}
    else:
        mo.solve(nearness(uniform(520), 2), **{**options, "tol": 0.05})  # large repairs have kernels of their own
    for problem in (nearness(uniform(140), 2), nearness(uniform(30), 1), clustering(planted_signs(60, 10, 0.05))):
        mo.solve(problem, **{**options, "tol": 0.05})


def measure_ours(bench: Bench, build: Callable[[], cp.Problem], *, cap: float, **options: Any) -> Measurement:
    """Time `mo.solve(build(), **options)`. At the cap it stops by itself, so that its gap is still known."""

    def prepare() -> cp.Problem:
        load_kernels(**options)
        return build()

    def work(problem: cp.Problem) -> dict[str, Any]:
        return summary(mo.solve(problem, time_limit=cap, **options), problem.value)

    return bench.measure(work, prepare=prepare, cap=1.2 * cap + 10)
