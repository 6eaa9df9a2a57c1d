"""A working set in pieces, such that threads can sweep several at once and still get the answer of one thread.

The points fall into groups, and a row belongs to the piece that is named by the groups of its points. Two triangles
can share a side only if they share a pair of groups, and rows that share no variable commute. In a sparse metric
it is the edges that fall into groups, which are bands across the graph. The groups depend on the program alone.
"""

import math
from collections.abc import Callable, Hashable
from functools import cache, partial
from itertools import combinations, pairwise

import numpy as np

from reductions.arrays import Ints
from reductions.families.blocks import has_triples, sparse
from reductions.forms.metric_program import MetricBlock, MetricProgram
from reductions.runtime.schedules import Task, in_order
from reductions.runtime.threads import Pool

_SPLIT_FROM = 500  # points
_MOST_GROUPS = 16  # the bits of a mark
_BANDS, _BANDS_FROM = 8, 20_000  # of a sparse metric, and the edges from which it has them
_LEAST_ROWS = 2000  # in the average piece, for threads to gain more than their tasks cost


class Pieces:
    """Rows are stored piece after piece, and `starts` says where each piece begins.

    Attributes:
        marks: for each variable, a bit for each of its groups. Empty if there is only one piece.
        numbers: the piece of a row, by the union of the marks of its variables.
        names: for each piece, names for its variables. Pieces with no name in common have no variable in common.
    """

    def __init__(self, pool: Pool, marks: Ints, numbers: Ints, names: list[list[Hashable]]) -> None:
        self.pool = pool
        self.marks = marks
        self.numbers = numbers
        self.names = names

    def __len__(self) -> int:
        return len(self.names)

    def are_threaded(self, starts: Ints) -> bool:
        return len(self) > 1 and self.pool.threads > 1 and starts[-1] >= _LEAST_ROWS * len(self)

    def visit(self, starts: Ints, function: Callable[[slice], object], backwards: bool = False) -> None:
        """Call `function` on slices of the rows, with the effect of one call on them all."""
        if not self.are_threaded(starts):
            function(slice(0, starts[-1]))
            return
        spans = zip(pairwise(starts.tolist()), self.names)
        tasks: list[Task] = [(partial(function, slice(*span)), names) for span, names in spans if span[0] < span[1]]
        in_order(self.pool, tasks[::-1] if backwards else tasks)


def one_piece(pool: Pool) -> Pieces:
    return Pieces(pool, np.empty(0, np.uint16), np.zeros(1, np.uint16), [[]])


def for_triples(program: MetricProgram, pool: Pool) -> Pieces:
    dense = [block for block in program.blocks if has_triples(block)]
    if (n := max([0, *(block.n for block in dense)])) < _SPLIT_FROM:
        return one_piece(pool)
    # More groups keep more threads busy, but each variable is then fetched more often.
    groups = min(max(round(math.sqrt(n) / 9), 5), _MOST_GROUPS)
    marks = np.zeros(program.size, np.uint16)
    for block in dense:
        _mark(block, groups, marks[block.span])
    return Pieces(pool, marks, *_sets_of_groups(groups))


def for_general_rows(program: MetricProgram, pool: Pool) -> Pieces:
    """A piece for each band, one for each two in a row, and one for the rest: in a graph with hubs, for most rows."""
    blocks = [block for block in program.blocks if not has_triples(block)]
    if sum(block.size for block in blocks) < _BANDS_FROM:
        return one_piece(pool)
    marks = np.full(program.size, (1 << _BANDS) - 1, np.uint16)  # any other variable counts as in every band
    bands = range(_BANDS)
    for block in blocks:
        marks[block.span] = 1 << (_BANDS * sparse.places(block)).astype(np.uint16)
    sets = [*([band] for band in bands), *([band - 1, band] for band in (*bands[1::2], *bands[2::2])), [*bands]]
    numbers = np.full(1 << _BANDS, len(sets) - 1, np.uint16)
    numbers[[sum(1 << band for band in chosen) for chosen in sets]] = range(len(sets))
    return Pieces(pool, marks, numbers, [[*chosen] for chosen in sets])


def _mark(block: MetricBlock, groups: int, marks: Ints) -> None:
    bits = (1 << np.arange(block.n) * groups // max(block.n, 1)).astype(np.uint16)
    start = 0
    for point, bit in enumerate(bits):
        others = np.delete(bits, point) if block.directed else bits[point + 1 :]
        np.bitwise_or(others, bit, out=marks[start : start + len(others)])
        start += len(others)


@cache
def _sets_of_groups(groups: int) -> tuple[Ints, list[list[Hashable]]]:
    """The `numbers` of the sets of up to three groups, and the pairs of groups that each touches.

    They are ordered in rounds, within which no two touch the same pair.
    """
    rounds: list[tuple[set[Hashable], list[tuple[int, list[Hashable]]]]] = []
    triples = sorted(combinations(range(groups), 3), key=lambda triple: sum(triple) % groups)
    for chosen in (*triples, *combinations(range(groups), 2), *combinations(range(groups), 1)):
        pairs: list[Hashable] = [*combinations(chosen, 2), *((one, one) for one in chosen if len(chosen) < 3)]
        if (free := next((one for one in rounds if one[0].isdisjoint(pairs)), None)) is None:
            rounds.append(free := (set(), []))
        free[0].update(pairs)
        free[1].append((sum(1 << one for one in chosen), pairs))
    unions, touched = zip(*(piece for _, pieces in rounds for piece in pieces))
    numbers = np.zeros(1 << groups, np.uint16)
    numbers[list(unions)] = np.arange(len(unions))
    return numbers, list(touched)
