"""A max-heap of nodes that breaks ties by a fixed order. Only its top is ever changed, and it never grows."""

from typing import NamedTuple

import numpy as np

from reductions.arrays import Floats, Ints
from reductions.runtime.jit import kernel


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
