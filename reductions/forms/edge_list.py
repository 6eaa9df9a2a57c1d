"""The pairs of points that a sparse metric has lengths for."""

import hashlib
from functools import cached_property
from typing import Any

import numpy as np

from reductions.arrays import Ints


class EdgeList:
    """The edges (u, v), or arcs if `directed`, in any order. None is a loop, and none is listed twice.

    Two lists with the same content are equal, so a warm start knows its graph again.
    """

    def __init__(self, u: Ints, v: Ints, directed: bool) -> None:
        self.u = np.array(u, np.int32)
        self.v = np.array(v, np.int32)
        self.directed = directed
        self._digest = hashlib.sha256(self.u.tobytes() + self.v.tobytes() + bytes([directed])).digest()

    def __len__(self) -> int:
        return len(self.u)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, EdgeList) and self._digest == other._digest

    def __hash__(self) -> int:
        return hash(self._digest)

    def __repr__(self) -> str:
        return f"EdgeList({len(self):,}, {self._digest.hex()[:16]})"

    def __reduce__(self) -> tuple[Any, ...]:
        return EdgeList, (self.u, self.v, self.directed)

    def find(self, u: Ints, v: Ints) -> Ints:
        """Where the pairs (u, v) stand in the list; -1 for one that is no edge."""
        order, keys = self._sorted
        wanted = self._keys(u, v)
        at = np.searchsorted(keys[:-1], wanted)
        return np.where(keys[at] == wanted, order[at], -1)

    def positions(self, u: Ints, v: Ints) -> Ints:
        """The same for pairs that must be edges."""
        if (absent := (at := self.find(u, v)) < 0).any():
            raise ValueError(f"a row names the pair ({u[absent][0]}, {v[absent][0]}), which is no edge")
        return at

    def repeat(self) -> tuple[int, int] | None:
        """The positions of two entries for one pair, if there are any."""
        order, keys = self._sorted
        same = np.flatnonzero(keys[1:] == keys[:-1])
        return (int(order[same[0]]), int(order[same[0] + 1])) if len(same) else None

    @cached_property
    def _sorted(self) -> tuple[Ints, Ints]:
        keys = self._keys(self.u, self.v)
        order = np.argsort(keys, kind="stable")
        return np.append(order, -1), np.append(keys[order], -1)

    def _keys(self, u: Ints, v: Ints) -> Ints:
        first, second = (u, v) if self.directed else (np.minimum(u, v), np.maximum(u, v))
        return first.astype(np.int64) << 32 | second
