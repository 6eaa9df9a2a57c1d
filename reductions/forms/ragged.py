"""Rows of any width that lie end to end in flat arrays. Row r has the positions starts[r]:starts[r + 1]."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from reductions.arrays import Bools, Floats, Ints

NO_POINT = np.iinfo(np.int32).max  # in a list of points, a place that holds none


def starts_of(widths: Ints) -> Ints:
    """Return where each row starts, and last of all where the rows end."""
    starts = np.zeros(len(widths) + 1, np.int64)
    np.cumsum(widths, out=starts[1:])
    return starts


def widths_of(starts: Ints) -> Ints:
    return starts[1:] - starts[:-1]


def row_sums(starts: Ints, values: Any, add: np.ufunc = np.add) -> Any:
    """Return the sum of each row's values, which is 0 for an empty row. `add` may be another operation."""
    has_entries = starts[1:] > starts[:-1]
    sums = np.zeros(len(has_entries), values.dtype)
    sums[has_entries] = add.reduceat(values, starts[:-1][has_entries])
    return sums


def positions_of(starts: Ints, rows: Ints | Bools) -> tuple[Ints, Any]:
    """Return the starts of the chosen rows alone, and an index that picks their entries from the flat arrays."""
    widths = widths_of(starts)
    new_starts = starts_of(widths[rows])
    if rows.dtype == bool:
        return new_starts, np.repeat(rows, widths)
    moves = starts[rows] - new_starts[:-1]
    return new_starts, np.repeat(moves, widths[rows]) + np.arange(new_starts[-1])


def joined_starts(parts: list[Ints]) -> Ints:
    """Return the starts of several sets of rows, laid end to end."""
    return starts_of(np.concatenate([np.zeros(0, np.int64), *map(widths_of, parts)]))


