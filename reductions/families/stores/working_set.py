"""The general rows that a solver holds: those of any family and width, with a multiplier for each.

The projections, the stock solvers and the tree search all keep their rows in this one record. Triangles on dense
metrics and the paths of sparse clusterings are so many that the projections have faster stores for them.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from reductions.arrays import Bools, Floats, Ints
from reductions.forms.ragged import NamedRows, NodeLists, SparseRows, row_sums
from reductions.forms.rows import FamilyRows

# The constants of the SplitMix64 generator (Steele, Lea and Flood 2014).
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_SCRAMBLE = np.uint64(0xBF58476D1CE4E5B9)


class WorkingSet(NamedTuple):
    """No row occurs twice. The methods return new sets and change no array, so sets may share them.

    Attributes:
        names: the family and the nodes of each row, from which the checker builds it anew.
        matrix: the rows on the variables of the solver.
        keys: a hash of each row of the matrix.
        totals: the sum of each multiplier over the iterations that are being averaged.
    """

    names: NamedRows
    matrix: SparseRows
    keys: Ints
    multipliers: Floats
    totals: Floats

    @classmethod
    def empty(cls) -> "WorkingSet":
        return cls(NamedRows.of(), SparseRows.joined([]), np.zeros(0, np.uint64), np.zeros(0), np.zeros(0))

    @property
    def count(self) -> int:  # type: ignore[override]
        return len(self.keys)

    def take(self, rows: Ints | Bools) -> "WorkingSet":
        """Return the chosen rows alone."""
        if rows.dtype == bool and rows.all():
            return self
        names, matrix = self.names.take(rows), self.matrix.take(rows)
        return WorkingSet(names, matrix, self.keys[rows], self.multipliers[rows], self.totals[rows])

    def without_idle(self) -> "WorkingSet":
        """Return the rows that have a multiplier, or have had one during the average."""
        return self.take((self.multipliers > 0) | (self.totals > 0))

    def extended(
        self,
        names: NamedRows,
        matrix: SparseRows,
        multipliers: Floats | None = None,
        most: int | None = None,
        among: Bools | None = None,
    ) -> "WorkingSet":
        """Return the set with the first `most` of these rows that are new, at its end.

        `among` marks the only rows that may join. The multipliers of rows that repeat each other add up.
        """
        keys = row_hashes(matrix)
        if not len(keys):
            return self
        firsts = _first_occurrences(keys)
        is_new = (firsts == np.arange(len(keys))) & ~_is_among(keys, self.keys)
        if among is not None:
            is_new &= among
        if most is not None:
            is_new &= np.cumsum(is_new) <= most
        summed = np.zeros(len(keys))
        if multipliers is not None:
            np.add.at(summed, firsts, multipliers)
        new = WorkingSet(names, matrix, keys, summed, np.zeros(len(keys))).take(is_new)
        if not self.count:
            return new
        return WorkingSet(
            NamedRows.joined([self.names, new.names]),
            SparseRows.joined([self.matrix, new.matrix]),
            np.concatenate([self.keys, new.keys]),
            np.concatenate([self.multipliers, new.multipliers]),
            np.concatenate([self.totals, new.totals]),
        )

    def lists_of(self, number: int) -> NodeLists:
        """Return the nodes of the rows of one family."""
        return self.names.lists.take(self.names.families == number)

    def family_rows(self, labels: Sequence[tuple[int, str]]) -> list[FamilyRows]:
        """Return the rows that have a multiplier, as the checker takes them."""
        return family_rows(self.names, self.multipliers, labels)


def family_rows(names: NamedRows, multipliers: Floats, labels: Sequence[tuple[int, str]]) -> list[FamilyRows]:
    """Return the rows that have a multiplier, in groups of one family and width.

    `labels` has the block and the name of the family for each number. Rows with a negative number are left out.
    """
    if not len(multipliers):
        return []
    is_active = (multipliers > 0) & (names.families >= 0)
    multipliers = multipliers[is_active]
    groups = []
    for number, rows, lists in names.take(is_active).by_family():
        block, name = labels[number]
        groups += [FamilyRows(name, table, multipliers[rows[own]], block) for own, table in lists.tables()]
    return groups


def named_rows(groups: Iterable[FamilyRows], labels: Sequence[tuple[int, str]]) -> tuple[NamedRows, Floats]:
    """Return the rows and their multipliers. This undoes `family_rows`."""
    groups = list(groups)
    numbered = [(labels.index((rows.block, rows.family)), NodeLists.of_table(rows.nodes)) for rows in groups]
    return NamedRows.of(*numbered), np.concatenate([np.zeros(0), *(rows.multipliers for rows in groups)])


def row_hashes(matrix: SparseRows) -> Ints:
    """Return a hash of each row that does not depend on the order of its terms."""
    terms = _scrambled(matrix.values, matrix.columns + np.uint64(1))
    return row_sums(matrix.starts, terms) + _scrambled(matrix.limits, np.uint64(0))


def _scrambled(values: Floats, places: Ints | np.uint64) -> Ints:
    bits = (values + 0.0).view(np.uint64)  # adding 0 turns -0.0 into 0.0
    bits ^= bits >> np.uint64(32)
    bits += places * _GOLDEN
    bits *= _SCRAMBLE
    bits ^= bits >> np.uint64(29)
    bits *= _GOLDEN
    bits ^= bits >> np.uint64(32)
    return bits


def _first_occurrences(keys: Ints) -> Ints:
    """Return, for each key, the first position that holds it."""
    order = np.argsort(keys)
    ordered = keys[order]
    begins_run = np.append(True, ordered[1:] != ordered[:-1])
    firsts = np.empty(len(keys), np.int64)
    firsts[order] = np.minimum.reduceat(order, np.flatnonzero(begins_run))[np.cumsum(begins_run) - 1]
    return firsts


def _is_among(keys: Ints, known: Ints) -> Bools:
    if not len(known):
        return np.zeros(len(keys), bool)
    known = np.sort(known)
    return known[np.minimum(np.searchsorted(known, keys), len(known) - 1)] == keys
