"""The LP of Max-Cut on the edges of a graph: lengths in [0, 1] that meet the odd-cycle inequalities.

It is what is left of a metric with perimeter rows when the other pairs are dropped (Barahona 1993).

The double cover of the graph has the nodes 2 i and 2 i + 1 for the point i on either side. An edge has two copies of
length x that keep to a side, and two of length 1 - x that change sides. The odd-cycle inequalities say that no copy is
longer than a path between its ends.
"""

from collections.abc import Callable
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components, minimum_spanning_tree

from reductions.arrays import Bools, Floats, Ints, pair_count
from reductions.families import odd_cycle, path
from reductions.forms.edge_list import EdgeList
from reductions.forms.family import Search, Separated
from reductions.forms.metric_block import MetricBlock
from reductions.forms.ragged import NodeLists, SparseRows, row_sums, starts_of, widths_of
from reductions.kernels.bypasses import bypasses
from reductions.kernels.shortest_paths import Adjacency, adjacency, dijkstra, forget, new_search
from reductions.runtime.threads import Pool

_EDGES_PER_TASK = 250  # between two looks at the clock
_NANOSECONDS_PER_VISIT = 90
_PENALTY = 1.0  # for each edge of a cycle in a quick search, as a multiple of the threshold
_ROUGH_THRESHOLDS = (3e-2, 1e-3)  # of the quick searches with which a repair begins
_OVERSHOOT = 1e-12  # added to the share of a blend, so that its rounding leaves no row violated


class _DoubleCover(NamedTuple):
    """Of m edges, the copies e and e + m keep to a side, and the copies e + 2 m and e + 3 m change sides."""

    u: Ints
    v: Ints
    graph: Adjacency
    points: Ints  # that have an edge: the cover numbers them from 0


_COVERS: "WeakKeyDictionary[EdgeList, _DoubleCover]" = WeakKeyDictionary()


def _cover(block: MetricBlock) -> _DoubleCover:
    assert block.edges is not None
    if block.edges not in _COVERS:
        points, ends = np.unique(np.concatenate([block.edges.u, block.edges.v]), return_inverse=True)
        tails, heads = 2 * ends.reshape(2, -1).astype(np.int32)
        u = np.concatenate([tails, tails + 1, tails, tails + 1])
        v = np.concatenate([heads, heads + 1, heads + 1, heads])
        _COVERS[block.edges] = _DoubleCover(u, v, adjacency(2 * len(points), u, v), points)
    return _COVERS[block.edges]


def _lengths(x: Floats) -> Floats:
    """Return the length of each copy."""
    x = np.clip(x, 0.0, 1.0)
    return np.concatenate([x, x, 1 - x, 1 - x])


def odd_cycles(block: MetricBlock, x: Floats, search: Search) -> Separated:
    """Return violated rows. A quick search charges for each edge, which keeps it near the edge that it starts from.

    Every odd cycle has an edge on which it departs from any given cut. So only the copy of each edge that agrees with
    one cut is tried, and for a cut near x, those copies are short and their searches small.
    """
    cover = _cover(block)
    m = block.size
    lengths = _lengths(x)
    penalty = search.threshold * (1 / len(cover.points) if search.is_thorough else _PENALTY)
    tried = np.arange(m) + 2 * m * _nearby_cut(cover, x)
    limits = lengths[tried] + penalty - search.threshold
    is_long = limits > 2 * penalty
    tried, limits = tried[is_long], limits[is_long]
    arc_lengths = lengths[cover.graph.edges] + penalty

    def task(first: int) -> tuple[Ints, Ints, Ints, int]:
        own = slice(first, first if search.should_stop() else first + _EDGES_PER_TASK)
        u, v = cover.u[tried[own]], cover.v[tried[own]]
        found, widths, copies, visits = bypasses(cover.graph, arc_lengths, u, v, limits[own])
        return tried[own][found], widths, copies, visits

    parts = search.pool.map(task, range(0, len(tried) + 1, _EDGES_PER_TASK))
    long, widths, copies = (np.concatenate(part) for part in list(zip(*parts))[:3])
    work = _NANOSECONDS_PER_VISIT * sum(part[3] for part in parts)
    starts = starts_of(widths)
    copies[starts[:-1]] = long
    walks = path.walks(cover.u[long], starts, copies, cover.u, cover.v).nodes
    points = cover.points[walks >> 1]
    lists = NodeLists(starts, np.where(walks & 1, ~points, points))
    rows = odd_cycle.FAMILY.rows(lists)
    matrix = SparseRows(rows.starts, (copies % m).astype(np.uint32), rows.values, rows.limits)
    return Separated(lists, matrix, search.is_thorough and not search.should_stop(), work)


