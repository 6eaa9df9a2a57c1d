"""The Dykstra backend as a user meets it. tests/metricopt_/test_random_models.py checks its optima."""

import os
import signal

import cvxpy as cp
import numpy as np
import pytest

import metricopt as mo
from tests.forms import certify, nearness, signed
from tests.random_models import explicit_optimum

FORMS = {"triangles": lambda: nearness(40), "paths": lambda: signed(300, repulsion=0.05)}
each_method = pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)

# x[0], x[1] and x[n - 1] are the sides of one triangle.
NO_OPTIMUM = {
    "narrow band": ("infeasible", lambda x, d, n: (cp.sum_squares(x - d), [x >= d**4, x <= d**4 + 1e-3])),
    "broken triangle": ("infeasible", lambda x, d, n: (cp.sum(x), [x[0] >= x[1] + x[n - 1] + 1])),
    "a ray but no point": ("infeasible", lambda x, d, n: (-cp.sum(x), [x[0] >= x[1] + x[n - 1] + 1])),
    "small total": ("infeasible", lambda x, d, n: (cp.norm1(x - d), [cp.sum(x) <= n - 2, x[0] >= 1])),
    "no cap": ("unbounded", lambda x, d, n: ((d - 0.7) @ x, [])),
    "one long side": ("unbounded", lambda x, d, n: (0.4 * x[1] - x[0], [x[2] == 1])),
    "free variable": ("unbounded", lambda x, d, n: (cp.sum_squares(x - d) + cp.Variable(), [])),
}


@pytest.mark.parametrize("n", [6, 30])
@pytest.mark.parametrize(("status", "model"), NO_OPTIMUM.values(), ids=NO_OPTIMUM)
def test_models_with_no_optimum_are_named(status, model, n):
    x = cp.Variable(n * (n - 1) // 2)
    objective, rows = model(x, np.random.default_rng(n).random(x.size), n)
    problem = cp.Problem(cp.Minimize(objective), [mo.MetricConstraint(x), *rows])
    assert mo.solve(problem, backend="dykstra").status == status


@pytest.mark.parametrize("charge", [0.0, 0.1])
def test_a_model_that_only_the_triangles_bound_is_solved(charge):
    x = cp.Variable(45)
    problem = cp.Problem(cp.Maximize(x[0] - x[1] - x[9] - charge * cp.sum(x)), [mo.MetricConstraint(x), x[2] >= 1])
    found, optimum = mo.solve(problem, backend="dykstra"), explicit_optimum(problem)
    assert found.status == "optimal" and found.lower - 1e-9 <= optimum <= found.upper + 1e-9


@pytest.mark.parametrize("form", [lambda: nearness(260), lambda: signed(600, repulsion=0.05)], ids=FORMS)
def test_threads_do_not_change_the_answer(form):
    one, three = (certify(form(), backend="dykstra", tol=1e-2, threads=threads)[1] for threads in (1, 3))
    assert (one.lower, one.upper, one.iterations) == (three.lower, three.upper, three.iterations)


@each_method
def test_a_warm_start_saves_work_and_leaves_its_source_as_it_was(form):
    cold = certify(form(), backend="dykstra", tol=1e-3)[1]
    first, second = (certify(form(), backend="dykstra", tol=2e-3, warm_start=cold)[1] for _ in range(2))
    assert first.status == "optimal" and first.iterations < cold.iterations / 2
    assert (first.lower, first.upper) == (second.lower, second.upper)


@each_method
def test_a_warm_start_from_another_problem_is_not_used(form):
    other = certify(nearness(9), backend="dykstra")[1]
    warm, cold = (certify(form(), backend="dykstra", tol=1e-2, warm_start=start)[1] for start in (other, False))
    assert (warm.lower, warm.upper) == (cold.lower, cold.upper)


@each_method
@pytest.mark.parametrize(
    "stop",
    [{"time_limit": 0}, {"callback": lambda _: True}, {"callback": lambda _: os.kill(os.getpid(), signal.SIGINT)}],
    ids=["time limit", "callback", "Ctrl-C"],
)
def test_a_stopped_solve_returns_a_point_and_true_bounds(form, stop):
    solution, stopped = certify(form(), backend="dykstra", tol=1e-9, **stop)
    finished = certify(form(), backend="dykstra", tol=1e-3)[1]
    assert stopped.status == "user_limit" and solution.point is not None
    assert stopped.lower <= finished.upper and finished.lower <= stopped.upper < np.inf


@each_method
def test_bounds_only_improve_and_are_shown(form, capsys):
    history = certify(form(), backend="dykstra", tol=1e-3, verbose=True)[1].history
    assert len(history) > 2
    assert all(a.lower <= b.lower and b.upper <= a.upper * (1 + 1e-12) for a, b in zip(history, history[1:]))
    shown = "".join(capsys.readouterr())
    assert all(word in shown for word in ("dykstra", "lower", "upper", "gap", "rows"))


def test_a_problem_beyond_memory_is_refused_with_the_estimate(monkeypatch):
    monkeypatch.setattr("reductions.runtime.memory.memory_limit", lambda: 1e5)
    with pytest.raises(MemoryError, match="GB is needed"):
        certify(nearness(60), backend="dykstra")
