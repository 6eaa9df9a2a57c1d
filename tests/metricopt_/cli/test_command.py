import contextlib
import csv
import json
import os
import signal
import stat
import subprocess
import sys

import networkx as nx
import numpy as np
import pytest

import metricopt as mo
from metricopt.cli import main
from reductions.forms.certificate import Progress
from reductions.runtime.display import ProgressBar

# Two triangles joined by the edge c-d.
BARBELL = "from,to\na,b\nb,c\na,c\nc,d\nd,e\ne,f\nd,f\n"
SIGNED = "from,to,sign\na,b,1\nb,c,2\na,c,-3\n"
TABLE = ",x,y,z\nx,0,1,5\ny,1,0,1\nz,5,1,0\n"
COMMAND = [sys.executable, "-m", "metricopt"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, text in (("barbell.csv", BARBELL), ("signed.csv", SIGNED), ("table.csv", TABLE)):
        (tmp_path / name).write_text(text)
    return tmp_path


@pytest.fixture
def answer(capsys):
    def run(line, status=0):
        assert main([*line.split(), "--json"]) == status, capsys.readouterr().err
        return json.loads(capsys.readouterr().out)

    return run


def rows(path):
    with open(path, newline="", encoding="utf-8") as stream:
        return list(csv.reader(stream))


@pytest.mark.parametrize(
    ("line", "objective"),
    [
        ("cluster signed.csv", 1),
        ("cluster signed.csv --must-link a b --exact", 2),
        ("cluster barbell.csv --missing -1", 1),
        ("cluster barbell.csv --lam 0.25", 0.75),
        ("cluster barbell.csv --deletion", 1),
        ("modularity barbell.csv --backend highs --seed 3 --time-limit 1000", 5 / 14),
        ("sparsest-cut barbell.csv", 6 / 9),
        ("max-cut barbell.csv --exact", 5),
        ("minmax barbell.csv", 1),
        ("max-agree signed.csv", 5),
        ("max-cut barbell.csv", 5),
        ("max-cut barbell.csv -k 3", 7),
        ("local barbell.csv --seeds a,b --max-volume 7", 14 / 49),
        ("dense barbell.csv --seeds f --max-size 3", 2),
    ],
)
def test_each_command_finds_the_optimum(answer, line, objective):
    found, graph = answer(line), mo.read_graph(line.split()[1])
    assert found["objective"] == pytest.approx(objective)
    assert (found["nodes"], found["edges"], list(found["labels"])) == (graph.n, graph.m, graph.nodes)
    assert found["status"] in ("optimal", "feasible") and {"bound", "gap"} <= set(found)


def test_the_summary_and_the_labels(capsys):
    assert main(["modularity", "barbell.csv", "--output", "labels.csv"]) == 0
    out, err = capsys.readouterr()
    assert "6 nodes, 7 edges" in out and "0.35714286" in out and "3 nodes: d, e, f" in out and not err
    header, *body = rows("labels.csv")
    assert header == ["node", "label"]
    assert [node for node, label in body if label == body[0][1]] == ["a", "b", "c"]


def test_json_stays_alone_on_standard_output(capsys):
    assert main(["cluster", "barbell.csv", "--json", "--verbose"]) == 0
    out, err = capsys.readouterr()
    assert json.loads(out)["objective"] == 0
    assert "warning: no weight is negative" in err and "optimum in" in err


@pytest.mark.parametrize("name", ["out.csv", "out.tsv", "out.csv.gz", "out.npz"])
def test_a_repaired_matrix_reads_back_as_a_metric(answer, name):
    before = answer("check table.csv")
    assert [before[key] for key in ("is_metric", "count", "worst", "triple")] == [False, 1, 3, ["x", "z", "y"]]
    assert answer(f"repair table.csv -o {name}")["objective"] == pytest.approx(3, rel=1e-3)
    repaired = mo.read_matrix(name)
    assert repaired.nodes == ["x", "y", "z"]
    assert np.allclose(repaired, [[0, 2, 4], [2, 0, 2], [4, 2, 0]], atol=1e-2)
    assert answer(f"check {name}")["is_metric"]


def test_weights_follow_the_names(answer, folder):
    (folder / "weights.csv").write_text(",z,x,y\nz,0,9,2\nx,9,0,7\ny,2,7,0\n")
    assert answer("repair table.csv -p 1 --weights weights.csv -o out.json")["objective"] == pytest.approx(6)
    assert json.loads((folder / "out.json").read_text())["matrix"][1] == pytest.approx([1, 0, 4])


def test_a_sweep(answer):
    found = answer("modularity barbell.csv --resolution 0.1,1 -o path.csv")
    assert [(one["resolution"], len(set(one["labels"].values()))) for one in found["sweep"]] == [(0.1, 1), (1, 2)]
    assert rows("path.csv")[0] == ["node", "resolution=0.1", "resolution=1.0"]


def test_names_stay_text_in_a_spreadsheet(answer):
    names = ["=SUM(A1)", "+x", "-2+3", "@x", "-5", "007", 'Smith, "J."', "a;=1"]
    with open("odd.csv", "w", newline="") as stream:
        csv.writer(stream, quoting=csv.QUOTE_ALL).writerows([("from", "to"), *zip(names, names[1:])])
    assert list(answer("modularity odd.csv -o labels.csv")["labels"]) == names
    assert [row[0] for row in rows("labels.csv")[1:]] == [f"'{name}" for name in names[:4]] + names[4:]


def test_a_time_limit_still_gives_an_answer(answer):
    nx.write_edgelist(nx.karate_club_graph(), "karate.txt", data=False)
    found = answer("modularity karate.txt --time-limit 0 -o labels.csv", status=3)
    assert found["status"] == "user_limit" and len(rows("labels.csv")) == 35


def test_ctrl_c_still_gives_an_answer(answer, monkeypatch):
    np.save("noise.npy", np.random.default_rng(0).random(30 * 29 // 2))
    solve = mo.MetricNearness.solve

    def interrupted(model, **options):
        return solve(model, **options | {"callback": lambda _: signal.raise_signal(signal.SIGINT)})

    monkeypatch.setattr(mo.MetricNearness, "solve", interrupted)
    assert answer("repair noise.npy -p 1 --backend dykstra --tol 1e-9 -o out.npy", status=3)["status"] == "user_limit"
    assert mo.check_metric(np.load("out.npy")).is_metric


def test_a_checkpoint_serves_only_its_own_problem(answer, folder, capsys):
    first = answer("repair table.csv --checkpoint run.ckpt")
    saved = (folder / "run.ckpt").read_bytes()
    assert main(["repair", "table.csv", "-p", "1", "--checkpoint", "run.ckpt"]) == 2
    assert "run.ckpt" in capsys.readouterr().err and (folder / "run.ckpt").read_bytes() == saved
    assert answer("repair table.csv --checkpoint run.ckpt")["objective"] == pytest.approx(first["objective"], rel=1e-3)


@pytest.mark.parametrize(
    ("line", "text", "message"),
    [
        ("cluster absent.csv", "", "absent.csv: No such file"),
        ("cluster .", "", "directory"),
        ("cluster in.csv", "a,b,1\nb,a,2\n", "--symmetrize mean"),
        ("cluster in.csv", "a,b,1\nb,c,\x1b[2J\n", "line 2"),
        ("repair in.csv", ",x,y\nx,0,1\ny,2,0\n", "x to y is 1, but y to x is 2"),
        ("modularity barbell.csv --time-limit -1", "", "--time-limit must be"),
        ("modularity barbell.csv --backend magic", "", "highs"),
        ("local barbell.csv --seeds q", "", "no node 'q'"),
        ("modularity barbell.csv -o barbell.csv", "", "overwrite the input"),
        ("modularity barbell.csv -o nowhere/x.csv", "", "does not exist"),
        ("modularity barbell.csv -o x.xlsx", "", "cannot write .xlsx"),
        ("modularity barbell.csv --plot x.doc", "", ".png"),
    ],
)
def test_bad_input_is_one_line_and_status_2(capsys, folder, line, text, message):
    (folder / "in.csv").write_text(text)
    before = {path: path.read_bytes() for path in folder.iterdir()}
    assert main(line.split()) == 2
    out, err = capsys.readouterr()
    assert message in err and err.rstrip("\n").isprintable() and not out
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


def test_a_failed_write_keeps_the_old_file_and_the_figures(capsys, folder, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    (folder / "labels.csv").write_text("old")
    before = set(folder.iterdir())
    monkeypatch.setattr(os, "fsync", full)
    assert main(["modularity", "barbell.csv", "-o", "labels.csv"]) == 2
    out, err = capsys.readouterr()
    assert "labels.csv: No space left" in err and "0.35714286" in out
    assert (folder / "labels.csv").read_text() == "old" and set(folder.iterdir()) == before


def test_output_follows_a_link_and_keeps_permissions(answer, folder):
    (folder / "private.csv").touch(0o600)
    (folder / "link.csv").symlink_to("private.csv")
    answer("modularity barbell.csv -o link.csv")
    assert len(rows("private.csv")) == 7 and stat.S_IMODE((folder / "private.csv").stat().st_mode) == 0o600


@pytest.mark.parametrize("line", ["modularity barbell.csv", "repair table.csv", "dense barbell.csv"])
def test_plot(answer, folder, line):
    answer(f"{line} --plot picture.svg")
    assert "</svg>" in (folder / "picture.svg").read_text()


def test_help_imports_nothing_heavy():
    done = subprocess.run([sys.executable, "-X", "importtime", *COMMAND[1:], "--help"], capture_output=True, text=True)
    assert done.returncode == 0 and "sparsest-cut" in done.stdout
    assert not {line.split()[-1] for line in done.stderr.splitlines()} & {"cvxpy", "numba", "numpy"}


def test_a_terminal_shows_a_bar():
    screen, terminal = os.openpty()
    with subprocess.Popen(
        [*COMMAND, "repair", "table.csv", "--json"], stdout=subprocess.PIPE, stderr=terminal
    ) as child:
        os.close(terminal)
        shown = b""
        with contextlib.suppress(OSError), open(screen, "rb", buffering=0) as stream:
            while chunk := stream.read(4096):
                shown += chunk
        assert json.load(child.stdout)["status"] == "optimal"
    assert b"\r[----" in shown and shown.endswith(b" \r")


def test_the_bar_follows_the_gap_or_the_clock():
    bar = ProgressBar(sys.stderr, 1e-4, time_limit=100)
    bar.update(Progress(1, 1, 99, 100, 1e-2, 0, 0))
    assert [bar.line(seconds).count("#") for seconds in (1, 75, 500)] == [10, 15, 20]


def test_the_summary_says_what_was_read(folder, capsys, answer):
    (folder / "a\x1bb.csv").write_text(
        "pair_id,source_dataset_l,id_l,source_dataset_r,id_r,score\n1,n,1,s,1,2\n2,n,2,s,1,-1\n"
    )
    assert main(["cluster", "a\x1bb.csv"]) == 0
    out = capsys.readouterr().out
    assert "3 nodes, 2 edges, 1 negative weight" in out and "weight = 'score'" in out and "\x1b" not in out
    found = answer("cluster a\x1bb.csv")
    assert list(found["labels"]) == ["n:1", "s:1", "n:2"] and found["read"]["columns"]["source"] == "id_l"


@pytest.mark.parametrize("name", ["x.phy", "x.nex.gz", "x.net", "x.h5", "x.HTML"])
def test_an_output_never_belies_its_name(folder, capsys, name):
    assert main(["repair", "table.csv", "--output", name]) == 2
    assert name.lower().removesuffix(".gz")[1:] in capsys.readouterr().err and not (folder / name).exists()


def test_the_input_is_known_under_another_name(folder, capsys):
    os.link("table.csv", "Alias.csv")
    assert main(["repair", "table.csv", "--output", "Alias.csv"]) == 2
    assert "overwrite the input" in capsys.readouterr().err


def test_what_windows_does_differently(monkeypatch, capsys):
    def fail(error):
        def call(*_, **__):
            raise error

        return call

    with monkeypatch.context() as patch:
        patch.setattr("metricopt.cli.files.open", fail(PermissionError(13, "in use")), raising=False)
        assert main(["repair", "table.csv", "--output", "signed.csv"]) == 2
        assert "open in another program" in capsys.readouterr().err
    with monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", None)
        assert main(["check", "table.csv"]) == 0
        patch.setattr("metricopt.cli.commands.run", fail(OSError(22, "Invalid argument")))
        patch.setattr(sys, "platform", "win32")
        assert main(["check", "table.csv"]) == 141


@pytest.mark.parametrize(
    "line",
    [
        "cluster signed.csv",
        "cluster barbell.csv --lam 0.3",
        "modularity barbell.csv",
        "sparsest-cut barbell.csv",
        "minmax barbell.csv --no-lp",
        "minmax barbell.csv -p 2",
        "max-agree signed.csv",
        "max-cut barbell.csv -k 3",
        "max-cut barbell.csv --relaxation metric",
        "max-cut barbell.csv -k 3 --relaxation triangles",
        "max-agree signed.csv --relaxation triangles",
        "repair table.csv",
        "repair table.csv --direction decrease",
    ],
)
def test_a_saved_proof_is_verified(answer, line, capsys):
    solved, checked = answer(f"{line} --proof proof.npz"), answer(f"{line} --verify proof.npz")
    assert checked["bound"] == pytest.approx(solved["bound"])
    assert checked["status"] == "optimal" and checked["relaxation"]["certified"]
    assert main(f"{line} --verify proof.npz".split()) == 0 and f"{checked['bound']:.8g}" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--proof barbell.csv", "overwrite the input"),
        ("--proof proof.csv", "Use .npz"),
        ("--proof proof.npz --resolution 1,2", "single value"),
        ("--verify proof.npz --output labels.csv", "solves nothing"),
        ("--verify proof.npz", "No such file"),
        ("--verify table.csv", "not a proof"),
    ],
)
def test_mistakes_with_proofs(flags, message, capsys):
    assert main(f"modularity barbell.csv {flags}".split()) == 2 and message in capsys.readouterr().err


@pytest.mark.parametrize("command", ["modularity", "sparsest-cut", "minmax", "max-agree", "max-cut", "dense"])
def test_the_search_alone(answer, command):
    alone, full = answer(f"{command} barbell.csv --no-bound --effort 0.5"), answer(f"{command} barbell.csv")
    assert (alone["bound"], alone["certified"], alone["objective"]) == (None, False, pytest.approx(full["objective"]))


def test_a_certified_bound_is_what_its_proof_gives(answer, capsys):
    solved = answer("cluster signed.csv --proof proof.npz")
    assert solved["certified"] and answer("cluster signed.csv --verify proof.npz")["bound"] == solved["bound"]
    assert main(["cluster", "signed.csv"]) == 0 and "certified   yes" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("cluster signed.csv --no-bound --proof p.npz", "--proof needs the bound"),
        ("cluster signed.csv --no-bound --exact", "--exact needs the bound"),
        ("max-cut barbell.csv --exact --proof p.vipr", "cannot write .vipr"),
    ],
)
def test_flags_that_cannot_be_met_are_refused_before_the_solve(capsys, line, cause):
    assert main(line.split()) == 2 and cause in capsys.readouterr().err


