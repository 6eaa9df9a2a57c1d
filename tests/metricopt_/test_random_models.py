"""Every backend against explicit rows on a stock solver."""

import numpy as np
import pytest

import metricopt as mo
from tests.random_models import FORMS, dual_value, optimum, random_model

SEEDS = range(5 * len(FORMS))
ORACLE_ACCURACY = 2e-7


@pytest.mark.parametrize(
    ("seed", "backend"), [(seed, backend) for seed in SEEDS for backend in random_model(seed, n=3).backends]
)
def test_the_bounds_enclose_the_optimum(seed, backend):
    model, best = random_model(seed), optimum(seed)
    found = mo.solve(model.problem, backend=backend, threads=1, time_limit=60)
    slack = ORACLE_ACCURACY * (abs(best) + 0.1 * model.scale**model.degree)
    assert (found.status, found.certified) == ("optimal", True)
    assert found.lower - slack <= best <= found.upper + slack
    assert abs(model.problem.value - best) <= 1.1e-4 * abs(best) + slack
    for constraint in model.problem.constraints:
        assert np.max(constraint.violation()) <= 1e-9 * model.scale


@pytest.mark.parametrize("seed", range(len(FORMS)))
def test_the_duals_are_optimal(seed):
    problem = random_model(seed, n=6, scale=1.0).problem
    value = problem.solve(method="metricopt")
    assert dual_value(problem) == pytest.approx(value, rel=1e-4, abs=1e-4)
