"""Two reasons why some optimum has no distance above a certain length. Each function returns that length, or inf."""

import numpy as np

from reductions.arrays import Floats
from reductions.check.tolerances import BOX_MARGIN
from reductions.forms.entries import Entries, entries_of
from reductions.forms.metric_program import MetricBlock, MetricProgram
from reductions.forms.term import AppliedTerm

_DOUBLINGS = 40  # of a trial length, in search of one beyond which no term falls


def useful_length(program: MetricProgram, block: MetricBlock, wanted: float) -> float:
    """A length beyond which no distance gains anything. Capping a metric there leaves a metric that is no worse.

    `wanted` is the largest value at which the own costs of a distance are least.
    """
    span = block.span
    if program.added_families and program.family_columns[span].any():
        return np.inf
    if program.rows.nnz:
        rows, columns, values = entries_of(program.rows)
        limits_on_falling = np.where(values > 0, program.row_lower[rows], program.row_upper[rows])
        if np.any(np.isfinite(limits_on_falling) & (span.start <= columns) & (columns < span.stop)):
            return np.inf
    terms = [applied for applied in program.terms if len(_entries_within(applied, span).row)]
    longest = _length_past_terms(program, span, terms, wanted) if terms else wanted
    return float(np.ceil(longest)) + 1 if program.is_integer else longest


def _entries_within(applied: AppliedTerm, span: slice) -> Entries:
    """The entries of `applied.matrix[:, span]`."""
    rows, columns, values = entries_of(applied.matrix)
    inside = (span.start <= columns) & (columns < span.stop)
    return Entries(rows[inside], columns[inside] - span.start, values[inside])


def _length_past_terms(program: MetricProgram, span: slice, terms: list[AppliedTerm], wanted: float) -> float:
    """Such a length where each entry of the terms holds one variable: from there on every slope is at least 0."""
    starts = [wanted if wanted < np.inf else 0.0, program.lower[span].max()]
    entries = [_entries_within(applied, span) for applied in terms]
    for applied, own in zip(terms, entries):
        if np.any(np.diff(applied.matrix.indptr)[own.row] > 1):
            return np.inf
        starts.append(np.max(-applied.shift[own.row] / own.data))  # from here on no entry changes its sign
    length = (1 + BOX_MARGIN) * max(starts) or 1.0
    for _ in range(_DOUBLINGS):
        away = length - program.target[span]
        slopes = program.linear[span] + np.sign(away) * program.absolute[span] + 2 * program.square[span] * away
        for applied, own in zip(terms, entries):
            slopes += np.bincount(own.col, _least_slopes(applied, own, np.full(program.size, length)), len(slopes))
        if np.all((slopes >= 0) | (program.upper[span] <= length)):
            return length
        length *= 2
    return np.inf


def _least_slopes(applied: AppliedTerm, own: Entries, x: Floats) -> Floats:
    """For each of these entries, the least slope of the term along its variable at x."""
    u = applied.at(x)
    low, high = ((applied.weights * np.broadcast_to(side, u.shape)).ravel() for side in applied.term.slope_range(u))
    return own.data * np.where(own.data > 0, low[own.row], high[own.row])


def length_from_sums(program: MetricProgram, block: MetricBlock) -> float:
    """Since x_ij <= x_ik + x_kj for all k, a row that sums all distances holds each of them n - 1 times."""
    if block.n < 3 or not block.is_symmetric:
        return np.inf
    long_rows = np.flatnonzero(np.diff(program.rows.indptr) >= block.size).tolist()
    return min((_length_from_row(program, block, row) for row in long_rows), default=np.inf)


def _length_from_row(program: MetricProgram, block: MetricBlock, row: int) -> float:
    entries = slice(*program.rows.indptr[row : row + 2])
    columns = program.rows.indices[entries]
    values = program.rows.data[entries]
    is_distance = (block.span.start <= columns) & (columns < block.span.stop)
    if np.count_nonzero(is_distance) != block.size:
        return np.inf
    sign = np.sign(values[is_distance.argmax()])
    weights = sign * values[is_distance]
    least, limit = sorted([sign * program.row_lower[row], sign * program.row_upper[row]])
    if 0 < least < limit and _may_shrink(program):
        limit = least
    others = columns[~is_distance]
    of_others = sign * values[~is_distance]
    taken = of_others * np.where(of_others > 0, program.lower[others], program.upper[others])
    room = limit - taken.sum() + BOX_MARGIN * (abs(limit) + np.abs(taken).sum())
    if not (weights.min() > 0 and np.isfinite(room)):
        return np.inf
    return float(room / np.partition(weights, block.n - 2)[: block.n - 1].sum())


def _may_shrink(program: MetricProgram) -> bool:
    """Whether scaling a point towards 0 raises no cost, and can break no constraint but the program's only row."""
    if program.rows.shape[0] != 1 or program.terms or program.added_families or program.is_integer:
        return False
    has_target = (program.absolute > 0) | (program.square > 0)
    return not (program.lower.any() or (program.linear < 0).any() or (program.target[has_target] > 0).any())
