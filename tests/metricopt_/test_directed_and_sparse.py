"""`MetricConstraint` with `directed=` and `edges=`, against rows written out from their definitions."""

import pickle
from itertools import permutations

import cvxpy as cp
import networkx as nx
import numpy as np
import pytest

import metricopt as mo
from tests import independent_checker
from tests.cycles import all_arcs, detour_excess, explicit_cycles, explicit_directed, random_edges

KINDS = ("directed", "edges", "arcs")
LOSSES = {
    "squares": lambda x, d: cp.sum_squares(x - d),
    "absolute": lambda x, d: cp.norm1(x - d),
    "largest": lambda x, d: cp.norm_inf(x - d),
    "huber": lambda x, d: cp.sum(cp.huber(x - d, 0.3)),
    "compiled": lambda x, d: cp.sum_squares(x - d) - cp.geo_mean(x[:3]),
}


def metric(kind, seed=0, n=7, **attributes):
    """The lengths, their noisy data, our constraint and the oracle's."""
    rng = np.random.default_rng(seed)
    if kind == "directed":
        X = cp.Variable((n, n), **attributes)
        x, ours, plain = X[tuple(all_arcs(n).T)], mo.MetricConstraint(X, directed=True), explicit_directed(X)
    else:
        directed = kind == "arcs"
        edges = 3 * random_edges(rng, n, (2 + directed) * n - 2, directed) + 1
        x = cp.Variable(len(edges), **attributes)
        ours, plain = mo.MetricConstraint(x, edges=edges, directed=directed), explicit_cycles(x, edges, directed)
    return x, rng.lognormal(0, 1.2, x.size) - 0.2, ours, plain


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("kind", KINDS)
def test_every_backend_agrees_with_explicit_rows(kind, loss):
    x, d, ours, plain = metric(kind)
    objective, side = cp.Minimize(LOSSES[loss](x, d)), [x[0] + x[1] >= 3, x[2] <= 0.5]
    optimum = cp.Problem(objective, plain + side).solve(cp.CLARABEL)
    problem = cp.Problem(objective, [ours, *side])
    for backend in ["auto", "conic", "dykstra"] + ["highs"] * problem.is_lp():
        found = mo.solve(problem, backend=backend, tol=1e-5)
        assert (found.status, found.certified) == ("optimal", True), backend
        assert found.lower - 1e-6 <= optimum <= found.upper + 1e-6
        assert max(ours.violation(), *(np.max(row.violation()) for row in plain)) < 1e-11
    assert problem.solve(cp.CLARABEL) == pytest.approx(optimum, rel=1e-6)


@pytest.mark.parametrize("kind", KINDS)
def test_integer_variables(kind):
    x, d, ours, plain = metric(kind, n=5, integer=True)
    objective = cp.Minimize(cp.norm1(x - 2 * d))
    optimum = cp.Problem(objective, plain).solve(cp.HIGHS, mip_rel_gap=0)
    assert cp.Problem(objective, [ours]).solve(method="metricopt") == pytest.approx(optimum, rel=1e-4)
    assert cp.Problem(objective, [ours]).solve(cp.HIGHS, mip_rel_gap=0) == pytest.approx(optimum)


@pytest.mark.parametrize("kind", KINDS)
def test_duals_are_the_gradient_of_the_objective(kind):
    x, d, ours, _ = metric(kind)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x - d)), [ours])
    ways = [{"method": "metricopt", "backend": name, "tol": 1e-9} for name in ("conic", "dykstra")]
    for options in [*ways, {"solver": cp.CLARABEL}, {"solver": cp.OSQP, "eps_abs": 1e-8, "eps_rel": 1e-8}]:
        problem.solve(**options)
        np.testing.assert_allclose(ours.dual_value, 2 * (x.value - d), atol=1e-3)
    assert mo.cross_check(problem)


@pytest.mark.parametrize("kind", KINDS)
def test_no_point_and_no_bound(kind):
    x, d, ours, plain = metric(kind)
    cp.Problem(cp.Minimize(cp.sum_squares(x - d)), [ours]).solve(method="metricopt")
    for backend in ("highs", "conic", "dykstra"):
        assert mo.solve(cp.Problem(cp.Minimize(0), [ours, x == np.abs(d)]), backend=backend).status == "infeasible"
        assert mo.solve(cp.Problem(cp.Maximize(cp.sum(x)), [ours]), backend=backend).status == "unbounded"


@pytest.mark.parametrize("backend", ["conic", "dykstra"])
@pytest.mark.parametrize("kind", KINDS)
def test_proofs_verify_here_and_by_the_manual(kind, backend, tmp_path):
    x, d, ours, _ = metric(kind)
    problem, path = cp.Problem(cp.Minimize(cp.sum_squares(x - d)), [ours]), tmp_path / "proof.npz"
    (found := mo.solve(problem, backend=backend)).save(path)
    checked = mo.verify(pickle.loads(pickle.dumps(problem)), path)
    assert (checked.status, checked.lower, checked.upper) == ("optimal", found.lower, found.upper)
    assert independent_checker.bounds(path) == pytest.approx((found.lower, found.upper))


