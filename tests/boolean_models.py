"""Small random cvxpy models over a boolean metric, each solved by the tree and by enumeration.

`python -m tests.boolean_models COUNT` checks more of them than the suite does.
"""

import itertools
import sys
import tempfile
from collections import Counter
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest
from scipy.spatial.distance import squareform

import metricopt as mo
from tests.exact_cases import all_labels, hindered


def distances(n, is_cut, rng):
    """The pairs in one of several spellings, and what makes them a metric of zeros and ones."""
    u, v = np.triu_indices(n, 1)
    spelling = rng.integers(3)
    if spelling == 0:
        X = cp.Variable((n, n), boolean=True)
        return X[u, v], [mo.MetricConstraint(X, perimeter=is_cut)]
    y = cp.Variable(len(u), boolean=True)
    x = y if spelling == 1 else 1 - y
    return x, [mo.MetricConstraint(x, perimeter=is_cut)]


def coefficients(size, rng):
    values = rng.integers(-3, 4, size) if rng.random() < 0.6 else rng.normal(size=size)
    return values * (rng.random(size) < rng.choice([0.2, 0.6, 1.0]))


def side_rows(x, points, rng):
    """Some inequalities and equalities, and which of the points meet them."""
    constraints = []
    is_feasible = np.ones(len(points), bool)
    for _ in range(rng.integers(5)):
        row = coefficients(x.size, rng)
        levels = points @ row
        if rng.random() < 0.25 and not (row % 1).any():
            limit = rng.choice(levels) + (rng.random() < 0.1) / 2
            constraints.append(row @ x == limit)
            is_feasible &= levels == limit
        else:
            limit = np.round(np.quantile(levels, rng.random() ** 2), 1) + 0.003
            constraints.append(row @ x <= limit)
            is_feasible &= levels <= limit
    return constraints, is_feasible


def families(x, n, points, rng):
    """At times a pattern or lazy rows, and which of the points meet them."""
    kind = rng.integers(8)
    if kind == 0:
        width = int(rng.integers(3, min(n, 4) + 1))
        pattern = np.triu(rng.integers(-1, 3, (width, width)), 1)
        pattern[0, 1] = 1
        limit = rng.integers(max(pattern.sum() - 2, 0), max(pattern.sum(), 0) + 1)
        lists = np.array(list(itertools.permutations(range(n), width)))
        squares = np.array([squareform(point) for point in points])
        levels = sum(pattern[a, b] * squares[:, lists[:, a], lists[:, b]] for a, b in zip(*np.nonzero(pattern)))
        return [mo.PatternConstraint(x, pattern + pattern.T, limit)], levels.max(axis=1) <= limit
    if kind == 1:
        rows = np.array([coefficients(x.size, rng) for _ in range(6)])
        limits = np.round(np.quantile(points @ rows.T, 0.7, axis=0), 1) + 0.003

        def first_violated(value):
            violated = np.flatnonzero(rows @ value > limits)[:1]
            return (rows[violated], limits[violated]) if len(violated) else None

        return [mo.LazyConstraint(x, first_violated)], (points @ rows.T <= limits).all(axis=1)
    return [], True


def objective(x, points, rng):
    """A cost, often with continuous variables behind it, and its value at each point."""
    costs = coefficients(x.size, rng) * (rng.random() < 0.9)
    errors = np.array([coefficients(x.size, rng) for _ in range(3)])
    errors = np.rint(errors) if rng.random() < 0.5 else errors
    targets = rng.integers(-2, 3, 3)
    misses = points @ errors.T - targets
    choices = [
        (cp.norm_inf(errors @ x - targets), np.abs(misses).max(axis=1)),
        (cp.max(errors @ x - targets), misses.max(axis=1)),
        (cp.norm1(errors @ x - targets), np.abs(misses).sum(axis=1)),
        (cp.sum(cp.pos(errors @ x - targets)), np.maximum(misses, 0).sum(axis=1)),
    ]
    extra, values = choices[kind] if (kind := rng.integers(12)) < len(choices) else (0, 0)
    return costs @ x + extra + 50, points @ costs + values + 50


def check(seed, path):
    """Return the status of one model, which must agree with enumeration, and with its proof if it has one."""
    rng = np.random.default_rng(seed)
    n = int(rng.integers(3, 8))
    is_cut = bool(rng.random() < 0.3)
    u, v = np.triu_indices(n, 1)
    labels = all_labels(n, is_cut)
    points = 1.0 * (labels[:, u] != labels[:, v])
    x, is_metric = distances(n, is_cut, rng)
    rows, is_feasible = side_rows(x, points, rng)
    cost, values = objective(x, points, rng)
    added, is_accepted = families(x, n, points, rng)
    is_feasible &= is_accepted
    problem = cp.Problem(cp.Minimize(cost), is_metric + rows + added)
    certify = bool(rng.integers(2))
    with hindered(rng):
        found = mo.solve(problem, tol=1e-6, threads=1, seed=seed, certify=certify)
    best = values[is_feasible].min(initial=np.inf)
    assert found.backend in ("branch and cut", "presolve")
    assert found.status == ("optimal" if is_feasible.any() else "infeasible")
    assert found.lower <= best + 1e-9 and found.upper == pytest.approx(best, rel=2e-6)
    assert found.certified or not certify
    if found.certified:
        found.save(path)
        checked = mo.verify(problem, path, tol=1e-6)
        assert (checked.status, checked.lower, checked.upper) == (found.status, found.lower, found.upper)
    return found.status


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        print(Counter(check(seed, Path(folder) / "proof.npz") for seed in range(int(sys.argv[1]))))
