"""The working set of the projections, for every family but the triangles of dense metrics.

The rows are kept in `Pieces`, and within each piece in the order of their first variables, as triangles are.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from reductions.arrays import Floats, Ints
from reductions.families import applied_families, blocks
from reductions.families.stores.working_set import WorkingSet
from reductions.forms.family import AppliedFamily, Search
from reductions.forms.metric_program import MetricProgram
from reductions.forms.ragged import NamedRows, NodeLists, SparseRows, row_sums, widths_of
from reductions.runtime.jit import kernel
from reductions.solvers.projection.pieces import Pieces
from reductions.solvers.projection.triples import shares_to_give_up

Label = tuple[int, str]  # the `block` and the `family` of a `FamilyRows`

_FEW_ROWS = 4  # new ones from a search, below which others may be hidden behind the known

# The arrays in a checkpoint, which has them only if it has rows.
_STORED = ("general_families", "general_starts", "general_nodes", "general_multipliers")
_STORED_CYCLES = ("cycle_starts", "cycle_members", "cycle_multipliers")  # in their place, in version 2


def general_families(program: MetricProgram) -> dict[Label, AppliedFamily]:
    """Return the families whose rows are general. A row's family has the number of its place here."""
    is_general = [not blocks.has_triples(block) for block in program.blocks] + [True] * len(program.added_families)
    return {label: applied for label, applied in applied_families(program).items() if is_general[label[0]]}


def separated(
    rows: WorkingSet, families: list[AppliedFamily], x: Floats, search: Search, scale: Floats
) -> tuple[WorkingSet, float, float]:
    """Return the rows with those that x violates, the worst violation, and the work that the searches have counted.

    The violation is a share of its family's `scale`, and so is the threshold of the search.
    """
    worst = work = 0.0
    for number, (applied, size) in enumerate(zip(families, scale)):
        own = search._replace(threshold=search.threshold * size)
        found = applied.separate(x, own._replace(known=rows.lists_of(number)) if applied.family.width else own)
        worst = max(worst, found.worst / (size or 1.0))
        work += found.work
        before = rows.count
        rows = rows.extended(NamedRows.of((number, found.lists)), found.matrix)
        if applied.family.hides_rows and len(found.excess) and rows.count - before < _FEW_ROWS:
            found = applied.separate(x, own._replace(known=rows.lists_of(number)))
            rows = rows.extended(NamedRows.of((number, found.lists)), found.matrix)
    return rows, worst, work


def arranged(rows: WorkingSet, pieces: Pieces) -> tuple[WorkingSet, Ints]:
    """Return the rows in the order in which they are swept, and where each piece begins."""
    starts, columns = rows.matrix.starts, rows.matrix.columns
    if not rows.count:
        return rows, np.zeros(len(pieces) + 1, np.int64)
    if len(pieces) == 1 and len(rows.names.nodes) != len(columns):  # Only cycles gain from their order.
        return rows, np.array([0, rows.count])
    numbers = np.zeros(rows.count, np.int64)
    if len(pieces) > 1:
        numbers += pieces.numbers[row_sums(starts, pieces.marks[columns], np.bitwise_or)]
    first_columns = np.append(columns, 0)[starts[:-1]]
    order = np.argsort(numbers << 32 | first_columns, kind="stable")
    return rows.take(order), np.searchsorted(numbers[order], np.arange(len(pieces) + 1))


def curvatures(matrix: SparseRows, steps: Floats) -> Floats:
    """Return the sum of a^2 H over each row."""
    return row_sums(matrix.starts, np.square(matrix.values) * steps[matrix.columns])


def shrunk(rows: WorkingSet, reduced: Floats, rounds: int) -> WorkingSet:
    """Return the rows with smaller multipliers where they make a reduced cost negative, as `triples.shrunk` does."""
    if not rows.count:
        return rows
    multipliers = rows.multipliers.copy()
    _shrink(rows.matrix, multipliers, reduced, rounds)
    return rows._replace(multipliers=multipliers)


