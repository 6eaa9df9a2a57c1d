"""Integers beside a cone, on SCIP. These are skipped without pyscipopt."""

import cvxpy as cp
import numpy as np
import pytest

import metricopt as mo

pytest.importorskip("pyscipopt")


@pytest.mark.parametrize("constant", [0, -2.5])
def test_the_gap_that_the_solver_may_leave_stays_in_the_bound(constant):
    x = cp.Variable(3, integer=True)
    cost = cp.norm(x - [1, 1, 5]) + 0.5 * x[0] + constant
    found = mo.solve(cp.Problem(cp.Minimize(cost), [mo.MetricConstraint(x)]), tol=0.2)
    metrics = [p for p in np.ndindex(7, 7, 7) if 2 * max(p) <= sum(p)]
    optimum = min(np.linalg.norm(np.subtract(p, [1, 1, 5])) + 0.5 * p[0] for p in metrics) + constant
    assert found.status == "optimal" and found.lower - 1e-5 <= optimum <= found.upper + 1e-5


def test_statuses_without_a_point():
    x = cp.Variable(10, integer=True)
    rows = [mo.MetricConstraint(x), cp.norm(x[:2] - x[2:4]) <= 3]
    assert mo.solve(cp.Problem(cp.Maximize(cp.sum(x)), rows)).status == "unbounded"
    assert mo.solve(cp.Problem(cp.Minimize(cp.sum(x)), [*rows, x[0] >= x[2] + 4])).status == "infeasible"
    assert mo.solve(cp.Problem(cp.Minimize(x[0]), [*rows, cp.sum(x) == 101]), time_limit=1e-4).status == "user_limit"
