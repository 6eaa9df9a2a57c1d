"""Both routes from cvxpy, and the presolve behind them."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

import metricopt as mo
from reductions.from_cvxpy import solve
from reductions.from_cvxpy.expressions import UnreadableError
from reductions.from_cvxpy.tree import read_tree
from reductions.transforms import edges, paths
from reductions.transforms.presolve.tidy import tidy
from tests import hand_written
from tests.random_models import FORMS, dual_value, explicit_optimum, random_model

N = 7
PAIRS = N * (N - 1) // 2
W = hand_written.signed_weights(N, seed=3, density=0.5)
A, v = np.random.default_rng(0).normal(size=(N, N)), np.random.default_rng(1).normal(size=N)


def lean(problem):
    return tidy(read_tree(problem).program).program


def check_solution(problem, best=None):
    value = problem.solve(method="metricopt", tol=1e-7)
    assert problem.status == "optimal"
    assert problem.solver_stats.extra_stats.lower == pytest.approx(value, rel=1e-6, abs=1e-7)
    assert max(np.max(c.violation()) for c in problem.constraints) < 1e-6
    assert dual_value(problem) == pytest.approx(value, rel=1e-4, abs=1e-4)
    assert value == pytest.approx(explicit_optimum(problem) if best is None else best, rel=1e-6, abs=1e-7)


@pytest.mark.parametrize("way", hand_written.clustering(W))
def test_clustering_arrives_as_a_box(way):
    models = hand_written.clustering(W)
    assert paths.apply(lean(models[way]())) is not None
    check_solution(models[way](), explicit_optimum(models["condensed"]()))


@pytest.mark.parametrize("way", hand_written.leighton_rao(W))
def test_leighton_rao_arrives_with_one_row(way):
    assert (
        edges.apply(lean(hand_written.leighton_rao(hand_written.signed_weights(40, density=0.15))[way]())) is not None
    )
    models = hand_written.leighton_rao(W)
    check_solution(models[way](), explicit_optimum(models["condensed"]()))


@pytest.mark.parametrize("way", hand_written.min_max(W))
def test_min_max_arrives_with_one_helper(way):
    models = hand_written.min_max(W)
    program = lean(models[way]())
    assert program.size == PAIRS + 1 and program.rows.shape[0] == (2 * N if way == "norm_inf" else N)
    check_solution(models[way](), explicit_optimum(models["max"]()))


@pytest.mark.parametrize("seed", range(len(FORMS)))
def test_the_compiler_reads_what_the_tree_does(seed, monkeypatch):
    def decline(*_):
        raise UnreadableError("this test")

    monkeypatch.setattr(solve, "read_tree", decline)
    check_solution(random_model(seed, n=6, scale=1.0).problem)


AFFINE = {
    "left product": lambda X, Y: A @ Y,
    "right product": lambda X, Y: Y @ sp.csr_array(A[:, :3]),
    "vector products": lambda X, Y: v @ Y + Y @ v,
    "broadcast": lambda X, Y: Y + X[0] + X[:, [1]] + X[2, 3],
    "scaled rows": lambda X, Y: cp.multiply(v[:, None], Y) / (2 + np.abs(v)),
    "sums": lambda X, Y: cp.sum(Y, axis=0) - cp.sum(Y - X, axis=1) + cp.trace(Y),
    "reshape": lambda X, Y: cp.reshape(Y[:6, :2], (3, 4), order="F") + cp.reshape(Y.T[:6, :2], (3, 4), order="C"),
    "steps": lambda X, Y: Y[::-2, 1::3],
    "repeats": lambda X, Y: Y[[0, 0, 2], [1, 1, 5]] + X[A > 0][:3],
    "stacks": lambda X, Y: cp.bmat([[Y, X], [A, Y.T]]),
    "diagonals": lambda X, Y: cp.diag(cp.diag(Y, 1), -1) + cp.diag(X[0]),
    "upper_tri": lambda X, Y: cp.vec(cp.upper_tri(Y - 2 * X), order="C"),
    "cancelled": lambda X, Y: X - X.T + 0 * Y,
    "cumsum": lambda X, Y: cp.cumsum(Y, axis=1),
}
CONVEX = {
    "abs": lambda e: cp.abs(e - 0.3) ** 1 + cp.max(cp.abs(e)),
    "square": lambda e: cp.square(e - 0.3),
    "hinges": lambda e: cp.pos(e - 0.2) + cp.neg(e) - cp.minimum(e, 0.5, -e),
    "nested": lambda e: cp.square(cp.pos(cp.abs(e) - 0.1)) + cp.max(e),
    "huber": lambda e: cp.huber(e - 0.3, 0.2),
}


@pytest.mark.parametrize("name", AFFINE)
def test_atoms_in_costs_and_limits(name):
    rng, turn = np.random.default_rng(0), list(AFFINE).index(name)
    X, Y = cp.Variable((N, N), symmetric=True), cp.Variable((N, N), bounds=[-1, 1])
    e = AFFINE[name](X, Y)
    convex = list(CONVEX.values())[turn % len(CONVEX)](e)
    cost = cp.sum(cp.multiply(rng.normal(size=e.shape), e) + cp.multiply(rng.random(e.shape), convex))
    limits = [mo.MetricConstraint(X), X <= 1, cp.abs(e) <= (4 if name == "stacks" else 0.8)]
    check_solution(cp.Problem(cp.Minimize(cost + cp.vdot(W, X)), limits))


@pytest.mark.parametrize("attribute", ["PSD", "diag", "nonpos"])
def test_attributes_are_never_ignored(attribute):
    X, Y = cp.Variable((N, N), symmetric=True), cp.Variable((N, N), **{attribute: True})
    problem = cp.Problem(cp.Minimize(cp.sum_squares(X + Y - A)), [mo.MetricConstraint(X)])
    assert problem.solve(method="metricopt") == pytest.approx(explicit_optimum(problem), rel=1e-5)