def test_a_row_over_a_pair_that_is_no_edge_proves_nothing(tmp_path):
    x, path = cp.Variable(4), tmp_path / "proof.npz"
    ring = mo.MetricConstraint(x, edges=[(0, 1), (1, 2), (2, 3), (0, 3)], directed=True)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x - [1, 1, 1, 7])), [ring])
    mo.solve(problem).save(path)
    file = dict(np.load(path))
    assert file["nodes_0"].tolist() == [[0, 1, 2, 3]]
    for nodes in ([0, 2, 2, 3], [3, 2, 1, 0]):
        np.savez(path, **file | {"nodes_0": np.array([nodes])})
        with pytest.raises(ValueError, match="which is no edge"):
            mo.verify(problem, path)


@pytest.mark.parametrize("kind", KINDS)
def test_warm_starts_and_checkpoints(kind, tmp_path):
    def problem(seed):
        x, _, ours, _ = metric(kind, seed)
        return cp.Problem(cp.Minimize(cp.sum_squares(x - np.arange(x.size) ** 2 % 17)), [ours])

    options = {"backend": "dykstra", "tol": 1e-8}
    model = problem(0)
    first = mo.solve(model, checkpoint=tmp_path / "state.npz", **options)
    assert mo.solve(model, warm_start=True, **options).iterations < first.iterations / 2
    assert mo.solve(problem(0), checkpoint=tmp_path / "state.npz", **options).iterations < first.iterations / 2
    if kind != "directed":
        with pytest.raises(ValueError, match="another problem"):
            mo.solve(problem(1), checkpoint=tmp_path / "state.npz", **options)


@pytest.mark.parametrize("kind", KINDS)
def test_fixed_regularisation(kind):
    x, d, ours, plain = metric(kind)
    objective = cp.Minimize(cp.norm1(x - d))
    optimum, problem = cp.Problem(objective, plain).solve(cp.HIGHS), cp.Problem(objective, [ours])
    found = mo.solve(problem, gamma=1000.0)
    assert found.lower - 1e-9 <= optimum <= found.upper + 1e-9 < 1.05 * optimum
    with pytest.raises(ValueError, match="symmetric metric on all pairs"):
        mo.solve(problem, gamma=1.0, cyclic=True)


@pytest.mark.parametrize("backend", ["conic", "dykstra"])
def test_several_kinds_on_one_expression(backend):
    rng = np.random.default_rng(1)
    S, Y, x = cp.Variable((4, 4), symmetric=True), cp.Variable((4, 4)), cp.Variable(8)
    first, second, affine = random_edges(rng, 5, 8, False), random_edges(rng, 4, 8, True), Y + Y.T / 3
    ours = [mo.MetricConstraint(X, directed=True) for X in (S, affine)]
    ours += [mo.MetricConstraint(x, edges=first), mo.MetricConstraint(x, edges=second, directed=True)]
    plain = explicit_directed(S) + explicit_directed(affine)
    plain += explicit_cycles(x, first, False) + explicit_cycles(x, second, True)
    objective = cp.Minimize(sum(cp.sum_squares(v - rng.lognormal(0, 1.2, v.shape)) for v in (S, Y, x)))
    found = mo.solve(cp.Problem(objective, ours), backend=backend)
    assert found.status == "optimal"
    assert found.lower - 1e-6 <= cp.Problem(objective, plain).solve(cp.CLARABEL) <= found.upper + 1e-6


@pytest.mark.parametrize("directed", [False, True])
def test_a_dense_model_that_mentions_few_pairs_is_solved_on_those(directed, capsys):
    rng = np.random.default_rng(2)
    edges, d, X, x = (
        random_edges(rng, 30, 80, directed),
        rng.lognormal(0, 1.5, 80),
        cp.Variable((30, 30)),
        cp.Variable(80),
    )
    dense = cp.Problem(cp.Minimize(cp.sum_squares(X[tuple(edges.T)] - d)), [mo.MetricConstraint(X, directed=directed)])
    assert mo.solve(dense, verbose=True).status == "optimal"
    assert "Taking free pairs" in capsys.readouterr().out
    assert mo.check_metric(X.value, directed=directed, tol=0)
    sparse = cp.Problem(cp.Minimize(cp.sum_squares(x - d)), [mo.MetricConstraint(x, edges=edges, directed=directed)])
    assert sparse.solve(cp.CLARABEL) == pytest.approx(dense.value, rel=1e-4)
    assert detour_excess(np.maximum(x.value, 0), edges, directed).max() < 1e-6


