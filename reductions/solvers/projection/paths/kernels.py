"""Projections for the covering LP:  minimise costs @ x  over x >= 0,  with every row's members summing to 1 or more.

A row holds the edges of a path and the shortfall 1 - x_uv of the repelling pair at its ends. As for triangles, a
variable is a row of `cells`: z and the step H. Its value is max(z, 0).
"""

from typing import NamedTuple

import numpy as np

from reductions.arrays import Bools, Floats, Ints
from reductions.runtime.cache import prefetch
from reductions.runtime.jit import inline_kernel, kernel

_INTERLEAVE = 16  # new rows are merged from this many runs of sources
_AHEAD = 32  # rows by which the prefetch of cells runs ahead


class PathRows(NamedTuple):
    """Sorted by width, so that the loops over members are unrolled or at least predicted."""

    counts: Ints  # counts[w] rows have w members
    members: Ints  # uint32, row after row, each with its pair first
    multipliers: Floats
    totals: Floats  # the sum of the multipliers over the iterations that are being averaged


@inline_kernel
def _project(cells: Floats, members: Ints, multipliers: Floats, width: int, backwards: bool) -> None:
    """y += max(-y, (1 - sum of x) / sum of H), on the flattened cells."""
    count = len(multipliers)
    for turn in range(count):
        row = np.uint64(count - 1 - turn if backwards else turn)
        first, length, curvature = row * np.uint64(width), 0.0, 0.0
        soon = np.uint64(max(count - 1 - turn - _AHEAD, 0) if backwards else min(turn + _AHEAD, count - 1))
        for at in range(width):
            prefetch(cells, 2 * np.int64(members[soon * np.uint64(width) + np.uint64(at)]))
        for at in range(width):
            j = 2 * np.int64(members[first + np.uint64(at)])
            length += cells[j] if cells[j] > 0.0 else 0.0
            curvature += cells[j + 1]
        change = (1.0 - length) * (1.0 / curvature)
        change = change if change > -multipliers[row] else -multipliers[row]
        multipliers[row] += change
        for at in range(width):
            j = 2 * np.int64(members[first + np.uint64(at)])
            cells[j] += change * cells[j + 1]


@kernel
def _sweep(cells: Floats, rows: PathRows, backwards: bool) -> None:
    row, entry = (len(rows.multipliers), len(rows.members)) if backwards else (0, 0)
    for turn in range(len(rows.counts)):
        width = len(rows.counts) - 1 - turn if backwards else turn
        count = rows.counts[width]
        if backwards:
            row, entry = row - count, entry - count * width
        members, multipliers = rows.members[entry : entry + count * width], rows.multipliers[row : row + count]
        if width == 3:
            _project(cells, members, multipliers, 3, backwards)
        elif width == 4:
            _project(cells, members, multipliers, 4, backwards)
        elif width == 5:
            _project(cells, members, multipliers, 5, backwards)
        else:
            _project(cells, members, multipliers, width, backwards)
        if not backwards:
            row, entry = row + count, entry + count * width


@kernel
def iterate(cells: Floats, centre: Floats, totals: Floats, rows: PathRows, count: int) -> None:
    """Sweep there and back, then move the centre to x, `count` times."""
    for _ in range(count):
        _sweep(cells.reshape(-1), rows, False)
        _sweep(cells.reshape(-1), rows, True)
        for j in range(len(centre)):
            x = cells[j, 0] if cells[j, 0] > 0.0 else 0.0
            cells[j, 0] += x - centre[j]
            centre[j] = x
            totals[j] += x
        for row in range(len(rows.totals)):
            rows.totals[row] += rows.multipliers[row]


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
            row, entry = row + 1, entry + width
    return load


@kernel
def shortest_known(rows: PathRows, x: Floats) -> Floats:
    """For each pair, the length of the shortest path among its rows."""
    known = np.ones(len(x))
    entry = 0
    for width in range(len(rows.counts)):
        for _ in range(rows.counts[width]):
            length = 0.0
            for at in range(entry + 1, entry + width):
                length += x[rows.members[np.uint64(at)]]
            known[rows.members[entry]] = min(known[rows.members[entry]], length)
            entry += width
    return known


def pack(rows: PathRows, multipliers: Floats, load: Floats, costs: Floats) -> None:
    """Change y in place until no load exceeds its cost, so that the sum of y is a lower bound.

    Each row gives up the share by which its fullest member is overloaded, then takes what room is left.
    """
    _shrink(rows, multipliers, np.divide(costs, load, out=np.ones(len(load)), where=load > costs))
    _grow(rows, multipliers, loads(rows, multipliers, len(load)), costs)


@kernel
def _shrink(rows: PathRows, multipliers: Floats, shares: Floats) -> None:
    row = entry = 0
    for width in range(len(rows.counts)):
        for _ in range(rows.counts[width]):
            least = 1.0
            for at in range(entry, entry + width):
                share = shares[rows.members[np.uint64(at)]]
                least = share if share < least else least
            multipliers[row] *= least
            row, entry = row + 1, entry + width


@kernel
def _grow(rows: PathRows, multipliers: Floats, load: Floats, costs: Floats) -> None:
    row = entry = 0
    for width in range(len(rows.counts)):
        for _ in range(rows.counts[width]):
            least = np.inf
            for at in range(entry, entry + width):
                j = rows.members[np.uint64(at)]
                least = costs[j] - load[j] if costs[j] - load[j] < least else least
            if least > 0:
                multipliers[row] += least
                for at in range(entry, entry + width):
                    load[rows.members[at]] += least
            row, entry = row + 1, entry + width


@kernel
def merged(old: PathRows, keep: Bools, widths: Ints, members: Ints, renumbered: Ints, out: PathRows) -> None:
    """Fill `out` with the old rows to `keep` and new ones, whose variables all get their new numbers."""
    next_row, next_entry = np.zeros(len(out.counts), np.int64), np.zeros(len(out.counts), np.int64)
    for width in range(1, len(out.counts)):
        next_row[width] = next_row[width - 1] + out.counts[width - 1]
        next_entry[width] = next_entry[width - 1] + out.counts[width - 1] * (width - 1)
    row = entry = 0
    for width in range(len(old.counts)):
        for _ in range(old.counts[width]):
            if keep[row]:
                out.multipliers[next_row[width]], out.totals[next_row[width]] = old.multipliers[row], old.totals[row]
                for at in range(width):
                    out.members[next_entry[width] + at] = renumbered[old.members[entry + at]]
                next_row[width] += 1
                next_entry[width] += width
            row, entry = row + 1, entry + width
    # Paths from one source share edges. Interleave the sources, so that consecutive rows update different variables.
    ends, stride = np.cumsum(widths), len(widths) // _INTERLEAVE + 1
    for turn in range(stride):
        for new in range(turn, len(widths), stride):
            width = widths[new]
            for at in range(width):
                out.members[next_entry[width] + at] = renumbered[members[ends[new] - width + at]]
            next_entry[width] += width


@kernel
def mark_kept(rows: PathRows, keep: Bools, used: Bools, counts: Ints) -> None:
    """Mark the pairs of the rows to `keep` as used, and add those rows to the `counts` by width."""
    row = entry = 0
    for width in range(len(rows.counts)):
        for _ in range(rows.counts[width]):
            used[rows.members[entry]] |= keep[row]
            counts[width] += keep[row]
            row, entry = row + 1, entry + width
