"""PatternConstraint and LazyConstraint, against the same rows written out for a stock solver."""

import copy
import itertools
import pickle
import warnings

import cvxpy as cp
import networkx as nx
import numpy as np
import pytest
from scipy.spatial.distance import squareform

import metricopt as mo
from reductions.families.added import pattern as pattern_family
from tests.explicit_families import PENTAGON, TRIANGLE, pattern_rows, separator

BACKENDS = pytest.mark.parametrize("backend", ["highs", "conic", "dykstra"])


def optimum(objective, rows, solver="CLARABEL"):
    return cp.Problem(objective, rows).solve(solver=solver)


def assert_proves(found, expected, tol=1e-4):
    slack = 1e-6 * abs(expected) + 1e-7
    assert (found.status, found.certified) == ("optimal", True), found
    assert found.lower - slack <= expected <= found.upper + slack and found.gap <= tol


def assert_active_sums_to_dual(constraint):
    active = constraint.active()
    assert np.all(active.multipliers > 0) and np.all(np.diff(active.multipliers) <= 0)
    assert np.allclose(constraint.dual_value, -active.matrix.T @ active.multipliers, atol=1e-12)
    return active


def pentagonal(n=8, seed=1):
    """The Max-Cut LP of a complete graph with random weights, which pentagons tighten."""
    weights, x = np.random.default_rng(seed).uniform(0.5, 1.5, n * (n - 1) // 2), cp.Variable(n * (n - 1) // 2)
    rows = [mo.MetricConstraint(x, perimeter=True), mo.PatternConstraint(x, np.ones((5, 5)), 6)]
    return cp.Problem(cp.Maximize(weights @ x), rows), x


@BACKENDS
@pytest.mark.parametrize("seed", range(8))
def test_random_patterns_agree_with_their_rows(seed, backend):
    rng = np.random.default_rng(seed)
    k = 3 + seed % 4
    n = max(k + 1, 6)
    coefficients = rng.integers(-2, 3, (k, k)) if seed % 3 else rng.normal(size=(k, k))
    limit = max(np.triu(coefficients, 1).sum(), 0) / 2 + rng.choice([0.0, 0.5])
    costs, x = rng.normal(size=n * (n - 1) // 2), cp.Variable(n * (n - 1) // 2)
    objective = cp.Minimize(costs @ x) if backend == "highs" or seed % 2 else cp.Minimize(cp.sum_squares(x - costs))
    others = [x >= 0, x <= 1] + [mo.MetricConstraint(x)] * (seed < 5)
    expected = optimum(objective, [*others, pattern_rows(n, coefficients) @ x <= limit])
    pattern = mo.PatternConstraint(x, coefficients, limit)
    assert_proves(mo.solve(cp.Problem(objective, [*others, pattern]), backend=backend), expected)
    assert np.max(pattern_rows(n, coefficients) @ x.value) <= limit + 1e-9
    active = assert_active_sums_to_dual(pattern)
    square = squareform(x.value)
    sums = [np.sum(np.triu(coefficients, 1) * square[np.ix_(p, p)]) for p in active.points]
    assert np.allclose(sums, active.matrix @ x.value)


@BACKENDS
@pytest.mark.parametrize(("seed", "style"), list(enumerate(["all", "worst", "first", "sparse"] * 2)))
def test_random_lazy_families_agree_with_their_rows(seed, style, backend):
    rng, x = np.random.default_rng(seed), cp.Variable(15)
    inside = rng.uniform(1, 2, 15) * 10.0 ** (seed - 3)
    rows = rng.normal(size=(80, 15)) * (rng.random((80, 15)) < 0.4)
    limits = rows @ inside + rng.random(80) * inside.mean()
    objective = cp.Minimize(-(rng.random(80) @ rows) @ x)
    others = [mo.MetricConstraint(x)] * (seed % 2)
    expected = optimum(objective, [*others, rows @ x <= limits], "HIGHS")
    lazy = mo.LazyConstraint(x, separator(rows, limits, style, tolerance=0.0 if seed < 4 else 1e-9))
    assert_proves(mo.solve(cp.Problem(objective, [*others, lazy]), backend=backend), expected)
    assert np.max(rows @ x.value - limits) <= 2e-9
    assert assert_active_sums_to_dual(lazy).points is None


@pytest.mark.parametrize("directed", [False, True])
@pytest.mark.parametrize("k", range(3, 8))
def test_the_scan_finds_the_worst_row_and_local_search_only_violated_ones(k, directed, monkeypatch):
    monkeypatch.setattr(pattern_family, "_TUNING", pattern_family._Tuning(listed_rows=0, rows_per_task=50))
    n, rng = min(k + 2, 8), np.random.default_rng(k)
    signs = rng.choice([-1, 1], k)
    for coefficients in (np.outer(signs, signs), rng.integers(-1, 2, (k, k)) + np.eye(k, k=1) / 2, np.ones((k, k))):
        X = cp.Variable((n, n), symmetric=not directed)
        values = rng.normal(size=(n, n))
        X.value = values if directed else values + values.T
        entries = X.value[~np.eye(n, dtype=bool)] if directed else X.value[np.triu_indices(n, 1)]
        rows = pattern_rows(n, coefficients, directed)
        constraint = mo.PatternConstraint(X, coefficients, -20)
        assert constraint.violation() == pytest.approx((rows @ entries).max() + 20)
        assert constraint._layout.row_count() == len(rows) or not np.triu(coefficients, 1)[np.triu_indices(k, 1)].all()


def test_the_answer_does_not_depend_on_the_threads():
    one, two = (mo.solve(pentagonal(26)[0], backend="dykstra", tol=1e-2, threads=threads) for threads in (1, 2))
    assert (one.status, one.lower, one.upper) == ("optimal", two.lower, two.upper)


def test_a_pattern_too_large_to_scan_claims_only_the_bound_of_its_multipliers(monkeypatch):
    problem = pentagonal(12)[0]
    expected = mo.solve(problem, backend="highs").upper
    tuning = pattern_family._Tuning(listed_rows=0, affordable_rows=10, pruned_operations=1, starts_per_pair=5)
    monkeypatch.setattr(pattern_family, "_TUNING", tuning)
    for backend in ("highs", "dykstra"):
        found = mo.solve(problem, backend=backend, tol=1e-3)
        assert (found.status, found.certified, found.lower) == ("optimal_inaccurate", False, -np.inf)
        assert expected - 1e-9 <= found.upper <= 1.01 * expected and problem.value == pytest.approx(expected, rel=1e-2)


SPELLINGS = {
    "symmetric": lambda: cp.Variable((7, 7), symmetric=True),
    "plain": lambda: cp.Variable((7, 7)),
    "shifted": lambda: (1 - cp.Variable((7, 7), symmetric=True)) / 2,
    "by the compiler": lambda: cp.real(cp.Variable((7, 7), symmetric=True)) @ cp.Constant(np.eye(7)),
}


@BACKENDS
@pytest.mark.parametrize("spelling", SPELLINGS)
def test_square_spellings(spelling, backend):
    weights, x, X = np.random.default_rng(0).uniform(0.5, 1.5, 21), cp.Variable(21), SPELLINGS[spelling]()
    clique = pattern_rows(7, np.ones((5, 5)))
    expected = optimum(cp.Maximize(weights @ x), [mo.MetricConstraint(x), x <= 1, clique @ x <= 6])
    objective = cp.Maximize(cp.sum(cp.multiply(squareform(weights) / 2, X)))
    rows = [mo.MetricConstraint(X), X <= 1, mo.PatternConstraint(X, np.ones((5, 5)), 6)]
    assert_proves(mo.solve(cp.Problem(objective, rows), backend=backend), expected)
    assert rows[2].dual_value.shape == ((42,) if spelling == "plain" else (21,))
    lazy = mo.LazyConstraint(X[np.triu_indices(7, 1)], separator(clique, np.full(len(clique), 6.0)))
    assert_proves(mo.solve(cp.Problem(objective, [*rows[:2], lazy]), backend=backend), expected)


@pytest.mark.parametrize("backend", ["conic", "dykstra"])
def test_beside_cones_and_terms(backend):
    rng, Y = np.random.default_rng(0), cp.Variable((7, 7), PSD=True)
    X, weights = (1 - Y) / 2, rng.uniform(0.5, 1.5, 21)
    x = X[np.triu_indices(7, 1)]
    objective = cp.Maximize(weights @ x - 0.1 * cp.sum(cp.huber(x - 0.3, 0.2)))
    others = [cp.diag(Y) == 1, mo.MetricConstraint(X, perimeter=True), cp.norm(x[:6]) <= 1.4]
    expected = optimum(objective, [*others, pattern_rows(7, np.ones((5, 5))) @ x <= 6])
    problem = cp.Problem(objective, [*others, mo.PatternConstraint(X, np.ones((5, 5)), 6)])
    assert_proves(mo.solve(problem, backend=backend, tol=1e-3), expected, 1e-3)


@BACKENDS
def test_tangents_of_a_ball_that_never_run_out(backend):
    costs, x = np.array([3.0, -4.0, 12.0]), cp.Variable(3)

    def outside(value):
        length = np.linalg.norm(value)
        return ([value / length], [2.0]) if length > 2 * (1 + 1e-12) else None

    problem = cp.Problem(cp.Maximize(costs @ x), [mo.LazyConstraint(x, outside)])
    assert_proves(mo.solve(problem, backend=backend, tol=1e-3), 26.0, 1e-3)


@BACKENDS
def test_the_spreading_metric(backend):
    n, graph = 8, nx.connected_watts_strogatz_graph(8, 4, 0.3, seed=0)
    weights, x = squareform(nx.to_numpy_array(graph)), cp.Variable(28)
    pairs = squareform(np.arange(28))
    subsets = [(i, s) for i in range(n) for k in range(1, n) for s in itertools.combinations(set(range(n)) - {i}, k)]
    rows = -np.array([np.bincount(pairs[i, s], minlength=28) for i, s in subsets], float)
    limits = np.array([-len(s) * (len(s) + 2) / 4 for _, s in subsets])
    expected = optimum(cp.Minimize(weights @ x), [mo.MetricConstraint(x), rows @ x <= limits], "HIGHS")
    problem = cp.Problem(
        cp.Minimize(weights @ x), [mo.MetricConstraint(x), mo.LazyConstraint(x, separator(rows, limits))]
    )
    assert_proves(mo.solve(problem, backend=backend), expected)


@pytest.mark.parametrize("backend", ["auto", "highs"])
@pytest.mark.parametrize("seed", range(3))
def test_with_integers(seed, backend):
    rng, x = np.random.default_rng(seed), cp.Variable(21, boolean=True)
    objective, sizes = cp.Minimize(rng.normal(0.5, 1, 21) @ x), -pattern_rows(7, np.ones((4, 4)))
    expected = optimum(objective, [pattern_rows(7, TRIANGLE) @ x <= 0, sizes @ x <= -3], "HIGHS")
    for added in (
        mo.PatternConstraint(x, -np.ones((4, 4)), -3),
        mo.LazyConstraint(x, separator(sizes, np.full(35, -3.0))),
    ):
        problem = cp.Problem(objective, [mo.MetricConstraint(x), added])
        assert mo.solve(problem, backend=backend).status == "optimal"
        assert problem.value == pytest.approx(expected) and np.max(sizes @ x.value) <= -3


@BACKENDS
def test_duals_meet_stationarity(backend):
    problem, _ = pentagonal()
    mo.solve(problem, backend=backend, tol=1e-6)
    metric, pattern = problem.constraints
    weights = problem.objective.expr.args[0].value
    assert np.allclose(metric.dual_value + pattern.dual_value, -weights, atol=1e-4)
    bound = sum(one.limits @ one.multipliers for one in map(assert_active_sums_to_dual, problem.constraints))
    assert bound == pytest.approx(problem.value, rel=1e-4) and len(pattern.active())


@BACKENDS
def test_infeasible_and_unbounded(backend):
    x = cp.Variable(15)
    rows = [x >= 0.7, x <= 1, mo.PatternConstraint(x, np.ones((5, 5)), 6)]
    assert mo.solve(cp.Problem(cp.Minimize(cp.sum(x)), rows), backend=backend).status == "infeasible"
    assert np.allclose(rows[0].dual_value - rows[1].dual_value, -rows[2].dual_value) and rows[0].dual_value.any()
    floor = mo.LazyConstraint(x, separator(-np.eye(15), -np.ones(15)))
    assert mo.solve(cp.Problem(cp.Minimize(0), [floor, cp.sum(x) <= 14]), backend=backend).status == "infeasible"
    rows = [mo.MetricConstraint(x), floor, mo.PatternConstraint(x, PENTAGON)]
    assert mo.solve(cp.Problem(cp.Maximize(cp.sum(x)), rows), backend=backend).status == "unbounded"
    far = mo.LazyConstraint(x, separator(np.eye(15), np.full(15, 1e9), tolerance=1e-3))
    assert mo.solve(cp.Problem(cp.Maximize(cp.sum(x)), [*rows, far]), backend=backend, max_iters=2000).upper >= 15e9


def test_a_stock_solver_gets_a_patterns_rows_and_refuses_lazy_ones():
    problem, x = pentagonal()
    expected = mo.solve(problem).upper
    assert problem.solve(solver="CLARABEL") == pytest.approx(expected)
    for constraint in problem.constraints:
        assert_active_sums_to_dual(constraint)
    assert mo.cross_check(problem, backends=["highs", "dykstra", "conic", "HIGHS"]).agree
    lazy = cp.Problem(problem.objective, [x <= 1, mo.LazyConstraint(x, lambda value: None)])
    with pytest.raises(cp.SolverError, match="LazyConstraint .* CLARABEL cannot take it"):
        lazy.solve(solver="CLARABEL")
    assert mo.cross_check(lazy).agree
    with pytest.raises(ValueError, match="gamma= and cyclic= .* no PatternConstraint"):
        mo.solve(problem, gamma=1)


def with_lazy_pentagons(limit=6.0):
    problem, x = pentagonal()
    rows, limits = pattern_rows(8, np.ones((5, 5))), np.full(56, limit)
    lazy = mo.LazyConstraint(x, separator(rows, limits))
    return cp.Problem(problem.objective, [problem.constraints[0], lazy]), limits


@pytest.mark.parametrize("build", [pentagonal, with_lazy_pentagons])
def test_proofs_checkpoints_and_warm_starts(build, tmp_path):
    cold = mo.solve(build()[0], backend="dykstra", checkpoint=tmp_path / "state.npz")
    cold.save(tmp_path / "proof.npz")
    checked = mo.verify(build()[0], tmp_path / "proof.npz")
    assert (checked.status, checked.lower, checked.upper) == ("optimal", cold.lower, cold.upper)
    for start in ({"checkpoint": tmp_path / "state.npz"}, {"warm_start": cold}):
        warm = mo.solve(build()[0], backend="dykstra", **start)
        assert warm.status == "optimal" and warm.iterations <= cold.iterations / 3
    problem = build()[0]
    with pytest.raises(ValueError, match="not a proof for this model"):
        mo.verify(cp.Problem(problem.objective, problem.constraints[:1]), tmp_path / "proof.npz")


def test_a_proof_cannot_name_a_point_twice_in_a_pattern(tmp_path):
    problem = pentagonal()[0]
    mo.solve(problem).save(tmp_path / "proof.npz")
    arrays = dict(np.load(tmp_path / "proof.npz"))
    nodes = arrays[f"nodes_{list(arrays['families']).index('pattern')}"]
    nodes[0, 1] = nodes[0, 0]
    np.savez(tmp_path / "proof.npz", **arrays)
    with pytest.raises(ValueError, match="names a point twice"):
        mo.verify(problem, tmp_path / "proof.npz")


@BACKENDS
def test_a_warm_start_drops_the_rows_of_a_function_that_has_changed(backend):
    problem, limits = with_lazy_pentagons()
    mo.solve(problem, backend=backend)
    limits[:] = 6.4
    assert_proves(mo.solve(problem, backend=backend, warm_start=True), mo.solve(with_lazy_pentagons(6.4)[0]).upper)


def test_problems_are_copied_and_pickled_with_their_patterns():
    problem = pentagonal()[0]
    expected = mo.solve(problem).upper
    for twin in (copy.deepcopy(problem), pickle.loads(pickle.dumps(problem))):
        assert mo.solve(twin).upper == pytest.approx(expected)


def raises(value):
    return 1 / 0


@BACKENDS
@pytest.mark.parametrize(
    ("separate", "message"),
    [
        (raises, "raised ZeroDivisionError"),
        (lambda value: np.ones((3, 6)), "a ndarray that is not a pair"),
        (lambda value: (np.ones((1, 5)), [0]), r"an A of shape \(1, 5\)"),
        (lambda value: (np.ones((2, 6)), [0, 0, 0]), r"a b of shape \(3,\)"),
        (lambda value: (np.full((1, 6), np.nan), [0]), "NaN"),
        (lambda value: ([[1] * 6, [1]], [0, 0]), "different lengths"),
        (lambda value: (np.ones((1, 6)), [100]), "keeps returning rows that hold"),
        (lambda value: (np.zeros((1, 6)), [0]), "keeps returning rows that hold"),
        (lambda value: (np.ones((1, 6)), [3]), "keeps returning rows that hold"),
        (lambda value: (-np.eye(6), 0), "keeps returning rows that hold"),
    ],
)
def test_a_function_that_misbehaves_is_named(separate, message, backend):
    x = cp.Variable(6)
    problem = cp.Problem(cp.Maximize(cp.sum(x)), [mo.MetricConstraint(x), x <= 1, mo.LazyConstraint(x, separate)])
    with pytest.raises(ValueError, match=f"`separate` of a LazyConstraint .*{message}"):
        mo.solve(problem, backend=backend)


def test_a_function_may_spoil_its_argument_and_return_no_rows():
    x = cp.Variable((2, 3))

    def separate(value):
        assert value.shape == (2, 3)
        failing = np.flatnonzero(value.ravel() > np.arange(6) + 1e-9)
        value[:] = np.nan
        return np.eye(6)[failing], np.arange(6)[failing]

    with warnings.catch_warnings(action="error"):
        assert_proves(mo.solve(cp.Problem(cp.Maximize(cp.sum(x)), [mo.LazyConstraint(x, separate)])), 15)
    assert np.allclose(x.value.ravel(), np.arange(6))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((cp.Variable(7), PENTAGON), "square matrix, or a vector"),
        ((cp.Variable(10), [1, 1, -1]), r"np.outer\(b, b\)"),
        ((cp.Variable(10), np.ones((2, 2))), "k from 3 to 9"),
        ((cp.Variable(10), np.ones((10, 10))), "k from 3 to 9"),
        ((cp.Variable(10), np.tril(PENTAGON)), "Pass the transpose"),
        ((cp.Variable(10), PENTAGON * np.nan), "NaN"),
        ((cp.Variable(10), PENTAGON, cp.Parameter()), "limit must be a finite number"),
        ((cp.abs(cp.Variable(10)), PENTAGON), "affine"),
    ],
)
def test_bad_patterns_are_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        mo.PatternConstraint(*arguments)


def test_a_pattern_on_more_points_than_there_are_has_no_rows():
    x = cp.Variable(6)
    pattern = mo.PatternConstraint(x, np.ones((5, 5)), -1)
    with pytest.raises(ValueError, match="Solve its problem first"):
        pattern.active()
    problem = cp.Problem(cp.Maximize(cp.sum(x)), [x <= 1, pattern])
    assert_proves(mo.solve(problem), 6)
    assert len(pattern.active()) == 0 and problem.solve(solver="HIGHS") == pytest.approx(6)
