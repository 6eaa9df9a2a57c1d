"""Number the distinct names of nodes in the order in which they first appear, and sort millions of edges."""

import functools
from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np

from reductions.arrays import Ints

_MIX = np.uint64(0x9E3779B97F4A7C15)  # 2**64 over the golden ratio, the multiplier of Fibonacci hashing
_RUN = 1 << 16  # keys handled at a time, so that the temporary arrays stay in the processor's cache


class Numbering(dict[Any, int]):
    """The position of each name. A new name gets the next one."""

    def __init__(self, nodes: Iterable[Hashable] = ()) -> None:
        super().__init__((node, position) for position, node in enumerate(nodes))

    def __missing__(self, name: Hashable) -> int:
        position = self[name] = len(self)
        return position

    def positions(self, names: Iterable[Hashable]) -> Ints:
        return np.fromiter(map(self.__getitem__, names), np.int64)


def sort_keys(keys: Ints) -> tuple[Ints, Ints]:
    """The stable order of int64 keys that are not negative, and the keys in that order. `keys` is overwritten."""
    bits = len(keys).bit_length()
    spare = int(keys.max(initial=0)).bit_length() + bits - 64
    if spare > 0:
        by_low = sort_keys(keys & (2**spare - 1))[0]
        order = by_low[sort_keys(keys[by_low] >> spare)[0]]
        return order, keys[order]
    # Sorting numbers is several times faster than sorting their positions, so each key carries its position.
    ranked = keys.view(np.uint64)
    order = np.arange(len(keys), dtype=np.uint64)
    ranked <<= np.uint64(bits)
    ranked |= order
    ranked.sort()
    np.bitwise_and(ranked, np.uint64(2**bits - 1), out=order)
    ranked >>= np.uint64(bits)
    return order.view(np.int64), keys


def compact(values: np.ndarray, kept: np.ndarray) -> np.ndarray:
    """`values[kept]`, in the memory of `values`: on millions of entries, fresh memory costs more than the copy."""
    count = 0
    for start in range(0, len(values), _RUN):
        run = values[start : start + _RUN][kept[start : start + _RUN]]
        values[count : count + len(run)] = run
        count += len(run)
    return values[:count]


def number_integers(keys: np.ndarray) -> tuple[np.ndarray, Ints]:
    """The distinct integers in order of appearance, and the position among them of each."""
    table = WordNumbering()
    words = keys.astype(np.int64).view(np.uint64).reshape(-1, 1)
    runs = [table.positions(words[start : start + _RUN]) for start in range(0, len(keys), _RUN)]
    return table.keys[: table.count, 0].astype(keys.dtype), np.concatenate([np.empty(0, np.int64), *runs])


class WordNumbering:
    """`Numbering` for rows of 64-bit words, many at a time: a hash table with open addressing.

    The first `count` rows of `keys` are the distinct ones. Zeros at the end of a row make no difference.
    """

    def __init__(self) -> None:
        self.count = 0
        self.keys = np.zeros((1, 1), np.uint64)
        self._slots = np.full(2, -1, np.int32)

    def positions(self, rows: np.ndarray) -> np.ndarray:
        if rows.shape[1] < self.keys.shape[1]:
            rows = np.pad(rows, ((0, 0), (0, self.keys.shape[1] - rows.shape[1])))
        if self.count + len(rows) > len(self.keys) or rows.shape[1] > self.keys.shape[1]:
            self._grow(self.count + len(rows), rows.shape[1])
        found = self._find(rows)
        new = np.flatnonzero(found < 0)
        if len(new):
            # Enter them all. Of equal rows the first gets the slot, and only those that got one are kept.
            trial = self.count + np.arange(len(new))
            self.keys[trial] = rows[new]
            slots = self._enter(trial)
            firsts = self._slots[slots] - self.count
            is_first = firsts == np.arange(len(new))
            found[new] = self._slots[slots] = self.count + (np.cumsum(is_first) - 1)[firsts]
            self.keys[self.count : self.count + is_first.sum()] = rows[new[is_first]]
            self.count += int(is_first.sum())
        return found

    def _grow(self, least: int, width: int) -> None:
        kept = self.keys[: self.count]
        size = 1 << least.bit_length()
        self.keys = np.zeros((size, width), np.uint64)
        self.keys[: self.count, : kept.shape[1]] = kept
        self._slots = np.full(4 * size, -1, np.int32)
        self._enter(np.arange(self.count))

    def _home(self, rows: np.ndarray) -> Ints:
        mixed = np.zeros(len(rows), np.uint64)
        for word in rows.T:
            mixed = (mixed ^ word) * _MIX
            mixed ^= mixed >> np.uint64(32)
        return ((mixed * _MIX) >> np.uint64(65 - len(self._slots).bit_length())).view(np.int64)

    def _find(self, rows: np.ndarray) -> np.ndarray:
        """The position of each row, or -1."""
        slots = self._home(rows)
        found = self._slots.take(slots)
        pending = np.flatnonzero((found >= 0) & self._differ(found, rows))
        while len(pending):
            slots[pending] += 1
            found[pending] = held = self._slots.take(slots[pending], mode="wrap")
            pending = pending[(held >= 0) & self._differ(held, rows.take(pending, axis=0))]
        return found

    def _differ(self, positions: np.ndarray, rows: np.ndarray) -> np.ndarray:
        return functools.reduce(np.logical_or, (self.keys.take(positions, axis=0) != rows).T)

    def _enter(self, positions: Ints) -> Ints:
        """Give a slot to the keys at some rising positions, and return it. Equal keys share that of the first."""
        rows = self.keys[positions]
        taken = np.empty(len(rows), np.int64)
        pending = np.arange(len(rows))
        slots = self._home(rows)
        while len(pending):
            free = self._slots[slots] < 0
            self._slots[slots[free]] = np.iinfo(np.int32).max
            np.minimum.at(self._slots, slots[free], positions[pending[free]].astype(np.int32))
            taken[pending] = slots
            other = np.flatnonzero(self._differ(self._slots[slots], rows))
            pending = pending[other]
            rows = rows[other]
            slots = (slots[other] + 1) % len(self._slots)
        return taken
