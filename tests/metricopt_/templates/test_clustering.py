import subprocess
import sys
import tracemalloc

import cvxpy as cp
import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp

import metricopt as mo
from reductions.arrays import to_square
from tests.clusterings import cost, explicit_optimum, least_cost, partitions, random_weights

KARATE = nx.Graph(nx.karate_club_graph().edges)
TEMPLATES = [mo.CorrelationClustering, mo.Modularity, mo.ClusterDeletion, lambda graph: mo.LambdaCC(graph, 0.3)]


def signed_case(kind, seed, n=7):
    """A model, and the dense weights that it stands for."""
    weights = random_weights(n, seed, 0.7, whole=seed % 2)
    edges = np.abs(weights)
    if kind == "lambda":
        return mo.LambdaCC(edges, 0.45), edges - 0.45
    if kind == "deletion":
        return mo.ClusterDeletion(edges), np.where(edges > 0, edges, -np.inf)
    missing = {"neutral": 0.0, "repel": -0.7, "attract": 0.5, "links": -0.5}[kind]
    dense = np.where(weights == 0, missing, weights)
    if kind != "links":
        return mo.CorrelationClustering(weights, missing), dense
    # A price far above all other weights stands for a link, and leaves the pair's own weight to be paid.
    model = mo.CorrelationClustering(weights, missing, must_link=[(0, 1), (2, 1)], cannot_link=[(3, 2), (4, 5)])
    links = np.zeros((n, n))
    links[[0, 1, 2, 4], [1, 2, 3, 5]] = 1e3, 1e3, -1e3, -1e3
    return model, dense, links


@pytest.mark.parametrize("kind", ["neutral", "repel", "attract", "links", "lambda", "deletion"])
@pytest.mark.parametrize("seed", range(4))
def test_bounds_and_optima_match_the_oracles(kind, seed):
    model, weights, *links = signed_case(kind, seed)
    paid = 0.0
    if links:
        paid = np.abs(weights[links[0] * weights < 0]).sum()
        weights = np.where(links[0] == 0, weights, np.copysign(np.inf, links[0]))
    relaxed, best = paid + explicit_optimum(weights), paid + least_cost(weights)
    result = model.solve()
    assert result.relaxation.lower == pytest.approx(relaxed, rel=1e-4, abs=1e-9)
    assert result.objective == pytest.approx(paid + cost(weights, result.labels))
    assert result.bound - 1e-9 <= best <= result.objective + 1e-9
    assert model.problem.solve(solver=cp.HIGHS) == pytest.approx(relaxed, abs=1e-7)
    assert best - 1e-9 <= model.round(model.X.value).objective < np.inf
    exact = model.solve(exact=True)
    assert (exact.status, exact.objective, exact.bound) == ("optimal", pytest.approx(best), pytest.approx(best))


@pytest.mark.parametrize("resolution", [0, 0.5, 1, 2.5])
def test_modularity_is_that_of_networkx(resolution):
    graph = nx.from_numpy_array(np.abs(random_weights(6, 1, 0.5)))
    graph.add_weighted_edges_from([(0, 0, 1.5), (2, 5, 0.0), (6, 6, 0.5)])
    model = mo.Modularity(graph, resolution)

    def modularity(labels):
        clusters = [np.flatnonzero(np.equal(labels, label)) for label in set(labels)]
        return nx.community.modularity(graph, clusters, resolution=resolution)

    scores = [modularity(labels) for labels in partitions(7)]
    assert [model.score(labels) for labels in partitions(7)] == pytest.approx(scores)
    result = model.solve(exact=True)
    assert (result.objective, result.bound) == pytest.approx((max(scores), max(scores)))
    assert model.problem.solve(solver=cp.HIGHS) == pytest.approx(result.relaxation.upper, rel=1e-4)


def test_karate_has_its_published_values():
    result = mo.Modularity(KARATE).solve()
    assert (result.status, len(result.clusters)) == ("optimal", 4)
    assert result.objective == pytest.approx(0.4197896, abs=1e-7)
    assert mo.check_metric(result.matrix).is_metric
    assert mo.CorrelationClustering(mo.jaccard_weights(KARATE)).relax().lower == pytest.approx(20.1403866, rel=1e-4)


def test_a_best_modularity_of_zero_is_confirmed():
    result = mo.Modularity(nx.star_graph(150)).solve()
    assert (result.status, result.objective, result.gap) == ("optimal", 0, 0)


