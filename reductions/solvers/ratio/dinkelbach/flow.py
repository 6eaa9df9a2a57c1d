"""Maximum flow with real capacities, by push and relabel (Goldberg and Tarjan). SciPy's takes 32-bit integers only.

A node with positive excess is a source and one with negative excess a sink. The flow of an edge runs from its
lower end to its higher, within [-capacity, capacity].
"""

from reductions.arrays import Floats, Ints
from reductions.kernels.shortest_paths import Adjacency
from reductions.runtime.jit import kernel


@kernel
def label(graph: Adjacency, capacities: Floats, flows: Floats, excess: Floats, heights: Ints, order: Ints) -> int:
    """heights = the residual distance to a sink, or n. Returns how many nodes reach one; `order` lists them."""
    starts, heads, edges = graph
    n = len(excess)
    reached = 0
    done = 0
    for node in range(n):
        heights[node] = n
        if excess[node] < 0:
            heights[node], order[reached] = 0, node
            reached += 1
    while done < reached:
        node = order[done]
        done += 1
        for arc in range(starts[node], starts[node + 1]):
            tail, edge = heads[arc], edges[arc]
            if heights[tail] == n and (flows[edge] if tail < node else -flows[edge]) < capacities[edge]:
                heights[tail], order[reached] = heights[node] + 1, tail
                reached += 1
    return reached


@kernel
def discharge(
    graph: Adjacency, capacities: Floats, flows: Floats, excess: Floats, heights: Ints, queue: Ints, count: int
) -> None:
    """Push from the first `count` nodes of the circular `queue`, until about two passes over the arcs are spent."""
    starts, heads, edges = graph
    n = len(excess)
    first = 0
    budget = 2 * (len(heads) + len(excess))
    while count and budget > 0:
        node = queue[first]
        first = (first + 1) % n
        count = count - 1
        while excess[node] > 0 and heights[node] < n:
            lowest = n
            budget -= 1 + starts[node + 1] - starts[node]
            for arc in range(starts[node], starts[node + 1]):
                head, edge = heads[arc], edges[arc]
                sign = 1.0 if node < head else -1.0
                room = capacities[edge] - sign * flows[edge]
                if room <= 0:
                    continue
                if heights[head] >= heights[node]:
                    lowest = min(lowest, heights[head])
                    continue
                amount = min(room, excess[node])
                flows[edge] = sign * capacities[edge] if amount == room else flows[edge] + sign * amount
                if excess[head] <= 0 < excess[head] + amount:
                    queue[(first + count) % n] = head
                    count += 1
                excess[head] += amount
                excess[node] -= amount
                if excess[node] <= 0:
                    break
            if excess[node] > 0:
                heights[node] = min(lowest + 1, n)
