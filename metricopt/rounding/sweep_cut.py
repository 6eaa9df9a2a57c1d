"""A cut with the least weight for each pair of nodes that it parts, from edge lengths.

A sweep sorts the nodes by their distance from an origin, and takes the sparsest prefix (Leighton and Rao 1999). The
best sweeps are improved by passes in which each node changes sides at most once (Fiduccia and Mattheyses 1982).
"""

from collections.abc import Iterator
from functools import partial
from itertools import islice
from math import ceil

import numpy as np

from reductions.arrays import Bools, Floats, Ints
from reductions.forms.cut_program import CutProgram
from reductions.kernels.components import components
from reductions.kernels.level_cuts import sparsest_prefix
from reductions.kernels.shortest_paths import Adjacency, adjacency, dijkstra, new_search
from reductions.runtime.jit import kernel
from reductions.runtime.run import Run

_SWEPT_ARCS = 10_000_000  # arcs visited by all the sweeps, which sets their number
_FEWEST_SWEEPS = 16  # made even beyond that work
_MOST_SWEEPS = 512  # the limit on any graph
_SWEEPS_AT_ONCE = 8  # sweeps between two checks of the time limit
_IMPROVED = 12  # distinct sweep cuts that local search starts from
_PATIENCE = 100  # moves without a better cut that end a pass


def sweep_cut(cut: CutProgram, lengths: Floats, run: Run, *, effort: float = 1.0) -> Bools:
    """The members of one side. Sweeps go by distance from single nodes, and from random sets of every size.

    `effort` scales the number of sweeps and of the cuts that are improved. At 0, a few are made and one is improved.
    """
    n = cut.n
    rng = np.random.default_rng(run.options.seed)
    if (component := components(cut.n, cut.u, cut.v)).any():
        return component == np.bincount(component).argmax()
    graph = adjacency(n, cut.u, cut.v)
    # One more node, joined to all others, starts a search from a whole set at once.
    rooted = adjacency(n + 1, np.append(cut.u, np.arange(n)), np.append(cut.v, np.full(n, n)))
    sweep = partial(_sweep, cut, graph, rooted, lengths)
    usual_count = np.clip(_SWEPT_ARCS // len(rooted.heads), _FEWEST_SWEEPS, _MOST_SWEEPS)
    count = max(int(effort * usual_count), _SWEEPS_AT_ONCE)
    origins = islice(_origins(components(cut.n, cut.u, cut.v, lengths == 0), rng), count)
    found: dict[bytes, Bools] = {}
    while (batch := list(islice(origins, _SWEEPS_AT_ONCE))) and not (found and run.should_stop()):
        found.update((side.tobytes(), side) for side in run.pool.map(sweep, batch))
    sides = sorted(found.values(), key=cut.sparsity)[: max(ceil(effort * _IMPROVED), 1)]
    return min(run.pool.map(partial(_improved, cut, graph, run), sides), key=cut.sparsity)


def _origins(places: Ints, rng: np.random.Generator) -> Iterator[Ints]:
    """In turn, a single point of the metric and a random set of them. `places` joins the nodes at distance 0."""
    points = rng.permutation(np.unique(places, return_index=True)[1])
    for turn, point in enumerate(points):
        yield np.array([point])
        yield rng.choice(points, min(len(points), 2 << turn % len(points).bit_length()), replace=False)


def _sweep(cut: CutProgram, graph: Adjacency, rooted: Adjacency, lengths: Floats, origin: Ints) -> Bools:
    search = new_search(cut.n + 1)
    entries = np.full(cut.n, np.inf)
    entries[origin] = 0.0
    dijkstra(rooted, np.append(lengths, entries)[rooted.edges], cut.n, np.inf, search)
    order = search.order[1:]
    side = np.zeros(cut.n, bool)
    side[order[: sparsest_prefix(graph, cut.costs, order)[1]]] = True
    return side ^ side[0]


def _improved(cut: CutProgram, graph: Adjacency, run: Run, side: Bools) -> Bools:
    while not run.should_stop() and cut.sparsity(moved := _move_nodes(graph, cut.costs, side)) < cut.sparsity(side):
        side = moved
    return side


@kernel
def _move_nodes(graph: Adjacency, costs: Floats, start: Bools) -> Bools:
    """One pass after Fiduccia and Mattheyses (1982): move each node at most once, and return the best cut seen."""
    starts, heads, edges = graph
    n = len(start)
    side = start.copy()
    size = start.sum()
    weight = 0.0
    rises = np.zeros(n)  # of the cut's weight if the node moves; inf once it has
    for node in range(n):
        for arc in range(starts[node], starts[node + 1]):
            crosses = side[node] != side[heads[arc]]
            rises[node] += costs[edges[arc]] * (1 - 2 * crosses)
            weight += costs[edges[arc]] * crosses / 2

    moved = np.empty(n, np.int64)
    move_count = 0
    best_count = 0  # of the moves that lead to the best cut
    best_sparsity = weight / (size * (n - size))
    while move_count < best_count + _PATIENCE:
        chosen = -1
        sparsity = np.inf
        for node in range(n):
            size_after = size + 1 - 2 * side[node]
            if 0 < size_after < n and weight + rises[node] < sparsity * size_after * (n - size_after):
                chosen = node
                sparsity = (weight + rises[node]) / (size_after * (n - size_after))
        if chosen < 0:
            break
        weight += rises[chosen]
        size += 1 - 2 * side[chosen]
        side[chosen] = not side[chosen]
        rises[chosen] = np.inf
        moved[move_count] = chosen
        move_count += 1
        for arc in range(starts[chosen], starts[chosen + 1]):
            rises[heads[arc]] += 2 * costs[edges[arc]] * (1 - 2 * (side[chosen] != side[heads[arc]]))
        if sparsity < best_sparsity:
            best_sparsity = sparsity
            best_count = move_count
    for node in moved[best_count:move_count]:
        side[node] = not side[node]
    return side
