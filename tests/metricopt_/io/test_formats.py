"""Formats other than plain tables keep what they hold, and every reader keeps to its limits."""

import gzip
import json
import sys

import numpy as np
import pandas as pd
import pytest

import metricopt as mo
from metricopt.io import limits, source
from tests.files import TOWNS, D, edges, pairs, written

pytestmark = pytest.mark.filterwarnings("error")


def graphml(body, keys="", direction="undirected"):
    start = f'<graph id="g" edgedefault="{direction}">'
    return f'<?xml version="1.0"?>\n<graphml>{keys}\n{start}{body}</graph></graphml>'


def edge(u, v, **data):
    return (
        f'<edge source="{u}" target="{v}">'
        + "".join(f'<data key="{k}">{x}</data>' for k, x in data.items())
        + "</edge>"
    )


PATH = pairs(("p", "q"), ("q", "r"))
GML = 'graph [ {}\nnode [ id 1 label "p" ] node [ id 2 label "q" ] node [ id 3 label "r" ]\n{} ]'
GRAPHS = {
    "a.sif": ("p binds q r\nq pd r\nq pd r\nlone\n", pairs(("p", "q"), ("p", "r"), ("q", "r")), 4),
    "sif.txt": ("big p\tpp\tq\nq\tinteracts with\tr\n", pairs(("big p", "q"), ("q", "r")), 3),
    "lgl.txt": ("# p\nq 0.5\n# q\nr -2\n# lone\n", pairs(("p", "q", 0.5), ("q", "r", -2)), 4),
    "a.lgl": ("# 7\n8\n9\n", pairs((7, 8), (7, 9)), 3),
    "ds.gr": ("c two edges\np ds 5 2\n1 2\n2 3\n", pairs((1, 2), (2, 3)), 5),
    "other.gr": ("p fvs 5 2\n1 2\n2 3\n", pairs((1, 2), (2, 3)), 5),
    "tabs.col": ("p\tcol\t5\t2\ne\t1\t2\ne\t2\t3\n", pairs((1, 2), (2, 3)), 5),
    "sign.gml": (GML.format("", "edge [ source 1 target 2 sign -1 ]"), pairs(("p", "q", -1)), 3),
    "multi.gml": (GML.format("multigraph 1", "edge [ source 1 target 2 ] " * 2), pairs(("p", "q", 2)), 3),
    "multi.graphml": (graphml(edge("p", "q", weight=2) + edge("q", "p", weight=3)), pairs(("p", "q", 5)), 2),
    "nested.graphml": (graphml(f'<node id="g"><graph>{edge("p", "q")}</graph></node>{edge("q", "r")}'), PATH, 4),
    "default.graphml": (
        graphml(edge("p", "q", d0=5) + edge("q", "r"), '<key id="d0" attr.name="weight"><default>-4</default></key>'),
        pairs(("p", "q", 5), ("q", "r", -4)),
        3,
    ),
    "gephi.graphml": (
        graphml(
            "".join(f'<node id="{i}"><data key="label">{n}</data></node>' for i, n in enumerate("pq")) + edge(0, 1)
        ),
        pairs(("p", "q")),
        2,
    ),
    "yed.graphml": (
        graphml(
            "".join(
                f'<node id="n{i}"><data key="d6"><y:S><y:NodeLabel>{n}<y:M/></y:NodeLabel></y:S></data></node>'
                for i, n in enumerate("pq")
            )
            + edge("n0", "n1")
        ),
        pairs(("p", "q")),
        2,
    ),
}
TAXA = "begin taxa; dimensions ntax=4; taxlabels Ayr Bude 'Cork' Diss; end;"
NEXUS = "#NEXUS\n[it's [nested]]\n" + TAXA + "\nBEGIN Distances;\n{};\nEND;"
MATRICES = {
    "mash": "\t4\nAyr\nBude\t1.5\nCork\t8\t2\nDiss\t3\t7\t5\n",
    "nexus": NEXUS.format("matrix\nAyr 0\nBude 1.5 0\nCork 8 2 0\nDiss 3 7\n5 0"),
    "nexus, upper": NEXUS.format("format triangle=upper nodiagonal nolabels; matrix 1.5 8 3 2 7 5"),
    "SplitsTree": NEXUS.format(
        "FORMAT labels=left diagonal triangle=both;\nMATRIX\n"
        + "\n".join(f"[{i}] '{name}' {' '.join(map(str, row))}" for i, (name, row) in enumerate(zip(TOWNS, D)))
    ),
    "nexus, interleaved": NEXUS.format(
        "format interleave; matrix\nAyr 0\nBude 1.5 0\nCork 8 2\nDiss 3 7\n\nCork 0\nDiss 5 0\n"
    ),
    "our own JSON": json.dumps({"status": "optimal", "names": TOWNS, "matrix": D.tolist()}),
}
SAVES = {
    "as written": str.encode,
    "Notepad": lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
    "UTF-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "blank lines, gzip": lambda text: gzip.compress(("\n" + text.replace("\n", " \n\n")).encode()),
}


