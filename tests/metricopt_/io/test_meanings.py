"""Typed values keep their meaning, a format means what its makers read, and nothing is dropped in silence."""

import datetime
import json
import pickle

import networkx as nx
import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.feather
import pytest
import scipy.io
import scipy.sparse as sp

import metricopt as mo
from tests.files import TOWNS, D, edges, pairs, written

pytestmark = pytest.mark.filterwarnings("error")

ROWS = "5 6 1984 2\n6 7 1985 3\n7 9 1990 4\n5 9 1991 5\n5 7 1999 6\n"
WEIGHTS = pairs((5, 6, 2), (6, 7, 3), (7, 9, 4), (5, 9, 5), (5, 7, 6))


def workbook(folder, *rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.save(folder / "book.xlsx")
    return folder / "book.xlsx"


@pytest.mark.parametrize(
    "comment",
    [
        "# u v year w",
        "Survey\n\n# u v year w",
        "% a title\n% Format: from, to, year, score",
        "#buyer\tseller\tyear\tamount\n# in the long run",
    ],
)
def test_a_header_behind_a_comment_sign(tmp_path, comment):
    assert edges(mo.read_graph(written(tmp_path, f"{comment}\n{ROWS}"))) == WEIGHTS


@pytest.mark.parametrize(("comment", "options"), [("# ties of the survey", {}), ("# u v year w", {"comments": True})])
def test_a_column_without_a_name_is_not_passed_over_in_silence(tmp_path, comment, options):
    with pytest.warns(UserWarning, match="column 3 may be meant.*columns="):
        mo.read_graph(written(tmp_path, f"{comment}\n{ROWS}"), **options)


@pytest.mark.parametrize("options", [{}, {"decimal": ","}])
def test_a_number_in_a_workbook_is_no_text(tmp_path, options):
    path = workbook(tmp_path, ["u", "v", "w"], ["p", "q", 12.375], ["q", "r", "1.250,5"], ["r", "s", -0.5])
    assert edges(mo.read_graph(path, **options)) == pairs(("p", "q", 12.375), ("q", "r", 1250.5), ("r", "s", -0.5))


def test_durations(tmp_path):
    spans = [datetime.time(6), datetime.timedelta(hours=36)]
    path = workbook(tmp_path, ["u", "v", "flight"], ["p", "q", spans[0]], ["q", "r", spans[1]])
    assert mo.read_graph(path).weights.tolist() == [0.25, 1.5]
    frame = pd.DataFrame({"u": ["p", "q"], "v": ["q", "r"], "flight": pd.to_timedelta([2, 3], "min")})
    frame.to_parquet(tmp_path / "t.parquet")
    assert mo.read_graph(tmp_path / "t.parquet").weights.tolist() == [120, 180]
    with pytest.warns(UserWarning, match="every weight is 1.*'flight'"):
        mo.read_graph(written(tmp_path, "u,v,flight\np,q,01:30\nq,r,02:10\n"))


def test_parquet_keeps_its_index_its_precision_and_no_padding(tmp_path):
    frame = pd.DataFrame(D, pd.RangeIndex(10, 50, 10), ["10", "20", "30", "40"]).iloc[:, ::-1]
    frame.to_parquet(path := tmp_path / "t.parquet")
    assert np.array_equal(mo.read_matrix(path), D) and mo.read_matrix(path).nodes == [10, 20, 30, 40]
    lengths = np.array([0.1, 0.6, 0.7000001], "float32")
    pd.DataFrame({"u": ["p ", "q ", "p "], "v": ["q", "r", "r"], "km": lengths}).to_parquet(path)
    assert mo.check_metric(mo.read_matrix(path)) and mo.check_metric(mo.read_graph(path), edges_only=True)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("MULTICUT\n0 1 2.5\n1 2 -1\n1 0 0.5\n", pairs((0, 1, 3), (1, 2, -1))),
        ("% sym multisigned\n4 5 1 7\n5 4 1 9\n5 6 -1 9\n", pairs((4, 5, 2), (5, 6, -1))),
        ("%%MatrixMarket matrix coordinate pattern symmetric\n3 3 3\n2 1\n3 2\n2 1\n", pairs((1, 2, 2), (2, 3, 1))),
        ("*Vertices 3\n*Matrix\n0 2 0\n2 0 0\n0 0 0\n*Edges\n2 3 5\n", pairs((1, 2, 2), (2, 3, 5))),
        ("*Vertices 3 1\n*Matrix\n4 6\n", pairs((1, 2, 4), (1, 3, 6))),
        ("*Vertices 2\n*Links 1\n# u v w\n1 2 3\n", pairs((1, 2, 3))),
        ("graph [ node [ id 1 _x NaN ] node [ id 2 r -Inf ] edge [ source 1 target 2 weight 3 ] ]", pairs((1, 2, 3))),
        ("u,v,w\np,q,-inf\nq,r,Infinity\n", pairs(("p", "q", -np.inf), ("q", "r", np.inf))),
        ("caller,callee,from,to,w\np,q,9:00,9:20,2\nq,r,9:20,9:45,3\n", pairs(("p", "q", 2), ("q", "r", 3))),
        (",,w\n,,sum\nu,v,\np,q,2\nq,r,3\n", pairs(("p", "q", 2), ("q", "r", 3))),
        ("u,v,w\np,q,1 days 00:00:05\nq,r,0 days 00:25:00\n", pairs(("p", "q", 86405), ("q", "r", 1500))),
        ("#query,p,q,r\np,0,inf,0\nq,inf,0,2\nr,0,2,0\n", pairs(("p", "q", np.inf), ("q", "r", 2))),
        ("# node weight pairs\n4 5 2\n5 6 3\n", pairs((4, 5, 2), (5, 6, 3))),
        ("4,5,2,1289241911.7\n5,6,3,1289241941.5\n", pairs((4, 5, 2), (5, 6, 3))),
        ("start,end,w,lanes,level\n4,5,2,1,2\n5,6,3,2,1\n", pairs((4, 5, 2), (5, 6, 3))),
        ("id,match_id,score,rank\np,x,2,1\nq,y,3,1\n", pairs(("p", "x", 2), ("q", "y", 3))),
    ],
)
def test_what_a_file_means(tmp_path, text, expected):
    assert edges(mo.read_graph(written(tmp_path, text))) == expected


