"""With at most k parts, q points have at least as many pairs together as when they are spread evenly.

These are the general clique inequalities of Chopra and Rao (1993).
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from reductions.arrays import Floats, Ints
from reductions.forms.family import Family, HoldsFor, NodeSolution
from reductions.forms.ragged import NO_POINT, NodeLists, PairRows
from reductions.runtime.jit import kernel

_SEARCHES = 6  # for each point, in one round
_MOST_MULTIPLES = 3  # a row has up to so many times k points, and one more
_WIDEST = 40  # points of a row, unless k is larger
_NOISE = 0.2  # added at random to the score of each choice


@dataclass(frozen=True)
class Pigeonhole(Family):
    """The rows for at most `parts` parts. With 0 there may be any number, and the rows say only that x <= 1."""

    parts: int = 0

    name = "pigeonhole"
    holds_for = HoldsFor.FEW_PARTS
    limit = 1.0

    def for_answers(self, is_cut: bool, most_parts: int) -> Family | None:
        return Pigeonhole(most_parts) if most_parts else None

    def rows(self, lists: NodeLists) -> PairRows:
        starts, earlier, later = lists.pairs()
        together = _fewest_together(lists.widths, self.parts) if self.parts else 0
        limits = 1.0 * (np.diff(starts) - together)
        return PairRows(starts, lists.nodes[earlier], lists.nodes[later], np.ones(len(later)), limits)

    def cuts(self, node: NodeSolution) -> NodeLists:
        if node.is_cut or not (node.is_complete and 0 < self.parts < node.n):
            return NodeLists.of()
        starts = node.rng.integers(node.n, size=_SEARCHES * node.n)
        return NodeLists.of(violated(node.together, self.parts, starts, node.threshold, node.rng))


def _fewest_together(points: Any, parts: int) -> Any:
    """Return the pairs that are together when so many points are spread evenly over the parts."""
    size, larger = divmod(points, parts)
    return parts * size * (size - 1) // 2 + larger * size


def violated(together: Floats, parts: int, starts: Ints, threshold: float, rng: np.random.Generator) -> Ints:
    """At most one row from each start. `together` is the square matrix of 1 - x."""
    width = min(len(together), max(min(_MOST_MULTIPLES * parts + 1, _WIDEST), parts + 1))
    fewest = _fewest_together(np.arange(width + 1), parts)
    return _grow(together, fewest, starts, width, threshold, _NOISE * rng.random((len(starts), len(together))))


@kernel
def _grow(together: Floats, fewest: Ints, starts: Ints, width: int, threshold: float, noise: Floats) -> Ints:
    """Add the point that is least with those so far. Keep the first points with most violation for their number."""
    rows = np.full((len(starts), width), NO_POINT, np.int32)
    count = 0
    for run, point in enumerate(starts):
        joined = np.zeros(len(together))
        total = 0.0
        best = 0.0
        kept = 0
        for size in range(1, width + 1):
            rows[count, size - 1], total, joined[point] = point, total + joined[point], np.inf
            excess = fewest[size] - total
            if excess > max(threshold, best * size):
                best = excess / size
                kept = size
            added, least = point, np.inf
            for other in range(len(joined)):
                joined[other] += together[added, other]
                if joined[other] + noise[run, other] < least:
                    point = other
                    least = joined[other] + noise[run, other]
        rows[count, kept:] = NO_POINT
        count += kept > 0
    return rows[:count]


FAMILY = Pigeonhole()