@pytest.mark.parametrize("save", SAVES)
def test_each_format_however_it_is_saved(tmp_path, save):
    for name, (text, expected, n) in GRAPHS.items():
        graph = mo.read_graph(written(tmp_path, SAVES[save](text), name))
        assert (edges(graph), graph.n) == (expected, n), name
    for name, text in MATRICES.items():
        matrix = mo.read_matrix(written(tmp_path, SAVES[save](text)))
        assert np.array_equal(matrix, D) and matrix.nodes == TOWNS, name


@pytest.mark.parametrize(
    ("text", "doubt", "expected"),
    [
        (graphml(edge("p", "q") + edge("q", "r"), direction="directed"), "directed: 'p' to 'q'.*symmetrize=", PATH),
        (GML.format("directed 1", "edge [ source 2 target 1 ] edge [ source 2 target 3 ]"), "directed", PATH),
        ("*Vertices 3\n1 p\n2 q\n3 r\n*Arcs\n1 2\n2 1\n*Edges\n2 3\n", "directed", PATH),
        (
            "%%MatrixMarket matrix coordinate pattern general\n3 3 3\n1 2\n2 1\n3 1\n",
            "3 to 1.*symm",
            pairs((1, 2), (1, 3)),
        ),
        (graphml(edge("p", "q", flow=4) + edge("q", "r", flow=2)), "every weight is 1.*'flow'", PATH),
        ("*Vertices 3\n1 p\n2 q\n3 p\n*Edges\n1 3\n", "2 nodes have the label 'p'", pairs(("p (1)", "p (3)"))),
        ("*Vertices 2\n*Edges\n1 2 3\n2 1 4\n", "parallel", pairs((1, 2, 7))),
    ],
)
def test_what_an_undirected_graph_cannot_keep_is_said(tmp_path, text, doubt, expected):
    with pytest.warns(UserWarning, match=doubt):
        assert edges(mo.read_graph(written(tmp_path, text))) == expected


def test_attributes_and_graphs_are_chosen(tmp_path):
    path = written(tmp_path, graphml(edge("p", "q", flow=4, distance=6)))
    assert mo.read_matrix(path)[0, 1] == 6
    assert mo.read_graph(path, columns=("source", "target", "flow")).weights.tolist() == [4]
    path = written(tmp_path, graphml(edge("p", "q") + '</graph><graph id="h">' + edge("r", "s")))
    with pytest.raises(ValueError, match="holds 2 graphs.*layer="):
        mo.read_graph(path)
    assert mo.read_graph(path, layer="h").nodes == ["r", "s"]


def test_arcs_keep_their_direction_in_a_matrix(tmp_path):
    path = written(tmp_path, "*Vertices 3\n*Arcs\n1 2 4\n2 1 6\n2 3 1\n*Edges\n1 3 9\n")
    assert np.array_equal(mo.read_matrix(path), [[0, 4, 9], [6, 0, 1], [9, np.nan, 0]], equal_nan=True)


def test_triangles_of_genomes(tmp_path):
    matrix = mo.read_matrix(written(tmp_path, "3\ndb/K 12\ndb/O 157\tNA\ndb/x.fa\t97.500000\tNA\n"))
    assert matrix.nodes == ["db/K 12", "db/O 157", "db/x.fa"] and matrix[0, 2] == 97.5 and np.isnan(matrix).sum() == 4
    matrix = mo.read_matrix(written(tmp_path, "  3\nSite 0    \nSite 1    4.0\nSite 2    5.0 6.0\n"))
    assert matrix.nodes == ["Site 0", "Site 1", "Site 2"] and matrix[1].tolist() == [4, 0, 6]
    with pytest.warns(UserWarning, match="ends in a number"):
        mo.read_matrix(written(tmp_path, "3\nSite 0\nSite 1 4.0\nSite 2 5.0 6.0\n"))


