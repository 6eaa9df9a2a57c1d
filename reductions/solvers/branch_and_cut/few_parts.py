"""The best partition into at most k parts where only the listed pairs have a cost, one block at a time.

A node that fewer than k others repel, and none attracts, can always take a part that none of them has. Blocks share
single nodes, so renaming the parts of each block makes them agree.
"""

import numpy as np

from reductions.arrays import Ints
from reductions.check.pieces import Pieces
from reductions.forms.exact import Exact
from reductions.kernels.blocks import blocks
from reductions.kernels.shortest_paths import Adjacency, adjacency
from reductions.runtime.run import Run
from reductions.solvers.branch_and_cut.search import Plan, start_cost
from reductions.transforms.components import by_label


def applies(exact: Exact) -> bool:
    """Return whether a number of parts is the only side constraint of a `SignedProgram` without repulsion."""
    side = exact.side
    if side is None or side.has_rows or side.limits is not None:
        return False
    return bool(side.most_parts) and not exact.form.repulsion.any()


def plan(exact: Exact, run: Run) -> Plan:
    """Return the blocks of the core in which the start loses anything."""
    assert exact.side is not None
    signed = exact.form
    parts = exact.side.most_parts
    u, v, weights = (values[signed.weights != 0] for values in (signed.u, signed.v, signed.weights))
    graph = adjacency(signed.n, u, v)
    peeled = _peel(graph, np.bincount(np.append(u, v), np.tile(weights > 0, 2), signed.n) > 0, parts)
    in_core = ~(np.isin(u, peeled) | np.isin(v, peeled))
    u = u[in_core]
    v = v[in_core]
    block = blocks(signed.n, u, v)
    maker = Pieces(exact)
    members = [np.unique([u[own], v[own]]).astype(np.int64) for own in by_label(block, block.max(initial=-1) + 1)]
    problems = [maker.on(nodes) for nodes in members]
    searched = [number for number, piece in enumerate(problems) if start_cost(piece) > 0]

    def join(found: list[Ints]) -> Ints:
        better = dict(zip(searched, found))
        labels = np.full(signed.n, -1)
        for number, (nodes, piece) in enumerate(zip(members, problems)):
            own = np.unique(better.get(number, piece.start), return_inverse=True)[1]
            shifts = (labels[nodes] - own)[labels[nodes] >= 0]
            labels[nodes] = (own + shifts[:1].sum()) % parts
        for node in reversed(peeled):
            taken = set(labels[graph.heads[graph.starts[node] : graph.starts[node + 1]]].tolist())
            labels[node] = next(part for part in range(parts) if part not in taken)
        return labels

    return Plan([(members[number], problems[number]) for number in searched], signed.offset, join)


def _peel(graph: Adjacency, is_attracted: np.ndarray, parts: int) -> list[int]:
    """Return nodes without attraction, in an order in which each has fewer than `parts` neighbours left."""
    degrees = np.diff(graph.starts)
    peeled: list[int] = np.flatnonzero((degrees < parts) & (~is_attracted | (degrees == 0))).tolist()
    for node in peeled:
        neighbours = graph.heads[graph.starts[node] : graph.starts[node + 1]]
        degrees[neighbours] -= 1
        peeled.extend(neighbours[(degrees[neighbours] == parts - 1) & ~is_attracted[neighbours]].tolist())
    return peeled
