import cvxpy as cp
import numpy as np
import pytest
from scipy.spatial.distance import squareform

import metricopt as mo
from tests.random_models import dual_value, explicit_optimum

BACKENDS = ("auto", "highs", "dykstra", "conic")


def data(n, seed=0):
    return squareform(np.random.default_rng(seed).lognormal(size=n * (n - 1) // 2))


def nearness(D, loss=cp.sum_squares, kind=cp.Problem, extra=lambda X: []):
    X = cp.Variable(D.shape, symmetric=True)
    return kind(cp.Minimize(loss(X - D)), [mo.MetricConstraint(X), *extra(X)])


def test_the_three_ways_in_are_one():
    best = explicit_optimum(nearness(data(7)))
    problem, own = nearness(data(7)), nearness(data(7), kind=mo.Problem)
    certificate = mo.solve(problem)
    assert problem.solver_stats.extra_stats is certificate and problem.status == "optimal"
    assert certificate.lower <= problem.value * (1 + 1e-12) and problem.value == pytest.approx(certificate.upper)
    assert problem.solve(method="metricopt", tol=1e-6) == pytest.approx(best)
    assert own.solve(backend="dykstra", tol=1e-7) == pytest.approx(best)
    assert own.solver_stats.extra_stats.backend == "dykstra"
    assert own.solve(solver=cp.CLARABEL) == pytest.approx(best)
    assert own.solver_stats.solver_name == "CLARABEL"
    assert own.solve(warm_start=True) == pytest.approx(best)


def test_a_problem_without_a_metric():
    x = cp.Variable(2)
    assert mo.Problem(cp.Maximize(x[0] + 2 * x[1]), [x >= 0, cp.sum(x) <= 3]).solve() == pytest.approx(6)
    assert mo.Problem(cp.Minimize(4)).solve() == 4


@pytest.mark.parametrize("backend", BACKENDS)
def test_feasibility_alone(backend):
    x = cp.Variable(6)
    problem = cp.Problem(cp.Minimize(0), [mo.MetricConstraint(x), x[0] == 3, x[1] + x[2] <= 1])
    assert mo.solve(problem, backend=backend).status == "optimal"
    assert max(np.max(c.violation()) for c in problem.constraints) < 1e-3


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("sense", [cp.Minimize, cp.Maximize])
@pytest.mark.parametrize(
    "limits",
    [
        lambda X: [X[0, 1] >= 3, X[0, 2] <= 1, X[1, 2] <= 1, X <= 5],
        lambda X: [X >= 1, X <= 2],  # the diagonal is 0
        lambda X: [X <= 1, cp.sum(X) >= 30],
    ],
)
def test_infeasible(backend, sense, limits):
    X = cp.Variable((5, 5), symmetric=True)
    X.value = np.zeros((5, 5))
    problem = cp.Problem(sense(cp.sum(X)), [mo.MetricConstraint(X), *limits(X)])
    assert mo.solve(problem, backend=backend, time_limit=20).status == problem.status == "infeasible"
    assert problem.value == (np.inf if sense is cp.Minimize else -np.inf)
    assert X.value is None and any(np.any(constraint.dual_value) for constraint in problem.constraints)


@pytest.mark.parametrize("backend", BACKENDS)
def test_unbounded_only_along_a_metric(backend):
    X = cp.Variable((5, 5), symmetric=True)
    problem = cp.Problem(cp.Maximize(X[0, 1] - X[0, 2]), [mo.MetricConstraint(X)])
    assert mo.solve(problem, backend=backend, time_limit=20).status == "unbounded"
    assert problem.value == np.inf and X.value is None
    held = cp.Problem(problem.objective, [*problem.constraints, X[1, 2] <= 2])
    assert held.solve(method="metricopt", backend=backend, time_limit=20) == pytest.approx(2, rel=1e-3)


def test_a_warm_start_saves_work_and_survives_new_data():
    D, X = cp.Parameter((30, 30), value=data(30)), cp.Variable((30, 30), symmetric=True)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(X - D)), [mo.MetricConstraint(X)])
    options = {"backend": "dykstra", "tol": 1e-7}
    cold = mo.solve(problem, **options)
    assert mo.solve(problem, warm_start=True, **options).iterations < cold.iterations / 2
    D.value = 3 * data(30, seed=1)
    warm = mo.solve(problem, warm_start=True, **options)
    assert warm.status == "optimal" and warm.upper == pytest.approx(mo.solve(problem, **options).upper, rel=1e-6)
    assert mo.solve(nearness(data(9)), warm_start=cold, **options).status == "optimal"


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("stop", [{"time_limit": 0}, {"callback": lambda progress: True}])
def test_an_early_stop_keeps_true_bounds(backend, stop):
    problem = nearness(data(18), lambda change: cp.sum(cp.abs(change)))
    best = mo.solve(problem, backend="highs")
    found = mo.solve(problem, backend=backend, tol=1e-9, **stop)
    assert found.status == problem.status == "user_limit"
    assert found.lower <= best.upper * (1 + 1e-9) and best.lower <= found.upper * (1 + 1e-9)


