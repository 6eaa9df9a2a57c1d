"""`MetricNearness` and `check_metric` on directed tables, on graphs, and on tables with gaps."""

import json
import os
from pathlib import Path

import cvxpy as cp
import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp

import metricopt as mo
from metricopt.cli import main
from tests.cycles import all_arcs, detour_excess, explicit_cycles, random_edges

KINDS = {
    "directed": {"directed": True},
    "edges": {"edges_only": True},
    "arcs": {"edges_only": True, "directed": True},
    "gaps": {},
    "directed gaps": {"directed": True},
}
ROADS = [("a", "b", 1.0), ("c", "b", 1.0), ("c", "d", 1.0), ("a", "d", 7.0), ("x", "y", 2.0)]


def instance(kind, n, m):
    """The measured pairs, and a function that lays values for them out as the kind of input."""
    rng, directed = np.random.default_rng(n), "directed" in KINDS[kind]
    edges = all_arcs(n) if kind == "directed" else random_edges(rng, n, m, directed)

    def laid_out(values):
        table = np.where(np.eye(n), 0.0, np.nan)
        table[tuple(edges.T)] = values
        table = table if directed else np.fmax(table, table.T)
        return sp.csr_array(np.nan_to_num(table)) if "edges_only" in KINDS[kind] else table

    return edges, directed, laid_out, rng.lognormal(0, 1.2, len(edges)), rng.uniform(0.5, 2, len(edges))


@pytest.mark.parametrize("direction", [None, "increase", "decrease"])
@pytest.mark.parametrize("p", [1, 2, np.inf])
@pytest.mark.parametrize("kind", KINDS)
def test_repairs_agree_with_explicit_rows(kind, p, direction):
    edges, directed, laid_out, d, w = instance(kind, 7, 25 if "directed" in KINDS[kind] else 16)
    x = cp.Variable(len(d))
    loss = cp.max(cp.multiply(w, cp.abs(x - d))) if p == np.inf else w @ cp.abs(x - d) ** p
    limits = {None: [], "increase": [x >= d], "decrease": [x <= d]}[direction]
    optimum = cp.Problem(cp.Minimize(loss), explicit_cycles(x, edges, directed) + limits).solve(cp.CLARABEL)
    assert optimum > 0.01
    model = mo.MetricNearness(laid_out(d), p, laid_out(w), direction=direction, **KINDS[kind])
    for backend in ("auto", "dykstra"):
        result = model.solve(backend=backend)
        x.value = result.matrix[tuple(edges.T)]
        assert result.status == "optimal" and result.bound - 1e-6 <= optimum <= result.objective + 1e-6
        assert result.objective == pytest.approx(loss.value) == model.score(result.matrix)
        assert detour_excess(x.value, edges, directed).max() <= 0 and not any(row.violation().any() for row in limits)
        assert mo.check_metric(result.matrix, tol=0, **KINDS[kind])
    assert model.problem.solve(method="metricopt") == pytest.approx(optimum, rel=2e-4)
    assert model.round(model.X.value).objective == pytest.approx(optimum, rel=2e-4)


@pytest.mark.parametrize("p", [1, 2, np.inf])
@pytest.mark.parametrize("kind", KINDS)
def test_larger_repairs_are_exact_and_their_proofs_verify(kind, p, tmp_path):
    edges, directed, laid_out, d, _ = instance(kind, 70 if kind == "directed" else 140, 1000 if p == 2 else 500)
    model = mo.MetricNearness(laid_out(d), p, **KINDS[kind])
    result = model.solve(tol=1e-3)
    assert result.status == "optimal" and detour_excess(result.matrix[tuple(edges.T)], edges, directed).max() <= 0
    result.relaxation.save(tmp_path / "proof.npz")
    assert mo.verify(model, tmp_path / "proof.npz", tol=1e-3).status == "optimal"
    again = mo.MetricNearness(result.matrix, p, **KINDS[kind]).solve()
    assert again.objective == 0 and abs(again.matrix - result.matrix).max() == 0


