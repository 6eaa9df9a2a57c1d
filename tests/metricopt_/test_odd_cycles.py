"""MetricConstraint(x, edges=E, perimeter=True), against all cycles written out and against brute force."""

import itertools

import cvxpy as cp
import networkx as nx
import numpy as np
import pytest
from scipy.optimize import linprog
from scipy.spatial.distance import squareform

import metricopt as mo
from tests.explicit_families import odd_cycle_rows


def weighted(seed, n=12, m=26):
    graph = nx.gnm_random_graph(n, m, seed=seed)
    graph.add_edge(n - 1, n + 1)  # a bridge, beside a point without edges
    return graph, np.random.default_rng(seed).normal(0.7, 1, m + 1)


@pytest.mark.parametrize("backend", ["highs", "conic", "dykstra", "CLARABEL"])
@pytest.mark.parametrize("seed", range(3))
def test_it_is_the_lp_of_all_odd_cycles(seed, backend, tmp_path):
    graph, weights = weighted(seed)
    rows, limits = odd_cycle_rows(graph)
    expected, x = -linprog(-weights, rows, limits, bounds=(0, 1)).fun, cp.Variable(len(weights))
    cycles = mo.MetricConstraint(x, edges=graph.edges, perimeter=True)
    problem = cp.Problem(cp.Maximize(weights @ x), [cycles])
    if backend == "CLARABEL":
        problem.solve(solver=backend)
    else:
        found = mo.solve(problem, backend=backend)
        assert found.status == "optimal" and found.lower - 1e-9 <= expected <= found.upper + 1e-9
        found.save(tmp_path / "proof.npz")
        assert mo.verify(problem, tmp_path / "proof.npz").upper == found.upper
        active = cycles.active()
        assert np.allclose(cycles.dual_value, -active.matrix.T @ active.multipliers)
        assert active.limits @ active.multipliers == pytest.approx(expected, rel=1e-3)
    assert problem.value == pytest.approx(expected, rel=1e-4) and np.allclose(cycles.dual_value, -weights, atol=1e-3)
    assert np.max(rows @ x.value - limits) < 1e-7 and cycles.violation() < 1e-7


@pytest.mark.parametrize("seed", range(20))
def test_the_violation_is_that_of_the_worst_cycle_if_any_fails(seed):
    graph, rng = nx.gnm_random_graph(8, 12, seed=seed), np.random.default_rng(seed)
    sides, x = rng.integers(2, size=8), cp.Variable(12)
    x.value = np.abs([sides[u] != sides[v] for u, v in graph.edges] - rng.random(12) ** (seed % 3) / rng.uniform(1, 4))
    rows, limits = odd_cycle_rows(graph)
    violation = mo.MetricConstraint(x, edges=graph.edges, perimeter=True).violation()
    assert (violation > 1e-12) == (np.max(rows @ x.value - limits) > 1e-12)


def test_whole_lengths_are_the_cuts():
    graph, weights = weighted(0, 9, 18)
    u, v = np.array(graph.edges).T
    sides, x = np.array(list(itertools.product([0, 1], repeat=11))), cp.Variable(19, integer=True)
    problem = cp.Problem(cp.Maximize(weights @ x), [mo.MetricConstraint(x, edges=graph.edges, perimeter=True)])
    assert problem.solve(method="metricopt") == pytest.approx(np.max((sides[:, u] != sides[:, v]) @ weights))


@pytest.mark.parametrize("with_bounds", [False, True])
def test_a_sparse_graph_on_all_pairs_reaches_it(with_bounds, capsys):
    graph, weights = weighted(1, 40, 110)
    on_edges, matrix = cp.Variable(111), np.zeros((42, 42))
    sparse = cp.Problem(cp.Maximize(weights @ on_edges), [mo.MetricConstraint(on_edges, True, edges=graph.edges)])
    matrix[tuple(np.array(graph.edges).T)] = weights
    x = cp.Variable(42 * 41 // 2)
    rows = [mo.MetricConstraint(x, perimeter=True), *[x <= 1] * with_bounds]
    found = mo.solve(cp.Problem(cp.Maximize(squareform(matrix + matrix.T) @ x), rows), verbose=True)
    assert "Taking free pairs" in capsys.readouterr().out and found.status == "optimal" and found.certified
    assert found.upper == pytest.approx(sparse.solve(solver="HIGHS"), rel=2e-4)
    X = squareform(x.value)
    assert np.max(X[:, :, None] + X[:, None] + X) <= 2 + 1e-12 and np.max(X[:, :, None] - X[:, None] - X) <= 1e-12
