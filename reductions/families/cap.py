"""The rows of a `ConstrainedProgram` that cap what lies near a node, and how far a metric is from meeting them."""

import numpy as np

from reductions.arrays import Floats, Ints
from reductions.forms.constrained import ConstrainedProgram
from reductions.kernels.components import components
from reductions.kernels.shortest_paths import Adjacency, PathMetric, Search, adjacency, dijkstra, forget, new_search
from reductions.runtime.jit import bare_kernel, kernel
from reductions.runtime.threads import Pool

_SOURCES_PER_TASK = 256
_NEWTON_STEPS = 8  # on a size row, before the rest of its excess is cleared in proportion


def needed_lengths(program: ConstrainedProgram, point: PathMetric, pool: Pool) -> Floats:
    """For each node, a length which, added to its distance from all others, meets its rows and forbidden pairs.

    Nodes that pairs fixed at 0 join are taken to stay at distance 0.
    """
    signed = program.signed
    limits = program.limits
    short = point.lengths < 1
    graph = adjacency(signed.n, point.u[short], point.v[short])
    listed = adjacency(signed.n, signed.u, signed.v)
    lengths = np.maximum(point.lengths[short], 0.0)[graph.edges]
    weights = signed.weights[listed.edges]
    classes = components(signed.n, signed.u, signed.v, signed.weights == np.inf)
    needs = np.zeros(signed.n)
    step = max(_SOURCES_PER_TASK, signed.n // 64)
    rules = (signed.repulsion, classes, limits.groups, limits.sizes, float(limits.most))

    def task(first: int) -> None:
        _fill(graph, lengths, listed, weights, *rules, first, needs[first : first + step], new_search(signed.n))

    pool.map(task, range(0, signed.n, step))
    return needs


@bare_kernel
def _for_size(search: Search, reached: int, classes: Ints, sizes: Floats, most: float) -> float:
    """The load is convex in the added length, so Newton's steps stay below the answer, and a chord ends above it."""
    added = 0.0
    own = classes[search.order[0]]
    for step in range(_NEWTON_STEPS + 1):
        room, load, slope = most, 0.0, 0.0
        for rank in range(reached):
            node = search.order[rank]
            together = 1.0 - search.distance[node] - added
            if classes[node] == own:
                room -= sizes[node]
            elif together > 0:
                load = load + sizes[node] * together
                slope = slope + sizes[node]
        if load <= room:
            break
        added += (load - room) / (slope if step < _NEWTON_STEPS else load)
    return added


@kernel
def _fill(
    graph: Adjacency,
    lengths: Floats,
    listed: Adjacency,
    weights: Floats,
    repulsion: Floats,
    classes: Ints,
    groups: Ints,
    sizes: Floats,
    most: float,
    first: int,
    needs: Floats,
    search: Search,
) -> None:
    loads = np.zeros(len(groups))
    weight_of = np.full(len(groups), np.nan)
    for source in range(first, first + len(needs)):
        reached = dijkstra(graph, lengths, source, 1.0, search)
        need = _for_size(search, reached, classes, sizes, most)
        for arc in range(listed.starts[source], listed.starts[source + 1]):
            weight_of[listed.heads[arc]] = weights[arc]
        for node in search.order[1:reached]:
            together = 1.0 - search.distance[node]
            group = groups[node]
            weight = -repulsion[node] if np.isnan(weight_of[node]) else weight_of[node]
            if weight == -np.inf or group == groups[source] >= 0:
                need = max(need, together)
            elif group >= 0:
                loads[group] += together
                need = max(need, 1 - 1 / loads[group])
        for node in search.order[1:reached]:
            loads[groups[node]] = 0.0
        for arc in range(listed.starts[source], listed.starts[source + 1]):
            weight_of[listed.heads[arc]] = np.nan
        needs[source - first] = need
        forget(search, reached)