def test_an_infinite_weight_is_a_link_or_is_refused(tmp_path):
    graph = mo.read_graph(written(tmp_path, "u,v,w\np,q,-inf\nq,r,5\np,r,1\n"))
    assert mo.CorrelationClustering(graph).solve().clusters == [["p"], ["q", "r"]]
    with pytest.raises(ValueError, match="'p', 'q'.*finite"):
        mo.MaxKCut(graph)


def test_a_missing_id_is_no_node(tmp_path):
    with pytest.raises(ValueError, match="line 3: 'NULL' marks a missing value"):
        mo.read_graph(written(tmp_path, "u,v\n1,2.0\n2,NULL\n"))
    with pytest.warns(UserWarning, match="line 3: 'nan' is read as a node"):
        mo.read_graph(written(tmp_path, "u,v\np,q\nq,nan\n"))


def test_totals_are_dropped_only_if_name_and_values_agree(tmp_path):
    frame = pd.DataFrame(D, TOWNS, TOWNS)
    frame["Total"] = frame.sum(axis=1)
    frame.loc["Total"] = frame.sum()
    assert np.array_equal(mo.read_matrix(written(tmp_path, frame.to_csv())), D)
    assert mo.check_metric(frame).nodes == mo.MaxKCut(frame).nodes == TOWNS
    for text in (frame.to_csv().replace("Total", "Summe"), (frame + 1).to_csv()):
        with pytest.warns(UserWarning, match="is read as a point"):
            assert len(mo.read_matrix(written(tmp_path, text))) == 5


