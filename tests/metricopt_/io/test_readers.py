"""Small files: what other programs write, what people type, and what must be refused."""

import gzip
import io
import pickle
import re

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse as sp

import metricopt as mo
from metricopt.io.edge_stream import iter_edges

CLEAN = 'Source,Target,Weight\nJosé,"Smith, J.",0.5\n007,NA,1234.5\nNA,José,-2\n7,007,3\n'
EDGES = {("José", "Smith, J."): 0.5, ("007", "NA"): 1234.5, ("José", "NA"): -2, ("007", "7"): 3}
D = np.array([[0, 3, 4.5, 2, 8], [3, 0, 5, 7, 1], [4.5, 5, 0, 6, 9], [2, 7, 6, 0, 2.5], [8, 1, 9, 2.5, 0]])


@pytest.fixture
def file(tmp_path):
    def write(content, name="input.txt"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return write


def edges(graph):
    return {tuple(sorted((graph.nodes[u], graph.nodes[v]))): w for u, v, w in zip(graph.u, graph.v, graph.weights)}


SAVED_OTHERWISE = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-le"),
    "decomposed accent": CLEAN.replace("é", "e\u0301", 1),
    "gzip": gzip.compress(CLEAN.encode()),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "empty rows": CLEAN.replace("\n", "\n\n,,\n"),
    "title": "Who trusts whom, 2024\n\n" + CLEAN,
    "letter case": CLEAN.replace("Source,Target,Weight", "SOURCE,target,WEIGHT"),
    "spaces": re.sub(r",(?! )", " , ", CLEAN),
    "no header": CLEAN.partition("\n")[2],
    "both directions": CLEAN + "NA,007,1234.5\n",
    "decimal commas": "from;to;weight\nJosé;Smith, J.;0,5\n007;NA;1.234,5\nNA;José;-2\n7;007;3\n",
    "more columns": "id\tweight\tsource\ttarget\tnote\n1\t.5\tJosé\tSmith, J.\tx\n2\t1234.5\t007\tNA\t\n"
    "3\t-2\tNA\tJosé\ty\n4\t3\t7\t007\tz\n",
}


@pytest.mark.parametrize("form", SAVED_OTHERWISE)
def test_a_file_saved_another_way_is_the_same_graph(file, form):
    assert edges(mo.read_graph(file(SAVED_OTHERWISE[form]))) == EDGES


def test_code_pages(file):
    with pytest.warns(UnicodeWarning, match="Windows-1252"):
        assert edges(mo.read_graph(file(CLEAN.encode("cp1252")))) == EDGES
    russian = file("from,to\nИван,Ольга\nОльга,Пётр\n".encode("cp1251"))
    with pytest.raises(ValueError, match="line 2.*encoding="):
        mo.read_graph(russian)
    assert mo.read_graph(russian, encoding="cp1251").nodes == ["Иван", "Ольга", "Пётр"]
    assert mo.read_graph(file("# Иван и Ольга\n1 5\n5 3\n".encode("cp1251"))).m == 2


@pytest.mark.parametrize("write", [nx.write_gml, nx.write_graphml, nx.write_pajek, nx.write_edgelist])
def test_what_networkx_writes(tmp_path, write):
    graph = nx.Graph([("a", "b", {"weight": 1e-05}), ("b", "c", {"weight": -2.0}), ("c", "d", {"weight": 3.0})])
    write(graph, tmp_path / "graph")
    assert edges(mo.read_graph(tmp_path / "graph")) == {("a", "b"): 1e-05, ("b", "c"): -2, ("c", "d"): 3}


