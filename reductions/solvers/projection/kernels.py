"""The projections.

A variable is a row of `cells`. It holds z, the point that the variable would take with no kink and no bounds,
and the step H by which a multiplier moves z. Its value is x = prox(z). The table is only as wide as the
problem needs, and no row straddles two cache lines, since a sweep is bound by memory.
"""

from typing import NamedTuple

import numpy as np

from reductions.arrays import Floats, Ints
from reductions.runtime.cache import prefetch
from reductions.runtime.jit import bare_kernel, kernel

Z, STEP, LOWER, UPPER, KINK, DEAD_ZONE = range(6)  # the columns of `cells`
AHEAD = 48  # the rows between a prefetch and its use


class TripleRows(NamedTuple):
    """Rows of one family:  lead x[a] + sign (x[b] + x[c]) <= limit."""

    sides: Ints  # (m, 3): the long side first
    multipliers: Floats
    totals: Floats  # the sum of the multipliers over the iterations that are being averaged; empty if none are
    lead: float
    sign: float
    limit: float
    pieces: Ints  # where each of the `Pieces` begins. Within one, the rows are sorted by their long side.


class CycleRows(NamedTuple):
    """Rows of any width:  x[first member] <= the sum of x over the other members."""

    starts: Ints  # row r has the members starts[r]:starts[r + 1]
    members: Ints
    multipliers: Floats
    totals: Floats
    pieces: Ints  # as in `TripleRows`


class LinearRows(NamedTuple):
    """lower <= A x <= upper, in compressed rows. A multiplier is positive at `upper`, negative at `lower`."""

    starts: Ints
    columns: Ints
    values: Floats
    lower: Floats
    upper: Floats
    curvatures: Floats  # sum of a^2 H
    multipliers: Floats
    totals: Floats


@bare_kernel
def value_of(cells: Floats, j: int) -> float:
    """prox(z): shrink towards the kink by the dead zone, then clip."""
    x = cells[j, Z]
    if cells.shape[1] > KINK:
        x = min(max(cells[j, KINK], x - cells[j, DEAD_ZONE]), x + cells[j, DEAD_ZONE])
    if cells.shape[1] > LOWER:
        x = min(max(x, cells[j, LOWER]), cells[j, UPPER])
    return x


@kernel
def read_values(cells: Floats, x: Floats) -> None:
    for j in range(len(x)):
        x[j] = value_of(cells, j)


@kernel
def sweep_triples(cells: Floats, rows: TripleRows, start: int, end: int, backwards: bool) -> None:
    """Project on lead x[a] + sign (x[b] + x[c]) <= limit:  y += max(-y, excess / (H[a] + H[b] + H[c]))."""
    sides, multipliers, _, lead, sign, limit, _ = rows
    first, stop, direction = (end - 1, start - 1, -1) if backwards else (start, end, 1)
    for turn in range(first, stop, direction):
        row, soon = np.uint64(turn), np.uint64(min(max(turn + AHEAD * direction, start), end - 1))
        prefetch(cells, sides[soon, 1] * cells.shape[1])
        prefetch(cells, sides[soon, 2] * cells.shape[1])
        a, b, c = sides[row, 0], sides[row, 1], sides[row, 2]
        excess = lead * value_of(cells, a) + sign * (value_of(cells, b) + value_of(cells, c)) - limit
        change = max(-multipliers[row], excess * (1.0 / (cells[a, STEP] + cells[b, STEP] + cells[c, STEP])))
        multipliers[row] += change
        cells[a, Z] -= lead * change * cells[a, STEP]
        cells[b, Z] -= sign * change * cells[b, STEP]
        cells[c, Z] -= sign * change * cells[c, STEP]


