"""A'y for triangle and path rows, rounded down, in memory that follows the rows and not the square of the points."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from reductions.arrays import Floats, Ints, pair_count
from reductions.check.rows import require_valid
from reductions.check.tolerances import EPSILON, summing_error
from reductions.families import family
from reductions.forms.rows import FamilyRows
from reductions.runtime.jit import bare_kernel, kernel

_FAMILIES = ("triangle", "path")  # every metric meets them, their limits are 0, and their coefficients are 1 or -1
_PAIRS_PER_ROW = 8  # up to this many, a place for every pair is the smaller table
_SCATTER = np.uint64(0x9E3779B97F4A7C15)  # 2^64 over the golden ratio, for Fibonacci hashing
_PART = 1 << 16  # terms between two looks at the room in the table
_EMPTY = -1


class PairSums(NamedTuple):
    """No entry of A'y is below the number given here. The pairs that appear in neither part have 0."""

    listed: Floats
    others: Ints  # condensed positions
    of_others: Floats


def pair_sums(groups: Sequence[FamilyRows], n: int, listed: Ints) -> PairSums | None:
    """The sums at the `listed` condensed positions, and elsewhere. None if they overflow."""
    is_dense = pair_count(n) <= _PAIRS_PER_ROW * sum(len(rows.nodes) for rows in groups)
    keys: Ints = np.zeros(0, np.int64)
    sums, filled = np.zeros(pair_count(n) * is_dense), 0
    for rows in groups:
        require_valid(rows, n, _FAMILIES)
        if rows.block:
            raise ValueError(f"there is no metric number {rows.block}")
        if not len(rows.nodes):
            continue
        # The terms of the row (0, 1, 2, ...) say which columns of any row make its pairs.
        first, second, signs, _ = family(rows.family).terms(np.arange(rows.nodes.shape[1])[None])
        pattern, step = np.vstack([first, second, signs]).astype(np.int64), 1 + _PART // len(signs)
        for start in range(0, len(rows.nodes), step):
            nodes = np.ascontiguousarray(rows.nodes[start : start + step], np.int32)
            if not is_dense and 2 * (most := filled + len(nodes) * len(signs)) > len(keys):
                keys, sums = _moved(keys, sums, 1 << (2 * most).bit_length())
            filled += _add(keys, sums, n, nodes, pattern, np.ascontiguousarray(rows.multipliers[start : start + step]))
    if not np.isfinite(sums).all():
        return None
    at_listed = _take(keys, sums, listed) if len(sums) else np.zeros(len(listed))
    others = np.flatnonzero(sums)
    return PairSums(at_listed, others if is_dense else keys[others], sums[others])


def least_lagrangian(weights: Floats, slopes: Floats) -> float:
    """No more than the sum, over pairs with these signed weights and sums, of the cheaper of x = 0 and x = 1."""
    with np.errstate(over="ignore", invalid="ignore"):
        least = np.minimum(np.maximum(-weights, 0.0), np.maximum(weights, 0.0) + slopes)
        bound = float(least.sum()) - summing_error(least)
    return bound if math.isfinite(bound) else -math.inf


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
    new_keys, new_sums = np.full(size, _EMPTY), np.zeros(size)
    for old in range(len(keys)):
        if keys[old] != _EMPTY:
            slot = _slot(new_keys, keys[old])
            new_keys[slot], new_sums[slot] = keys[old], sums[old]
    return new_keys, new_sums


@kernel
def _add(keys: Ints, sums: Floats, n: int, nodes: Ints, pattern: Ints, multipliers: Floats) -> int:
    """Add the rows with y > 0, rounding towards -inf by Knuth's two-sum. Returns the number of new keys."""
    new = 0
    for row in range(len(nodes)):
        for term in range(pattern.shape[1] if multipliers[row] > 0 else 0):
            u, v = np.int64(nodes[row, pattern[0, term]]), np.int64(nodes[row, pattern[1, term]])
            if u == v:
                continue
            pair = min(u, v) * (2 * n - min(u, v) - 3) // 2 + max(u, v) - 1
            slot, value = _slot(keys, pair), pattern[2, term] * multipliers[row]
            if len(keys):
                new += keys[slot] == _EMPTY
                keys[slot] = pair
            total = sums[slot] + value
            added = total - sums[slot]
            lost = (sums[slot] - (total - added)) + (value - added)
            sums[slot] = total - (lost < 0) * EPSILON * abs(total)
    return new


@kernel
def _take(keys: Ints, sums: Floats, pairs: Ints) -> Floats:
    """The sums of these pairs, which are then cleared."""
    taken = np.empty(len(pairs))
    for at in range(len(pairs)):
        slot = _slot(keys, pairs[at])
        taken[at], sums[slot] = sums[slot], 0.0
    return taken