def test_osrm(tmp_path):
    stops = [{"name": "High Street", "location": [x, 0]} for x in range(2)]
    table = {"code": "Ok", "durations": [[0, None], [7.5, 0]], "sources": stops, "destinations": stops}
    matrix = mo.read_matrix(written(tmp_path, json.dumps(table)))
    assert matrix.nodes == [0, 1] and np.array_equal(matrix, [[0, np.nan], [7.5, 0]], equal_nan=True)
    both = table | {"distances": [[0, 90], [80, 0]]}
    assert mo.read_matrix(written(tmp_path, json.dumps(both, indent=1)), layer="distances")[1, 0] == 80
    refused = {"layer=": both, "differ": table | {"sources": stops[::-1]}, "TooBig": {"code": "TooBig"}}
    for message, answer in refused.items():
        with pytest.raises(ValueError, match=message):
            mo.read_matrix(written(tmp_path, json.dumps(answer)))


@pytest.mark.parametrize(
    ("kind", "points", "distance"),
    [
        ("EUC_2D", ("0 0", "1.5 2"), 3),  # 2.5 rounds up
        ("EUC_3D", ("0 0 0", "2 3 6"), 7),
        ("CEIL_2D", ("0 0", "1 1"), 2),
        ("MAN_2D", ("0 0", "-1.2 2"), 3),
        ("MAX_2D", ("0 0", "-4 2"), 4),
        ("ATT", ("6734 1453", "2233 10"), 1495),  # the first two points of att48
        ("GEO", ("16.47 96.10", "16.47 94.44"), 153),  # and of burma14
    ],
)
def test_tsplib_coordinates(tmp_path, kind, points, distance):
    text = f"DIMENSION : 2\nEDGE_WEIGHT_TYPE : {kind}\nNODE_COORD_SECTION\n2 {points[1]}\n1 {points[0]}\nEOF\n"
    assert mo.read_matrix(written(tmp_path, text)).tolist() == [[0, distance], [distance, 0]]


def test_the_placeholders_of_an_atsp_file_are_zeros(tmp_path):
    text = "TYPE: ATSP\nDIMENSION: 2\nEDGE_WEIGHT_FORMAT: FULL_MATRIX\nEDGE_WEIGHT_SECTION\n9999 3\n5 9999\n"
    assert mo.read_matrix(written(tmp_path, text)).tolist() == [[0, 3], [5, 0]]


def test_workbooks_and_parquet(tmp_path, monkeypatch):
    frame = pd.DataFrame(D, TOWNS, TOWNS)
    frame.to_parquet(tmp_path / "d.parquet")
    with pd.ExcelWriter(tmp_path / "d.xlsx") as book:
        frame.to_excel(book, sheet_name="km", startrow=2, startcol=2)
        pd.DataFrame({"from": ["007"], "to": ["x"], "weight": ["=1+1"]}).to_excel(book, sheet_name="pairs", index=False)
    for matrix in (mo.read_matrix(tmp_path / "d.parquet"), mo.read_matrix(tmp_path / "d.xlsx", layer="km")):
        assert np.array_equal(matrix, D) and matrix.nodes == TOWNS
    for layer, message in ((None, "2 sheets.*layer="), ("pairs", "line 2.*formula")):
        with pytest.raises(ValueError, match=message):
            mo.read_graph(tmp_path / "d.xlsx", layer=layer)
    for name, module, extra in (("d.xlsx", "openpyxl", "excel"), ("d.parquet", "pyarrow.parquet", "arrow")):
        with pytest.raises(ValueError, match="not a valid"):
            mo.read_matrix(written(tmp_path, (tmp_path / name).read_bytes()[:-30], f"cut-{name}"))
        monkeypatch.setitem(sys.modules, module, None)
        with pytest.raises(ValueError, match=rf"metricopt\[{extra}\]"):
            mo.read_matrix(tmp_path / name)


def test_limits(tmp_path, monkeypatch):
    monkeypatch.setattr(source, "MAX_LINE", 10**6)
    monkeypatch.setattr(limits, "_ALWAYS_UNPACKED", 10**7)
    np.savez_compressed(tmp_path / "zeros.npz", np.zeros((1500, 1500)))
    cases = [
        (b"1 2\n" + b"7" * 10**6 * 2, "line 2.*longer than the limit"),
        (gzip.compress(b"1 2\n" * 10**6) * 5, "unpacks to more than"),
        ((tmp_path / "zeros.npz").read_bytes(), "unpacks to more than"),
        ("1," * 20_000, "limit for a list of edges"),
        ("graph [ " + "a [ " * 500, "nested deeper"),
        ('{"durations": ' + "[" * 500, "nested deeper"),
        ("<graphml>" + "<graph><node id='a'>" * 500, "nested deeper"),
        ("#NEXUS\n" + "[" * 500, "nested deeper"),
        ('<?xml version="1.0"?><!DOCTYPE g [<!ENTITY a "b">]><graphml/>', "entity"),
    ]
    for content, message in cases:
        with pytest.raises(ValueError, match=message):
            mo.read_graph(written(tmp_path, content))
