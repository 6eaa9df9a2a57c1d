import cvxpy as cp
import numpy as np
import pytest

import metricopt as mo
from reductions.transforms import edges


def gaussian_kernel(n, width):
    points = np.random.default_rng(0).normal(size=(n, 3))
    squares = ((points[:, None] - points) ** 2).sum(axis=-1)
    return np.exp(-squares / (width**2 * np.median(squares))) - np.eye(n)


@pytest.mark.parametrize(("width", "winner"), [(2.0, "dykstra"), (0.15, "highs")])
def test_the_faster_method_proves_the_bound(width, winner, tmp_path):
    model = mo.SparsestCut(gaussian_kernel(50, width))
    found, alone = model.relax(threads=1), model.relax(backend="highs", tol=1e-3)
    assert (found.status, found.certified, found.backend) == ("optimal", True, winner)
    assert max(found.lower, alone.lower) <= min(found.upper, alone.upper) * (1 + 1e-12)
    again = model.relax(threads=2)
    assert (again.lower, again.upper, again.iterations) == (found.lower, found.upper, found.iterations)
    found.save(tmp_path / "proof.npz")
    assert mo.verify(model, tmp_path / "proof.npz").status == "optimal"


def test_a_model_written_by_hand_races_too():
    model = mo.SparsestCut(gaussian_kernel(30, 2.0))
    found = mo.solve(model.problem)
    assert (found.status, found.certified, found.backend) == ("optimal", True, "dykstra")
    assert found.upper == pytest.approx(model.relax(backend="highs").upper, rel=2e-4)


@pytest.mark.parametrize("reports", [1, 8])
def test_a_callback_stops_both_methods(reports):
    seen = []
    found = mo.SparsestCut(gaussian_kernel(50, 2.0)).relax(
        tol=1e-9, callback=lambda now: seen.append(now) or len(seen) >= reports
    )
    assert found.status == "user_limit" and 0 < found.lower < found.upper < np.inf
    assert len(seen) <= reports + 2


def test_flows_go_on_alone_where_all_distances_do_not_fit(monkeypatch):
    monkeypatch.setattr(edges, "_BYTES_PER_PAIR", 1e15)
    found = mo.SparsestCut(gaussian_kernel(30, 2.0)).relax()
    assert (found.status, found.backend) == ("optimal", "highs")


@pytest.mark.parametrize("backend", ["auto", "dykstra"])
@pytest.mark.parametrize("is_equality", [True, False])
def test_a_sum_over_the_whole_matrix_needs_no_second_try(backend, is_equality, capsys):
    W, X = gaussian_kernel(70, 1.0), cp.Variable((70, 70), symmetric=True)
    spread = cp.sum(X) == 70 if is_equality else cp.sum(X) >= 70
    problem = cp.Problem(cp.Minimize(cp.sum(cp.multiply(W, X))), [mo.MetricConstraint(X), spread])
    found = mo.solve(problem, backend=backend, verbose=True)
    assert found.status == "optimal" and "trying again" not in capsys.readouterr().out
    flows = mo.solve(problem, backend="highs", tol=1e-3)
    assert max(found.lower, flows.lower) <= min(found.upper, flows.upper) * (1 + 1e-12)
