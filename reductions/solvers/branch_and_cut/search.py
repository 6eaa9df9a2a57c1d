"""Branch and cut on the listed pairs of a sparse graph.

HiGHS solves the LPs. The tree is ours, because nearly every node needs new rows and its own search takes none.
"""

import contextlib
import heapq
import itertools
import math

import numpy as np

from reductions.arrays import Floats, Ints
from reductions.check.units import round_up
from reductions.forms.signed_program import SignedProgram
from reductions.kernels.components import components
from reductions.runtime.run import Run
from reductions.solvers.branch_and_cut.costs import Clustered, disagreement
from reductions.solvers.branch_and_cut.master import NodeLP
from reductions.solvers.shared.best import Best

_WHOLE = 1e-6  # a value this close to 0 or 1 is whole
_ROUNDS = 3  # cutting gives way to branching when this many rounds close less than a share of the gap
_ROOT_PROGRESS = 0.02  # that share at the root
_NODE_PROGRESS = 0.2  # and at other nodes


def solve(signed: SignedProgram, labels: Ints, unit: float, run: Run) -> Clustered:
    """Go on from feasible labels until none can be better by more than `tol`, or the run stops.

    Every disagreement is a multiple of `unit`, unless that is 0.
    """
    tree = _Tree(signed, labels, unit, run)
    with contextlib.suppress(TimeoutError):
        tree.explore()
    return Clustered(tree.best.point, tree.lower, tree.best.upper)


class _Tree:
    """Dives from the open node with the lowest bound. A node is the columns that it fixes."""

    def __init__(self, signed: SignedProgram, labels: Ints, unit: float, run: Run) -> None:
        self.best = Best()
        self.best.offer_point(labels, disagreement(signed, labels))
        self._signed, self._unit, self._run = signed, unit, run
        self._master = NodeLP(signed, run)
        self._open: list[tuple[float, int, dict[int, float]]] = []
        self._tickets, self._solves = itertools.count(), 0
        self._current = 0.0  # the bound of the node in hand
        self._closed = math.inf  # the lowest bound of what has been given up

    @property
    def lower(self) -> float:
        waiting = self._open[0][0] if self._open else math.inf
        return min(round_up(min(self._current, waiting, self._closed), self._unit), self.best.upper)

    def explore(self) -> None:
        fixed: dict[int, float] = {}
        while True:
            column = self._cut(fixed)
            if column is not None:
                nearer = float(self._master.joined[column] > 0.5)
                heapq.heappush(self._open, (self._current, next(self._tickets), fixed | {column: 1 - nearer}))
                fixed = fixed | {column: nearer}
                continue
            self._closed = min(self._closed, self._current)
            if not self._open:
                return
            self._current, _, fixed = heapq.heappop(self._open)

    def _can_prune(self, bound: float) -> bool:
        return round_up(bound, self._unit) >= (1 - self._run.options.tol) * self.best.upper

    def _cut(self, fixed: dict[int, float]) -> int | None:
        """Raise the node's bound with cuts. Returns the column to branch on, or None if the node is finished."""
        master, bounds = self._master, [-math.inf] * _ROUNDS
        while not self._can_prune(self._current):
            bounds.append(master.solve(fixed))
            self._current, self._solves = max(self._current, bounds[-1]), self._solves + 1
            self._run.report(self._solves, self.lower, self.best.upper, rows=master.row_count)
            if self._can_prune(self._current):
                break
            fraction = np.minimum(master.joined, 1 - master.joined)
            is_whole = fraction.max() < _WHOLE
            wanted = (_NODE_PROGRESS if fixed else _ROOT_PROGRESS) * (self.best.upper - self._current)
            if not is_whole and bounds[-1] - bounds[-1 - _ROUNDS] < wanted:
                return self._choose(fraction)
            if not fixed:
                self._fix_by_reduced_cost(bounds[-1])
            if (
                bounds[-1] > bounds[-2] + 1e-9 * self.best.upper
            ):  # without progress, dropped rows could come back for ever
                master.drop_idle_rows()
            if not master.add_cuts():
                if not is_whole:
                    return self._choose(fraction)
                self._accept()
                break
        return None

    def _choose(self, fraction: Floats) -> int:
        """An undecided pair that is heavy, and whose ends have many other undecided pairs."""
        u, v = self._master.ends
        weight = fraction * (np.abs(self._master.costs) + 1e-3 * np.abs(self._master.costs).mean())
        around = np.bincount(u, weight, self._signed.n) + np.bincount(v, weight, self._signed.n)
        return int(np.argmax(np.where(fraction < _WHOLE, -1.0, weight * (around[u] + around[v]))))

    def _fix_by_reduced_cost(self, bound: float) -> None:
        """At the root, a column keeps its value for good if changing it would cost more than the gap."""
        master = self._master
        settled = (np.abs(master.reduced) > self.best.upper - bound) & (master.lower < master.upper)
        master.lower[settled] = master.upper[settled] = master.reduced[settled] < 0

    def _accept(self) -> None:
        """The last point is whole and breaks no path, so its joined pairs make a clustering that costs no more."""
        signed = self._signed
        labels = components(signed.n, signed.u, signed.v, self._master.joined[: len(signed.u)] > 0.5)
        self.best.offer_point(labels, disagreement(signed, labels))
