"""Models that are easy to misread or to misjudge, with optima that were worked out by hand.

Three distances are a metric when none exceeds the sum of the other two.
"""

import copy
import math
import pickle
import subprocess
import sys

import cvxpy as cp
import numpy as np
import pytest
from cvxpy.transforms.partial_optimize import partial_optimize
from scipy.spatial.distance import pdist

import metricopt as mo
from reductions.from_cvxpy import affine
from tests.random_models import explicit_optimum

D = np.array([2.0, 1.0, 9.0])  # the long side is too long by 6
BACKENDS = pytest.mark.parametrize("backend", ["auto", "conic", "dykstra"])


def model(build, size=3):
    x = cp.Variable(size)
    objective, *constraints = build(x)
    objective = objective if isinstance(objective, cp.Maximize) else cp.Minimize(objective)
    return cp.Problem(objective, [mo.MetricConstraint(x), *constraints])


def tied(x):
    y = cp.Variable(3)
    return cp.sum_squares(x - D) + cp.sum(cp.huber(y, 100)), y == x - D


def not_set(x):
    t = cp.Variable(nonneg=np.False_, integer=0)
    return t, t >= x[0] - 2.5


def inner_cone(x):
    t = cp.Variable()
    return (partial_optimize(cp.Problem(cp.Minimize(t), [cp.SOC(t, x - D)]), opt_vars=[t]),)


def hermitian(x):
    Z = cp.Variable((2, 2), hermitian=True)
    return cp.Maximize(x[2]), Z >> 0, cp.real(cp.trace(Z)) == 2, Z[0, 1] == x[2] + 0.6j


def beside_a_huge_metric(x):
    y = cp.Variable(3)
    return cp.sum_squares(x), mo.MetricConstraint(y), y >= 1e10, cp.sum(x) == 3


EXACT = {
    "a variable tied by an equality": (tied, 24),
    "a singular form": (lambda x: (cp.quad_form(x - D, np.ones((3, 3))), x <= 2), 36),
    "attributes that are false": (not_set, -2.5),
    "a cone inside an atom": (inner_cone, math.sqrt(12)),
    "a complex modulus": (lambda x: (cp.abs(x[0] + 1j * x[1] - (7 + 9j)), x <= 1), 10),
    "a complex disc": (lambda x: (cp.Maximize(x[2]), cp.abs(x[0] + 1j * x[1]) <= 2), math.sqrt(8)),
    "a Hermitian matrix": (hermitian, 0.8),
    "a huge neighbour": (beside_a_huge_metric, 3),
    "a limit that stands for none": (lambda x: (cp.sum_squares(x), x[0] - x[1] <= 1e30, cp.sum(x) >= 6), 12),
    "a loose limit": (lambda x: (D @ x, x[0] + x[1] <= 1e20, cp.sum(x) >= 2), 3),
    "rows that fix zeros": (lambda x: (cp.sum_squares(x - D), x[0] + x[1] <= 0), 86),
}
# An honest solver may give up on these.
BADLY_SCALED = {
    "a huge penalty": (lambda x: (cp.sum_squares(x - D) + 1e13 * cp.abs(x[0] - 2),), 18),
    "a small cost": (lambda x: (1e11 * x[0] - 1e-4 * x[2],), -math.inf),
    "a faint coefficient": (lambda x: (cp.sum(x), x[0] <= 1, x[0] + 1e-11 * x[1] >= 3), 4e11),
    "a faint coefficient and squares": (lambda x: (cp.sum_squares(x), x[0] <= 0, x[0] + 1e-8 * x[1] >= 1), 2e16),
    "a tiny square": (lambda x: (cp.Maximize(x[0]), cp.sum_squares(x) <= 2e-20), 1e-10 * math.sqrt(4 / 3)),
}


@BACKENDS
@pytest.mark.parametrize(("build", "optimum"), EXACT.values(), ids=EXACT)
def test_the_optimum_is_proven(build, optimum, backend):
    problem = model(build)
    found = mo.solve(problem, backend=backend, tol=1e-6)
    assert (found.status, found.certified) == ("optimal", True)
    assert found.lower - 1e-9 <= optimum <= found.upper + 1e-9
    assert problem.value == pytest.approx(optimum, rel=2e-6)


@BACKENDS
@pytest.mark.parametrize(("build", "optimum"), BADLY_SCALED.values(), ids=BADLY_SCALED)
def test_nothing_false_is_claimed(build, optimum, backend):
    problem = model(build)
    found = mo.solve(problem, backend=backend, callback=lambda now: now.iterations > 20_000)
    assert found.lower <= optimum * (1 + 1e-9) and optimum * (1 - 1e-9) <= found.upper
    if found.status not in ("user_limit", "optimal_inaccurate"):
        assert problem.value == pytest.approx(optimum, rel=2e-4, abs=0)


