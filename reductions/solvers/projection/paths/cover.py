"""The state of the method: a length for each attracting pair, and the repelling pairs and paths of the working set."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from reductions.arrays import NEGLIGIBLE, Floats, Ints, pair_index
from reductions.families.path import PairTable, ShortPaths, table
from reductions.forms.signed_program import SignedProgram
from reductions.solvers.projection.driver import balanced
from reductions.solvers.projection.paths import kernels
from reductions.solvers.projection.paths.kernels import PathRows

# Lengths fall from here by about gamma an iteration, so short paths are violated first and long ones gradually.
_FIRST_LENGTH = 0.5
_FIRST_GAMMA = 0.1  # the proximal step, until the first restart balances it


class Cover:
    """The variables are the `edges` lengths, then the shortfalls of the pairs (u, v), which are sorted by u.

    An infinite cost fixes its variable at 0.
    """

    def __init__(self, signed: SignedProgram) -> None:
        self._signed, self.gamma = signed, _FIRST_GAMMA
        self.costs = signed.weights[signed.weights > 0]
        self.edges = len(self.costs)
        sizes = np.abs(signed.weights)
        self._least_cost = NEGLIGIBLE * np.max(sizes, where=np.isfinite(sizes), initial=0.0)
        self.u: Ints = np.zeros(0, np.int64)
        self.v: Ints = np.zeros(0, np.int64)
        self.centre = _FIRST_LENGTH * np.isfinite(self.costs)
        self.rows = PathRows(np.zeros(0, np.int64), np.zeros(0, np.uint32), np.zeros(0), np.zeros(0))
        self.reload()

    def _new_cells(self, centre: Floats, costs: Floats, load: Floats | float) -> Floats:
        steps = self.gamma / np.maximum(costs, self._least_cost)
        return np.column_stack([centre + steps * load - self.gamma * np.isfinite(costs), steps])

    def reload(self) -> None:
        """Work the cells out afresh from the centre and the multipliers, and begin a new average."""
        load = self.load(self.rows.multipliers)
        self._cells = self._new_cells(self.centre, self.costs, load)
        self._totals, self.averaged = np.zeros(len(self.costs)), 0
        self.rows.totals[:] = 0.0
        self._anchor = np.column_stack([self.centre, load])

    def restart(self, from_average: bool) -> None:
        if from_average:
            self.centre, self.rows.multipliers[:] = self.x(average=True), self.y(average=True)
        free = np.isfinite(self.costs)
        moved, loaded = self.centre - self._anchor[:, 0], self.load(self.rows.multipliers) - self._anchor[:, 1]
        self.gamma = balanced(self.gamma, moved[free], loaded[free], np.maximum(self.costs[free], self._least_cost))
        self.reload()

    def advance(self, count: int) -> None:
        kernels.iterate(self._cells, self.centre, self._totals, self.rows, count)
        self.averaged += count

    def x(self, average: bool) -> Floats:
        return self._totals / self.averaged if average and self.averaged else self.centre.copy()

    def y(self, average: bool) -> Floats:
        return self.rows.totals / self.averaged if average and self.averaged else self.rows.multipliers.copy()

    def load(self, y: Floats) -> Floats:
        return kernels.loads(self.rows, y, len(self.costs))

    def wanted(self, x: Floats, margin: float) -> PairTable:
        """For each pair of the working set, the length below which a path is both violated and new."""
        lengths = np.minimum(1 - x, kernels.shortest_known(self.rows, x))[self.edges :]
        return table(self._signed.n, self.u, self.v, lengths - margin)

    def working_value(self, x: Floats, load: Floats) -> float:
        """The objective of the lengths in x if no other path were shorter. A constraint is charged at its load."""
        values = 1 - kernels.shortest_known(self.rows, x)
        values[: self.edges] = np.minimum(x[: self.edges], 1.0)
        return float(np.sum(np.where(np.isinf(self.costs), 2 * load, self.costs) * values))

    def admit(self, found: ShortPaths) -> None:
        """Add rows, and drop those that are idle, along with the pairs that have no row left."""
        rows, size, fresh = self.rows, len(self.costs), found.place < 0
        keep = (rows.totals > 0) | (rows.multipliers > 0)
        pair_of = np.where(fresh, size + np.cumsum(fresh) - 1, self.edges + found.place)
        found.members[np.cumsum(found.widths) - found.widths] = pair_of
        used = np.zeros(size + np.count_nonzero(fresh), bool)
        used[pair_of] = True
        counts = np.bincount(found.widths, minlength=len(rows.counts))
        kernels.mark_kept(rows, keep, used, counts)
        u, v = np.concatenate([self.u, found.u[fresh]]), np.concatenate([self.v, found.v[fresh]])
        pairs = np.flatnonzero(used[self.edges :])
        pairs = pairs[np.argsort(u[pairs], kind="stable")]
        order = np.concatenate([np.arange(self.edges), self.edges + pairs])
        renumbered = np.zeros(len(used), np.uint32)
        renumbered[order] = np.arange(len(order))
        counts = np.trim_zeros(counts, "b")
        members = np.empty(counts @ np.arange(len(counts)), np.uint32)
        self.rows = PathRows(counts, members, np.zeros(counts.sum()), np.zeros(counts.sum()))
        kernels.merged(rows, keep, found.widths, found.members, renumbered, self.rows)

        def grown(old: Floats, new: Floats) -> Floats:
            return np.concatenate([old, new]).take(order, axis=0)

        # A new pair starts at the shortfall that it has, so that its row disturbs nothing.
        costs = found.costs[fresh]
        shortfalls = np.where(np.isinf(costs), 0.0, 1 - found.lengths[fresh])
        self.u, self.v = u[pairs], v[pairs]
        self.costs, self.centre = grown(self.costs, costs), grown(self.centre, shortfalls)
        self._cells = grown(self._cells, self._new_cells(shortfalls, costs, 0.0))
        self._totals = grown(self._totals, np.zeros(len(costs)))
        self._anchor = grown(self._anchor, np.zeros((len(costs), 2)))

    def arrays(self) -> Mapping[str, Any]:
        counts, members, multipliers, _ = self.rows
        rows = {"counts": counts, "members": members, "multipliers": multipliers.copy()}
        return {"centre": self.centre.copy(), "u": self.u, "v": self.v, "gamma": self.gamma, **rows}

    def restore(self, arrays: Mapping[str, Any]) -> None:
        """Go on from `arrays()` of a program with the same attracting pairs. Kernels check no index, so we do."""
        u, v, counts = (arrays[name].astype(np.int64) for name in ("u", "v", "counts"))
        centre, multipliers = arrays["centre"].astype(np.float64), arrays["multipliers"].astype(np.float64)
        members, gamma, signed = arrays["members"].astype(np.uint32), float(arrays["gamma"]), self._signed
        if not (
            len(centre) == self.edges + len(u) > members.max(initial=0)
            and (len(multipliers), len(members)) == (counts.sum(), counts @ np.arange(len(counts)))
            and all(np.all((part >= 0) & (part < np.inf)) for part in (counts, centre, multipliers, np.diff(u), u, v))
            and np.all((u != v) & (np.maximum(u, v) < signed.n))
            and gamma > 0
        ):
            raise ValueError("The stored state does not fit the problem.")
        costs = signed.repulsion[u] * signed.repulsion[v]
        keys = pair_index(signed.n, u, v), pair_index(signed.n, signed.u, signed.v)
        _, ours, listed = np.intersect1d(*keys, return_indices=True)
        costs[ours] = -signed.weights[listed]
        if np.all(costs > 0):  # else some pair no longer repels, and its rows mean nothing
            self.u, self.v, self.gamma = u, v, min(max(gamma, 1e-2), 10.0)
            self.costs = np.concatenate([self.costs[: self.edges], costs])
            self.centre = centre * np.isfinite(self.costs)
            self.rows = PathRows(counts, members, multipliers, np.zeros(len(multipliers)))
            self.reload()
