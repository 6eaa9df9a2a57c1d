import itertools
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import cvxpy as cp
import networkx as nx
import numpy as np
import pytest
import scipy.sparse as sp

import metricopt as mo
from benchmarks.suites.sdp import REFERENCES, gset_model

BACKENDS = ("conic", "low_rank", "gaussian")
KINDS = [("cut", 2), ("cut", 3), ("cut", 5), ("signed cut", 2), ("signed cut", 3)]
KINDS += [("agree", None), ("agree", 2), ("agree", 3), ("soft", None), ("soft", 4)]


def random_weights(n, rng, density=0.6):
    upper = np.triu(rng.normal(size=(n, n)) * (rng.random((n, n)) < density), 1)
    return upper + upper.T


def instance(kind, k, n, seed=0, **keywords):
    """A model, and the matrices of what each pair earns inside a cluster and between two."""
    rng = np.random.default_rng(seed)
    weights = random_weights(n, rng)
    if kind == "soft":
        inside, between = np.abs(weights), np.abs(random_weights(n, rng))
        return mo.MaxAgree(w_in=inside, w_out=between, k=k, **keywords), inside, between
    if kind == "agree":
        return mo.MaxAgree(weights, k, **keywords), np.maximum(weights, 0), np.maximum(-weights, 0)
    weights = np.abs(weights) if kind == "cut" else weights
    return mo.MaxKCut(weights, k, **keywords), 0 * weights, weights


def earned(labels, inside, between):
    labels = np.asarray(labels)
    return np.where(labels[..., :, None] == labels[..., None, :], inside, between).sum(axis=(-1, -2)) / 2


def written_out(inside, between, k, all_pairs):
    X = cp.Variable(inside.shape, PSD=True)
    together = X if k is None else (1 + (k - 1) * X) / k
    value = cp.sum(cp.multiply(inside, together) + cp.multiply(between, 1 - together)) / 2
    bounded = np.nonzero(np.triu((inside != 0) | (between != 0) | all_pairs, 1))
    return cp.Problem(cp.Maximize(value), [cp.diag(X) == 1, together[bounded] >= 0]).solve(solver=cp.CLARABEL)


@pytest.mark.parametrize("relaxation", ["edges", "all_pairs"])
@pytest.mark.parametrize(("kind", "k"), KINDS)
def test_backends_and_model_agree_with_the_written_out_sdp(kind, k, relaxation):
    model, inside, between = instance(kind, k, 10, relaxation=relaxation)
    optimum = written_out(inside, between, k, relaxation == "all_pairs")
    assert model.problem.solve(solver=cp.CLARABEL) == pytest.approx(optimum, rel=1e-6)
    for backend, tol in zip(BACKENDS, (1e-6, 1e-4, 0.05)):
        found = model.relax(backend=backend, tol=tol)
        assert (found.status, found.certified, found.backend) == ("optimal", backend != "gaussian", backend)
        assert found.lower - 1e-6 <= optimum <= found.upper + 1e-6
        assert found.upper - found.lower <= tol * found.upper and found.violation < tol
        assert all(now.lower - 1e-6 <= optimum <= now.upper + 1e-6 for now in found.history)


@pytest.mark.parametrize(("kind", "k"), KINDS)
def test_solve_finds_the_brute_force_optimum(kind, k):
    model, inside, between = instance(kind, k, 7, seed=1)
    labelings = list(itertools.product(*(range(min(node + 1, k or 7)) for node in range(7))))
    best = earned(labelings, inside, between).max()
    for backend in BACKENDS:
        result = model.solve(backend=backend)
        assert result.objective == pytest.approx(best) == earned(result.labels, inside, between)
        assert result.bound >= best - 1e-9 and len(result.clusters) <= (k or 7)


RATIOS = [("cut", 2, 0.878), ("cut", 3, 0.836), ("cut", 4, 0.857), ("cut", 10, 0.926), ("agree", None, 0.766)]
RATIOS += [("agree", 2, 0.878), ("agree", 3, 0.815), ("soft", 4, 0.783), ("agree", 5, 0.779)]


