"""What is left to decide at a node of the tree, with all that a warm start needs."""

from typing import NamedTuple

import numpy as np

from reductions.arrays import Bools, Floats, Ints
from reductions.families.stores.on_pairs import renamed
from reductions.forms.pair_costs import NO_POINT, PairCosts
from reductions.forms.ragged import NamedRows
from reductions.transforms.contraction import composed, contract

_DENSE_PARTITION = 0.25  # share of listed pairs from which the stronger rows on all pairs pay
_DENSE_CUT = 3.3  # listed pairs per point from which the SDP beats the LP of a cut
_LARGEST_SDP = 1000  # points


class Subproblem(NamedTuple):
    """`places` maps the points of the root to those of `costs`. A point without a place has its label in `settled`."""

    costs: PairCosts
    places: Ints
    settled: Ints
    x: Floats
    rows: NamedRows
    multipliers: Floats
    vectors: Floats | None = None  # a row per point, from the SDP

    @classmethod
    def root(cls, costs: PairCosts) -> "Subproblem":
        points = np.arange(costs.n, dtype=np.int32)
        return cls(costs, points, points, np.where(costs.apart > costs.together, 0.0, 1.0), NamedRows.of(), np.zeros(0))

    @property
    def nbytes(self) -> int:
        fields = (*self.costs, *self.costs.side, *self.rows, *self)
        return sum(field.nbytes for field in fields if isinstance(field, np.ndarray))

    def forbid(self, apart: Bools, together: Bools) -> "Subproblem":
        """With these pairs never apart, and those never together."""
        old = self.costs
        costs = old._replace(
            apart=np.where(apart, np.inf, old.apart), together=np.where(together, np.inf, old.together)
        )
        return self._replace(costs=costs)

    def moved(self, places: Ints) -> "Subproblem":
        """With the points merged, or dropped, as `places` says."""
        n, vectors = self.costs.n, self.vectors
        for_cuts = min(2 * _DENSE_CUT / max(n, 1), _DENSE_PARTITION) if n <= _LARGEST_SDP else 1.0
        costs, x = contract(self.costs, places, self.x, for_cuts if self.costs.is_cut else _DENSE_PARTITION)
        if vectors is not None:
            firsts = np.unique(np.maximum(places, ~places), return_index=True)[1]
            vectors = vectors[firsts] * np.where(places[firsts] < 0, -1, 1)[:, None]
        rows = renamed(self.rows, places)
        return Subproblem(costs, composed(self.places, places), self.settled, x, rows, self.multipliers, vectors)

    def only(self, chosen: Bools) -> "Subproblem":
        return self.moved(np.where(chosen, np.cumsum(chosen) - 1, NO_POINT).astype(np.int32))

    def root_labels(self, labels: Ints) -> Ints:
        """Labels of the root's points, from those of ours. A cut has the labels 0 and 1."""
        if self.costs.is_cut:
            return labels[np.maximum(self.places, ~self.places)] ^ (self.places < 0)
        is_open = self.places != NO_POINT
        both = np.where(is_open, ~labels[self.places * is_open], self.settled)
        return np.unique(both, return_inverse=True)[1]
