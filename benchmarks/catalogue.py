"""Convex models of 24 kinds that no template covers, written in cvxpy on seeded data of any size."""

from collections.abc import Callable
from functools import cached_property

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from scipy.spatial.distance import pdist, squareform

from metricopt import MetricConstraint
from reductions.arrays import Floats, Ints, pair_count

_DIMENSIONS = 4  # of the points whose distances are measured
_NOISE = 0.3  # standard deviation of the logarithm of a measurement
_COMMUNITIES = 6
_DEGREE_INSIDE, _DEGREE_OUTSIDE = 7, 3  # expected neighbours of a node, in its community and beyond


class Data:
    """Points with noisy distances, a graph with communities, and a variable in each spelling."""

    def __init__(self, n: int, seed: int) -> None:
        self.n, self.pairs, self.rng = n, pair_count(n), np.random.default_rng(seed)
        self.x, self.X = cp.Variable(self.pairs), cp.Variable((n, n), symmetric=True)
        self.points = self.rng.uniform(size=(n, _DIMENSIONS))
        self.truth = pdist(self.points)
        self.seen = self.measure()
        self.community = np.arange(n) * _COMMUNITIES // n

    def measure(self) -> Floats:
        return self.truth * np.exp(_NOISE * self.rng.standard_normal(self.pairs))

    def some_pairs(self, per_point: int) -> Ints:
        return self.rng.permutation(self.pairs)[: per_point * self.n]

    @cached_property
    def adjacency(self) -> Floats:
        """A planted partition, with a path through all nodes to connect it."""
        n, is_inside = self.n, self.community[:, None] == self.community
        chance = np.where(is_inside, _DEGREE_INSIDE * _COMMUNITIES / n, _DEGREE_OUTSIDE / n)
        upper = np.triu(self.rng.uniform(size=(n, n)) < chance, 1) | np.eye(n, k=1, dtype=bool)
        return (upper | upper.T).astype(float)

    @property
    def misfit(self) -> cp.Expression:
        return cp.sum_squares(self.x - self.seen)

    def length(self, distances: cp.Expression) -> cp.Expression:
        """Of all edges together."""
        return cp.sum(cp.multiply(self.adjacency / 2, distances))

    @property
    def surplus(self) -> cp.Expression:
        """The edges within clusters, beyond half of what the graph's density explains."""
        return cp.sum(cp.multiply(self.adjacency - self.adjacency.mean() / 2, 1 - self.X)) / 2


CATALOGUE: dict[str, Callable[[Data], cp.Problem]] = {}


def build(name: str, n: int, seed: int = 0) -> cp.Problem:
    return CATALOGUE[name](Data(n, seed))


def _listed(model: Callable[[Data], cp.Problem]) -> Callable[[Data], cp.Problem]:
    CATALOGUE[model.__name__.replace("_", " ")] = model
    return model


def _least(cost: cp.Expression, distances: cp.Expression, *others: cp.Constraint) -> cp.Problem:
    return cp.Problem(cp.Minimize(cost), [MetricConstraint(distances), *others])


@_listed
def unmeasured_pairs(data: Data) -> cp.Problem:
    measured = np.flatnonzero(data.rng.uniform(size=data.pairs) < 1 / 3)
    return _least(cp.sum_squares(data.x[measured] - data.seen[measured]), data.x)


@_listed
def relative_error(data: Data) -> cp.Problem:
    return _least((1 / data.seen) @ cp.abs(data.x - data.seen), data.x)


@_listed
def huber_loss(data: Data) -> cp.Problem:
    return _least(cp.sum(cp.huber(data.seen - data.x, np.median(data.seen) / 8)), data.x)


@_listed
def poisson_counts(data: Data) -> cp.Problem:
    exposure = 25
    counts = np.maximum(data.rng.poisson(exposure * data.truth), 1)
    return _least(cp.sum(cp.kl_div(counts, exposure * data.x)), data.x)


@_listed
def known_distances(data: Data) -> cp.Problem:
    exact = data.some_pairs(2)
    return _least(data.misfit, data.x, data.x[exact] == data.truth[exact])


@_listed
def fixed_row_means(data: Data) -> cp.Problem:
    change = data.X - squareform(data.seen)
    return _least(cp.sum_squares(change), data.X, cp.mean(change, axis=0) == 0)


@_listed
def group_norm(data: Data) -> cp.Problem:
    return _least(cp.mixed_norm(data.X - squareform(data.seen), 2, 1), data.X)


@_listed
def worst_case_in_a_ball(data: Data) -> cp.Problem:
    prices, radius = data.rng.standard_normal(data.pairs), np.linalg.norm(data.truth - data.seen)
    return _least(prices @ data.x, data.x, cp.norm(data.x - data.seen) <= radius)


@_listed
def known_order(data: Data) -> cp.Problem:
    rising = np.array(sorted(data.some_pairs(4), key=data.truth.__getitem__))
    return _least(data.misfit, data.x, cp.diff(data.x[rising]) >= 0)


