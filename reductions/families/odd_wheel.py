"""With y = 1 - x, the y from a hub to a cycle of k points, less the y along it, is at most k // 2 in any partition.

The hub comes first in a row. For odd k these are the 2-chorded wheels of Chopra and Rao (1993). They are found as
shortest odd cycles (Deza, Grötschel and Laurent 1992).
"""

import numpy as np

from reductions.arrays import Floats, Ints
from reductions.families.odd_cycle import shortest_odd_walk
from reductions.forms.family import Family, HoldsFor, NodeSolution
from reductions.forms.ragged import NO_POINT, NodeLists, PairRows, starts_of
from reductions.kernels.shortest_paths import Adjacency, Search, new_search
from reductions.runtime.jit import kernel

_MOST_SPOKES = 24  # points among which the cycle of one hub is sought
_LEAST_SPOKE = 0.15  # a y closer than this to 0 or 1 seldom lies on a violated wheel
_LEAST_VIOLATION = 0.02  # of a row that is worth adding
_PENALTY_PER_EDGE = 0.002  # favours short cycles
_TRIES = 4  # searches for each hub


class OddWheel(Family):
    name = "odd_wheel"
    holds_for = HoldsFor.PARTITIONS
    limit = 1.0

    def rows(self, lists: NodeLists) -> PairRows:
        """Each point of the rim has two terms: its spoke, and the edge to the point before it."""
        is_on_rim = np.ones(len(lists.nodes), bool)
        is_on_rim[lists.firsts()] = False
        rim = NodeLists(starts_of(np.maximum(lists.widths - 1, 0)), lists.nodes[is_on_rim])
        hubs = lists.nodes[np.repeat(lists.starts[:-1], rim.widths)]
        others = np.column_stack([hubs, rim.nodes[rim.predecessors()]]).ravel()
        values = np.tile([-1.0, 1.0], len(hubs))
        return PairRows(2 * rim.starts, np.repeat(rim.nodes, 2), others, values, (rim.widths // 2).astype(np.float64))

    def cuts(self, node: NodeSolution) -> NodeLists:
        if node.is_cut or not node.is_complete or node.level < node.TOP_LEVEL:
            return NodeLists.of()
        return NodeLists.of(violated(node.together, node.rng))


def violated(together: Floats, rng: np.random.Generator) -> Ints:
    """`together` is the square matrix of 1 - x."""
    return _search(together, rng.permutation(len(together)), new_search(2 * _MOST_SPOKES))


@kernel
def _search(together: Floats, order: Ints, search: Search) -> Ints:
    """An edge ij has the length 1/2 + y[i, j] - (y[hub, i] + y[hub, j]) / 2, and an odd cycle below 1/2 is violated."""
    n = len(together)
    count = 0
    room = 2 * _MOST_SPOKES**2
    rows = np.full((n * _TRIES, _MOST_SPOKES + 1), NO_POINT, np.int32)
    graph = Adjacency(np.zeros(2 * _MOST_SPOKES + 1, np.int64), np.zeros(room, np.int32), np.zeros(room, np.int32))
    lengths = np.zeros(room)
    rim = np.zeros(_MOST_SPOKES, np.int64)
    walk = np.zeros(_MOST_SPOKES, np.int32)
    for hub in range(n):
        size = arcs = tries = 0
        for point in order:
            if size < _MOST_SPOKES and _LEAST_SPOKE < together[hub, point] < 1 - _LEAST_SPOKE:
                rim[size], size = point, size + 1
        for tail in range(2 * size):
            for head in range(size):
                i = rim[tail >> 1]
                j = rim[head]
                length = max(0.5 + together[i, j] - (together[hub, i] + together[hub, j]) / 2, 0.0)
                if i != j and length < 0.4:
                    graph.heads[arcs], lengths[arcs] = 2 * head + 1 - (tail & 1), length + _PENALTY_PER_EDGE
                    arcs += 1
            graph.starts[tail + 1] = arcs
        used = 0
        for start in range(size if size >= 5 else 0):
            if tries < _TRIES and not used >> start & 1:
                k = shortest_odd_walk(graph, lengths, 2 * start, 0.5 - _LEAST_VIOLATION, search, walk)[0]
                tries = tries + 1
                for at in range(k):
                    rows[count, at + 1], used = rim[walk[at] >> 1], used | 1 << (walk[at] >> 1)
                if k:
                    rows[count, 0], count = hub, count + 1
    return rows[:count]


FAMILY = OddWheel()
