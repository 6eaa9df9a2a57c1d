"""Small models whose optimum is known without metricopt, each with relatives whose proofs say something else."""

import itertools
import math
from typing import NamedTuple

import cvxpy as cp
import numpy as np
from scipy.spatial.distance import squareform

import metricopt as mo
from tests.audit.simplex import exact_minimum
from tests.random_models import explicit_metric


class Target(NamedTuple):
    """The optimum of what `verify` bounds lies in [least, most], and a claim may be off by `slack`.

    The proofs of the `relatives` have the shapes of the model's own.
    """

    model: object
    n: int
    least: float
    most: float
    slack: float
    relatives: list
    story: str


def triangles(n):
    """The rows A of all triangle inequalities A x <= 0."""
    at = squareform(np.arange(n * (n - 1) // 2))
    rows = []
    for i, j, k in itertools.permutations(range(n), 3):
        if i < j:
            rows.append(np.zeros(at.max() + 1))
            rows[-1][[at[i, j], at[i, k], at[k, j]]] = 1, -1, -1
    return np.array(rows)


def wide(rng, count, digits):
    """Positive numbers over so many orders of magnitude."""
    return rng.integers(1, 10, count) * 10.0 ** rng.integers(-digits // 2, digits // 2 + 1, count)


def _side_rows(rng, inside, digits):
    """Chains of limits, equalities as two rows that cancel, and rows of a few variables. Most hold at `inside`."""
    rows, limits = [], []

    def add(columns, coefficients, limit):
        rows.append(np.zeros(len(inside)))
        rows[-1][columns] = coefficients
        limits.append(limit)

    for _ in range(rng.integers(1, 5)):
        kind = rng.choice(["chain", "chain", "equality", "difference", "any"])
        columns = rng.permutation(len(inside))[: rng.integers(2, 4)]
        if kind == "chain":
            for small, large in itertools.pairwise(sorted(columns, key=inside.__getitem__)):
                add([small, large], [inside[large] / inside[small] * rng.choice([0.5, 0.5, 0.5, 1, 3]), -1], 0.0)
        elif kind == "difference":  # of two distances from the first point, which may be as far away as it likes
            add([0, 1], [1, -1], -rng.choice([0.25, 0.5, 1.0]))
        else:
            coefficients = rng.choice([-1, 1], len(columns)) * wide(rng, len(columns), digits // 3)
            add(columns, coefficients, coefficients @ inside[columns] * rng.choice([1, 1, 1, 0]))
            if kind == "equality":
                add(columns, -coefficients, -limits[-1])
    return np.array(rows), np.array(limits)


def linear_program(rng):
    """A metric and some free variables, most of them without an upper limit."""
    n = int(rng.choice([3, 3, 4]))
    pairs, free, digits = n * (n - 1) // 2, int(rng.integers(3)), int(rng.choice([0, 6, 20]))
    size = pairs + free
    costs = wide(rng, size, digits) * rng.choice([1, 0, -1], size, p=[0.7, 0.22, 0.08])
    costs[pairs:] *= rng.random(free) < 0.5
    costs[: n - 1] *= rng.random() < 0.7
    heights = 10.0 ** np.sort(rng.integers(0, 6 + digits // 2, n))[::-1]
    heights[-2] = 1.0
    inside = np.append(heights[np.triu_indices(n, 1)[0]], wide(rng, free, digits))  # an ultrametric comes first
    rows, limits = _side_rows(rng, inside, digits)
    floor = np.where(rng.random(pairs) < 0.6, 1.0, 0.0)
    cap = rng.choice([np.inf, 1e3, 1e9], p=[0.8, 0.05, 0.15])

    def problem(costs=costs, limits=limits, cap=cap):
        x = cp.Variable(pairs)
        z = cp.hstack([x, cp.Variable(free)]) if free else x
        return cp.Problem(cp.Minimize(costs @ z), [mo.MetricConstraint(x), rows @ z <= limits, x >= floor, x <= cap])

    on_pairs = np.eye(pairs, size)
    blocks = [
        (rows, limits),
        (triangles(n) @ on_pairs, 0.0),
        (-on_pairs, -floor),
        *[(on_pairs, cap)] * int(cap < np.inf),
    ]
    matrix = np.vstack([block for block, _ in blocks])
    sides = np.concatenate([np.broadcast_to(side, len(block)) for block, side in blocks])
    # A free variable is the difference of two that are not negative.
    signed_costs = np.append(costs, -costs[pairs:])
    matrix = np.hstack([matrix, -matrix[:, pairs:]])
    optimum, point = exact_minimum(signed_costs, matrix, sides)
    least = optimum
    if optimum == np.inf:  # A model that only the last digits of its data make infeasible may count as feasible.
        least, point = exact_minimum(signed_costs, matrix - 1e-12 * np.abs(matrix), sides + 1e-12 * np.abs(sides))
    slack = 0.0 if point is None else 1e-6 * np.abs(signed_costs) @ point + 1e-9 * _faintest(costs)
    relatives = [
        problem(cap=rng.choice([1.0, 30.0])),
        problem(costs=np.abs(costs)),
        problem(limits=limits + (rng.random(len(limits)) < 0.5) * wide(rng, len(limits), digits // 3)),
    ]
    return Target(problem(), n, least, optimum, slack, relatives, f"LP, n={n}, {free} free, {digits} digits")


def _faintest(costs):
    return np.abs(costs[costs != 0]).min() if costs.any() else 1.0


CURVED = {
    "squares": lambda x, d, t: (1e-3 * cp.sum_squares(x - d) + cp.abs(t - 1), [t <= x[0], x[0] <= t]),
    "ball": lambda x, d, t: (t, [cp.norm(x - d) <= t, x[0] + x[1] >= 1]),
    "p-norm": lambda x, d, t: (cp.pnorm(x - d, 8) + t, [t >= x[0] - x[1], t >= x[1] - x[0]]),
    "mean": lambda x, d, t: (d @ x - t, [t <= cp.geo_mean(x), x[0] >= 1, x[1] <= 3, x[2] <= 3]),
    "logarithm": lambda x, d, t: (d @ x - cp.sum(cp.log(x)) + cp.exp(t), [t >= x[0] - x[2]]),
    "semidefinite": lambda x, d, t: (t + d @ x, [cp.bmat([[x[0], 1], [1, t]]) >> 0]),
}


def curved_program(rng):
    name = str(rng.choice(list(CURVED)))
    data = rng.lognormal(0, 1, 3)

    def problem(metric, data=data):
        x = cp.Variable(3)
        cost, rows = CURVED[name](x, data, cp.Variable())
        return cp.Problem(cp.Minimize(cost), [*metric(x), *rows])

    def ours(x):
        return [mo.MetricConstraint(x)]

    optimum = problem(explicit_metric).solve(solver=cp.CLARABEL)
    relatives = [problem(ours, factor * data) for factor in (0.5, 2.0)]
    return Target(problem(ours), 3, optimum, optimum, 2e-6 * (1 + abs(optimum)), relatives, name)


def _weights(rng, n):
    return wide(rng, n * (n - 1) // 2, int(rng.choice([0, 6, 20])))


def clustering(rng):
    """With or without a cap on the sizes, which makes a row for each node."""
    n, most = 4, int(rng.choice([2, 4]))
    weights = _weights(rng, n) * rng.choice([1, -1], 6)
    ends = np.array([squareform(np.eye(6)[pair]).sum(axis=1) for pair in range(6)]).T
    rows = np.vstack([triangles(n), np.eye(6), -ends])
    _, point = exact_minimum(weights, rows, [0.0] * 12 + [1.0] * 6 + [most - n] * n)
    optimum = math.fsum(np.where(weights > 0, weights * point, weights * (np.array(point) - 1)))
    limit = {"max_size": most} if most < n else {}
    models = [mo.CorrelationClustering(squareform(one), **limit) for one in (weights, 3 * weights, weights[::-1])]
    slack = 1e-9 * (optimum or _faintest(weights))
    return Target(models[0], n, optimum, optimum, slack, models[1:], f"clustering, at most {most}")


def sparsest_cut(rng):
    """On four nodes the LP is exact, since every metric on four points is a sum of cuts."""
    weights = _weights(rng, 4)
    models = [mo.SparsestCut(squareform(one)) for one in (weights, 3 * weights, weights[::-1])]
    optimum = min(models[0].score([0, *side]) for side in itertools.product([0, 1], repeat=3) if any(side))
    return Target(models[0], 4, optimum, optimum, 1e-9 * optimum, models[1:], "sparsest cut")


def max_cut(rng):
    """The SDP lies between the best cut and the total weight."""
    weights = _weights(rng, 4)
    models = [mo.MaxKCut(squareform(one)) for one in (weights, weights / 3, weights[::-1])]
    best = max(models[0].score([0, *side]) for side in itertools.product([0, 1], repeat=3))
    return Target(models[0], 4, best, min(weights.sum(), best / 0.878), 1e-9 * best, models[1:], "max-cut")


def target(seed):
    rng = np.random.default_rng([seed, 0])
    kinds = [linear_program] * 6 + [curved_program, clustering, sparsest_cut, max_cut]
    return kinds[seed % len(kinds)](rng)
