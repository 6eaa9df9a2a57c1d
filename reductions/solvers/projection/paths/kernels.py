"""Projections for the covering LP:  minimise costs @ x  over x >= 0,  with every row's members summing to 1 or more.

A row holds the edges of a path and the shortfall 1 - x_uv of the repelling pair at its ends. As for triangles, a
variable is a row of `cells`: z and the step H. Its value is max(z, 0).
"""

from typing import NamedTuple

import numpy as np

from reductions.arrays import Floats, Ints
from reductions.runtime.jit import bare_kernel, kernel

COST, CENTRE, ANCHOR, ANCHOR_LOAD = range(4)  # the rows of a table of variables
_OVERSHOOT = 1.4  # of a recentring; as in ADMM, it stays below the golden ratio


class PathRows(NamedTuple):
    """Sorted by width, so that the loops over members are unrolled or at least predicted."""

    counts: Ints  # counts[w] rows have w members
    members: Ints  # uint32, row after row, each with its pair first
    multipliers: Floats
    totals: Floats  # the sum of the multipliers over the iterations that are being averaged


class Pairs(NamedTuple):
    """The repelling pairs of a piece. `cells` has its copies of edges first."""

    ranks: Ints  # of u among the piece's sources
    v: Ints
    table: Floats
    cells: Floats

    @classmethod
    def empty(cls, edges: int, count: int) -> "Pairs":
        ends = np.empty(count, np.int32), np.empty(count, np.int32)
        return cls(*ends, np.empty((ANCHOR_LOAD + 1, count)), np.empty((edges + count, 2)))


@bare_kernel
def _cell(cells: Floats, members: Ints, at: int) -> tuple[int, float, float]:
    """A member's place in the flattened cells, its z and its step."""
    j = 2 * int(members[np.uint64(at)])
    return j, cells[j], cells[j + 1]


@bare_kernel
def _value(z: float) -> float:
    return z if z > 0.0 else 0.0


@bare_kernel
def _project(cells: Floats, members: Ints, multipliers: Floats, totals: Floats, width: int, backwards: bool) -> None:
    """y += max(-y, (1 - sum of x) / sum of H). The three members that every row has stay in registers."""
    count = len(multipliers)
    for turn in range(count):
        row = count - 1 - turn if backwards else turn
        first = row * width
        y = multipliers[np.uint64(row)]
        a, z_a, step_a = _cell(cells, members, first)
        b, z_b, step_b = _cell(cells, members, first + 1)
        c, z_c, step_c = _cell(cells, members, first + 2)
        shortage = (1.0 - _value(z_a)) - (_value(z_b) + _value(z_c))
        curvature = step_a + step_b + step_c
        for at in range(3, width):
            _, z, step = _cell(cells, members, first + at)
            shortage = shortage - _value(z)
            curvature = curvature + step
        change = shortage * (1.0 / curvature)
        change = change if change > -y else -y
        multipliers[np.uint64(row)] = y + change
        if backwards:
            totals[np.uint64(row)] += y + change
        cells[a], cells[b], cells[c] = z_a + change * step_a, z_b + change * step_b, z_c + change * step_c
        for at in range(3, width):
            j, z, step = _cell(cells, members, first + at)
            cells[j] = z + change * step


@kernel
def _sweep(cells: Floats, rows: PathRows, backwards: bool) -> None:
    row, entry = (len(rows.multipliers), len(rows.members)) if backwards else (0, 0)
    for turn in range(len(rows.counts)):
        width = len(rows.counts) - 1 - turn if backwards else turn
        count = rows.counts[width]
        if backwards:
            row = row - count
            entry = entry - count * width
        members = rows.members[entry : entry + count * width]
        multipliers = rows.multipliers[row : row + count]
        totals = rows.totals[row : row + count]
        if width == 3:
            _project(cells, members, multipliers, totals, 3, backwards)
        elif width == 4:
            _project(cells, members, multipliers, totals, 4, backwards)
        elif width == 5:
            _project(cells, members, multipliers, totals, 5, backwards)
        elif width == 6:
            _project(cells, members, multipliers, totals, 6, backwards)
        else:
            _project(cells, members, multipliers, totals, width, backwards)
        if not backwards:
            row = row + count
            entry = entry + count * width


