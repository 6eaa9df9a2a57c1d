"""The rows that are swept: all of a program's own, and the triangle or perimeter rows that are worth it."""

import numpy as np

from reductions.arrays import Floats, Ints
from reductions.families import family
from reductions.forms.metric_program import MetricProgram
from reductions.runtime.cache import prefetch
from reductions.runtime.jit import kernel
from reductions.solvers.projection.kernels import AHEAD, LinearRows, TripleRows


def linear_rows(program: MetricProgram, chosen: Ints, multipliers: Floats) -> LinearRows:
    """The curvatures are left for the caller to fill, since they depend on the steps."""
    rows, count = program.rows[chosen], len(chosen)
    matrix = rows.indptr.astype(np.int64), rows.indices.astype(np.uint32), rows.data
    limits = program.row_lower[chosen], program.row_upper[chosen]
    return LinearRows(*matrix, *limits, np.ones(count), multipliers[chosen], np.zeros(count))


def triple_rows(name: str, sides: Ints, multipliers: Floats) -> TripleRows:
    kind = family(name)
    return TripleRows(
        np.array(sides, np.uint32, order="C"),
        multipliers.copy(),
        np.zeros(len(sides)),
        kind.LEAD,
        kind.SIGN,
        kind.LIMIT,
    )


def renewed(rows: TripleRows, found: Ints) -> TripleRows:
    """Drop the rows that have been idle all through the average, and merge in the new ones.

    Both are sorted by their long side, which keeps one of a sweep's three accesses sequential.
    """
    most = len(rows.sides) + len(found)
    merged = rows._replace(sides=np.empty((most, 3), np.uint32), multipliers=np.empty(most), totals=np.empty(most))
    kept = slice(_merge(rows, found, merged))
    return rows._replace(sides=merged.sides[kept], multipliers=merged.multipliers[kept], totals=merged.totals[kept])


@kernel
def _merge(old: TripleRows, found: Ints, out: TripleRows) -> int:
    count = kept = 0
    for new in range(len(found) + 1):
        long = found[new, 0] if new < len(found) else np.inf
        while kept < len(old.sides) and old.sides[kept, 0] <= long:
            for side in range(3):
                out.sides[count, side] = old.sides[kept, side]
            out.multipliers[count], out.totals[count] = old.multipliers[kept], old.totals[kept]
            count += (old.multipliers[kept] > 0) | (old.totals[kept] > 0)
            kept += 1
        if new == len(found):
            break
        twin = count - 1
        while twin >= 0 and out.sides[twin, 0] == long and out.sides[twin, 1] != found[new, 1]:
            twin -= 1
        if twin < 0 or out.sides[twin, 0] != long:
            for side in range(3):
                out.sides[count, side] = found[new, side]
            out.multipliers[count] = out.totals[count] = 0.0
            count += 1
    return count


@kernel
def add_weighted_rows(sides: Ints, multipliers: Floats, lead: float, sign: float, total: Floats) -> None:
    """total += A'y for the rows lead x[a] + sign (x[b] + x[c])."""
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


@kernel
def shrink_multipliers(sides: Ints, multipliers: Floats, reduced: Floats, rounds: int) -> None:
    """Scale down the triangle multipliers that make a variable's reduced cost negative.

    `reduced` is the slope of the Lagrangian at great lengths. Where it is negative, a bound must suppose that the
    variable runs to the far end of its box, which loses much more than the multipliers that are given up here.
    """
    share = np.empty(len(reduced))
    for _ in range(rounds):
        share[:] = 0.0
        for row in range(len(sides)):
            share[sides[row, 1]] += multipliers[row]
            share[sides[row, 2]] += multipliers[row]
        for j in range(len(reduced)):
            share[j] = min(-reduced[j] / share[j], 1.0) if reduced[j] < 0 < share[j] else 0.0
        for row in range(len(sides)):
            a, b, c = sides[row, 0], sides[row, 1], sides[row, 2]
            given_up = multipliers[row] * max(share[b], share[c])
            multipliers[row] -= given_up
            reduced[a] -= given_up
            reduced[b] += given_up
            reduced[c] += given_up
