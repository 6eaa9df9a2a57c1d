"""A'y for triangle and path rows, rounded down, in memory that follows the rows and not the square of the points."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from reductions.arrays import Floats, Ints, pair_count
from reductions.check.rows import weighted_terms
from reductions.check.tolerances import EPSILON
from reductions.forms.rows import FamilyRows
from reductions.runtime.jit import kernel

_FAMILIES = ("triangle", "path")  # every metric meets them, their limits are 0, and their coefficients are 1 or -1
_PAIRS_PER_ROW = 8  # up to this many, a place for every pair is the smaller table
_SCATTER = np.uint64(0x9E3779B97F4A7C15)  # 2^64 over the golden ratio, for Fibonacci hashing
_EMPTY = -1


class PairSums(NamedTuple):
    """No entry of A'y is below the number given here. The pairs that appear in neither part have 0."""

    listed: Floats
    others: Ints  # condensed positions
    of_others: Floats


def pair_sums(groups: Sequence[FamilyRows], n: int, listed: Ints) -> PairSums | None:
    """The sums at the `listed` condensed positions, and elsewhere. None if they overflow."""
    is_dense = pair_count(n) <= _PAIRS_PER_ROW * sum(len(rows.nodes) for rows in groups)
    keys, sums, filled = np.zeros(0, np.int64), np.zeros(pair_count(n) * is_dense), 0

    def add(u: Ints, v: Ints, values: Floats) -> None:
        nonlocal keys, sums, filled
        if not is_dense and 2 * (filled + len(values)) > len(keys):
            size, used = 1 << (4 * (filled + len(values))).bit_length() - 1, keys != _EMPTY
            old, (keys, sums) = (keys[used], sums[used]), (np.full(size, _EMPTY), np.zeros(size))
            _add(keys, sums, *old)
        filled += _add(
            keys, sums, _positions(n, u.astype(np.int64, copy=False), v.astype(np.int64, copy=False)), values
        )

    for rows in groups:
        if rows.block:
            raise ValueError(f"there is no metric number {rows.block}")
        for u, v, values, _ in weighted_terms(rows, n, _FAMILIES):
            add(u, v, values)
    if not np.isfinite(sums).all():
        return None
    at_listed = _take(keys, sums, listed) if len(sums) else np.zeros(len(listed))
    others = np.flatnonzero(sums)
    return PairSums(at_listed, others if is_dense else keys[others], sums[others])


@kernel
def _positions(n: int, u: Ints, v: Ints) -> Ints:
    positions = np.empty(len(u), np.int64)
    for at in range(len(u)):
        i, j = min(u[at], v[at]), max(u[at], v[at])
        positions[at] = i * (2 * n - i - 3) // 2 + j - 1
    return positions


@kernel
def _add(keys: Ints, sums: Floats, pairs: Ints, values: Floats) -> int:
    """Add, rounding towards -inf by Knuth's two-sum, and count the new keys. Without `keys`, a pair is its own slot."""
    new = 0
    for at in range(len(pairs)):
        slot = pair = pairs[at]
        if len(keys):
            slot = np.int64(np.uint64(pair) * _SCATTER >> np.uint64(32)) & (len(keys) - 1)
            while keys[slot] != pair and keys[slot] != _EMPTY:
                slot = (slot + 1) & (len(keys) - 1)
            new += keys[slot] == _EMPTY
            keys[slot] = pair
        total = sums[slot] + values[at]
        added = total - sums[slot]
        lost = (sums[slot] - (total - added)) + (values[at] - added)
        sums[slot] = total - (lost < 0) * EPSILON * abs(total)
    return new


@kernel
def _take(keys: Ints, sums: Floats, pairs: Ints) -> Floats:
    """The sums of these pairs, which are then cleared."""
    taken = np.empty(len(pairs))
    for at in range(len(pairs)):
        slot = pair = pairs[at]
        if len(keys):
            slot = np.int64(np.uint64(pair) * _SCATTER >> np.uint64(32)) & (len(keys) - 1)
            while keys[slot] != pair and keys[slot] != _EMPTY:
                slot = (slot + 1) & (len(keys) - 1)
        taken[at], sums[slot] = sums[slot], 0.0
    return taken
