"""On every route a warm start saves work, or a warning says why it was not used."""

import pickle
import warnings

import cvxpy as cp
import networkx as nx
import numpy as np
import pytest
import scipy.sparse

import metricopt as mo
from reductions.routing.steps import STEPS

pytestmark = pytest.mark.filterwarnings("error:warm_start")

KARATE = nx.Graph(nx.karate_club_graph().edges)
CAVES = nx.relaxed_caveman_graph(14, 6, 0.25, seed=0)
TWO_PIECES = nx.disjoint_union(KARATE, nx.cycle_graph(7))


def noisy(n, seed=0):
    upper = np.triu(np.random.default_rng(seed).random((n, n)), 1)
    return upper + upper.T


class ByHand:
    def __init__(self, n, loss=cp.norm1, seed=0, **attributes):
        X = cp.Variable((n, n), **attributes or {"symmetric": True})
        self.problem = cp.Problem(cp.Minimize(loss(X - 3 * noisy(n, seed))), [mo.MetricConstraint(X)])

    def relax(self, **options):
        return mo.solve(self.problem, **options)


def records(datasets):
    graph = nx.gnp_random_graph(420, 0.06, seed=0)
    nx.set_edge_attributes(graph, dict(zip(graph.edges, np.random.default_rng(0).random(10**4))), "weight")
    return mo.CorrelationClustering(graph, groups=np.arange(420) % datasets)


# The step, its model and options, and whether it takes a warm start.
ROUTES = [
    ("stock solver", lambda: ByHand(22), {"backend": "highs"}, True),
    ("stock solver", lambda: ByHand(25, cp.sum_squares), {"backend": "conic"}, True),
    (
        "stock solver",
        lambda: mo.MetricNearness(scipy.sparse.csr_array(noisy(30) * (noisy(30, 1) < 0.3)), p=1, edges_only=True),
        {"backend": "highs"},
        True,
    ),
    ("highs", lambda: ByHand(16, integer=True), {}, True),
    ("dykstra", lambda: ByHand(20), {}, True),
    ("regularised dykstra", lambda: ByHand(20), {"gamma": 5}, True),
    ("regularised dykstra", lambda: ByHand(12), {"gamma": 5, "cyclic": True}, True),
    ("dykstra on paths", lambda: mo.Modularity(KARATE), {}, True),
    ("components", lambda: mo.Modularity(TWO_PIECES), {"backend": "highs"}, True),
    ("dykstra under caps", lambda: mo.Modularity(CAVES, max_size=20), {"backend": "dykstra", "tol": 1e-2}, True),
    ("packing", lambda: records(3), {"tol": 1e-3}, True),
    ("matching", lambda: records(2), {}, False),
    ("flows", lambda: mo.SparsestCut(KARATE), {}, True),
    ("flows and dykstra", lambda: mo.SparsestCut(noisy(30)), {}, True),
    ("closures", lambda: mo.MetricNearness(noisy(20), p=np.inf), {}, False),
    ("conic", lambda: mo.MaxKCut(nx.petersen_graph()), {}, False),
    ("low_rank", lambda: mo.MaxKCut(KARATE, 3), {}, True),
    ("gaussian", lambda: mo.MaxKCut(KARATE), {"backend": "gaussian"}, True),
    (
        "branch and cut",
        lambda: ByHand(7, lambda change: cp.sum(cp.multiply(noisy(7) - 0.5, change)), boolean=True),
        {},
        False,
    ),
]
# Templates give the relaxation's certificate, not that of these searches. Set programs are tested below.
WITHOUT_ROUTE = {"sparser cuts", "highs from a start", "ratio", "crossed limits", "contradiction"}


def test_every_solver_has_a_route():
    assert {step.name for step in STEPS if step.skips is None} - WITHOUT_ROUTE <= {route[0] for route in ROUTES}


@pytest.mark.parametrize(("step", "build", "options", "resumes"), ROUTES, ids=[route[0] for route in ROUTES])
def test_it_saves_work_or_says_why_not(step, build, options, resumes, capsys):
    model = build()
    cold = model.relax(**options, warm_start=True, verbose=True)
    assert f"Taking {step}:" in capsys.readouterr().out
    if resumes:
        warm = model.relax(**options, warm_start=True)
        assert warm.iterations - cold.iterations * (step == "gaussian") < cold.iterations  # which counts on
        copied = build().relax(**options, warm_start=pickle.loads(pickle.dumps(cold)))
        assert (copied.iterations, copied.lower) == (warm.iterations, warm.lower)
    else:
        with pytest.warns(UserWarning, match="warm_start was not used: .* always starts afresh") as said:
            warm = model.relax(**options, warm_start=True)
        assert len(said) == 1
    assert warm.status == cold.status
    assert max(warm.lower, cold.lower) <= min(warm.upper, cold.upper) + 1e-9 * abs(cold.upper)


def test_flows_go_on_under_other_weights():
    earlier, model = mo.SparsestCut(noisy(30)).relax(backend="highs"), mo.SparsestCut(noisy(30) + 1e-3 * noisy(30, 1))
    cold, warm = (model.relax(backend="highs", warm_start=start) for start in (False, earlier))
    assert warm.status == "optimal" and warm.iterations < cold.iterations
    assert warm.upper == pytest.approx(cold.upper, rel=2e-4)


def test_a_start_that_does_not_fit_is_named():
    earlier = ByHand(20).relax()
    with pytest.warns(UserWarning, match="another size"):
        ByHand(21).relax(warm_start=earlier)
    with pytest.warns(UserWarning, match="by dykstra, and this one by highs"):
        ByHand(20).relax(backend="highs", warm_start=earlier)
    with pytest.warns(UserWarning, match="left nothing"):
        ByHand(20).relax(warm_start=mo.MetricNearness(noisy(20), p=np.inf).relax())


def test_an_exact_solve_resumes_its_relaxation():
    model = mo.Modularity(KARATE)
    cold, warm = (model.solve(exact=True, warm_start=True) for _ in range(2))
    assert warm.objective == cold.objective and warm.relaxation.iterations < cold.relaxation.iterations


def test_a_set_program_takes_the_earlier_set_if_it_is_feasible():
    earlier = mo.LocalCut(KARATE, [0], max_volume=80).solve()
    again = mo.LocalCut(KARATE, [0], max_volume=90).solve(warm_start=earlier.relaxation, time_limit=0)
    assert again.objective <= earlier.objective
    with pytest.warns(UserWarning, match="the earlier set lacks the seed 33"):
        mo.LocalCut(KARATE, [33], max_volume=80).solve(warm_start=earlier.relaxation)


def test_a_sweep_keeps_quiet_about_its_own_warm_starts():
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        mo.sweep(mo.MaxKCut, nx.petersen_graph(), [2, 3])
    assert not said
