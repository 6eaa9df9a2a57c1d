"""A boolean metric that is written by hand reaches the tree search, however it is spelt."""

import cvxpy as cp
import numpy as np
import pytest
from scipy.spatial.distance import squareform

import metricopt as mo
from tests import boolean_models
from tests.exact_cases import all_labels

N = 7
U, V = np.triu_indices(N, 1)


def variable(spelling, is_cut):
    """The distances of the pairs, and what makes them a metric of zeros and ones."""
    if spelling == "square":
        X = cp.Variable((N, N), boolean=True)
        return X[U, V], [mo.MetricConstraint(X, perimeter=is_cut)]
    x = cp.Variable(len(U), **{spelling: True})
    return x, [mo.MetricConstraint(x, perimeter=is_cut), *([x <= 1] if spelling == "integer" and not is_cut else [])]


@pytest.mark.parametrize("spelling", ["boolean", "integer", "square"])
@pytest.mark.parametrize("is_cut", [False, True])
@pytest.mark.parametrize("seed", range(4))
def test_it_equals_enumeration(spelling, is_cut, seed):
    rng, labels = np.random.default_rng(seed), all_labels(N, is_cut)
    points, costs, target = 1.0 * (labels[:, U] != labels[:, V]), rng.normal(size=len(U)), rng.random(len(U))
    x, constraints = variable(spelling, is_cut)
    objective, values = costs @ x + 3, points @ costs + 3
    if seed % 2:
        objective, values = objective + cp.norm1(x - target), values + np.abs(points - target).sum(axis=1)
    if seed > 1:
        constraints += [x[0] == 0, x[8] >= 1, x[20] == 1]
        values = values[(points[:, [0, 8, 20]] == [0, 1, 1]).all(axis=1)]
    found = mo.solve(cp.Problem(cp.Maximize(-objective), constraints), tol=1e-8)
    assert (found.backend, found.status) == ("branch and cut", "optimal")
    assert (found.lower, found.upper, -objective.value) == pytest.approx((-values.min(),) * 3)
    assert mo.check_metric(squareform(x.value)).count == 0


@pytest.mark.parametrize("is_cut", [False, True])
@pytest.mark.parametrize("has_row", [False, True])
def test_a_metric_on_edges_equals_enumeration(is_cut, has_row):
    rng, labels = np.random.default_rng(0), all_labels(N, is_cut)
    edges = rng.permuted(rng.permutation(np.column_stack([U, V]))[:13], axis=1)
    points, costs = 1.0 * (labels[:, edges[:, 0]] != labels[:, edges[:, 1]]), rng.normal(size=13)
    x = cp.Variable(13, boolean=True)
    constraints = [mo.MetricConstraint(x, edges=edges, perimeter=is_cut), *[cp.sum(x[:9]) == 3] * has_row]
    found = mo.solve(cp.Problem(cp.Minimize(costs @ x), constraints), tol=1e-8, certify=True)
    best = (points @ costs)[(points[:, :9].sum(axis=1) == 3) | (not has_row)].min()
    assert (found.backend, found.certified) == ("branch and cut", True)
    assert (found.lower, found.upper) == pytest.approx((best, best))


def test_fixed_pairs_that_contradict_each_other_are_proven_infeasible():
    x, constraints = variable("boolean", False)
    found = mo.solve(cp.Problem(cp.Minimize(0), [*constraints, x[0] == 0, x[1] == 0, x[6] == 1]))
    assert (found.status, found.certified) == ("infeasible", True)


def test_highs_remains_the_independent_check():
    x, constraints = variable("boolean", False)
    problem = cp.Problem(cp.Minimize(cp.sum(x)), [*constraints, cp.sum(x) >= 7])
    found = [mo.solve(problem, backend=backend) for backend in ("auto", "highs")]
    assert [(one.backend, one.upper) for one in found] == [("branch and cut", 10), ("highs", 10)]


def test_the_values_of_the_variables_are_a_first_answer_only_if_they_are_feasible():
    """Two groups of five attract each other, and clusters hold at most three."""
    group = np.arange(10) // 5
    u, v = np.triu_indices(10, 1)
    x = cp.Variable(45, boolean=True)
    sizes = (np.eye(10)[:, u] + np.eye(10)[:, v]) @ (1 - x) + 1
    problem = cp.Problem(cp.Minimize((group[u] == group[v]) @ x), [mo.MetricConstraint(x), sizes <= 3])
    x.value = group[u] != group[v]
    assert mo.solve(problem, warm_start=True).upper == 12
    best = x.value
    problem = cp.Problem(problem.objective, problem.constraints)
    x.value = best
    assert mo.solve(problem, warm_start=True, time_limit=0).upper == 12


def test_models_with_side_rows_equal_brute_force(tmp_path):
    statuses = [boolean_models.check(seed, tmp_path / "proof.npz") for seed in range(20, 60)]
    assert 1 < statuses.count("infeasible") < 20


@pytest.mark.parametrize("seed", range(8))
def test_a_loose_tolerance_is_met_where_the_optimum_is_near_zero(seed):
    x = cp.Variable(120, boolean=True)
    objective = np.random.default_rng(seed).normal(size=120) @ x
    best = mo.solve(cp.Problem(cp.Minimize(objective), [mo.MetricConstraint(x)]), tol=1e-9).upper
    found = mo.solve(cp.Problem(cp.Minimize(objective - best - 0.1), [mo.MetricConstraint(x)]), tol=0.05)
    assert found.status == "optimal"
    assert found.lower - 1e-9 <= -0.1 <= found.upper + 1e-9
