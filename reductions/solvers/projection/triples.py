"""The fast store for rows of three sides: the triangle, perimeter and ordering rows of dense metrics."""

from functools import partial
from itertools import pairwise
from typing import cast

import numpy as np

from reductions.arrays import Floats, Ints
from reductions.families import family
from reductions.families.triangle import Triangle
from reductions.runtime.cache import prefetch
from reductions.runtime.jit import kernel
from reductions.runtime.schedules import CHUNK, Task, in_chunks, in_order
from reductions.solvers.projection.cells import AHEAD
from reductions.solvers.projection.kernels import TripleRows
from reductions.solvers.projection.pieces import Pieces


def triple_rows(name: str, sides: Ints, multipliers: Floats, pieces: Pieces, is_averaged: bool = True) -> TripleRows:
    """A copy of rows that come in any order."""
    kind = cast(Triangle, family(name))
    sides = np.asarray(sides, np.uint32)
    numbers = np.zeros(len(sides), np.int64)
    if len(pieces) > 1:
        numbers += pieces.numbers[pieces.marks[sides[:, 0]] | pieces.marks[sides[:, 1]]]
    order = np.argsort(numbers << 32 | sides[:, 0], kind="stable")
    starts = np.cumsum(np.bincount(numbers + 1, minlength=len(pieces) + 1))
    totals = np.zeros(len(sides) * is_averaged)
    return TripleRows(sides.take(order, axis=0), multipliers[order], totals, kind.lead, kind.sign, kind.limit, starts)


def renewed(rows: TripleRows, found: Ints, pieces: Pieces, is_averaged: bool) -> TripleRows:
    """Drop the rows that have been idle all through the average, and merge in the new ones. `found` is used up.

    Both are sorted by their long side, which keeps one of a sweep's three accesses in order.
    """
    if not len(rows.sides) + len(found):
        return rows
    if len(pieces) == 1:
        merged = _merged(rows, slice(0, len(rows.sides)), found, is_averaged)
        return merged._replace(pieces=np.array([0, len(merged.sides)]))
    pool = pieces.pool
    spans = [slice(*span) for span in pairwise(rows.pieces.tolist())]
    key = pieces.marks, pieces.numbers, len(pieces)
    places = in_chunks(pool, len(found), lambda at: at.start + _sort_by_piece(found[at], *key), 2 * CHUNK)
    bounds = np.array(places).T.copy()
    # The pages at the end, which no row reaches, take no memory.
    out = _with_room(rows, len(rows.sides) + len(found), is_averaged)
    starts = [0]
    parts: dict[int, TripleRows] = {}

    def merge(piece: int) -> None:
        parts[piece] = _merged(rows, spans[piece], _gathered(found, bounds[piece], bounds[piece + 1]), is_averaged)

    def place(piece: int) -> None:
        starts.append(starts[-1] + len(parts[piece].sides))

    def copy(piece: int) -> None:
        for source, target in zip(parts.pop(piece)[:3], out[:3]):
            target[starts[piece] : starts[piece] + len(source)] = source

    # A piece is copied to its place a little later, once the sizes of those before it are known.
    tasks: list[Task] = []
    for piece in range(-pool.threads, len(pieces)):
        if (ahead := piece + pool.threads) < len(pieces):
            tasks.append((partial(merge, ahead), [ahead]))
        if piece >= 0:
            tasks += [(partial(place, piece), [piece, "starts"]), (partial(copy, piece), [piece])]
    in_order(pool, tasks)
    return _first(out, starts[-1])._replace(pieces=np.array(starts))


def _with_room(rows: TripleRows, count: int, is_averaged: bool) -> TripleRows:
    return TripleRows(np.empty((count, 3), np.uint32), np.empty(count), np.empty(count * is_averaged), *rows[3:])


def _first(rows: TripleRows, count: int) -> TripleRows:
    return TripleRows(rows.sides[:count], rows.multipliers[:count], rows.totals[:count], *rows[3:])


def _merged(rows: TripleRows, span: slice, found: Ints, is_averaged: bool) -> TripleRows:
    out = _with_room(rows, span.stop - span.start + len(found), is_averaged)
    return _first(out, _merge(rows, span.start, span.stop, found, out))