@BACKENDS
@pytest.mark.parametrize(("gain", "status"), [(1.3, "optimal"), (1.4, "unbounded")])
def test_a_loss_that_grows_linearly_holds_only_so_much_gain(gain, status, backend):
    """Far out each side costs 2/3 a unit, and the other two together are at least as long as the third."""
    problem = model(lambda x: (cp.sum(cp.huber(x - D, 1 / 3)) - gain * x[2],))
    assert mo.solve(problem, backend=backend).status == status


@BACKENDS
def test_a_power_that_is_nearly_zero_does_not_make_its_root_so(backend):
    found = mo.solve(model(lambda x: (cp.pnorm(x - [2, 3, 4], 3),)), backend=backend)
    assert found.lower <= 0 and (found.status != "optimal" or found.upper < 1e-7)


@BACKENDS
@pytest.mark.parametrize("p", [3, 4, 6])
def test_a_high_power_of_a_small_error_is_not_rounding(backend, p):
    """One triangle is violated by 3e-3, so each of its sides moves by 1e-3."""
    problem = model(lambda x: (cp.sum(cp.power(cp.abs(x - [1, 1, 2.003]), p)),))
    found, optimum = mo.solve(problem, backend=backend, callback=lambda now: now.iterations > 2000), 3 * 1e-3**p
    assert found.lower <= optimum * (1 + 1e-9) and (found.status != "optimal" or found.upper < 1.1 * optimum)


@pytest.mark.parametrize("big", [1e3, 1e6, 1e9])
def test_a_switch_that_is_nearly_off_is_not_off(big):
    switch = cp.Variable(3, boolean=True)
    problem = model(lambda x: (cp.norm1(x - [0.3, 0.2, 0.4]) + 0.25 * cp.sum(switch), x <= big * switch))
    found = mo.solve(problem)
    assert found.lower <= 0.75 + 1e-9 and found.upper >= 0.75 - 1e-9
    assert found.status != "optimal" or problem.value == pytest.approx(0.75)


def test_a_misreading_is_caught_at_a_random_point(monkeypatch, capsys):
    times = affine.Sums.times
    monkeypatch.setattr(affine.Sums, "times", lambda self, f: times(self, 2.0 if np.all(f == 3) else f))
    problem = model(lambda x: (cp.sum_squares(x), 3 * cp.sum(x) >= 18))
    assert mo.solve(problem, verbose=True).lower == pytest.approx(12)
    assert "random point" in capsys.readouterr().out


def with_duals(x):
    cost = cp.sum_squares(x - D) + x[0]
    cones = [cp.SOC(2.5 + x[1] / 9, x[::2]), cp.ExpCone(x[1], cp.Constant(1.0), 2 - x[0] / 9)]
    cones += [cp.bmat([[1 + x[0], x[2]], [x[2], 1.5]]) >> 0, cp.PowCone3D(x[0], x[1] + 9, x[2] + 3.6, 0.5)]
    return cost, cones


CONSTRAINTS = {
    "caps": lambda x: [x[0] <= 1, cp.NonNeg(2 - x[1])],
    "equalities": lambda x: [x[0] + 2 * x[1] == 3, cp.Zero(1 - x[2] + x[1])],
    "floor": lambda x: [cp.sum(x) >= 20],
    "ball": lambda x: [cp.norm2(x) <= 3],
    "squares": lambda x: [cp.sum_squares(x - 1) <= 2],
    "largest": lambda x: [cp.sum_largest(cp.multiply([3, 2, 1], x), 2) <= 9],
    **{type(with_duals(cp.Variable(3))[1][i]).__name__: lambda x, i=i: [with_duals(x)[1][i]] for i in range(4)},
}


@BACKENDS
@pytest.mark.parametrize("sense", [1, -1])
@pytest.mark.parametrize("constraints", CONSTRAINTS.values(), ids=CONSTRAINTS)
def test_duals_are_those_of_a_stock_solver(constraints, sense, backend):
    def build(x):
        return with_duals(x)[0] if sense > 0 else cp.Maximize(-with_duals(x)[0]), *constraints(x)

    ours, theirs = model(build), model(build)
    explicit_optimum(theirs)
    mo.solve(ours, backend=backend, tol=1e-8)
    for own, other in zip(ours.constraints[1:], theirs.constraints[1:]):
        for found, expected in zip(own.dual_variables, other.dual_variables):
            assert np.squeeze(found.value).shape == np.squeeze(expected.value).shape
            assert np.ravel(found.value) == pytest.approx(np.ravel(expected.value), rel=3e-3, abs=3e-3)