@_listed
def hinge_on_comparisons(data: Data) -> cp.Problem:
    first, second = data.rng.integers(data.pairs, size=(2, 20 * data.n))
    lead = cp.multiply(np.sign(data.truth[first] - data.truth[second]), data.x[first] - data.x[second])
    return _least(data.misfit + cp.sum(cp.pos(0.15 - lead)), data.x)


@_listed
def metrics_over_time(data: Data) -> cp.Problem:
    history = cp.Variable((3, data.pairs))
    misfit = cp.sum_squares(history - np.array([data.measure() for _ in range(3)]))
    variation = cp.sum(cp.abs(history[1:] - history[:-1]))
    return cp.Problem(cp.Minimize(misfit + variation / 4), [MetricConstraint(history[day]) for day in range(3)])


@_listed
def measured_routes(data: Data) -> cp.Problem:
    count, legs = 5 * data.n, 10
    places = np.repeat(np.arange(count), legs), data.rng.integers(data.pairs, size=count * legs)
    routes = sp.csr_array((np.ones(count * legs), places), (count, data.pairs))
    return _least(cp.sum_squares(routes @ (data.x - data.truth)) + data.misfit / 8, data.x)


@_listed
def learnt_mixture(data: Data) -> cp.Problem:
    gaps = np.array([pdist(axis[:, None]) for axis in data.points.T])
    features = np.concatenate([gaps, gaps**2, gaps**3]).T
    mixed = features @ cp.Variable(features.shape[1])
    return _least(cp.sum_squares(mixed - data.truth**1.6), mixed)


@_listed
def balanced_separator(data: Data) -> cp.Problem:
    return _least(squareform(data.adjacency) @ data.x, data.x, cp.mean(data.x) >= 0.45, data.x <= 1)


@_listed
def minimum_bisection(data: Data) -> cp.Problem:
    halves = data.X @ np.ones(data.n) == data.n / 2
    return cp.Problem(cp.Minimize(data.length(data.X)), [halves, MetricConstraint(data.X, perimeter=True)])


@_listed
def multiway_cut(data: Data) -> cp.Problem:
    is_terminal = np.arange(data.n) % 10 == 0
    apart = np.outer(is_terminal, is_terminal) & (data.community[:, None] != data.community)
    return _least(data.length(data.X), data.X, data.X >= apart.astype(float), data.X <= 1)


@_listed
def spin_glass(data: Data) -> cp.Problem:
    couplings = squareform(data.adjacency) * data.rng.standard_normal(data.pairs)
    return cp.Problem(cp.Minimize(couplings @ data.x), [MetricConstraint(data.x, perimeter=True)])


@_listed
def normalized_cut(data: Data) -> cp.Problem:
    degrees = data.adjacency.sum(axis=0)
    demands = squareform(np.outer(degrees, degrees), checks=False) / degrees.sum()
    return _least(squareform(data.adjacency) @ data.x, data.x, demands @ data.x == 1)


@_listed
def capped_cluster_size(data: Data) -> cp.Problem:
    return _least(-data.surplus, data.X, data.X <= 1, cp.sum(data.X, axis=0) >= 0.9 * data.n)


@_listed
def fair_clusters(data: Data) -> cp.Problem:
    is_marked = data.rng.uniform(size=data.n) < np.where(data.community % 2, 0.3, 0.7)
    sizes, marked = cp.sum(1 - data.X, axis=1), (1 - data.X) @ is_marked.astype(float)
    least, most = is_marked.mean() - 0.05, is_marked.mean() + 0.05
    return _least(-data.surplus, data.X, data.X <= 1, marked >= least * sizes, marked <= most * sizes)


@_listed
def spreading_metric(data: Data) -> cp.Problem:
    """On a line, the k nodes nearest to one, itself included, are (k^2 - 1) / 4 away in all, or more."""
    spread = [cp.sum_smallest(row, k) >= (k**2 - 1) / 4 for k in (data.n // 3, data.n) for row in data.X]
    return _least(data.length(data.X), data.X, *spread)


def coin_flip_graph(n: int) -> Floats:
    return squareform(np.random.default_rng(0).integers(2, size=pair_count(n)).astype(float))


@_listed
def max_cut_sdp(data: Data) -> cp.Problem:
    products, weights = cp.Variable((data.n, data.n), PSD=True), coin_flip_graph(data.n)
    cut = (weights.sum() - cp.sum(cp.multiply(weights, products))) / 4
    return cp.Problem(cp.Maximize(cut), [MetricConstraint(0.5 - products / 2, perimeter=True), cp.diag(products) == 1])


@_listed
def sparsest_cut_sdp(data: Data) -> cp.Problem:
    gram = cp.Variable((data.n, data.n), PSD=True)
    one_way = cp.outer(cp.diag(gram), np.ones(data.n)) - gram
    squared = one_way + one_way.T
    return _least(data.length(squared), squared, cp.sum(squared) / 2 == data.n)


@_listed
def negative_type(data: Data) -> cp.Problem:
    centring = np.identity(data.n) - np.full((data.n, data.n), 1 / data.n)
    return _least(cp.sum_squares(data.X - squareform(data.seen)), data.X, centring @ data.X @ centring << 0)
