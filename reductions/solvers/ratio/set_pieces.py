"""Build a set from the best connected pieces that any start has seen.

A good cut is often a union of small, far-apart pieces. One start finds one or two of them, and neither thresholding
nor moves of single nodes can add another.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from reductions.arrays import Floats, Ints
from reductions.forms.ratio_program import Candidate, RatioProgram, best_of
from reductions.runtime.jit import kernel
from reductions.runtime.run import Run

_PIECES_PER_ORDER = 24  # components kept from one order of the nodes
_PIECES_COMBINED = 48  # of all those, the best that unions are made from
_FIRST_PIECES = 12  # pieces from which a greedy union starts
_PIECES_LEFT_OUT = 6  # pieces whose complement is tried
_MAX_VISITS = 50_000_000  # nodes and edges visited in evaluating the unions


class SetPiece(NamedTuple):
    rate: float  # what it adds to the numerator, over what it adds to the denominator
    nodes: Ints  # sorted


@kernel
def _merge(starts: Ints, heads: Ints, order: Ints, sums: Floats, room: Floats, rates: Floats, links: Ints) -> None:
    """Follow the components of the prefixes of `order`, each under the name of its last node.

    `sums` (n, k) starts as what each node adds to each function, and ends as what its component adds. `rates` becomes
    finite for a component that fits in `room` and beats both all that it grew from and the one it next grows into.
    `links` (4, n) starts as -1. It gets each component's parent, first node and size, and the node after each node.
    """
    parent, first, size, after = links[0], links[1], links[2], links[3]
    top = np.full(len(rates), -1)
    record = np.full(len(rates), np.inf)
    for node in order:
        top[node], first[node], size[node] = node, node, 1
        for arc in range(starts[node], starts[node + 1]):
            other = np.int64(heads[arc])
            while other >= 0 and top[other] != other:
                if top[other] >= 0:
                    top[other] = top[top[other]]
                other = top[other]
            if other >= 0 and other != node:
                top[other] = parent[other] = node
                after[other], first[node] = first[node], first[other]
                size[node] += size[other]
                record[node] = min(record[node], record[other])
                for k in range(len(room)):
                    sums[node, k] += sums[other, k]
        fits = sums[node, 1] > 0
        for k in range(2, len(room)):
            fits = fits and sums[node, k] <= room[k]
        if fits and sums[node, 0] < record[node] * sums[node, 1]:
            rates[node] = record[node] = sums[node, 0] / sums[node, 1]
    for node in order:
        if parent[node] >= 0 and rates[parent[node]] < np.inf:
            rates[node] = np.inf


@kernel
def _listed(after: Ints, node: int, out: Ints) -> None:
    for position in range(len(out)):
        out[position], node = node, after[node]


def best_pieces(program: RatioProgram, order: Ints) -> list[SetPiece]:
    """The best components that the prefixes of `order` have, in a program without seeds."""
    chains = np.column_stack([function.chain(order) for function in program.functions])
    sums = np.empty_like(chains[1:])
    rates = np.full(program.n, np.inf)
    links = np.full((4, program.n), -1)
    sums[order] = np.diff(chains, axis=0)
    # Past its peak a balance falls towards 0, and the rate of a nearly whole set means nothing.
    graph = program.graph
    rising = order[: chains[:, 1].argmax()]
    _merge(graph.indptr, graph.indices, rising, sums, np.maximum(-chains[0], 0.0), rates, links)
    chosen = np.flatnonzero(rates < np.inf)
    found = []
    for last in chosen[np.argsort(rates[chosen], kind="stable")[:_PIECES_PER_ORDER]]:
        nodes = np.empty(links[2, last], np.int32)
        _listed(links[3], links[1, last], nodes)
        found.append(SetPiece(float(rates[last]), np.sort(nodes)))
    return found


def combine(program: RatioProgram, pieces: Iterable[SetPiece], run: Run) -> Candidate | None:
    """The best union found greedily from each of several first pieces, or else all the nodes but one piece.

    The pieces are of `program.without_seeds`.
    """
    ranked = sorted(pieces, key=lambda piece: piece.rate)
    distinct = list({piece.nodes.tobytes(): piece.nodes for piece in ranked}.values())[:_PIECES_COMBINED]
    if not distinct or run.should_stop():
        return None
    free = np.flatnonzero(~program.seeds)
    used = np.zeros(program.n, np.bool_)
    used[free[np.concatenate(distinct)]] = True
    small = program.restrict(program.seeds, used)
    position = np.cumsum(used) - 1
    groups = [position[free[nodes]] for nodes in distinct]
    rounds = _MAX_VISITS // (len(groups) * (small.n + len(small.edges[0])))
    unions = []
    for first in groups[: max(1, min(rounds, _FIRST_PIECES))]:
        union = small.prefix(first, len(first))
        for group in groups:
            if not union.members[group].all() and not run.should_stop():
                members = union.members.copy()
                members[group] = True
                union = best_of([union, small.candidate(members)])
        unions.append(union)
    members = program.seeds.copy()
    members[used] = best_of(unions).members
    everyone = np.arange(program.n)
    rests = [~np.isin(everyone, free[nodes]) for nodes in distinct[:_PIECES_LEFT_OUT]]
    return best_of(program.candidate(each) for each in (members, *rests) if each.any())
