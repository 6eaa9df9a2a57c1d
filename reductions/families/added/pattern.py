"""One inequality for every list of k distinct points p:  sum over a < b of  C[a, b] x[p[a], p[b]] <= limit."""

import math
from dataclasses import dataclass, replace
from functools import cache, cached_property
from itertools import permutations
from typing import NamedTuple

import numpy as np

from reductions.arrays import Bools, Floats, Ints, from_arcs, to_square
from reductions.forms.family import Family, HoldsFor, Search, Separated
from reductions.forms.metric_block import MetricBlock
from reductions.forms.ragged import NodeLists, PairRows
from reductions.forms.rows import PairTerms


class _Tuning(NamedTuple):
    """Set on pentagonal and heptagonal inequalities for clustering and Max-Cut, at 30 to 100 points."""

    listed_rows: int = 3000  # up to this many, NumPy tries every row in less time than a kernel takes to load
    affordable_rows: float = 6e10  # that a thorough search always scans, in about half a minute of one thread
    pruned_operations: float = 4e9  # that it may spend on a larger family, in the hope that most branches end early
    nanoseconds_per_row: float = 0.5  # of a full scan
    rows_per_task: float = 5e7  # between two looks at the clock
    starts_per_pair: float = 1.0  # random lists that a quick search improves, and as many known rows at most
    nanoseconds_per_move: float = 3.0  # of a quick search, for each start, place, other place and point, over 8
    starts_per_task: int = 2000
    noise: float = 0.5  # that breaks ties in a quick search, as a share of the threshold


_TUNING = _Tuning()


class _Symmetry(NamedTuple):
    """The orders of a list of points that give the same row. Only the one that meets `precedes` need be visited."""

    precedes: Bools
    order: int