@kernel
def _shrink(matrix: SparseRows, multipliers: Floats, reduced: Floats, rounds: int) -> None:
    starts, columns, values, _ = matrix
    shares = np.empty(len(reduced))
    for _round in range(rounds):
        shares[:] = 0.0
        for row in range(len(multipliers)):
            for entry in range(starts[row], starts[row + 1]):
                shares[columns[entry]] += max(-values[entry], 0.0) * multipliers[row]
        shares_to_give_up(reduced, shares)
        for row in range(len(multipliers)):
            share = 0.0
            for entry in range(starts[row], starts[row + 1]):
                if values[entry] < 0:
                    share = max(share, shares[columns[entry]])
            given_up = share * multipliers[row]
            multipliers[row] -= given_up
            for entry in range(starts[row], starts[row + 1]):
                reduced[columns[entry]] -= given_up * values[entry]


def stored(names: NamedRows, multipliers: Floats) -> dict[str, Any]:
    """Return the arrays from which `restored` builds the rows again."""
    return dict(zip(_STORED, (*names, multipliers))) if len(multipliers) else {}


def stored_rows(arrays: Mapping[str, Any]) -> tuple[NamedRows, Floats]:
    """Return the rows and multipliers that `stored` was given."""
    if _STORED[0] not in arrays:
        return NamedRows.of(), np.zeros(0)
    numbers, starts, nodes, multipliers = (np.asarray(arrays[name]) for name in _STORED)
    names = NamedRows(numbers.astype(np.int16), starts.astype(np.int64), nodes.astype(np.int32))
    return names, multipliers.astype(np.float64)


def restored(arrays: Mapping[str, Any], families: list[AppliedFamily]) -> WorkingSet:
    """Return the stored rows, built anew on the variables of these families."""
    names, multipliers = stored_rows(arrays)
    rows = WorkingSet.empty()
    for number, own, lists in names.by_family():
        rows = rows.extended(NamedRows.of((number, lists)), families[number].matrix(lists), multipliers[own])
    return rows


def checked(arrays: Mapping[str, Any], program: MetricProgram) -> Mapping[str, Any]:
    """Return arrays from a file, in the present layout. Raises ValueError unless their rows belong to the program."""
    families = list(general_families(program).values())
    if _STORED_CYCLES[0] in arrays:
        others = {name: values for name, values in arrays.items() if name not in _STORED_CYCLES}
        starts, members, multipliers = (np.asarray(arrays[name]) for name in _STORED_CYCLES)
        arrays = others | _from_cycles(starts, members, multipliers, families)
    names, multipliers = stored_rows(arrays)
    _require_rows(names.starts, names.nodes, multipliers)
    if names.families.shape != multipliers.shape or not np.isin(names.families, range(len(families))).all():
        raise ValueError("The stored rows are not of this problem's families.")
    for number, _, lists in names.by_family():
        for _, table in lists.tables():
            families[number].family.require_valid(families[number].block, table)
    return arrays


def _require_rows(starts: Ints, entries: Ints, multipliers: Floats) -> None:
    fits = starts.shape == (len(multipliers) + 1,) and starts[0] == 0 and entries.shape == (starts[-1],)
    if not (fits and np.all(widths_of(starts) > 0) and np.all(multipliers >= 0)):
        raise ValueError("The stored rows do not fit together.")


def _from_cycles(starts: Ints, members: Ints, multipliers: Floats, families: list[AppliedFamily]) -> dict[str, Any]:
    """Return the arrays for paths that are given by their variables, with the long side first."""
    from reductions.families import path

    _require_rows(starts, members, multipliers)
    cycles = NodeLists(starts.astype(np.int64), members.astype(np.int64))
    long_sides = members[starts[:-1]]
    groups, parts = [], []
    for number, applied in enumerate(families):
        block = applied.block
        is_own = (block.start <= long_sides) & (long_sides < block.span.stop)
        own_starts, edges = cycles.take(is_own)
        if np.any((edges < block.start) | (edges >= block.span.stop)):
            raise ValueError("A stored row has variables of two metrics.")
        groups.append((number, path.FAMILY.of_edges(block, own_starts, edges - block.start).lists))
        parts.append(multipliers[is_own])
    if sum(map(len, parts)) != len(multipliers):
        raise ValueError("A stored row belongs to no metric.")
    return stored(NamedRows.of(*groups), np.concatenate([np.zeros(0), *parts]))
