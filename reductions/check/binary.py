"""A `MetricProgram` with one metric of zeros and ones, read as a partition, or with perimeter rows as a cut.

Every other variable is a constant, or copies a pair or its complement, or is continuous. This reading is part of the
checker, so a tree for it is a proof for the program itself.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from reductions.arrays import Bools, Floats, Ints, pair_count, pair_index
from reductions.check import tree
from reductions.check.box import Box, implied_box
from reductions.check.leaf import merged_points
from reductions.check.side_rows import substituted
from reductions.check.tolerances import BOX_MARGIN, EPSILON, NO_LIMIT, OPERATIONS, total_below
from reductions.check.units import common_unit
from reductions.families.limit_rows import RangedRows
from reductions.forms.exact import Continuous, Exact, SideConstraints
from reductions.forms.family import AppliedFamily
from reductions.forms.metric_block import MetricBlock
from reductions.forms.metric_program import MetricProgram
from reductions.forms.pair_costs import PairCosts
from reductions.forms.ragged import SparseRows, row_sums
from reductions.forms.signed_program import SignedProgram
from reductions.forms.tree_proof import PieceTree
from reductions.runtime.threads import Pool

_MOST_CONTINUOUS = 200  # variables, beyond which the model is more of an LP than a partition
_MOST_SPARSE_POINTS = 300  # of a metric on edges with side rows, which need a variable for every pair
_NESTING = 4  # of maxima, through which a limit is passed on


class Binary(NamedTuple):
    """The program's variables are  lift @ z + shift,  for the pairs of its metric and some continuous variables z.

    Attributes:
        is_continuous: for each variable of the program, whether the pairs leave it open.
    """

    exact: Exact
    lift: sp.csr_array
    shift: Floats
    is_continuous: Bools


class _Copies(NamedTuple):
    """The variable `variables[k]` equals the pair `pairs[k]`, or 1 less that pair where `is_complement`."""

    variables: Ints
    pairs: Ints
    is_complement: Bools


def lower_bound(program: MetricProgram, trees: Sequence[PieceTree], pool: Pool) -> float:
    """Return what the trees prove about the program, which is nothing unless it is a partition or a cut."""
    binary = read(program)
    return -math.inf if binary is None else tree.lower_bound(binary.exact, trees, pool)


def read(program: MetricProgram) -> Binary | None:
    """Return the partition or cut problem that a program is, or None."""
    if len(program.blocks) != 1 or program.integer is None or program.terms:
        return None
    (block,) = program.blocks
    if block.directed or block.ordering or not block.families or program.has_crossed_limits:
        return None
    copies = _copies(program, block.span)
    is_discrete = program.integer | (program.lower == program.upper)
    is_whole = np.bincount(copies.pairs, is_discrete[copies.variables], block.size) > 0
    highest = np.where(copies.is_complement, 1 - program.lower[copies.variables], program.upper[copies.variables])
    is_at_most_one = (block.perimeter and block.is_symmetric) or np.bincount(
        copies.pairs, highest < 2, block.size
    ).all()
    if not (is_whole.all() and is_at_most_one):
        return None

    is_continuous = program.lower < program.upper
    is_continuous[copies.variables] = False
    if is_continuous.sum() > _MOST_CONTINUOUS or (is_continuous & (program.integer | (program.square > 0))).any():
        return None
    box = _finite_box(program, copies.variables, is_continuous)
    if box is None:
        return None
    has_whole_optimum = _has_whole_optimum(program, is_continuous)
    if has_whole_optimum:
        box = Box(*(np.where(is_continuous, whole(end), end) for whole, end in zip((np.floor, np.ceil), box)))
    lift, shift = _lifting(program, copies, box, is_continuous)
    at_zero, at_one, offset = _costs(program, copies, lift, shift)
    if np.any(np.minimum(at_zero, at_one) == np.inf):
        return None

    weights = at_one[: block.size] - at_zero[: block.size]
    form = _form(block, weights, offset)
    side = SideConstraints(
        rows=_rows(program, lift, shift),
        continuous=Continuous(at_zero[block.size :], at_one[block.size :]),
        families=tuple(_lifted(applied, lift, shift) for applied in program.added_families),
    )
    if side.has_rows and block.edges is not None:
        if block.n > _MOST_SPARSE_POINTS:
            return None
        side = _on_all_pairs(side, block)
    prices = np.append(program.linear[is_continuous], program.absolute[is_continuous])
    unit = common_unit(weights, prices) if has_whole_optimum or not prices.any() else 0.0
    return Binary(Exact(form, None, -math.inf, unit, side if side.has_rows else None), lift, shift, is_continuous)


def labels_of(block: MetricBlock, x: Floats) -> Ints | None:
    """Return the labels that the metric in x stands for, once it is rounded. None if that is no cut, but should be."""
    is_apart = x[block.span] >= 0.5
    costs = np.where(is_apart, np.inf, 0.0), np.where(is_apart, 0.0, np.inf)
    places = merged_points(block.n, *block.ends(np.arange(block.size)), *costs, block.perimeter)
    return 1 * (places < 0) if block.perimeter and places is not None else places


def _copies(program: MetricProgram, span: slice) -> _Copies:
    """Return the pairs themselves, and the variables that a row  y - x = 0  or  y + x = 1  ties to one."""
    rows = program.rows
    ties = np.flatnonzero((np.diff(rows.indptr) == 2) & (program.row_lower == program.row_upper))
    entries = rows.indptr[ties, None] + np.arange(2)
    is_pair = (span.start <= rows.indices[entries]) & (rows.indices[entries] < span.stop)
    entries = np.where(is_pair[:, :1], entries, entries[:, ::-1])
    pairs, others = rows.indices[entries].T
    of_pair, of_other = rows.data[entries].T
    is_equal = (of_pair == -of_other) & (program.row_upper[ties] == 0)
    is_complement = (of_pair == of_other) & (program.row_upper[ties] == of_pair)
    found = np.flatnonzero((is_pair.sum(axis=1) == 1) & (is_equal | is_complement))
    found = found[np.unique(others[found], return_index=True)[1]]
    own = np.arange(span.start, span.stop)
    return _Copies(
        np.append(own, others[found]),
        np.append(own, pairs[found]) - span.start,
        np.append(np.zeros(len(own), bool), is_complement[found]),
    )


def _has_whole_optimum(program: MetricProgram, is_continuous: Bools) -> bool:
    """Return whether the best values of the continuous variables are whole for any pairs, as a largest count is.

    They are if each stands alone in its rows, with a coefficient of 1 or -1, among whole numbers.
    """
    used = np.flatnonzero(abs(program.rows) @ is_continuous)
    rows = program.rows[used]
    is_own = is_continuous[rows.indices]
    if program.added_families or is_own.sum() > len(used) or np.any(np.abs(rows.data[is_own]) != 1):
        return False
    is_given = is_continuous | (program.lower == program.upper)
    numbers = [rows.data, program.row_lower[used], program.row_upper[used]]
    numbers += [program.lower[is_given], program.upper[is_given], program.target[is_continuous]]
    return all(np.array_equal(values, np.rint(values)) for values in numbers)


def _finite_box(program: MetricProgram, binary: Ints, is_continuous: Bools) -> Box | None:
    """Return a finite box that holds the continuous variables of some optimum, or None if none is evident."""
    box = Box(program.lower.copy(), program.upper.copy())
    box.lower[binary] = 0.0
    box.upper[binary] = 1.0
    if not is_continuous.any():
        return box
    rows = RangedRows(program.rows, program.row_lower, program.row_upper).one_sided()
    is_in_family = np.zeros(program.size, bool)
    for applied in program.added_families:
        is_in_family[applied.block.span if applied.image is None else applied.image.indices] = True
    for _ in range(_NESTING):
        open_ended = replace(program, blocks=(), added_families=(), integer=None, lower=box.lower, upper=box.upper)
        implied = implied_box(open_ended)
        box.lower[is_continuous] = implied.lower[is_continuous]
        box.upper[is_continuous] = implied.upper[is_continuous]
        for variable in np.flatnonzero(is_continuous & ~is_in_family).tolist():
            _drop_useless_values(program, rows, box, variable)
    is_finite = (-NO_LIMIT < box.lower) & (box.lower <= box.upper) & (box.upper < NO_LIMIT)
    return box if is_finite.all() else None


def _drop_useless_values(program: MetricProgram, rows: SparseRows, box: Box, variable: int) -> None:
    """Cut off an end of a variable's range beyond which neither its cost nor any row gains, as for a largest error."""
    is_own = rows.columns == variable
    own = row_sums(rows.starts, np.where(is_own, rows.values, 0.0))
    ends = np.where(rows.values > 0, box.upper[rows.columns], box.lower[rows.columns])
    highest = np.where(is_own, 0.0, rows.values * ends)
    excess = row_sums(rows.starts, highest) - rows.limits
    excess += BOX_MARGIN * (row_sums(rows.starts, np.abs(highest)) + np.abs(rows.limits))
    kinks = [program.target[variable]] if program.absolute[variable] else []
    if program.linear[variable] + program.absolute[variable] >= 0:
        enough = np.max([box.lower[variable], *kinks, *(excess[own < 0] / -own[own < 0])])
        if enough > -np.inf:
            box.upper[variable] = min(box.upper[variable], enough)
    if program.linear[variable] - program.absolute[variable] <= 0:
        enough = np.min([box.upper[variable], *kinks, *(excess[own > 0] / -own[own > 0])])
        if enough < np.inf:
            box.lower[variable] = max(box.lower[variable], enough)