class NodeLists(NamedTuple):
    """A list of nodes for each row. Where a family tells two sides apart, ~i is the point i on the other side."""

    starts: Ints
    nodes: Ints  # int32

    @classmethod
    def of(cls, *tables: Ints) -> "NodeLists":
        """Return the lists in the rows of these tables, which may be filled up with NO_POINT."""
        is_node = [table != NO_POINT for table in tables]
        widths = np.concatenate([np.zeros(0, np.int64), *(mask.sum(axis=1) for mask in is_node)])
        nodes = [table[mask] for table, mask in zip(tables, is_node)]
        return cls(starts_of(widths), np.concatenate([np.zeros(0), *nodes], dtype=np.int32, casting="unsafe"))

    @classmethod
    def of_table(cls, table: Ints) -> "NodeLists":
        """Return the lists in the rows of one table, in which every entry is a node."""
        return cls(table.shape[1] * np.arange(len(table) + 1), table.ravel().astype(np.int32, copy=False))

    @property
    def widths(self) -> Ints:
        return widths_of(self.starts)

    @property
    def points(self) -> Ints:
        """The nodes without their sides."""
        return np.maximum(self.nodes, ~self.nodes)

    def take(self, rows: Ints | Bools) -> "NodeLists":
        starts, positions = positions_of(self.starts, rows)
        return NodeLists(starts, self.nodes[positions])

    def tables(self) -> list[tuple[Ints, Ints]]:
        """Return, for each width, the rows that have it and the table of their nodes."""
        widths = self.widths
        tables: list[tuple[Ints, Ints]] = []
        for width in np.unique(widths):
            rows = np.flatnonzero(widths == width)
            tables.append((rows, self.nodes[self.starts[rows, None] + np.arange(width)]))
        return tables

    def firsts(self) -> Ints:
        """Return the position of the first node of each list that has any."""
        return self.starts[:-1][self.widths > 0]

    def predecessors(self) -> Ints:
        """Return the position of the node before each one. The last node of a list comes before its first."""
        before = np.arange(-1, len(self.nodes) - 1)
        before[self.firsts()] = self.starts[1:][self.widths > 0] - 1
        return before

    def pairs(self) -> tuple[Ints, Ints, Ints]:
        """Return all pairs within each list: where each row's pairs start, and the positions of their two nodes."""
        widths = self.widths
        positions = np.arange(len(self.nodes))
        list_starts = np.repeat(self.starts[:-1], widths)
        ranks = positions - list_starts  # a node is the later one of so many pairs
        later = np.repeat(positions, ranks)
        earlier = np.arange(len(later)) + np.repeat(list_starts - starts_of(ranks)[:-1], ranks)
        return starts_of(widths * (widths - 1) // 2), earlier, later


class PairRows(NamedTuple):
    """Row r says: the sum over its positions k of  values[k] x[u[k], v[k]]  is at most limits[r]. x[i, i] is 0."""

    starts: Ints
    u: Ints
    v: Ints
    values: Floats
    limits: Floats

    def take(self, rows: Ints | Bools) -> "PairRows":
        starts, positions = positions_of(self.starts, rows)
        return PairRows(starts, self.u[positions], self.v[positions], self.values[positions], self.limits[rows])

    @classmethod
    def joined(cls, parts: "list[PairRows]") -> "PairRows":
        u = np.concatenate([np.zeros(0, np.int32), *(part.u for part in parts)])
        v = np.concatenate([np.zeros(0, np.int32), *(part.v for part in parts)])
        values = np.concatenate([np.zeros(0), *(part.values for part in parts)])
        limits = np.concatenate([np.zeros(0), *(part.limits for part in parts)])
        return cls(joined_starts([part.starts for part in parts]), u, v, values, limits)


class SparseRows(NamedTuple):
    """The rows A x <= limits, in the form that kernels take."""

    starts: Ints  # int64
    columns: Ints  # uint32
    values: Floats
    limits: Floats

    @classmethod
    def of(cls, matrix: sp.csr_array, limits: Floats) -> "SparseRows":
        return cls(matrix.indptr.astype(np.int64), matrix.indices.astype(np.uint32), matrix.data, limits)

    @classmethod
    def joined(cls, parts: "list[SparseRows]") -> "SparseRows":
        columns = np.concatenate([np.zeros(0, np.uint32), *(part.columns for part in parts)])
        values = np.concatenate([np.zeros(0), *(part.values for part in parts)])
        limits = np.concatenate([np.zeros(0), *(part.limits for part in parts)])
        return cls(joined_starts([part.starts for part in parts]), columns, values, limits)

    def take(self, rows: Ints | Bools) -> "SparseRows":
        starts, positions = positions_of(self.starts, rows)
        return SparseRows(starts, self.columns[positions], self.values[positions], self.limits[rows])

    def as_csr(self, size: int) -> sp.csr_array:
        """Return A on so many variables. It has its own arrays, since SciPy may sort them."""
        return sp.csr_array((self.values.copy(), self.columns.astype(np.int64), self.starts), (len(self.limits), size))

    def levels(self, x: Floats) -> Floats:
        """Return A x."""
        return row_sums(self.starts, self.values * x[self.columns])

    def magnitudes(self, x: Floats) -> Floats:
        """Return |A| |x| + |limits|, to which the rounding of each row is proportional."""
        return row_sums(self.starts, np.abs(self.values * x[self.columns])) + np.abs(self.limits)

    def norms(self) -> Floats:
        """Return the Euclidean norm of each row."""
        return np.sqrt(row_sums(self.starts, np.square(self.values)))

    def weighted_sum(self, multipliers: Floats, size: int) -> Floats:
        """Return A'y on so many variables."""
        terms = self.values * np.repeat(multipliers, widths_of(self.starts))
        return np.bincount(self.columns, terms, size).astype(np.float64, copy=False)


class NamedRows(NamedTuple):
    """Rows of several families. Row r belongs to the family with the number families[r], and has a list of nodes."""

    families: Ints  # int16
    starts: Ints
    nodes: Ints  # int32

    @classmethod
    def of(cls, *groups: tuple[int, "NodeLists | Ints"]) -> "NamedRows":
        """Return the rows of these pairs of a family's number and its nodes, as lists or as a table."""
        lists = [nodes if isinstance(nodes, NodeLists) else NodeLists.of(nodes) for _, nodes in groups]
        numbers = np.array([number for number, _ in groups], np.int16)
        families = np.repeat(numbers, [len(one.widths) for one in lists]) if groups else numbers
        nodes = np.concatenate([np.zeros(0, np.int32), *(one.nodes for one in lists)])
        return cls(families, joined_starts([one.starts for one in lists]), nodes)

    @classmethod
    def joined(cls, parts: "list[NamedRows]") -> "NamedRows":
        families = np.concatenate([part.families for part in parts])
        nodes = np.concatenate([part.nodes for part in parts])
        return cls(families, joined_starts([part.starts for part in parts]), nodes)

    @property
    def lists(self) -> NodeLists:
        return NodeLists(self.starts, self.nodes)

    def take(self, rows: Ints | Bools) -> "NamedRows":
        return NamedRows(self.families[rows], *self.lists.take(rows))

    def by_family(self) -> list[tuple[int, Ints, NodeLists]]:
        """Return, for each family that occurs, its number, its rows and their nodes."""
        groups: list[tuple[int, Ints, NodeLists]] = []
        for number in np.unique(self.families).tolist():
            is_own = self.families == number
            groups.append((number, np.flatnonzero(is_own), self.lists.take(is_own)))
        return groups
