"""Clustering under constraints, against brute force and other solvers."""

import itertools
import math
import pickle
from functools import cache

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import metricopt as mo
from reductions.routing import limits

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "ignore:no weight is negative")
KARATE = nx.Graph(nx.karate_club_graph().edges)


@cache
def all_labels(n):
    rows = [[0]]
    for _ in range(n - 1):
        rows = [[*row, label] for row in rows for label in range(max(row) + 2)]
    return np.array(rows)


def random_rules(rng, n):
    def pairs(count):
        return [tuple(rng.choice(n, 2, replace=False).tolist()) for _ in range(count)]

    unit = rng.choice([0, 0, 1, 0.25])
    choices = {
        "must_link": pairs(rng.integers(1, 3)),
        "cannot_link": pairs(rng.integers(1, 5)),
        "groups": [[None, "a", "b", "c", "d"][k] for k in rng.integers(5, size=n)],
        "min_size": rng.integers(2, 4) * (unit or 1),
        "max_size": rng.integers(2, 6) * (1.5 * unit or 1),
        "max_clusters": int(rng.integers(1, 5)),
    }
    rules = {name: value for name, value in choices.items() if rng.random() < 0.4}
    return rules | ({"node_sizes": unit * rng.integers(0, 4, n)} if unit else {})


def are_feasible(labels, rules):
    n, same = labels.shape[1], labels[:, :, None] == labels[:, None, :]
    groups, totals = rules.get("groups", [None] * n), same @ rules.get("node_sizes", np.ones(n))
    within = [(i, j) for i, j in itertools.combinations(range(n), 2) if groups[i] and groups[i] == groups[j]]
    holds = (totals >= rules.get("min_size", 0)).all(1) & (totals <= rules.get("max_size", math.inf)).all(1)
    holds &= np.array([len(set(row)) for row in labels.tolist()]) <= rules.get("max_clusters", n)
    for i, j in rules.get("must_link", ()):
        holds &= same[:, i, j]
    for i, j in [*rules.get("cannot_link", ()), *within]:
        holds &= ~same[:, i, j]
    return holds


def random_case(seed, n):
    """A maker of the model, its rules, and the cost of rows of labels, which is minus a modularity."""
    rng = np.random.default_rng(seed)
    upper = np.triu(rng.integers(1, 6, (n, n)) * (rng.random((n, n)) < (0.8 if seed % 4 == 3 else 0.5)), 1)
    upper[0, 1] = 1
    A, signs, rules = upper + upper.T, np.triu(rng.choice([-1, 1, 1], (n, n))), random_rules(rng, n)
    S, degrees = A * (signs + signs.T), A.sum(1)
    make, weights = [
        (lambda: mo.CorrelationClustering(S, **rules), S),
        (lambda: mo.Modularity(A, **rules), (A - np.outer(degrees, degrees) / A.sum()) / A.sum()),
        (lambda: mo.LambdaCC(A, 0.7, **rules), A - 0.7),
        (lambda: mo.ClusterDeletion(A, **rules), np.where(A > 0, A, -np.inf)),
    ][seed % 4]

    def costs(labels):
        same = labels[:, :, None] == labels[:, None, :]
        paid = np.where(same, np.maximum(-weights, 0), np.maximum(weights, 0)) * (1 - np.eye(n, dtype=int) > 0)
        values = -(same * weights).sum((1, 2)) if seed % 4 == 1 else np.nan_to_num(paid, posinf=np.inf).sum((1, 2)) / 2
        return np.where(are_feasible(labels, rules), values, np.inf)

    return make, rules, np.errstate(invalid="ignore")(costs)


