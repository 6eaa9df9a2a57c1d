import math
from fractions import Fraction
from itertools import combinations

import networkx as nx
import pytest

import metricopt as mo
from metricopt.graphs import jaccard
from reductions.runtime import memory


def by_definition(graph, a, b):
    common = len(set(graph[a]) & set(graph[b]))
    index = Fraction(common, len(set(graph[a]) | set(graph[b])) or 1)
    if index == Fraction(1, 20):
        return 0.01 if graph.has_edge(a, b) else -0.01
    similarity = math.log((0.95 + index) / (1.05 - index))
    return similarity + math.copysign(0.01, similarity) * (common > 0)


def test_weights_follow_the_definition():
    graph = nx.gnp_random_graph(90, 0.12, seed=0)
    graph.add_node(90)
    signed = mo.jaccard_weights(graph)
    listed = dict(zip(zip(signed.u, signed.v), signed.weights))
    expected = {pair: by_definition(graph, *pair) for pair in combinations(graph, 2)}
    assert {0.01, -0.01} <= set(expected.values())
    assert {pair: listed.get(pair, signed.missing) for pair in expected} == pytest.approx(expected)


def test_only_pairs_with_a_common_neighbour_are_stored():
    assert mo.jaccard_weights(nx.path_graph(1000)).m == 998
    assert mo.jaccard_weights(nx.Graph()).m == 0


def test_edges_only_drops_the_offset_and_the_other_pairs():
    graph = nx.gnp_random_graph(90, 0.12, seed=0)
    signed = mo.jaccard_weights(graph, edges_only=True)
    expected = {
        (a, b): math.log((0.95 + index) / (1.05 - index))
        for a, b, index in nx.jaccard_coefficient(graph, graph.edges)
        if index != 0.05
    }
    assert len(expected) < len(graph.edges) and signed.missing == 0
    assert dict(zip(zip(signed.u, signed.v), signed.weights)) == pytest.approx(expected)


def test_a_hub_is_refused_before_its_pairs_are_built(monkeypatch):
    monkeypatch.setattr(memory, "memory_limit", lambda: 1e6)
    with pytest.raises(MemoryError, match="edges_only=True"):
        mo.jaccard_weights(nx.star_graph(300))
    assert mo.jaccard_weights(nx.star_graph(300), edges_only=True).m == 300


@pytest.mark.parametrize("edges_only", [False, True])
def test_blocks_of_rows_change_nothing(monkeypatch, edges_only):
    whole = mo.jaccard_weights(nx.les_miserables_graph(), edges_only=edges_only)
    monkeypatch.setattr(jaccard, "_BLOCK_ENTRIES", 200)
    parts = mo.jaccard_weights(nx.les_miserables_graph(), edges_only=edges_only)
    assert (whole.adjacency != parts.adjacency).nnz == 0