@pytest.mark.parametrize("backend", ["highs", "conic", "dykstra"])
@pytest.mark.parametrize("extra", ["none", "limits", "squares", "kinks"])
def test_the_ordering_lp_is_halved(extra, backend, capsys):
    rng, n = np.random.default_rng(3), 8
    X, M, T = cp.Variable((n, n)), rng.integers(0, 9, (n, n)), np.triu(rng.random((n, n)), 1)
    gain, side = cp.sum(cp.multiply(M, X)), [X + X.T == 1 - np.eye(n)]
    if extra == "limits":
        side += [X[3, 1] >= 0.7, X[0, 5] <= 0.2, X[6, 2] <= 0.1, X[2, 7] >= 0.9, cp.sum(X[4]) <= 2.5]
    elif extra == "kinks" or (extra == "squares" and backend != "highs"):
        gain -= 2 * cp.sum(cp.abs(X - T - np.tril(1 - T.T, -1)) if extra == "kinks" else cp.square(X - T))
    optimum = cp.Problem(cp.Maximize(gain), explicit_directed(X) + side).solve(cp.CLARABEL)
    problem = cp.Problem(cp.Maximize(gain), [mo.MetricConstraint(X, directed=True), *side])
    found, said = mo.solve(problem, backend=backend, verbose=True), capsys.readouterr().out
    assert found.status == "optimal" and found.lower - 1e-5 <= optimum <= found.upper + 1e-5
    assert "Taking ordering" in said and "trying again" not in said


@pytest.mark.parametrize("spelling", ["upper_tri", "scalars", "scaled", "halved", "compiled"])
def test_the_ordering_lp_is_known_in_any_spelling(spelling, capsys):
    n, X = 5, cp.Variable((5, 5), nonneg=True)
    side = {
        "upper_tri": [cp.upper_tri(X + X.T) == 1, X <= 1],
        "scalars": [X[i, j] == 1 - X[j, i] for i, j in all_arcs(n)],
        "scaled": [3 * X + 3 * X.T + 3 * np.eye(n) == 3],
        "compiled": [X + X.T == 1 - np.eye(n), cp.geo_mean(X[0, 1:] + 1) >= 1],
    }.get(spelling, [])
    if spelling == "halved":
        above = cp.vec_to_upper_tri(cp.Variable(10), strict=True)
        X = above - above.T + np.tri(n, k=-1)
    gain = cp.Maximize(cp.sum(cp.multiply(np.random.default_rng(0).random((n, n)), X)))
    found = mo.solve(cp.Problem(gain, [mo.MetricConstraint(X, directed=True), *side]), verbose=True)
    assert found.status == "optimal" and "Taking ordering" in capsys.readouterr().out
    assert found.upper == pytest.approx(cp.Problem(gain, explicit_directed(X) + side).solve(cp.CLARABEL), rel=1e-4)


def test_a_boolean_ordering_is_the_best_permutation():
    M, X = np.random.default_rng(5).integers(0, 20, (7, 7)) * (1 - np.eye(7)), cp.Variable((7, 7), boolean=True)
    constraints = [mo.MetricConstraint(X, directed=True), X + X.T == 1 - np.eye(7)]
    best = max(np.triu(M[np.ix_(order, order)]).sum() for order in permutations(range(7)))
    assert cp.Problem(cp.Maximize(cp.sum(cp.multiply(M, X))), constraints).solve(method="metricopt") == best


def test_violation_and_small_cases():
    ring = mo.MetricConstraint(cp.Variable(4, value=[1, 9, 2, 3]), edges=nx.cycle_graph(4).edges)
    assert ring.violation() == 3 and "on 4 edges" in str(ring)
    assert mo.MetricConstraint(np.array([[0, 1, 2], [9, 0, 1], [3, 1, 0]]), directed=True).violation() == 5
    for shape, options in [((1, 1), {}), ((2, 2), {}), (1, {"edges": [(5, 2)]})]:
        X = cp.Variable(shape)
        problem = cp.Problem(cp.Minimize(cp.sum_squares(X + 1)), [mo.MetricConstraint(X, directed=True, **options)])
        for how in ({"method": "metricopt"}, {"method": "metricopt", "backend": "dykstra"}, {"solver": cp.CLARABEL}):
            assert problem.solve(**how) == pytest.approx(X.size, rel=1e-4)


@pytest.mark.parametrize(
    ("shape", "options", "message"),
    [
        (2, {"edges": [(0, 1), (1, -2)]}, r"Edge 1, \[1, -2\], is out of range"),
        (2, {"edges": [(0, 1), (1, 2**40)]}, "out of range"),
        (2, {"edges": [(0, 1), (2, 2)]}, "is a loop"),
        (2, {"edges": [(0, 1), (1, 0)]}, "listed twice.*directed=True"),
        (2, {"edges": [(0, 1), (0, 1)], "directed": True}, "listed twice"),
        (3, {"edges": [(0, 1), (1, 2)]}, "each of the 2 edges"),
        (2, {"edges": [(0, 1), (1, 2.5)]}, "whole numbers"),
        (2, {"edges": [("a", "b"), ("b", "c")]}, "Number the points"),
        (2, {"edges": [(0, 1, 2), (1, 2, 3)]}, "m x 2"),
        ((3, 3), {"directed": True, "perimeter": True}, "perimeter=True.*directed=True"),
        (6, {"directed": True}, "square matrix"),
        ((3, 3), {"directed": "yes"}, "True or False"),
    ],
)
def test_bad_input_is_named(shape, options, message):
    with pytest.raises(ValueError, match=message):
        mo.MetricConstraint(cp.Variable(shape), **options)
