"""Trees as the arrays of a proof file. The leaves stand in batches, so that only one is in memory at a time."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from reductions.arrays import Ints
from reductions.check.proof import Arrays, numbers
from reductions.families import family, names
from reductions.forms.ragged import NamedRows, starts_of
from reductions.forms.tree_proof import SIDE_ROW, Leaf, PieceTree

NUMBERS_PER_BATCH = 2**20  # nodes and multipliers after which a batch of leaves ends

_ALL_PAIRS = -1  # in place of the number of a tree's pairs
_LOWEST_FAMILY = np.iinfo(np.int16).min


class PackedTrees(Mapping[str, Any]):
    """Some arrays, and then those of the trees, which are made as `items` reaches them."""

    def __init__(self, others: Arrays, trees: Sequence[PieceTree] | None) -> None:
        self._others = others
        self._trees = trees

    def items(self) -> Any:
        yield from self._others.items()
        if self._trees is not None:
            yield from _members(self._trees)

    def __getitem__(self, name: str) -> Any:
        for key, array in self.items():
            if key == name:
                return array
        raise KeyError(name)

    def __iter__(self) -> Iterator[str]:
        return (name for name, _ in self.items())

    def __len__(self) -> int:
        return sum(1 for _ in self)


def _members(trees: Sequence[PieceTree]) -> Iterator[tuple[str, Any]]:
    leaf_counts = [0] * len(trees)
    batch_sizes = []
    for number, batch in enumerate(_batches(trees, leaf_counts)):
        batch_sizes.append(len(batch))
        rows = NamedRows.joined([leaf.rows for leaf in batch])
        yield f"leaves_{number}", np.array([(leaf.case, len(leaf.multipliers), len(leaf.diagonal)) for leaf in batch])
        yield f"leaf_families_{number}", rows.families
        yield f"leaf_widths_{number}", rows.lists.widths.astype(np.int32)
        yield f"leaf_nodes_{number}", rows.nodes
        yield f"leaf_multipliers_{number}", np.concatenate([leaf.multipliers for leaf in batch])
        yield f"leaf_diagonals_{number}", np.concatenate([leaf.diagonal for leaf in batch])
    sizes = [
        (len(tree.points), _ALL_PAIRS if tree.pairs is None else len(tree.pairs), len(tree.branches), count)
        for tree, count in zip(trees, leaf_counts)
    ]
    none = np.zeros(0, np.int64)
    yield "trees", np.array(sizes, np.int64).reshape(-1, 4)
    yield "tree_points", np.concatenate([none, *(tree.points for tree in trees)])
    yield "tree_pairs", np.concatenate([none, *(tree.pairs for tree in trees if tree.pairs is not None)])
    yield "tree_branches", np.concatenate([none.reshape(0, 3), *(tree.branches for tree in trees)])
    yield "tree_families", np.array(names(), str)
    yield "tree_batches", np.array(batch_sizes, np.int64)


def _batches(trees: Sequence[PieceTree], leaf_counts: list[int]) -> Iterator[list[Leaf]]:
    """Yield the leaves of all trees in order, and count those of each."""
    batch: list[Leaf] = []
    size = 0
    for number, tree in enumerate(trees):
        for leaf in tree.leaves:
            leaf_counts[number] += 1
            batch.append(leaf)
            size += 1 + len(leaf.rows.nodes) + len(leaf.multipliers) + len(leaf.diagonal)
            if size >= NUMBERS_PER_BATCH:
                yield batch
                batch = []
                size = 0
    if batch:
        yield batch


def unpack_trees(arrays: Arrays) -> tuple[PieceTree, ...] | None:
    """Return the trees in a file, or None if it has none. Their leaves are read whenever they are gone through."""
    if "trees" not in arrays:
        return None
    point_counts, pair_counts, branch_counts, leaf_counts = numbers(arrays, "trees", (None, 4), "iu").T
    points = _split(numbers(arrays, "tree_points", (None,), "iu"), point_counts)
    pairs = _split(numbers(arrays, "tree_pairs", (None,), "iu"), np.where(pair_counts == _ALL_PAIRS, 0, pair_counts))
    branches = _split(numbers(arrays, "tree_branches", (None, 3), "iu"), branch_counts)
    reader = _LeafReader(arrays)
    firsts = _starts(leaf_counts, reader.count)
    return tuple(
        PieceTree(
            points[number],
            None if pair_counts[number] == _ALL_PAIRS else pairs[number],
            branches[number],
            _StoredLeaves(reader, range(firsts[number], firsts[number + 1])),
        )
        for number in range(len(point_counts))
    )


class _LeafReader:
    """The leaves of all trees, by their place in the file. It keeps the last batch that it has read."""

    def __init__(self, arrays: Arrays) -> None:
        self._arrays = arrays
        sizes = numbers(arrays, "tree_batches", (None,), "iu")
        self._firsts = _starts(sizes, sum(sizes.tolist()))
        self.count = int(self._firsts[-1])
        self._names = [str(name) for name in np.ravel(arrays.get("tree_families", ()))]
        self._last: tuple[int, list[Leaf]] = (-1, [])

    def leaf(self, place: int) -> Leaf:
        number = int(np.searchsorted(self._firsts, place, side="right")) - 1
        if self._last[0] != number:
            self._last = number, self._batch(number)
        return self._last[1][place - self._firsts[number]]

    def _batch(self, number: int) -> list[Leaf]:
        arrays = self._arrays
        count = int(self._firsts[number + 1] - self._firsts[number])
        cases, row_counts, diagonal_counts = numbers(arrays, f"leaves_{number}", (count, 3), "iu").T
        families = self._own_numbers(numbers(arrays, f"leaf_families_{number}", (None,), "iu"))
        widths = numbers(arrays, f"leaf_widths_{number}", families.shape, "iu")
        nodes = numbers(arrays, f"leaf_nodes_{number}", (None,), "iu")
        if np.any(nodes != nodes.astype(np.int32)):
            raise ValueError("a row names a point beyond those that there are")
        rows = NamedRows(families, _starts(widths, len(nodes)), nodes.astype(np.int32))
        multipliers = numbers(arrays, f"leaf_multipliers_{number}", families.shape)
        diagonals = _split(numbers(arrays, f"leaf_diagonals_{number}", (None,)), diagonal_counts)
        chosen = _split(np.arange(len(families)), row_counts)
        return [
            Leaf(case, _run_of(rows, own), multipliers[own], diagonal)
            for case, own, diagonal in zip(cases.tolist(), chosen, diagonals)
        ]

    def _own_numbers(self, stored: Ints) -> Ints:
        """Return the numbers that the families have in this version."""
        used, ranks = np.unique(stored, return_inverse=True)
        if np.any((used < _LOWEST_FAMILY) | (used >= len(self._names))):
            raise ValueError("a row belongs to a family that has no name")
        own = [one if one <= SIDE_ROW else names().index(family(self._names[one]).name) for one in used.tolist()]
        return np.array(own, np.int16)[ranks]


class _StoredLeaves(Iterable[Leaf]):
    def __init__(self, reader: _LeafReader, places: range) -> None:
        self._reader = reader
        self._places = places

    def __iter__(self) -> Iterator[Leaf]:
        return map(self._reader.leaf, self._places)


def _run_of(rows: NamedRows, consecutive: Ints) -> NamedRows:
    """Return some rows that follow each other, in time that follows their number."""
    first = consecutive[0] if len(consecutive) else 0
    starts = rows.starts[first : first + len(consecutive) + 1]
    return NamedRows(rows.families[consecutive], starts - starts[0], rows.nodes[starts[0] : starts[-1]])


def _starts(counts: Ints, total: int) -> Ints:
    if np.any(counts < 0) or sum(counts.tolist()) != total or total > np.iinfo(np.int64).max:
        raise ValueError("the arrays of its trees do not fit each other")
    return starts_of(counts)


def _split(values: Any, counts: Ints) -> list[Any]:
    return np.split(values, _starts(counts, len(values))[1:])[:-1]