@pytest.mark.parametrize(("kind", "k", "ratio"), RATIOS)
def test_mean_rounded_value_meets_the_ratio(kind, k, ratio):
    model, rng = instance(kind, k, 24)[0], np.random.default_rng(0)
    result = model.solve(backend="low_rank")
    trials = [model.partition(result.matrix, rng) for _ in range(100)]
    assert np.mean([model.score(labels) for labels in trials]) >= ratio * result.relaxation.upper


@pytest.mark.parametrize("backend", ["conic", "low_rank"])
def test_the_matrix_is_feasible_and_has_the_lower_value(backend):
    model = instance("cut", 4, 15)[0]
    result = model.solve(backend=backend)
    model.X.value = result.matrix
    assert max(np.max(constraint.violation()) for constraint in model.problem.constraints) < 1e-12
    assert model.problem.objective.value == pytest.approx(result.relaxation.lower)


def test_rounding_takes_an_indefinite_matrix():
    signs = np.array([1.0, -1.0] * 4)
    matrix = np.outer(signs, signs) + 1e-3 * random_weights(8, np.random.default_rng(0))
    result = mo.MaxKCut(nx.cycle_graph(8)).round(matrix)
    assert (result.objective, result.bound) == (8, None)
    assert mo.MaxKCut(nx.cycle_graph(8)).round(-np.eye(8)).objective == 8


def test_metric_lp_is_exact_on_a_planar_graph_and_weak_on_a_clique():
    for graph, optimum, cut in ((nx.wheel_graph(8), 10, 10), (nx.complete_graph(5), 20 / 3, 6)):
        model = mo.MaxKCut(graph, relaxation="metric")
        result = model.solve()
        assert result.relaxation.upper == pytest.approx(optimum, rel=1e-4) and result.objective == cut
        assert model.problem.solve(solver=cp.HIGHS) == pytest.approx(optimum)
        assert model.round(model.X.value).objective == cut


def with_all_triangles(inside, between, k):
    n = len(inside)
    X = cp.Variable((n, n), PSD=True)
    apart = 1 - X if k is None else (1 - X) * (k - 1) / k
    a, b, c = np.array(list(itertools.permutations(range(n), 3))).T
    rows = [cp.diag(X) == 1, apart <= 1, apart[a, b] <= apart[a, c] + apart[c, b]]
    if k == 2:
        rows.append(apart[a, b] + apart[a, c] + apart[c, b] <= 2)
    value = cp.sum(cp.multiply(inside, 1 - apart) + cp.multiply(between, apart)) / 2
    return cp.Problem(cp.Maximize(value), rows).solve(solver=cp.CLARABEL)


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")  # Clarabel ends just short of its 1e-8
@pytest.mark.parametrize(("kind", "k"), KINDS[1:])
def test_triangles_against_explicit_rows(kind, k, tmp_path):
    model, inside, between = instance(kind, k, 13, relaxation="triangles")
    optimum = with_all_triangles(inside, between, k)
    for backend in ("conic", "dykstra"):
        result = model.solve(backend=backend, tol=1e-4)
        found = result.relaxation
        assert (found.status, found.certified, found.backend) == ("optimal", True, backend)
        assert found.lower - 1e-5 <= optimum <= found.upper + 1e-5
    assert model.problem.solve(solver=cp.CLARABEL) == pytest.approx(optimum, rel=1e-6)
    assert model.round(model.X.value).objective == pytest.approx(result.objective, rel=0.02)
    model.X.value = result.matrix
    assert model.problem.objective.value == pytest.approx(found.lower)
    assert max(np.max(row.violation()) for row in model.problem.constraints) < 1e-7
    found.save(tmp_path / "proof.npz")
    again = mo.verify(model, tmp_path / "proof.npz")
    assert again.certified and (again.lower, again.upper) == pytest.approx((found.lower, found.upper))


