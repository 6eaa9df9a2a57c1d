"""The rows of a `ConstrainedProgram` in the shared working set: first those of paths, then those of sizes and groups.

A path row has its pair as its first column. A cap row is named by its node and its group, which is -1 for a size.
It counts only the pairs that have a variable, as the others are at distance 1, so it changes whenever they do.
"""

from typing import NamedTuple

import numpy as np

from reductions.arrays import Floats, Ints
from reductions.families.path import walks
from reductions.families.stores.working_set import WorkingSet
from reductions.forms.constrained import CapMultipliers, Limits
from reductions.forms.ragged import NamedRows, NodeLists, SparseRows, row_sums
from reductions.kernels.pair_table import table

PATH = 0  # the numbers of the two families
CAP = -1


class CapRows(NamedTuple):
    """Cap rows as a checkpoint holds them. The key of one is  node x (n + 1) + 1 + group."""

    keys: Ints
    multipliers: Floats
    totals: Floats


def path_rows(starts: Ints, columns: Ints, u: Ints, v: Ints, multipliers: Floats) -> WorkingSet:
    """Return the rows with these columns, which number the pairs (u, v). Each path runs from v to u."""
    values = np.full(len(columns), -1.0)
    values[starts[:-1]] = 1.0
    names = NamedRows.of((PATH, walks(v[columns[starts[:-1]]], starts, columns, u, v)))
    matrix = SparseRows(starts, columns, values, np.zeros(len(multipliers)))
    return _unhashed(names, matrix, multipliers, np.zeros(len(multipliers)))


def cap_rows(limits: Limits, u: Ints, v: Ints, weights: Floats, earlier: CapRows) -> WorkingSet:
    """Return the rows  sum of sizes (1 - x) <= room  on the pairs (u, v), with the multipliers of the earlier ones."""
    n = len(limits.sizes)
    may_join = np.flatnonzero(weights > -np.inf)
    pairs = np.tile(may_join, 2)
    nodes = np.append(u[may_join], v[may_join])
    others = np.append(v[may_join], u[may_join])
    is_sized = (limits.sizes[others] > 0) & (limits.most < np.inf)
    is_grouped = limits.groups[others] >= 0
    if is_grouped.any():
        of_groups = nodes[is_grouped] * (n + 1) + 1 + limits.groups[others[is_grouped]]
        keys, rows = np.unique(np.append(nodes[is_sized] * (n + 1), of_groups), return_inverse=True)
    else:
        keys = np.arange(n if is_sized.any() else 0) * (n + 1)
        rows = nodes[is_sized]
    values = -np.append(limits.sizes[others[is_sized]], np.ones(np.count_nonzero(is_grouped)))
    starts, columns, values, _ = table(len(keys), rows, np.append(pairs[is_sized], pairs[is_grouped]), values)
    centres, kinds = np.divmod(keys, n + 1)
    room = np.where(kinds > 0, 1.0, limits.most - limits.sizes[centres])
    multipliers = np.zeros(len(keys))
    totals = np.zeros(len(keys))
    _, places, earlier_places = np.intersect1d(keys, earlier.keys, assume_unique=True, return_indices=True)
    multipliers[places] = earlier.multipliers[earlier_places]
    totals[places] = earlier.totals[earlier_places]
    names = NamedRows.of((CAP, NodeLists.of_table(np.column_stack([centres, kinds - 1]))))
    return _unhashed(names, SparseRows(starts, columns, values, room + row_sums(starts, values)), multipliers, totals)


def _unhashed(names: NamedRows, matrix: SparseRows, multipliers: Floats, totals: Floats) -> WorkingSet:
    """No row needs a hash, since a search returns only paths that are shorter than all those in the set."""
    return WorkingSet(names, matrix, np.zeros(len(multipliers), np.uint64), multipliers, totals)


def joined(*parts: WorkingSet) -> WorkingSet:
    return _unhashed(
        NamedRows.joined([part.names for part in parts]),
        SparseRows.joined([part.matrix for part in parts]),
        np.concatenate([part.multipliers for part in parts]),
        np.concatenate([part.totals for part in parts]),
    )


def path_count(rows: WorkingSet) -> int:
    return int(np.count_nonzero(rows.names.families == PATH))


def caps_of(rows: WorkingSet, n: int) -> CapRows:
    first = path_count(rows)
    nodes, groups = rows.names.nodes[rows.names.starts[first] :].reshape(-1, 2).astype(np.int64).T
    return CapRows(nodes * (n + 1) + 1 + groups, rows.multipliers[first:].copy(), rows.totals[first:].copy())


def as_multipliers(rows: WorkingSet, n: int) -> CapMultipliers:
    """Return the rows as the checker takes them."""
    caps = caps_of(rows, n)
    nodes, kinds = np.divmod(caps.keys, n + 1)
    of_sizes = np.bincount(nodes, caps.multipliers * (kinds == 0), n).astype(np.float64)
    of_group = (kinds > 0) & (caps.multipliers > 0)
    group_rows = np.column_stack([nodes, kinds - 1])[of_group]
    return CapMultipliers(tuple(rows.family_rows([(0, "path")])), of_sizes, group_rows, caps.multipliers[of_group])