@pytest.mark.parametrize(
    "write",
    [
        lambda stream: np.save(stream, D),
        lambda stream: np.save(stream, D[np.triu_indices(5, 1)]),
        lambda stream: np.savez_compressed(stream, distances=D),
        lambda stream: np.savetxt(stream, D),
        lambda stream: np.savetxt(stream, np.where(np.eye(5), np.nan, D), delimiter=","),
        lambda stream: sp.save_npz(stream, sp.csr_array(D)),
        lambda stream: scipy.io.mmwrite(stream, D),
        lambda stream: scipy.io.mmwrite(stream, sp.coo_array(D)),
        lambda stream: pd.DataFrame(D).to_csv(stream),
        lambda stream: pd.DataFrame(D).to_csv(stream, index=False),
        lambda stream: pd.DataFrame(D, [*"abcde"], [*"abcde"])[[*"edcba"]].to_csv(stream, sep=";", decimal=","),
        lambda stream: pd.DataFrame(np.where(np.tri(5), D, np.nan), [*"abcde"], [*"abcde"]).to_csv(stream),
    ],
)
def test_what_numpy_scipy_and_pandas_write(file, write):
    write(stream := io.BytesIO())
    path = file(stream.getvalue())
    assert np.array_equal(mo.read_matrix(path), D)
    assert np.array_equal(mo.read_graph(path).adjacency.toarray(), D)


@pytest.mark.parametrize("side", ["UPPER", "LOWER"])
@pytest.mark.parametrize("diagonal", ["", "_DIAG"])
@pytest.mark.parametrize("order", ["ROW", "COL"])
def test_tsplib_layouts(file, side, diagonal, order):
    cells = [(a, b) if order == "ROW" else (b, a) for a in range(5) for b in range(5)]
    values = [D[i, j] for i, j in cells if (i < j if side == "UPPER" else i > j) or (diagonal and i == j)]
    text = f"DIMENSION: 5\nEDGE_WEIGHT_FORMAT: {side}{diagonal}_{order}\nEDGE_WEIGHT_SECTION\n"
    assert np.array_equal(mo.read_matrix(file(text + " ".join(map(str, values)) + "\nEOF\n")), D)


def test_a_matrix_keeps_its_names_only_while_they_are_true(file):
    matrix = mo.read_matrix(file(",a,b,c\na,0,1,2\nb,1,0,4\nc,2,4,0\n"))
    assert (2 * matrix).nodes == pickle.loads(pickle.dumps(matrix)).nodes == ["a", "b", "c"]
    assert not hasattr(matrix[::-1, ::-1], "nodes")


@pytest.mark.parametrize(
    ("text", "message", "remedy", "expected"),
    [
        ("a,b,1\nb,a,3\n", "line 1.*line 2.*symmetrize=", {"symmetrize": "mean"}, {("a", "b"): 2}),
        ("0 1 2\n1 0 3\n2 3 0\n", 'format="matrix"', {"format": "matrix"}, {(0, 1): 1, (0, 2): 2, (1, 2): 3}),
        ("3 2\n1 2\n1 3\n", 'format="gset"', {"format": "gset"}, {(1, 2): 1, (1, 3): 1}),
        ("a;b;1.234\n", "decimal=", {"decimal": ","}, {("a", "b"): 1234}),
        ("x,y\na,b\nb,c\n", "header=", {"header": True}, {("a", "b"): 1, ("b", "c"): 1}),
        ("u,v,p,q\na,b,1,2\n", "columns=", {"columns": ("u", "v", "q")}, {("a", "b"): 2}),
        ("1 2 1700000000\n", "times.*weighted=False", {"weighted": False}, {(1, 2): 1}),
    ],
)
def test_an_ambiguous_file_names_the_option_that_settles_it(file, text, message, remedy, expected):
    with pytest.raises(ValueError, match=message):
        mo.read_graph(file(text))
    assert edges(mo.read_graph(file(text), **remedy)) == expected


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("source,target\n", "no edges"),
        ("a,b,1\n\nb,c,oops\nc,d,2\n", "line 3.*'oops'"),
        ("a,b,1\nb,c,1e999\n", "line 2.*finite"),
        ("a,b,1\nb,,1\nc,d,2\n", "line 2.*two nodes"),
        (",2,1\n1,3,1\n2,3,1\n3,4,1\n4,5,1\n", "line 1.*bad cell"),
        ('a,b\nb,"c\nc,a\n', "line 2.*quotation"),
        ("1 2 3 4\n2 1 3 4\n3 1 2 4\n4 1 2 3 5 6\n5 4 6 7\n6 4 5 7\n7 5 6 8\n8 7 9 1\n", "line 4.*6 cells"),
        (",a,b,c\na,0,1,2\nb,1,0,x\nc,2,4,0\n", "line 3.*'x'"),
        (",a,b,c\na,0,1,2\nb,1,0,\nc,2,4,0\n", "line 3.*empty"),
        ("%%MatrixMarket matrix coordinate pattern general\n3 3 2\n1 2\n", "2 edges.*cut short"),
        ("%%MatrixMarket matrix coordinate pattern general\n3 3 1\n1 4\n", "line 3.*from 1 to 3"),
        ("%%MatrixMarket matrix coordinate real general\n99999999999 99999999999 1\n1 2 1\n", "limit is 10,000,000"),
        ("*Vertices 99999999999\n*Edges\n1 2\n", "limit is 10,000,000"),
        ("99999999999 1\n1 2 1\n", "limit is 10,000,000"),
        ("9999999\n1 2 3\n", "limit is 50,000"),
        ("DIMENSION: 9999999\nEDGE_WEIGHT_SECTION\n1\n", "limit is 50,000"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-12], "cut short"),
        ("<!DOCTYPE html>\n<html>Not found</html>", "web page"),
        ("CP-Lib instance: x\nOptimal value: 3\nClusters:\n{ 1 2 }\n{ 3 4 }\n", "solution"),
    ],
)
def test_a_damaged_file_is_refused_with_the_cause(file, content, message):
    with pytest.raises(ValueError, match=message):
        mo.read_graph(file(content))


