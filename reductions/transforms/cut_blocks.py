"""Shrink a cut problem: eliminate the nodes of degree up to 3.

A weight w > 0 is lost if its edge is cut, and w < 0, by its size, if it is not. Whatever sides the neighbours of a node
of low degree take, its least loss is that of some edges among them (Barahona, Jünger and Reinelt 1989).
"""

from typing import NamedTuple

import numpy as np

from reductions.arrays import Floats, Ints, pair_index
from reductions.forms.pair_costs import PairCosts
from reductions.runtime.jit import kernel
from reductions.transforms.contraction import fixed_places


class Reduced(NamedTuple):
    """The least cost is `constant` plus that of `core`, which the nodes `gone` have left in this order."""

    constant: float
    core: PairCosts
    gone: Ints
    neighbours: Ints  # (gone, 3), at that time
    weights: Floats  # (gone, 3), 0 where there were fewer


def apply(costs: PairCosts) -> Reduced:
    """For a cut with finite costs."""
    weight = costs.apart - costs.together
    lost = 0.0
    ends = np.column_stack([costs.u, costs.v])
    gone: Ints
    neighbours: Ints
    gone = np.zeros(0, np.int64)
    neighbours = np.zeros((0, 3), np.int64)
    weights = np.zeros((0, 3))
    if np.bincount(ends[weight != 0].ravel(), minlength=costs.n).min(initial=4) <= 3:
        ends, weight, lost, gone, neighbours, weights = _eliminate(costs.n, costs.u, costs.v, weight)
    u, v = ends[weight != 0].T
    w = weight[weight != 0]
    order = np.argsort(pair_index(costs.n, u, v), kind="stable")
    core = PairCosts(costs.n, u[order], v[order], np.maximum(w[order], 0.0), np.maximum(-w[order], 0.0), 0.0, True)
    constant = costs.constant + float(np.minimum(costs.apart, costs.together).sum()) + lost
    return Reduced(constant, core, gone, neighbours, weights)


def invert(reduced: Reduced, sides: Ints) -> Ints:
    """Sides, 0 or 1, that cost `constant` more than the given ones do in the core."""
    return _restore(sides.astype(np.int64), reduced.gone, reduced.neighbours, reduced.weights)


def along_forest(costs: PairCosts, weights: Floats) -> Ints:
    """Sides that agree with the signs of `weights` on a spanning forest of the heaviest pairs.

    So if any sides agree with all the signs, these do.
    """
    order = np.argsort(-np.abs(weights), kind="stable")
    apart, together = (np.where(is_forbidden[order], np.inf, 0.0) for is_forbidden in (weights > 0, weights < 0))
    forest = costs._replace(u=costs.u[order], v=costs.v[order], apart=apart, together=together)
    return (fixed_places(forest) < 0).astype(np.int64)


@kernel
def _restore(labels: Ints, gone: Ints, neighbours: Ints, weights: Floats) -> Ints:
    for at in range(len(gone) - 1, -1, -1):
        field = 0.0
        for k in range(3):
            field += weights[at, k] * (2 * labels[neighbours[at, k]] - 1)
        labels[gone[at]] = field > 0
    return labels


@kernel
def _eliminate(n: int, u: Ints, v: Ints, w: Floats) -> tuple[Ints, Floats, float, Ints, Ints, Floats]:
    """Returns the ends and weights of edges, the loss that no cut avoids, and the last three fields of `Reduced`.

    Edge e has the arcs 2e and 2e + 1, each in a linked list of its tail. A weight of 0 marks an edge that is gone.
    """
    room = len(u) + 3 * n
    tails = np.zeros(2 * room, np.int32)
    later = np.zeros(2 * room, np.int64)
    weight = np.zeros(room)
    firsts = np.full(n, -1)
    degrees = np.zeros(n, np.int64)
    edge_of = {-1: -1}
    lost = np.zeros(1)

    def add(a: int, b: int, value: float) -> None:
        key = min(a, b) * n + max(a, b)
        if key not in edge_of:
            edge_of[key] = edge = len(edge_of) - 1
            tails[2 * edge], later[2 * edge], firsts[min(a, b)] = min(a, b), firsts[min(a, b)], 2 * edge
            tails[2 * edge + 1], later[2 * edge + 1], firsts[max(a, b)] = max(a, b), firsts[max(a, b)], 2 * edge + 1
        edge = edge_of[key]
        old = weight[edge]
        weight[edge] += value
        lost[0] += min(abs(old), abs(value)) if (old < 0) != (value < 0) else 0.0
        degrees[a] += int(weight[edge] != 0) - int(old != 0)
        degrees[b] += int(weight[edge] != 0) - int(old != 0)

    for j in range(len(u)):
        add(u[j], v[j], w[j])
    gone = np.zeros(n, np.int64)
    neighbours = np.zeros((n, 3), np.int64)
    weights = np.zeros((n, 3))
    count = 0
    queue = np.empty(4 * n, np.int64)
    size = n
    for node in range(n):
        queue[node] = node
    for turn in range(4 * n):
        if turn == size:
            break
        node = queue[turn]
        if not 0 <= degrees[node] <= 3:
            continue
        arc = firsts[node]
        ends = neighbours[count]
        own = weights[count]
        degree = 0
        while arc >= 0:
            value = weight[arc >> 1]
            if value:
                at = degree
                other = tails[arc ^ 1]
                while at and abs(own[at - 1]) < abs(value):  # heaviest first
                    ends[at], own[at], at = ends[at - 1], own[at - 1], at - 1
                ends[at], own[at], weight[arc >> 1], degree = other, value, 0.0, degree + 1
                degrees[other], queue[size], size = degrees[other] - 1, other, size + 1
            arc = later[arc]
        gone[count], degrees[node], count = node, -1, count + 1
        second, third = abs(own[1]), abs(own[2])
        lead = min(abs(own[0]) - second, third)
        for k, value in enumerate((second - (third - lead) / 2, (third + lead) / 2, (third - lead) / 2)):
            i = k // 2
            j = min(k + 1, 2)
            if value:
                add(ends[i], ends[j], value if (own[i] < 0) == (own[j] < 0) else -value)
    return tails.reshape(room, 2), weight, lost[0], gone[:count], neighbours[:count], weights[:count]
