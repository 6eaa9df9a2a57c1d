"""Random graphs and tables, written by pandas, networkx and igraph, come back as they were or with a word."""

import itertools
import random
import warnings

import igraph
import networkx as nx
import numpy as np
import pandas as pd
import pytest

import metricopt as mo
from metricopt.graphs.numbering import number_integers, sort_keys
from metricopt.io import plain_rows, source
from tests.files import edges, pairs, written

WORDS = ["ash", "Elm", "oak7", "yew_2", "fir", "Zoë", "box", "bay-tree", "lime", "teak", "007", "NA"]
HEADERS = [("source", "target"), ("from", "to"), ("gene_a", "gene_b"), ("id_l", "id_r"), ("buyer", "seller"), (0, 1)]


def random_rows(rng, names=None):
    names = names or rng.choice([WORDS, list(range(12)), rng.sample(range(10**6), 12), [2**59 + i for i in range(12)]])
    chosen = rng.sample(list(itertools.combinations(names, 2)), rng.randint(6, 30))
    weight = rng.choice([lambda: rng.randint(2, 9), lambda: rng.choice([-1, 1]), lambda: round(rng.gauss(0, 9), 4)])
    return [(*rng.sample(pair, 2), weight()) for pair in chosen]


def read_unless_in_doubt(path):
    with warnings.catch_warnings(action="error"):
        try:
            return edges(mo.read_graph(path))
        except (UserWarning, ValueError) as doubt:
            assert "=" in str(doubt), path.read_bytes()
            return None


def test_tables_from_pandas(tmp_path):
    doubts, rounds = 0, 400
    for seed in range(rounds):
        rng = random.Random(seed)
        rows, ends = random_rows(rng), rng.choice(HEADERS)
        frame = pd.DataFrame(rows, columns=[*ends, 2 if ends[0] == 0 else rng.choice(["weight", "Score", "affinity"])])
        if ends[0] != 0:
            if rng.random() < 0.4:
                frame.insert(
                    0, rng.choice(["id", "pair_id", "rowKey", "tie_id"]), rng.sample(range(500, 999), len(rows))
                )
            if rng.random() < 0.3:
                frame["note"] = [rng.choice(["ok", "see, later", "x y"]) for _ in rows]
            if rng.random() < 0.3 and ends[0] != "buyer":
                frame = frame[rng.sample(list(frame), frame.shape[1])]
        separator = rng.choice(",;\t")
        options = {"sep": separator, "decimal": "," if separator == ";" else ".", "quoting": rng.choice([0, 0, 1])}
        frame.sample(frac=1, random_state=seed).to_csv(path := tmp_path / "t.csv", index=rng.random() < 0.5, **options)
        found = read_unless_in_doubt(path)
        doubts += found is None
        assert found in (None, pairs(*rows)), path.read_text()
    assert doubts < 0.15 * rounds


@pytest.mark.parametrize("suffix", ["graphml", "gml", "net"])
def test_multigraphs_from_networkx(tmp_path, suffix):
    write = {"graphml": nx.write_graphml, "gml": nx.write_gml, "net": nx.write_pajek}[suffix]
    for seed in range(20):
        rng, graph = random.Random(seed), nx.MultiGraph()
        graph.add_nodes_from(["lone one", *WORDS])
        graph.add_weighted_edges_from((u, v, float(w)) for u, v, w in random_rows(rng, WORDS) + random_rows(rng, WORDS))
        with warnings.catch_warnings(action="ignore"):
            write(graph, path := tmp_path / f"g.{suffix}")
            found = mo.read_graph(path)
        assert found.nodes == list(graph)
        assert np.allclose(found.adjacency.toarray(), nx.to_numpy_array(graph))


@pytest.mark.parametrize("format", ["graphml", "graphmlz", "gml", "pajek", "lgl", "ncol"])
def test_graphs_from_igraph(tmp_path, format):
    for seed in range(20):
        rows = random_rows(random.Random(seed), [word for word in WORDS if word.isascii()])
        graph = igraph.Graph.TupleList(rows, weights=True)
        if format == "pajek":
            graph.vs["id"] = graph.vs["name"]
        graph.write(str(path := tmp_path / "graph"), format=format)
        assert read_unless_in_doubt(path) == pairs(*rows), path.read_bytes()


def outcome(path):
    with warnings.catch_warnings(action="ignore"):
        try:
            graph = mo.read_graph(path, symmetrize="sum")
        except ValueError as error:
            return str(error)
    return graph.nodes, graph.u.tolist(), graph.v.tolist(), graph.weights.tolist()


def test_blocks_of_plain_rows_are_read_as_single_rows_are(tmp_path, monkeypatch):
    odd = ["007", "7.0", " pad ", "à", "x" * 30, "y" * 200, '"a,b"', '"a""b"', '"two\nlines"', ' "q"', "#tag", "", "5'",
           "nan", "1_0", "1,5", "a\xa0", "\n", "\n# remark\n", "\t", '"7"', "-3", "1e3",
           "source", '" "', "a b"]  # fmt: skip
    monkeypatch.setattr(source, "_BLOCK", 200)
    monkeypatch.setattr(source, "_FIRST_BLOCK", 200)
    split, taken = plain_rows.PlainRows.split, []
    for seed in range(250):
        rng = random.Random(seed)
        separator, prefix, width = rng.choice(",;\t "), rng.choice(["", "", "node_", "é"]), rng.choice([2, 3, 3])
        rows = [
            [f"{prefix}{rng.randrange(40)}", f"{prefix}{rng.randrange(40)}", str(rng.randrange(9) / 4)]
            for _ in range(70)
        ]
        for _ in range(rng.randrange(3)):
            rng.choice(rows[20:])[rng.randrange(3)] = rng.choice(odd)
        path = written(tmp_path, "\n".join(separator.join(row[:width]) for row in [["source", "target", "w"], *rows]))
        monkeypatch.setattr(plain_rows.PlainRows, "split", lambda *given: taken.append(split(*given)) or taken[-1])
        fast = outcome(path)
        monkeypatch.setattr(plain_rows.PlainRows, "split", lambda *_: None)
        assert fast == outcome(path), path.read_text()
    assert sum(found is not None for found in taken) > len(taken) / 2


@pytest.mark.parametrize("last", ["5", "99999999", "123456789012", "007", "x"])
def test_numbers_of_any_length_keep_their_value_or_their_text(tmp_path, last):
    names = [*map(str, range(3000, 0, -1)), "0", "1234567", last]
    graph = mo.read_graph(written(tmp_path, "from,to\n" + "".join(f"{u},{v}\n" for u, v in itertools.pairwise(names))))
    typed = names if last in ("007", "x") else list(map(int, names))
    assert edges(graph) == pairs(*itertools.pairwise(typed))
    assert graph.nodes == (names if typed is names else sorted(set(typed)))


def test_numbering_and_sorting_agree_with_pandas_and_numpy():
    rng = np.random.default_rng(0)
    for top in (5, 10**5, 2**62):
        keys = rng.choice(rng.integers(top, size=90_000), 200_000)
        for ours, theirs in zip(number_integers(keys), pd.factorize(keys)[::-1]):
            assert np.array_equal(ours, theirs)
        assert np.array_equal(sort_keys(keys.copy())[0], np.argsort(keys, kind="stable"))
