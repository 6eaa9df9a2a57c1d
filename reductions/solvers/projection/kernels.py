"""The sweep over triangles, and the iteration that joins it with the sweep over general rows."""

from typing import NamedTuple

import numpy as np

from reductions.arrays import Floats, Ints
from reductions.runtime.cache import prefetch
from reductions.runtime.jit import kernel
from reductions.solvers.projection.cells import AHEAD, STEP, Z, accumulate, recentre, value_of
from reductions.solvers.projection.row_sweep import LinearRows, sweep_rows


class TripleRows(NamedTuple):
    """Rows of one family:  lead x[a] + sign (x[b] + x[c]) <= limit."""

    sides: Ints  # (m, 3): the long side first
    multipliers: Floats
    totals: Floats  # the sum of the multipliers over the iterations that are being averaged; empty if none are
    lead: float
    sign: float
    limit: float
    pieces: Ints  # where each of the `Pieces` begins. Within one, the rows are sorted by their long side.


@kernel
def sweep_triples(cells: Floats, rows: TripleRows, start: int, end: int, backwards: bool) -> None:
    """Project on lead x[a] + sign (x[b] + x[c]) <= limit:  y += max(-y, excess / (H[a] + H[b] + H[c]))."""
    sides, multipliers, _, lead, sign, limit, _ = rows
    first, stop, direction = (end - 1, start - 1, -1) if backwards else (start, end, 1)
    for turn in range(first, stop, direction):
        row = np.uint64(turn)
        soon = np.uint64(min(max(turn + AHEAD * direction, start), end - 1))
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
def sweep(cells: Floats, triples: tuple[TripleRows, ...], general: tuple[LinearRows, ...], backwards: bool) -> None:
    """Project on all rows once."""
    first = int(np.int64(0))  # a literal would have the kernels below compiled once more
    stages = len(triples) + len(general)
    for turn in range(stages):
        stage = stages - 1 - turn if backwards else turn
        if stage < len(triples):
            sweep_triples(cells, triples[stage], first, len(triples[stage].sides), backwards)
        else:
            rows = general[stage - len(triples)]
            sweep_rows(cells, rows, first, len(rows.upper), backwards)


@kernel
def end_iteration(
    cells: Floats,
    centre: Floats,
    inertia: Floats,
    totals: Floats,
    triples: tuple[TripleRows, ...],
    general: tuple[LinearRows, ...],
) -> None:
    """Recentre, and add to the averages."""
    recentre(cells, centre, inertia, totals)
    for family in triples:
        accumulate(family.multipliers, family.totals)
    for rows in general:
        accumulate(rows.multipliers, rows.totals)


@kernel
def iterate(
    cells: Floats,
    centre: Floats,
    inertia: Floats,
    totals: Floats,
    triples: tuple[TripleRows, ...],
    general: tuple[LinearRows, ...],
    count: int,
) -> None:
    """Sweep there and back, `count` times. A one-way sweep would make the recentring spiral out."""
    for _ in range(count):
        for turn in range(2):
            sweep(cells, triples, general, turn == 1)
        end_iteration(cells, centre, inertia, totals, triples, general)
