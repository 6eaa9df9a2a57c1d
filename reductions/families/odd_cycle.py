"""A cut crosses every cycle an even number of times (Barahona and Mahjoub 1986).

Let ~i stand for the side that i is not on, so that x[~i, j] = 1 - x[i, j]. A row is a walk over such nodes, with a last
step to the opposite of its first node. It must change sides on the way, so its length is at least 1.
"""

import numpy as np

from reductions.arrays import Floats, Ints
from reductions.forms import family
from reductions.forms.family import Family, HoldsFor, NodeSolution, Separated
from reductions.forms.metric_block import MetricBlock
from reductions.forms.ragged import NO_POINT, NodeLists, PairRows, row_sums
from reductions.kernels.shortest_paths import Adjacency, Search, adjacency, dijkstra, forget, new_search
from reductions.runtime.jit import kernel

_PENALTIES = (0.1, 0.02, 1e-4)  # per edge: long cycles are sought only once short ones are scarce
_SCARCE = 0.05  # rows per point
_LONGEST = 200  # nodes of a row
_MOST_VISITS = 3_000_000  # nodes reached in one call, which keeps it under a second


class OddCycle(Family):
    name = "odd_cycle"
    holds_for = HoldsFor.CUTS
    has_sides = True
    limit = 1.0

    def rows(self, lists: NodeLists) -> PairRows:
        before = lists.predecessors()
        is_other_side = lists.nodes < 0
        changes_side = is_other_side != is_other_side[before]
        changes_side[lists.firsts()] ^= True
        limits = row_sums(lists.starts, 1.0 * changes_side) - (lists.widths > 0)
        points = lists.points
        return PairRows(lists.starts, points[before], points, np.where(changes_side, 1.0, -1.0), limits)

    def separate(self, block: MetricBlock, x: Floats, search: family.Search) -> Separated:
        """Return violated rows on the edges of a sparse metric."""
        from reductions.families.blocks import cut

        return cut.odd_cycles(block, x, search)

    def cuts(self, node: NodeSolution) -> NodeLists:
        if node.is_complete:  # there, triangles imply these rows
            return NodeLists.of()
        tables = []
        for penalty in _PENALTIES:
            sources = node.rng.permutation(node.n)
            tables.append(violated(node.n, node.u, node.v, node.x, sources, penalty, node.threshold))
            if len(tables[-1]) > _SCARCE * node.n:
                break
        return NodeLists.of(*tables)

    def recession(self) -> Family:
        """Return this family. The lengths that it constrains lie in [0, 1], so their only direction is 0."""
        return self


def violated(n: int, u: Ints, v: Ints, x: Floats, sources: Ints, penalty: float, threshold: float) -> Ints:
    """The shortest violated walk through each source that is on none so far, with a `penalty` on each edge."""
    graph = adjacency(
        2 * n, np.concatenate([2 * u, 2 * u + 1] * 2), np.concatenate([2 * v, 2 * v + 1, 2 * v + 1, 2 * v])
    )
    lengths = np.concatenate([x, x, 1 - x, 1 - x])[graph.edges] + penalty
    return _search(graph, lengths, sources, 1 - threshold, new_search(2 * n))


@kernel
def _search(graph: Adjacency, lengths: Floats, sources: Ints, below: float, search: Search) -> Ints:
    rows = np.full((len(sources), _LONGEST), NO_POINT, np.int32)
    uses = np.zeros(len(search.order), np.int64)
    count = visits = 0
    for source in sources:
        if uses[source] < 2 and visits < _MOST_VISITS:
            size, reached = shortest_odd_walk(graph, lengths, 2 * source, below, search, rows[count])
            for at in range(size):
                point = rows[count, at] >> 1
                rows[count, at] = ~point if rows[count, at] & 1 else point
                uses[point] += 1
            count = count + (size > 0)
            visits = visits + reached
    return rows[:count]


@kernel
def shortest_odd_walk(
    graph: Adjacency, lengths: Floats, source: int, below: float, search: Search, out: Ints
) -> tuple[int, int]:
    """In a graph that looks the same from i and from i ^ 1, a walk shorter than `below` from some a to a ^ 1.

    By that symmetry, a search to half the length finds both halves. Their common start is left out, and so is the last
    node. Returns the number of nodes written to `out`, which is 0 without a walk that fits, and of nodes reached.
    """
    reached = dijkstra(graph, lengths, source, below / 2, search)
    near = -1
    far = -1
    for rank in range(reached):
        node = search.order[rank]
        for arc in range(graph.starts[node], graph.starts[node + 1]):
            length = search.distance[node] + lengths[arc] + search.distance[graph.heads[arc] ^ 1]
            if length < below:
                below = length
                near = node
                far = graph.heads[arc] ^ 1
    forget(search, reached)
    halves = search.heap
    sizes = np.zeros(2, np.int64)
    for half, node in enumerate((np.int64(near), np.int64(far))):
        while node >= 0 and sizes.sum() < min(len(out), len(halves)):
            halves[sizes.sum()], node = node, np.int64(search.parent[node])
            sizes[half] += 1
        if node >= 0 or near < 0:
            return 0, reached
    first = sizes[0]
    second = sizes[1]
    shared = 1
    while shared < min(first, second) and halves[first - 1 - shared] == halves[first + second - 1 - shared]:
        shared += 1
    first = first - shared + 1
    second = second - shared
    for at in range(first):
        out[at] = halves[first - 1 - at]
    for at in range(second):
        out[first + at] = halves[sizes[0] + at] ^ 1
    return first + second, reached


FAMILY = OddCycle()
