"""Seeded random files: a sound one is read rightly, and a damaged one ends in a result or a clear error."""

import csv
import io
import itertools
import random
import re

import numpy as np
import pytest

import metricopt as mo
from metricopt.io.formats import READERS
from metricopt.io.source import FileFormatError

pytestmark = pytest.mark.filterwarnings("ignore::UnicodeWarning", "ignore::UserWarning")

ROUNDS = 400
NAMES = ["007", "NA", "Smith, J.", "José", "Ann", "New York", "O'Neil", "x", "Zoë B", "a-b", "nan", "12", "true", "p;q"]
SAMPLES = [
    'source,target,weight\na,"b, c",0.5\nd,a,2\ne,d,-1\n',
    "# comment\n1\t2\n2\t3\n3\t1\n4\t1\n",
    "a;b;0,5\nb;c;1,5\n",
    ",a,b,c\na,0,1,2\nb,1,0,4\nc,2,4,0\n",
    ",1,2,3\n1,0,1,2\n2,1,0,4\n3,2,4,0\n",
    "0 1 2 3 4\n1 0 5 6 7\n2 5 0 8 9\n3 6 8 0 1\n4 7 9 1 0\n",
    "%%MatrixMarket matrix coordinate real symmetric\n3 3 2\n2 1 0.5\n3 2 1\n",
    "%%MatrixMarket matrix array real symmetric\n2 2\n0\n1\n0\n",
    "4 3\n1 2 1\n2 3 -1\n3 4 1\n",
    "4 4 1\n2 5 3 1 4 2\n1 5 3 7\n1 1 2 7\n1 2\n",
    "p edge 3 2\ne 1 2\ne 2 3\n",
    '*Vertices 3\n1 "a b"\n2 "c"\n*Arcs\n*Edges\n1 2 0.5\n*Edgeslist\n3 1 2\n',
    "4\n1 -2 3\n4 5\n-6\n",
    "DIMENSION: 3\nEDGE_WEIGHT_FORMAT: UPPER_ROW\nEDGE_WEIGHT_SECTION\n1 2\n3\nEOF\n",
    "3\nAlpha\nBeta 1.0\nGamma 2.0 3.0\n",
    "DL N=2 NM=1\nROW LABELS:\na\nb\nDATA:\n0 1\n1 0\n",
    'graph [\nnode [ id 1 label "a" ]\nnode [ id 2 ]\nedge [ source 1 target 2 weight 2 ]\n]\n',
    '<graphml><graph><node id="a"/><node id="b"/><edge source="a" target="b"/></graph></graphml>',
]
JUNK = [
    "",
    "",
    "0",
    "1",
    "3",
    "-1",
    "1e999",
    "9" * 25,
    "nan",
    "x",
    '"',
    ",",
    ";",
    "\t",
    " ",
    "\n",
    "#",
    "%",
    "*",
    "²",
    "٣",
]


def saved(rng, rows):
    """The rows as some program or person might save them."""
    separator = rng.choice(",;\t")
    mark = "," if separator == ";" and rng.random() < 0.7 else "."
    rows = [[repr(cell).replace(".", mark) if isinstance(cell, float) else cell for cell in row] for row in rows]
    if rng.random() < 0.3:
        rows.insert(rng.randrange(len(rows) + 1), [""] * rng.choice([0, len(rows[0])]))
    if rng.random() < 0.3:
        rows.insert(0, ["Survey of 2024"] + [""] * rng.choice([0, len(rows[-1]) - 1]))
    quoting = rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
    text = io.StringIO()
    csv.writer(text, delimiter=separator, quoting=quoting, lineterminator=rng.choice(["\n", "\r\n"])).writerows(rows)
    return text.getvalue().encode(rng.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))


def some_names(rng, n):
    return rng.choice([rng.sample(NAMES, n), list(range(n)), list(range(1, n + 1)), rng.sample(range(200), n)])


def some_weight(rng):
    return rng.choice([rng.randint(1, 9), round(rng.uniform(0.1, 50), 2)])


def read_or_ask(read, path):
    """None where the reader asks for an option. It may refuse a sound file for no other reason."""
    try:
        return read(path)
    except FileFormatError as error:
        assert re.search(r"(header|format|encoding)=", str(error)), (str(error), path.read_bytes())
        return None


def test_random_edge_lists_are_never_misread(tmp_path):
    path, asked = tmp_path / "edges.csv", 0
    for seed in range(ROUNDS):
        rng = random.Random(seed)
        pairs = list(itertools.combinations(some_names(rng, rng.randint(3, 9)), 2))
        weighted = rng.random() < 0.6
        rows = [[*pair, some_weight(rng)][: 2 + weighted] for pair in rng.sample(pairs, rng.randint(3, len(pairs)))]
        header = rng.choice([[], [["Source", "Target", "Weight"]], [["node_1", "node_2", "score"]]])
        path.write_bytes(saved(rng, [row[: 2 + weighted] for row in header] + rows))
        graph = read_or_ask(mo.read_graph, path)
        asked += graph is None
        if graph is not None:
            ends = [frozenset((str(graph.nodes[u]), str(graph.nodes[v]))) for u, v in zip(graph.u, graph.v)]
            expected = {frozenset(map(str, row[:2])): [*row, 1][2] for row in rows}
            assert dict(zip(ends, graph.weights.tolist())) == expected, path.read_bytes()
    assert asked < 0.05 * ROUNDS


def test_random_tables_are_never_misread(tmp_path):
    path, asked = tmp_path / "table.csv", 0
    for seed in range(ROUNDS):
        rng = random.Random(seed)
        n = rng.randint(3, 8)
        names, rows = some_names(rng, n), [[0] * n for _ in range(n)]
        for i, j in itertools.combinations(range(n), 2):
            rows[i][j] = rows[j][i] = some_weight(rng)
        labelled = rng.random() < 0.7
        framed = [[rng.choice(["", "name"]), *names], *([name, *row] for name, row in zip(names, rows))]
        path.write_bytes(saved(rng, framed if labelled else rows))
        matrix = read_or_ask(mo.read_matrix, path)
        asked += matrix is None
        if matrix is not None:
            assert matrix.tolist() == rows, path.read_bytes()
            assert list(map(str, matrix.nodes)) == list(map(str, names if labelled else range(n))), path.read_bytes()
    assert asked < 0.1 * ROUNDS


@pytest.mark.parametrize("sample", range(len(SAMPLES)))
def test_damage_ends_in_a_result_or_a_clear_error(tmp_path, sample):
    path = tmp_path / "damaged"
    for seed in range(ROUNDS // 4):
        rng = random.Random(1000 * seed + sample)
        tokens = re.findall(r"[\w.]+|\W", SAMPLES[sample])
        for _ in range(rng.randint(1, 3)):
            at = rng.randrange(len(tokens) + 1)
            tokens[at : at + rng.choice([0, 1, 1, 1, 4, 99])] = [rng.choice(JUNK)]
        path.write_text("".join(tokens), encoding="utf-8")
        options = rng.choice([{}, {}, {}, {"format": rng.choice(list(READERS))}, {"header": rng.random() < 0.5}])
        try:
            if rng.random() < 0.5:
                graph = mo.read_graph(path, **options)
                assert np.isfinite(graph.weights).all() and (graph.u < graph.v).all() and (graph.v < graph.n).all()
            else:
                matrix = mo.read_matrix(path, **options)
                assert not np.isinf(matrix).any() and matrix.shape == (len(set(matrix.nodes)),) * 2
        except FileFormatError as error:
            assert str(error).startswith(str(path))