@pytest.mark.parametrize(("kind", "k"), KINDS)
def test_triangles_against_brute_force(kind, k):
    model, inside, between = instance(kind, k, 6, seed=1, relaxation="triangles")
    best = earned(list(itertools.product(range(k or 6), repeat=6)), inside, between).max()
    result = model.solve()
    assert result.objective == pytest.approx(best) and result.bound >= best - 1e-9
    assert result.bound <= instance(kind, k, 6, seed=1, relaxation="all_pairs")[0].relax().upper * (1 + 1e-3)


def test_triangles_close_the_gap_of_an_odd_ring_and_take_the_metric_options(tmp_path):
    model = mo.MaxKCut(nx.relabel_nodes(nx.cycle_graph(15), str), relaxation="triangles")
    result = model.solve(checkpoint=tmp_path / "run.npz")
    assert result.objective == 14 and result.relaxation.upper == pytest.approx(14, rel=1e-3)
    assert model.round(result.matrix).objective == model.solve(exact=True, warm_start=True).objective == 14


@pytest.mark.parametrize("n", range(4))
@pytest.mark.parametrize("weight", [0.0, 1.0, -1.0])
def test_tiny_graphs(n, weight):
    matrix, pairs = weight * (1 - np.eye(n)), n * (n - 1) // 2
    for backend in BACKENDS:
        assert mo.MaxAgree(matrix).solve(backend=backend).objective == abs(weight) * pairs
        assert mo.MaxKCut(matrix, 5).solve(backend=backend).objective == max(weight, 0) * pairs
    assert mo.MaxKCut(matrix, relaxation="metric").solve().objective == max(weight, 0) * min(pairs, 2)
    assert mo.MaxKCut(matrix, relaxation="triangles").solve().objective == max(weight, 0) * min(pairs, 2)
    assert mo.MaxAgree(matrix, relaxation="triangles").solve().objective == abs(weight) * pairs


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("scale", [1e-12, 1e12])
def test_units_do_not_matter(backend, scale):
    found = mo.MaxKCut(scale * nx.to_numpy_array(nx.petersen_graph())).solve(backend=backend)
    assert found.relaxation.status == "optimal" and found.objective / scale == pytest.approx(12)
    assert found.relaxation.lower / scale <= 12.5 <= found.relaxation.upper / scale


@pytest.mark.parametrize("backend", ["conic", "low_rank"])
def test_scattered_graphs_with_isolated_nodes_close_the_gap(backend):
    rng = np.random.default_rng(0)
    for n in list(range(5, 25)) * 2:
        weights = random_weights(n, rng, density=1.5 / n) ** 3
        for model in (mo.MaxKCut(weights), mo.MaxAgree(weights)):
            assert model.relax(backend=backend).status == "optimal"


def test_an_optimum_of_zero_is_confirmed():
    weights = np.eye(30) - 1
    weights[0, 1] = weights[1, 0] = 0.5
    assert mo.MaxKCut(weights).solve().status == "optimal"
    found = mo.MaxKCut(weights).relax(backend="gaussian")
    assert found.lower <= 0 <= found.upper


@pytest.mark.parametrize("backend", BACKENDS)
def test_a_stopped_solve_is_valid_and_beats_the_trivial_clusterings(backend):
    model, inside, between = instance("agree", None, 30)
    result, full = model.solve(backend=backend, time_limit=0), model.relax(backend="low_rank")
    assert result.status == result.relaxation.status == "user_limit"
    assert max(inside.sum(), between.sum()) / 2 <= result.objective <= full.upper and full.lower <= result.bound


@pytest.mark.parametrize("backend", ["low_rank", "gaussian"])
def test_warm_start_resumes_a_stopped_solve(backend):
    model = instance("cut", 4, 30)[0]
    stopped = model.relax(backend=backend, callback=lambda _: True)
    assert stopped.status == "user_limit"
    assert model.relax(backend=backend, warm_start=True).status == "optimal"
    assert instance("cut", 3, 12)[0].relax(backend=backend, warm_start=stopped).status == "optimal"


