import json
from pathlib import Path

import networkx as nx
import pytest

from metricopt.cli import main


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def call(command, **files):
        for name, text in files.items():
            Path(f"{name}.csv").write_text(text)
        status, printed = main([*command.split(), "--json"]), capsys.readouterr()
        return json.loads(printed.out) if status == 0 else printed.err

    return call


PAIRS = "source,target,weight\na1,b1,5\na1,b2,4\na2,b1,4\n"
GROUPS = "record,table\na1,A\na2,A\nb1,B\nb2,B\n"


@pytest.mark.parametrize("kind", ["", "--lam 0.5", "--deletion"])
def test_groups_nodes_and_links(run, kind):
    command = f"cluster pairs.csv {kind} --groups groups.csv --nodes all.csv"
    labels = run(command, pairs=PAIRS, groups=GROUPS, all="node\nb2\nb1\nlone one\na1\na2\n")["labels"]
    assert labels == {"b2": 0, "b1": 1, "lone one": 2, "a1": 0, "a2": 1}
    labels = run(f"{command} --must-link a1 b1")["labels"]
    assert labels["a1"] == labels["b1"] and len(set(labels.values())) == 4


def test_a_start_keeps_its_labels_and_margins_are_written(run):
    command = "cluster pairs.csv --max-size 2 --start old.csv --margins -o new.csv"
    answer = run(command, pairs=PAIRS, old="node,label\na1,17\nb2,17\n")
    assert answer["labels"] == {"a1": 17, "b1": 18, "b2": 17, "a2": 18} and answer["margins"]["a1"] == 4
    assert Path("new.csv").read_text().startswith("node,label,margin\na1,17,4.0\n")
    assert run("cluster pairs.csv --max-size 2 --start new.csv")["labels"] == answer["labels"]
    assert "would overwrite" in run("cluster pairs.csv --start new.csv -o new.csv")


def test_sizes_and_a_conflict(run):
    sizes = "a1 2\na2 1\nb1 2\nb2 1\n"
    answer = run(
        "modularity pairs.csv --node-sizes sizes.csv --min-size 3 --max-size 3 --exact", pairs=PAIRS, sizes=sizes
    )
    assert answer["labels"] == {"a1": 0, "b1": 1, "b2": 0, "a2": 1}
    assert "max_clusters=1" in run("modularity pairs.csv --max-size 3 --max-clusters 1")
    assert "no node of the graph" in run("modularity pairs.csv --groups other.csv", other="x,1\ny,1\n")


def test_the_other_modularities(run):
    graph = nx.gnm_random_graph(9, 22, 1, directed=True)
    answer = run("modularity arcs.csv --directed", arcs="".join(f"{a},{b}\n" for a, b in graph.edges))
    clusters = nx.utils.groups({int(node): label for node, label in answer["labels"].items()}).values()
    assert answer["objective"] == pytest.approx(nx.community.modularity(graph, clusters))
    answer = run("modularity pairs.csv --bipartite side.csv", pairs=PAIRS, side="a1\na2\n")
    assert answer["objective"] == pytest.approx(8 / 13 - 72 / 169)
    assert run("modularity foes.csv --signed", foes="a,b,1\nc,d,1\nb,c,-1\n")["objective"] == pytest.approx(0.5)
