"""Directed, bipartite and signed modularity, each as a sum of terms on arcs."""

from typing import NamedTuple

import numpy as np

from metricopt.graphs.graph import Graph
from reductions.arrays import Bools, Floats, Ints, pair_count, pair_index
from reductions.forms.signed_program import SignedProgram
from reductions.runtime.memory import require_memory

_BYTES_PER_PAIR = 150  # through the relaxation and the local search


class NullModel(NamedTuple):
    """The weight of all arcs inside clusters is expected to be the sum over terms and clusters of  out x in.

    Attributes:
        outs, ins: a row for each term, with an entry for each node. `outs` holds the term's sign and scale.
    """

    outs: Floats
    ins: Floats

    def expected(self, labels: Ints) -> float:
        return float(sum(np.bincount(labels, out) @ np.bincount(labels, into) for out, into in zip(*self)))

    def on_pairs(self, u: Ints, v: Ints) -> Floats:
        return sum((out[u] * into[v] + out[v] * into[u] for out, into in zip(*self)), np.zeros(len(u)))


def null_model(n: int, tails: Ints, heads: Ints, weights: Floats, resolution: float) -> NullModel:
    """A term for the positive arcs and one for the negative, as shares of the size of all weights."""
    outs, ins = [], []
    for sign in (1.0, -1.0):
        if (own := np.maximum(sign * weights, 0.0)).any():
            outs.append(sign * resolution * np.bincount(tails, own, n) / np.abs(weights).sum())
            ins.append(np.bincount(heads, own, n) / own.sum())
    return NullModel(np.reshape(outs, (len(outs), n)), np.reshape(ins, (len(ins), n)))


def as_arcs(graph: Graph, side: Bools | None) -> tuple[Ints, Ints, Floats]:
    """Each edge both ways, or from the `side` of a bipartite graph to the other."""
    if side is None:
        nodes = np.arange(graph.n)
        tails, heads = np.concatenate([graph.u, graph.v, nodes]), np.concatenate([graph.v, graph.u, nodes])
        return tails, heads, np.concatenate([graph.weights, graph.weights, 2 * graph.loops])
    within = (side[graph.u] == side[graph.v]) & (graph.weights != 0)
    loops = np.flatnonzero(graph.loops)
    for a, b in zip(np.append(graph.u[within], loops)[:1].tolist(), np.append(graph.v[within], loops).tolist()):
        raise ValueError(
            f"bipartite must name the nodes of one side, but the edge ({graph.nodes[a]!r}, {graph.nodes[b]!r}) has "
            f"{'both ends' if side[a] else 'neither end'} among them."
        )
    return np.where(side[graph.u], graph.u, graph.v), np.where(side[graph.u], graph.v, graph.u), graph.weights


def on_all_pairs(graph: Graph, shares: Floats, null: NullModel) -> SignedProgram:
    """Each pair weighs its edge's share of all weight, less what is expected. No one product per pair gives that."""
    n, remedy = graph.n, "Plain modularity, on the undirected graph, needs memory only for its edges."
    require_memory(_BYTES_PER_PAIR * pair_count(n), f"this modularity on all pairs of {n:,} nodes", remedy)
    u, v = np.triu_indices(n, 1)
    weights = -null.on_pairs(u, v)
    weights[pair_index(n, graph.u, graph.v)] += shares
    return SignedProgram(n, u[weights != 0], v[weights != 0], weights[weights != 0], np.zeros(n))
