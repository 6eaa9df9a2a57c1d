import cvxpy as cp
import numpy as np
import pytest
from scipy.spatial.distance import squareform

import metricopt as mo
from reductions.routing import route
from tests.random_models import dual_value, explicit_optimum


def models(seed, n=8):
    rng = np.random.default_rng(seed)
    d = rng.lognormal(size=n * (n - 1) // 2).round(seed % 3)  # with ties and zeros
    w = rng.uniform(0.1, 3, len(d)) * (rng.random(len(d)) < 0.7)
    x, X, t = cp.Variable(len(d)), cp.Variable((n, n), symmetric=True), cp.Variable()
    return {
        "weighted": (cp.Minimize(2 * cp.norm_inf(cp.multiply(w, x - d)) + 1), x, []),
        "square": (cp.Minimize(cp.max(cp.abs(X - squareform(d)))), X, []),
        "decrease": (cp.Minimize(cp.norm_inf(x - d)), x, [x <= d]),
        "increase": (cp.Minimize(cp.norm_inf(cp.multiply(w, x - d))), x, [x >= d]),
        "negative data": (cp.Minimize(cp.norm_inf(x - d + 3)), x, []),
        "distortion": (cp.Minimize(t), x, [x >= d + 1, x <= t * (d + 1)]),
        "contraction": (cp.Maximize(t), x, [x <= d + 1, x >= t * (d + 1)]),
        "slack": (cp.Minimize(t), x, [cp.abs(x - d) <= t, t >= 20]),
    }


@pytest.fixture(autouse=True)
def no_other_route(monkeypatch):
    monkeypatch.setattr(route, "STEPS", [step for step in route.STEPS if step.name in ("presolve", "closures")])


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("name", models(0))
def test_exact_with_duals(name, seed):
    objective, matrix, limits = models(seed)[name]
    problem = cp.Problem(objective, [mo.MetricConstraint(matrix), *limits])
    found = mo.solve(problem)
    assert (found.status, found.backend) == ("optimal", "closure") and found.gap < 1e-10
    assert max(np.max(c.violation()) for c in problem.constraints) < 1e-10
    for value in (problem.value, dual_value(problem), explicit_optimum(problem)):
        assert value == pytest.approx(found.upper, rel=1e-6)


def test_infeasible():
    x, t = cp.Variable(3), cp.Variable()
    for limits in ([t <= 0.5], [x[:2] <= 1, x[2] >= 3]):
        problem = cp.Problem(cp.Minimize(t), [mo.MetricConstraint(x), cp.abs(x - [1, 1, 5]) <= t, *limits])
        assert mo.solve(problem).status == "infeasible"