@dataclass(frozen=True)
class Pattern(Family):
    """`coefficients` holds the rows of C, with zeros on and below the diagonal."""

    coefficients: tuple[tuple[float, ...], ...]
    limit: float = 0.0
    name: str = "pattern"
    holds_for: HoldsFor = HoldsFor.THE_MODEL

    @property
    def width(self) -> int:  # type: ignore[override]
        return len(self.coefficients)

    @cached_property
    def _matrix(self) -> Floats:
        return np.array(self.coefficients, np.float64)

    def terms(self, nodes: Ints) -> PairTerms:
        earlier, later = np.nonzero(self._matrix)
        return PairTerms(nodes[:, earlier], nodes[:, later], self._matrix[earlier, later], self.limit)

    def rows(self, lists: NodeLists) -> PairRows:
        """A list that has lost a node, as when a tree search drops a point, gives the row 0 <= 0."""
        is_whole = lists.widths == self.width
        u, v, values, _ = self.terms(lists.take(is_whole).nodes.reshape(-1, self.width))
        starts = len(values) * np.concatenate([[0], np.cumsum(is_whole)])
        return PairRows(starts, u.ravel(), v.ravel(), np.tile(values, len(u)), np.where(is_whole, self.limit, 0.0))

    def require_valid(self, block: MetricBlock, nodes: Ints) -> None:
        super().require_valid(block, nodes)
        if self.holds_for is HoldsFor.THE_MODEL and not np.diff(np.sort(nodes, axis=1)).all():
            raise ValueError("a row of a pattern names a point twice")

    def recession(self) -> Family:
        return replace(self, limit=0.0)

    def row_count(self, n: int, is_symmetric: bool) -> int:
        """Return the number of distinct rows on n points."""
        return math.perm(n, self.width) // self._symmetry(is_symmetric).order

    def every_row(self, n: int, is_symmetric: bool) -> Ints:
        """Return the nodes of each distinct row."""
        precedes = self._symmetry(is_symmetric).precedes
        lists = np.zeros((1, 0), np.int32)
        for place in range(self.width):
            is_free = np.ones((len(lists), n), bool)
            for earlier in range(place):
                taken = lists[:, earlier, None]
                is_free &= np.arange(n) > taken if precedes[earlier, place] else np.arange(n) != taken
            rows, points = np.nonzero(is_free)
            lists = np.column_stack([lists[rows], points.astype(np.int32)])
        return lists

    def search_work(self, block: MetricBlock, is_thorough: bool) -> float:
        rows = self.row_count(block.n, not block.directed)
        full = _TUNING.nanoseconds_per_row * rows + 20 * block.n**2 * (block.n + self.width**2)
        if is_thorough:
            return full if rows <= _TUNING.affordable_rows else math.inf
        moves = 2 * self._start_count(block.n) * self.width**2 * block.n
        return min(full, _TUNING.nanoseconds_per_move * moves / 8 + 300 * self._start_count(block.n) * self.width)

    def separate(self, block: MetricBlock, x: Floats, search: Search) -> Separated:
        """Scan all rows if the search is thorough or that is no dearer, and otherwise improve some lists locally."""
        if block.n < self.width:
            return Separated(NodeLists.of())
        square = from_arcs(x, block.n) if block.directed else to_square(x, block.n)
        is_symmetric = not block.directed or np.array_equal(square, square.T)
        floor = self.limit + search.threshold * float(np.linalg.norm(self._matrix)) / math.sqrt(3)
        if self.row_count(block.n, is_symmetric) <= _TUNING.listed_rows:
            lists = self.every_row(block.n, is_symmetric)
            u, v, values, _ = self.terms(lists)
            return Separated(NodeLists.of_table(lists[square[u, v] @ values > floor]))
        if search.is_thorough or self.search_work(block, True) <= self.search_work(block, False):
            if (scanned := self._scan(square, is_symmetric, floor, search)) is not None:
                return Separated(NodeLists.of_table(scanned))
        return Separated(NodeLists.of_table(self._ascend(square, floor, search)), is_complete=False)

    def _scan(self, square: Floats, is_symmetric: bool, floor: float, search: Search) -> Ints | None:
        """Return the most violated row for each pair of first points, or None if the scan did not get to its end."""
        from reductions.kernels.patterns import Scan, scan

        n = len(square)
        pattern = self._matrix
        precedes = self._symmetry(is_symmetric).precedes
        is_pair = ~np.eye(n, dtype=bool)
        row_least = square.min(axis=1, where=is_pair, initial=np.inf)
        row_most = square.max(axis=1, where=is_pair, initial=-np.inf)
        most_of_pairs = np.maximum(pattern * row_least.min(), pattern * row_most.max())
        rest = np.cumsum(most_of_pairs.sum(axis=1)[::-1])[::-1].copy()
        problem = Scan(pattern, precedes, square, row_least, row_most, rest)

        heads = np.argwhere(np.triu(is_pair) if precedes[0, 1] else is_pair).astype(np.int32, order="C")
        rows = self.row_count(n, is_symmetric)
        allowance = math.inf if rows <= _TUNING.affordable_rows else _TUNING.pruned_operations / len(heads)
        task_count = int(min(max(rows / _TUNING.rows_per_task, 8 * (rows > 1e6), 1), len(heads)))
        lists = np.full((len(heads), self.width), -1, np.int32)
        sums = np.empty(len(heads))
        has_failed = False

        def task(chosen: slice) -> None:
            nonlocal has_failed
            if (
                has_failed
                or search.should_stop()
                or not scan(problem, heads[chosen], floor, allowance, lists[chosen], sums[chosen])
            ):
                has_failed = True

        ends = np.linspace(0, len(heads), task_count + 1).astype(int)
        search.pool.map(task, [slice(*ends[at : at + 2]) for at in range(task_count)])
        return None if has_failed else lists[sums > floor]

    def _ascend(self, square: Floats, floor: float, search: Search) -> Ints:
        """Return the violated rows to which random lists and known rows lead."""
        from reductions.kernels.patterns import ascend

        n = len(square)
        rng = np.random.default_rng(search.salt)
        count = self._start_count(n)
        known = np.zeros(0, np.int32) if search.known is None else search.known.nodes
        known = rng.permutation(known.reshape(-1, self.width))[:count]
        lists = np.concatenate([known, rng.integers(n, size=(2 * count - len(known), self.width), dtype=np.int32)])
        noise = _TUNING.noise * (floor - self.limit) / self.width * rng.random(len(lists) + n)
        sums = np.full(len(lists), -np.inf)
        transposed = square.T.copy()

        def task(first: int) -> None:
            chosen = slice(first, first + _TUNING.starts_per_task)
            if not search.should_stop():
                ascend(self._matrix, square, transposed, lists[chosen], noise[first:], sums[chosen])

        search.pool.map(task, range(0, len(lists), _TUNING.starts_per_task))
        return lists[sums > floor]

    def _start_count(self, n: int) -> int:
        return math.ceil(_TUNING.starts_per_pair * n * (n - 1) / 2)

    def _symmetry(self, is_symmetric: bool) -> _Symmetry:
        return _symmetry_of(self.coefficients, is_symmetric)


@cache
def _symmetry_of(coefficients: tuple[tuple[float, ...], ...], is_symmetric: bool) -> _Symmetry:
    """Return the pattern's symmetry, by a chain of stabilisers (Grochow and Kellis 2007).

    The place a precedes every other place to which it is moved by a symmetry that fixes the places before a.
    """
    pattern = np.array(coefficients)
    pattern = pattern + pattern.T if is_symmetric else pattern
    k = len(pattern)
    symmetries = np.array(list(permutations(range(k))), np.int8)
    for first, second in permutations(range(k), 2):
        symmetries = symmetries[pattern[symmetries[:, first], symmetries[:, second]] == pattern[first, second]]
    order = len(symmetries)
    precedes = np.zeros((k, k), bool)
    for place in range(k):
        precedes[place, symmetries[:, place]] = True
        symmetries = symmetries[symmetries[:, place] == place]
    np.fill_diagonal(precedes, False)
    return _Symmetry(precedes, order)