def _nearby_cut(cover: _DoubleCover, x: Floats) -> Bools:
    """Return the edges of the cut that agrees with x on a spanning forest of the edges that are nearest to 0 or 1."""
    u = cover.u[: len(x)] // 2
    v = cover.v[: len(x)] // 2
    n = len(cover.points)
    order = np.argsort(-np.abs(x - 0.5), kind="stable")
    ranks = sp.csr_array((1.0 + np.arange(len(x)), (u[order], v[order])), (n, n))
    forest = order[minimum_spanning_tree(ranks).data.astype(np.int64) - 1]
    tails = 2 * u[forest]
    heads = 2 * v[forest] + (x[forest] > 0.5)
    links = (np.concatenate([tails, tails ^ 1]), np.concatenate([heads, heads ^ 1]))
    labels = connected_components(sp.csr_array((np.ones(len(links[0])), links), (2 * n, 2 * n)), directed=False)[1]
    return labels[2 * u] != labels[2 * v]


class OddCycles(NamedTuple):
    """Violated rows, the first edge of each, and by how much each is exceeded."""

    lists: NodeLists
    long: Ints
    excess: Floats

    @property
    def worst(self) -> float:
        return float(self.excess.max(initial=0.0))


def violated(
    block: MetricBlock,
    name: str,
    x: Floats,
    threshold: float,
    pool: Pool,
    should_stop: Callable[[], bool] = bool,
    **_: Any,
) -> OddCycles:
    lists, matrix = odd_cycles(block, x, Search(threshold, pool, should_stop=should_stop))[:2]
    assert matrix is not None
    return OddCycles(lists, matrix.columns[matrix.starts[:-1]].astype(np.int64), _excess(matrix, x))


def _excess(rows: SparseRows, x: Floats) -> Floats:
    """Return 1 less the length of each walk, which is summed without cancellation."""
    lengths = np.where(rows.values > 0, 1 - x[rows.columns], x[rows.columns])
    return 1 - row_sums(rows.starts, lengths)


def nodes_of(block: MetricBlock, found: OddCycles, chosen: Ints) -> list[Ints]:
    return [table for _, table in found.lists.take(chosen).tables()]


def shortened(block: MetricBlock, x: Floats, pool: Pool, is_exact: bool = False) -> Floats:
    """Return a feasible blend with the point 1/2, at which a cycle of k edges has the slack k / 2 - 1."""
    x = np.clip(x, 0.0, 1.0)
    searches = [Search(threshold, pool, is_thorough=False) for threshold in _ROUGH_THRESHOLDS]
    for search in (*searches, Search(0.0, pool)):
        while share := _share_to_mend(block, x, search):
            x = x + share * (0.5 - x)
    return x


def _share_to_mend(block: MetricBlock, x: Floats, search: Search) -> float:
    """Return the share of the way to 1/2 after which the rows that the search finds hold; 0 if it finds none."""
    rows = odd_cycles(block, x, search).matrix
    assert rows is not None
    excess = _excess(rows, x)
    is_broken = excess > np.finfo(float).eps * widths_of(rows.starts)
    if not is_broken.any():
        return 0.0
    slack = widths_of(rows.starts)[is_broken] / 2 - 1
    return min(float(np.max(excess[is_broken] / (excess[is_broken] + slack))) + _OVERSHOOT, 1.0)


def rounded(block: MetricBlock, x: Floats) -> Floats:
    """Return a cut near x. It is feasible, and on a nearly planar graph often as good as the optimum."""
    return _nearby_cut(_cover(block), x).astype(np.float64)


def on_all_pairs(block: MetricBlock, x: Floats, pool: Pool | None = None) -> Floats:
    """Return a metric with perimeter rows, on all pairs, that has these feasible lengths on the edges.

    With d and e the shortest walks between two points that keep to a side and that change it, their distance is
    1/2 + min(d, 1/2) - min(e, 1/2).
    """
    cover = _cover(block)
    n = block.n
    u, v = (2 * cover.points[ends >> 1] + (ends & 1) for ends in (cover.u, cover.v))
    graph = adjacency(2 * n, u, v)
    arc_lengths = _lengths(x)[graph.edges]
    search = new_search(2 * n)
    distances = np.empty(pair_count(n))
    filled = 0
    for point in range(n - 1):
        reached = dijkstra(graph, arc_lengths, 2 * point, 0.5, search)
        keeping, changing = np.minimum(search.distance[2 * point + 2 :], 0.5).reshape(-1, 2).T
        distances[filled : filled + len(keeping)] = keeping + (0.5 - changing)
        filled += len(keeping)
        forget(search, reached)
    return np.minimum(distances, 1.0)
