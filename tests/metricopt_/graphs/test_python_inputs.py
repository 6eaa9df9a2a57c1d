"""Pairs and distances as Python programs hold them."""

import igraph
import networkx as nx
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from scipy.spatial.distance import pdist, squareform

import metricopt as mo
from metricopt.graphs.convert import as_graph
from tests.files import TOWNS, D, edges, pairs

pytestmark = pytest.mark.filterwarnings("error")

ROWS = [("p", "q", 3.0), ("q", "r", -1.0), ("r", "s", 2.0)]
FRAME = pd.DataFrame(ROWS, columns=["left", "right", "score"])
INDEXED = FRAME.set_index(["left", "right"]).rename_axis([None, None])


@pytest.mark.parametrize(
    "data",
    [
        ROWS,
        {row[:2]: row[2] for row in ROWS},
        ([row[:2] for row in ROWS], np.array([3, -1, 2])),
        [(u, v, {"weight": w}) for u, v, w in ROWS],
        igraph.Graph.TupleList(ROWS, weights=True),
        INDEXED["score"],
        INDEXED.assign(surname=[1, 0, 1], street=[1, 1, 0])[["surname", "street", "score"]],
        pl.from_pandas(FRAME),
        pa.table(FRAME),
        pa.Table.from_pandas(INDEXED),
    ],
)
def test_every_way_to_list_pairs(data):
    graph = as_graph(data)
    assert edges(graph) == pairs(*ROWS) and graph.nodes == list("pqrs")


def test_numbered_pairs_with_scores():
    assert edges(as_graph((np.array([[0, 1], [1, 2]]), np.array([2.0, -1])))) == pairs((0, 1, 2), (1, 2, -1))
    assert edges(as_graph(pd.MultiIndex.from_tuples([(1, 2), (2, 3)]))) == pairs((1, 2), (2, 3))
    with pytest.warns(UserWarning, match="read as a matrix"):
        as_graph(pd.DataFrame([(1, 2), (2, 3)]))


def test_ids_keep_every_digit():
    long = [2**63 + 1, 2**63 + 2]
    frame = pd.DataFrame({"u": np.array(long, "uint64"), "v": [-5, 6], "weight": 0.5})
    for data in (frame, pl.from_pandas(frame), pa.table(frame), [(long[0], -5, 0.5), (long[1], 6, 0.5)]):
        assert as_graph(data).nodes == [long[0], -5, long[1], 6]
    with pytest.warns(UserWarning, match="ids as floats"):
        as_graph(frame.astype({"u": float}))


def test_no_number_is_ignored_in_silence():
    graph = nx.Graph()
    graph.add_weighted_edges_from(ROWS, weight="sign")
    for data in (graph, igraph.Graph.from_networkx(graph)):
        with pytest.warns(UserWarning, match="every weight is 1.*'sign'"):
            as_graph(data)


def test_a_triangle_is_not_combined_with_its_missing_half():
    best = mo.MetricNearness(D).solve().objective
    upper = np.where(np.tri(4, k=-1), np.nan, D)
    assert mo.MetricNearness(upper).solve().objective == pytest.approx(best)
    with pytest.warns(UserWarning, match="One triangle"):
        for table, weights in ((upper, np.isfinite(upper)), (np.tril(D), None)):
            assert mo.MetricNearness(table, weights=weights, symmetrize="min").solve().objective == pytest.approx(best)


def test_distances_keep_their_names():
    frame = pd.DataFrame(D, TOWNS, TOWNS)
    scrambled = frame.stack().iloc[[11, 1, 7, 2, 3, 6]]
    for data in (pl.from_pandas(frame), pl.from_pandas(frame.reset_index()), pa.table(frame), scrambled):
        found = mo.check_metric(data)
        assert sorted(found.nodes) == TOWNS
        assert found.nodes[found.triple[2]] == "Bude"
        assert found.worst == 4.5


def test_the_rounding_of_float32_is_no_violation(tmp_path):
    table = squareform(pdist(np.random.default_rng(1).random((30, 2)), "cityblock")).astype("float32")
    np.save(tmp_path / "d.npy", table)
    for data in (table, squareform(table), pd.DataFrame(table), mo.read_matrix(tmp_path / "d.npy")):
        assert mo.check_metric(data)
    assert not mo.check_metric(table, tol=0) and not mo.check_metric(table.astype(float))
    assert not mo.check_metric(np.array([1, 2.0001, 1], "float32"))
