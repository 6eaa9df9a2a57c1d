"""Route each source's flow on its shortest-path tree, and move it there from longer paths.

Edge e is two darts, one for each direction: 2e runs from u to v, and 2e + 1 back.
A source sends one unit to every other node.
"""

from typing import NamedTuple

import numpy as np

from reductions.arrays import Floats, Ints
from reductions.kernels.shortest_paths import Adjacency, Search, dijkstra, forget
from reductions.runtime.jit import bare_kernel, kernel

_LARGEST_RISE = 2.0  # of the logarithm of a length, in one move
_EQUAL = 1e-12  # paths whose lengths differ by less than this share are equally long


class Network(NamedTuple):
    graph: Adjacency
    tails: Ints  # (2m,) the node that each dart leaves; dart ^ 1 leaves the node that it enters
    arcs: Ints  # (2m,) the position of each dart in `graph`


class Routes(NamedTuple):
    """The darts that consecutive sources use: source `first` + k owns the entries starts[k]:starts[k + 1]."""

    first: int
    starts: Ints
    darts: Ints
    amounts: Floats


class LoadedLengths(NamedTuple):
    """Lengths that follow the load: one more unit on edge e multiplies its length by exp(slopes[e])."""

    arc_lengths: Floats  # (2m,) in the order of the graph's arcs
    slopes: Floats  # (m,)


class _Flow(NamedTuple):
    """One source's flow, with a linked list of the darts into each node."""

    amounts: Floats  # (2m,)
    first_in: Ints  # (n,) -1 ends a list
    next_in: Ints  # (2m,)
    tree: Ints  # (n,) the dart of the shortest path into each node


@bare_kernel
def _tree_dart(network: Network, search: Search, node: int) -> int:
    dart = 2 * search.parent_edge[node]
    return dart + (network.tails[dart] == node)


@kernel
def route_on_trees(network: Network, arc_lengths: Floats, search: Search, routes: Routes, spans: Floats) -> None:
    """Fill `routes`, which has n - 1 entries per source, with each source's tree, nearest node first.

    `spans` gets the distance between the ends of each arc that leaves these sources.
    """
    n = len(search.order)
    starts, heads, _ = network.graph
    served = np.empty(n)
    for k in range(len(routes.starts) - 1):
        dijkstra(network.graph, arc_lengths, routes.first + k, np.inf, search)
        for arc in range(starts[routes.first + k], starts[routes.first + k + 1]):
            spans[arc] = search.distance[heads[arc]]
        served[:] = 1.0
        for rank in range(n - 1, 0, -1):
            node = search.order[rank]
            entry = routes.starts[k] + rank - 1
            routes.darts[entry], routes.amounts[entry] = _tree_dart(network, search, node), served[node]
            served[search.parent[node]] += served[node]
        forget(search, n)


@kernel
def find_trees(network: Network, arc_lengths: Floats, search: Search, first: int, trees: Ints) -> None:
    """For the source `first` + k, trees[k] gets the darts of its shortest-path tree, nearest node first."""
    for k in range(len(trees)):
        dijkstra(network.graph, arc_lengths, first + k, np.inf, search)
        for rank in range(1, len(search.order)):
            trees[k, rank - 1] = _tree_dart(network, search, search.order[rank])
        forget(search, len(search.order))


@kernel
def reroute(network: Network, loaded: LoadedLengths, search: Search, trees: Ints, old: Routes, new: Routes) -> None:
    """For each source in turn, move flow from every dart off its shortest-path tree, as in Dial's (2006) method.

    `trees` are those of `find_trees`. They may be out of date, since flow moves only to a path that is shorter now.
    If there are none, each is found when it is needed. `new` has room for n more entries per source than `old`.
    """
    n = len(search.order)
    dart_count = len(network.tails)
    tails = network.tails
    flow = _Flow(np.zeros(dart_count), np.empty(n, np.int32), np.empty(dart_count, np.int32), np.empty(n, np.int32))
    marks = np.zeros(n, np.int64)
    trail = np.empty((2, n + 1), np.int32)
    mark = 0
    count = 0
    fresh = np.empty((1, n - 1), np.int32)
    for k in range(len(old.starts) - 1):
        source = old.first + k
        if not len(trees):
            find_trees(network, loaded.arc_lengths, search, source, fresh)
        tree = trees[k] if len(trees) else fresh[0]
        flow.first_in[:] = -1
        for entry in range(old.starts[k], old.starts[k + 1]):
            flow.amounts[old.darts[entry]] = old.amounts[entry]
            _link_in(flow, old.darts[entry], tails[old.darts[entry] ^ 1])
        flow.tree[source] = -1
        for dart in tree:
            flow.tree[tails[dart ^ 1]] = dart
            if flow.amounts[dart] == 0:
                _link_in(flow, dart, tails[dart ^ 1])
        for rank in range(n - 2, -2, -1):
            node = tails[tree[rank] ^ 1] if rank >= 0 else source
            dart = flow.first_in[node]
            while dart >= 0:
                if dart != flow.tree[node] and flow.amounts[dart] > 0:
                    mark += 2
                    _shift_to_tree(network, loaded, flow, dart, marks, mark, trail[0], trail[1])
                dart = flow.next_in[dart]
        for node in range(n):
            dart = flow.first_in[node]
            while dart >= 0:
                if flow.amounts[dart] > 0:
                    new.darts[count], new.amounts[count] = dart, flow.amounts[dart]
                    count += 1
                flow.amounts[dart] = 0.0
                dart = flow.next_in[dart]
        new.starts[k + 1] = count