@pytest.mark.parametrize("direction", [None, "increase"])
@pytest.mark.parametrize("directed", [False, True])
def test_a_large_graph_is_exact_when_stopped_and_the_same_on_any_threads(directed, direction):
    G = nx.to_scipy_sparse_array(nx.triangular_lattice_graph(50, 100), dtype=float, format="csr")
    G.data = np.random.default_rng(0).lognormal(0, 0.4, G.nnz)
    model = mo.MetricNearness(G if directed else G + G.T, direction=direction, directed=directed, edges_only=True)
    stopped, *solved = (model.solve(**how) for how in ({"time_limit": 1e-3}, {"threads": 1}, {"threads": 3}))
    assert [one.status for one in (stopped, *solved)] == ["user_limit", "optimal", "optimal"]
    assert np.array_equal(solved[0].matrix.data, solved[1].matrix.data)
    for matrix in (stopped.matrix.tocoo(), solved[0].matrix.tocoo()):
        assert (
            detour_excess(matrix.data, np.column_stack([matrix.row, matrix.col]), True, limit=matrix.max()).max() <= 0
        )


@pytest.mark.parametrize("n", [3, 30, 70, 150])
def test_directed_counts_match_all_triples(n):
    D = np.random.default_rng(n).lognormal(0, 1, (n, n)) * (1 - np.eye(n))
    excess = D[:, :, None] - (D[:, None, :] + D.T[None])
    found = mo.check_metric(D, directed=True, tol=0)
    assert (found.count, found.worst, excess[found.triple]) == ((excess > 0).sum(), excess.max(), excess.max())


@pytest.mark.parametrize("kind", list(KINDS)[1:])
def test_counts_of_pairs_with_a_detour(kind):
    edges, directed, laid_out, d, _ = instance(kind, 60, 300)
    excess, found = detour_excess(d, edges, directed), mo.check_metric(laid_out(d), **KINDS[kind])
    assert found.count == (excess > 1e-9).sum() and found.worst == pytest.approx(excess.max())
    assert set(found.triple[:2]) == set(edges[excess.argmax()]) and "of 300 measured pairs" in str(found)


def test_gaps_get_the_shortest_path_or_else_the_longest_distance():
    D = np.where(np.eye(5), 0.0, np.nan)
    D[0, 1], D[2, 1], D[3, 4], D[4, 3] = 1.0, 2.0, 0.0, 0.0  # one entry of a pair is enough
    result = mo.MetricNearness(D).solve()
    assert mo.check_metric(D) and result.objective == 0
    assert result.matrix[0].tolist() == [0, 1, 3, 3, 3] and result.matrix[3, 4] == 0
    assert mo.MetricNearness(D, edges_only=True).solve().matrix.nnz == 6
    assert mo.MetricNearness(np.ma.masked_equal([1, 9, 2], 9)).solve().matrix[0, 2] == 3


def test_any_form_of_a_graph_gives_the_same_repair():
    graph, frame = nx.Graph(), pd.DataFrame(ROADS, columns=["source", "target", "weight"])
    graph.add_weighted_edges_from(ROADS)
    forms = [ROADS, graph, graph.to_directed(), frame, nx.to_pandas_adjacency(graph)]
    for form in forms:
        result = mo.MetricNearness(form, edges_only=True).solve()
        lengths = result.to_frame().set_index(["source", "target"])["weight"]
        assert len(lengths) == 10 and lengths["d", "a"] == pytest.approx(6) and lengths["x", "y"] == pytest.approx(2)
    assert "d(a, d) = 7, which is 4 longer than the way over b, c" in str(mo.check_metric(ROADS, edges_only=True))
    counts = [mo.check_metric(form, edges_only=True, directed=True).count for form in forms]
    assert counts == [0, 2, 2, 0, 2]
    for weights in ([1, 1, 1, 0, 1], [(v, u, float(d < 7)) for u, v, d in ROADS[::-1]]):
        assert mo.MetricNearness(ROADS, weights=weights, edges_only=True).solve().objective < 1e-9


