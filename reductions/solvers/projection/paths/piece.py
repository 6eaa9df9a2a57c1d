"""The repelling pairs that some points own, with their rows and multipliers. None of these leaves its piece.

A piece sweeps its own copies of the edges in its rows. A copy with the share s of an edge takes steps 1 / s times as
long, and the edge then moves by the sum of s times each copy's move. By convexity that gains at least as much as the
pieces gain alone, so they need no locks, and their order does not matter.
"""

from typing import Any, NamedTuple

import numpy as np

from reductions.arrays import Floats, Ints
from reductions.families.short_paths.records import ShortPaths
from reductions.kernels.pair_table import PairTable, table
from reductions.solvers.projection.paths import kernels, variables
from reductions.solvers.projection.paths.kernels import CENTRE, COST, Pairs, PathRows
from reductions.solvers.projection.paths.stored import Paths
from reductions.solvers.projection.paths.variables import Steps
from reductions.solvers.projection.paths.working_set import WorkingSet, renewed


class Reply(NamedTuple):
    """What is summed over the pieces: a value for each of the sender's `edges`, and some numbers."""

    on_edges: Any = None
    numbers: Any = 0.0


class Piece:
    """The first argument of a method that returns a `Reply` is None, or has a value for every edge of the graph."""

    def __init__(self, sources: Ints, costs: Floats) -> None:
        self.sources = sources
        self._edge_costs = costs
        self.edges, self._uses, self._pairs, self._rows = WorkingSet.empty()
        self._shares = self._moves = self._y = self._load = np.zeros(0)
        self.proof = self._paths(self._y)

    @property
    def size(self) -> int:
        return len(self._rows.members)

    def wanted(self, lengths: Floats, margin: float) -> PairTable:
        """For each pair, the length below which a path is both violated and new."""
        return table(len(self.sources), self._pairs.ranks, self._pairs.v, self._shortest(lengths) - margin)

    def admit(self, found: ShortPaths, steps: Steps) -> Reply:
        old = WorkingSet(self.edges, self._uses, self._pairs, self._rows)
        self.edges, self._uses, self._pairs, self._rows = renewed(old, found, len(self._edge_costs), steps.of_pairs)
        return self.claim(None)

    def claim(self, _: None) -> Reply:
        """The piece's claim to each edge, and its numbers of rows, members and variables."""
        return Reply(np.sqrt(self._uses), np.array([len(self._rows.multipliers), self.size, len(self._pairs.cells)]))

    def share(self, claims: Floats, steps: Steps) -> Reply:
        """Take a share of each edge, given the sum of all claims. This must follow any change of the rows."""
        self._shares, self._moves = np.sqrt(self._uses) / np.maximum(claims[self.edges], 1), np.empty(len(self.edges))
        shares = np.where(self._uses > 0, self._shares, 1.0)
        self._pairs.cells[: len(self.edges), 1] = steps.of(self._edge_costs[self.edges]) / shares
        return Reply()

    def sweep(self, z: Floats) -> Reply:
        pairs = self._pairs
        kernels.iterate(z, self.edges, self._shares, pairs.cells, pairs.table[CENTRE], self._rows, self._moves)
        return Reply(self._moves)

    def measure(self, lengths: Floats, averaged: int) -> Reply:
        """The loads of the mean of so many iterates, and what its pairs would cost if no other path were shorter."""
        self._y = self._mean(averaged)
        on_edges = self._loaded(kernels.loads(self._rows, self._y, len(self._pairs.cells)))
        return Reply(on_edges, variables.charged(self._pairs.table, 1 - self._shortest(lengths), self._load))

    def shrink(self, shares: Floats) -> Reply:
        """After `measure`: each row gives up the share by which its fullest member is overloaded."""
        shares = np.concatenate([shares[self.edges], variables.shares_that_fit(self._pairs.table, self._load)])
        return Reply(self._loaded(kernels.shrink(self._rows, self._y, shares)))

    def fill(self, room: Floats) -> Reply:
        """After `shrink`: each row takes what room is left. The sum of the multipliers is then a lower bound."""
        own = np.multiply(self._shares, room[self.edges], out=np.zeros(len(self.edges)), where=self._shares > 0)
        kernels.fill(self._rows, self._y, np.concatenate([own, self._pairs.table[COST] - self._load]))
        return Reply(numbers=float(self._y.sum()))

    def keep(self, _: None) -> Reply:
        """After `fill`: these multipliers prove the best bound so far."""
        self.proof = self._paths(self._y)
        return Reply()

    def anchor(self, lengths: Floats, averaged: int, steps: Steps) -> Reply:
        """Go on from the mean, with a new average. Returns its loads, and how far the pairs have come."""
        self._rows.multipliers[:], self._rows.totals[:] = self._mean(averaged), 0.0
        on_edges = self._loaded(kernels.loads(self._rows, self._rows.multipliers, len(self._pairs.cells)))
        x = (1 - self._shortest(lengths)) * np.isfinite(self._pairs.table[COST])
        return Reply(on_edges, steps.of_pairs.anchor(self._pairs.table, x, self._load))

    def reload(self, claims: Floats, steps: Steps) -> Reply:
        """After `anchor`: work the cells out afresh."""
        steps.of_pairs.fill(self._pairs.cells[len(self.edges) :], self._pairs.table)
        return self.share(claims, steps)

    def state(self, averaged: int) -> Paths:
        return self._paths(self._mean(averaged))

    def restore(self, paths: Paths, costs: Floats) -> None:
        """Take these rows, whose pairs have these costs. `anchor` and `reload` must follow."""
        order = np.argsort(self.sources)
        ranks = order[np.searchsorted(self.sources, paths.u, sorter=order)].astype(np.int32)
        cells = np.empty((len(paths.edges) + len(ranks), 2))
        self.edges = paths.edges
        self._pairs = Pairs(ranks, paths.v, variables.new_table(costs, 0.0), cells)
        self._rows = PathRows(paths.counts, paths.members, paths.multipliers, np.zeros(len(paths.multipliers)))
        self._uses = np.bincount(paths.members, minlength=len(cells))[: len(paths.edges)].astype(float)

    def _paths(self, y: Floats) -> Paths:
        u = self.sources[self._pairs.ranks]
        return Paths(self.edges, u, self._pairs.v, self._rows.counts, self._rows.members, y)

    def _mean(self, averaged: int) -> Floats:
        return self._rows.totals / averaged if averaged else self._rows.multipliers.copy()

    def _shortest(self, lengths: Floats) -> Floats:
        return kernels.shortest_known(self._rows, lengths[self.edges], len(self._pairs.v))

    def _loaded(self, load: Floats) -> Floats:
        self._load = load[len(self.edges) :]
        return load[: len(self.edges)]
