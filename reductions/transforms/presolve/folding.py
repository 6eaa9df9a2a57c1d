"""Steps that fold the helper variables of convex terms back into the variables that they speak of."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from reductions.arrays import Bools, Floats, Ints
from reductions.forms.metric_program import Duals, MetricProgram
from reductions.forms.term import Cone
from reductions.transforms.presolve.bounds import response
from reductions.transforms.presolve.costs import OwnCosts
from reductions.transforms.presolve.step import (
    Reduction,
    curved_columns,
    helper_columns,
    integer_columns,
    keep_columns,
    keep_rows,
    outside_blocks,
    row_sides,
    scatter,
    without_rows,
)


class _TwoVariableRows(NamedTuple):
    """Rows of two variables, as own * x[helper] + other * x[partner]."""

    row: Ints
    helper: Ints
    partner: Ints
    own: Floats
    other: Floats

    def where(self, chosen: np.ndarray) -> "_TwoVariableRows":
        return _TwoVariableRows(*(values[chosen] for values in self))


def _links(program: MetricProgram, helpers: Bools | None = None) -> _TwoVariableRows:
    """Each row of two variables, once from each side that is a helper."""
    rows = program.rows
    short = np.flatnonzero(np.diff(rows.indptr) == 2)
    first = rows.indptr[short]
    near = np.concatenate([first, first + 1])
    far = np.concatenate([first + 1, first])
    links = _TwoVariableRows(np.tile(short, 2), rows.indices[near], rows.indices[far], rows.data[near], rows.data[far])
    return links.where((helper_columns(program) if helpers is None else helpers)[links.helper])


def move_terms(program: MetricProgram) -> Reduction | None:
    """Where t == slope x + shift, move the square and absolute value of t onto x, so that t can be substituted."""
    links = _links(program)
    equality = (program.row_lower == program.row_upper)[links.row]
    links = links.where(equality & curved_columns(program)[links.helper] & (links.partner < links.helper))
    links = links.where(np.unique(links.helper, return_index=True)[1])
    links = links.where(~np.isin(links.partner, links.helper))
    if len(links.row) == 0:
        return None
    slope = -links.other / links.own
    places = (program.target[links.helper] - program.row_lower[links.row] / links.own) / slope
    absolute, square = program.absolute[links.helper], program.square[links.helper]
    terms = OwnCosts.of(program)
    moves = absolute == 0
    kinked = np.flatnonzero(absolute)
    moves[kinked] = terms.add_kinks(links.partner[kinked], (absolute * np.abs(slope))[kinked], places[kinked])
    if not moves.any():
        return None
    links, slope, places, absolute, square = links.where(moves), *(v[moves] for v in (slope, places, absolute, square))
    terms.add_squares(links.partner, square * slope**2, places)
    moved = terms.placed_in(program)
    moved.absolute[links.helper] = moved.square[links.helper] = 0.0

    def restore(duals: Duals) -> Duals:
        kink_slope, away, _ = response(moved, duals, links.partner)
        from_place = away + moved.target[links.partner] - places
        multipliers = duals.row_multipliers.copy()
        multipliers[links.row] -= (absolute * np.sign(slope) * kink_slope + 2 * square * slope * from_place) / links.own
        return duals._replace(row_multipliers=multipliers)

    return Reduction(moved, duals=restore, reads_slopes=True)


def drop_hidden_lines(program: MetricProgram) -> Reduction | None:
    """Of two lines in x that hold a helper from one side, drop one that the other hides all over the bounds of x.

    So |x - d| becomes linear where d is not inside those bounds, as in clustering.
    """
    links = _links(program)
    capped = np.isfinite(program.row_upper)[links.row]
    one_sided = capped != np.isfinite(program.row_lower)[links.row]
    links = links.where(one_sided)
    turn = np.where(capped[one_sided], 1.0, -1.0)
    # Each row says  side * helper >= slope * x + shift.
    side = -turn * np.sign(links.own)
    slope = turn * links.other / np.abs(links.own)
    shift = -turn * row_sides(program, links.row, turn)[0] / np.abs(links.own)
    order = np.lexsort((slope, links.partner, 2 * links.helper + (side > 0)))
    flat = order[:-1]
    steep = order[1:]
    alike = (links.helper[flat] == links.helper[steep]) & (links.partner[flat] == links.partner[steep])
    alike &= (side[flat] == side[steep]) & (slope[flat] < slope[steep]) & (links.partner < links.helper)[flat]
    flat, steep = flat[alike], steep[alike]
    crossing = (shift[flat] - shift[steep]) / (slope[steep] - slope[flat])
    partner = links.partner[flat]
    steep_wins = crossing <= program.lower[partner]
    kept = np.ones(len(program.row_lower), dtype=bool)
    kept[links.row[flat[steep_wins]]] = False
    kept[links.row[steep[~steep_wins & (crossing >= program.upper[partner])]]] = False
    return None if kept.all() else without_rows(program, kept)


def settle_dominated(program: MetricProgram) -> Reduction | None:
    """Push each helper that can rise, or fall, at no cost: to its bound, or until its one link is tight."""
    entries = program.rows.tocoo()
    links = _links(program, outside_blocks(program))
    loose = outside_blocks(program) & ~curved_columns(program) & ~integer_columns(program)
    loose &= program.lower < program.upper
    lower, upper = program.lower.copy(), program.upper.copy()
    low, high = program.row_lower.copy(), program.row_upper.copy()
    for direction, bound in ((1, program.upper), (-1, program.lower)):
        stops = np.isfinite(row_sides(program, entries.row, direction * entries.data)[0])
        stop_count = np.bincount(entries.col[stops], minlength=program.size)
        willing = loose & (direction * program.linear <= 0) & _eases_terms(program, direction)
        fixed = willing & (stop_count == 0) & np.isfinite(bound)
        lower[fixed] = upper[fixed] = bound[fixed]
        limit = row_sides(program, links.row, direction * links.own)[0]
        tight = (willing & (stop_count == 1) & np.isinf(bound))[links.helper] & np.isfinite(limit)
        tight &= (low < high)[links.row]
        low[links.row[tight]] = high[links.row[tight]] = limit[tight]
        if fixed.any() or tight.any():
            return Reduction(replace(program, lower=lower, upper=upper, row_lower=low, row_upper=high))
    return None


def _eases_terms(program: MetricProgram, direction: int) -> Bools:
    """The variables whose move in this direction raises no term, leaves no cone, and can break no added family."""
    eases = ~program.family_columns
    for applied in program.terms:
        entries = applied.matrix.tocoo()
        inward = applied.term.inward[entries.row % applied.term.width] if isinstance(applied.term, Cone) else 0.0
        eases[entries.col[direction * entries.data * inward <= 0]] = False
    return eases


class _Pieces(NamedTuple):
    """Lines u >= slope * x + shift, where u is the helper with the sign of its cost. Row -1 is its bound."""

    row: Ints
    slope: Floats
    shift: Floats
    multiplier: Floats  # of the row, if this line carries the helper's whole cost

    def where(self, chosen: np.ndarray) -> "_Pieces":
        return _Pieces(*(values[chosen] for values in self))


def _epigraphs(program: MetricProgram) -> tuple[Ints, Ints, _Pieces, _Pieces]:
    """Helpers that their cost presses onto two lines in one variable: helpers, partners, steeper and flatter lines."""
    links = _links(program)
    sign = np.sign(program.linear)
    floor = np.where(sign > 0, program.lower, -program.upper)
    unbounded_above = np.isinf(np.where(sign > 0, program.upper, program.lower))
    eligible = (sign != 0) & unbounded_above & ~curved_columns(program) & ~integer_columns(program)
    own = sign[links.helper] * links.own
    opposite, limit = row_sides(program, links.row, own)
    holding = np.flatnonzero(eligible[links.helper] & np.isfinite(limit) & np.isinf(opposite))
    holding = holding[np.lexsort((links.other[holding] / own[holding], links.helper[holding]))]
    links = links.where(holding)
    own = own[holding]
    limit = limit[holding]
    lines = _Pieces(links.row, -links.other / own, limit / own, -program.linear[links.helper] / links.own)

    helpers, firsts, counts = np.unique(links.helper, return_index=True, return_counts=True)
    lasts = firsts + counts - 1
    floor = floor[helpers]
    steep, flat = lines.where(firsts), lines.where(lasts)
    for side, replaced in ((flat, steep.slope > 0), (steep, steep.slope < 0)):
        lone = (counts == 1) & replaced
        side.row[lone], side.slope[lone], side.shift[lone] = -1, 0.0, floor[lone]
    with np.errstate(divide="ignore", invalid="ignore"):
        lowest = (steep.slope * flat.shift - flat.slope * steep.shift) / (steep.slope - flat.slope)
    floor_idle = np.isinf(floor) | ((steep.slope > 0) & (flat.slope < 0) & (lowest >= floor))
    fits = np.where(counts == 1, np.isfinite(floor), (counts == 2) & floor_idle & (steep.slope > flat.slope))
    partners = links.partner[firsts]
    fits &= (partners == links.partner[lasts]) & (counts == np.bincount(program.rows.indices)[helpers])
    fits &= ~np.isin(partners, helpers[fits])
    return helpers[fits], partners[fits], steep.where(fits), flat.where(fits)


def fold_epigraphs(program: MetricProgram) -> Reduction | None:
    """Replace the cost of t >= max(p, q), for two lines in x, by that of (p + q) / 2 + |p - q| / 2."""
    helpers, partners, steep, flat = _epigraphs(program)
    if len(helpers) == 0:
        return None
    terms = OwnCosts.of(program)
    half_cost = np.abs(program.linear[helpers]) / 2
    spread = steep.slope - flat.slope
    taken = terms.add_kinks(partners, half_cost * spread, (flat.shift - steep.shift) / spread)
    if not taken.any():
        return None
    helpers, partners, half_cost = helpers[taken], partners[taken], half_cost[taken]
    steep, flat = steep.where(taken), flat.where(taken)
    terms.add_linear(partners, half_cost * (steep.slope + flat.slope))
    terms.offset += float(half_cost @ (steep.shift + flat.shift))
    kept = ~np.isin(np.arange(program.size), helpers)
    rows_kept = ~np.isin(np.arange(len(program.row_lower)), np.concatenate([steep.row, flat.row]))
    folded = keep_rows(terms.placed_in(program), rows_kept)

    def point(x: Floats) -> Floats:
        full = scatter(x, kept)
        heights = (line.slope * full[partners] + line.shift for line in (steep, flat))
        full[helpers] = np.sign(program.linear[helpers]) * np.maximum(*heights)
        return full

    def restore(duals: Duals) -> Duals:
        duals = duals._replace(weighted_rows=scatter(duals.weighted_rows, kept))
        kink_slope = response(folded, duals, partners).kink_slope
        multipliers = scatter(duals.row_multipliers, rows_kept)
        for line, share in ((steep, (1 + kink_slope) / 2), (flat, (1 - kink_slope) / 2)):
            multipliers[line.row[line.row >= 0]] = (share * line.multiplier)[line.row >= 0]
        return duals._replace(row_multipliers=multipliers)

    return Reduction(keep_columns(folded, kept), point, restore, reads_slopes=True)
