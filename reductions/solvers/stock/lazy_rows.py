"""The rows of the families that a stock solver has been given so far."""

import numpy as np
import scipy.sparse as sp

from reductions.arrays import Bools, Floats, Ints
from reductions.families import as_matrix, family, triangle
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
        self._kinds = [(block, family(name)) for block in blocks for name in block.families]
        self._names = [(name, number) for number, block in enumerate(blocks) for name in block.families]
        self._keys = np.empty(0, np.int64)  # of each row, its nodes and its kind in one number; negative for a cut
        self._units, self._pool, self._scans = units, pool, 0
        self.matrix, self.limits = sp.csr_array((0, len(units))), np.empty(0)
        self.possible = sum(kind.count(block.n) for block, kind in self._kinds)

    def __len__(self) -> int:
        return len(self.limits)

    def add_violated(self, x: Floats, threshold: float, foresight: float = 0.0) -> int:
        """Add each pair's most violated row, and return the number of rows that are new.

        Where few pairs are violated, their other violated rows come too. With `foresight`, so do the rows of any
        pair whose slack is below that multiple of the worst violation, as the next point may well break them.
        """
        before = len(self)
        self._scans += 1
        for index, (block, kind) in enumerate(self._kinds):
            least, distances, present = threshold * self._units[block.start], x[block.span], len(self)
            found = kind.violated(distances, block.n, least, self._pool, salt=self._scans)
            self._add(index, triangle.nodes_of(block.n, found.sides))
            room = int((_ROOM + foresight) * len(distances)) - (len(self) - present)
            pairs = np.arange(len(distances)) if foresight else found.long
            if len(self) > present and room > 0 and len(pairs) * block.n <= _MOST_ENUMERATED:
                nodes = triangle.with_sides(block.n, pairs)
                rows, limits = as_matrix(kind.terms(nodes), block.n)
                excess = rows @ distances - limits
                close = np.flatnonzero(excess > least - foresight * found.worst)
                self._add(index, nodes[close[np.argsort(-excess[close], kind="stable")]], room)
        return len(self) - before

    def add_all(self) -> None:
        for index, (block, kind) in enumerate(self._kinds):
            self._add(index, kind.everything(block.n))

    def _add(self, index: int, nodes: Ints, most: int | None = None) -> None:
        """Take the first `most` rows that are new."""
        block, kind = self._kinds[index]
        nodes = np.sort(nodes, axis=1) if kind.SIGN > 0 else nodes  # with equal signs, any order is the same row
        keys = nodes @ np.array([block.n**2, block.n, 1], np.int64) * len(self._kinds) + index
        first = np.sort(np.unique(keys, return_index=True)[1])
        if len(new := first[~np.isin(keys[first], self._keys)][:most]):
            self.append(block, *as_matrix(kind.terms(nodes[new]), block.n), keys[new])

    def append(self, block: MetricBlock, matrix: sp.csr_array, limits: Floats, keys: Ints | None = None) -> None:
        """Add rows on the pairs of one block. Without `keys` they are cuts, which the caller knows to be new."""
        entries = (matrix.data, block.start + matrix.indices, matrix.indptr)
        self._keys = np.concatenate([self._keys, np.full(len(limits), -1) if keys is None else keys])
        added = sp.csr_array(entries, shape=(len(limits), len(self._units)))
        self.matrix = sp.vstack([self.matrix, added], format="csr") if len(self) else added
        self.limits = np.concatenate([self.limits, limits])

    def keep(self, chosen: Bools) -> None:
        self._keys, self.matrix, self.limits = self._keys[chosen], self.matrix[chosen], self.limits[chosen]

    def family_rows(self, multipliers: Floats) -> tuple[FamilyRows, ...]:
        """The rows, apart from cuts, that have a positive multiplier."""
        codes, kinds = np.divmod(self._keys, max(len(self._kinds), 1))
        groups = []
        for index, ((block, _), (name, number)) in enumerate(zip(self._kinds, self._names)):
            own = (kinds == index) & (self._keys >= 0) & (multipliers > 0)
            nodes = np.stack(np.unravel_index(codes[own], (block.n,) * 3), axis=1)
            groups.append(FamilyRows(name, nodes, multipliers[own], number))
        return tuple(groups)

    def row_units(self, start: int = 0) -> Floats:
        return self._units[self.matrix.indices[self.matrix.indptr[start:-1]]]
