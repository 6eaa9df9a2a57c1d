"""Rows of the families that hold for the partitions or cuts of a `PairCosts`, as a matrix on its listed pairs."""

import numpy as np

from reductions.arrays import Floats, Ints
from reductions.families import family, names
from reductions.forms.family import Family
from reductions.forms.pair_costs import PairCosts
from reductions.forms.ragged import NO_POINT, NamedRows, PairRows, SparseRows, starts_of
from reductions.runtime.jit import kernel


def families_for(costs: PairCosts) -> dict[int, Family]:
    """Return the built-in families that hold for every answer, by their places in `families.names()`."""
    fitted = (family(name).for_answers(costs.is_cut, costs.most_parts) for name in names())
    return {number: one for number, one in enumerate(fitted) if one is not None}


def renamed(rows: NamedRows, places: Ints) -> NamedRows:
    """Return the rows with places[i] for each node i, and ~places[i] for ~i. A place of NO_POINT drops the node."""
    new = places[rows.lists.points]
    nodes = np.where((rows.nodes < 0) & (new != NO_POINT), ~new, new).astype(np.int32)
    stays = nodes != NO_POINT
    return NamedRows(rows.families, starts_of(stays)[rows.starts], nodes[stays])


def on_pairs(rows: NamedRows, costs: PairCosts) -> SparseRows:
    """Return the rows with a column for each listed pair. A column may occur twice in a row.

    A row becomes 0 <= 0 if it needs a pair that is not listed, or if its family does not hold for this kind of costs.
    """
    valid = families_for(costs)
    parts = []
    places = np.full(len(rows.families), -1)  # of each row, among those that are built
    built = 0
    for number, own, lists in rows.by_family():
        if number not in valid:
            continue
        parts.append(valid[number].rows(lists))
        places[own] = built + np.arange(len(own))
        built += len(own)
    return SparseRows(*_columns_of(PairRows.joined(parts), places, costs.n, costs.u, costs.v))


@kernel
def _columns_of(rows: PairRows, order: Ints, n: int, u: Ints, v: Ints) -> tuple[Ints, Ints, Floats, Floats]:
    """Return the rows in this order, in which -1 is an empty row, on the sorted pairs (u, v)."""
    firsts = np.zeros(n + 1, np.int64)  # the pairs whose smaller end is i are firsts[i]:firsts[i + 1]
    for end in u:
        firsts[end + 1] += 1
    for end in range(n):
        firsts[end + 1] += firsts[end]
    starts = np.zeros(len(order) + 1, np.int64)
    columns = np.empty(len(rows.values), np.uint32)
    values = np.empty(len(rows.values))
    limits = np.zeros(len(order))
    for place, row in enumerate(order):
        filled = starts[place]
        starts[place + 1] = filled
        is_listed = row >= 0
        for at in range(rows.starts[row], rows.starts[row + 1] if is_listed else 0):
            i = min(rows.u[at], rows.v[at])
            j = max(rows.u[at], rows.v[at])
            if i == j >= 0:
                continue
            low, stop = (firsts[i], firsts[i + 1]) if 0 <= i and j < n else (0, 0)
            high = stop
            if stop - low == n - i - 1 and stop:  # all pairs of i are listed
                low = high = low + j - i - 1
            while low < high:
                middle = (low + high) >> 1
                low, high = (middle + 1, high) if v[middle] < j else (low, middle)
            is_listed = low < stop and v[low] == j
            if not is_listed:
                break
            columns[filled] = low
            values[filled] = rows.values[at]
            filled += 1
        if is_listed:
            starts[place + 1] = filled
            limits[place] = rows.limits[row]
    return starts, columns[: starts[-1]], values[: starts[-1]], limits
