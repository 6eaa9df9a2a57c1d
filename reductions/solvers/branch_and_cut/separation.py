"""The search for cuts at one node. Every built-in family that holds for the node's answers is asked for its own."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from reductions.arrays import Floats
from reductions.families.stores.on_pairs import families_for
from reductions.forms.family import HoldsFor, NodeSolution
from reductions.forms.pair_costs import PairCosts
from reductions.forms.ragged import NamedRows
from reductions.runtime.threads import Pool
from reductions.solvers.branch_and_cut.side import Side

TOP_LEVEL = NodeSolution.TOP_LEVEL
_FIRST_THRESHOLD = 0.02  # the least violation of a new cut. It falls while few are found,
_LAST_THRESHOLD = 1e-7  # and no further than this
_SCARCE = 0.05  # cuts per point
_SALTS = 2**20


class Separator:
    """Level 0 has only triangles or cycles, and each further level adds longer cuts."""

    def __init__(self, level: int, rng: np.random.Generator, should_stop: Callable[[], bool]) -> None:
        self.level = level
        self._rng = rng
        self._should_stop = should_stop
        self._threshold = _FIRST_THRESHOLD

    def violated(self, costs: PairCosts, x: Floats) -> NamedRows:
        """Return cuts that x violates."""
        pairs = costs.n, costs.u, costs.v
        node = NodeSolution(*pairs, x, costs.is_cut, self.level, self._threshold, self._rng, Pool(1), self._should_stop)
        groups = []
        for number, family in families_for(costs).items():
            groups.append((number, family.cuts(node)))
            if family.holds_for is HoldsFor.FEW_PARTS and not (repels := costs.together > costs.apart).all():
                # A pair without a cost yields for free, so the cuts that pay lie on cliques of repelling pairs.
                groups.append((number, family.cuts(replace(node, x=np.where(repels, x, 0.0)))))
        groups = [(number, lists) for number, lists in groups if len(lists.nodes)]
        if sum(len(lists.widths) for _, lists in groups) < _SCARCE * costs.n:
            self._threshold = max(self._threshold / 4, _LAST_THRESHOLD)
        return NamedRows.of(*groups)

    def violated_sides(self, side: Side, z: Floats, known: NamedRows) -> NamedRows:
        """Return rows of the side constraints that z, a point on their columns, violates."""
        salt = int(self._rng.integers(_SALTS)) if side.constraints.families else 0
        return side.violated(z, known, salt, self._should_stop)
