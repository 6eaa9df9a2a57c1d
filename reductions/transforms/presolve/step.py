"""What every step of the presolve returns, and the edits that they share."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from reductions.arrays import Bools, Floats, Ints
from reductions.forms.metric_program import Duals, MetricProgram

CANCELLED = 1e-13  # a sum this small beside its terms is a zero spoilt by rounding


def _unchanged(value: Any) -> Any:
    return value


class Reduction(NamedTuple):
    """A smaller program, and how its point and duals become those of the program before it.

    Unless it `reads_slopes`, the multipliers of the rows do not depend on those of the families.
    """

    program: MetricProgram
    point: Callable[[Floats], Floats] = _unchanged
    duals: Callable[[Duals], Duals] = _unchanged
    reads_slopes: bool = False


def helper_columns(program: MetricProgram) -> Bools:
    """The variables outside the blocks, the terms and the added families."""
    if program.terms or program.added_families:
        return outside_blocks(program) & (term_uses(program) == 0)
    return outside_blocks(program)


def term_uses(program: MetricProgram) -> Ints:
    """For each variable, the number of entries of the terms and the added families that hold it."""
    matrices = [applied.matrix for applied in program.terms] + [added.image for added in program.added_families]
    counts = (np.bincount(matrix.indices, minlength=program.size) for matrix in matrices)
    return sum(counts, start=np.zeros(program.size, np.int64))


def outside_blocks(program: MetricProgram) -> Bools:
    return np.arange(program.size) >= max((block.span.stop for block in program.blocks), default=0)


def integer_columns(program: MetricProgram) -> Bools:
    return np.zeros(program.size, dtype=bool) if program.integer is None else program.integer


def curved_columns(program: MetricProgram) -> Bools:
    return (program.absolute > 0) | (program.square > 0)


def row_sides(program: MetricProgram, rows: Ints, movement: Floats) -> tuple[Floats, Floats]:
    """The limit that each row moves towards, and the one that it moves away from."""
    low, high = program.row_lower[rows], program.row_upper[rows]
    return np.where(movement > 0, high, low), np.where(movement > 0, low, high)


def keep_rows(program: MetricProgram, kept: Bools) -> MetricProgram:
    rows = program.rows[np.flatnonzero(kept)]
    return replace(program, rows=rows, row_lower=program.row_lower[kept], row_upper=program.row_upper[kept])


def without_rows(program: MetricProgram, kept: Bools) -> Reduction:
    """Drop rows that need no multiplier."""
    return Reduction(
        keep_rows(program, kept), duals=lambda d: d._replace(row_multipliers=scatter(d.row_multipliers, kept))
    )


def keep_columns(program: MetricProgram, kept: Bools) -> MetricProgram:
    count = int(kept.sum())
    chosen = slice(count) if kept[:count].all() else np.flatnonzero(kept)  # a slice copies nothing
    fields = ("linear", "absolute", "square", "target", "lower", "upper")
    return replace(
        program,
        **{name: getattr(program, name)[chosen] for name in fields},
        rows=program.rows[:, chosen],
        integer=None if program.integer is None else program.integer[chosen],
        terms=tuple(applied._replace(matrix=applied.matrix[:, chosen]) for applied in program.terms),
        added_families=tuple(added._replace(image=added.image[:, chosen]) for added in program.added_families),
        guess=None if program.guess is None else program.guess[chosen],
    )


def scatter(values: Floats, kept: Bools) -> Floats:
    """The inverse of `[kept]`, with zeros elsewhere."""
    full = np.zeros(len(kept))
    full[kept] = values
    return full


def shifted_limits(program: MetricProgram, rows: sp.csr_array, values: Floats) -> tuple[Floats, Floats]:
    """The row limits less rows @ values."""
    moved = rows @ values
    noise = CANCELLED * (abs(rows) @ np.abs(values))
    low, high = program.row_lower - moved, program.row_upper - moved
    return np.where(np.abs(low) <= noise, 0.0, low), np.where(np.abs(high) <= noise, 0.0, high)
