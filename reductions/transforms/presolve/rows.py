"""Steps that remove rows."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from reductions.arrays import Floats
from reductions.forms.metric_program import Duals, MetricProgram
from reductions.transforms.presolve.bounds import BoundMultipliers, Limits, reconcile
from reductions.transforms.presolve.step import (
    Reduction,
    curved_columns,
    helper_columns,
    integer_columns,
    keep_rows,
    row_sides,
    scatter,
    without_rows,
)


def rows_to_bounds(program: MetricProgram) -> Reduction | None:
    """Turn rows of one variable into bounds, and drop those with no variable or no limit."""
    rows, low, high = program.rows, program.row_lower, program.row_upper
    lengths = np.diff(rows.indptr)
    kept = (lengths > 1) & (np.isfinite(low) | np.isfinite(high))
    if kept.all():
        return None
    single = lengths == 1
    entries = rows.indptr[:-1][single]
    limits = Limits(rows.indices[entries], rows.data[entries], low[single], high[single])
    lower, upper = program.lower.copy(), program.upper.copy()
    limits.tighten(lower, upper)
    reconcile(lower, upper)
    smaller = replace(keep_rows(program, kept), lower=lower, upper=upper)

    def restore(duals: Duals) -> Duals:
        multipliers = scatter(duals.row_multipliers, kept)
        multipliers[single] = BoundMultipliers.of(smaller, duals).claim(limits)
        return duals._replace(row_multipliers=multipliers)

    return Reduction(smaller, duals=restore, reads_slopes=bool(single.any()))


def merge_repeated_rows(program: MetricProgram) -> Reduction | None:
    """Merge rows that are equal up to sign, as the two halves of a symmetric matrix give."""
    rows = program.rows
    count = program.rows.shape[0]
    if count < 2 or not np.diff(rows.indptr).all():
        return None
    rows.sort_indices()
    signs = np.sign(rows.data[rows.indptr[:-1]])
    fingerprints = signs * (rows @ np.random.default_rng(0).uniform(1, 2, program.size))
    _, firsts, groups = np.unique(fingerprints, return_index=True, return_inverse=True)
    if len(firsts) == count:
        return None
    leaders = firsts[groups]
    turns = signs * signs[leaders]
    differs = np.diff((sp.diags_array(turns) @ rows - rows[leaders]).tocsr().indptr) > 0
    leaders[differs], turns[differs] = np.flatnonzero(differs), 1.0
    kept = leaders == np.arange(count)
    if kept.all():
        return None
    homes = (np.cumsum(kept) - 1)[leaders]
    limits = Limits(homes, turns, program.row_lower, program.row_upper)
    smaller = keep_rows(program, kept)
    limits.tighten(smaller.row_lower, smaller.row_upper)
    reconcile(smaller.row_lower, smaller.row_upper)

    def restore(duals: Duals) -> Duals:
        shared = BoundMultipliers(duals.row_multipliers.copy(), smaller.row_lower, smaller.row_upper)
        return duals._replace(row_multipliers=shared.claim(limits))

    return Reduction(smaller, duals=restore)


def drop_escaped_rows(program: MetricProgram) -> Reduction | None:
    """Drop the rows of each helper that costs nothing and can move far enough to meet them all."""
    entries = program.rows.tocoo()
    idle = helper_columns(program) & ~curved_columns(program) & ~integer_columns(program) & (program.linear == 0)
    for direction, bound in ((1, program.upper), (-1, program.lower)):
        ahead, behind = row_sides(program, entries.row, direction * entries.data)
        escapes = idle & np.isinf(bound)
        escapes[entries.col[np.isfinite(ahead)]] = False
        if (own := escapes[entries.col]).any():
            break
    else:
        return None
    rows = entries.row[own]
    columns = entries.col[own]
    coefficients = entries.data[own]
    limits = behind[own]
    kept = ~np.isin(np.arange(entries.shape[0]), rows)

    def point(x: Floats) -> Floats:
        moves = np.zeros(len(x))
        np.maximum.at(moves, columns, direction * (limits - (program.rows @ x)[rows]) / coefficients)
        return x + direction * moves

    return without_rows(program, kept)._replace(point=point)