def test_a_blank_first_cell_does_not_turn_values_into_names(file):
    text = "\n".join(",".join(f"{2 * value:g}" for value in row) for row in D)[1:]
    with pytest.raises(ValueError, match="line 1.*header=False"):
        mo.read_matrix(file(text))
    assert np.array_equal(mo.read_matrix(file(text), header=False), 2 * D)


def test_a_list_of_pairs_is_a_matrix_only_with_every_value(file):
    assert mo.read_matrix(file("from,to,km\na,b,1\nb,c,2\nc,a,4\n")).tolist() == [[0, 1, 4], [1, 0, 2], [4, 2, 0]]
    with pytest.raises(ValueError, match="'a' and 'c'"):
        mo.read_matrix(file("from,to,km\na,b,1\nb,c,2\n"))
    with pytest.raises(ValueError, match="a value for each"):
        mo.read_matrix(file("from,to\na,b\n"))


def test_a_likely_slip_in_a_name_is_kept_and_pointed_out(file):
    with pytest.warns(UserWarning, match="line 3.*'Ann' and 'ANN'"):
        assert mo.read_graph(file("from,to\nAnn,Bob\nBob,ANN\n")).n == 3
    with pytest.warns(UserWarning, match="line 13.*#REF!"):
        assert mo.read_graph(file("".join(f"{i},{i + 1}\n" for i in range(12)) + "#REF!,3\n")).m == 13


def test_numpy_files_are_never_unpickled_or_trusted(file):
    np.save(stream := io.BytesIO(), np.array([[None]]))
    with pytest.raises(ValueError, match="pickled"):
        mo.read_matrix(file(stream.getvalue()))
    header = {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6)}
    np.lib.format.write_array_header_1_0(stream := io.BytesIO(), header)
    with pytest.raises(ValueError, match="claims the shape"):
        mo.read_matrix(file(stream.getvalue()))


@pytest.mark.parametrize("option", [{"format": "xls"}, {"symmetrize": True}, {"encoding": "x"}, {"columns": "ab"}])
def test_bad_options(file, option):
    with pytest.raises(ValueError, match=next(iter(option))):
        mo.read_graph(file(CLEAN), **option)


def test_edges_stream_as_they_are_listed(file):
    assert list(iter_edges(file("5 2 0.5\n2 5 0.5\n7 7 1\n9 2 4\n"))) == [
        (5, 2, 0.5),
        (2, 5, 0.5),
        (7, 7, 1),
        (9, 2, 4),
    ]


def test_the_smallest_files(file):
    assert mo.read_matrix(file("0\n")).tolist() == [[0]]
    assert edges(mo.read_graph(file("0 1\n1 0\n"))) == {(0, 1): 1}
    assert mo.read_graph(file("a,a\n")).loops.tolist() == [1]