@BACKENDS
def test_limits_that_others_imply_take_no_duals(backend):
    problem = model(lambda x: (cp.Maximize(3 * x[2]), x[0] <= 4, x[1] <= 1))
    mo.solve(problem, backend=backend, tol=1e-6)
    assert [c.dual_value for c in problem.constraints[1:]] == pytest.approx([3, 3], abs=1e-3)
    x = cp.Variable(3)
    metric = mo.MetricConstraint(x, perimeter=True)
    mo.solve(cp.Problem(cp.Maximize(D @ x), [metric]), backend=backend, tol=1e-6)
    assert metric.dual_value == pytest.approx(-D, abs=1e-3)


def test_a_solved_problem_can_be_copied_and_pickled():
    problem = model(lambda x: (cp.norm2(x - D) + cp.sum(cp.huber(x - D)), cp.kron(np.eye(1), x[:, None]) <= 8))
    value = problem.solve(method="metricopt")
    for twin in (copy.deepcopy(problem), pickle.loads(pickle.dumps(problem))):
        assert twin.solve(method="metricopt") == pytest.approx(value) == math.sqrt(12) + 9


def test_unpickled_variables_stay_apart_from_new_ones(tmp_path):
    made = f"""
xs = [cp.Variable(3) for _ in range(30)]
cost = cp.ptp(xs[0] - {D.tolist()}) + cp.norm_inf(xs[0] - {D.tolist()}) + cp.norm1(cp.hstack(xs[1:]) - 1)
pickle.dump(cp.Problem(cp.Minimize(cost), [mo.MetricConstraint(xs[0])]), open("problem", "wb"))
"""
    solved = "print(round(pickle.load(open('problem', 'rb')).solve(method='metricopt'), 6))"
    for script in (made, solved):
        command = [sys.executable, "-c", f"import pickle, cvxpy as cp, metricopt as mo\n{script}"]
        output = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True).stdout
    assert float(output) == 6


def test_arithmetic_on_problems_keeps_their_class():
    x = cp.Variable(3)
    ours, plain = mo.Problem(cp.Minimize(cp.norm1(x - D))), cp.Problem(cp.Minimize(0), [mo.MetricConstraint(x)])
    for total in (ours + plain, plain + ours, 2 * (sum([ours, plain]) / 2), -(-ours - plain)):
        assert isinstance(total, mo.Problem) and total.solve() == pytest.approx(6)


@pytest.mark.parametrize(("reply", "status"), [(np.True_, "user_limit"), (np.False_, "optimal"), (7, "optimal")])
def test_only_a_true_boolean_from_the_callback_stops_the_solve(reply, status):
    problem = model(lambda x: (cp.norm1(x - np.random.default_rng(1).random(300)),), size=300)
    assert mo.solve(problem, backend="dykstra", callback=lambda _: reply).status == status


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("backend", ["conic", "dykstra"])
@pytest.mark.parametrize("seed", range(12))
def test_a_quadratic_form_that_rounds_below_zero_crosses_no_bounds(seed, backend):
    rng, x, top = np.random.default_rng(seed), cp.Variable(10), cp.Variable()
    steps = np.diff(np.eye(10), axis=0)
    form = cp.quad_form(x - rng.random(10), cp.psd_wrap(steps.T @ steps))
    problem = cp.Problem(cp.Minimize(top), [mo.MetricConstraint(x), form <= top, x >= 90])
    found = mo.solve(problem, backend=backend, callback=lambda now: now.iterations > 2000)
    assert found.lower <= 0 <= found.upper < 1e-6


def test_an_lp_in_a_few_parameters_is_proven():
    rng = np.random.default_rng(0)
    features = np.column_stack([pdist(rng.normal(size=(40, 2))) for _ in range(6)])
    weights, costs, rows = cp.Variable(6), rng.normal(size=6), np.vstack([np.ones(6), rng.random(6)])
    distances = features @ weights
    limits = [mo.MetricConstraint(distances), rows @ weights == rows.mean(axis=1)]
    problem = cp.Problem(cp.Minimize(costs @ weights), limits)
    found = mo.solve(problem)
    assert (found.status, found.certified, found.backend) == ("optimal", True, "highs")
    assert found.upper == pytest.approx(problem.solve(solver="CLARABEL"), rel=1e-5)
