"""A directed metric with x[i, j] + x[j, i] = 1 for all pairs is the LP of linear ordering.

Half of its variables and all those rows can go, and its six triangle inequalities on three points are then two.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from reductions.arrays import Bools, Floats, Ints, pair_index, pairs_of
from reductions.families import blocks
from reductions.forms.answer import Answer
from reductions.forms.metric_program import Duals, MetricBlock, MetricProgram, Multipliers
from reductions.forms.rows import FamilyRows
from reductions.transforms.presolve.bounds import reconcile, response
from reductions.transforms.presolve.costs import OwnCosts
from reductions.transforms.presolve.step import keep_columns, keep_rows, scatter, shifted_limits


class Halved(NamedTuple):
    """x = expansion @ (the point of `program`) + shift. The last three have an entry for each pair i < j."""

    program: MetricProgram
    number: int  # of the block
    expansion: sp.csr_array
    shift: Floats
    kept: Bools  # of the rows
    up: Ints  # the variable x[i, j]
    down: Ints  # the variable x[j, i]
    ties: Ints  # the row that sums them


def apply(program: MetricProgram) -> Halved | None:
    """None unless a block has all those rows."""
    for number, block in enumerate(program.blocks):
        if block.directed and block.edges is None and (ties := _ties(program, block)) is not None:
            return _halved(program, number, ties)
    return None


def _ties(program: MetricProgram, block: MetricBlock) -> Ints | None:
    rows = program.rows.sorted_indices()
    found = np.flatnonzero((np.diff(rows.indptr) == 2) & (program.row_lower == program.row_upper))
    if block.n < 3 or 2 * len(found) < block.size:
        return None
    entries = rows.indptr[found, None] + np.arange(2)
    places = rows.indices[entries] - block.start
    fits = ((rows.data[entries] == program.row_upper[found, None]) & (places >= 0) & (places < block.size)).all(axis=1)
    (i, j), (a, b) = block.ends(places[fits, 0]), block.ends(places[fits, 1])
    ties = np.full(block.size // 2, -1)
    opposite = (i == b) & (j == a)
    ties[pair_index(block.n, i, j)[opposite]] = found[fits][opposite]
    return ties if ties.min() >= 0 else None


def _halved(program: MetricProgram, number: int, ties: Ints) -> Halved | None:
    block = program.blocks[number]
    i, j = pairs_of(block.n, directed=False)
    up, down = block.columns(i, j), block.columns(j, i)
    stays = np.ones(program.size, bool)
    kept = np.ones(len(program.row_lower), bool)
    stays[down] = kept[ties] = False
    homes = np.cumsum(stays) - 1
    homes[down] = own = homes[up]
    expansion = sp.csr_array((np.where(stays, 1.0, -1.0), homes, np.arange(program.size + 1)))
    shift = 1.0 - stays
    rest = keep_rows(program, kept)
    low, high = shifted_limits(rest, rest.rows, shift)
    smaller = keep_columns(rest, stays)

    costs = OwnCosts.of(smaller)
    costs.add_linear(own, -program.linear[down])
    costs.offset += float(program.linear[down].sum())
    squared, kinked = program.square[down] > 0, program.absolute[down] > 0
    costs.add_squares(own[squared], program.square[down[squared]], 1 - program.target[down[squared]])
    if not costs.add_kinks(own[kinked], program.absolute[down[kinked]], 1 - program.target[down[kinked]]).all():
        return None
    lower, upper = smaller.lower.copy(), smaller.upper.copy()
    lower[own], upper[own] = (
        np.maximum(lower[own], 1 - program.upper[down]),
        np.minimum(upper[own], 1 - program.lower[down]),
    )
    reconcile(lower, upper)
    starts = [int(stays[: one.start].sum()) for one in program.blocks]
    moved = [one._replace(start=start) for one, start in zip(program.blocks, starts)]
    moved[number] = MetricBlock(starts[number], block.n, ordering=True)
    smaller = replace(
        costs.placed_in(smaller),
        blocks=tuple(moved),
        lower=lower,
        upper=upper,
        rows=rest.rows @ expansion,
        row_lower=low,
        row_upper=high,
        integer=None if program.integer is None else np.bincount(homes, program.integer) > 0,
        terms=tuple(one._replace(matrix=one.matrix @ expansion, shift=one.at(shift).ravel()) for one in program.terms),
        added_families=tuple(added.substituted(expansion, shift) for added in program.added_families),
    )
    return None if smaller.has_crossed_limits else Halved(smaller, number, expansion, shift, kept, up, down, ties)


def invert(program: MetricProgram, halved: Halved, answer: Answer, duals: Duals | None) -> Answer:
    """`duals` are the answer's multipliers, summed on the halved program."""
    point = None if answer.point is None else halved.expansion @ answer.point + halved.shift
    multipliers = None if duals is None else _multipliers(program, halved, answer.multipliers, duals)
    return replace(answer, point=point, multipliers=multipliers, ray=None)


def _multipliers(program: MetricProgram, halved: Halved, found: Multipliers, duals: Duals) -> Multipliers:
    """Each tie gets the multiplier at which x[i, j] on its own is best where the halved variable is."""
    smaller = halved.program
    up = halved.up
    block = program.blocks[halved.number]
    families = tuple(
        FamilyRows("triangle", rows.nodes[:, [1, 0, 2]], *rows[2:]) if rows.family == "ordering" else rows
        for rows in found.families
    )
    weighted = np.zeros(program.size)
    of_rows = scatter(found.rows, halved.kept)
    for rows in families:
        if rows.block == halved.number:
            weighted += blocks.matrix_of(block, rows.family, rows.nodes, program.size)[0].T @ rows.multipliers
    slope = program.linear + program.added_slope(duals._replace(weighted_rows=weighted, row_multipliers=of_rows))
    own = smaller.blocks[halved.number].span
    kink_slope, away, pressure = response(smaller, duals, own)
    is_own_bound = np.where(
        pressure > 0, program.upper[up] <= smaller.upper[own], program.lower[up] >= smaller.lower[own]
    )
    bend = program.absolute[up] * kink_slope + 2 * program.square[up] * (
        smaller.target[own] + away - program.target[up]
    )
    of_rows[halved.ties] = -(slope[up] + bend + pressure * is_own_bound) / program.row_upper[halved.ties]
    return Multipliers(families, of_rows, found.terms)
