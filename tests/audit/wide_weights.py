"""Models whose weights span 20 orders of magnitude. Stock solvers fail there, so the optima are found in fractions."""

import itertools
from fractions import Fraction
from typing import NamedTuple

import cvxpy as cp
import numpy as np
from scipy.spatial.distance import squareform

import metricopt as mo
from tests.audit.misleading.targets import linear_program, triangles, wide
from tests.audit.simplex import exact_minimum

DIGITS = 20


class WideModel(NamedTuple):
    """A claim about the problem may be off by `slack`. The optimum is NaN where rounding decides it."""

    problem: cp.Problem
    optimum: float
    slack: float
    story: str


def chains(rng):
    drawn = linear_program(rng)
    return WideModel(drawn.model, drawn.least if drawn.least == drawn.most else np.nan, drawn.slack, drawn.story)


def hinges(rng):
    """Costs, and penalties for passing a level in either direction."""
    n = int(rng.choice([3, 4]))
    size = n * (n - 1) // 2
    costs, above, below = (wide(rng, size, DIGITS) * (rng.random(size) < 0.7) for _ in range(3))
    level = rng.integers(0, 9, size) * 1.0
    x = cp.Variable(size)
    spellings = {
        "pos": above @ cp.pos(x - level) + below @ cp.neg(x - level),
        "maximum": cp.sum(cp.maximum(cp.multiply(above, x - level), cp.multiply(below, level - x))),
    }
    name = str(rng.choice(list(spellings)))
    each, none = np.eye(size), np.zeros((size, size))
    rows = np.block([[each, -each, none], [-each, none, -each], [np.pad(triangles(n), [(0, 0), (0, 2 * size)])]])
    limits = np.pad(np.append(level, -level), (0, len(rows) - 2 * size))
    optimum, _ = exact_minimum(np.concatenate([costs, above, below]), rows, limits)
    problem = cp.Problem(cp.Minimize(costs @ x + spellings[name]), [mo.MetricConstraint(x)])
    return WideModel(problem, optimum, 1e-7 * optimum, f"hinges as {name}, n={n}")


def squares(rng):
    """Two weighted fits on three points. Their mean breaks at most one triangle inequality."""
    weights, data = wide(rng, 6, DIGITS).reshape(2, 3), rng.integers(0, 30, (2, 3)) / 7
    w, d = (np.vectorize(Fraction)(values) for values in (weights, data))
    mean = (w * d).sum(axis=0) / w.sum(axis=0)
    excess = max(2 * mean.max() - mean.sum(), 0)
    optimum = float((w * (d - mean) ** 2).sum() + excess**2 / (1 / w.sum(axis=0)).sum())
    x = cp.Variable(3)
    cost = sum(one @ cp.square(x - other) for one, other in zip(weights, data))
    return WideModel(cp.Problem(cp.Minimize(cost), [mo.MetricConstraint(x)]), optimum, 1e-7 * optimum, "squares")


def wide_model(seed):
    rng = np.random.default_rng([seed, 3])
    return [chains, chains, hinges, squares][rng.integers(4)](rng)


def _partitions(n):
    """Each partition once, with its labels in the order of their first use."""
    labels = itertools.product(range(n), repeat=n)
    return [np.array(one) for one in labels if all(one[k] <= max(one[:k], default=-1) + 1 for k in range(n))]


def _disagreements(W, labels):
    """For each node."""
    return np.where((labels[:, None] == labels) == (W < 0), abs(W), 0).sum(axis=1)


def _cut(W, labels):
    return W[labels[:, None] != labels].sum() / 2


def _modularity(W, labels):
    degrees = W.sum(axis=1)
    return (W - np.outer(degrees, degrees) / W.sum())[labels[:, None] == labels].sum() / W.sum()


def _sparsity(W, labels):
    return len(W) * _cut(W, labels) / int(labels.sum() * (1 - labels).sum()) if 0 < labels.mean() < 1 else np.inf


def _deleted(W, labels):
    return np.inf if ((labels[:, None] == labels) & (W == 0)).sum() > len(W) else _cut(W, labels)


class WideTemplate(NamedTuple):
    """How to build it from a matrix, and its objective in fractions. `sides` is 2 where labels are 0 or 1."""

    build: object
    score: object
    is_signed: bool = False
    sides: int = 0
    has_exact: bool = True


TEMPLATES = {
    "clustering": WideTemplate(mo.CorrelationClustering, lambda W, z: _disagreements(W, z).sum() / 2, True),
    "max-agree": WideTemplate(
        mo.MaxAgree, lambda W, z: (abs(W).sum() - _disagreements(W, z).sum()) / 2, True, has_exact=False
    ),
    "min-max": WideTemplate(
        lambda W: mo.MinMaxClustering(W, missing=0), lambda W, z: _disagreements(W, z).max(), True, has_exact=False
    ),
    "deletion": WideTemplate(mo.ClusterDeletion, _deleted),
    "modularity": WideTemplate(mo.Modularity, _modularity),
    "max-cut": WideTemplate(mo.MaxKCut, _cut, True, 2),
    "cut LP": WideTemplate(lambda W: mo.MaxKCut(W, relaxation="metric"), _cut, True, 2),
    "QUBO": WideTemplate(mo.QUBO, lambda Q, z: Q[np.ix_(z == 1, z == 1)].sum(), True, 2),
    "sparsest cut": WideTemplate(mo.SparsestCut, _sparsity, sides=2),
}


def wide_template(seed):
    """The name, the template, a function that scores labels, the best score, and the options of its solve."""
    rng = np.random.default_rng([seed, 4])
    name = str(rng.choice(list(TEMPLATES)))
    kind, n = TEMPLATES[name], int(rng.integers(3, 6))
    size = n * (n + 1) // 2
    # Either all orders occur, or a few huge weights stand beside small ones.
    weights = wide(rng, size, DIGITS) if rng.random() < 0.5 else wide(rng, size, 0) * 1e18 ** (rng.random(size) < 0.3)
    weights *= rng.choice([1, -1 if kind.is_signed else 1], size) * np.append(1, rng.random(size - 1) < 0.8)
    matrix = squareform(weights[:-n]) + np.diag(weights[-n:]) * (name == "QUBO")
    exact = np.vectorize(Fraction)(matrix)
    model = kind.build(matrix)

    def score(labels):
        return float(kind.score(exact, np.asarray(labels)))

    answers = itertools.product(range(kind.sides), repeat=n) if kind.sides else _partitions(n)
    best = (max if model.maximize else min)(map(score, answers))
    options = {"exact": True} if kind.has_exact and rng.random() < 0.5 else {"effort": 0.05}
    return name, model, score, best, options
