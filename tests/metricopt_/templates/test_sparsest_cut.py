"""SparsestCut against brute force, explicit rows and known optima."""

import cvxpy as cp
import networkx as nx
import numpy as np
import pytest

import metricopt as mo


def weighted(n, seed, whole=False):
    rng = np.random.default_rng(seed)
    graph = nx.random_regular_graph(5, n, seed=seed)
    upper = np.triu(nx.to_numpy_array(graph) * (rng.integers(2, 4, (n, n)) if whole else 1 + rng.random((n, n)) / 3))
    return upper + upper.T


def sparsest(W):
    n = len(W)
    sides = (np.arange(1, 2 ** (n - 1))[:, None] >> np.arange(n) & 1).astype(float)
    sizes = sides.sum(axis=1)
    return np.min(n * np.sum(sides @ W * (1 - sides), axis=1) / (sizes * (n - sizes)))


@pytest.mark.parametrize("backend", ["auto", "highs", "conic", "dykstra"])
def test_every_backend_agrees_with_explicit_rows(backend):
    W = weighted(12, 0)
    model = mo.SparsestCut(W)
    optimum = model.problem.solve(solver=cp.HIGHS)
    result = model.solve(backend=backend, tol=1e-5)
    assert result.relaxation.status == "optimal"
    assert result.relaxation.lower - 1e-8 <= optimum <= result.relaxation.upper + 1e-8
    assert result.matrix.sum() / 2 == pytest.approx(12, rel=1e-4) and mo.check_metric(result.matrix).is_metric
    assert result.objective == pytest.approx(sparsest(W)) == model.round(model.X.value).objective


@pytest.mark.parametrize("whole", [False, True])
def test_exact_closes_a_gap_that_the_relaxation_leaves(whole):
    gaps = 0
    for seed in range(4):
        W = weighted(14, seed, whole) * (1 if whole else 1e-5)
        model, optimum = mo.SparsestCut(W), sparsest(W)
        rounded, exact = model.solve(), model.solve(exact=True)
        assert rounded.bound <= optimum * (1 + 1e-12) and exact.bound <= optimum * (1 + 1e-12)
        assert (exact.status, exact.objective) == ("optimal", pytest.approx(optimum))
        gaps += rounded.status == "feasible"
    assert gaps


def test_a_nearly_complete_graph_goes_to_dykstra():
    model = mo.SparsestCut(nx.gnp_random_graph(32, 0.9, seed=0))
    flows = model.relax(backend="highs")
    for found in (model.solve().relaxation, mo.solve(model.problem)):
        assert (found.backend, found.status, found.certified) == ("dykstra", "optimal", True)
        assert found.lower <= flows.upper and flows.lower <= found.upper
    assert np.isfinite(model.solve(time_limit=1e-9).objective)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("bridge", [1e-320, 1e-99, 1e-20])
def test_weights_that_have_all_but_underflowed(bridge):
    W = nx.to_numpy_array(nx.barbell_graph(20, 0))
    W[W == 0], W[19, 20], W[20, 19] = 1e-322, bridge, bridge
    result, optimum = mo.SparsestCut(W).solve(), (bridge + 399e-322) / 10
    assert result.relaxation.lower <= optimum * (1 + 1e-12)
    assert result.relaxation.status == ("optimal" if bridge > 1e-100 else "optimal_inaccurate")
    assert len(set(result.labels[:20])) == 1 and result.labels.sum() == 20


def test_branching_improves_a_poor_cut(monkeypatch):
    W = weighted(12, 1)
    monkeypatch.setattr("metricopt.templates.sparsest_cut.sweep_cut", lambda cut, *_, **__: np.arange(cut.n) < 2)
    assert mo.SparsestCut(W).solve(exact=True).objective == pytest.approx(sparsest(W))


def test_names_survive_and_one_marks_the_smaller_side():
    graph = nx.relabel_nodes(nx.lollipop_graph(5, 2), dict(enumerate("abcdefg")))
    graph.add_edge("a", "a", weight=7)
    result = mo.SparsestCut(graph).solve()
    assert (result.status, result.clusters[1], result.objective) == ("optimal", ["f", "g"], pytest.approx(0.7))


@pytest.mark.parametrize("exact", [False, True])
@pytest.mark.parametrize(
    ("graph", "optimum"),
    [
        (nx.path_graph(2), 2),
        (nx.path_graph(3), 1.5),
        (nx.complete_graph(6), 6),
        (nx.empty_graph(2), 0),
        (nx.disjoint_union(nx.cycle_graph(30), nx.empty_graph(2)), 0),
        (nx.Graph([(0, 1, {"weight": 0}), (1, 2)]), 0),
    ],
)
def test_tiny_and_disconnected_graphs(graph, optimum, exact):
    result = mo.SparsestCut(graph).solve(exact=exact)
    assert (result.status, result.objective) == ("optimal", pytest.approx(optimum))
    assert result.relaxation.upper == pytest.approx(optimum)
    assert result.matrix.sum() / 2 == pytest.approx(len(graph))


@pytest.mark.parametrize("backend", ["auto", "conic", "dykstra"])
def test_no_time_still_gives_a_cut(backend):
    model = mo.SparsestCut(nx.karate_club_graph())
    result = model.solve(time_limit=0, exact=True, backend=backend)
    assert result.status == "user_limit" and result.bound < result.objective == model.score(result.labels)


def test_a_seed_gives_one_answer_on_any_threads():
    model = mo.SparsestCut(nx.random_regular_graph(3, 330, seed=0))
    one, two = (model.solve(tol=0.05, threads=threads) for threads in (1, 2))
    assert (one.bound, one.labels.tolist()) == (two.bound, two.labels.tolist())


def test_local_search_finds_a_planted_cut_from_useless_distances():
    graph = nx.planted_partition_graph(2, 40, 0.3, 0.04, seed=0)
    model = mo.SparsestCut(graph)
    assert model.round(1 - np.eye(80)).objective <= model.score(np.arange(80) // 40)


def test_bad_input():
    with pytest.raises(ValueError, match="two nodes"):
        mo.SparsestCut(nx.empty_graph(1))
    with pytest.raises(ValueError, match="negative"):
        mo.SparsestCut(np.eye(3) - 1)
    with pytest.raises(ValueError, match="two distinct labels"):
        mo.SparsestCut(nx.path_graph(3)).score([0, 0, 0])
    with pytest.raises(ValueError, match="exact"):
        mo.SparsestCut(nx.path_graph(3)).solve(exact="yes")


@pytest.mark.parametrize(
    ("name", "optimum"), [("dolphins", 0.4320557), ("polbooks", 0.7238752), ("netscience", 0.0423464)]
)
def test_known_optima(data, name, optimum):
    found = mo.SparsestCut(mo.read_graph(data / "graphs" / f"{name}.mtx")).relax(tol=1e-7)
    assert (found.lower, found.upper) == pytest.approx((optimum, optimum), abs=1e-7)
