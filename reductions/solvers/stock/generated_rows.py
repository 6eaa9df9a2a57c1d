"""The rows of the families that a stock solver has been given so far, and the rule by which it gets more."""

import numpy as np

from reductions.arrays import Floats, Ints
from reductions.check.tolerances import ROUNDING
from reductions.families import applied_families, blocks
from reductions.families.stores.working_set import WorkingSet, named_rows
from reductions.forms.family import Search
from reductions.forms.metric_program import MetricProgram
from reductions.forms.ragged import NamedRows, NodeLists, SparseRows, row_sums
from reductions.forms.rows import FamilyRows
from reductions.runtime.threads import Pool

_ROOM = 0.25  # rows per pair that any round may add
_MOST_ENUMERATED = 2_000_000  # rows that a round may look at one by one


class GeneratedRows:
    """A `WorkingSet` whose rows stay in the order in which they were found.

    Attributes:
        listable: the number of rows that `add_all` would give.
    """

    def __init__(self, program: MetricProgram, units: Floats, pool: Pool) -> None:
        """`units` is the size of each variable: a row counts as violated relative to it."""
        applied = applied_families(program)
        self._labels = list(applied)
        self._families = list(applied.values())
        self._units = units
        self._pool = pool
        self._searches = 0
        self._rows = WorkingSet.empty()
        self.listable = sum(block.row_count for block in program.blocks)

    def __len__(self) -> int:
        return self._rows.count

    @property
    def matrix(self) -> SparseRows:
        return self._rows.matrix

    @property
    def of_added_families(self) -> SparseRows:
        is_added = [applied.image is not None for applied in self._families]
        return self.matrix.take(np.isin(self._rows.names.families, np.flatnonzero(is_added)))

    def add_violated(self, x: Floats, threshold: float, foresight: float = 0.0, is_ray: bool = False) -> int:
        """Add rows that x violates, and return the number that are new. With `is_ray`, x is a direction.

        A dense metric gets each pair's most violated row. Where few pairs are violated, their other violated rows come
        too. With `foresight`, so do the rows of any pair whose slack is below that multiple of the worst violation, as
        the next point may well break them.
        """
        before = len(self)
        self._searches += 1
        for number, applied in enumerate(self._families):
            if applied.image is None:
                unit = self._units[applied.block.start]
            else:
                unit = float((abs(applied.image) @ self._units).max(initial=0.0))
                applied = applied.recession() if is_ray else applied
            search = Search(threshold * unit, self._pool, salt=self._searches, rounding=ROUNDING)
            present = len(self)
            found = applied.separate(x, search)
            self._add(number, found.lists, None if is_ray else found.matrix)
            is_stuck = len(self) == present and (len(found.excess) or not found.is_complete)
            if applied.family.hides_rows and is_stuck and not is_ray:
                hidden = applied.separate(x, search._replace(known=self._rows.lists_of(number)))
                self._add(number, hidden.lists, hidden.matrix)
            if applied.image is None and blocks.has_triples(applied.block) and len(self) > present:
                room = int((_ROOM + foresight) * applied.block.size) - (len(self) - present)
                self._add_near(number, x, found.lists, search.threshold - foresight * found.worst, foresight, room)
        return len(self) - before

    def _add_near(self, number: int, x: Floats, found: NodeLists, least: float, foresight: float, room: int) -> None:
        """Add the `room` most violated rows of a dense metric whose excess is above `least`."""
        applied = self._families[number]
        block = applied.block
        long_sides = block.columns(*found.nodes.reshape(-1, 3)[:, :2].T) - block.start
        pairs = np.arange(block.size) if foresight else long_sides
        if room <= 0 or len(pairs) * block.n > _MOST_ENUMERATED:
            return
        lists = NodeLists.of_table(blocks.kind_of(block).with_sides(block, applied.family.name, pairs))
        matrix = applied.matrix(lists)
        excess = matrix.levels(x) - matrix.limits
        near = np.flatnonzero(excess > least)
        near = near[np.argsort(-excess[near], kind="stable")]
        self._add(number, lists.take(near), matrix.take(near), room)

    def add_all(self) -> None:
        """Add every row of the dense metrics."""
        for number, applied in enumerate(self._families):
            if applied.image is None:
                self._add(number, NodeLists.of_table(blocks.every_row(applied.block, applied.family.name)))

    def add_known(self, groups: list[FamilyRows]) -> None:
        """Add rows of the program's families, such as those of an earlier solve."""
        for number, _, lists in named_rows(groups, self._labels)[0].by_family():
            self._add(number, lists)

    def _add(self, number: int, lists: NodeLists, matrix: SparseRows | None = None, most: int | None = None) -> None:
        """Take the first `most` rows that are new."""
        if len(lists.widths):
            matrix = self._families[number].matrix(lists) if matrix is None else matrix
            self._rows = self._rows.extended(NamedRows.of((number, lists)), matrix, most=most)

    def family_rows(self, multipliers: Floats) -> tuple[FamilyRows, ...]:
        """Return the rows that have a positive multiplier."""
        return tuple(self._rows._replace(multipliers=multipliers).family_rows(self._labels))

    def row_units(self, rows: Ints | slice = slice(None)) -> Floats:
        """Return the size of each row's largest term, as a power of two."""
        matrix = self.matrix
        largest = row_sums(matrix.starts, np.abs(matrix.values) * self._units[matrix.columns], np.maximum)[rows]
        return np.exp2(np.round(np.log2(np.where(largest > 0, largest, 1.0))))