def _lifting(program: MetricProgram, copies: _Copies, box: Box, is_continuous: Bools) -> tuple[sp.csr_array, Floats]:
    """Return the map from z to the variables. A continuous one has a column for each side of the kink in its cost."""
    continuous = np.flatnonzero(is_continuous)
    lower = box.lower[continuous]
    upper = box.upper[continuous]
    middle = np.where(program.absolute[continuous] > 0, np.clip(program.target[continuous], lower, upper), lower)
    widths = np.concatenate([upper - middle, lower - middle])
    owners = np.tile(continuous, 2)[widths != 0]
    pairs = int(copies.pairs.max()) + 1
    values = np.append(np.where(copies.is_complement, -1.0, 1.0), widths[widths != 0])
    positions = np.append(copies.variables, owners), np.append(copies.pairs, pairs + np.arange(len(owners)))
    shift = box.lower.copy()
    shift[copies.variables] = copies.is_complement
    shift[continuous] = middle
    return sp.csr_array((values, positions), (program.size, pairs + len(owners))), shift


def _costs(program: MetricProgram, copies: _Copies, lift: sp.csr_array, shift: Floats) -> tuple[Floats, Floats, float]:
    """Return the cost of each column of z at 0 and at 1, of which the smaller is 0, and the rest of the objective."""
    entries = lift.tocoo()
    variables, columns = entries.coords
    target = program.target[variables]
    before = np.abs(shift[variables] - target)
    after = np.abs(shift[variables] + entries.data - target)
    linear = program.linear[variables] * entries.data
    absolute = program.absolute[variables] * (after - before)
    square = program.square[variables] * (after + before) * (after - before)
    slopes = np.bincount(columns, linear + absolute + square, lift.shape[1])
    # Each slope is exact if it is one linear cost. Otherwise the offset gives up what rounding can have added.
    counts = np.bincount(columns, (linear != 0) | (absolute != 0) | (square != 0), lift.shape[1])[columns]
    reach = after + before + np.abs(target)
    sizes = np.abs(linear) * ((counts > 1) | (np.abs(entries.data) != 1) | (absolute + square != 0))
    sizes += (program.absolute[variables] + program.square[variables] * reach) * reach
    error = EPSILON * float((OPERATIONS + counts) @ sizes)

    lower, upper = program.whole_bounds()
    may_be = [(lower <= value) & (value <= upper) for value in (0, 1)]
    at_zero = np.maximum(-slopes, 0.0)
    at_one = np.maximum(slopes, 0.0)
    for value, costs in enumerate((at_zero, at_one)):
        is_allowed = np.where(
            copies.is_complement, may_be[1 - value][copies.variables], may_be[value][copies.variables]
        )
        costs[copies.pairs[~is_allowed]] = np.inf
    least = np.where(at_zero == np.inf, slopes, np.where(at_one == np.inf, 0.0, np.minimum(slopes, 0.0)))
    is_fixed = np.maximum(at_zero, at_one) == np.inf
    at_zero[is_fixed & (at_zero < np.inf)] = 0.0
    at_one[is_fixed & (at_one < np.inf)] = 0.0
    return at_zero, at_one, _total(np.concatenate([[program.offset, -error], program.own_costs(shift), least]))


