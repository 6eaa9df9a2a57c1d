"""Models with terms and cones on the projection backend, at a size where most triangles are never written out."""

import os
import signal
import threading

import cvxpy as cp
import numpy as np
import pytest
from scipy.sparse.csgraph import shortest_path
from scipy.spatial.distance import pdist, squareform

import metricopt as mo
from reductions.from_cvxpy import rewrites
from reductions.from_cvxpy.tree import read_tree
from reductions.transforms.presolve.tidy import tidy
from tests.random_models import explicit_optimum

N = 13
RNG = np.random.default_rng(5)
TRUE = pdist(RNG.random((N, 3)))
d = TRUE * RNG.lognormal(0, 0.4, len(TRUE))
D, W = squareform(d), squareform(1.0 * (TRUE < 0.55)) + np.eye(N, k=1) + np.eye(N, k=-1)
HOPS = shortest_path(np.eye(N, k=1) + np.eye(N, k=4), directed=False)
F, CENTRING = RNG.random((len(d), 4)), np.eye(N) - 1 / N


def on_pairs(build):
    x = cp.Variable(len(d))
    cost, *constraints = build(x)
    return cp.Problem(cp.Minimize(cost), [mo.MetricConstraint(x), *constraints])


def on_square(build):
    X = cp.Variable((N, N), symmetric=True)
    cost, *constraints = build(X)
    return cp.Problem(cp.Minimize(cost), [mo.MetricConstraint(X), *constraints])


def on_gram(build):
    G = cp.Variable((N, N), PSD=True)
    X = cp.diag(G)[:, None] + cp.diag(G)[None, :] - 2 * G
    return cp.Problem(cp.Minimize(cp.sum(cp.multiply(W, X))), [mo.MetricConstraint(X), *build(G, X)])


def mixture():
    w = cp.Variable(4)
    return cp.Problem(cp.Minimize(cp.sum_squares(F @ w - d)), [mo.MetricConstraint(F @ w)])


def distortion(is_centred=False):
    """The Gram matrix has no limit, since its points may be moved together."""
    G, stretch = cp.Variable((N, N), PSD=True), cp.Variable()
    i, j = np.triu_indices(N, 1)
    x = G[i, i] + G[j, j] - 2 * G[i, j]
    rows = [x >= HOPS[i, j], x <= stretch * HOPS[i, j], *[cp.sum(G) == 0] * is_centred]
    return cp.Problem(cp.Minimize(stretch), [mo.MetricConstraint(x), *rows])


def extension():
    """The distances among the first points are constants, many of whose triangles are tight."""
    between, among = cp.Variable((6, N - 6)), cp.Variable((N - 6, N - 6), symmetric=True)
    X = cp.bmat([[HOPS[:6, :6], between], [between.T, among]])
    return cp.Problem(cp.Minimize(cp.sum(cp.multiply(D, X))), [mo.MetricConstraint(X)])


def mixture_with_equalities():
    w = cp.Variable(4)
    rows = [F[:2] @ w == F[:2].sum(axis=1) / 4]
    return cp.Problem(cp.Minimize(cp.norm1((1 + F) @ w - d)), [mo.MetricConstraint((1 + F) @ w), *rows])


MODELS = {
    "counts": lambda: on_pairs(lambda x: [cp.sum(cp.kl_div(np.round(9 * d), 9 * x))]),
    "soft maximum": lambda: on_pairs(lambda x: [cp.log_sum_exp(4 * cp.hstack([x - d, d - x]))]),
    "p-norm": lambda: on_pairs(lambda x: [cp.norm(x - d, 1.3)]),
    "worst errors": lambda: on_pairs(lambda x: [cp.sum_largest(cp.abs(x - d), 9)]),
    "ball": lambda: on_pairs(lambda x: [(d - 0.7) @ x, cp.sum_squares(x - d) <= np.sum((TRUE - d) ** 2)]),
    "dense equalities": lambda: on_pairs(lambda x: [cp.norm1(x - d), (1 + F.T) @ x == (1 + F.T) @ TRUE]),
    "whole rows": lambda: on_square(lambda X: [cp.sum(cp.norm(X - D, axis=0)), cp.sum(X, axis=0) == D.sum(0)]),
    "spectral norm": lambda: on_square(lambda X: [cp.lambda_max(X - D) + cp.lambda_max(D - X)]),
    "negative type": lambda: on_square(lambda X: [cp.sum_squares(X - D), CENTRING @ X @ CENTRING << 0]),
    "spreading": lambda: on_square(lambda X: [cp.sum(cp.multiply(W, X)), cp.sum_smallest(X, 5, axis=1) >= 6]),
    "squared distances": lambda: on_gram(lambda G, X: [cp.sum(X) == N]),
    "bisection": lambda: on_gram(lambda G, X: [cp.diag(G) == 1, cp.sum(G) == 0]),
    "even spread": lambda: on_gram(lambda G, X: [cp.diag(G) == 1, cp.sum(X) >= 2 * N * N]),
    "mixture": mixture,
    "mixture with equalities": mixture_with_equalities,
    "p-norm ball": lambda: on_pairs(lambda x: [(d - 0.7) @ x, cp.pnorm(x - TRUE, 3) <= 1]),
    "high norm": lambda: on_pairs(lambda x: [cp.pnorm(x - d, 16)]),
    "geometric mean": lambda: on_square(lambda X: [-cp.geo_mean(cp.sum(X, axis=0)), cp.sum(cp.multiply(W, X)) <= 1]),
    "distortion": distortion,
    "centred distortion": lambda: distortion(is_centred=True),
    "extension": extension,
}


