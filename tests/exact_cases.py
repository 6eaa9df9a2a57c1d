"""Small random partition and cut problems, each solved by the tree and by enumeration."""

import contextlib
import functools
from unittest import mock

import numpy as np
import pytest

from reductions.forms.constrained import Limits
from reductions.forms.exact import Exact, SideConstraints
from reductions.forms.pair_costs import PairCosts
from reductions.routing.route import solve_form
from reductions.runtime.options import Options
from reductions.runtime.run import Run
from reductions.solvers.branch_and_cut import annealing, node, pair_choice, subproblem, subsets
from tests import clusterings


@functools.cache
def all_labels(n, is_cut):
    return np.arange(2 ** (n - 1))[:, None] >> np.arange(n) & 1 if is_cut else np.array(clusterings.partitions(n))


def all_costs(weights, labels):
    u, v = np.nonzero(np.triu(weights, 1))
    return np.where((labels[:, u] == labels[:, v]) == (weights[u, v] < 0), np.abs(weights[u, v]), 0.0).sum(axis=1)


def mixed_weights(n, rng):
    """Whole, real, or spread over 16 orders of magnitude, and often with twins. Also returns their unit."""
    kind, scale = rng.integers(4), 10.0 ** rng.choice([0, 0, -9, 9])
    sizes = [np.ones((n, n)), rng.integers(1, 6, (n, n)), rng.random((n, n)), 10 ** rng.uniform(-8, 8, (n, n))][kind]
    signs = np.where(rng.random((n, n)) < rng.uniform(0.2, 0.7), 1, -1)
    upper = np.triu(scale * sizes * signs * (rng.random((n, n)) < rng.choice([0.4, 0.7, 1.0])), 1)
    weights = upper + upper.T
    if rng.random() < 0.3:
        weights[0, 2:] = weights[2:, 0] = weights[1, 2:]
    return weights, scale * (kind < 2)


@contextlib.contextmanager
def hindered(rng):
    """Switch off parts of the search at random, since a small problem would otherwise end before most of the code."""
    hindrances = [
        mock.patch.object(subsets, "MOST_POINTS", 1),
        mock.patch.object(annealing, "MOST_POINTS", 0),
        mock.patch.object(pair_choice, "ALL_PAIRS", 0),
        mock.patch.multiple(subproblem, _DENSE_PARTITION=1.0, _LARGEST_SDP=0),
        mock.patch.object(node.Node, "_is_stalled", lambda self, _: len(self._outlooks) >= rounds),
    ]
    rounds = rng.choice([1, 3])
    with contextlib.ExitStack() as stack:
        for hindrance in hindrances:
            if rng.random() < 0.6:
                stack.enter_context(hindrance)
        yield


def solved(exact, rng):
    """Half of the searches leave a proof, and then the checker alone sets the bound."""
    certify = bool(rng.integers(2))
    with hindered(rng), Run(Options(tol=1e-8, threads=1, seed=int(rng.integers(100)), certify=certify)) as run:
        found = solve_form(exact, run)
    assert found.is_lower_checked or not certify
    return found, run.history


def assert_best(found, history, cost, best):
    assert (cost, found.lower, found.upper) == pytest.approx((best, best, best), rel=1e-8, abs=0)
    assert all(now.lower <= best * (1 + 1e-12) for now in history)


def check_partition(seed):
    rng = np.random.default_rng(seed)
    n = int(rng.integers(4, 10))
    (weights, unit), start = mixed_weights(n, rng), np.arange(n)
    repulsion = rng.choice([0.0, 0.0, np.sqrt(unit or 1.0), np.inf])
    if rng.random() < 0.4:
        weights[0, 3], weights[1, 2], weights[2, 3], start[3] = np.inf, -np.inf, -np.inf, 0
    dense = np.where(weights == 0, -(repulsion**2), weights)
    found, history = solved(Exact(clusterings.program_of(weights, repulsion), start, 0.0, unit), rng)
    assert_best(found, history, clusterings.cost(dense, found.point), all_costs(dense, all_labels(n, False)).min())


def check_limited_partition(seed):
    """Sizes and the number of clusters are limited. At times only the number is."""
    rng = np.random.default_rng(seed)
    n, least, most, count = int(rng.integers(4, 8)), rng.integers(1, 3), rng.integers(2, 5), rng.integers(2, 6)
    weights, unit = mixed_weights(n, rng)
    weights[0, 3] = rng.choice([weights[0, 3], np.inf, -np.inf])

    side = SideConstraints(limits=Limits(np.full(n, -1), np.ones(n), least, most, count))
    if (kind := rng.integers(3)) == 1:
        least, most, side = 0, n, SideConstraints(most_parts=count)
    elif kind == 2:
        least, count, side = 0, n, SideConstraints(limits=side.limits._replace(least=0, parts=0))

    def is_feasible(labels):
        sizes = np.unique(labels, return_counts=True)[1]
        return least <= sizes.min() and sizes.max() <= most and len(sizes) <= count

    labels = all_labels(n, False)
    best = all_costs(weights, labels)[[is_feasible(one) for one in labels]].min(initial=np.inf)
    found, history = solved(Exact(clusterings.program_of(weights), None, 0.0, unit, side), rng)
    if best == np.inf:
        assert found.point is None and found.lower == np.inf
    else:
        assert is_feasible(found.point)
        assert_best(found, history, clusterings.cost(weights, found.point), best)


def check_cut(seed):
    rng = np.random.default_rng(seed)
    n = int(rng.integers(2, 15))
    weights = mixed_weights(n, rng)[0]
    u, v = (end.astype(np.int32) for end in np.nonzero(np.triu(weights, 1)))
    costs = PairCosts(n, u, v, np.maximum(weights[u, v], 0), np.maximum(-weights[u, v], 0), 0.0, True)
    found, history = solved(Exact(costs, rng.integers(2, size=n), 0.0), rng)
    assert set(found.point) <= {0, 1}
    assert_best(found, history, clusterings.cost(weights, found.point), all_costs(weights, all_labels(n, True)).min())