def test_a_stored_zero_is_an_edge():
    G = sp.csr_array(([0.0, 0.0, 3.0], ([0, 1, 0], [1, 2, 2])), (4, 4))
    matrix = mo.MetricNearness(G, direction="decrease", directed=True, edges_only=True).solve().matrix
    assert matrix.shape == (4, 4) and matrix.data.tolist() == [0, 0, 0]
    assert mo.MetricNearness(sp.csr_array((3, 3)), edges_only=True).solve().matrix.nnz == 0


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        ([[0, 1], [2, 0]], {}, "directed=True.*symmetrize="),
        (sp.eye_array(3), {}, "edges_only=True"),
        (nx.path_graph(3), {}, "edges_only=True"),
        (sp.csr_array([[0, 1], [2, 0]]), {"edges_only": True}, "0 to 1 is 1, but 1 to 0 is 2.*directed=True"),
        (nx.DiGraph([(0, 1)]), {"edges_only": True}, "no reverse.*directed=True"),
        ([*ROADS, ("a", "b", 3.0)], {"edges_only": True}, "twice"),
        ([[0, 1], [2, 0]], {"directed": True, "symmetrize": "mean"}, "Leave one out"),
        ([1, 2, 3], {"directed": True}, "square matrix"),
        ([[0, np.inf], [2, 0]], {"directed": True}, "Write NaN"),
        (ROADS, {"edges_only": "yes"}, "True or False"),
    ],
)
def test_errors_offer_the_options(data, options, message):
    for function in (mo.check_metric, mo.MetricNearness):
        with pytest.raises((TypeError, ValueError), match=message):
            function(data, **options)


def test_weights_must_cover_the_edges():
    for weights, message in [([1, 2], "there are 5 edges"), ([*ROADS[1:], ("a", "c", 1)], "no value for the edge")]:
        with pytest.raises(ValueError, match=message):
            mo.MetricNearness(ROADS, weights=weights, edges_only=True)


def test_the_command_line(tmp_path, capsys):
    def run(*words, status=0):
        assert main([*map(str, words), "--json"]) == status
        said = capsys.readouterr()
        return said.err if status else json.loads(said.out)

    roads, table = tmp_path / "roads.csv", tmp_path / "table.csv"
    roads.write_text("from,to,km\n" + "".join(f"{u},{v},{d}\n" for u, v, d in ROADS))
    table.write_text("0,1,2,2\n9,0,1,2\n3,1,0,2\n3,2,2,0\n")
    assert "--edges-only" in run("check", roads, status=2) and "--directed" in run("repair", table, status=2)
    assert run("check", roads, "--edges-only")["triple"] == ["a", "d", "b"]
    assert run("check", roads, "--edges-only", "--directed")["is_metric"]
    for name in ("out.csv", "out.npz"):
        said = run("repair", roads, "--edges-only", "-o", tmp_path / name, "--plot", tmp_path / "out.png")
        assert (said["objective"], said["edges"]) == (pytest.approx(4), 5)
        assert run("check", tmp_path / name, "--edges-only")["is_metric"]
    assert run("repair", roads, "--edges-only", "--weights", roads)["objective"] == pytest.approx(16 / (3 + 1 / 7))
    assert run("repair", table, "--directed", "-o", tmp_path / "fixed.csv")["edges"] == 12
    assert [run("check", file, "--directed")["count"] for file in (table, tmp_path / "fixed.csv")] == [2, 0]


@pytest.mark.parametrize(
    ("name", "count", "worst"), [("br17", 488, 39), ("ft53", 0, 0), ("kro124p", 14475, 379), ("rbg443", 6971601, 31)]
)
def test_published_counts(name, count, worst):
    if not (path := Path(os.environ.get("METRICOPT_DATA", "")) / "directed" / f"{name}.atsp.gz").exists():
        pytest.skip("METRICOPT_DATA does not hold the file")
    found = mo.check_metric(mo.read_matrix(path), directed=True)
    assert (found.count, found.worst, found.is_metric) == (count, worst, not count)
