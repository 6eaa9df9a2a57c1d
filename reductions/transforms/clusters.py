"""Where the constraints leave few clusters, list them all: the LP then picks clusters, with each node in one at most.

Splitting a cluster into the parts that attracting pairs connect loses nothing, and nor does taking out a node that the
rest does not attract. So only the others are listed, by the enumeration of Wernicke (2006). Two groups make a matching.
"""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from reductions.arrays import Floats, Ints
from reductions.forms.constrained import Marks, Merged
from reductions.forms.metric_program import MetricProgram, metric_program
from reductions.kernels.shortest_paths import Adjacency, adjacency
from reductions.runtime.jit import bare_kernel, kernel

_STEPS_PER_CLUSTER = 40  # that is allowed, after which the enumeration gives up
_SPARE_MEMBERS = 2_000_000  # places for members, beyond three for each cluster


class _Listing(NamedTuple):
    """Cluster c has the members starts[c]:starts[c + 1], whose pairs weigh gains[c] in all."""

    starts: Ints
    members: Ints
    gains: Floats


def apply(nodes: Merged, most: float, offset: float, widest: int, budget: int) -> MetricProgram | None:
    """Minimise `offset`, the cost of all nodes alone, less the gains of the clusters picked. A row is a node.

    None if some cluster has more than `widest` nodes, or there are more than `budget` of them.
    """
    signed = nodes.signed
    attracting = nodes.signed.weights > 0
    listed = adjacency(signed.n, signed.u, signed.v)
    near = adjacency(signed.n, signed.u[attracting], signed.v[attracting])
    out = _Listing(np.zeros(budget + 1, np.int32), np.empty(3 * budget + _SPARE_MEMBERS, np.int32), np.empty(budget))
    weights = signed.weights[listed.edges]
    count = _enumerate(near, listed, weights, signed.repulsion, nodes.sizes, nodes.marks, most, widest, out)
    if count <= 0:
        return None
    members = out.members[: out.starts[count]]
    rows = sp.csc_array((np.ones(len(members)), members, out.starts[: count + 1]), (signed.n, count)).tocsr()
    return metric_program((), count, linear=-out.gains[:count], lower=0, upper=1, rows=rows, row_upper=1, offset=offset)


@bare_kernel
def _weight(listed: Adjacency, weights: Floats, mass: Floats, u: int, v: int) -> float:
    low = listed.starts[u]
    high = listed.starts[u + 1]
    while low < high:
        middle = (low + high) >> 1
        if listed.heads[middle] == v:
            return weights[middle]
        low, high = (middle + 1, high) if listed.heads[middle] < v else (low, middle)
    return -mass[u] * mass[v]


@bare_kernel
def _share_a_bit(marks: Marks, node: Any, held: Marks, depth: int) -> bool:
    for word in range(marks.shape[1]):  # noqa: SIM110
        if marks[node, word] & held[depth, word]:
            return True
    return False


@kernel
def _enumerate(
    near: Adjacency,
    listed: Adjacency,
    weights: Floats,
    mass: Floats,
    sizes: Floats,
    marks: Marks,
    most: float,
    widest: int,
    out: _Listing,
) -> int:
    """The number of clusters, or -1. Each is grown from its first node, by the candidates turn[d]:end[d] at depth d.

    At depth d the cluster is chosen[:d], and links[d, i] is the weight between chosen[i] and the rest of it.
    """
    n = len(mass)
    levels = widest + 2
    candidates, is_candidate = np.zeros(n, np.int64), np.zeros(n, np.bool_)
    chosen, turn, end = np.zeros(levels, np.int64), np.zeros(levels, np.int64), np.zeros(levels, np.int64)
    total = np.zeros(levels)
    links = np.zeros((levels, levels))
    held = np.zeros((levels, marks.shape[1]), np.uint64)
    count = 0
    steps = _STEPS_PER_CLUSTER * len(out.gains)
    for first in range(n):
        depth, candidates[0], turn[0], end[0] = 0, first, 0, 1
        while depth or turn[0] == 0:
            if turn[depth] == end[depth]:
                for at in range(end[depth - 1], end[depth]):
                    is_candidate[candidates[at]] = False
                depth -= 1
                continue
            node = candidates[turn[depth]]
            steps = steps - 1
            turn[depth] += 1
            if total[depth] + sizes[node] > most or _share_a_bit(marks, node, held, depth):
                continue
            own, gain, weakest = 0.0, 0.0, np.inf
            for i in range(depth):
                weight = _weight(listed, weights, mass, node, chosen[i])
                link = links[depth + 1, i] = links[depth, i] + weight
                own = own + weight
                gain = gain + link
                weakest = min(weakest, link)
            if own == -np.inf:
                continue
            chosen[depth], links[depth + 1, depth], total[depth + 1] = node, own, total[depth] + sizes[node]
            for word in range(marks.shape[1]):
                held[depth + 1, word] = held[depth, word] | marks[node, word]
            depth, steps = depth + 1, steps - depth
            if depth > widest or steps < 0 or count == len(out.gains) or out.starts[count] + depth > len(out.members):
                return -1
            if min(weakest, own) > 0:
                for i in range(depth):
                    out.members[out.starts[count] + i] = chosen[i]
                out.gains[count], out.starts[count + 1] = (gain + own) / 2, out.starts[count] + depth
                count += 1
            turn[depth], end[depth] = turn[depth - 1], end[depth - 1]
            for arc in range(near.starts[node], near.starts[node + 1]):
                head = np.int64(near.heads[arc])
                if head > first and not is_candidate[head] and total[depth] + sizes[head] <= most:
                    if not _share_a_bit(marks, head, held, depth):
                        candidates[end[depth]], is_candidate[head] = head, True
                        end[depth] += 1
    return count