@kernel
def sweep_cycles(cells: Floats, rows: CycleRows, start: int, end: int, backwards: bool) -> None:
    """The same projection on rows of any width."""
    starts, members, multipliers, _, _ = rows
    first, stop, direction = (end - 1, start - 1, -1) if backwards else (start, end, 1)
    for row in range(first, stop, direction):
        long = members[starts[row]]
        excess, curvature = value_of(cells, long), cells[long, STEP]
        for entry in range(starts[row] + 1, starts[row + 1]):
            prefetch(cells, members[min(max(entry + AHEAD * direction, 0), len(members) - 1)] * cells.shape[1])
            excess -= value_of(cells, members[entry])
            curvature += cells[members[entry], STEP]
        change = max(-multipliers[row], excess / curvature)
        multipliers[row] += change
        cells[long, Z] -= change * cells[long, STEP]
        for entry in range(starts[row] + 1, starts[row + 1]):
            cells[members[entry], Z] += change * cells[members[entry], STEP]


@kernel
def sweep_linear(cells: Floats, rows: LinearRows, backwards: bool) -> None:
    starts, columns, values, lower, upper, curvatures, multipliers, _ = rows
    first, stop, direction = (len(lower) - 1, -1, -1) if backwards else (0, len(lower), 1)
    for row in range(first, stop, direction):
        level = 0.0
        for entry in range(starts[row], starts[row + 1]):
            level += values[entry] * value_of(cells, columns[entry])
        old = multipliers[row]
        new = max(0.0, old + (level - upper[row]) / curvatures[row]) + min(
            0.0, old + (level - lower[row]) / curvatures[row]
        )
        if new != old:
            multipliers[row] = new
            for entry in range(starts[row], starts[row + 1]):
                cells[columns[entry], Z] -= (new - old) * values[entry] * cells[columns[entry], STEP]


@kernel
def recentre(cells: Floats, centre: Floats, inertia: Floats, totals: Floats) -> None:
    """Move the centre to x, which moves z by the share `inertia` of that, and add x to `totals`."""
    for j in range(len(centre)):
        x = value_of(cells, j)
        cells[j, Z] += inertia[j] * (x - centre[j])
        centre[j] = x
        totals[j] += x


@kernel
def accumulate(values: Floats, totals: Floats) -> None:
    for j in range(len(totals)):
        totals[j] += values[j]


@kernel
def move(cells: Floats, slopes: Floats) -> None:
    for j in range(len(slopes)):
        cells[j, Z] -= cells[j, STEP] * slopes[j]


@kernel
def sweep(
    cells: Floats, families: tuple[TripleRows, ...], cycles: CycleRows, linear: LinearRows, backwards: bool
) -> None:
    first = int(np.int64(0))  # a literal would have the kernels below compiled once more
    if backwards:
        sweep_linear(cells, linear, backwards)
        sweep_cycles(cells, cycles, first, len(cycles.multipliers), backwards)
    for turn in range(len(families)):
        rows = families[len(families) - 1 - turn if backwards else turn]
        sweep_triples(cells, rows, first, len(rows.sides), backwards)
    if not backwards:
        sweep_cycles(cells, cycles, first, len(cycles.multipliers), backwards)
        sweep_linear(cells, linear, backwards)


@kernel
def end_iteration(
    cells: Floats,
    centre: Floats,
    inertia: Floats,
    totals: Floats,
    families: tuple[TripleRows, ...],
    cycles: CycleRows,
    linear: LinearRows,
) -> None:
    """Recentre, and add to the averages."""
    recentre(cells, centre, inertia, totals)
    for rows in families:
        accumulate(rows.multipliers, rows.totals)
    accumulate(cycles.multipliers, cycles.totals)
    accumulate(linear.multipliers, linear.totals)


@kernel
def iterate(
    cells: Floats,
    centre: Floats,
    inertia: Floats,
    totals: Floats,
    families: tuple[TripleRows, ...],
    cycles: CycleRows,
    linear: LinearRows,
    count: int,
) -> None:
    """Sweep there and back, `count` times. A one-way sweep would make the recentring spiral out."""
    for _ in range(count):
        for turn in range(2):
            sweep(cells, families, cycles, linear, turn == 1)
        end_iteration(cells, centre, inertia, totals, families, cycles, linear)
