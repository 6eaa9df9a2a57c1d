import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

from reductions.forms.edge_sdp import EdgeSDP
from reductions.kernels.spectrum import cholesky
from reductions.routing.route import solve_form
from reductions.runtime.options import Options
from reductions.runtime.run import Run
from reductions.solvers.sdp import bracket


def random_form(n, m, floor):
    rng = np.random.default_rng(0)
    u, v = np.triu_indices(n, 1)
    chosen = np.sort(rng.choice(len(u), m, replace=False))
    costs = rng.random(m) - 0.2
    return EdgeSDP(n, u[chosen], v[chosen], costs, floor, -np.abs(costs).sum())


def solve(form, samples=16, **options):
    with Run(Options(**{"tol": 1e-3, **options})) as run:
        return solve_form(replace(form, samples=samples), run)


@pytest.mark.parametrize("floor", [-1.0, -0.5, 0.0])
def test_samples_have_the_tracked_and_feasible_covariance(floor):
    form, count = random_form(8, 18, floor), 10_000
    values, entries = solve(form, count, backend="gaussian", tol=0.1).point
    covariance = values.T @ values / count
    assert covariance[form.u, form.v] == pytest.approx(entries, abs=0.05)
    assert np.diag(covariance) == pytest.approx(1, abs=0.05)
    assert entries.min() >= floor and np.abs(entries).max() > 0.5


def test_gaussian_memory_is_linear():
    solve(random_form(8, 18, 0.0), backend="gaussian", tol=0.1)
    form = random_form(300, 1500, 0.0)
    tracemalloc.start()
    solution = solve(form, backend="gaussian", tol=0.1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert solution.status == "optimal" and peak <= 33 * 8 * (form.n + form.m) + solution.point.values.nbytes


@pytest.mark.parametrize(("backend", "tol"), [("low_rank", 1e-3), ("gaussian", 0.05)])
def test_a_poor_eigenvalue_estimate_cannot_spoil_the_bound(backend, tol, monkeypatch):
    form = random_form(110, 400, -0.5)
    feasible = solve(form, tol=1e-5).upper
    monkeypatch.setattr(bracket, "_LANCZOS_STEPS", (2, 2))
    solution = solve(form, backend=backend, tol=tol, callback=lambda now: now.iterations > 300)
    assert solution.lower <= feasible


def test_an_unproven_eigenvalue_gives_no_bound(monkeypatch):
    form = random_form(110, 400, -0.5)
    feasible = solve(form, tol=1e-5).upper
    monkeypatch.setattr(cholesky, "_LARGEST_CORE", 10)
    solution = solve(form)
    assert solution.status == "optimal_inaccurate" and solution.details["estimated_gap"] <= 1e-3
    assert solution.lower < 1.01 * feasible


def test_the_rank_grows_where_it_must():
    """On a clique with a floor of 0, the only optimum is the identity."""
    u, v = np.triu_indices(60, 1)
    solution = solve(EdgeSDP(60, u, v, np.linspace(1, 2, len(u)), 0.0, -100.0))
    assert solution.status == "optimal" and solution.details["rank"] >= 60


def test_an_unreachable_tolerance_ends_without_claiming_it():
    for backend in ("conic", "low_rank"):
        solution = solve(random_form(6, 12, -0.5), backend=backend, tol=1e-16)
        assert solution.status == "user_limit" and solution.gap < 1e-5
