"""What users of cvxpy expect of a solve: warm starts in a changing model, guesses, duals of a conflict, keywords."""

import cvxpy as cp
import numpy as np
import pytest

import metricopt as mo

pytestmark = pytest.mark.filterwarnings("error")


def repair(n=30):
    d, x = np.random.default_rng(0).random(n * (n - 1) // 2) ** 2, cp.Variable(n * (n - 1) // 2)
    return cp.Minimize(cp.norm1(x - d)), x


def clustering(n=40):
    """Few pairs attract, so without further constraints it is solved on paths."""
    rng, x = np.random.default_rng(0), cp.Variable(n * (n - 1) // 2, bounds=[0, 1])
    return cp.Minimize(np.where(rng.random(x.size) < 0.2, 1.0, -0.3) * rng.uniform(0.5, 1.5, x.size) @ x), x


ADDITIONS = {
    "a row": lambda x: [cp.sum(x[:5]) <= 50],
    "a cone": lambda x: [cp.norm(x[:9]) <= 50],
    "helpers": lambda x: [cp.norm1(x[:9] - 0.1) <= 50],
    "a pattern": lambda x: [mo.PatternConstraint(x, np.ones((4, 4)), 50)],
}


@pytest.mark.parametrize("model", [repair, clustering])
@pytest.mark.parametrize("addition", ADDITIONS)
def test_a_warm_start_survives_a_constraint_that_comes_or_goes(model, addition):
    objective, x = model()
    plain = cp.Problem(objective, [mo.MetricConstraint(x)])
    larger = cp.Problem(objective, plain.constraints + ADDITIONS[addition](x))
    without, cold = (mo.solve(problem, backend="dykstra", tol=1e-3) for problem in (plain, larger))
    for problem, start in ((larger, without), (plain, cold)):
        warm = mo.solve(problem, backend="dykstra", tol=1e-3, warm_start=start)
        assert warm.status == "optimal" and warm.iterations <= cold.iterations / 2
        assert warm.lower <= cold.upper and cold.lower <= warm.upper


def test_multipliers_follow_their_rows():
    objective, x = repair()
    rows = [mo.MetricConstraint(x), cp.sum(x[:40]) >= 25, cp.sum(x[30:90]) <= 5]
    cold = mo.solve(cp.Problem(objective, rows), backend="dykstra")
    shuffled = cp.Problem(objective, [cp.sum(x) <= 1e3, *rows[::-1]])
    assert mo.solve(shuffled, backend="dykstra", warm_start=cold).iterations <= cold.iterations / 3


@pytest.mark.parametrize("backend", ["auto", "highs", "dykstra"])
def test_a_feasible_value_is_never_lost(backend):
    objective, x = repair()
    best = cp.Problem(objective, [mo.MetricConstraint(x)]).solve(method="metricopt", backend="highs")
    problem = cp.Problem(objective, [mo.MetricConstraint(x), cp.sum(x) >= 1])
    assert mo.solve(problem, backend=backend, warm_start=True, time_limit=0).upper == pytest.approx(best)
    assert mo.solve(problem, backend=backend, time_limit=0).upper > 1.01 * best


CONFLICTS = {
    "a triangle": lambda X: [X[0, 1] <= 1, X[1, 2] <= 1, X[0, 2] >= 3],
    "two bounds": lambda X: [X[0, 1] <= 1, X[0, 1] >= 2],
    "two rows": lambda X: [X[0, 1] + X[2, 3] <= 1, 2 * X[0, 1] + X[2, 3] >= 3],
    "a cone": lambda X: [cp.norm(X[0, 1:3]) <= 1, X[1, 2] >= 3],
}


@pytest.mark.parametrize("backend", ["auto", "conic", "dykstra"])
@pytest.mark.parametrize("conflict", CONFLICTS)
def test_the_duals_of_an_infeasible_model_show_the_conflict(conflict, backend):
    X = cp.Variable((8, 8), symmetric=True)
    guilty, innocent = CONFLICTS[conflict](X), X[4, 5] <= 2
    problem = cp.Problem(cp.Minimize(cp.sum(X)), [mo.MetricConstraint(X), *guilty, innocent])
    assert mo.solve(problem, backend=backend).status == "infeasible" and X.value is None
    duals = [float(np.sum(limit.dual_value)) for limit in guilty]
    assert min(duals) > 0.05 * max(duals)
    assert abs(innocent.dual_value) < min(duals) / 2


@pytest.mark.parametrize("backend", ["highs", "dykstra"])
def test_max_iters(backend):
    objective, x = repair()
    found = mo.solve(cp.Problem(objective, [mo.MetricConstraint(x)]), backend=backend, max_iters=2)
    assert (found.status, found.iterations) == ("user_limit", 2) and found.lower < found.upper


@pytest.mark.parametrize("backend", ["highs", "dykstra"])
@pytest.mark.parametrize("model", [repair, clustering])
def test_a_callback_reads_expressions_at_the_best_point(model, backend):
    (objective, x), seen = model(), []

    def record(progress):
        if (value := progress.value(objective.expr)) is not None:
            seen.append((value, progress.upper))

    problem = cp.Problem(objective, [mo.MetricConstraint(x)])
    mo.solve(problem, backend=backend, callback=record)
    values, uppers = np.transpose(seen)
    assert len(seen) > 1 and np.all(values <= uppers + 1e-6) and values[-1] == pytest.approx(problem.value, rel=1e-3)


def test_keywords_of_cvxpy():
    x, d = cp.Variable(3), cp.Parameter(3, value=[1, 1, 5])
    problem = mo.Problem(cp.Minimize(cp.norm1(x - d)), [mo.MetricConstraint(x)])
    assert problem.solve(ignore_dpp=True, canon_backend="SCIPY", gp=False) == pytest.approx(3)
    assert problem.solve(method="metricopt", enforce_dpp=True) == pytest.approx(3)
    with pytest.raises(cp.error.DPPError):
        mo.Problem(cp.Minimize(cp.norm1(x - cp.multiply(d, d))), problem.constraints).solve(enforce_dpp=True)
    with pytest.raises(ValueError, match="gp= is for cvxpy's own solvers"):
        mo.solve(problem, gp=True)
