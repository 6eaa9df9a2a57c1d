"""The size and the price of each variable, from the numbers of the model alone. They set the ceilings of allowances.

Neither needs to be accurate. Too small a number costs a proof, and too large a number loosens a ceiling.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from reductions.arrays import Floats, Ints
from reductions.check.box import propagated_box
from reductions.check.tolerances import NO_LIMIT
from reductions.forms.entries import entries_of
from reductions.forms.metric_program import MetricProgram
from reductions.forms.term import AppliedTerm

_MOST_STEPS = 50  # rows through which a scale is passed on to variables that have none
_TRIALS = np.logspace(-14, 14, 29)  # arguments at which the slope of a term is held against the other costs


class _Links(NamedTuple):
    """The entries of the rows and of the terms, of which each group counts as one row."""

    rows: Ints
    groups: Ints
    coefficients: Floats  # their magnitudes


class Scales:
    """The scales of a program, each worked out when it is first needed.

    The distances of a metric form one group and share their scales. Any other variable is a group of its own.
    """

    def __init__(self, program: MetricProgram) -> None:
        self._program = program
        is_first = np.ones(program.size, bool)
        for block in program.blocks:
            is_first[block.start + 1 : block.span.stop] = False
        self._firsts = np.flatnonzero(is_first)

    @cached_property
    def sizes(self) -> Floats:
        """How large the targets, constants and limits of the model can make each variable."""
        return self._for_variables(self._group_sizes)

    @cached_property
    def forced_sizes(self) -> Floats:
        """The same without the limits that 0 meets, which may be far from binding, unless there is nothing else."""
        forced = self._spread_sizes(is_forced=True)
        return self._for_variables(forced if forced.all() else np.where(forced > 0, forced, self._group_sizes))

    @cached_property
    def prices(self) -> Floats:
        """How steep the objective can be along each variable, or along those that move with it."""
        program, sizes = self._program, self.sizes
        own = np.abs(program.linear) + program.absolute + 2 * program.square * sizes
        for applied in program.terms:
            if not applied.term.is_cone:
                own += abs(applied.matrix).T @ _typical_slopes(applied, sizes)
        links = self._links
        return self._for_variables(_spread(self._largest(own), links._replace(coefficients=1 / links.coefficients)))

    @property
    def least_forced_cost(self) -> float:
        """The least linear cost that a variable incurs because its limits keep it from 0; inf if there is none.

        The size of a metric is that of its longest distance, and says little about the cost of such a short one.
        """
        if not self._program.linear.any():
            return np.inf
        costs = np.abs(self._program.linear) * _level(*self._box, is_forced=True)
        return float(costs[costs > 0].min(initial=np.inf))

    @cached_property
    def _group_sizes(self) -> Floats:
        sizes = self._spread_sizes(is_forced=False)
        return np.where(sizes > 0, sizes, sizes.max(initial=0.0) or 1.0)

    def _spread_sizes(self, is_forced: bool) -> Floats:
        program = self._program
        lower, upper = self._box
        sizes = np.maximum(self._largest(_level(lower, upper, is_forced)), self._sizes_from_costs)
        levels = [_level(program.row_lower, program.row_upper, is_forced)]
        levels += [np.abs(applied.grouped(applied.shift)).max(axis=1) for applied in program.terms]
        spread = _spread(sizes, self._links, np.concatenate(levels))
        if is_forced or sizes.all():
            return spread
        return _spread(spread, self._links, np.concatenate(levels))  # Those that had no size pass theirs on too.

    @cached_property
    def _box(self) -> tuple[Floats, Floats]:
        return propagated_box(self._program)

    @cached_property
    def _sizes_from_costs(self) -> Floats:
        """Where each group's own costs are least."""
        program = self._program
        sizes = np.abs(program.target)
        if program.is_quadratic and program.linear.any():
            curved = program.square > 0
            sizes[curved] += np.abs(program.linear[curved]) / (2 * program.square[curved])
        for applied in program.terms:
            if not applied.term.is_homogeneous:
                _, columns, values = entries_of(applied.matrix)
                np.maximum.at(sizes, columns, _balance(program, applied) / np.abs(values))
        return self._largest(sizes)

    @cached_property
    def _links(self) -> _Links:
        program = self._program
        parts = [entries_of(program.rows)]
        count = len(program.row_lower)
        for applied in program.terms:
            entries = entries_of(applied.matrix)
            parts.append(entries._replace(row=count + entries.row // applied.term.width))
            count += len(applied.weights)
        rows, columns, values = map(np.concatenate, zip(*parts))
        return _Links(rows, np.searchsorted(self._firsts, columns, side="right") - 1, np.abs(values))

    def _largest(self, values: Floats) -> Floats:
        """The largest of the values in each group."""
        return np.maximum.reduceat(values, self._firsts) if len(values) else values

    def _for_variables(self, values: Floats) -> Floats:
        if len(values) == 1:
            return np.broadcast_to(values, self._program.size)
        return np.repeat(values, np.diff(self._firsts, append=self._program.size))


def _level(lower: Floats, upper: Floats, is_forced: bool) -> Floats:
    """The magnitude of the limit that excludes 0, or else of the larger finite one."""
    if is_forced:
        levels = np.maximum(lower, -upper)
        return np.where((levels > 0) & (levels < np.inf), levels, 0.0)
    below = np.where((lower > -NO_LIMIT) & (lower < np.inf), np.abs(lower), 0.0)
    above = np.where((upper < NO_LIMIT) & (upper > -np.inf), np.abs(upper), 0.0)
    return np.maximum(below, above)


def _spread(scales: Floats, links: _Links, levels: Floats | None = None) -> Floats:
    """Raise each scale until its term matches the largest term or level of each of its rows.

    Rows that disagree would raise each other for ever. So after the first step, only the scales that are 0 change.
    """
    if not len(links.rows):
        return scales
    for step in range(_MOST_STEPS):
        largest = np.zeros(links.rows.max() + 1) if levels is None else levels.copy()
        matched = np.zeros(len(scales))
        with np.errstate(over="ignore"):
            np.maximum.at(largest, links.rows, links.coefficients * scales[links.groups])
            np.maximum.at(matched, links.groups, largest[links.rows] / links.coefficients)
        is_raised = (matched > scales) & ((scales == 0) | (step == 0))
        scales = np.where(is_raised, matched, scales)
        if scales.all() or not is_raised.any():
            break
    return scales


def _typical_slopes(applied: AppliedTerm, sizes: Floats) -> Floats:
    """The steepness of a term along each of its entries, where the variables have these sizes."""
    with np.errstate(all="ignore"):
        slopes = applied.weights * np.abs(applied.term.gradient(applied.sizes(sizes)))
    return np.nan_to_num(slopes.ravel(), posinf=0.0)


def _balance(program: MetricProgram, applied: AppliedTerm) -> float:
    """The argument up to which a term, such as a logarithm, can outweigh the linear costs of its variables."""
    _, columns, values = entries_of(applied.matrix)
    costs = (np.abs(program.linear[columns]) + program.absolute[columns]) / np.abs(values)
    if applied.term.width > 1 or not costs.any():
        return 0.0 if applied.term.is_scale_free else 1.0
    with np.errstate(all="ignore"):
        slopes = np.abs(applied.term.gradient(_TRIALS[:, None])).ravel() * applied.weights.mean()
    crossings = np.flatnonzero(np.diff(slopes > costs[costs > 0].mean()))
    return float(_TRIALS[crossings[-1] + 1]) if len(crossings) else 0.0 if applied.term.is_scale_free else 1.0
