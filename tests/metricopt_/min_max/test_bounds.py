import itertools

import cvxpy as cp
import networkx as nx
import numpy as np
import pytest

from metricopt import MinMaxClustering
from tests.min_max_oracles import KINDS, optimum, random_instance, table_bound

NORMS = (1, 2, np.inf)


def explicit_lp(w, p):
    n = len(w)
    X = cp.Variable((n, n), symmetric=True)
    i, j, k = np.array(list(itertools.permutations(range(n), 3))).T
    each = cp.sum(cp.multiply(np.maximum(w, 0), X) + cp.multiply(np.maximum(-w, 0), 1 - X), axis=1)
    rows = [X >= 0, X <= 1, X[i, j] <= X[i, k] + X[k, j]]
    return cp.Problem(cp.Minimize(cp.norm(each, p)), rows).solve(solver=cp.CLARABEL)


@pytest.mark.parametrize(
    ("edges", "bound", "lp", "best"),
    [("01 02 03 14 24 34 45 46 56", 3, 7 / 4, 3), ("01 02 13 24 34 35 45", 1, 5 / 4, 2)],
)
def test_neither_bound_dominates_in_the_examples_of_the_paper(edges, bound, lp, best):
    model = MinMaxClustering(nx.Graph(map(tuple, edges.split())))
    assert model.combinatorial_bound() == bound
    assert model.relax().lower == pytest.approx(lp)
    result = model.solve()
    assert (result.objective, result.bound, result.status) == (best, best, "optimal")


def test_the_bound_equals_that_of_the_full_tables():
    for seed in range(150):
        model, w = random_instance(seed, 2 + seed % 30)
        assert model.combinatorial_bound() == table_bound(w), seed


@pytest.mark.parametrize("p", NORMS)
@pytest.mark.parametrize("kind", KINDS)
def test_the_bound_is_valid_and_worth_having(kind, p):
    instances = [random_instance(seed, 3 + seed % 5, kind, p) for seed in range(60)]
    bounds, optima = np.array([(model.combinatorial_bound(), optimum(w, p)) for model, w in instances]).T
    assert np.all(bounds <= optima + 1e-12)
    assert bounds.sum() > 0.3 * optima.sum()


def test_the_bound_scales_with_the_weights():
    adjacency = nx.to_numpy_array(nx.karate_club_graph(), weight=None)
    whole = MinMaxClustering(adjacency).combinatorial_bound()
    for unit in (1e-9, 0.37, 1e13):
        assert whole - 1 <= MinMaxClustering(unit * adjacency, missing=-unit).combinatorial_bound() / unit <= whole


@pytest.mark.parametrize("kind", ["unit", "real"])
@pytest.mark.parametrize("p", NORMS)
def test_every_backend_and_the_cvxpy_model_agree_with_explicit_rows(p, kind):
    model, w = random_instance(7, 11, kind, p)
    expected = explicit_lp(w, p)
    assert expected > 1
    for backend in ("conic" if p == 2 else "highs", "dykstra"):
        found = model.relax(backend=backend)
        assert found.status == "optimal"
        assert found.lower - 1e-6 <= expected <= found.upper + 1e-6
        assert found.upper - found.lower <= 1e-4 * found.upper
        assert found.history[-1].upper == found.upper
        assert model.problem.solve(method="metricopt", backend=backend) == pytest.approx(expected, rel=2e-4)
    assert model.problem.solve(solver=cp.CLARABEL) == pytest.approx(expected, rel=1e-6)
