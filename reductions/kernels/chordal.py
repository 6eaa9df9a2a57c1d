"""The triangles of a chordal completion of a graph.

Lengths on a graph meet all its cycle inequalities exactly if they extend to lengths on the completion that meet the
inequalities of these triangles (Barahona 1993; Bryant and Velev 2002). So those can be written out, as cycles cannot.
"""

import heapq
import math
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from reductions.arrays import Ints


def count_triangles(u: Ints, v: Ints, most: float) -> int:
    """Their number, or else one that is smaller and above `most`."""
    count = 0
    for _, clique in _eliminations(u, v):
        if (count := count + math.comb(len(clique), 2)) > most:
            break
    return count


def triangles(u: Ints, v: Ints) -> Ints:
    """The three points of each."""
    found = [np.empty((0, 3), np.int64)]
    for point, clique in _eliminations(u, v):
        pairs = np.array(sorted(clique), np.int64)[np.stack(np.triu_indices(len(clique), 1), axis=1)]
        found.append(np.column_stack([np.full(len(pairs), point), pairs]))
    return np.concatenate(found)


def _eliminations(u: Ints, v: Ints) -> Iterator[tuple[int, set[int]]]:
    """Remove a point of least degree and join its neighbours, until none is left."""
    neighbours = defaultdict(set)
    for a, b in zip(u.tolist(), v.tolist()):
        neighbours[a].add(b)
        neighbours[b].add(a)
    queue = sorted((len(others), point) for point, others in neighbours.items())
    while queue:
        degree, point = heapq.heappop(queue)
        if point in neighbours and degree == len(neighbours[point]):
            yield point, (clique := neighbours.pop(point))
            for other in clique:
                neighbours[other] |= clique
                neighbours[other] -= {point, other}
                heapq.heappush(queue, (len(neighbours[other]), other))
