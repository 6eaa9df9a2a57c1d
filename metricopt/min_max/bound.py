"""Lower bounds that need no LP and no table of all pairs.

The combinatorial bound of Heidrich, Irmai and Andres (2024) refutes a worst disagreement of at most d. Pairs with
I > 2d would have to be together, which makes blocks. Two blocks with a pair of S > 2d between them would have to be
apart. So d is refuted if a block must be apart from itself, or if these decisions alone cost some node more than d.
The pairs behind the last refutation go to the checker, which works out the bound from them alone.
"""

from typing import NamedTuple

import numpy as np

from metricopt.min_max.groups import Groups, merge, singletons
from metricopt.min_max.signed_graph import ARCS_PER_CALL, Comparison, SignedGraph, compare, difference, new_comparison
from reductions.arrays import Ints
from reductions.check.tolerances import UNDERFLOW
from reductions.check.verdict import judge
from reductions.forms.answer import Answer, Ending
from reductions.forms.certificate import Solution
from reductions.forms.min_max import Witness
from reductions.runtime.jit import kernel
from reductions.runtime.run import Run

_REAL_STEPS = 2**22  # the grid on which d is bisected where weights are not whole
_REFUTED = -1  # returned in place of a position
_NO_PAIRS: Ints = np.zeros((0, 2), np.int64)


def combinatorial_bound(graph: SignedGraph, p: float, run: Run) -> tuple[Solution, Witness]:
    """No partition has disagreements of an l_p norm below `lower`. After an early stop, the best bound so far."""
    witness = Witness(*_worst_node_pairs(graph, run), _NO_PAIRS if p == np.inf else _disjoint_pairs(graph, run))
    return judged(graph, p, witness, None, run), witness


def judged(graph: SignedGraph, p: float, witness: Witness, labels: Ints | None, run: Run) -> Solution:
    return judge(graph.program(p), Answer("combinatorial", Ending.SEARCHED, labels, witness), run)


def _worst_node_pairs(graph: SignedGraph, run: Run) -> tuple[Ints, Ints]:
    """The pairs that would have to be together, and apart, at the largest d that is refuted."""
    found = _NO_PAIRS, _NO_PAIRS
    ceiling = float(graph.strength.max(initial=0))  # singletons attain it
    if ceiling < UNDERFLOW:
        return found
    step = 1.0 if graph.is_whole else ceiling / _REAL_STEPS
    refuted = -1
    unrefuted = round(ceiling / step)
    heaviest = float(graph.weights.max())
    comparison = new_comparison(graph.n)
    while unrefuted - refuted > 1 and not run.should_stop():
        middle = (refuted + unrefuted) // 2
        if pairs := _refutation(graph, middle * step, heaviest, comparison, run):
            refuted, found = middle, pairs
        else:
            unrefuted = middle
    return found


class _Marks(NamedTuple):
    """What is known of the blocks next to the one being checked. Stamps save clearing. All are (n,) int64."""

    nearby: Ints  # the block itself, and those that a positive edge joins it to
    listed_at: Ints  # by block: the position at which it last entered `nearby`
    apart_from: Ints  # by block: the last block that it was found to be incompatible with
    inner: Ints  # by block: the node of that other block which showed it,
    outer: Ints  # and its own


def _refutation(
    graph: SignedGraph, d: float, heaviest: float, comparison: Comparison, run: Run
) -> tuple[Ints, Ints] | None:
    blocks = singletons(graph.n)
    links = np.full((graph.n, 2), -1)
    # I_uv is at most the strength of u plus one of its weights, so near the answer only hubs are looked at.
    comparison.is_wanted[:] = graph.strength + np.minimum(graph.strength, heaviest) > 2 * d
    hubs = np.flatnonzero(comparison.is_wanted)
    position = 0
    hubs = hubs[np.argsort(-graph.degrees[hubs])[1:]]  # the pairs of the largest are met from their other ends
    while position < len(hubs) and not run.should_stop():
        position = _link(graph, d, hubs, position, blocks, links, comparison)
    # A node that is alone in its block and of strength at most d passes whatever is decided.
    comparison.is_wanted[:] = blocks.size[blocks.label] > 1
    candidates = np.flatnonzero(comparison.is_wanted | (graph.strength > d))
    candidates = candidates[np.argsort(blocks.label[candidates], kind="stable")]
    marks = _Marks(*(np.full(graph.n, -1) for _ in _Marks._fields))
    position = 0
    most_exposed = float(graph.exposure.max())
    while 0 <= position < len(candidates) and not run.should_stop():
        position = _check(graph, d, most_exposed, candidates, position, blocks, marks, comparison)
    if position != _REFUTED:
        return None
    block = marks.nearby[0]
    others = np.flatnonzero(marks.apart_from == block)
    others = others[marks.listed_at[others] == marks.listed_at[block]] if block not in others else np.array([block])
    links = links[links[:, 0] >= 0]
    together = links[np.isin(blocks.label[links[:, 0]], np.append(others, block))]
    return together, np.column_stack([marks.inner[others], marks.outer[others]])


@kernel
def _link(
    graph: SignedGraph, d: float, hubs: Ints, position: int, blocks: Groups, links: Ints, comparison: Comparison
) -> int:
    """Merge the blocks of the `links`, pairs with I > 2d, for the hubs from `position`. Returns where to go on."""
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
                links[smaller, 0], links[smaller, 1] = u, v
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
    work = 0
    block = -1
    nearby_count = 0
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
                apart_from[label[v]], marks.inner[label[v]], marks.outer[label[v]] = block, u, v
        # Nodes beyond two hops can be incompatible with u only through the pairs that have no edge.
        if graph.exposure[u] + most_exposed + 2 * graph.repulsion > 2 * d:
            for rank in range(nearby_count):
                v = other = marks.nearby[rank]
                for _ in range(blocks.size[other]):
                    work += 1
                    if apart_from[other] == block:
                        break
                    if v != u and difference(graph, u, v, comparison) > 2 * d:
                        apart_from[other], marks.inner[other], marks.outer[other] = block, u, v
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
        forced = 0.0
        non_neighbours = blocks.size[block] - 1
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


def _disjoint_pairs(graph: SignedGraph, run: Run) -> Ints:
    """Together or apart, dis(u) + dis(v) >= min(I_uv, S_uv). Match the nodes greedily by that."""
    order = np.argsort(-graph.strength, kind="stable")
    partners = np.full(graph.n, -1)
    comparison = new_comparison(graph.n)
    position = 0
    while position < graph.n and not run.should_stop():
        position = _pair_up(graph, order, position, partners, comparison)
    firsts = np.flatnonzero(partners > np.arange(graph.n))
    return np.column_stack([firsts, partners[firsts]])


@kernel
def _pair_up(graph: SignedGraph, order: Ints, position: int, partners: Ints, comparison: Comparison) -> int:
    work = 0
    while position < len(order) and work < ARCS_PER_CALL:
        u = order[position]
        position += 1
        if partners[u] >= 0:
            continue
        work += compare(graph, u, comparison)
        partner, most = u, 0.0
        for rank in range(comparison.tally[0]):
            v = comparison.reached[rank]
            cost = min(comparison.overlap[v], difference(graph, u, v, comparison))
            if partners[v] < 0 and cost > most:
                partner, most = v, cost
        if partner != u:
            partners[u], partners[partner] = partner, u
    return position
