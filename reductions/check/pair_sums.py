"""The sum of rows over the pairs of many points, in memory that follows the rows and not the square of the points."""

import math
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import numpy as np

from reductions.arrays import Floats, Ints, pair_count
from reductions.check.sums import NO_COLUMN, CompressedRows, add_rows, built_rows
from reductions.check.tolerances import added_below
from reductions.forms.metric_program import MetricBlock
from reductions.forms.rows import FamilyRows
from reductions.runtime.jit import bare_kernel, kernel

METRIC_FAMILIES = ("triangle", "path")  # every metric meets them, and their limits are 0

_PAIRS_PER_ROW = 8  # up to this many, a place for every pair is the smaller table
_SCATTER = np.uint64(0x9E3779B97F4A7C15)  # 2^64 over the golden ratio, for Fibonacci hashing
_EMPTY = -1


class PairSums(NamedTuple):
    """No entry of A'y is below the number given here, and b'y is at most `limit`. All other pairs have 0."""

    listed: Floats
    others: Ints  # condensed positions
    of_others: Floats
    limit: float = 0.0


def pair_sums(
    groups: Sequence[FamilyRows], n: int, listed: Ints, valid: Collection[str] = METRIC_FAMILIES
) -> PairSums | None:
    """The sums at the `listed` condensed positions and elsewhere, or None if they overflow.

    Raises ValueError for rows that are not of the `valid` families.
    """
    table = PairTable(n, sum(len(rows.nodes) for rows in groups))
    for rows in groups:
        if rows.block:
            raise ValueError(f"there is no metric number {rows.block}")
        for built, multipliers in built_rows(rows, MetricBlock(0, n), valid):
            table.add(built, multipliers)
    return table.split(listed)


class PairTable:
    """Running sums for the pairs that rows have touched: a hash table, or a place for every pair if that is smaller."""

    def __init__(self, n: int, row_count: int) -> None:
        self._is_dense = pair_count(n) <= _PAIRS_PER_ROW * row_count
        self._keys: Ints = np.zeros(0, np.int64)
        self._sums = np.zeros(pair_count(n) if self._is_dense else 0)
        self._filled = 0
        self._limit = 0.0

    def add(self, rows: CompressedRows, multipliers: Floats) -> None:
        """Add rows whose columns are condensed positions."""
        if not self._is_dense:
            most = self._filled + len(rows.columns)
            if 2 * most > len(self._keys):
                self._keys, self._sums = _moved(self._keys, self._sums, 1 << (2 * most).bit_length())
            slots = np.array(rows.columns, np.int64)
            self._filled += _claim_slots(self._keys, slots)
            rows = rows._replace(columns=slots)
        self._limit = -added_below(-self._limit, -add_rows(rows, multipliers, self._sums))

    def split(self, listed: Ints) -> PairSums | None:
        """The sums at these condensed positions and elsewhere, or None if they overflow. It uses the table up."""
        keys, sums = self._keys, self._sums
        if not (np.isfinite(sums).all() and math.isfinite(self._limit)):
            return None
        at_listed = _take(keys, sums, listed) if len(sums) else np.zeros(len(listed))
        others = np.flatnonzero(sums)
        return PairSums(at_listed, others if self._is_dense else keys[others], sums[others], self._limit)


@bare_kernel
def _slot(keys: Ints, pair: Any) -> int:
    """Where a pair is in the hash table, or would go. Without `keys`, a pair is its own slot."""
    if not len(keys):
        return pair
    slot = np.int64(np.uint64(pair) * _SCATTER >> np.uint64(32)) & (len(keys) - 1)
    while keys[slot] != pair and keys[slot] != _EMPTY:
        slot = (slot + 1) & (len(keys) - 1)
    return int(slot)


@kernel
def _moved(keys: Ints, sums: Floats, size: int) -> tuple[Ints, Floats]:
    """The keys and the sums of a table with `size` slots and the same content."""
    new_keys = np.full(size, _EMPTY)
    new_sums = np.zeros(size)
    for old in range(len(keys)):
        if keys[old] != _EMPTY:
            slot = _slot(new_keys, keys[old])
            new_keys[slot] = keys[old]
            new_sums[slot] = sums[old]
    return new_keys, new_sums


@kernel
def _claim_slots(keys: Ints, pairs: Ints) -> int:
    """Return the number of new keys, and replace each pair by its slot."""
    new = 0
    for term in range(len(pairs)):
        if pairs[term] != NO_COLUMN:
            slot = _slot(keys, pairs[term])
            new += keys[slot] == _EMPTY
            keys[slot] = pairs[term]
            pairs[term] = slot
    return new


@kernel
def _take(keys: Ints, sums: Floats, pairs: Ints) -> Floats:
    """The sums of these pairs, which are then cleared."""
    taken = np.empty(len(pairs))
    for at in range(len(pairs)):
        slot = _slot(keys, pairs[at])
        taken[at] = sums[slot]
        sums[slot] = 0.0
    return taken