def test_triangles_without_a_diagonal(tmp_path):
    head = "#MEGA\n!Format DataType=Distance DataFormat=UpperRight;\n[1] #Ayr\n[2] #Bude_{south}\n#Cork\n#Diss\n"
    matrix = mo.read_matrix(written(tmp_path, f"{head}[ 1 2 3 4 ]\n[1] 1.5 8 3\n[2] 2 7\n[3] 5\n[4]\n"))
    assert np.array_equal(matrix, D) and matrix.nodes == TOWNS
    with pytest.warns(UserWarning, match="diagonal is left out"):
        mo.read_matrix(written(tmp_path, "1.5\n8 2\n3 7 5\n"))
    assert np.array_equal(mo.read_matrix(written(tmp_path, "4\n1.5\n8 2\n3 7 5\n")), D)


def test_a_distance_that_phylip_lacks(tmp_path):
    with pytest.warns(UserWarning, match="-1"):
        assert np.isnan(mo.read_matrix(written(tmp_path, "3\np\nq 2.5\nr -1.0 4\n"))[0, 2])


@pytest.mark.parametrize(
    ("answer", "layer"),
    [
        ({"matrices": {"bike": {"costs": D.tolist()}}}, None),
        ({"matrices": {"bike": {"durations": D.tolist()}, "car": {"durations": (2 * D).tolist()}}}, "bike"),
        ({"sources_to_targets": {"durations": (2 * D).tolist(), "distances": D.tolist()}}, "distances"),
        ({"sources_to_targets": [[{"time": t, "distance": 1} for t in row] for row in D.tolist()]}, "time"),
    ],
)
def test_tables_of_vroom_and_valhalla(tmp_path, answer, layer):
    assert np.array_equal(mo.read_matrix(written(tmp_path, json.dumps(answer)), layer=layer), D)


@pytest.mark.parametrize(
    ("write", "name"),
    [
        (lambda path: nx.write_gexf(nx.path_graph(3), path), "GEXF"),
        (lambda path: nx.write_adjlist(nx.path_graph(3), path), "adjacency list"),
        (lambda path: nx.write_graph6(nx.path_graph(3), path), "graph6"),
        (lambda path: path.write_text(json.dumps(nx.cytoscape_data(nx.path_graph(3)))), "Cytoscape"),
        (lambda path: path.write_text("/* made */\ngraph {\n  0 -- 1;\n  1 -- 2;\n}\n"), "DOT"),
        (lambda path: path.write_bytes(pickle.dumps(D)), "pickle"),
        (lambda path: scipy.io.savemat(path, {"D": D}, appendmat=False), "MATLAB"),
        (lambda path: scipy.io.hb_write(str(path), sp.csc_array(D)), "Harwell-Boeing"),
        (lambda path: pyarrow.feather.write_feather(pa.table({"u": [1]}), path), "Feather"),
    ],
)
def test_a_format_that_is_not_read_is_named(tmp_path, write, name):
    write(tmp_path / "data")
    with pytest.raises(ValueError, match=f"this is .*{name}.*not read"):
        mo.read_graph(tmp_path / "data")


@pytest.mark.parametrize(
    ("text", "doubt"),
    [
        (",p,q,r\nx,0,1,2\ny,1,0,4\nz,2,4,0\n", "matched to them by position"),
        ("%%MatrixMarket matrix coordinate real symmetric\n2 2 2\n2 1 1\n1 2 1\n", "twice in SciPy"),
        ("u,v,w\n1,2,3\n2,-1,4\n3,-1,4\n", "-1 is read as a node"),
        ("caller,callee,start,end,w\np,x,1,5,1\nq,y,5,9,2\nr,x,9,12,3\n", "'caller' and 'callee' may be meant"),
    ],
)
def test_a_guess_is_named(tmp_path, text, doubt):
    with pytest.warns(UserWarning, match=doubt):
        mo.read_graph(written(tmp_path, text))


def test_numbers_in_the_margins_are_names_only_if_they_are_unlike_the_values(tmp_path):
    names = ["850.0010", "850.0200", "851.0030", "851.0004"]
    assert mo.read_matrix(written(tmp_path, pd.DataFrame(D, names, names).to_csv())).nodes == names
    with pytest.raises(ValueError, match="header=False"):
        mo.read_matrix(written(tmp_path, ",1.5,8,3\n1.5,0,2,7\n8,2,0,5\n3,7,5,0\n"))
