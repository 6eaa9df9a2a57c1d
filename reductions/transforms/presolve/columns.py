"""Steps that remove helper variables which are fixed, or defined by an equality."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from reductions.arrays import Floats
from reductions.forms.metric_program import Duals, MetricProgram
from reductions.transforms.presolve.step import (
    CANCELLED,
    Reduction,
    curved_columns,
    helper_columns,
    integer_columns,
    keep_columns,
    outside_blocks,
    scatter,
    shifted_limits,
    term_uses,
)

_STABLE_PIVOT = 1e-3  # of the largest coefficient in a row of three or more


def drop_fixed(program: MetricProgram) -> Reduction | None:
    fixed = outside_blocks(program) & (program.lower == program.upper)
    if not fixed.any():
        return None
    removed = keep_columns(program, fixed)
    values = np.where(integer_columns(removed), np.round(removed.lower), removed.lower)
    low, high = shifted_limits(program, removed.rows, values)
    rest = keep_columns(program, ~fixed)
    offset = float(program.offset + np.sum(removed.own_costs(values)))
    terms = tuple(one._replace(shift=gone.at(values).ravel()) for one, gone in zip(rest.terms, removed.terms))
    families = zip(rest.added_families, removed.added_families)
    added = tuple(one._replace(shift=gone.entries(values)) for one, gone in families)
    smaller = replace(rest, row_lower=low, row_upper=high, offset=offset, terms=terms, added_families=added)

    def point(x: Floats) -> Floats:
        full = scatter(x, ~fixed)
        full[fixed] = values
        return full

    return Reduction(smaller, point, lambda duals: duals._replace(weighted_rows=scatter(duals.weighted_rows, ~fixed)))


def fix_isolated(program: MetricProgram) -> Reduction | None:
    """Fix each continuous helper that is in no row at the minimum of its own terms, if there is one."""
    isolated = helper_columns(program) & ~integer_columns(program)
    isolated[program.rows.indices] = False
    columns = np.flatnonzero(isolated)
    linear, square = program.linear[columns], program.square[columns]
    push = np.sign(linear) * np.maximum(np.abs(linear) - program.absolute[columns], 0.0)
    with np.errstate(divide="ignore", invalid="ignore"):
        best = program.target[columns] - np.where(push == 0, 0.0, push / (2 * square))
    best = np.clip(best, program.lower[columns], program.upper[columns])
    columns, best = columns[np.isfinite(best)], best[np.isfinite(best)]
    if len(columns) == 0:
        return None
    lower, upper = program.lower.copy(), program.upper.copy()
    lower[columns] = upper[columns] = best
    return Reduction(replace(program, lower=lower, upper=upper))


def substitute(program: MetricProgram) -> Reduction | None:
    """Replace each linear helper t that an equality a t + r x = b defines by (b - r x) / a.

    The equality's row stays, to hold the bounds of t.
    """
    pivots = _pivots(program)
    if pivots.nnz == 0:
        return None
    rows, columns, coefficients = pivots.row, pivots.col, pivots.data
    kept = np.ones(program.size, dtype=bool)
    kept[columns] = False
    rest = keep_columns(program, kept)
    slopes = rest.rows[rows]
    slopes.data /= -np.repeat(coefficients, np.diff(slopes.indptr))
    shifts = program.row_lower[rows] / coefficients

    others = np.ones(len(program.row_lower))
    others[rows] = 0.0
    uses = (sp.diags_array(others) @ program.rows[:, columns]).tocsr()
    stays = sp.diags_array(others) @ rest.rows
    matrix = _combined(stays, uses @ slopes)
    matrix += sp.csr_array((np.ones(len(rows)), (rows, np.arange(len(rows)))), shape=uses.shape) @ slopes
    low, high = shifted_limits(program, uses, shifts)
    low[rows], high[rows] = program.lower[columns] - shifts, program.upper[columns] - shifts
    costs = program.linear[columns]
    linear = rest.linear + slopes.T @ costs
    linear[np.abs(linear) <= CANCELLED * np.abs(rest.linear)] = 0.0
    integer = rest.integer
    if integer is not None:
        integer = integer | (abs(slopes).T @ integer_columns(program)[columns] > 0)
    offset = program.offset + float(costs @ shifts)
    in_terms = [applied.matrix[:, columns] for applied in program.terms]
    terms = tuple(
        one._replace(matrix=_combined(one.matrix, used @ slopes), shift=one.shift + used @ shifts)
        for one, used in zip(rest.terms, in_terms)
    )
    in_families = [added.image[:, columns] for added in program.added_families]
    added = tuple(
        one._replace(image=_combined(one.image, used @ slopes), shift=one.shift + used @ shifts)
        for one, used in zip(rest.added_families, in_families)
    )
    smaller = replace(rest, linear=linear, rows=matrix.tocsr(), row_lower=low, row_upper=high, offset=offset)
    smaller = replace(smaller, integer=integer, terms=terms, added_families=added)

    def point(x: Floats) -> Floats:
        full = scatter(x, kept)
        full[columns] = slopes @ x + shifts
        return full

    def restore(duals: Duals) -> Duals:
        multipliers = duals.row_multipliers.copy()
        from_terms = sum(used.T @ y for used, y in zip(in_terms, duals.term_multipliers))
        from_terms += sum(used.T @ y for used, y in zip(in_families, duals.entry_multipliers))
        multipliers[rows] = -(costs + uses.T @ multipliers + from_terms + multipliers[rows]) / coefficients
        return duals._replace(weighted_rows=scatter(duals.weighted_rows, kept), row_multipliers=multipliers)

    return Reduction(smaller, point, restore)


def _combined(stays: sp.csr_array, added: sp.csr_array) -> sp.csr_array:
    total = stays + added
    return sp.csr_array(total.multiply(abs(total) > CANCELLED * abs(stays)))


def _pivots(program: MetricProgram) -> sp.coo_array:
    """Entries to eliminate on: one to a row and a column, none in another's row, and none that fills the matrix."""
    entries = program.rows.tocoo()
    row = entries.row
    column = entries.col
    size = np.abs(entries.data)
    candidates = outside_blocks(program) & ~curved_columns(program)
    usable = candidates[column] & (program.row_lower == program.row_upper)[row]
    if usable.any():
        lengths = np.diff(program.rows.indptr)[row]
        uses = np.bincount(column)[column] + term_uses(program)[column]
        largest = abs(program.rows).max(axis=1).toarray().ravel()[row]
        free = (np.isinf(program.lower) & np.isinf(program.upper))[column]
        sparse_and_stable = (uses <= 1 + free) & (size >= _STABLE_PIVOT * largest)
        # An integer passes its kind on only to a variable that differs from it by a sign and a whole number.
        twins = (
            (abs(program.rows).sum(axis=1)[row] == 2)
            & (size == 1)
            & (np.round(program.row_lower) == program.row_lower)[row]
        )
        usable &= np.where(integer_columns(program)[column], (lengths == 2) & twins, (lengths == 2) | sparse_and_stable)
    chosen = np.flatnonzero(usable)
    chosen = chosen[np.argsort(-column[chosen], kind="stable")]
    for owner in (row, column):
        chosen = chosen[np.unique(owner[chosen], return_index=True)[1]]
    is_pivot = np.zeros(program.size)
    is_pivot[column[chosen]] = 1.0
    alone = chosen[np.bincount(row, is_pivot[column], entries.shape[0])[row[chosen]] == 1]
    chosen = alone if len(alone) else chosen[:1]
    return sp.coo_array((entries.data[chosen], (row[chosen], column[chosen])), shape=entries.shape)
