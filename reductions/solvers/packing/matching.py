"""The heaviest matching of a bipartite graph, by shortest augmenting paths (Tomizawa 1971; Edmonds and Karp 1972).

SciPy's sparse assignment returns no prices, which are the proof, cannot be stopped, and is slower on large graphs.
"""

import heapq

import numpy as np

from reductions.arrays import Bools, Floats, Ints
from reductions.forms.answer import Answer, Ending
from reductions.forms.metric_program import MetricProgram
from reductions.kernels.components import components
from reductions.kernels.shortest_paths import Adjacency, adjacency
from reductions.runtime.jit import kernel
from reductions.runtime.run import Run
from reductions.solvers.packing.sets import Sets, as_answer
from reductions.solvers.shared.best import Best

_ARCS_PER_CALL = 5_000_000  # between two looks at the clock


def left_side(program: MetricProgram) -> Bools | None:
    """One side of the rows, if every variable of a packing LP has one row on each side."""
    if not (np.bincount(program.rows.indices) == 2).all():
        return None
    n = program.rows.shape[0]
    u, v = Sets.of(program).members.reshape(-1, 2).T
    # A graph is bipartite when no node is connected to its copy in the double cover.
    halves = components(2 * n, np.append(u, v), np.append(v, u) + n).reshape(2, n)
    return None if (halves[0] == halves[1]).any() else halves[0] < halves[1]


def solve(program: MetricProgram, run: Run) -> Answer:
    is_left = left_side(program)
    assert is_left is not None
    n = len(is_left)
    _, members, gains = Sets.of(program)
    graph = adjacency(n, members[0::2], members[1::2])
    waiting = np.flatnonzero(is_left)
    prices = np.zeros(n)
    mates = np.full(n, -1)
    edges = np.full(n, -1)
    np.maximum.at(prices, np.where(is_left[members[0::2]], members[0::2], members[1::2]), gains)
    arc_gains = gains[graph.edges]
    while len(waiting) and not run.should_stop():
        waiting = waiting[_augment(graph, arc_gains, waiting, prices, mates, edges) :]
    best = Best()
    picked = np.zeros(program.size)
    picked[edges[edges >= 0]] = 1.0
    best.offer_point(picked, program.offset - float(gains @ picked))
    best.offer_bound(min(program.offset - float(prices.sum()), best.upper), np.maximum(prices, 0.0))
    return as_answer("matching", Ending.STOPPED if len(waiting) else Ending.FINISHED, best, 0)


@kernel
def _augment(graph: Adjacency, gains: Floats, waiting: Ints, prices: Floats, mates: Ints, edges: Ints) -> int:
    """Bring in the first left nodes that are `waiting`, and return their number.

    The two prices of an edge sum to at least its gain, and to just that if it is matched. A path ends at a free right
    node, or at a left node that drops out because its price has fallen to 0. `edges` is kept for the right nodes.
    """
    n = len(prices)
    work = 0
    distance, before, by_edge = np.full(n, np.inf), np.zeros(n, np.int64), np.zeros(n, np.int64)
    for done, source in enumerate(waiting):
        if work > _ARCS_PER_CALL:
            return done
        heap = [(np.inf, 0, source)]
        reached = [source]
        left = source
        so_far = 0.0
        distance[source], end, length = 0.0, source, np.inf
        while True:
            if so_far + prices[left] < length:
                end = left
                length = so_far + prices[left]
            for arc in range(graph.starts[left], graph.starts[left + 1]):
                right = np.int64(graph.heads[arc])
                work = work + 1
                key = so_far + max(prices[left] + prices[right] - gains[arc], 0.0)
                if key < min(distance[right], length):
                    distance[right], before[right], by_edge[right] = key, left, graph.edges[arc]
                    reached.append(right)
                    if mates[right] < 0:
                        end, length = right, key
                    else:
                        heapq.heappush(heap, (key, work, right))
            so_far, _, right = heapq.heappop(heap)
            while distance[right] < so_far < length:
                so_far, _, right = heapq.heappop(heap)
            if so_far >= length:
                break
            left = mates[right]
        prices[source] -= length
        for right in reached[1:]:
            if distance[right] < length:
                prices[right] += length - distance[right]
                prices[mates[right]] -= length - distance[right]
            distance[right] = np.inf
        right = end
        if end == source or mates[end] >= 0:
            right, mates[end] = mates[end], -1
        while right >= 0:
            left = before[right]
            mates[right], edges[right] = left, by_edge[right]
            right, mates[left] = mates[left], right
    return len(waiting)
