"""What is left to decide at a node of the tree, with all that a warm start needs."""

from typing import Any, NamedTuple

import numpy as np

from reductions.arrays import Bools, Floats, Ints
from reductions.families.stores.on_pairs import renamed
from reductions.forms.pair_costs import PairCosts
from reductions.forms.ragged import NO_POINT, NamedRows
from reductions.forms.tree_proof import Leaf
from reductions.transforms.contraction import composed, contract, fixed_places

_DENSE_PARTITION = 0.25  # share of listed pairs from which the stronger rows on all pairs pay
_DENSE_CUT = 3.3  # listed pairs per point from which the SDP beats the LP of a cut
_LARGEST_SDP = 1000  # points


class Subproblem(NamedTuple):
    """The costs at a node, and where its relaxation was left.

    Attributes:
        places: maps the points of the root to those of `costs`.
        settled: the label of each point of the root that has no place.
        rows: the cuts, on the points of `costs`.
        side_rows: the rows of the side constraints that are in use, on the points of the root.
        continuous: the values of the continuous variables, once they have any.
        vectors: a row for each point, from the SDP.
        level: that of the search for cuts.
    """

    costs: PairCosts
    places: Ints
    settled: Ints
    x: Floats
    rows: NamedRows = NamedRows.of()
    multipliers: Floats = np.zeros(0)
    side_rows: NamedRows = NamedRows.of()
    side_multipliers: Floats = np.zeros(0)
    continuous: Floats | None = None
    vectors: Floats | None = None
    level: int = 0

    @classmethod
    def root(cls, costs: PairCosts) -> "Subproblem":
        points = np.arange(costs.n, dtype=np.int32)
        return cls(costs, points, points, np.where(costs.apart > costs.together, 0.0, 1.0))

    @property
    def nbytes(self) -> int:
        fields = (*self.costs, *self.rows, *self.side_rows, *self)
        return sum(field.nbytes for field in fields if isinstance(field, np.ndarray))

    @property
    def firsts(self) -> Ints:
        """For each of our points, the first point of the root that has its place. In a cut, that is on its side."""
        return _firsts(self.places)

    def forbid(self, apart: Bools, together: Bools) -> "Subproblem":
        """Return the same with these pairs never apart, and those never together."""
        old = self.costs
        costs = old._replace(
            apart=np.where(apart, np.inf, old.apart), together=np.where(together, np.inf, old.together)
        )
        return self._replace(costs=costs)

    def merged(self) -> "Subproblem":
        """Return the same with one point for those that are fixed together, or in a cut fixed at all."""
        costs = self.costs
        is_fixed = (costs.apart == np.inf).any() or (costs.is_cut and (costs.together == np.inf).any())
        return self.moved(fixed_places(costs) if is_fixed else np.arange(costs.n, dtype=np.int32))

    def moved(self, places: Ints) -> "Subproblem":
        """Return the same with the points merged, or dropped, as `places` says."""
        n = self.costs.n
        for_cuts = min(2 * _DENSE_CUT / max(n, 1), _DENSE_PARTITION) if n <= _LARGEST_SDP else 1.0
        costs, x = contract(self.costs, places, self.x, for_cuts if self.costs.is_cut else _DENSE_PARTITION)
        vectors = self.vectors
        if vectors is not None:
            firsts = _firsts(places)
            vectors = vectors[firsts] * np.where(places[firsts] < 0, -1, 1)[:, None]
        rows = renamed(self.rows, places)
        return self._replace(costs=costs, places=composed(self.places, places), x=x, rows=rows, vectors=vectors)

    def only(self, chosen: Bools) -> "Subproblem":
        return self.moved(np.where(chosen, np.cumsum(chosen) - 1, NO_POINT).astype(np.int32))

    def root_labels(self, labels: Ints) -> Ints:
        """Return labels of the root's points, from those of ours. A cut has the labels 0 and 1."""
        if self.costs.is_cut:
            return labels[np.maximum(self.places, ~self.places)] ^ (self.places < 0)
        is_open = self.places != NO_POINT
        both = np.where(is_open, ~labels[self.places * is_open], self.settled)
        return np.unique(both, return_inverse=True)[1]

    def as_leaf(self, case: int, diagonal: Floats | None) -> Leaf:
        """Return the rows that have a multiplier, and the diagonal of an SDP, on the points of the root."""
        firsts = self.firsts
        cuts = renamed(self.rows.take(self.multipliers > 0), firsts)
        rows = NamedRows.joined([cuts, self.side_rows.take(self.side_multipliers > 0)])
        multipliers = np.append(self.multipliers, self.side_multipliers)
        on_root: Any = np.zeros(0) if diagonal is None else np.bincount(firsts, diagonal, len(self.places))
        return Leaf(case, rows, multipliers[multipliers > 0], on_root)


def _firsts(places: Ints) -> Ints:
    return np.unique(np.maximum(places, ~places), return_index=True)[1]
