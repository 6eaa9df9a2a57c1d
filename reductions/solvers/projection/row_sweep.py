"""The one sweep over general rows: a program's own, those of a working set, and the cuts of a tree search.

For a row  lower <= a x <= upper  with the multiplier y and the curvature c, a projection is

    dy = clip(-y, (a x - upper) / c, (a x - lower) / c),        y += dy,        z -= dy H a.

With c = sum of a^2 H it is exact for variables that are off their bounds (Hildreth 1957), and too short for the
others. The caller chooses c, and so the step rule.
"""

from typing import Any, NamedTuple

import numpy as np

from reductions.arrays import Floats, Ints
from reductions.forms.ragged import SparseRows
from reductions.runtime.cache import prefetch
from reductions.runtime.jit import bare_kernel, kernel
from reductions.solvers.projection.cells import AHEAD, STEP, Z, accumulate, value_of

_CACHED_CELLS = 100_000  # numbers in a table of cells that stays in the cache without help
_SHORT_ROW = np.uint64(8)  # terms


class LinearRows(NamedTuple):
    """lower <= A x <= upper, in compressed rows. A multiplier is positive at `upper`, negative at `lower`."""

    starts: Ints
    columns: Ints
    values: Floats
    lower: Floats
    upper: Floats
    inverse_curvatures: Floats
    multipliers: Floats
    totals: Floats  # the sum of the multipliers over the iterations that are being averaged

    @classmethod
    def of(cls, matrix: SparseRows, curvatures: Floats, multipliers: Floats, totals: Floats) -> "LinearRows":
        """Return the rows of a working set. A sweep changes the last two arrays in place."""
        starts, columns, values, limits = matrix
        lower = np.full(len(limits), -np.inf)
        return cls(starts, columns, values, lower, limits, inverses(curvatures), multipliers, totals)


def inverses(curvatures: Floats) -> Floats:
    """Return 1 / c. A row on no variable that moves gets 1: its multiplier grows only if the row cannot hold."""
    return 1 / np.where(curvatures > 1e-300, curvatures, 1.0)


@bare_kernel
def _in_unit_box(z: float) -> float:
    return min(max(z, 0.0), 1.0)  # written with conditionals, this compiles to branches and takes 2.5 times as long


@bare_kernel
def _project(cells: Floats, rows: LinearRows, row: Any, is_unit_box: bool) -> None:
    """Project on one row. In the unit box, every variable lies in [0, 1] and no row has a lower limit."""
    first = np.uint64(rows.starts[row])
    stop = np.uint64(rows.starts[row + np.uint64(1)])
    excess = -rows.upper[row] if is_unit_box else 0.0
    for entry in range(first, stop):
        column = rows.columns[entry]
        excess += rows.values[entry] * (_in_unit_box(cells[column, Z]) if is_unit_box else value_of(cells, column))
    old, rate = rows.multipliers[row], rows.inverse_curvatures[row]
    if is_unit_box:
        change = max(-old, excess * rate)
    else:
        change = min(max(-old, (excess - rows.upper[row]) * rate), (excess - rows.lower[row]) * rate)
    # For a short row, the update costs less than a branch that cannot be foreseen.
    if (change != 0) | (is_unit_box & (stop - first < _SHORT_ROW)):
        rows.multipliers[row] = old + change
        for entry in range(first, stop):
            column = rows.columns[entry]
            cells[column, Z] -= change * (rows.values[entry] * cells[column, STEP])


@kernel
def sweep_rows(cells: Floats, rows: LinearRows, start: int, end: int, backwards: bool) -> None:
    """Project on the rows start:end in turn."""
    first, stop, direction = (end - 1, start - 1, -1) if backwards else (start, end, 1)
    is_cached = cells.size <= _CACHED_CELLS
    last_entry = len(rows.columns) - 1
    for row in range(first, stop, direction):
        if not is_cached:
            for entry in range(rows.starts[row], min(rows.starts[row + 1], rows.starts[row] + AHEAD)):
                soon = np.uint64(min(max(entry + AHEAD * direction, 0), last_entry))
                prefetch(cells, rows.columns[soon] * cells.shape[1])
        _project(cells, rows, np.uint64(row), False)


@kernel
def iterate_in_unit_box(cells: Floats, centre: Floats, totals: Floats, rows: LinearRows, count: int) -> None:
    """Sweep there and back and move the centre to x, `count` times, for linear costs on variables in [0, 1].

    The cells need only their first two columns. Each x is added to `totals`, and each multiplier to its own.
    """
    is_in_row = np.zeros(len(centre), np.bool_)
    for column in rows.columns:
        is_in_row[column] = True
    in_rows = np.flatnonzero(is_in_row)
    size = len(rows.upper)
    for _ in range(count):
        for row in range(size):
            _project(cells, rows, np.uint64(row), True)
        for row in range(size - 1, -1, -1):
            _project(cells, rows, np.uint64(row), True)
        for column in in_rows:
            totals[column] += _recentre(cells, centre, np.uint64(column))
        accumulate(rows.multipliers, rows.totals)
    for column in range(len(centre)):  # most of the others rest at a bound
        if not is_in_row[column]:
            for done in range(count):
                before = centre[column]
                totals[column] += _recentre(cells, centre, np.uint64(column))
                if centre[column] == before:
                    totals[column] += (count - 1 - done) * before
                    break


@bare_kernel
def _recentre(cells: Floats, centre: Floats, column: Any) -> float:
    x = _in_unit_box(cells[column, Z])
    cells[column, Z] += x - centre[column]
    centre[column] = x
    return x
