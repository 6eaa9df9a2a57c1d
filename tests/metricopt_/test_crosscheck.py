from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest

import metricopt as mo
from metricopt import crosscheck

D = np.random.default_rng(0).lognormal(size=21)


def nearness(loss, extra=lambda x: [], **attributes):
    x = cp.Variable(21, **attributes)
    return cp.Problem(cp.Minimize(loss(x - D)), [mo.MetricConstraint(x), *extra(x)])


@pytest.mark.parametrize(
    ("problem", "ran"),
    [
        (nearness(cp.norm1), ["highs", "dykstra", "conic"]),
        (nearness(cp.sum_squares), ["dykstra", "conic"]),
        (nearness(cp.norm1, integer=True), ["highs", "cvxpy"]),
        (nearness(cp.norm1, lambda x: [cp.norm(x) <= 3]), ["dykstra", "conic"]),
        (nearness(cp.norm1, lambda x: [x[0] >= 3, x[1:] <= 1]), ["highs", "dykstra", "conic"]),
        (mo.MetricNearness(D, p=1), ["highs", "dykstra", "conic"]),
    ],
)
def test_every_backend_that_applies(problem, ran):
    check = mo.cross_check(problem)
    assert check.agree is True and list(check.certificates) == ran
    assert all(name in str(check) for name in ("highs", "dykstra", "conic", "agree"))


def test_the_problem_keeps_the_best_answer():
    problem = nearness(cp.norm1)
    check = mo.cross_check(problem, backends=["highs", "dykstra", "CLARABEL"], tol=1e-2)
    assert check and problem.solver_stats.extra_stats is check.certificates["highs"]
    assert problem.value == check.values["highs"] == problem.objective.value


@pytest.mark.parametrize("fault", [{"lower": 99.0, "upper": 99.0}, {"status": "infeasible"}])
def test_a_wrong_backend_is_caught(monkeypatch, fault):
    def solve(problem, backend, **options):
        return replace(mo.solve(problem, backend=backend, **options), **(fault if backend == "conic" else {}))

    monkeypatch.setattr(crosscheck, "solve", solve)
    check = mo.cross_check(nearness(cp.norm1))
    assert not check.agree and "DISAGREE" in str(check)


def test_unfinished_solves_confirm_nothing():
    assert not mo.cross_check(nearness(cp.norm1), time_limit=0).agree


def test_bad_input_is_raised_and_not_skipped():
    with pytest.raises(cp.DCPError):
        mo.cross_check(nearness(lambda change: -cp.norm1(change)))
    for options in ({"tolerance": 1}, {"backend": "highs"}, {"backends": ["highs"]}, {"backends": ["highs", "x"]}):
        with pytest.raises(ValueError):
            mo.cross_check(nearness(cp.norm1), **options)