@pytest.mark.parametrize("build", MODELS.values(), ids=MODELS)
def test_both_bounds_are_proven_and_the_proof_holds(build, tmp_path):
    problem = build()
    found = mo.solve(problem, backend="dykstra", tol=1e-3)
    assert (found.status, found.certified) == ("optimal", True)
    assert max(np.max(constraint.violation()) for constraint in problem.constraints) < 1e-9
    found.save(tmp_path / "proof.npz")
    again = mo.verify(build(), tmp_path / "proof.npz", tol=1e-3)
    assert (again.status, again.lower, again.upper) == (
        "optimal",
        pytest.approx(found.lower),
        pytest.approx(found.upper),
    )
    optimum = explicit_optimum(problem)
    assert found.lower - 2e-6 * abs(optimum) <= optimum <= found.upper + 2e-6 * abs(optimum)


def epigraph(loss, x, shape):
    top = cp.Variable(shape)
    return 2 * cp.sum(top), loss <= top


SPELLINGS = {
    "huber": lambda change: cp.huber(change, 0.1),
    "square": cp.square,
    "abs": cp.abs,
    "exp": lambda change: cp.exp(change) - change,
}


@pytest.mark.parametrize("loss", SPELLINGS.values(), ids=SPELLINGS)
def test_spellings_reach_one_form(loss):
    upper = np.triu_indices(N, 1)
    problems = [
        on_pairs(lambda x: [2 * cp.sum(loss(x - d))]),
        on_pairs(lambda x: epigraph(loss(x - d), x, len(d))),
        on_square(lambda X: [2 * cp.sum(loss(X[upper] - d))]),
        on_square(lambda X: [cp.sum(loss(X - D)) - N * loss(cp.Constant(0.0))]),
    ]
    programs = [tidy(read_tree(rewrites.without_epigraphs(problem)[0]).program).program for problem in problems]
    shapes = {(one.size, one.rows.shape[0], *(applied.matrix.nnz for applied in one.terms)) for one in programs}
    assert len(shapes) == 1 and programs[0].size == len(d)
    values = [problem.solve(method="metricopt", backend="dykstra", tol=1e-6) for problem in problems]
    assert values == pytest.approx([values[0]] * 4, rel=3e-6)
    assert problems[1].constraints[1].dual_value == pytest.approx(2, rel=1e-3)


def test_terms_resume_from_a_warm_start_and_a_checkpoint(tmp_path):
    problem, path = MODELS["whole rows"](), tmp_path / "run.npz"
    cold = mo.solve(problem, checkpoint=path, tol=1e-7)
    for options in ({"checkpoint": path}, {"warm_start": cold, "backend": "dykstra"}):
        again = mo.solve(MODELS["whole rows"](), tol=1e-6, **options)
        assert again.status == "optimal" and again.iterations < cold.iterations / 3
    with pytest.raises(ValueError, match="another problem"):
        mo.solve(
            on_square(lambda X: [cp.sum(cp.norm(X - 2 * D, axis=0)), cp.sum(X, axis=0) == D.sum(0)]), checkpoint=path
        )


def test_a_product_that_cannot_fit_is_refused_before_it_is_formed(monkeypatch):
    monkeypatch.setattr("reductions.runtime.memory.memory_limit", lambda: 1e9)
    X, A = cp.Variable((300, 300), symmetric=True), RNG.random((300, 300))
    with pytest.raises(ValueError, match=r"product of a matrix.*GB is needed.*sparse or thin"):
        mo.solve(cp.Problem(cp.Minimize(cp.sum(X)), [mo.MetricConstraint(X), A @ X @ A.T >> 0]))


def large_cone():
    G, costs = cp.Variable((52, 52), PSD=True), np.random.default_rng(0).normal(size=(52, 52))
    return cp.Problem(cp.Minimize(cp.trace(costs @ G)), [cp.diag(G) == 1, mo.MetricConstraint(1 - G[:5, :5])])


def test_a_large_cone_is_proven_on_the_conic_backend_too():
    first, second = (mo.solve(large_cone(), backend=backend, tol=1e-3) for backend in ("conic", "dykstra"))
    assert (first.status, first.certified, second.status) == ("optimal", True, "optimal")
    assert first.lower <= second.upper and second.lower <= first.upper


def test_ctrl_c_that_scs_catches_stops_the_solve(monkeypatch):
    import scs

    solve = scs.SCS.solve

    def interrupted(solver):
        threading.Timer(0.02, os.kill, (os.getpid(), signal.SIGINT)).start()
        return solve(solver)

    monkeypatch.setattr(scs.SCS, "solve", interrupted)
    assert mo.solve(large_cone(), backend="conic", tol=1e-13).status == "user_limit"
