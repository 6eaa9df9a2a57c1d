"""Max-heaps of nodes that break ties by a fixed order: a binary heap, of which only the top changes, and skew heaps."""

from typing import NamedTuple

import numpy as np

from reductions.arrays import Floats, Ints
from reductions.runtime.jit import kernel

NONE = -1  # no node


class TieOrder(NamedTuple):
    """Among equal keys, the node of the smallest rank comes first."""

    node: Ints  # (n,) by rank
    rank: Ints  # (n,) by node


def tie_order(preference: Ints, by_name: Ints) -> TieOrder:
    """Larger `preference` first, then the order of the nodes in `by_name`."""
    node = by_name[np.argsort(-preference[by_name], kind="stable")]
    rank = np.empty_like(node)
    rank[node] = np.arange(len(node))
    return TieOrder(node, rank)


@kernel
def sift_down(keys: Floats, ranks: Ints, hole: int | np.int64, key: float, rank: int) -> None:
    """Replace the entry at `hole` with (key, rank). A key of -inf takes an entry out for good."""
    while 2 * hole + 1 < len(keys):
        child = 2 * hole + 1
        if child + 1 < len(keys):
            if keys[child + 1] > keys[child] or (keys[child + 1] == keys[child] and ranks[child + 1] < ranks[child]):
                child += 1
        if key > keys[child] or (key == keys[child] and rank < ranks[child]):
            break
        keys[hole], ranks[hole] = keys[child], ranks[child]
        hole = child
    keys[hole], ranks[hole] = key, rank


@kernel
def heapify(keys: Floats, ranks: Ints) -> None:
    for hole in range(len(keys) // 2 - 1, -1, -1):
        sift_down(keys, ranks, hole, keys[hole], ranks[hole])


class Heaps(NamedTuple):
    """Skew heaps (Sleator and Tarjan 1986), which can be joined. Each is named by its top. Arrays have shape (n,).

    Among equal keys the smaller `tie_rank` is on top.
    """

    key: Floats
    tie_rank: Ints
    left: Ints
    right: Ints
    parent: Ints  # not kept up for a top


def lone_heaps(keys: Floats, tie_rank: Ints) -> Heaps:
    return Heaps(keys.copy(), tie_rank, *(np.full(len(keys), NONE) for _ in range(3)))


@kernel
def meld(heaps: Heaps, first: int, second: int) -> int:
    """Join two heaps along their right spines, and return the top."""
    key, tie_rank, left, right, parent = heaps
    top = last = NONE
    while first != NONE or second != NONE:
        if first == NONE or (second != NONE and (key[second], tie_rank[first]) > (key[first], tie_rank[second])):
            first, second = second, first
        if last == NONE:
            top = first
        else:
            left[last], parent[first] = first, last
        if second == NONE:
            break
        last = first
        first = right[first]
        right[last] = left[last]
    return top


@kernel
def set_key(heaps: Heaps, top: int, u: int, key: float) -> int:
    """Change the key of the top, or raise that of any member. Returns the new top."""
    _, _, left, right, parent = heaps
    if u == top:
        top = meld(heaps, left[u], right[u])
        left[u] = right[u] = NONE
    elif left[parent[u]] == u:
        left[parent[u]] = NONE
    else:
        right[parent[u]] = NONE
    heaps.key[u] = key
    return meld(heaps, top, u)