@bare_kernel
def _link_in(flow: _Flow, dart: int, head: int) -> None:
    flow.next_in[dart], flow.first_in[head] = flow.first_in[head], dart


@bare_kernel
def _shift_to_tree(
    network: Network, loaded: LoadedLengths, flow: _Flow, dart: int, marks: Ints, mark: int, long: Ints, short: Ints
) -> None:
    """Follow the flow back from `dart` to the tree path of its head, and balance the two paths.

    A trail that meets itself is a cycle, which is a long path whose short one is empty.
    """
    tails = network.tails
    head = node = tails[dart ^ 1]
    while flow.tree[node] >= 0:
        node = tails[flow.tree[node]]
        marks[node] = mark
    marks[head], long[0], node = mark + 1, dart, tails[dart]
    first, longs, shorts = 0, 1, 0
    while marks[node] < mark:
        marks[node] = mark + 1
        heaviest = other = flow.first_in[node]
        while other >= 0:
            heaviest = other if flow.amounts[other] > flow.amounts[heaviest] else heaviest
            other = flow.next_in[other]
        long[longs], node = heaviest, tails[heaviest]
        longs += 1
    if marks[node] == mark:
        while head != node:
            short[shorts], head = flow.tree[head], tails[flow.tree[head]]
            shorts += 1
    else:
        while tails[long[first] ^ 1] != node:
            first += 1
    _balance(network, loaded, flow, long[first:longs], short[:shorts])


@bare_kernel
def _balance(network: Network, loaded: LoadedLengths, flow: _Flow, long: Ints, short: Ints) -> None:
    """Move flow between two paths by a Newton step on the logarithm of the ratio of their lengths."""
    amount = np.inf
    for dart in long:
        amount = min(amount, flow.amounts[dart])
    if len(short):
        long_length, long_slope, _ = _measure(network, loaded, long)
        short_length, short_slope, steepest = _measure(network, loaded, short)
        if long_length <= short_length * (1 + _EQUAL):
            return
        amount = min(amount, np.log(long_length / short_length) / (long_slope + short_slope), _LARGEST_RISE / steepest)
    _add(network, loaded, flow, long, -amount)
    _add(network, loaded, flow, short, amount)


@bare_kernel
def _measure(network: Network, loaded: LoadedLengths, path: Ints) -> tuple[float, float, float]:
    """The length of a path, the slope of its logarithm, and the steepest slope of one of its edges."""
    length = rise = steepest = 0.0
    for dart in path:
        own = loaded.arc_lengths[network.arcs[dart]]
        slope = loaded.slopes[dart >> 1]
        length = length + own
        rise = rise + own * slope
        steepest = max(steepest, slope)
    return length, rise / length, steepest


@bare_kernel
def _add(network: Network, loaded: LoadedLengths, flow: _Flow, path: Ints, amount: float) -> None:
    for dart in path:
        flow.amounts[dart] += amount
        length = loaded.arc_lengths[network.arcs[dart]] * np.exp(amount * loaded.slopes[dart >> 1])
        loaded.arc_lengths[network.arcs[dart]] = loaded.arc_lengths[network.arcs[dart ^ 1]] = length


@kernel
def blend(first: Routes, first_share: float, second: Routes, second_share: float, amounts: Floats, out: Routes) -> None:
    """Mix two flows of the same sources, with one entry for each dart. `amounts` holds a 0 for each dart."""
    count = 0
    for k in range(len(out.starts) - 1):
        for routes, share in ((first, first_share), (second, second_share)):
            for entry in range(routes.starts[k], routes.starts[k + 1]):
                dart = routes.darts[entry]
                amount = share * routes.amounts[entry]
                out.darts[count] = dart
                count += (amounts[dart] == 0) & (amount > 0)
                amounts[dart] += amount
        for entry in range(out.starts[k], count):
            out.amounts[entry], amounts[out.darts[entry]] = amounts[out.darts[entry]], 0.0
        out.starts[k + 1] = count


@kernel
def edge_loads(routes: Routes, m: int) -> Floats:
    """Each pair is served from both ends, with half of its unit from each."""
    load = np.zeros(m)
    for entry in range(len(routes.darts)):
        load[np.uint32(routes.darts[entry] >> 1)] += routes.amounts[entry]
    return load / 2
