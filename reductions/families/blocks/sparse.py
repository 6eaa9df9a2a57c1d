"""A metric on the edges or arcs of a graph. Its rows are cycles: an edge against a path between its ends."""

from collections.abc import Callable
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from reductions.arrays import Floats, Ints
from reductions.families import path
from reductions.forms.edge_list import EdgeList
from reductions.forms.metric_block import MetricBlock
from reductions.forms.ragged import positions_of
from reductions.kernels.detours import Detours, DetourSearch
from reductions.kernels.triangles.closure import shortest_paths, without_infinities
from reductions.runtime.threads import Pool

_WAYS = 6  # paths for each edge that one search may propose: a long edge is held down by many at once

_SEARCHES: "WeakKeyDictionary[EdgeList, DetourSearch]" = WeakKeyDictionary()


def search_of(block: MetricBlock) -> DetourSearch:
    """Return the search on the block's graph, which is built once."""
    assert block.edges is not None
    if (search := _SEARCHES.get(block.edges)) is None:
        search = _SEARCHES[block.edges] = DetourSearch(block.edges.u, block.edges.v, block.directed)
    return search


def places(block: MetricBlock) -> Floats:
    """A number in [0, 1) for each edge, such that those of a short cycle tend to be close."""
    return search_of(block).places


def shortened(block: MetricBlock, x: Floats, pool: Pool, is_exact: bool = False) -> Floats:
    return search_of(block).closure(x, pool, from_both_ends=is_exact)


def on_all_pairs(block: MetricBlock, x: Floats, pool: Pool) -> Floats:
    """Return a metric on all pairs that has these feasible lengths on the edges: their shortest paths."""
    assert block.edges is not None
    whole = block._replace(start=0, edges=None)
    lengths = np.full(whole.size, np.inf)
    lengths[whole.columns(block.edges.u, block.edges.v)] = x
    return without_infinities(shortest_paths(lengths, block.n, pool, block.directed), np.zeros(0))


def violated(
    block: MetricBlock,
    name: str,
    x: Floats,
    threshold: float,
    pool: Pool,
    should_stop: Callable[[], bool] = bool,
    **_: Any,
) -> Detours:
    return search_of(block).violated(x, threshold, _WAYS if threshold else 1, pool, should_stop)


def nodes_of(block: MetricBlock, found: Detours, chosen: Ints) -> list[Ints]:
    starts, positions = positions_of(found.starts, chosen)
    lists = path.FAMILY.of_edges(block, starts, found.members[positions]).lists
    return [table for _, table in lists.tables()]
