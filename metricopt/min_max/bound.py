"""Lower bounds that need no LP and no table of all pairs.

The combinatorial bound of Heidrich, Irmai and Andres (2024) refutes a worst disagreement of at most d. Pairs with
I > 2d would have to be together, which makes blocks. Two blocks with a pair of S > 2d between them would have to be
apart. So d is refuted if a block must be apart from itself, or if these decisions alone cost some node more than d.
"""

from typing import NamedTuple

import numpy as np

from metricopt.min_max.groups import Groups, merge, singletons
from metricopt.min_max.signed_graph import ARCS_PER_CALL, Comparison, SignedGraph, compare, difference, new_comparison
from reductions.arrays import Floats, Ints
from reductions.check.units import round_up
from reductions.runtime.jit import kernel
from reductions.runtime.run import Run

_REAL_STEPS = 2**22  # the grid on which d is bisected where weights are not whole
_REFUTED = -1  # returned in place of a position
_SLACK = 1e-7  # a computed bound may be this share too high


def combinatorial_bound(graph: SignedGraph, p: float, run: Run) -> float:
    """No partition has disagreements of a smaller l_p norm. After an early stop, the best bound so far."""
    worst = _worst_node_bound(graph, run)
    if p == np.inf:
        return worst
    # Whatever the worst node disagrees with, the other ends disagree with too.
    spread = 2 * worst if p == 1 else worst
    return max(spread, float(np.linalg.norm(_paired_shares(graph, run), p)) - graph.n * _rounding_error(graph))


def tightened(graph: SignedGraph, p: float, bound: float) -> float:
    """Raise a bound to the next value that a partition can have, where weights are whole."""
    bound = max(bound, 0.0)
    if not graph.is_whole:
        return bound
    # Each pair counts at both of its ends, so the sum of the disagreements is even, and so is that of their squares.
    return round_up(bound, 1, _SLACK) if p == np.inf else round_up(bound**p, 2, _SLACK) ** (1 / p)


def _rounding_error(graph: SignedGraph) -> float:
    """The most by which a computed I, S or forced disagreement can be off."""
    if graph.is_whole:
        return 0.0
    terms = int(graph.degrees.max(initial=0)) + 1
    return float(8 * np.finfo(float).eps * terms * (graph.strength.max(initial=0) + terms * graph.repulsion))


def _worst_node_bound(graph: SignedGraph, run: Run) -> float:
    ceiling = float(graph.strength.max(initial=0))  # singletons attain it
    if ceiling == 0:
        return 0.0
    exact = graph.is_whole
    step = 1.0 if exact else ceiling / _REAL_STEPS
    refuted, unrefuted = -1, round(ceiling / step)
    heaviest, comparison = float(graph.weights.max()), new_comparison(graph.n)
    while unrefuted - refuted > 1 and not run.should_stop():
        middle = (refuted + unrefuted) // 2
        if _refutes(graph, middle * step, heaviest, comparison, run):
            refuted = middle
        else:
            unrefuted = middle
    return refuted + 1.0 if exact else max(0.0, refuted * step - _rounding_error(graph))


class _Marks(NamedTuple):
    """What is known of the blocks next to the one being checked. Stamps save clearing. All are (n,) int64."""

    nearby: Ints  # the block itself, and those that a positive edge joins it to
    listed_at: Ints  # by block: the position at which it last entered `nearby`
    apart_from: Ints  # by block: the last block that it was found to be incompatible with


def _refutes(graph: SignedGraph, d: float, heaviest: float, comparison: Comparison, run: Run) -> bool:
    blocks = singletons(graph.n)
    # I_uv is at most the strength of u plus one of its weights, so near the answer only hubs are looked at.
    comparison.is_wanted[:] = graph.strength + np.minimum(graph.strength, heaviest) > 2 * d
    hubs, position = np.flatnonzero(comparison.is_wanted), 0
    hubs = hubs[np.argsort(-graph.degrees[hubs])[1:]]  # the pairs of the largest are met from their other ends
    while position < len(hubs) and not run.should_stop():
        position = _link(graph, d, hubs, position, blocks, comparison)
    # A node that is alone in its block and of strength at most d passes whatever is decided.
    comparison.is_wanted[:] = blocks.size[blocks.label] > 1
    candidates = np.flatnonzero(comparison.is_wanted | (graph.strength > d))
    candidates = candidates[np.argsort(blocks.label[candidates], kind="stable")]
    marks = _Marks(*(np.full(graph.n, -1) for _ in _Marks._fields))
    position, most_exposed = 0, float(graph.exposure.max())
    while 0 <= position < len(candidates) and not run.should_stop():
        position = _check(graph, d, most_exposed, candidates, position, blocks, marks, comparison)
    return position == _REFUTED


