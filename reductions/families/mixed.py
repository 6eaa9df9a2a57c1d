"""Rows of several families and widths in one record, and their terms on the listed pairs of a `PairCosts`."""

from typing import NamedTuple

import numpy as np

from reductions.arrays import Floats, Ints
from reductions.families import odd_clique, odd_cycle, odd_wheel, partition, path, pigeonhole
from reductions.forms.pair_costs import NO_POINT, PairCosts
from reductions.runtime.jit import kernel

# The families. A SIDE row has one entry in place of nodes: its number among the side rows of the costs.
SIDE, PATH, PARTITION, ODD_WHEEL, ODD_CYCLE, ODD_CLIQUE, PIGEONHOLE = range(7)


class MixedRows(NamedTuple):
    """Row r belongs to families[r], and has the nodes starts[r]:starts[r + 1]."""

    families: Ints  # int8
    starts: Ints
    nodes: Ints  # int32


class SparseRows(NamedTuple):
    """A x <= limits, in compressed rows."""

    starts: Ints
    columns: Ints  # uint32
    values: Floats
    limits: Floats


def starts_of(widths: Ints) -> Ints:
    starts = np.zeros(len(widths) + 1, np.int64)
    np.cumsum(widths, out=starts[1:])
    return starts


def of(*groups: tuple[int, Ints]) -> MixedRows:
    """From pairs of a family and its rows of nodes, which are filled up with NO_POINT."""
    groups = groups or ((SIDE, np.zeros((0, 1), np.int32)),)
    families = np.concatenate([np.full(len(rows), family, np.int8) for family, rows in groups])
    widths = np.concatenate([(rows != NO_POINT).sum(axis=1) for _, rows in groups])
    nodes = np.concatenate([rows[rows != NO_POINT] for _, rows in groups], dtype=np.int32, casting="unsafe")
    return MixedRows(families, starts_of(widths), nodes)


@kernel
def renamed(rows: MixedRows, places: Ints) -> MixedRows:
    """With places[i] for each node i, and ~places[i] for ~i. Nodes whose place is NO_POINT are left out."""
    starts, nodes, filled = np.zeros_like(rows.starts), np.empty_like(rows.nodes), 0
    for row, family in enumerate(rows.families):
        for node in rows.nodes[rows.starts[row] : rows.starts[row + 1]]:
            place = node if family == SIDE else places[max(node, ~node)]
            if place != NO_POINT:
                nodes[filled], filled = ~place if node < 0 else place, filled + 1
        starts[row + 1] = filled
    return MixedRows(rows.families, starts, nodes[:filled])


@kernel
def on_pairs(rows: MixedRows, costs: PairCosts) -> SparseRows:
    """The rows, with a column for each listed pair. A column may occur twice in a row.

    A row becomes 0 <= 0 if it needs a pair that is not listed, or if its family does not hold for this kind of costs.
    """
    n, side, count = costs.n, costs.side, len(rows.families)
    firsts, room, widest = np.zeros(n + 1, np.int64), 0, 0
    for end in costs.u:
        firsts[end + 1] += 1
    for end in range(n):
        firsts[end + 1] += firsts[end]
    for row, family in enumerate(rows.families):
        width = rows.starts[row + 1] - rows.starts[row]
        size = width * (width - 1) // 2 if family in (PARTITION, ODD_CLIQUE, PIGEONHOLE) else 2 * width
        if family == SIDE:
            size = side.starts[rows.nodes[rows.starts[row]] + 1] - side.starts[rows.nodes[rows.starts[row]]]
        room, widest = room + size, max(widest, size)
    starts, columns, out, limits = (
        np.zeros(count + 1, np.int64),
        np.empty(room, np.uint32),
        np.empty(room),
        np.zeros(count),
    )
    u, v, values = np.empty(widest, np.int32), np.empty(widest, np.int32), np.empty(widest)
    for row, family in enumerate(rows.families):
        nodes, size, limit, filled = rows.nodes[rows.starts[row] : rows.starts[row + 1]], 0, 0.0, starts[row]
        if family == PARTITION:
            size, limit = partition.write(nodes, u, v, values)
        elif family == PATH:
            size, limit = path.write(nodes, u, v, values)
        elif family == ODD_WHEEL:
            size, limit = odd_wheel.write(nodes, u, v, values)
        elif family == ODD_CLIQUE and costs.is_cut:
            size, limit = odd_clique.write(nodes, u, v, values)
        elif family == ODD_CYCLE and costs.is_cut and len(nodes):
            size, limit = odd_cycle.write(nodes, u, v, values)
        elif family == PIGEONHOLE and costs.most_parts:
            size, limit = pigeonhole.write(nodes, u, v, values, costs.most_parts)
        elif family == SIDE:
            first, limit = side.starts[nodes[0]], side.limits[nodes[0]]
            size = side.starts[nodes[0] + 1] - first
            for at in range(size):
                u[at], v[at], values[at] = side.u[first + at], side.v[first + at], side.values[first + at]
        for at in range(size):
            i, j = min(u[at], v[at]), max(u[at], v[at])
            if i == j >= 0:
                continue
            low, stop = (firsts[i], firsts[i + 1]) if 0 <= i and j < n else (0, 0)
            high = stop
            if stop - low == n - i - 1 and stop:
                low = high = low + j - i - 1
            while low < high:
                middle = (low + high) >> 1
                low, high = (middle + 1, high) if costs.v[middle] < j else (low, middle)
            if low == stop or costs.v[low] != j:
                filled, limit = starts[row], 0.0
                break
            columns[filled], out[filled], filled = low, values[at], filled + 1
        starts[row + 1], limits[row] = filled, limit
    return SparseRows(starts, columns[: starts[count]], out[: starts[count]], limits)