def test_a_qubo_in_each_format(folder, answer, capsys):
    """The function is 4a + 2b - c - 10ab + 6bc, whose values are 0, -1, 2, 7, 4, 3, -4 and 1."""
    files = {
        "q.qubo": "c three\np qubo 0 3 3 2\n0 0 4\n1 1 2\n2 2 -1\n0 1 -10\n1 2 6\n",
        "q.sparse": "# three\n3 5\n1 1 4\n2 2 2\n3 3 -1\n1 2 -5\n2 3 3\n",
        "q.csv": "u,v,bias\na,a,4\nb,b,2\nc,c,-1\na,b,-7\nb,a,-3\nb,c,6\n",
        "q.tsv": "\tc\ta\tb\na\t0\t4\t-10\nb\t6\t0\t2\nc\t-1\t0\t0\n",
    }
    for name, text in files.items():
        (folder / name).write_text(text)
        found = answer(f"qubo {name} --exact")
        assert (found["objective"], list(found["labels"].values()), found["edges"]) == (-4, [1, 1, 0], 2)
    assert answer("qubo q.sparse --negate")["objective"] == -7
    (folder / "q.sparse").rename(folder / "q.txt")
    assert main(["qubo", "q.txt"]) == 0 and "MQLib maximises" in capsys.readouterr().err


def test_names_that_look_disarmed_stay_apart(folder, answer):
    (folder / "odd.csv").write_text("from,to,weight\n=a,'=a,-1\n'=a,b,inf\n")
    first = answer("cluster odd.csv --output labels.csv")["labels"]
    assert [row[0] for row in rows("labels.csv")[1:]] == ["'=a", "''=a", "b"]
    (folder / "labels.csv").write_text("node,label\n'=a,7\n''=a,9\nb,9\n")
    assert list(first.values()) == [0, 1, 1]
    assert answer("cluster odd.csv --start labels.csv")["labels"] == {"=a": 7, "'=a": 9, "b": 9}
