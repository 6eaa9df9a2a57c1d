"""What a search is given, and what it returns."""

from typing import Any, NamedTuple

import numpy as np

from reductions.arrays import Floats, Ints
from reductions.kernels.balls import WholeGraph
from reductions.runtime.jit import bare_kernel

HOP_BITS = 6  # the low bits of a label count the edges of its path
MOST_WORK = 10**8  # nanoseconds after which a kernel returns


class ShortPaths(NamedTuple):
    """Violated rows. Each has in `members` a place for its pair, filled with any edge, then the edges from v to u."""

    ranks: Ints  # of u among the sources
    v: Ints
    places: Ints  # of the pair in the list of wanted lengths, or -1
    widths: Ints
    costs: Floats
    lengths: Floats
    members: Ints

    @classmethod
    def empty(cls, rows: int = 0, members: int = 0) -> "ShortPaths":
        whole = (np.empty(rows, np.int32) for _ in range(4))
        real = (np.empty(rows) for _ in range(2))
        return cls._make([*whole, *real, np.empty(members, np.uint32)])

    @classmethod
    def joined(cls, found: "list[ShortPaths]") -> "ShortPaths":
        return found[0] if len(found) == 1 else cls._make(map(np.concatenate, zip(cls.empty(), *found)))


class Aim(NamedTuple):
    """What one search looks for, and what it may spend."""

    penalty: float  # on each edge, to favour paths of few edges
    default: float  # the length below which a path counts, for a repelling pair that has no wanted length
    most_rows: int  # from one point, to its nearest
    most_scanned: int  # arcs for each batch of sources, beyond which their balls stay incomplete
    seed: int
    may_contract: bool = False  # points that are next to each other may count as one


class Query(NamedTuple):
    aim: Aim
    graph: WholeGraph
    noise: Ints
    classes: Any = None  # `Classes`, if the graph is contracted


class Scratch(NamedTuple):
    """By point: the length below which a path to it counts, and the weight and place of that pair. Then two lists."""

    least: Floats
    weights: Floats
    places: Ints
    ends: Ints
    lengths: Floats


@bare_kernel
def length_of(label: int, radius: int, penalty: float) -> float:
    """Without the penalties, and with the noise."""
    return (label >> HOP_BITS) * ((1 << HOP_BITS) / radius) - penalty * (label & ((1 << HOP_BITS) - 1))
