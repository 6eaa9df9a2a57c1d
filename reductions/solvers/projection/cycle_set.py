"""The working set of a sparse metric: rows of any width, in pieces and sorted as those of `working_set` are."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from reductions.arrays import Floats, Ints
from reductions.families.blocks import sparse
from reductions.forms.metric_program import MetricBlock
from reductions.forms.rows import FamilyRows
from reductions.kernels.detours import Detours
from reductions.runtime.jit import kernel
from reductions.solvers.projection.kernels import CycleRows
from reductions.solvers.projection.pieces import Pieces
from reductions.solvers.projection.working_set import shares_to_give_up

_NAMES = ("cycle_starts", "cycle_members", "cycle_multipliers")  # in a checkpoint, which has them only if it has rows


def stored(rows: CycleRows, multipliers: Floats) -> dict[str, Any]:
    return dict(zip(_NAMES, (rows.starts, rows.members, multipliers))) if len(multipliers) else {}


def restored(arrays: Mapping[str, Any]) -> CycleRows:
    starts, members, y = (arrays.get(name, empty) for name, empty in zip(_NAMES, ([0], [], [])))
    rows = np.array(starts, np.int64), np.array(members, np.uint32), np.array(y, float)
    return CycleRows(*rows, np.zeros(len(y)), np.array([0, len(y)]))


def fits(arrays: Mapping[str, Any], size: int) -> bool:
    """Whether the stored rows can be swept on so many variables."""
    starts, members, y, _, _ = restored(arrays)
    if starts.shape != (len(y) + 1,) or members.shape != (starts[-1],) or starts[0] != 0:
        return False
    return bool(np.all(np.diff(starts) >= 3) and np.all(members < size) and np.all(y >= 0))


def family_rows(rows: CycleRows, block: MetricBlock, number: int) -> list[FamilyRows]:
    """Those of one block that have a multiplier, named by their nodes."""
    long = rows.members[rows.starts[:-1]]
    own = np.flatnonzero((rows.multipliers > 0) & (block.span.start <= long) & (long < block.span.stop))
    groups = sparse.nodes_of(block, rows._replace(members=rows.members - np.uint32(block.start)), own)
    y, widths = rows.multipliers[own], np.diff(rows.starts)[own]
    return [FamilyRows("path", nodes, y[widths == nodes.shape[1]], number) for nodes in groups]


def renewed(rows: CycleRows, found: list[tuple[Detours, int]], pieces: Pieces) -> CycleRows:
    """Drop the rows that have been idle all through the average, and merge in those of blocks with these starts."""
    widths = np.concatenate([np.diff(rows.starts), *(np.diff(one.starts) for one, _ in found)])
    members = np.concatenate([rows.members, *(one.members + np.uint32(start) for one, start in found)])
    y, totals = (np.pad(values, (0, len(widths) - len(values))) for values in (rows.multipliers, rows.totals))
    joined = CycleRows(np.concatenate([[0], np.cumsum(widths)]), members, y, totals, rows.pieces)
    wanted = np.flatnonzero((y > 0) | (totals > 0) | (np.arange(len(y)) >= len(rows.multipliers)))
    return arranged(joined, wanted, pieces)


def arranged(rows: CycleRows, wanted: Ints, pieces: Pieces) -> CycleRows:
    """These rows alone, each once and in its piece."""

    def numbers(rows: CycleRows) -> Ints:
        if len(pieces) == 1 or not len(rows.multipliers):
            return np.zeros(len(rows.multipliers), np.int64)
        return pieces.numbers[np.bitwise_or.reduceat(pieces.marks[rows.members], rows.starts[:-1])].astype(np.int64)

    keys = numbers(rows) << 32 | rows.members[rows.starts[:-1]]
    rows = _distinct(rows, wanted[np.argsort(keys[wanted], kind="stable")])
    return rows._replace(pieces=np.searchsorted(numbers(rows), np.arange(len(pieces) + 1)))


@kernel
def _distinct(rows: CycleRows, order: Ints) -> CycleRows:
    """The rows in this order, without those that repeat an earlier one with the same long side."""
    starts, members = np.zeros(len(order) + 1, np.int64), np.empty_like(rows.members)
    multipliers, totals, count = np.empty(len(order)), np.empty(len(order)), 0
    for row in order:
        first, width, end = rows.starts[row], rows.starts[row + 1] - rows.starts[row], starts[count]
        for step in range(width):
            members[end + step] = rows.members[first + step]
        twin, is_new = count - 1, True
        while is_new and twin >= 0 and members[starts[twin]] == members[end]:
            is_new = starts[twin + 1] - starts[twin] != width
            for step in range(0 if is_new else width):
                is_new |= members[starts[twin] + step] != members[end + step]
            twin -= 1
        if is_new:
            starts[count + 1], multipliers[count], totals[count] = end + width, rows.multipliers[row], rows.totals[row]
            count += 1
    return CycleRows(starts[: count + 1], members[: starts[count]], multipliers[:count], totals[:count], rows.pieces)


def add_weighted_rows(rows: CycleRows, sign: float, total: Floats) -> None:
    """total += A'y, for rows that have the coefficient `sign` on all but their long side."""
    if len(rows.multipliers):
        values = np.repeat(sign * rows.multipliers, np.diff(rows.starts))
        values[rows.starts[:-1]] = rows.multipliers
        total += np.bincount(rows.members, values, len(total))


def squared_length(rows: CycleRows, changes: Floats, steps: Floats) -> float:
    """The sum over rows of change^2 times the sum of H over the members."""
    return float(np.repeat(changes**2, np.diff(rows.starts)) @ steps[rows.members])


def shrunk(rows: CycleRows, reduced: Floats, rounds: int) -> CycleRows:
    """As `working_set.shrunk`."""
    rows = rows._replace(multipliers=rows.multipliers.copy())
    if len(rows.multipliers):
        _shrink(rows.starts, rows.members, rows.multipliers, reduced, rounds)
    return rows


@kernel
def _shrink(starts: Ints, members: Ints, multipliers: Floats, reduced: Floats, rounds: int) -> None:
    share = np.empty(len(reduced))
    for _ in range(rounds):
        share[:] = 0.0
        for row in range(len(multipliers)):
            for entry in range(starts[row] + 1, starts[row + 1]):
                share[members[entry]] += multipliers[row]
        shares_to_give_up(reduced, share)
        for row in range(len(multipliers)):
            given_up = 0.0
            for entry in range(starts[row] + 1, starts[row + 1]):
                given_up = max(given_up, multipliers[row] * share[members[entry]])
            multipliers[row] -= given_up
            reduced[members[starts[row]]] -= given_up
            for entry in range(starts[row] + 1, starts[row + 1]):
                reduced[members[entry]] += given_up