@kernel
def _merge(old: TripleRows, kept: int, end: int, found: Ints, out: TripleRows) -> int:
    count = 0
    for new in range(len(found) + 1):
        long = np.int64(found[new, 0]) if new < len(found) else 1 << 32
        while kept < end and old.sides[np.uint64(kept), 0] <= long:
            source, target = np.uint64(kept), np.uint64(count)
            for side in range(3):
                out.sides[target, side] = old.sides[source, side]
            out.multipliers[target], is_used = old.multipliers[source], old.multipliers[source] > 0
            if len(out.totals):
                out.totals[target] = old.totals[source]
                is_used |= old.totals[source] > 0
            count = count + is_used
            kept = kept + 1
        if new == len(found):
            break
        twin = count - 1
        while twin >= 0 and out.sides[twin, 0] == long and out.sides[twin, 1] != found[new, 1]:
            twin -= 1
        if twin < 0 or out.sides[twin, 0] != long:
            for side in range(3):
                out.sides[count, side] = found[new, side]
            out.multipliers[count] = 0.0
            if len(out.totals):
                out.totals[count] = 0.0
            count += 1
    return count


@kernel
def _sort_by_piece(sides: Ints, marks: Ints, numbers: Ints, count: int) -> Ints:
    """Sort the rows, stably and in place. Return where each piece begins."""
    own = np.empty(len(sides), np.uint16)
    starts = np.zeros(count + 2, np.int64)
    unsorted = sides.copy()
    for row in range(len(sides)):
        own[row] = numbers[marks[sides[row, 0]] | marks[sides[row, 1]]]
    for number in own:
        starts[number + 2] += 1
    for piece in range(count):
        starts[piece + 2] += starts[piece + 1]
    for row in range(len(sides)):
        place = np.uint64(starts[own[row] + 1])
        starts[own[row] + 1] += 1
        for side in range(3):
            sides[place, side] = unsorted[row, side]
    return starts[:-1]


@kernel
def _gathered(sides: Ints, starts: Ints, ends: Ints) -> Ints:
    out = np.empty((ends.sum() - starts.sum(), 3), np.uint32)
    count = 0
    for run in range(len(starts)):
        for row in range(starts[run], ends[run]):
            for side in range(3):
                out[np.uint64(count), side] = sides[np.uint64(row), side]
            count += 1
    return out


def add_weighted_rows(rows: TripleRows, lead: float, sign: float, total: Floats, pieces: Pieces) -> None:
    """total += A'y for the rows lead x[a] + sign (x[b] + x[c])."""
    if len(rows.sides):
        pieces.visit(rows.pieces, lambda at: _add_weighted(rows.sides[at], rows.multipliers[at], lead, sign, total))


@kernel
def _add_weighted(sides: Ints, multipliers: Floats, lead: float, sign: float, total: Floats) -> None:
    for row in range(len(sides)):
        soon = min(row + AHEAD, len(sides) - 1)
        prefetch(total, sides[soon, 1])
        prefetch(total, sides[soon, 2])
        total[sides[row, 0]] += lead * multipliers[row]
        total[sides[row, 1]] += sign * multipliers[row]
        total[sides[row, 2]] += sign * multipliers[row]


@kernel
def squared_length(sides: Ints, changes: Floats, steps: Floats) -> float:
    """The sum over rows of change^2 (H[a] + H[b] + H[c])."""
    total = 0.0
    for row in range(len(sides)):
        total += changes[row] ** 2 * (steps[sides[row, 0]] + steps[sides[row, 1]] + steps[sides[row, 2]])
    return total


def shrunk(rows: TripleRows, reduced: Floats, rounds: int, pieces: Pieces) -> TripleRows:
    """With the triangle multipliers scaled down that make a variable's reduced cost negative.

    `reduced` is the slope of the Lagrangian at great lengths. Where it is negative, a bound must suppose that the
    variable runs to the far end of its box, which loses much more than the multipliers that are given up here.
    """
    rows = rows._replace(multipliers=rows.multipliers.copy())
    shares = np.empty(len(reduced))
    for _ in range(rounds if len(rows.sides) else 0):
        shares[:] = 0.0
        add_weighted_rows(rows, 0.0, 1.0, shares, pieces)
        in_chunks(pieces.pool, len(shares), lambda at: shares_to_give_up(reduced[at], shares[at]))
        pieces.visit(rows.pieces, lambda at: _give_up(rows.sides[at], rows.multipliers[at], shares, reduced))
    return rows


@kernel
def shares_to_give_up(reduced: Floats, loads: Floats) -> None:
    """Replace the load on each variable by the share of it that makes its reduced cost negative."""
    for j in range(len(reduced)):
        loads[j] = min(-reduced[j] / loads[j], 1.0) if reduced[j] < 0 < loads[j] else 0.0


@kernel
def _give_up(sides: Ints, multipliers: Floats, shares: Floats, reduced: Floats) -> None:
    for row in range(len(sides)):
        a, b, c = sides[row, 0], sides[row, 1], sides[row, 2]
        given_up = multipliers[row] * max(shares[b], shares[c])
        if given_up > 0:
            multipliers[row] -= given_up
            reduced[a] -= given_up
            reduced[b] += given_up
            reduced[c] += given_up
