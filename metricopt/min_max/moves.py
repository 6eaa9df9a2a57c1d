"""Single-node moves under the energy  sum over v of weight_v * ((dis(v) - floor) / span) ^ (2^squarings).

A move changes the disagreement of every member of two clusters. Each cluster keeps what its energy would change by if
a non-neighbour came or went, so that evaluating a move takes the moving node's arcs alone.
"""

from typing import NamedTuple

import numpy as np

from metricopt.min_max.signed_graph import SignedGraph
from reductions.arrays import Floats, Ints
from reductions.runtime.jit import inline_kernel, kernel

_ENTER_SHARE = 0.4  # of the proposals: a neighbour enters the cluster of the chosen node
_LEAVE_SHARE = 0.4  # a member leaves it; in the other proposals the node itself moves
_ALONE_SHARE = 0.25  # the share of leavers that start a cluster of their own
_HOPELESS_RISE = 20  # a rise of this many temperatures is not worth a random number
_PROPOSAL_WORK = 20  # the fixed cost of a proposal, in arcs


class Energy(NamedTuple):
    floor: float
    inverse_span: float
    squarings: int
    node_weights: Floats  # (n,)


class Partition(NamedTuple):
    """Clusters are numbered below n. All arrays but `vacancies` have shape (n,)."""

    label: Ints  # by node
    disagreement: Floats  # by node
    following: Ints  # by node: the members of a cluster form a cycle
    preceding: Ints
    member: Ints  # by cluster: any one of them
    size: Ints  # by cluster
    on_entry: Floats  # by cluster: the change of its energy if a node with no arc to it comes in
    on_exit: Floats  # by cluster: likewise if one leaves, that node's own term included
    vacant: Ints  # a stack of the empty clusters
    vacancies: Ints  # (1,) its height


def new_partition(graph: SignedGraph, labels: Ints) -> Partition:
    """`labels` lie in 0..n-1."""
    n = graph.n
    size = np.bincount(labels, minlength=graph.n)
    order = np.argsort(labels, kind="stable")
    ends = np.cumsum(size)
    following, preceding = np.empty(n, np.int64), np.empty(n, np.int64)
    member = order[np.minimum(ends - size, n - 1)]
    following[order] = np.roll(order, -1)
    following[order[ends[size > 0] - 1]] = member[size > 0]
    preceding[following] = np.arange(n)
    stack = np.argsort(size > 0, kind="stable"), np.array([np.count_nonzero(size == 0)])
    rates = np.zeros(n), np.zeros(n)
    return Partition(labels.copy(), graph.disagreements(labels), following, preceding, member, size, *rates, *stack)


@inline_kernel
def _power(disagreement: float, floor: float, inverse_span: float, squarings: int) -> float:
    term = (disagreement - floor) * inverse_span
    for _ in range(squarings):
        term *= term
    return term


@kernel
def metropolis(
    graph: SignedGraph,
    partition: Partition,
    energy: Energy,
    focus: Ints,
    temperature: float,
    record: float,
    budget: int,
    rng: np.random.Generator,
) -> int:
    """Make Metropolis moves around the nodes of `focus`, and return the work done, in arcs.

    Ends when `budget` is spent, or as soon as every disagreement is below `record`.
    """
    starts, heads, weights, repulsion = graph.starts, graph.heads, graph.weights, graph.repulsion
    label, disagreement, following, preceding, member, size, on_entry, on_exit, vacant, vacancies = partition
    floor, inverse_span, squarings, node_weights = energy

    def term(u: int, change: float) -> float:
        return node_weights[u] * _power(disagreement[u] + change, floor, inverse_span, squarings)

    def neighbour(u: int) -> int:
        degree = starts[u + 1] - starts[u]
        return heads[starts[u] + int(rng.random() * degree)] if degree else u

    def shift(u: int, change: float) -> int:
        """Returns the change in the number of nodes that reach the record."""
        before = disagreement[u]
        disagreement[u] += change
        return int(disagreement[u] >= record) - int(before >= record)

    def add_rates(u: int) -> None:
        now = term(u, 0.0)
        on_entry[label[u]] += term(u, repulsion) - now
        on_exit[label[u]] += term(u, -repulsion) - now

    on_entry[:], on_exit[:] = 0.0, 0.0
    too_high = 0
    for u in range(len(label)):
        add_rates(u)
        too_high += disagreement[u] >= record

    work = 0
    while work < budget and too_high > 0:
        work += _PROPOSAL_WORK
        v = focus[int(rng.random() * len(focus))]
        kind = rng.random()
        if kind < _ENTER_SHARE:
            v, new = neighbour(v), label[v]
        else:
            if kind < _ENTER_SHARE + _LEAVE_SHARE:
                v = member[label[v]] = following[member[label[v]]]
            new = label[neighbour(v)]
            if size[label[v]] > 1 and rng.random() < _ALONE_SHARE:
                new = vacant[vacancies[0] - 1]
        old = label[v]
        if new == old:
            continue

        own_change = repulsion * (size[new] - size[old] + 1)
        rise = on_entry[new] + on_exit[old]
        for arc in range(starts[v], starts[v + 1]):
            u = heads[arc]
            if label[u] == old or label[u] == new:
                sign = 1.0 if label[u] == old else -1.0
                own_change += sign * (weights[arc] + repulsion)
                rise += term(u, sign * weights[arc]) - term(u, -sign * repulsion)
        rise += term(v, own_change) - term(v, -repulsion)
        work += starts[v + 1] - starts[v]
        if not (rise < _HOPELESS_RISE * temperature and rise < -temperature * np.log(1 - rng.random())):
            continue

        too_high += shift(v, own_change)
        for arc in range(starts[v], starts[v + 1]):
            u = heads[arc]
            if label[u] == old or label[u] == new:
                too_high += shift(u, (1.0 if label[u] == old else -1.0) * (weights[arc] + repulsion))
        following[preceding[v]], preceding[following[v]] = following[v], preceding[v]
        if member[old] == v:
            member[old] = following[v]
        if size[new] == 0:
            vacancies[0] -= 1
            member[new] = following[v] = preceding[v] = v
        else:
            following[v], preceding[v] = member[new], preceding[member[new]]
            following[preceding[v]] = preceding[following[v]] = v
        label[v] = new
        size[old] -= 1
        size[new] += 1
        if size[old] == 0:
            vacant[vacancies[0]] = old
            vacancies[0] += 1
        work += starts[v + 1] - starts[v]
        # Without repulsion non-neighbours change nothing, and clusters can be as large as the graph.
        for cluster in (old, new):
            on_entry[cluster], on_exit[cluster], u = 0.0, 0.0, member[cluster]
            for _ in range(size[cluster] if repulsion else 0):
                if u != v:
                    too_high += shift(u, repulsion if cluster == new else -repulsion)
                add_rates(u)
                u = following[u]
                work += 2
    return work
