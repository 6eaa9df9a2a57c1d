"""Lower bounds on a `MetricProgram` by weak duality. They hold for any multipliers, however inaccurate."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from reductions.arrays import Floats
from reductions.check.added_families import on_own_entries
from reductions.check.box import Box
from reductions.check.box_bound import least_in_box
from reductions.check.noise import sizes_at
from reductions.check.passes import over_variables
from reductions.check.scales import Scales
from reductions.check.sums import add_products, add_rows, built_rows
from reductions.check.tolerances import (
    BELOW_ANY_COST,
    EPSILON,
    FARTHEST,
    FLAT,
    FLAT_DISTANCE,
    FUNCTION_ERROR,
    NO_LIMIT,
    OPERATIONS,
    SMALLEST,
    added_below,
    total_below,
)
from reductions.forms.entries import entries_of
from reductions.forms.metric_program import Duals, MetricProgram, Multipliers
from reductions.runtime.threads import Pool

_NEGLIGIBLE = 1e-10  # the share of a bound that it is not worth working out the scales for


class Bound(NamedTuple):
    """A proven lower bound."""

    value: float


class Lagrangian(NamedTuple):
    """What the multipliers add to the costs of the variables: at least  constant + slope @ x,  with the offset.

    Each slope lies between `least` and `most`, and `magnitudes` sums the sizes of its terms. `most` holds only for the
    variables that may be negative, which alone need it.
    """

    least: Floats
    most: Floats
    magnitudes: Floats
    constant: float


class _Flatness(NamedTuple):
    """For each variable, the steepest slope that may count as flat, and how far such a slope is followed."""

    steepest: Any
    distance: Any


def summed(program: MetricProgram, multipliers: Multipliers) -> Duals:
    """A'y and b'y, from rows built anew. Any multiplier that is not admissible is replaced by the nearest that is."""
    sums = np.zeros(program.size)
    magnitudes = np.zeros(program.size)
    limit = 0.0
    on_entries = tuple(np.zeros(len(added.shift)) for added in program.added_families)
    for rows in multipliers.families:
        if not 0 <= rows.block < len(program.blocks) + len(on_entries):
            raise ValueError(f"there is no metric number {rows.block}")
        if rows.block < len(program.blocks):
            block = program.blocks[rows.block]
            for built, y in built_rows(rows, block, block.valid_families):
                limit = -added_below(-limit, -add_rows(built, y, sums[block.span], magnitudes[block.span]))
        else:
            total = on_entries[rows.block - len(program.blocks)]
            limit = -added_below(-limit, -add_rows(on_own_entries(program, rows), rows.multipliers, total))
    pressed = np.where(multipliers.rows > 0, program.row_upper, program.row_lower)
    of_rows = np.where(np.isinf(pressed), 0.0, multipliers.rows)
    of_terms = tuple(applied.nearest_dual(y) for applied, y in zip(program.terms, multipliers.terms, strict=True))
    return Duals(sums, limit, of_rows, of_terms, magnitudes, on_entries, multipliers.families)


def no_multipliers(program: MetricProgram) -> Multipliers:
    return Multipliers((), np.zeros(len(program.row_lower)), tuple(0 * applied.shift for applied in program.terms))


def without_objective(program: MetricProgram) -> MetricProgram:
    zeros = np.zeros(program.size)
    cones = tuple(program.cones)
    return replace(program, linear=zeros, absolute=zeros, square=zeros, target=zeros, offset=0.0, terms=cones)


def lagrangian(program: MetricProgram, duals: Duals) -> Lagrangian:
    """The sum of all rows and terms with their multipliers. Those of the terms must be admissible."""
    sums = duals.weighted_rows
    magnitudes = sums if duals.magnitudes is None else duals.magnitudes
    constant = added_below(program.offset, -duals.weighted_limits)
    if not (program.terms or duals.row_multipliers.any() or duals.entry_multipliers):
        return Lagrangian(sums, sums, magnitudes, constant)

    pressed = np.where(duals.row_multipliers > 0, program.row_upper, program.row_lower)
    of_rows = np.where(np.isinf(pressed), 0.0, duals.row_multipliers)
    used = (of_rows != 0) & (pressed != 0)
    constants = [-of_rows[used] * pressed[used], [-SMALLEST * np.count_nonzero(used)]]
    products: list[tuple[sp.csr_array, Floats]] = [(program.rows, of_rows)]
    # Only solvers come here with added families. For a claim, `written_out` has made them rows of the program.
    for added, y in zip(program.added_families, duals.entry_multipliers):
        constants.append(y * added.shift)
        products.append((added.image, y))
    magnitudes = np.abs(magnitudes)
    term_sizes = np.zeros(program.size)
    for applied, y in zip(program.terms, duals.term_multipliers):
        # An admissible multiplier lies within the rounding of the largest of its group from y.
        sizes = applied.magnitudes(y)
        conjugates = applied.conjugates(y)
        constants.append(y * applied.shift - OPERATIONS * EPSILON * sizes * np.abs(applied.shift))
        constants.append(-conjugates - FUNCTION_ERROR * np.abs(conjugates))
        constants.append([-SMALLEST * np.count_nonzero(y)])
        products.append((applied.matrix, y))
        rows, columns, values = entries_of(applied.matrix)
        term_sizes += np.bincount(columns, np.abs(values) * sizes[rows], program.size)

    least = sums.copy()
    negated = -sums
    has_negatives = program.lower.min(initial=0.0) < 0
    for matrix, y in products:
        add_products(matrix.indptr, matrix.indices, matrix.data, y, least, magnitudes)
        if has_negatives:
            add_products(matrix.indptr, matrix.indices, matrix.data, -y, negated)
    doubt = OPERATIONS * EPSILON * np.where(term_sizes > 0, term_sizes + np.abs(least), 0.0)
    constant = added_below(constant, total_below(np.concatenate(constants)))
    return Lagrangian(least - doubt, doubt - negated, magnitudes + term_sizes, constant)


def bound_in_box(
    program: MetricProgram,
    duals: Duals,
    box: Box,
    point: Floats | None = None,
    pool: Pool | None = None,
    scales: Scales | None = None,
) -> Bound:
    """The least value of the Lagrangian over a box that holds an optimum, or -inf if it has none.

    Flat slopes towards far ends of the box are followed as `tolerances.py` says, from a feasible `point` if there is
    one. `scales` saves working out those of the program.
    """

    def least(flatness: _Flatness) -> tuple[float, float]:
        """The bound, and by how much it would fall if no slope counted as flat."""
        costs = (program.linear, program.absolute, program.square, program.target)
        vectors = (*costs, added.least, added.most, added.magnitudes, *box, *flatness)
        value = added.constant
        forgiven = 0.0
        for part, error, forgiven_in_part in over_variables(least_in_box, program.size, vectors, pool):
            value = added_below(added_below(value, part), -error)
            forgiven += forgiven_in_part
        return value if math.isfinite(value) else -math.inf, forgiven

    with np.errstate(all="ignore"):
        added = lagrangian(program, duals)
        # The scales take long to work out, and are of no use if there is no bound at best, or if flat slopes are cheap.
        at_best, forgiven = least(_Flatness(math.inf, 0.0))
        if at_best == -math.inf or forgiven <= _NEGLIGIBLE * abs(at_best):
            return Bound(added_below(at_best, -forgiven * (1 + program.size * EPSILON)))
        return Bound(least(_flatness(program, scales or Scales(program), point, pool))[0])


def _flatness(program: MetricProgram, scales: Scales, point: Floats | None, pool: Pool | None) -> _Flatness:
    if point is None:
        sizes = scales.forced_sizes
        distance = FARTHEST * sizes
    else:
        sizes = sizes_at(program, point, pool)
        for block in program.blocks:
            sizes[block.span] = sizes[block.span].max(initial=0.0)
        distance = FLAT_DISTANCE * sizes
    # A cost that pushes its variable towards a far end must not be hidden, however much larger the other costs are.
    room = np.where(program.linear > 0, -program.lower, program.upper)
    pushes = (room >= np.minimum(FLAT_DISTANCE * sizes, NO_LIMIT)) & (program.square == 0)
    costs = ((np.abs(program.linear) - program.absolute) * sizes)[pushes]
    steepest = BELOW_ANY_COST * costs[costs > 0].min(initial=np.inf) / sizes
    if scales.prices.any():  # Otherwise multipliers prove the same at any scale, and the distance alone is the ceiling.
        steepest = np.minimum(steepest, FLAT * scales.prices)
    return _Flatness(steepest, distance)
