"""What the users of neighbouring tools hold: named weights, scored pairs, clusterings, distance matrices and QUBOs."""

import itertools
from types import SimpleNamespace

import igraph
import networkx as nx
import numpy as np
import pandas as pd
import polars as pl
import pytest
import scipy.sparse as sp

import metricopt as mo
from metricopt.graphs.convert import as_graph, with_weight
from metricopt.graphs.quadratic import as_quadratic
from tests.files import TOWNS, D, edges, pairs, written

pytestmark = pytest.mark.filterwarnings("error")

ROWS = [(7, 8, 3.0), (8, 9, 0.5), (9, 4, 2.0), (4, 7, 0.25)]
FRAME = pd.DataFrame(ROWS, columns=["source", "target", "capacity"]).assign(weight=9)
GRAPH = nx.from_pandas_edgelist(FRAME, edge_attr=True)


class DistanceMatrix(SimpleNamespace):
    """What we use of scikit-bio's."""


@pytest.mark.parametrize(
    "data", [GRAPH, GRAPH.edges(data=True), igraph.Graph.from_networkx(GRAPH), FRAME, pl.from_pandas(FRAME)]
)
def test_a_weight_by_its_name(data):
    assert edges(as_graph(with_weight(data, "capacity"))) == pairs(*ROWS)
    assert edges(as_graph(with_weight(data, None))) == pairs(*(row[:2] for row in ROWS))
    with pytest.raises(ValueError, match="'flow'"):
        with_weight(data, "flow")


def test_a_matrix_has_no_named_weight():
    for data in (D, sp.csr_array(D), as_graph(D)):
        assert as_graph(with_weight(data, None)).weights.tolist() == [1] * 6
        with pytest.raises(ValueError, match="one value for each pair"):
            with_weight(data, "capacity")


@pytest.mark.parametrize(
    "data",
    [
        [(row[:2], row[2]) for row in ROWS],
        {row[:2]: row[2] for row in ROWS}.items(),
        np.array([(row[:2], row[2]) for row in ROWS], [("pairs", "i4", 2), ("score", "f4")]),
        list(np.array([(row[:2], row[2]) for row in ROWS], [("pairs", "i4", 2), ("score", "f4")])),
        np.array(ROWS),
        FRAME.drop(columns="weight").set_index("source"),
        FRAME.drop(columns="weight").set_index(["source", "target"]).assign(id=[7, 8, 9, 4])[["id", "capacity"]],
        [(u, v, pd.Timedelta(seconds=w)) for u, v, w in ROWS],
    ],
)
def test_more_ways_to_list_pairs(data):
    graph = as_graph(data)
    assert edges(graph) == pairs(*ROWS) and set(map(type, graph.nodes)) == {int}


def test_a_stream_of_scored_pairs():
    assert edges(mo.sparsify((row[:2], row[2]) for row in ROWS)) == pairs(*ROWS)


def test_a_missing_duration_is_missing_and_a_date_is_no_number():
    table = np.where(D == 8, np.timedelta64("NaT"), (60 * D).astype("timedelta64[s]"))
    for data in (table, pd.DataFrame(table)):
        assert mo.check_metric(data, edges_only=True).worst == 60 * (7 - 1.5 - 3)
    with pytest.raises(ValueError, match="dates"):
        mo.check_metric(np.zeros((3, 3), "datetime64[D]"))


def test_distances_do_not_attract_in_silence(tmp_path):
    frame = FRAME.drop(columns="weight").rename(columns={"capacity": "Distance (km)"})
    for data in (frame, mo.read_graph(written(tmp_path, frame.to_csv())), DistanceMatrix(ids=TOWNS, data=D)):
        for template in (mo.Modularity, mo.SparsestCut, mo.MaxAgree):
            with pytest.warns(UserWarning, match="farthest apart attract most") as caught:
                template(data)
            assert len(caught) == 1
        mo.MaxKCut(data)
        mo.check_metric(data, edges_only=True)
    mo.Modularity(frame, weight="Distance (km)")


def test_a_matrix_keeps_its_names(tmp_path):
    assert mo.MetricNearness(DistanceMatrix(ids=tuple(TOWNS), data=D)).solve().nodes == TOWNS
    assert mo.MaxKCut(mo.read_matrix(written(tmp_path, pd.DataFrame(D, TOWNS, TOWNS).to_csv()))).nodes == TOWNS


def test_a_clustering_of_igraph_goes_by_name():
    graph = igraph.Graph.TupleList([(2, 0), (0, 3), (3, 1), (1, 4), (4, 3)])
    for found in (graph.community_multilevel(), graph.community_fastgreedy()):
        clustering = found.as_clustering() if hasattr(found, "as_clustering") else found
        assert mo.Modularity(graph).score(found) == pytest.approx(clustering.modularity)


@pytest.mark.parametrize("use", [lambda model: model.score([0, 0, 1]), lambda model: model.solve().labels])
def test_positions_that_may_be_taken_for_ids_draw_one_warning(use):
    rows = [(2, 0, 1.0), (0, 1, -1.0)]
    model = mo.CorrelationClustering(rows)
    assert model.score({0: 0, 1: 1, 2: 0}) == 0 and model.solve().clusters == [[2, 0], [1]]
    with pytest.warns(UserWarning, match=r"nodes=range\(3\)"):
        use(model)
    use(model)
    use(mo.CorrelationClustering(rows, nodes=[2, 0, 1]))


def values(function):
    """At each assignment, with the variables in sorted order."""
    order = np.argsort(np.argsort(function.nodes))
    vectors = (np.array(x)[order] for x in itertools.product((0, 1), repeat=len(order)))
    return [x @ function.matrix @ x + function.offset for x in vectors]


def test_every_spelling_of_a_qubo():
    terms = {("b", "a"): 3, ("a", "b"): 1, ("c", "c"): -2, ("a", "c"): 5}
    square = pd.DataFrame([[0, 1, 5], [3, 0, 0], [0, 0, -2]], list("abc"), list("abc"))[list("bca")]
    table = pd.DataFrame([(*pair, bias) for pair, bias in terms.items()], columns=["i", "j", "bias"])
    expected = [4 * a * b - 2 * c + 5 * a * c for a, b, c in itertools.product((0, 1), repeat=3)]
    for data in (terms, square, pl.from_pandas(square.reset_index()), table, pd.Series(terms)):
        assert values(as_quadratic(data)) == expected
    assert values(as_quadratic((terms, 10))) == [value + 10 for value in expected]


def test_a_square_frame_with_names_on_one_side_is_a_matrix():
    for frame in (pd.DataFrame(D, index=TOWNS), pd.DataFrame(D, columns=TOWNS)):
        assert as_graph(frame).nodes == as_quadratic(frame).nodes == TOWNS
    with pytest.raises(ValueError, match="must carry the same names"):
        as_quadratic(pd.DataFrame(np.triu(D[:3, :3]), list("abc"), list("abd")))


def test_the_spins_of_dimod():
    model = SimpleNamespace(linear={"q": 1.5, "p": -2}, quadratic={("p", "q"): 4}, offset=7, vartype="SPIN")
    energies = [1.5 * q - 2 * p + 4 * p * q + 7 for p, q in itertools.product((-1, 1), repeat=2)]
    assert values(as_quadratic(model)) == energies
    model.vartype = lambda _: "INTEGER"
    with pytest.raises(ValueError, match="'q' is INTEGER"):
        as_quadratic(model)
