import gzip
import itertools
import tracemalloc
from dataclasses import replace

import networkx as nx
import numpy as np
import pytest

import metricopt as mo
from benchmarks.suites.sdp import spectral_error
from metricopt.graphs.convert import from_edges
from metricopt.streams import resistances

U, V = np.triu_indices(500, 1)
WEIGHTS = {
    "equal": np.ones(len(U)),
    "heavy tailed": np.random.default_rng(0).lognormal(0, 2, len(U)),
    "weak link": np.where((U < 250) == (V < 250), 1, 1e-8),
    "decaying": 1 / (V - U),
}


@pytest.mark.parametrize("sketched", [False, True])
@pytest.mark.parametrize("name", WEIGHTS)
def test_spectral_error_is_within_tau(name, sketched, monkeypatch):
    monkeypatch.setattr(resistances, "_MOST_DENSE", 0 if sketched else 500)
    graph = from_edges(range(500), U, V, WEIGHTS[name])
    small = mo.sparsify(graph, 0.5)
    assert spectral_error(graph, small) <= 0.5 and small.m < graph.m / 2


def test_each_sign_keeps_its_own_spectrum():
    graph = from_edges(range(500), U, V, np.random.default_rng(0).normal(size=len(U)))
    small = mo.sparsify(graph, 0.7)
    for sign in (1, -1):
        assert spectral_error(*(replace(g, weights=np.maximum(sign * g.weights, 0)) for g in (graph, small))) <= 0.7
    assert small.m < graph.m / 2


def test_a_bridge_of_any_weight_survives():
    cliques = (itertools.combinations(range(start, start + 200), 2) for start in (0, 200))
    small = mo.sparsify(itertools.chain([(0, 200, 1e-200)], *cliques), 0.9)
    assert small.m < 10_000 and small.weights.min() == 1e-200


@pytest.mark.parametrize("graph", [nx.lollipop_graph(30, 900), nx.disjoint_union(*[nx.hypercube_graph(6)] * 2)])
def test_sketched_resistances_follow_the_pseudoinverse(graph, monkeypatch):
    u, v = np.sort(np.array(graph.edges), axis=1).T
    inverse = np.linalg.pinv(nx.laplacian_matrix(graph, range(len(graph))).toarray(), hermitian=True, rcond=1e-12)
    exact = inverse[u, u] + inverse[v, v] - 2 * inverse[u, v]
    arguments = (len(graph), u, v, np.ones(len(u)), np.random.default_rng(0))
    assert resistances.resistances(*arguments) == pytest.approx(exact, rel=1e-5)
    monkeypatch.setattr(resistances, "_MOST_DENSE", 0)
    ratios = resistances.resistances(*arguments) / exact
    assert ratios.min() > 0.5 and ratios.mean() < 1.2


def test_memory_does_not_grow_with_the_stream():
    def peak(repeats):
        edges = itertools.chain.from_iterable(itertools.repeat(pairs, repeats))
        tracemalloc.start()
        mo.sparsify(edges, 0.9)
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    pairs = list(itertools.combinations(range(250), 2))
    assert peak(12) < 1.1 * peak(4)


def test_short_streams_pass_unchanged():
    edges = [("a", "b"), ("b", "c", -2), ("b", "a", 0.5), ("d", "d"), ("c", "a", {"weight": 4})]
    small = mo.sparsify(iter(edges))
    assert small.nodes == list("abcd") and small.weights.tolist() == [1.5, 4, -2]
    assert mo.sparsify([]).n == 0 and mo.sparsify(np.array([[0, 1], [1, 2], [2, 3]])).m == 3
    assert mo.sparsify(nx.path_graph(4)).m == 3


@pytest.mark.parametrize("template", ["MaxKCut", "MaxAgree"])
def test_a_file_is_solved_small_and_scored_whole(template, tmp_path):
    u, v = np.triu_indices(200, 1)
    weights = np.where((u + v) % 2, -1, 2) * np.random.default_rng(0).choice([1, -1], len(u), p=[0.9, 0.1])
    path = tmp_path / "edges.txt.gz"
    path.write_bytes(gzip.compress("".join(f"n{a} n{b} {w}\n" for a, b, w in zip(u, v, -weights)).encode()))
    small, whole = mo.sparsify(path, 0.9), getattr(mo, template)(mo.read_graph(path))
    model = getattr(mo, template)(small)
    result = model.rescore(model.solve(), path)
    labels = dict(zip(result.nodes, result.labels))
    assert result.objective == whole.score([labels[node] for node in whole.nodes])
    assert result.objective >= 0.9 * whole.relax(tol=0.01).upper
    assert small.m < len(u) / 2 and (result.bound, result.status) == (None, "feasible")


def test_rescoring_refuses_another_or_a_spent_stream():
    edges = iter([(0, 1), (1, 2)])
    model = mo.MaxKCut(mo.sparsify(edges))
    with pytest.raises(ValueError, match="only once"):
        model.rescore(model.solve(), edges)
    with pytest.raises(ValueError, match="node 7"):
        model.rescore(model.solve(), [(0, 7)])


@pytest.mark.parametrize("edge", [(1,), 5, (1, 2, "heavy"), (1, 2, np.nan), ([1], 2), (1, 2, 3, 4), "ab", (1, 2, None)])
def test_a_bad_edge_is_named(edge):
    with pytest.raises(ValueError, match="Edge 2 of the stream"):
        mo.sparsify([(0, 1), edge])


@pytest.mark.parametrize("options", [{"tau": 0}, {"tau": 1}, {"tau": "0.5"}, {"seed": -1}, {"eps": 0.1}])
def test_bad_options(options):
    with pytest.raises((ValueError, TypeError), match=next(iter(options))):
        mo.sparsify([(0, 1)], **options)