def test_cluster_deletion_leaves_cliques():
    result = mo.ClusterDeletion(KARATE).solve(exact=True)
    inside = [KARATE.subgraph(cluster).size() for cluster in result.clusters]
    assert inside == [len(cluster) * (len(cluster) - 1) // 2 for cluster in result.clusters]
    assert result.objective == result.bound == 78 - sum(inside) == 53


@pytest.mark.parametrize("template", TEMPLATES)
@pytest.mark.parametrize("graph", [*map(nx.empty_graph, range(4)), *map(nx.complete_graph, (2, 3, 6))])
def test_trivial_graphs(template, graph):
    model = template(graph)
    for result in (model.solve(), model.solve(exact=True)):
        assert (result.status, result.objective) == ("optimal", pytest.approx(0))
        assert len(result.clusters) == (1 if graph.size() else len(graph))
        assert result.matrix.shape == (len(graph), len(graph))
    assert model.round(result.matrix).objective == pytest.approx(0)


@pytest.mark.parametrize("template", TEMPLATES)
def test_components_and_isolated_nodes_keep_their_names(template):
    graph = nx.Graph(["ab", "bc", "ca", "xy", "yz", "zx", "aa"])
    graph.add_node("alone")
    assert template(graph).solve().clusters == [list("abc"), list("xyz"), ["alone"]]


def test_links_go_by_name():
    pairs = pd.DataFrame([("a", "b", 5), ("b", "c", 4), ("c", "d", -3)])
    model = mo.CorrelationClustering(pairs, must_link=pd.DataFrame([("d", "c")]), cannot_link=[["a", "c"]])
    result = model.solve()
    assert (result.clusters, result.objective, result.bound) == ([["a", "b"], ["c", "d"]], 7, 7)
    assert model.score([0, 0, 0, 0]) == model.score([0, 0, 1, 2]) == np.inf


@pytest.mark.parametrize("exact", [False, True])
def test_no_time_still_gives_a_clustering_that_meets_the_links(exact):
    weights = random_weights(60, 0, 0.2)
    model = mo.CorrelationClustering(
        weights, must_link=[(0, 1), (1, 2)], cannot_link=[(i, i + 1) for i in range(2, 59)]
    )
    result = model.solve(time_limit=0, exact=exact)
    assert result.status == "user_limit"
    assert result.objective == pytest.approx(cost(weights, result.labels))
    assert result.objective < 0.7 * weights[weights > 0].sum() / 2


def test_a_callback_stops_branch_and_bound_with_the_best_so_far():
    model, seen = mo.ClusterDeletion(nx.gnp_random_graph(130, 0.2, seed=0)), []
    relaxing = len(model.relax().history)
    result = model.solve(exact=True, callback=lambda now: seen.append(now) or len(seen) > relaxing + 3)
    assert result.status == "user_limit"
    assert result.relaxation.lower <= result.bound < result.objective < np.inf


def test_a_seed_gives_one_answer_on_any_number_of_threads():
    model = mo.LambdaCC(nx.gnp_random_graph(40, 0.15, seed=1), 0.2)
    assert np.array_equal(*(model.solve(seed=5, threads=threads, tol=1e-2).labels for threads in (1, 3)))


def test_a_side_constraint_survives_rounding():
    model = mo.Modularity(KARATE)
    X, a, b = model.X, model.nodes.index(0), model.nodes.index(33)
    mo.solve(cp.Problem(model.problem.objective, [*model.problem.constraints, X[a, b] == 0]))
    kept, free = model.round(X.value), model.round(X.value, keep=False)
    assert kept.labels[a] == kept.labels[b] and kept.bound is None
    assert kept.objective < free.objective == pytest.approx(0.4197896, abs=1e-7)


def test_the_links_of_the_model_outrank_a_matrix():
    model = mo.CorrelationClustering(np.ones((4, 4)), must_link=[(0, 1)], cannot_link=[(1, 2)])
    for matrix in (np.zeros((4, 4)), np.ones(6)):
        assert model.round(matrix).objective < np.inf


def test_many_small_components_need_no_square_array():
    block = np.array([[0, 2, -1], [2, 0, 3], [-1, 3, 0.0]])
    mo.CorrelationClustering(sp.block_diag([block] * 100)).solve()
    model = mo.CorrelationClustering(sp.kron(sp.eye(5000), block), missing=-1)
    tracemalloc.start()
    result = model.solve(threads=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (result.objective, result.bound, len(result.clusters)) == (5000, 5000, 5000)
    assert peak < 15_000**2 / 2


@pytest.mark.parametrize(
    ("name", "inside", "exact"), [("wildcats", 1304, False), ("uno", 798, False), ("sul_91", 46, True)]
)
def test_cplib_optima_are_proven(data, name, inside, exact):
    n, *weights = np.array((data / "cplib" / f"{name}.txt").read_text().split(), float)
    result = mo.CorrelationClustering(to_square(np.array(weights), int(n))).solve(exact=exact)
    assert result.objective == result.bound == np.maximum(weights, 0).sum() - inside


def test_cvxpy_is_not_imported():
    code = "import sys, metricopt as mo; mo.Modularity([[0, 1], [1, 0]]).solve(); sys.exit('cvxpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: mo.CorrelationClustering(KARATE, must_link=[(0, 1), (1, 2)], cannot_link=[(2, 0)]), "contradict"),
        (lambda: mo.CorrelationClustering(KARATE, cannot_link=[(3, 3)]), "itself"),
        (lambda: mo.CorrelationClustering(KARATE, must_link=[(0, 99)]), "99, which is not a node"),
        (lambda: mo.CorrelationClustering(KARATE, must_link=(0, 1)), "list pairs"),
        (lambda: mo.CorrelationClustering(KARATE, missing=np.nan), "finite"),
        (lambda: mo.CorrelationClustering(sp.csr_array((10**6, 10**6)), missing=1).solve(), "memory"),
        (lambda: mo.Modularity(nx.DiGraph(KARATE)), "directed"),
        (lambda: mo.Modularity(-np.ones((2, 2))), "negative"),
        (lambda: mo.Modularity(KARATE, resolution=-1), "resolution"),
        (lambda: mo.ClusterDeletion(-np.ones((2, 2))), "negative"),
        (lambda: mo.LambdaCC(KARATE, 1), "between 0 and 1"),
        (lambda: mo.LambdaCC(KARATE, 0.5).solve(exact="yes"), "exact"),
        (lambda: mo.LambdaCC(KARATE, 0.5).solve(time_limit=-1), "time_limit"),
        (lambda: mo.LambdaCC(KARATE, 0.5).round(np.ones((3, 3))), "34 x 34"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
