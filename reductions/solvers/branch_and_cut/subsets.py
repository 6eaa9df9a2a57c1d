"""The best clustering of a few points, by dynamic programming over their subsets in 3^n steps."""

import numpy as np

from reductions.arrays import Floats, Ints
from reductions.forms.pair_costs import PairCosts
from reductions.runtime.jit import kernel

MOST_POINTS = 12  # beyond this, one LP is quicker


def best_labels(costs: PairCosts) -> Ints:
    weights = np.zeros((costs.n, costs.n))
    weights[costs.u, costs.v] = costs.apart - costs.together
    labels = np.empty(costs.n, np.int64)
    subsets = 1 << costs.n
    _partition(weights, labels, np.zeros(subsets), np.zeros(subsets), np.zeros(subsets, np.int64))
    return labels


@kernel
def _partition(weights: Floats, labels: Ints, alone: Floats, least: Floats, first: Ints) -> None:
    """least[S] = the minimum of alone[C] + least[S - C] over the clusters C that hold the lowest point of S.

    alone[C] is the repulsion inside C plus half the attraction that leaves it. `weights` is read above its diagonal.
    """
    n = len(labels)
    for subset in range(1, 1 << n):
        for i in range(n):
            for j in range(i + 1, n):
                members = (subset >> i & 1) + (subset >> j & 1)
                if members == 1 and weights[i, j] > 0:
                    alone[subset] += weights[i, j] / 2
                elif members == 2 and weights[i, j] < 0:
                    alone[subset] -= weights[i, j]
        least[subset], first[subset] = alone[subset], subset
        others = subset & (subset - 1)
        rest = others
        while rest:
            if alone[subset ^ rest] + least[rest] < least[subset]:
                least[subset], first[subset] = alone[subset ^ rest] + least[rest], subset ^ rest
            rest = (rest - 1) & others
    left = (1 << n) - 1
    cluster = 0
    while left:
        for i in range(n):
            if first[left] >> i & 1:
                labels[i] = cluster
        left = left ^ first[left]
        cluster = cluster + 1
