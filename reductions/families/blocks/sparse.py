"""A metric on the edges or arcs of a graph. Its rows are cycles: an edge against a path between its ends."""

from collections.abc import Callable
from typing import Any
from weakref import WeakKeyDictionary

from reductions.arrays import Floats, Ints
from reductions.families import path
from reductions.forms.edge_list import EdgeList
from reductions.forms.metric_block import MetricBlock
from reductions.forms.ragged import positions_of
from reductions.kernels.detours import Detours, DetourSearch
from reductions.runtime.threads import Pool

_WAYS = 6  # paths for each edge that one search may propose: a long edge is held down by many at once

_SEARCHES: "WeakKeyDictionary[EdgeList, DetourSearch]" = WeakKeyDictionary()


def _search(block: MetricBlock) -> DetourSearch:
    assert block.edges is not None
    if (search := _SEARCHES.get(block.edges)) is None:
        search = _SEARCHES[block.edges] = DetourSearch(block.edges.u, block.edges.v, block.directed)
    return search


def places(block: MetricBlock) -> Floats:
    """A number in [0, 1) for each edge, such that those of a short cycle tend to be close."""
    return _search(block).places


def shortened(block: MetricBlock, x: Floats, pool: Pool, is_exact: bool = False) -> Floats:
    return _search(block).closure(x, pool, from_both_ends=is_exact)


def violated(
    block: MetricBlock,
    name: str,
    x: Floats,
    threshold: float,
    pool: Pool,
    should_stop: Callable[[], bool] = bool,
    **_: Any,
) -> Detours:
    return _search(block).violated(x, threshold, _WAYS if threshold else 1, pool, should_stop)


def nodes_of(block: MetricBlock, found: Detours, chosen: Ints) -> list[Ints]:
    starts, positions = positions_of(found.starts, chosen)
    lists = path.FAMILY.of_edges(block, starts, found.members[positions]).lists
    return [table for _, table in lists.tables()]
