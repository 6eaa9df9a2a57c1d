"""The search for cuts at one node. Every built-in family that holds for the node's answers is asked for its own."""

from collections.abc import Callable

import numpy as np

from reductions.arrays import Floats
from reductions.families.stores.on_pairs import SIDE, families_for
from reductions.forms.family import NodeSolution
from reductions.forms.pair_costs import PairCosts
from reductions.forms.ragged import NamedRows, NodeLists, row_sums
from reductions.runtime.threads import Pool

TOP_LEVEL = NodeSolution.TOP_LEVEL
_FIRST_THRESHOLD = 0.02  # the least violation of a new cut. It falls while few are found,
_LAST_THRESHOLD = 1e-7  # and no further than this
_SCARCE = 0.05  # cuts per point


class Separator:
    """Level 0 has only triangles or cycles, and each further level adds longer cuts."""

    def __init__(self, level: int, rng: np.random.Generator, should_stop: Callable[[], bool]) -> None:
        self.level = level
        self._rng = rng
        self._should_stop = should_stop
        self._threshold = _FIRST_THRESHOLD

    def violated(self, costs: PairCosts, x: Floats) -> NamedRows:
        """Return cuts that x violates, and the model's own rows that it does."""
        pairs = costs.n, costs.u, costs.v
        node = NodeSolution(*pairs, x, costs.is_cut, self.level, self._threshold, self._rng, Pool(1), self._should_stop)
        groups = [(number, family.cuts(node)) for number, family in families_for(costs).items()]
        groups = [(number, lists) for number, lists in groups if len(lists.nodes)]
        if sum(len(lists.widths) for _, lists in groups) < _SCARCE * costs.n:
            self._threshold = max(self._threshold / 4, _LAST_THRESHOLD)
        side = costs.side
        if len(side.limits):
            levels = row_sums(side.starts, side.values * (1 - node.together[side.u, side.v]))
            groups.append((SIDE, NodeLists.of(np.flatnonzero(levels > side.limits)[:, None])))
        return NamedRows.of(*groups)