def test_a_seed_gives_one_answer_on_any_threads():
    model = instance("signed cut", 3, 60)[0]
    with ThreadPoolExecutor(2) as executor:
        answers = [
            model.solve(seed=3, **how).labels for how in ({"threads": 1}, {"threads": 3}, {"executor": executor})
        ]
    assert (np.array(answers) == answers[0]).all()


def test_soft_labels_are_matched_by_name():
    model = mo.MaxAgree(w_in=nx.Graph([("a", "b", {"weight": 3})]), w_out=nx.Graph([("c", "b"), ("b", "a")]))
    result = model.solve()
    assert sorted(result.clusters) == [["a", "b"], ["c"]] and result.objective == 4


def test_the_weight_of_absent_pairs_counts():
    graph = mo.jaccard_weights(nx.path_graph(8))
    total = np.abs(graph.weights).sum() + (28 - graph.m) * abs(graph.missing)
    disagreements = mo.CorrelationClustering(graph).solve(exact=True).objective
    assert mo.MaxAgree(graph).solve().objective == pytest.approx(total - disagreements)


EDGE = [[0, 1], [1, 0]]
HUGE = sp.eye_array(10**6, k=1) + sp.eye_array(10**6, k=-1)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: mo.MaxKCut(EDGE, 1), "at least 2"),
        (lambda: mo.MaxKCut(EDGE, None), "at least 2"),
        (lambda: mo.MaxAgree(EDGE, 2.5), "None for no limit"),
        (lambda: mo.MaxAgree(EDGE, relaxation="metric"), "all_pairs"),
        (lambda: mo.MaxKCut(EDGE, 3, relaxation="metric"), "k = 2"),
        (lambda: mo.MaxAgree(w_in=EDGE, w_out=-np.array(EDGE)), "w_out must have no negative"),
        (lambda: mo.MaxAgree(EDGE, w_out=EDGE), "either a signed graph"),
        (lambda: mo.MaxKCut(EDGE).solve(backend="dykstra"), "low_rank"),
        (lambda: mo.MaxKCut(EDGE).solve(backend="gaussian", tol=0.2), "1/5.*low_rank"),
        (lambda: mo.MaxAgree(EDGE).solve(backend="gaussian", tol=0.15), "1/7.*low_rank"),
        (lambda: mo.MaxKCut(EDGE).solve(backend="gaussian", tol=1e-4), "low_rank"),
        (lambda: mo.MaxKCut(nx.path_graph(500)).solve(backend="conic"), "low_rank"),
        (lambda: mo.MaxKCut(HUGE, 3, relaxation="all_pairs").solve(), "low_rank"),
        (lambda: mo.MaxAgree(HUGE, relaxation="triangles").solve(), "low_rank"),
        (lambda: mo.MaxKCut(EDGE, relaxation="triangles").solve(backend="low_rank"), "dykstra"),
        (lambda: mo.MaxKCut(HUGE).problem, "low_rank"),
        (lambda: mo.MaxKCut(nx.path_graph(3)).score([0, 1, 2]), "k is 2"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()


def test_solving_does_not_import_cvxpy():
    code = "import sys, metricopt as mo; mo.MaxAgree([[0, -1], [-1, 0]]).relax(); sys.exit('cvxpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


@pytest.mark.parametrize(("name", "k"), [key for key, (interval, _) in REFERENCES.items() if interval])
def test_gset_relaxations(data, name, k):
    found, (low, high) = gset_model(data, name, k).relax(), REFERENCES[name, k][0]
    assert found.certified and found.gap <= 1e-3 and found.lower <= high and low <= found.upper


@pytest.mark.parametrize(("name", "k", "share"), [("G14", 2, 0.99), ("G43", 3, 0.99), ("G14", None, 1.2)])
def test_gset_partitions(data, name, k, share):
    assert gset_model(data, name, k).solve().objective >= share * REFERENCES[name, k][1]
