"""The instance of min-max clustering, and the comparison of two nodes' neighbourhoods.

With w+ and w- the positive and negative parts of the weights, and t running over the other nodes,

    I_uv = 2 w+_uv + sum of min(w+_ut, w+_vt)                        if u, v are apart,    dis(u) + dis(v) >= I_uv
    S_uv = 2 w-_uv + sum of min(w+_ut, w-_vt) + min(w-_ut, w+_vt)    if they are together, dis(u) + dis(v) >= S_uv

For unit weights these are the sizes of the intersection and of the symmetric difference of the closed
neighbourhoods (Heidrich, Irmai and Andres 2024, Lemma 1).
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from reductions.arrays import Bools, Floats, Ints
from reductions.forms.min_max import MinMaxProgram
from reductions.runtime.jit import inline_kernel, kernel

ARCS_PER_CALL = 5_000_000  # a kernel returns after visiting about this many, so that a solve can be stopped
_WHOLE_LIMIT = 2**36  # whole weights up to this strength have exact sums


class SignedGraph(NamedTuple):
    """Node u owns the arcs starts[u]:starts[u + 1]. Every pair without an arc has the weight -repulsion."""

    starts: Ints  # (n + 1,) int64
    heads: Ints  # (2m,) int32
    weights: Floats  # (2m,)
    repulsion: float
    strength: Floats  # (n,) sum of w+: the disagreement of a node on its own
    exposure: Floats  # (n,) sum of min(w+, repulsion): a node's part of S with a node that it shares nothing with

    @property
    def n(self) -> int:
        return len(self.strength)

    @property
    def degrees(self) -> Ints:
        return np.diff(self.starts)

    @property
    def tails(self) -> Ints:
        return np.repeat(np.arange(self.n, dtype=np.int32), self.degrees)

    @property
    def is_whole(self) -> bool:
        """Whether every disagreement is a whole number, and small enough for its sums to be exact."""
        largest = self.strength.max(initial=0) + self.repulsion
        return (
            largest <= _WHOLE_LIMIT
            and self.repulsion.is_integer()
            and not np.any(self.weights != np.rint(self.weights))
        )

    @property
    def two_hop_arcs(self) -> int:
        """The work of comparing every node with all others."""
        return int(self.degrees @ self.degrees)

    def program(self, p: float) -> MinMaxProgram:
        return MinMaxProgram(self.starts, self.heads, self.weights, self.repulsion, p)

    def matrix(self) -> sp.csr_array:
        return sp.csr_array((self.weights, self.heads, self.starts), shape=(self.n, self.n))

    def unweighted(self) -> "SignedGraph":
        """The instance with +1 on the positive edges and -1 on all other pairs."""
        if self.repulsion == 1 and np.all(self.weights == 1):
            return self
        return signed_graph(self.matrix() > 0, 1.0)

    def norm(self, labels: Ints, p: float) -> float:
        """The p-norm of the disagreements. They are scaled exactly, so that no square overflows or vanishes."""
        disagreements = self.disagreements(labels)
        if not disagreements.any():
            return 0.0
        exponent = np.frexp(disagreements.max())[1]
        return float(np.ldexp(np.linalg.norm(np.ldexp(disagreements, -exponent), p), exponent))

    def disagreements(self, labels: Ints) -> Floats:
        """For each node, the weight of its positive pairs that are cut and of its negative pairs that are not."""
        tails = self.tails
        inside = labels[tails] == labels[self.heads]
        listed = np.bincount(tails, np.maximum(np.where(inside, -self.weights, self.weights), 0), self.n)
        non_neighbours = np.bincount(labels)[labels] - 1 - np.bincount(tails[inside], minlength=self.n)
        return np.asarray(listed + self.repulsion * non_neighbours, np.float64)


def signed_graph(adjacency: sp.csr_array, repulsion: float) -> SignedGraph:
    """The instance of a symmetric matrix with an empty diagonal. A stored zero is a neutral pair."""
    n = adjacency.shape[0]
    starts = adjacency.indptr.astype(np.int64)
    weights = adjacency.data.astype(np.float64)
    tails = np.repeat(np.arange(n), np.diff(starts))
    strength, exposure = (np.bincount(tails, weights.clip(0, cap), n).astype(np.float64) for cap in (np.inf, repulsion))
    return SignedGraph(starts, adjacency.indices.astype(np.int32), weights, float(repulsion), strength, exposure)


class Comparison(NamedTuple):
    """The result of `compare`. Entries are zero beyond two hops, so no table of all pairs is needed."""

    is_wanted: Bools  # (n,) the nodes to compare with: the fewer, the more of the work stays in the cache
    overlap: Floats  # (n,) I_uv
    correction: Floats  # (n,) what S_uv differs by from that of two nodes that share nothing
    is_reached: Bools  # (n,)
    reached: Ints  # (n,) the wanted nodes within two hops of u
    tally: Ints  # (1,) how many there are


def new_comparison(n: int) -> Comparison:
    reach = np.zeros(n, np.bool_), np.zeros(n, np.int32), np.zeros(1, np.int64)
    return Comparison(np.ones(n, np.bool_), np.zeros(n), np.zeros(n), *reach)


@kernel
def compare(graph: SignedGraph, u: int, comparison: Comparison) -> int:
    """Compare u with every wanted node, and return the number of arcs visited."""
    starts, heads, weights, repulsion = graph.starts, graph.heads, graph.weights, graph.repulsion
    is_wanted, overlap, correction, is_reached, reached, tally = comparison
    for rank in range(tally[0]):
        v = reached[rank]
        overlap[v], correction[v], is_reached[v] = 0.0, 0.0, False
    found, work = 0, 1
    for arc in range(starts[u], starts[u + 1]):
        t = heads[arc]
        ut_plus = max(weights[arc], 0.0)
        ut_minus = max(-weights[arc], 0.0)
        ut_exposed = min(ut_plus, repulsion)
        for onward in range(starts[t], starts[t + 1]):
            # The arc back to u stands for the pair (u, t) itself.
            v = t if heads[onward] == u else heads[onward]
            if not is_wanted[v]:
                continue
            if v == t:
                overlap[v] += 2 * ut_plus
                correction[v] += 2 * (ut_minus - repulsion - ut_exposed)
            else:
                vt_plus = max(weights[onward], 0.0)
                vt_minus = max(-weights[onward], 0.0)
                overlap[v] += min(ut_plus, vt_plus)
                correction[v] += min(ut_plus, vt_minus) + min(ut_minus, vt_plus) - ut_exposed - min(vt_plus, repulsion)
            if not is_reached[v]:
                is_reached[v], reached[found] = True, v
                found += 1
        work += starts[t + 1] - starts[t]
    tally[0] = found
    return work


@inline_kernel
def difference(graph: SignedGraph, u: int, v: int, comparison: Comparison) -> float:
    """S_uv for a wanted v other than u, after `compare(graph, u, comparison)`."""
    return graph.exposure[u] + graph.exposure[v] + 2 * graph.repulsion + comparison.correction[v]
