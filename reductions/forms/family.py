"""A family of inequalities, too many to write out: it builds rows from lists of nodes, and finds violated rows.

A row that is built from nodes is valid whatever the nodes are, so nobody need trust the search that found it.
The families themselves are in `reductions.families`, one in each file.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from reductions.arrays import Floats, Ints, pair_count
from reductions.forms.metric_block import MetricBlock
from reductions.forms.ragged import NodeLists, PairRows, SparseRows, starts_of
from reductions.forms.rows import PairTerms


class HoldsFor(Enum):
    """The answers that meet every row of a family."""

    METRICS = "all metrics, and so all partitions and cuts"
    PARTITIONS = "all partitions, and so all cuts"
    CUTS = "the partitions into at most two parts"
    FEW_PARTS = "the partitions into at most a given number of parts"
    THE_MODEL = "those of a model that asks for the family"


class Search(NamedTuple):
    """How to look for violated rows.

    Attributes:
        threshold: the excess from which a row is wanted, for a row about as long as a triangle's.
        pool: the threads to use.
        is_thorough: leave no violated row unnoticed, where that is affordable. Otherwise a quick search will do.
        salt: varies the choice among equally good rows, and seeds random starts.
        known: rows that the solver holds, near which more may be found.
        should_stop: once it returns True, the rest of the search may be skipped.
        rounding: the share of its own terms by which a row may be exceeded and still count as met.
    """

    threshold: float
    pool: Any
    is_thorough: bool = True
    salt: int = 0
    known: NodeLists | None = None
    should_stop: Callable[[], bool] = bool
    rounding: float = 0.0


class Separated(NamedTuple):
    """The violated rows that a search has found.

    Attributes:
        lists: their nodes.
        matrix: the rows themselves. A family need give them only if it has them at hand.
        is_complete: the search has covered the whole family, so a point for which it finds no row meets them all.
        work: the nanoseconds that it took by its own count, where that depends much on the point.
    """

    lists: NodeLists
    matrix: SparseRows | None = None
    is_complete: bool = True
    work: float = 0.0


@dataclass(frozen=True)
class NodeSolution:
    """The solution x, on the pairs (u, v), of the relaxation at a node of a tree search.

    Attributes:
        level: 0 asks only for the shortest cuts, and each level up to `TOP_LEVEL` for longer ones too.
        threshold: the least violation of a cut that is wanted.
    """

    n: int
    u: Ints
    v: Ints
    x: Floats
    is_cut: bool
    level: int
    threshold: float
    rng: np.random.Generator
    pool: Any
    should_stop: Callable[[], bool] = bool

    TOP_LEVEL = 2

    @property
    def is_complete(self) -> bool:
        """Whether every pair has a variable."""
        return len(self.u) == pair_count(self.n)

    @cached_property
    def together(self) -> Floats:
        """The square matrix of 1 - x."""
        square = np.ones((self.n, self.n))
        square[self.u, self.v] = square[self.v, self.u] = 1 - self.x
        return square


class Family(ABC):
    """A subclass sets `name` and `holds_for`, and writes `rows` and a search.

    The search is `separate` for a family that can constrain a model. One that only strengthens a tree search may write
    `cuts` instead.

    Attributes:
        name: that of its file, by which a proof names it.
        width: the number of nodes in a row, if that is fixed.
        has_sides: a node may be ~i, for the point i on the other side.
        hides_rows: a search may return the same rows again and again while others fail, unless it is told the `known`.
        limit: the size of the rows' limits. Where it is 0, every multiple of a feasible point is feasible.
    """

    name: str
    holds_for: HoldsFor
    width: int | None = None
    has_sides = False
    hides_rows = False
    limit = 0.0

    @abstractmethod
    def rows(self, lists: NodeLists) -> PairRows:
        """Return the row of each list of nodes."""

    def separate(self, block: MetricBlock, x: Floats, search: Search) -> Separated:
        """Return rows that x violates, where x holds the values of the block's pairs."""
        raise NotImplementedError(f"The family {self.name!r} only strengthens a tree search.")

    def cuts(self, node: NodeSolution) -> NodeLists:
        """Return rows that cut off the solution at a node of a tree search."""
        if not (node.is_complete and node.level):
            return NodeLists.of()
        search = Search(node.threshold, node.pool, False, int(node.rng.integers(2**20)), None, node.should_stop)
        return self.separate(MetricBlock(0, node.n), node.x, search).lists

    def for_answers(self, is_cut: bool, most_parts: int) -> "Family | None":
        """Return the family as it holds for cuts, or for partitions into at most so many parts; None if it does not.

        With `most_parts` at 0, there may be any number of parts.
        """
        is_valid = self.holds_for in (HoldsFor.METRICS, HoldsFor.PARTITIONS)
        return self if is_valid or (is_cut and self.holds_for is HoldsFor.CUTS) else None

    def terms(self, nodes: Ints) -> PairTerms:
        """Return the rows of a table of nodes, each of whose lists is full, as tables of terms."""
        _, u, v, values, limits = self.rows(NodeLists.of_table(nodes))
        shape = (len(nodes), len(u) // max(len(nodes), 1))
        return PairTerms(u.reshape(shape), v.reshape(shape), values.reshape(shape), limits)

    def matrix(self, block: MetricBlock, lists: NodeLists) -> SparseRows:
        """Return the rows on the block's own variables, counted from 0. Raises ValueError if a pair has none."""
        starts, u, v, values, limits = self.rows(lists)
        is_pair = u != v
        columns = block.columns(u[is_pair], v[is_pair]) - block.start
        matrix = sp.csr_array((values[is_pair], columns, starts_of(is_pair)[starts]), (len(limits), block.size))
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
        return SparseRows.of(matrix, limits)

    def require_valid(self, block: MetricBlock, nodes: Ints) -> None:
        """Raise ValueError unless a table of nodes, which may come from a file, names rows on the block."""
        width = nodes.shape[1]
        if width < 2 or width != (self.width or width):
            raise ValueError(f"a {self.name} row does not have {width} nodes")
        if nodes.size and not -block.n * self.has_sides <= nodes.min() <= nodes.max() < block.n:
            raise ValueError(f"a row names a point beyond the {block.n:,} that there are")

    def points(self, nodes: Ints) -> tuple[int, ...] | None:
        """Return the points of one row, as a user is shown them."""
        return tuple(np.maximum(nodes, ~nodes).tolist())

    def search_work(self, block: MetricBlock, is_thorough: bool) -> float:
        """Estimate the nanoseconds of one search. It is infinite where a thorough one is not affordable."""
        return block.search_work / (20 if is_thorough else 100)

    def recession(self) -> "Family":
        """Return the family of the directions along which a feasible point stays feasible."""
        if self.limit:
            raise NotImplementedError(f"The family {self.name!r} has limits, so it must say what its directions are.")
        return self


class Violations(NamedTuple):
    """Violated rows on the variables of a program, with their nodes, and by how much each is exceeded."""

    lists: NodeLists
    matrix: SparseRows
    excess: Floats
    is_complete: bool
    work: float

    @property
    def worst(self) -> float:
        """The largest excess, with each row scaled to the length of a triangle's."""
        norms = self.matrix.norms()
        return float(np.max(self.excess * math.sqrt(3) / np.where(norms > 0, norms, 1.0), initial=0.0))


class AppliedFamily(NamedTuple):
    """A family on some variables x of a program.

    Attributes:
        block: says which pair each entry belongs to.
        image, shift: the entries are  image @ x + shift. Without an image they are the block's own variables.
        margin: every limit is lowered by this multiple of its row's norm, in search of a point with slack.
    """

    family: Family
    block: MetricBlock
    image: Any = None  # a csr_array
    shift: Any = None
    margin: float = 0.0

    def entries(self, x: Floats) -> Floats:
        return x[self.block.span] if self.image is None else self.image @ x + self.shift

    def matrix(self, lists: NodeLists) -> SparseRows:
        """Return the rows with these nodes, on the variables of the program."""
        return self.on_variables(self.family.matrix(self.block, lists))

    def separate(self, x: Floats, search: Search) -> Violations:
        """Return rows that x violates."""
        found = self.separate_entries(self.entries(x), search)
        return found._replace(matrix=self.on_variables(found.matrix))

    def separate_entries(self, entries: Floats, search: Search) -> Violations:
        """Return rows that these values of the entries violate, on the entries."""
        lists, matrix, is_complete, work = self.family.separate(self.block, entries, search)
        if matrix is None:
            matrix = self.family.matrix(self.block, lists)
        return Violations(lists, matrix, matrix.levels(entries) - matrix.limits, is_complete, work)

    def substituted(self, expansion: sp.csr_array, offset: Floats) -> "AppliedFamily":
        """Return the same family on the variables v, where x = expansion @ v + offset."""
        return self._replace(image=sp.csr_array(self.image @ expansion), shift=self.entries(offset))

    def recession(self) -> "AppliedFamily":
        """Return the same for directions in place of points."""
        shift = None if self.shift is None else np.zeros(len(self.shift))
        return AppliedFamily(self.family.recession(), self.block, self.image, shift)

    def on_variables(self, on_entries: SparseRows) -> SparseRows:
        """Return rows on the entries as rows on the variables of the program."""
        if self.margin:
            on_entries = on_entries._replace(limits=on_entries.limits - self.margin * on_entries.norms())
        if self.image is None:
            return on_entries._replace(columns=on_entries.columns + np.uint32(self.block.start))
        matrix = on_entries.as_csr(self.image.shape[0])
        return SparseRows.of(matrix @ self.image, on_entries.limits - matrix @ self.shift)
