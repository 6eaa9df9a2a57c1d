"""Max-heaps of nodes that can be joined (Sleator and Tarjan 1986). A heap is named by its top."""

from typing import NamedTuple

import numpy as np

from reductions.arrays import Floats, Ints
from reductions.runtime.jit import kernel

NONE = -1


class Heaps(NamedTuple):
    """All arrays have shape (n,). Among equal keys the smaller `tie_rank` is on top."""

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
        last, first = first, right[first]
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
