"""Max-k-Cut and QUBO against enumeration."""

import itertools

import networkx as nx
import numpy as np
import pytest
import scipy.sparse as sp

import metricopt as mo
from tests.exact_cases import mixed_weights


def best_cut(weights, k):
    labels = np.array(list(itertools.product(range(k), repeat=len(weights))))
    u, v = np.triu_indices(len(weights), 1)
    return ((labels[:, u] != labels[:, v]) @ weights[u, v]).max()


@pytest.mark.parametrize(("k", "n"), [(2, 12), (3, 8), (4, 7), (6, 4)])
def test_the_best_cut_is_proven(k, n):
    for seed in range(8):
        weights = mixed_weights(n, np.random.default_rng(seed))[0]
        result = mo.MaxKCut(weights, k).solve(exact=True)
        assert (result.objective, result.bound) == pytest.approx((best_cut(weights, k),) * 2, rel=1e-7, abs=0)
        assert result.status == "optimal" and result.labels.max() < k


def test_a_cut_that_the_sdp_cannot_prove():
    model = mo.MaxKCut(nx.complete_graph(5), relaxation="metric"), mo.MaxKCut(nx.circulant_graph(31, [1, 2, 5]))
    assert [model[0].solve(exact=True).bound, model[1].solve().status] == [6, "feasible"]
    assert model[1].solve(exact=True).gap == 0


@pytest.mark.parametrize("graph", [nx.path_graph(3000), nx.cycle_graph(3000), nx.grid_2d_graph(40, 40)])
def test_a_cut_that_can_meet_every_sign_does_so_without_a_search(graph):
    rng = np.random.default_rng(0)
    edges = sp.triu(nx.to_scipy_sparse_array(graph), format="coo")
    signs = rng.choice([-1, 1], len(graph))
    weights = -signs[edges.row] * signs[edges.col] * rng.uniform(0.1, 1, edges.nnz)
    upper = sp.coo_array((weights, (edges.row, edges.col)), edges.shape)
    result = mo.MaxKCut(upper + upper.T).solve(tol=0.05)
    assert result.objective == pytest.approx(weights[weights > 0].sum(), rel=1e-12) and result.gap == 0


def test_blocks_and_low_degrees_add_up():
    """Cliques of 5, with a cut of 6 each, hang together in single nodes. An odd ring loses one edge."""
    graph = nx.cycle_graph(101)
    for first in range(100, 300, 4):
        graph.add_edges_from(itertools.combinations(range(first, first + 5), 2))
    result = mo.MaxKCut(graph).solve(exact=True)
    assert result.objective == result.bound == 100 + 50 * 6


def test_a_stopped_search_has_a_true_bound():
    model, seen = mo.MaxKCut(nx.gnp_random_graph(150, 0.5, seed=0)), []
    relaxing = len(model.relax().history)
    result = model.solve(exact=True, callback=lambda now: seen.append(now) or len(seen) > relaxing + 2)
    assert result.status == "user_limit" and result.objective < result.bound <= result.relaxation.upper
    assert seen[-1].lower <= result.objective and seen[-1].upper >= result.bound
    assert model.solve(exact=True, time_limit=0).bound >= result.objective


@pytest.mark.parametrize("kind", [np.array, sp.csr_array])
def test_qubo_equals_enumeration(kind):
    for seed, n in enumerate([1, 2, 5, 9, 12, 12, 12]):
        rng = np.random.default_rng(seed)
        Q = rng.normal(size=(n, n)) if seed % 2 else rng.integers(-9, 10, (n, n))
        vectors = np.array(list(itertools.product((0, 1), repeat=n)))
        best, model = ((vectors @ Q) * vectors).sum(axis=1).min(), mo.QUBO(kind(Q))
        result, rough = model.solve(exact=True), model.solve()
        assert (result.labels @ Q @ result.labels, result.objective, result.bound) == pytest.approx((best,) * 3)
        assert result.status == "optimal" and rough.bound <= best + 1e-9 <= rough.objective + 2e-9


def test_qubo_with_large_penalties_or_nothing_to_gain():
    linear = np.array([0.3, 0.1, 0.2, 0.5, 0.4, 0.6])
    one_of_six = 1e6 * (np.ones((6, 6)) - 2 * np.eye(6)) + np.diag(linear)
    assert mo.QUBO(one_of_six).solve(exact=True, tol=1e-9).labels.tolist() == [0, 1, 0, 0, 0, 0]
    factor = np.random.default_rng(0).normal(size=(10, 10))
    result = mo.QUBO(factor @ factor.T).solve(exact=True)
    assert (result.objective, result.bound, result.status, result.labels.sum()) == (0, 0, "optimal", 0)


def test_qubo_has_a_cvxpy_model_to_round():
    model = mo.QUBO([[-2, 3], [0, -1]])
    assert model.problem.solve() == pytest.approx(model.relax().lower, rel=2e-3)
    assert model.round(model.X.value).labels.tolist() == [1, 0]


@pytest.mark.parametrize(("Q", "cause"), [(np.ones((2, 3)), "square"), ([[np.nan]], "NaN"), ([["a"]], "real")])
def test_qubo_names_what_is_wrong(Q, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        mo.QUBO(Q)
    with pytest.raises(ValueError, match="zeros and ones"):
        mo.QUBO(np.eye(2)).score([1, -1])