def _total(terms: Floats) -> float:
    """Return the sum, which is exact for whole numbers and otherwise rounded down."""
    is_exact = not (terms % 1).any() and np.abs(terms).sum() < 1 / EPSILON
    return float(terms.sum()) if is_exact else total_below(terms)


def _form(block: MetricBlock, weights: Floats, offset: float) -> Any:
    listed = np.flatnonzero(weights)
    listed = listed[np.argsort(pair_index(block.n, *block.ends(listed)), kind="stable")]
    u, v = np.sort(block.ends(listed), axis=0).astype(np.int32)
    weights = weights[listed]
    if block.perimeter:
        return PairCosts(block.n, u, v, np.maximum(weights, 0.0), np.maximum(-weights, 0.0), offset, is_cut=True)
    return SignedProgram(block.n, u, v, weights, np.zeros(block.n), offset)


def _on_all_pairs(side: SideConstraints, block: MetricBlock) -> SideConstraints:
    """Return constraints on the edges of a sparse metric, with the columns of all pairs in their place."""
    pairs = pair_count(block.n)
    size = pairs + side.continuous.size
    columns = np.append(pair_index(block.n, *block.ends(np.arange(block.size))), np.arange(pairs, size))
    spread = sp.eye_array(size, format="csr")[columns]
    families = tuple(_lifted(applied, spread, np.zeros(len(columns))) for applied in side.families)
    rows = side.rows._replace(columns=columns[side.rows.columns].astype(np.uint32))
    return side._replace(rows=rows, families=families)


def _rows(program: MetricProgram, lift: sp.csr_array, shift: Floats) -> SparseRows:
    """Return the program's rows on z, without those that no z in the unit box breaks."""
    rows = substituted(RangedRows(program.rows, program.row_lower, program.row_upper).one_sided(), lift, shift)
    return rows.take(row_sums(rows.starts, np.maximum(rows.values, 0.0)) > rows.limits)


def _lifted(applied: AppliedFamily, lift: sp.csr_array, shift: Floats) -> AppliedFamily:
    if applied.image is None:
        return applied._replace(image=lift[applied.block.span], shift=shift[applied.block.span])
    return applied._replace(image=applied.image @ lift, shift=applied.entries(shift))
