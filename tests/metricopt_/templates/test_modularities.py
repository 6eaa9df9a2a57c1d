"""Directed, bipartite and signed modularity, against networkx and the formulas of the papers."""

import networkx as nx
import numpy as np
import pytest

import metricopt as mo


def check(model, oracle):
    """`oracle` takes a label for each of the nodes 0 to 6."""
    rows = [[0]]
    for _ in range(6):
        rows = [[*row, label] for row in rows for label in range(max(row) + 2)]
    values = [oracle(np.array(row)) for row in rows]
    assert [model.score(dict(enumerate(row))) for row in rows[::40]] == pytest.approx(values[::40], abs=1e-12)
    assert model.solve().bound >= max(values) - 1e-9
    assert model.solve(exact=True).objective == pytest.approx(max(values), abs=1e-12)


def weights(seed, low=1):
    rng = np.random.default_rng(seed)
    return rng.integers(low, 5, (7, 7)) * (rng.random((7, 7)) < 0.45)


@pytest.mark.parametrize("kind", ["graph", "matrix", "rows"])
def test_directed(kind):
    A = weights(len(kind))
    graph = nx.from_numpy_array(A, create_using=nx.DiGraph)
    given = {"graph": graph, "matrix": A, "rows": list(graph.edges(data="weight"))[::-1]}[kind]
    check(
        mo.Modularity(given, 1.3, directed=True),
        lambda labels: nx.community.modularity(
            graph, [np.flatnonzero(labels == k) for k in set(labels)], resolution=1.3
        ),
    )


@pytest.mark.parametrize("seed", range(2))
def test_bipartite(seed):
    B = weights(seed)[:3, :4]
    graph = nx.Graph((i, 3 + j, {"weight": B[i, j]}) for i in range(3) for j in range(4))
    gains = (B - np.outer(B.sum(1), B.sum(0)) / B.sum()) / B.sum()
    check(mo.Modularity(graph, bipartite={0, 1, 2}), lambda labels: gains[labels[:3, None] == labels[3:]].sum())


@pytest.mark.parametrize("directed", [False, True])
def test_signed(directed):
    A = weights(1, -4) if directed else np.triu(weights(2, -4), 1) + np.triu(weights(2, -4), 1).T
    plus, minus = (np.outer(W.sum(1), W.sum(0)) / W.sum() for W in (np.maximum(A, 0), np.maximum(-A, 0)))
    gains = (A - plus + minus) / np.abs(A).sum()
    check(mo.Modularity(A, signed=True, directed=directed), lambda labels: gains[labels[:, None] == labels].sum())


def test_each_kind_must_be_asked_for():
    with pytest.raises(ValueError, match="signed=True"):
        mo.Modularity([[0, -1], [-1, 0]])
    with pytest.raises(ValueError, match="is directed"):
        mo.Modularity(nx.DiGraph([(0, 1)]))
    with pytest.raises(ValueError, match=r"\(0, 1\) has both ends"):
        mo.Modularity(nx.path_graph(4), bipartite=[0, 1])
