"""Connected sets: join the seeds by cheap paths, and grow them in an order whose every prefix is connected."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse import csgraph

from reductions.arrays import Bools, Floats, Ints
from reductions.forms.ratio_program import Candidate, RatioProgram, best_of
from reductions.forms.set_terms import decreasing
from reductions.runtime.jit import kernel
from reductions.runtime.run import Run

_PIECES_TRIED = 4  # the largest components of a set that are each joined to the seeds
_DISCOUNT = 1e-3  # A path through nodes that the set holds anyway is nearly free.


def node_costs(program: RatioProgram) -> Floats:
    """What a node uses up of the upper limits, or without any, what it may add to a cut."""
    used = [np.maximum(limit.linear, 0.0) / unit for limit, unit in zip(program.constraints, program.units)]
    costs = np.sum(used, axis=0) if np.any(used) else program.graph.sum(axis=1)
    return costs + 1e-9 * (costs.max() or 1.0)


def skeleton(program: RatioProgram, terminals: Bools, costs: Floats) -> Bools:
    """The terminals and cheap paths between those that have one: Mehlhorn's approximate Steiner tree."""
    roots = np.flatnonzero(terminals)
    members = terminals.copy()
    if len(roots) < 2:
        return members
    graph, (u, v) = program.graph, program.edges
    entering = sp.csr_array((costs[graph.indices], graph.indices, graph.indptr), shape=graph.shape)
    distance, parent, root = csgraph.dijkstra(entering, indices=roots, min_only=True, return_predecessors=True)
    bridges = np.flatnonzero(root[u] != root[v])
    bridges = bridges[np.argsort(distance[u[bridges]] + distance[v[bridges]], kind="stable")]
    ends = np.sort([root[u[bridges]], root[v[bridges]]], axis=0).astype(np.int64)
    ranks = np.unique(ends[0] * program.n + ends[1], return_index=True)[1]
    # A spanning tree depends only on the order of the lengths, so each bridge's rank can stand for its length.
    links = sp.csr_array((ranks + 1.0, tuple(ends[:, ranks].astype(np.int32))), shape=graph.shape)
    chosen = bridges[csgraph.minimum_spanning_tree(links).data.astype(np.int64) - 1]
    for node in np.concatenate([u[chosen], v[chosen]]).tolist():
        while not members[node]:
            members[node], node = True, parent[node]
    return members


@kernel
def _grow(starts: Ints, heads: Ints, wanted: Ints, core: int, out: Ints) -> int:
    """Take the nodes in the `wanted` order, but let each past the first `core` wait until a neighbour is taken."""
    waiting, touched = np.zeros(len(wanted), np.bool_), np.zeros(len(wanted), np.bool_)
    taken = done = 0
    for rank in range(len(wanted)):
        if rank >= core and not touched[wanted[rank]]:
            waiting[wanted[rank]] = True
            continue
        out[taken] = wanted[rank]
        taken += 1
        while done < taken:
            for arc in range(starts[out[done]], starts[out[done] + 1]):
                touched[heads[arc]] = True
                if waiting[heads[arc]]:
                    waiting[heads[arc]], out[taken] = False, heads[arc]
                    taken += 1
            done += 1
    return taken


def growth(program: RatioProgram, core: Bools, order: Ints) -> Ints:
    """`core`, then the nodes that it can reach, as near to `order` as keeps each next to an earlier one."""
    wanted = np.concatenate([np.flatnonzero(core), order[~core[order]]])
    graph = program.graph
    out = np.empty(program.n, np.int64)
    return out[: _grow(graph.indptr.astype(np.int64), graph.indices, wanted, int(core.sum()), out)]


def connect(program: RatioProgram, found: Candidate, scores: Floats, costs: Floats, run: Run) -> Candidate:
    """The best connected set among a few made from `found`: around the seeds, or joined to one of its pieces.

    The seeds must lie in one component of the graph, and if there are any, the graph must have no other.
    """
    groups = program.components(found.members)
    if len(groups) == 1 and found.violation == 0:
        return found
    order = decreasing(scores)
    order = order[np.argsort(~found.members[order], kind="stable")]

    def around(terminals: Bools, costs: Floats) -> Candidate:
        core = skeleton(program, terminals, costs)
        grown = growth(program, core, order)
        return program.prefix(grown, program.sweep(grown).best_length(int(core.sum())))

    candidates = [around(program.seeds, costs)] if program.seeds.any() else []
    for group in groups[:_PIECES_TRIED]:
        if candidates and run.should_stop():
            break
        terminals = program.seeds.copy()
        terminals[group[scores[group].argmax()]] = True
        candidates.append(around(terminals, np.where(found.members, _DISCOUNT * costs, costs)))
    return best_of(candidates)
