"""A run of a program's variables that is a metric."""

import math
from typing import Any, NamedTuple

from reductions.arrays import Ints, arc_ends, arc_index, pair_count, pair_ends, pair_index
from reductions.forms.edge_list import EdgeList

PERIMETER = 2.0  # the most that the sides of a triangle sum to in the metric of a cut
_WORK_PER_EDGE = 30_000  # a search for the detour of one edge takes as long as a scan of so many triples


class MetricBlock(NamedTuple):
    """A run of variables, from `start`, that holds a metric on n points: by default, its pairs in condensed order.

    `families.blocks` has the operations on each kind.

    Attributes:
        perimeter: the three sides of every triangle also sum to at most `PERIMETER`. With `edges`, the lengths lie in
            [0, 1] and meet the odd-cycle inequalities, which is what is left of that.
        directed: x[i, j] and x[j, i] are two variables. They stand row by row.
        edges: only these pairs have variables, in this order.
        ordering: it is directed with x[j, i] = 1 - x[i, j], and only i < j have variables. No model is read so.
    """

    start: int
    n: int
    perimeter: bool = False
    directed: bool = False
    edges: EdgeList | None = None
    ordering: bool = False

    @property
    def size(self) -> int:
        return pair_count(self.n) * (1 + self.directed) if self.edges is None else len(self.edges)

    @property
    def span(self) -> slice:
        return slice(self.start, self.start + self.size)

    @property
    def is_symmetric(self) -> bool:
        """Whether it is a symmetric metric on all pairs, as many short cuts assume."""
        return not (self.directed or self.ordering) and self.edges is None

    @property
    def is_capped(self) -> bool:
        """Whether some of its rows have a limit above 0, so that a multiple of a feasible point may break them."""
        return self.perimeter or self.ordering

    @property
    def families(self) -> tuple[str, ...]:
        """The names of the inequalities that hold on it."""
        if self.n < 3 or self.size < 3:
            return ()
        if self.edges is not None:
            return ("odd_cycle",) if self.perimeter else ("path",)
        return ("triangle",) + ("perimeter",) * self.perimeter + ("ordering",) * self.ordering

    @property
    def valid_families(self) -> tuple[str, ...]:
        """Those, and the inequalities that follow from them, which a proof may use too."""
        if self.ordering:
            return self.families
        implied = ("path", "odd_cycle") if self.perimeter and self.n >= 3 else ("path",)
        return tuple(dict.fromkeys(self.families + implied))

    @property
    def row_count(self) -> Any:
        """Of all its families. Cycles are too many to count."""
        if self.edges is not None:
            return math.inf if self.families else 0
        return math.comb(self.n, 3) * (2 if self.ordering else 6 if self.directed else 3 + self.perimeter)

    @property
    def search_work(self) -> int:
        """Of one search for violated rows, in triples scanned."""
        if self.edges is not None:
            return _WORK_PER_EDGE * self.size
        return len(self.families) * (2 - self.is_symmetric) * self.n**3

    def columns(self, u: Ints, v: Ints) -> Ints:
        """The variables of the pairs (u, v). Raises ValueError if a pair has none."""
        if self.edges is not None:
            return self.start + self.edges.positions(u, v)
        return self.start + (arc_index if self.directed else pair_index)(self.n, u, v)

    def ends(self, positions: Ints) -> tuple[Ints, Ints]:
        """The pairs at these positions, counted from `start`."""
        if self.edges is not None:
            return self.edges.u[positions], self.edges.v[positions]
        return (arc_ends if self.directed else pair_ends)(self.n, positions)