def check_against_brute_force(seed, n, tmp_path):
    make, _, costs = random_case(seed, n)
    best = costs(all_labels(n)).min()
    if best == math.inf:
        with pytest.raises(ValueError, match="cannot all hold|contradict"):
            make().solve(exact=seed % 8 < 4)
        return
    model = make()
    sign, rounded, exact = -1 if model.maximize else 1, model.solve(seed=seed), model.solve(exact=True)
    assert exact.status == "optimal" and sign * exact.objective == pytest.approx(best, abs=1e-9)
    for result in (rounded, exact, model.solve(time_limit=0)):
        assert costs(result.labels[None])[0] == pytest.approx(sign * result.objective, abs=1e-9)
        assert result.bound is None or sign * result.bound <= best + 1e-9
    rounded.save_proof(tmp_path / "proof.npz")
    proven = mo.verify(make(), tmp_path / "proof.npz")
    assert (proven.lower, proven.upper) == pytest.approx((rounded.relaxation.lower, rounded.relaxation.upper), abs=1e-9)
    for node, margin in enumerate(rounded.margins):
        moved = np.tile(rounded.labels, (n + 1, 1))
        moved[:, node] = np.arange(n + 1)
        differs = ((moved == moved[:, [node]]) != (rounded.labels == rounded.labels[node])).any(1)
        assert margin == pytest.approx(costs(moved[differs]).min(initial=np.inf) - sign * rounded.objective, abs=1e-9)
    some = all_labels(n)[:: 1 + len(all_labels(n)) // 20]
    assert [sign * model.score(labels) for labels in some] == pytest.approx(costs(some), abs=1e-9)


@pytest.mark.parametrize("seed", range(60))
def test_any_mix_of_constraints_agrees_with_brute_force(seed, tmp_path):
    check_against_brute_force(seed, 5 + seed % 5, tmp_path)


@pytest.fixture
def on_paths(monkeypatch):
    """Small graphs take the way of large ones."""
    for name in ("SMALL_WITH_ROWS", "ALL_PAIRS_WITH_ROWS", "WIDEST_CLUSTER"):
        monkeypatch.setattr(limits, name, 0)


@pytest.mark.parametrize("seed", range(100, 120))
def test_so_does_the_sparse_relaxation(seed, tmp_path, on_paths):
    check_against_brute_force(seed, 7, tmp_path)


@pytest.mark.parametrize("seed", range(4))
def test_the_sparse_relaxation_is_the_declared_one(seed, on_paths):
    rng, graph = np.random.default_rng(seed), nx.gnm_random_graph(16, 34, seed)
    rules = {"max_size": 7, "node_sizes": rng.integers(1, 3, 16), "groups": [None, None, *rng.integers(6, size=14)]}
    rules |= {"must_link": [(0, 1)], "cannot_link": [(2, 3)]}
    model = mo.Modularity(graph, **rules) if seed % 2 else mo.CorrelationClustering(graph, **rules)
    found, declared = model.relax(), mo.solve(model.problem, backend="highs")
    assert (found.status, found.backend, found.certified) == ("optimal", "dykstra", True)
    assert found.lower - 1e-8 <= declared.lower <= declared.upper <= found.upper + 1e-8


def test_a_proof_under_caps_proves_nothing_false_about_looser_caps(tmp_path, on_paths):
    tight = mo.Modularity(KARATE, max_size=5).relax(tol=1e-2, checkpoint=tmp_path / "state.npz")
    tight.save(tmp_path / "proof.npz")
    assert tight.upper < 0.35
    assert mo.verify(mo.Modularity(KARATE, max_size=12), tmp_path / "proof.npz").upper >= 0.4197
    assert mo.verify(mo.Modularity(KARATE, max_size=3), tmp_path / "proof.npz").lower == -math.inf
    resumed = mo.Modularity(KARATE, max_size=5).relax(tol=1e-2, checkpoint=tmp_path / "state.npz")
    assert resumed.iterations < tight.iterations
    with pytest.raises(ValueError, match="another problem"):
        mo.Modularity(KARATE, max_size=6).relax(checkpoint=tmp_path / "state.npz")


def tables(names, n, candidates, seed=0):
    rng = np.random.default_rng(seed)
    rows = [
        (f"{a}{i}", f"{b}{j}", int(rng.integers(1, 100)))
        for a, b in itertools.combinations(names, 2)
        for i in range(n)
        for j in rng.choice(n, candidates, replace=False)
    ]
    return rows, {node: node[0] for row in rows for node in row[:2]}


@pytest.mark.parametrize("as_links", [False, True])
@pytest.mark.parametrize("small", [0, 10**6])
def test_two_groups_are_a_matching(as_links, small, monkeypatch):
    monkeypatch.setattr(limits, "SMALL_PACKING", small)
    rows, groups = tables("ab", 80, 3)
    graph = nx.Graph((a, b, {"weight": w}) for a, b, w in rows)
    best = graph.size("weight") - sum(graph.edges[pair]["weight"] for pair in nx.max_weight_matching(graph))
    apart = [(a, b) for a, b in itertools.combinations(groups, 2) if a[0] == b[0]]
    result = mo.CorrelationClustering(rows, **({"cannot_link": apart} if as_links else {"groups": groups})).solve()
    assert (result.objective, result.bound, result.status) == (best, best, "optimal")
    assert result.relaxation.certified and (small or result.relaxation.backend == "matching")


def test_three_groups_come_close_to_their_bound(monkeypatch):
    rows, groups = tables("abc", 60, 3)
    result = mo.CorrelationClustering(rows, groups=groups).solve()
    assert result.relaxation.backend == "packing" and result.relaxation.status == "optimal" and result.gap < 0.01
    assert all(len({node[0] for node in cluster}) == len(cluster) for cluster in result.clusters)
    monkeypatch.setattr(limits, "SMALL_PACKING", 10**6)
    assert result.relaxation.lower <= mo.CorrelationClustering(rows, groups=groups).relax().upper


@pytest.mark.parametrize("size", [2, 9])
def test_more_groups_than_a_word_has_bits(size):
    graph = nx.gnm_random_graph(70 * size, 250 * size, 0)
    result = mo.Modularity(graph, groups=[node // size for node in graph]).solve(time_limit=0)
    assert all(len({node // size for node in cluster}) == len(cluster) for cluster in result.clusters)
    assert result.objective > 0.15


def test_the_best_bisection_of_the_karate_club():
    result = mo.Modularity(KARATE, max_clusters=2).solve()
    assert result.status == "optimal" and result.objective == pytest.approx(0.371795, abs=1e-6)


@pytest.mark.parametrize("limit", [0, 1])
def test_equal_teams_even_after_an_early_stop(limit):
    graph = nx.planted_partition_graph(7, 15, 0.4, 0.03, seed=1)
    result = mo.Modularity(graph, min_size=21, max_size=21, cannot_link=[(0, 1)]).solve(time_limit=limit)
    assert list(map(len, result.clusters)) == [21] * 5 and result.labels[0] != result.labels[1]


def test_rounding_a_matrix_keeps_the_limits():
    result = mo.Modularity(KARATE, max_size=6, min_size=4).round(np.zeros((34, 34)))
    assert {len(cluster) for cluster in result.clusters} <= {4, 5, 6}


@pytest.mark.parametrize(
    ("rules", "words"),
    [
        ({"min_size": 5, "max_size": 4}, "min_size=5 is above max_size=4"),
        ({"min_size": 35}, "size of all nodes"),
        ({"max_size": 10, "max_clusters": 3}, "max_size=10.* at least 4 clusters.*max_clusters=3"),
        ({"min_size": 12, "max_size": 15}, "max_size=15.*min_size=12"),
        ({"max_size": 2, "must_link": [(0, 1), (1, 2)]}, "must_link joins 0, 1, 2.*max_size=2"),
        ({"groups": {0: "a", 2: "a"}, "must_link": [(0, 1), (1, 2)]}, "must_link joins 0, 2.*'a'"),
        ({"groups": dict.fromkeys(range(4), "a"), "max_clusters": 3}, "groups.*max_clusters=3"),
        ({"cannot_link": [(0, 1), (1, 2), (0, 2)], "max_clusters": 2}, "cannot all hold.*cannot_link, max_clusters=2"),
        ({"max_clusters": 0}, "max_clusters must be"),
        ({"max_size": "3"}, "max_size must be"),
        ({"node_sizes": [-1] * 34}, "node_sizes is -1"),
        ({"groups": [0, 1]}, "groups needs one group for each of 34"),
        ({"nodes": range(30)}, "nodes must list every node"),
    ],
)
def test_a_conflict_is_named(rules, words):
    with pytest.raises(ValueError, match=words):
        mo.Modularity(KARATE, **rules).solve()


def test_a_failed_search_claims_no_proof():
    apart = list(nx.mycielski_graph(5).edges)  # it needs five colours
    with pytest.raises(ValueError, match="could not prove"):
        mo.Modularity(KARATE, cannot_link=apart, max_clusters=4).solve(time_limit=0)


@pytest.mark.parametrize("as_matrix", [False, True])
def test_an_infinite_weight_is_a_link(as_matrix):
    rows = [(2, 1, math.inf), (0, 1, 3), (0, 2, -math.inf), (3, 0, 1), (2, 3, -2)]
    graph = nx.Graph((a, b, {"weight": w}) for a, b, w in rows)
    result = mo.CorrelationClustering(nx.to_numpy_array(graph, range(4)) if as_matrix else rows).solve()
    assert sorted(map(sorted, result.clusters)) == [[0, 3], [1, 2]] and result.objective == 3


def test_nodes_sets_the_order_and_adds_those_in_no_pair():
    model = mo.LambdaCC(
        [("b", "c"), ("c", "d"), ("b", "d")], 0.5, nodes=["d", "z", "c", "b"], groups=[1, None, 1, None]
    )
    result = model.solve()
    assert result.nodes == ["d", "z", "c", "b"] and ["z"] in result.clusters and result.labels[0] != result.labels[2]
    assert result.margins[[1, 3]] == pytest.approx([0.5, 0])
    assert pickle.loads(pickle.dumps(result)).margins.tolist() == result.margins.tolist()


@pytest.mark.parametrize("rules", [{}, {"max_size": 3}, {"max_clusters": 3}])
def test_clusters_that_persist_keep_their_labels(rules):
    pairs = [
        ("e", "f", 2),
        ("a", "b", 2),
        ("c", "d", 2),
        ("new", "c", 1),
        ("b", "c", -1),
        ("d", "e", -1),
        ("a", "f", -1),
    ]
    start = pd.Series({"a": 70, "b": 70, "c": 5, "d": 5, "e": 12, "f": 12, "gone": 99})
    result = mo.CorrelationClustering(pairs, **rules).solve(start=start)
    assert dict(zip(result.nodes, result.labels)) == start.drop("gone").to_dict() | {"new": 5}


@pytest.mark.parametrize("rules", [{}, {"max_size": 8, "min_size": 5}])
def test_the_result_is_never_worse_than_the_start(rules):
    model = mo.Modularity(nx.gnm_random_graph(40, 110, 3), **rules)
    good = model.solve(tol=0.05)
    again = model.solve(start=good.labels + 10, time_limit=0, seed=5)
    assert again.objective >= good.objective
    assert again.objective > good.objective or again.labels.tolist() == (good.labels + 10).tolist()
    assert model.solve(start=[0] * 40, time_limit=0).objective > 0
