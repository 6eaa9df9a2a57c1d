"""A partition whose groups can be merged and walked through."""

from typing import NamedTuple

import numpy as np

from reductions.arrays import Ints
from reductions.runtime.jit import kernel


class Groups(NamedTuple):
    """A group is named after one of its members. All arrays are (n,) int64."""

    label: Ints  # by node
    following: Ints  # by node: the members of a group form a cycle
    size: Ints  # by group


def singletons(n: int) -> Groups:
    return Groups(np.arange(n), np.arange(n), np.ones(n, np.int64))


@kernel
def merge(groups: Groups, kept: int, absorbed: int) -> None:
    """Merge two groups, in time proportional to the size of `absorbed`."""
    label, following, size = groups
    member = absorbed
    for _ in range(size[absorbed]):
        label[member] = kept
        member = following[member]
    following[kept], following[absorbed] = following[absorbed], following[kept]
    size[kept] += size[absorbed]
