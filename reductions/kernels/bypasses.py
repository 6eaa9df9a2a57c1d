"""For single edges, the shortest path between their ends, by a search from both ends (Pohl 1971).

The end that has visited fewer nodes goes on. So an edge between a small and a large region of nearly zero length costs
only the small one, where a search from one end, as in `detours`, may take in the whole graph.
"""

import heapq

import numpy as np

from reductions.arrays import Floats, Ints
from reductions.kernels.shortest_paths import Adjacency
from reductions.runtime.jit import kernel


@kernel
def bypasses(graph: Adjacency, arc_lengths: Floats, u: Ints, v: Ints, limits: Floats) -> tuple[Ints, Ints, Ints, int]:
    """Return the pairs (u, v) that a path shorter than their limit joins, and the shortest such path of each.

    The paths are lists of edges from u to v that lie end to end, each after one free place. The second array has the
    length of each list with that place, and the third the edges. Last comes the number of nodes visited.
    """
    starts, heads, edges = graph
    n = len(starts) - 1
    distance = np.full((2, n), np.inf)  # from u, and from v
    parent = np.zeros((2, n), np.int64)
    parent_edge = np.zeros((2, n), np.int64)
    found = [0][:0]
    widths = [0][:0]
    members = [0][:0]
    visits = 0
    for pair in range(len(limits)):
        ends = (np.int64(u[pair]), np.int64(v[pair]))
        queues = ([(0.0, ends[0])], [(0.0, ends[1])])
        distance[0, ends[0]] = distance[1, ends[1]] = 0.0
        touched = [ends[0], ends[1]]
        best = limits[pair]
        meeting = np.int64(-1)
        lead = 0  # the visits from u, less those from v
        while len(queues[0]) and len(queues[1]) and queues[0][0][0] + queues[1][0][0] < best:
            side = 1 if lead > 0 else 0
            so_far, node = heapq.heappop(queues[side])
            if so_far > distance[side, node]:
                continue
            lead += 1 - 2 * side
            for arc in range(starts[node], starts[node + 1]):
                head = np.int64(heads[arc])
                length = so_far + arc_lengths[arc]
                if length >= best or length >= distance[side, head]:
                    continue
                distance[side, head] = length
                parent[side, head] = node
                parent_edge[side, head] = edges[arc]
                touched.append(head)
                heapq.heappush(queues[side], (length, head))
                if length + distance[1 - side, head] < best:
                    best = length + distance[1 - side, head]
                    meeting = head
        if meeting >= 0:
            first = len(members)
            members.append(0)
            for side in range(2):
                half = [0][:0]
                node = meeting
                while node != ends[side]:
                    half.append(parent_edge[side, node])
                    node = parent[side, node]
                members.extend(half if side else half[::-1])
            found.append(pair)
            widths.append(len(members) - first)
        visits += len(touched)
        for node in touched:
            distance[0, node] = distance[1, node] = np.inf
    return np.array(found, np.int64), np.array(widths, np.int64), np.array(members, np.int64), visits