@kernel
def iterate(
    z: Floats, edges: Ints, shares: Floats, cells: Floats, centre: Floats, rows: PathRows, moves: Floats
) -> None:
    """Sweep there and back on copies of z[edges], and recentre the pairs. `moves` gets this share of each move."""
    for j in range(len(edges)):
        cells[j, 0] = z[edges[j]]
    for turn in range(2):
        _sweep(cells.reshape(-1), rows, turn == 1)
    for j in range(len(edges)):
        moves[j] = shares[j] * (cells[j, 0] - z[edges[j]])
    for pair in range(len(centre)):
        at = np.uint64(len(edges) + pair)
        x = cells[at, 0] if cells[at, 0] > 0.0 else 0.0
        step = _OVERSHOOT * (x - centre[pair])
        cells[at, 0], centre[pair] = cells[at, 0] + step, centre[pair] + step


@kernel
def recentre(z: Floats, moves: Floats, centre: Floats, totals: Floats) -> None:
    """Move z. Then move the centre a little past x = max(z, 0), which takes z along, and add x to `totals`."""
    for j in range(len(centre)):
        z[j] += moves[j]
        x = z[j] if z[j] > 0.0 else 0.0
        step = _OVERSHOOT * (x - centre[j])
        z[j], centre[j], totals[j] = z[j] + step, centre[j] + step, totals[j] + x


@kernel
def add_at(total: Floats, places: Ints, values: Floats) -> None:
    for j in range(len(places)):
        total[places[j]] += values[j]


@kernel
def loads(rows: PathRows, multipliers: Floats, size: int) -> Floats:
    """A'y: the sum of the multipliers of each variable's rows."""
    load = np.zeros(size)
    row = entry = 0
    for width in range(len(rows.counts)):
        for _ in range(rows.counts[width]):
            multiplier = multipliers[row]
            for at in range(entry, entry + width):
                load[rows.members[np.uint64(at)]] += multiplier
            row = row + 1
            entry = entry + width
    return load


@kernel
def shortest_known(rows: PathRows, lengths: Floats, pairs: int) -> Floats:
    """For each pair, the length of the shortest path among its rows."""
    known = np.ones(pairs)
    entry = 0
    for width in range(len(rows.counts)):
        for _ in range(rows.counts[width]):
            length = 0.0
            pair = np.uint64(rows.members[np.uint64(entry)] - len(lengths))
            for at in range(entry + 1, entry + width):
                length += lengths[rows.members[np.uint64(at)]]
            known[pair] = length if length < known[pair] else known[pair]
            entry += width
    return known


@kernel
def shrink(rows: PathRows, multipliers: Floats, shares: Floats) -> Floats:
    """Scale each multiplier by the least share among its row's members. Returns the new loads."""
    load = np.zeros(len(shares))
    row = entry = 0
    for width in range(len(rows.counts)):
        for _ in range(rows.counts[width]):
            least = 1.0
            for at in range(entry, entry + width):
                share = shares[rows.members[np.uint64(at)]]
                least = share if share < least else least
            multipliers[row] = least = least * multipliers[row]
            for at in range(entry, entry + width):
                load[rows.members[np.uint64(at)]] += least
            row = row + 1
            entry = entry + width
    return load


@kernel
def fill(rows: PathRows, multipliers: Floats, room: Floats) -> None:
    """Raise each multiplier in turn by the least room among its row's members."""
    row = entry = 0
    for width in range(len(rows.counts)):
        for _ in range(rows.counts[width]):
            least = np.inf
            for at in range(entry, entry + width):
                j = rows.members[np.uint64(at)]
                least = room[j] if room[j] < least else least
            if least > 0:
                multipliers[row] += least
                for at in range(entry, entry + width):
                    room[rows.members[at]] -= least
            row = row + 1
            entry = entry + width