@pytest.mark.parametrize("backend", ["conic", "dykstra"])
def test_a_euclidean_norm_needs_no_cone(backend):
    problem = nearness(data(7), lambda change: 3 * cp.norm(change, "fro"), extra=lambda X: [X <= 1.5])
    found = mo.solve(problem, backend=backend, tol=1e-7)
    assert found.certified and found.upper == pytest.approx(problem.value)
    assert dual_value(problem) == pytest.approx(found.upper, rel=1e-2)
    assert explicit_optimum(problem) == pytest.approx(found.upper, rel=1e-6)


@pytest.mark.parametrize(
    ("n", "extra"),
    [
        (6, lambda X: [cp.norm(X, "fro") <= 4]),
        (18, lambda X: [cp.norm(X[0]) <= 2]),
        (6, lambda X: [1 - X >> 0]),
        (6, lambda X: [cp.log(X[0, 1]) >= 1]),
    ],
)
@pytest.mark.parametrize("backend", ["auto", "conic", "dykstra"])
def test_other_cones(n, extra, backend):
    problem = nearness(data(n), extra=extra)
    found = mo.solve(problem, backend=backend)
    value = problem.value
    assert (found.status, found.certified) == ("optimal", True)
    assert problem.constraints[0].dual_value.shape == (n * (n - 1) // 2,)
    optimum = explicit_optimum(problem)
    assert value == pytest.approx(optimum, rel=1e-4)
    assert found.lower - 1e-7 <= optimum <= found.upper + 1e-7
    with pytest.raises(ValueError, match='has a cone.*backend="conic"'):
        mo.solve(problem, backend="highs")


def test_a_finite_set_is_never_loosened():
    x = cp.Variable(3)
    limits = [mo.MetricConstraint(x), cp.FiniteSet(x, [0, 1, 3])]
    assert mo.Problem(cp.Minimize(cp.norm1(x - [1, 1, 2.25])), limits).solve() == pytest.approx(1.25)
    with pytest.raises(ValueError, match="integers and a cone"):
        mo.Problem(cp.Minimize(0), [*limits, cp.norm(x) <= 5]).solve()


def test_cones_report_infeasible_and_unbounded():
    X = cp.Variable((18, 18), symmetric=True)
    ball = [mo.MetricConstraint(X), cp.norm(X[0, 2:]) <= 1]
    assert mo.solve(cp.Problem(cp.Maximize(X[0, 1]), ball)).status == "unbounded"
    assert mo.solve(cp.Problem(cp.Minimize(0), [*ball, X[2, 3] >= 2])).status == "infeasible"
    assert mo.Problem(cp.Maximize(X[2, 3]), ball).solve() == pytest.approx(np.sqrt(2), rel=1e-5)


@pytest.mark.parametrize(("entry", "word"), [(np.nan, "NaN"), (np.inf, "infinite")])
def test_data_that_are_not_finite(entry, word):
    D = data(4)
    D[0, 1] = D[1, 0] = entry
    with pytest.raises(ValueError, match=f"objective holds {word}"):
        mo.solve(nearness(D))
    with pytest.raises(ValueError, match=f"Constraint 1 holds {word}"):
        mo.solve(nearness(data(4), extra=lambda X: [X >= D]))


def test_an_infinite_limit_is_no_limit():
    caps = np.full((4, 4), np.inf)
    caps[0, 1] = 0.1
    problem = nearness(data(4), extra=lambda X: [X <= caps])
    assert problem.solve(method="metricopt") == pytest.approx(
        explicit_optimum(nearness(data(4), extra=lambda X: [X[0, 1] <= 0.1]))
    )


def test_bad_models_and_options():
    X = cp.Variable((4, 4), symmetric=True)
    metric, cost = [mo.MetricConstraint(X)], cp.sum_squares(X - data(4))
    for problem, options, error, message in [
        (cp.Problem(cp.Maximize(cost), metric), {}, cp.DCPError, "objective.*DCP"),
        (cp.Problem(cp.Minimize(0), [*metric, cost >= 1]), {}, cp.DCPError, "Constraint 1.*DCP"),
        (cp.Problem(cp.Minimize(cp.Parameter(name="c") * X[0, 1]), metric), {}, cp.error.ParameterError, "'c'"),
        (cp.Problem(cp.Minimize(cp.sum(X / 0)), metric), {}, ValueError, "division by zero"),
        (cp.Problem(cp.Minimize(cost), metric), {"tolerance": 1}, TypeError, "Unknown option 'tolerance'"),
        (cp.Problem(cp.Minimize(cost), metric), {"backend": "simplex"}, ValueError, "Unknown backend"),
        (cp.Problem(cp.Minimize(cost), metric), {"backend": "highs"}, ValueError, "quadratic"),
        (cp.Problem(cp.Minimize(cost), metric), {"tol": -1}, ValueError, "tol must"),
    ]:
        with pytest.raises(error, match=message):
            problem.solve(method="metricopt", **options)
        assert X.value is None
    with pytest.raises(TypeError, match="template.problem"):
        mo.solve(mo.MetricNearness(data(4)))


def test_verbose_says_which_way_was_taken(capsys):
    mo.solve(nearness(data(5), lambda change: cp.sum(cp.abs(cp.kron(np.ones((1, 2)), change)))), verbose=True)
    shown = capsys.readouterr().out
    assert "compiler, because of kron" in shown and "highs" in shown and "optimal" in shown
