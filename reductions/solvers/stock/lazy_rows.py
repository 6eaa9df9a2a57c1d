"""The rows of the families that a stock solver has been given so far."""

import numpy as np
import scipy.sparse as sp

from reductions.arrays import Bools, Floats, Ints
from reductions.families import blocks as any_block
from reductions.forms.metric_program import MetricBlock
from reductions.forms.rows import FamilyRows
from reductions.runtime.threads import Pool

_ROOM = 0.25  # rows per pair that any round may add
_MOST_ENUMERATED = 2_000_000  # rows that a round may look at one by one


class LazyRows:
    """Finds rows that are missing, and holds them as  matrix @ x <= limits,  in the order found.

    `units` is the size of each variable: a row counts as violated relative to it.
    """

    def __init__(self, blocks: tuple[MetricBlock, ...], units: Floats, pool: Pool) -> None:
        self._kinds = [(block, name, number) for number, block in enumerate(blocks) for name in block.families]
        self._cycles: dict[tuple[int, ...], int] = {}  # too many nodes to fit in a number, so they are counted
        self._keys = np.empty(0, np.int64)  # of each row, its nodes and its kind in one number; negative for a cut
        self._units, self._pool, self._scans = units, pool, 0
        self.matrix, self.limits = sp.csr_array((0, len(units))), np.empty(0)
        self.possible = sum(block.row_count for block in blocks)

    def __len__(self) -> int:
        return len(self.limits)

    def add_violated(self, x: Floats, threshold: float, foresight: float = 0.0) -> int:
        """Add each pair's most violated row, and return the number of rows that are new.

        Where few pairs are violated, their other violated rows come too. With `foresight`, so do the rows of any
        pair whose slack is below that multiple of the worst violation, as the next point may well break them.
        """
        before = len(self)
        self._scans += 1
        for index, (block, name, _) in enumerate(self._kinds):
            least, distances, present = threshold * self._units[block.start], x[block.span], len(self)
            found = any_block.violated(block, name, distances, least, self._pool, salt=self._scans)
            for nodes in any_block.nodes_of(block, found):
                self._add(index, nodes)
            room = int((_ROOM + foresight) * len(distances)) - (len(self) - present)
            pairs = np.arange(len(distances)) if foresight else found.long
            if block.edges is None and len(self) > present and room > 0 and len(pairs) * block.n <= _MOST_ENUMERATED:
                nodes = any_block.kind_of(block).with_sides(block, name, pairs)
                rows, limits = any_block.matrix_of(block, name, nodes, len(x))
                excess = rows @ x - limits
                close = np.flatnonzero(excess > least - foresight * found.worst)
                self._add(index, nodes[close[np.argsort(-excess[close], kind="stable")]], room)
        return len(self) - before

    def add_all(self) -> None:
        for index, (block, name, _) in enumerate(self._kinds):
            self._add(index, any_block.every_row(block, name))

    def add_known(self, groups: tuple[FamilyRows, ...]) -> None:
        """Take the `family_rows` of a solve with the same blocks."""
        kinds = [kind[1:] for kind in self._kinds]
        for rows in groups:
            self._add(kinds.index((rows.family, rows.block)), rows.nodes)

    def _add(self, index: int, nodes: Ints, most: int | None = None) -> None:
        """Take the first `most` rows that are new."""
        block, name, _ = self._kinds[index]
        nodes = np.sort(nodes, axis=1) if name == "perimeter" else nodes  # any order is the same row
        if block.edges is None:
            codes = nodes @ np.array([block.n**2, block.n, 1], np.int64)
        else:
            codes = np.array([self._cycles.setdefault(tuple(row), len(self._cycles)) for row in nodes.tolist()])
        keys = codes * len(self._kinds) + index
        first = np.sort(np.unique(keys, return_index=True)[1])
        if len(new := first[~np.isin(keys[first], self._keys)][:most]):
            self._extend(*any_block.matrix_of(block, name, nodes[new], len(self._units)), keys[new])

    def append(self, block: MetricBlock, matrix: sp.csr_array, limits: Floats) -> None:
        """Add cuts on the pairs of one block, which the caller knows to be new."""
        entries = (matrix.data, block.start + matrix.indices, matrix.indptr)
        self._extend(sp.csr_array(entries, shape=(len(limits), len(self._units))), limits, np.full(len(limits), -1))

    def _extend(self, matrix: sp.csr_array, limits: Floats, keys: Ints) -> None:
        self.matrix = sp.vstack([self.matrix, matrix], format="csr") if len(self) else matrix
        self.limits, self._keys = np.concatenate([self.limits, limits]), np.concatenate([self._keys, keys])

    def keep(self, chosen: Bools) -> None:
        self._keys, self.matrix, self.limits = self._keys[chosen], self.matrix[chosen], self.limits[chosen]

    def family_rows(self, multipliers: Floats) -> tuple[FamilyRows, ...]:
        """The rows, apart from cuts, that have a positive multiplier."""
        codes, kinds = np.divmod(self._keys, max(len(self._kinds), 1))
        groups, cycles = [], list(self._cycles)
        for index, (block, name, number) in enumerate(self._kinds):
            own = np.flatnonzero((kinds == index) & (self._keys >= 0) & (multipliers > 0))
            if block.edges is None:
                nodes = np.stack(np.unravel_index(codes[own], (block.n,) * 3), axis=1)
                groups.append(FamilyRows(name, nodes, multipliers[own], number))
                continue
            widths = np.array([len(cycles[code]) for code in codes[own]])
            for rows in (own[widths == width] for width in np.unique(widths)):
                groups.append(FamilyRows(name, np.array([cycles[k] for k in codes[rows]]), multipliers[rows], number))
        return tuple(groups)

    def row_units(self, start: int = 0) -> Floats:
        return self._units[self.matrix.indices[self.matrix.indptr[start:-1]]]
