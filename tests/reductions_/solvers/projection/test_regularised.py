"""The regularised method against the paper's quadratic programs on a stock solver, and its published figures."""

import cvxpy as cp
import networkx as nx
import numpy as np
import pytest
from scipy.spatial.distance import squareform

import metricopt as mo

BOTH = pytest.mark.parametrize("cyclic", [False, True], ids=["working set", "cyclic"])
N, PAIRS = 10, 45


def models(kind, seed, weights=None):
    """The objective, the paper's regulariser at gamma = 1, and the constraints."""
    rng, x = np.random.default_rng(seed), cp.Variable(PAIRS)
    w, d, rules = rng.random(PAIRS) + 0.1, rng.random(PAIRS) ** 2, [mo.MetricConstraint(x)]
    W = w if weights is None else weights
    if kind == "signs":
        apart = 1.0 * (d < 0.3)
        return (w * (1 - 2 * apart)) @ x + w @ apart, W @ cp.square(x - apart), [*rules, x <= 1]
    if kind == "l1":
        return w @ cp.abs(x - 5 * d), W @ cp.square(x - 5 * d), rules
    if kind == "perimeter":
        return w @ cp.abs(x - 2 * d), W @ cp.square(x - 2 * d), [mo.MetricConstraint(x, perimeter=True)]
    links = squareform(nx.to_numpy_array(nx.random_regular_graph(3, N, seed=seed)))
    W = np.maximum(links, 1 / N) if weights is None else weights
    return links @ x, W @ cp.square(x) / 2, [*rules, cp.sum(x) == N]


@BOTH
@pytest.mark.parametrize("kind", ["signs", "l1", "perimeter", "cut"])
@pytest.mark.parametrize(("gamma", "weights"), [(1.0, None), (5.0, None), (2.0, np.linspace(0.2, 2, PAIRS))])
def test_it_solves_the_regularised_problem_and_bounds_the_declared_one(kind, gamma, weights, cyclic):
    cost, regulariser, rules = models(kind, int(gamma), weights)
    regularised = cp.Problem(cp.Minimize(cost + regulariser / gamma), rules).solve(cp.CLARABEL)
    problem = cp.Problem(cp.Minimize(cost), rules)
    optimum = problem.solve(cp.CLARABEL)
    found = mo.solve(problem, gamma=gamma, gamma_weights=weights, cyclic=cyclic, tol=1e-6)
    assert found.details["regularised_dual"] == pytest.approx(regularised, rel=1e-5)
    assert regularised <= found.details["a_priori_factor"] * optimum
    assert 0 < found.details["a_priori_bound"] <= found.lower <= optimum + 1e-6 <= found.upper + 2e-6
    assert found.status == ("optimal" if found.gap <= 1e-6 else "optimal_inaccurate") == problem.status
    assert problem.value == pytest.approx(found.upper) and rules[0].violation() <= 1e-12


def test_cyclic_passes_need_no_gamma_for_least_squares():
    x, d = cp.Variable(PAIRS), np.random.default_rng(0).random(PAIRS)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x - d)), [mo.MetricConstraint(x)])
    found = mo.solve(problem, cyclic=True, tol=1e-6)
    assert (found.status, found.upper) == ("optimal", pytest.approx(problem.solve(cp.CLARABEL), rel=2e-6))


def test_the_papers_factors_and_the_sign_of_a_maximum():
    karate = nx.Graph(nx.karate_club_graph().edges)
    cut = mo.SparsestCut(karate).relax(gamma=5)
    assert cut.details["a_priori_factor"] == pytest.approx(1 + (34 / 33 + 1) / 10)
    assert "rounded_digits" in cut.details
    found = mo.Modularity(karate).relax(gamma=2)
    assert found.details["a_priori_factor"] == pytest.approx(1.5)
    assert found.lower <= 0.41978961 <= found.upper + 1e-8 < found.details["a_priori_bound"]


@BOTH
def test_stops(cyclic):
    model = mo.CorrelationClustering(mo.jaccard_weights(nx.karate_club_graph()))
    loose, tight = (model.relax(gamma=1, cyclic=cyclic, violation_tol=limit) for limit in (1e-2, 1e-8))
    assert tight.details["iterate_violation"] <= 1e-8 and loose.iterations < tight.iterations
    stopped = model.relax(gamma=1, cyclic=cyclic, time_limit=0)
    assert stopped.status == "user_limit" and stopped.lower <= 20.1403866 <= stopped.upper < np.inf


@BOTH
@pytest.mark.parametrize("n", [1, 2, 3])
def test_tiny(n, cyclic):
    D = np.array([[0, 5, 1], [5, 0, 1], [1, 1, 0]])[:n, :n]
    found = mo.MetricNearness(D, p=1).relax(gamma=3, cyclic=cyclic)
    assert found.upper == pytest.approx(3 * (n == 3), abs=1e-3)


@BOTH
def test_an_infeasible_model_is_found_out(cyclic):
    x = cp.Variable(6)
    problem = cp.Problem(cp.Minimize(cp.sum(x)), [mo.MetricConstraint(x), x[0] >= 3, x[1] + x[3] <= 2])
    assert mo.solve(problem, gamma=1, cyclic=cyclic).status == "infeasible"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cyclic": True}, "needs gamma"),
        ({"gamma": 1, "gamma_weights": np.ones(4)}, "shape"),
        ({"gamma": 1, "gamma_weights": 0}, "positive"),
        ({"gamma": 1, "gamma_weights": "w"}, "numbers"),
        ({"gamma": 1, "gamma_weights": np.tri(5) + 1}, "symmetric"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        mo.SparsestCut(nx.cycle_graph(5)).relax(**options)


def test_published_figures(data):
    dolphins, netscience = (mo.read_graph(data / "graphs" / f"{name}.mtx") for name in ("dolphins", "netscience"))
    assert mo.SparsestCut(dolphins).relax(gamma=5).details["regularised_dual"] == pytest.approx(0.44231, rel=1e-4)
    found = mo.Modularity(netscience).relax(gamma=2, violation_tol=0.01)
    assert found.details["a_priori_bound"] == pytest.approx(0.8637, abs=1e-4)
