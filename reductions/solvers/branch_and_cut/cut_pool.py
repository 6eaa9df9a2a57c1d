"""The rows of one node, both as lists of nodes and as terms on its free pairs, with their multipliers."""

from typing import Any

import numpy as np

from reductions.arrays import Floats, Ints
from reductions.families import mixed
from reductions.families.mixed import MixedRows, SparseRows, on_pairs, starts_of
from reductions.forms.pair_costs import PairCosts
from reductions.runtime.jit import kernel


class CutPool:
    """No row occurs twice, and none that the box implies. Arrays are never changed, so nodes may share them."""

    def __init__(self, costs: PairCosts, rows: MixedRows, multipliers: Floats) -> None:
        self._costs, self._keys, self.rows, self.multipliers = costs, np.zeros(0, np.uint64), mixed.of(), np.zeros(0)
        self.matrix = SparseRows(np.zeros(1, np.int64), np.zeros(0, np.uint32), np.zeros(0), np.zeros(0))
        self.renew(rows, multipliers)

    def renew(self, rows: MixedRows, multipliers: Floats | None = None) -> int:
        """Drop the rows without a multiplier, and add those of `rows` that are new. Returns how many those are."""
        matrix, keys = _tidy(on_pairs(rows, self._costs), self._costs.together)
        old = np.flatnonzero(self.multipliers)
        firsts = _firsts(np.concatenate([self._keys[old], keys]))[len(old) :] - len(old)
        new = np.flatnonzero((firsts == np.arange(len(keys))) & (keys != 0))
        added = np.zeros(len(new)) if multipliers is None else np.bincount(firsts, multipliers, len(keys))[new]

        def flat(ours: Floats | Ints, theirs: Floats | Ints) -> np.ndarray:
            return np.concatenate([ours[old], theirs[new]])

        def ragged(ours: MixedRows | SparseRows, theirs: MixedRows | SparseRows, *fields: str) -> list[np.ndarray]:
            starts = starts_of(flat(ours.starts[1:] - ours.starts[:-1], theirs.starts[1:] - theirs.starts[:-1]))
            outs = [np.empty(starts[-1], getattr(ours, field).dtype) for field in fields]
            for field, out in zip(fields, outs):
                _copy(ours.starts, getattr(ours, field), old, out)
                _copy(theirs.starts, getattr(theirs, field), new, out[starts[len(old)] :])
            return [starts, *outs]

        self.rows = MixedRows(flat(self.rows.families, rows.families), *ragged(self.rows, rows, "nodes"))
        starts, columns, values = ragged(self.matrix, matrix, "columns", "values")
        self.matrix = SparseRows(starts, columns, values, flat(self.matrix.limits, matrix.limits))
        self._keys, self.multipliers = flat(self._keys, keys), np.concatenate([self.multipliers[old], added])
        return len(new)


@kernel
def _copy(starts: Ints, entries: np.ndarray, rows: Ints, out: np.ndarray) -> None:
    filled = 0
    for row in rows:
        for at in range(starts[row], starts[row + 1]):
            out[np.uint64(filled)], filled = entries[np.uint64(at)], filled + 1


@kernel
def _firsts(keys: Ints) -> Ints:
    """For each key, the first position that holds it."""
    table, firsts = np.full(2 * len(keys) + 1, -1), np.empty(len(keys), np.int64)
    for at, key in enumerate(keys):
        slot: Any = np.int64(key % np.uint64(len(table)))
        while table[slot] >= 0 and keys[table[slot]] != key:
            slot = slot + 1 if slot + 1 < len(table) else 0
        if table[slot] < 0:
            table[slot] = at
        firsts[at] = table[slot]
    return firsts


@kernel
def _tidy(rows: SparseRows, together: Floats) -> tuple[SparseRows, Ints]:
    """In place, add up each row's terms on one pair, and move those fixed apart to the limit.

    Also returns a hash of each row, which is 0 if the box implies it.
    """
    starts, columns, values, limits = rows
    sums, keys, filled, first = np.zeros(len(together)), np.zeros(len(limits), np.uint64), 0, 0
    for row in range(len(limits)):
        stop, highest, key = starts[row + 1], 0.0, np.uint64(1)
        for at in range(first, stop):
            sums[columns[at]] += values[at]
        for at in range(first, stop):
            column = columns[at]
            value, sums[column] = sums[column], 0.0
            if together[column] == np.inf:
                limits[row] -= value
            elif value:
                columns[filled], values[filled], filled, highest = column, value, filled + 1, highest + max(value, 0.0)
                key += _mix(column + 1, value)
        if highest > limits[row]:
            keys[row] = key + _mix(0, limits[row])
        starts[row + 1], first = filled, stop
    return rows, keys


@kernel
def _mix(index: int, value: float) -> np.uint64:
    bits = (np.float64(value + 0.0).view(np.uint64) + np.uint64(index)) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ bits >> np.uint64(32)) * np.uint64(0xBF58476D1CE4E5B9)
    return bits ^ bits >> np.uint64(29)