@kernel
def _link(graph: SignedGraph, d: float, hubs: Ints, position: int, blocks: Groups, comparison: Comparison) -> int:
    """Merge the blocks of pairs with I > 2d, for the hubs from `position`. Returns where to go on."""
    work = 0
    while position < len(hubs) and work < ARCS_PER_CALL:
        u = hubs[position]
        work += compare(graph, u, comparison)
        for rank in range(comparison.tally[0]):
            v = comparison.reached[rank]
            if comparison.overlap[v] > 2 * d and blocks.label[u] != blocks.label[v]:
                larger, smaller = blocks.label[u], blocks.label[v]
                if blocks.size[larger] < blocks.size[smaller]:
                    larger, smaller = smaller, larger
                merge(blocks, larger, smaller)
        position += 1
    return position


@kernel
def _check(
    graph: SignedGraph,
    d: float,
    most_exposed: float,
    candidates: Ints,
    position: int,
    blocks: Groups,
    marks: _Marks,
    comparison: Comparison,
) -> int:
    """Check the candidates from `position`, block by block. Returns where to go on, or `_REFUTED`."""
    label, apart_from = blocks.label, marks.apart_from
    work, block, nearby_count = 0, -1, 0
    while position < len(candidates) and work < ARCS_PER_CALL:
        u = candidates[position]
        if label[u] != block:
            block = label[u]
            nearby_count = _list_nearby(graph, block, position, blocks, marks)
            for other in marks.nearby[:nearby_count]:
                comparison.is_wanted[other] = True
        work += compare(graph, u, comparison)
        for rank in range(comparison.tally[0]):
            v = comparison.reached[rank]
            if difference(graph, u, v, comparison) > 2 * d:
                apart_from[label[v]] = block
        # Nodes beyond two hops can be incompatible with u only through the pairs that have no edge.
        if graph.exposure[u] + most_exposed + 2 * graph.repulsion > 2 * d:
            for rank in range(nearby_count):
                v = other = marks.nearby[rank]
                for _ in range(blocks.size[other]):
                    work += 1
                    if apart_from[other] == block or (v != u and difference(graph, u, v, comparison) > 2 * d):
                        apart_from[other] = block
                        break
                    v = blocks.following[v]
        position += 1
        is_last = position == len(candidates) or label[candidates[position]] != block
        if apart_from[block] == block or (is_last and _forced_disagreement(graph, block, blocks, apart_from) > d):
            return _REFUTED
    return position


@kernel
def _list_nearby(graph: SignedGraph, block: int, stamp: int, blocks: Groups, marks: _Marks) -> int:
    marks.nearby[0], marks.listed_at[block] = block, stamp
    count, u = 1, block
    for _ in range(blocks.size[block]):
        for arc in range(graph.starts[u], graph.starts[u + 1]):
            other = blocks.label[graph.heads[arc]]
            if graph.weights[arc] > 0 and marks.listed_at[other] != stamp:
                marks.nearby[count], marks.listed_at[other] = other, stamp
                count += 1
        u = blocks.following[u]
    return count


@kernel
def _forced_disagreement(graph: SignedGraph, block: int, blocks: Groups, apart_from: Ints) -> float:
    """The most, over the block's nodes, of w- inside the block plus w+ to incompatible blocks."""
    worst, u = 0.0, block
    for _ in range(blocks.size[block]):
        forced, non_neighbours = 0.0, blocks.size[block] - 1
        for arc in range(graph.starts[u], graph.starts[u + 1]):
            other = blocks.label[graph.heads[arc]]
            if other == block:
                forced += max(-graph.weights[arc], 0.0)
                non_neighbours -= 1
            elif apart_from[other] == block:
                forced += max(graph.weights[arc], 0.0)
        worst = max(worst, forced + graph.repulsion * non_neighbours)
        u = blocks.following[u]
    return worst


def _paired_shares(graph: SignedGraph, run: Run) -> Floats:
    """A vector whose norm no partition's disagreements fall below.

    Together or apart, dis(u) + dis(v) >= min(I_uv, S_uv). Over disjoint pairs, an even split has the least norm.
    """
    order, shares, comparison = np.argsort(-graph.strength, kind="stable"), np.zeros(graph.n), new_comparison(graph.n)
    position = 0
    while position < graph.n and not run.should_stop():
        position = _pair_up(graph, order, position, shares, comparison)
    return shares


@kernel
def _pair_up(graph: SignedGraph, order: Ints, position: int, shares: Floats, comparison: Comparison) -> int:
    work = 0
    while position < len(order) and work < ARCS_PER_CALL:
        u = order[position]
        position += 1
        if shares[u] > 0:
            continue
        work += compare(graph, u, comparison)
        partner, most = u, 0.0
        for rank in range(comparison.tally[0]):
            v = comparison.reached[rank]
            cost = min(comparison.overlap[v], difference(graph, u, v, comparison))
            if shares[v] == 0 and cost > most:
                partner, most = v, cost
        shares[u] = shares[partner] = most / 2
    return position
