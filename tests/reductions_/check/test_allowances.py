"""Arithmetic that the checker does not see loses nothing, and no file inflates what it allows."""

import re
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest

import metricopt as mo
from reductions.check import tolerances
from reductions.check.box import implied_box
from reductions.check.eigenvalues import least_eigenvalue
from reductions.from_cvxpy.tree import read_tree

BROKEN = np.array([1.0, 1.0, 5.0])


def forged(problem, path, **arrays):
    """What `verify` makes of a file with these arrays."""
    plain = {
        "format": "metricopt proof",
        "version": 1,
        "kind": "MetricProgram",
        "families": [],
        "blocks": np.zeros(0, int),
    }
    np.savez(path / "proof.npz", **plain | arrays)
    return mo.verify(problem, path / "proof.npz")


def test_the_manual_names_every_constant():
    manual = (Path(__file__).parents[3] / "docs/proofs.md").read_text("utf-8")
    assert set(re.findall(r"`([A-Z_]{4,})`", manual)) == {name for name in vars(tolerances) if name.isupper()}


@pytest.mark.parametrize(("p", "unit", "weight"), [(90, 1e-5, 1), (300, 1e-2, 1), (80, 1, 1e6), (3, 1, 1e-150)])
def test_a_norm_whose_power_is_out_of_range(p, unit, weight):
    x = cp.Variable(3)
    problem = cp.Problem(cp.Minimize(weight * cp.pnorm(x - unit * BROKEN, p)), [mo.MetricConstraint(x)])
    found, optimum = mo.solve(problem), weight * unit * 3 ** (1 / p)
    assert (found.status, found.certified) == ("optimal", True)
    assert [found.lower, found.upper, problem.value] == pytest.approx([optimum] * 3, rel=1e-4, abs=0)


def test_a_square_that_underflows_gives_true_bounds():
    x = cp.Variable(3)
    found = mo.solve(cp.Problem(cp.Minimize(cp.norm(x - 1e-170 * BROKEN)), [mo.MetricConstraint(x)]))
    assert found.lower <= 3**0.5 * 1e-170 <= found.upper


def test_a_steep_hinge_swallows_no_cost():
    x, y = cp.Variable(3), cp.Variable()
    found = mo.solve(cp.Problem(cp.Minimize(y + 1e18 * cp.pos(y) + cp.sum(x)), [mo.MetricConstraint(x), y >= -5]))
    assert (found.status, found.upper) == ("optimal", pytest.approx(-5))


@pytest.mark.parametrize("size", [1e11, 1e13, 1e15])
def test_rows_that_cancel_hide_no_slope(size, tmp_path):
    x = cp.Variable(3)
    problem = cp.Problem(cp.Minimize(cp.sum(x)), [mo.MetricConstraint(x), x[0] >= 2, x[1] + x[2] >= 1e7 * x[0]])
    rows = {"families": ["path"], "blocks": [0], "nodes_0": [[0, 2], [1, 2]], "multipliers_0": [size, size]}
    assert forged(problem, tmp_path, row_multipliers=[3.0], **rows).lower <= 2e7 + 2


def test_a_far_point_or_ray_meets_no_row_by_rounding(tmp_path):
    x = cp.Variable(3)
    problem = cp.Problem(cp.Minimize(x[2]), [mo.MetricConstraint(x), x[0] - x[1] >= 1])
    assert forged(problem, tmp_path, point=[2.0, 1.0, 1.0], row_multipliers=[0.0]).upper == 1
    assert forged(problem, tmp_path, point=[1e14, 1e14, 0.0], row_multipliers=[0.0]).upper == np.inf
    gain = cp.Variable()
    problem = cp.Problem(cp.Maximize(gain), [mo.MetricConstraint(x), gain <= x[0] - x[1], x[0] <= x[1]])
    found = forged(problem, tmp_path, point=np.zeros(4), ray=[1e15, 1e15, 0.0, 1.0], row_multipliers=np.zeros(2))
    assert found.status != "unbounded"


def test_long_distances_hide_no_gap_on_a_short_one(tmp_path):
    x = cp.Variable(3)
    problem = cp.Problem(cp.Minimize(x[2]), [mo.MetricConstraint(x), x[2] >= 1, x[0] >= 1e12 * x[2]])
    found = forged(problem, tmp_path, point=[2e12, 2e12, 2.0], row_multipliers=[0.0])
    assert (found.status, found.upper) == ("optimal_inaccurate", 2)


def test_a_limit_passes_down_a_long_chain_whatever_the_cutoff():
    x = cp.Variable(40, nonneg=True)
    program = read_tree(cp.Problem(cp.Minimize(cp.sum(x)), [x[0] <= 1, x[1:] <= x[:-1]])).program
    assert implied_box(program).upper.max() <= 1.06 and implied_box(program, 30.0).upper.max() <= 1.06


@pytest.mark.parametrize("is_anchored", [False, True])
def test_a_gram_matrix_is_boxed_only_if_its_points_may_move(is_anchored):
    G = cp.Variable((3, 3), PSD=True)
    i, j = np.triu_indices(3, 1)
    rows = [G[i, i] + G[j, j] - 2 * G[i, j] <= 1, *[G[0, 1] >= 7] * is_anchored]
    box = implied_box(read_tree(cp.Problem(cp.Minimize(0), rows)).program)
    assert np.isinf(box.upper).all() if is_anchored else box.upper.max() < 2


@pytest.mark.parametrize("scale", [1e-200, 1.0, 1e200])
def test_the_proven_eigenvalue_lies_just_below_the_least(scale):
    cycle = np.roll(np.eye(12), 1, axis=0)
    assert -2 - 1e-11 <= least_eigenvalue(scale * (cycle + cycle.T)) / scale <= -2
