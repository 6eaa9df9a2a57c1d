"""The work on one node: reduce it, raise its bound with cuts, and close it or choose a pair to branch on.

Methods are generators, which yield the work that they have done in nanoseconds of one core. So the tree can stop,
report and share out its threads at any time, without a clock having any say in the answer.
"""

import math
from collections.abc import Callable, Generator
from dataclasses import dataclass
from enum import Enum
from typing import NamedTuple

import numpy as np

from reductions.arrays import Floats, Ints
from reductions.check.box_bound import least_in_unit_box
from reductions.check.node_bound import NodeBound, fixed_bounds
from reductions.forms.ragged import NamedRows
from reductions.forms.tree_proof import Leaf
from reductions.kernels.components import components
from reductions.solvers.branch_and_cut import annealing, subsets
from reductions.solvers.branch_and_cut.linear import LinearRelaxation
from reductions.solvers.branch_and_cut.node_rows import NodeRows
from reductions.solvers.branch_and_cut.semidefinite import SemidefiniteRelaxation
from reductions.solvers.branch_and_cut.separation import TOP_LEVEL, Separator
from reductions.solvers.branch_and_cut.side import Side
from reductions.solvers.branch_and_cut.subproblem import Subproblem
from reductions.solvers.shared.best import Best
from reductions.transforms.contraction import dominated


class Mode(Enum):
    """Which steps a search takes."""

    FAST = "all, with reductions that no checker sees: dominance, components within a node, and fixing by reduced cost"
    CHECKED = "cuts and branches, which are recorded"
    ROOT = "the cuts at the root, which are recorded"


class Stall(NamedTuple):
    """The bound has stalled if so many rounds have closed less than this share of the node's gap."""

    rounds: int
    share: float


@dataclass(frozen=True)
class _Tuning:
    """Set by benchmarks/exact.py."""

    at_root: Stall = Stall(10, 0.03)
    at_resumed_root: Stall = Stall(3, 0.03)  # which has stalled once already
    at_other_nodes: Stall = Stall(3, 0.25)
    at_lower_levels: Stall = Stall(2, 0.1)  # there a stall calls in the next level of cuts
    closing_rounds: int = 6  # granted to a bound that lags behind an outlook beyond the cutoff
    labels_every: int = 4  # rounds between two roundings
    proof_every: int = 10  # rounds between two proofs, for the progress reports
    proof_at: float = 0.7  # an LP is also proven, and pairs are fixed, whenever the gap has fallen to this share
    worth_a_restart: float = 0.05  # the share of the points that fixing must merge, or of the free pairs it must part


_TUNING = _Tuning()


class Context(NamedTuple):
    """What a node needs of its tree.

    Attributes:
        cost: returns that of labels of the root's points, before the side constraints.
        cutoff: returns, for the cost of the incumbent, the bound from which a node holds nothing that is better enough.
        ceiling: more than any answer costs.
        solve: a search of its own for a component, from given labels. It returns labels and a bound.
        should_stop: cuts short a long separation.
        may_move: local search may improve the roundings.
    """

    mode: Mode
    cost: Callable[[Ints], float]
    side: Side | None
    best: Best
    cutoff: Callable[[float], float]
    ceiling: float
    solve: Callable[[Subproblem, Ints], Generator[float, None, tuple[Ints, float]]]
    should_stop: Callable[[], bool]
    may_move: bool

    def offer(self, labels: Ints, found: Best, may_repair: bool = True) -> None:
        """Give `found` the labels, or a repair of them, if that is feasible and beats the incumbent."""
        cost = self.cost(labels)
        if cost >= min(found.upper, self.best.upper):
            return
        added = 0.0 if self.side is None else self.side.completion(labels).cost
        found.offer_point(labels, cost + added)
        if self.side is not None and added == math.inf and may_repair:
            repair = self.side.constraints.repair
            if repair is not None and (repaired := repair(labels)) is not None:
                self.offer(repaired, found, may_repair=False)


class Start(NamedTuple):
    """What a node inherits. `leaf` proves the `bound`, where the search is recorded."""

    case: int = 0
    depth: int = 0
    bound: float = 0.0
    leaf: Leaf | None = None


class Node:
    """One case of the tree.

    Attributes:
        bound: holds for what is left in `problem`.
        leaf: proves that bound, where the search is recorded. It may be that of an ancestor.
        dropped: a bound for all that fixing has taken out of `problem`.
        best: the labels found here, which the tree takes over when no thread is at work.
        column: the pair to branch on, once the work is done.
    """

    def __init__(self, context: Context, problem: Subproblem, start: Start, rng: np.random.Generator) -> None:
        self.problem = problem
        self.case, self.depth, self.bound, self.leaf = start
        self.dropped = math.inf
        self.best = Best()
        self.column: int | None = None
        self._context = context
        self._rng = rng
        self._separator = Separator(TOP_LEVEL if self.depth else problem.level, rng, context.should_stop)
        at_root = _TUNING.at_resumed_root if problem.level == TOP_LEVEL else _TUNING.at_root
        self._stall = _TUNING.at_other_nodes if self.depth else at_root
        self._outlooks: list[float] = []  # the highest so far, after each round
        self._closing_rounds = 0

    @property
    def _cutoff(self) -> float:
        return self._context.cutoff(min(self.best.upper, self._context.best.upper))

    def work(self) -> Generator[float, None, None]:
        while self.column is None and self.bound < self._cutoff:
            yield from self._reduce()
            if self.bound < self._cutoff:
                if (self.problem.costs.together == np.inf).all():
                    return self._finish()
                yield from self._relax()

    def _raise_bound(self, bound: float, leaf: Callable[[], Leaf]) -> None:
        if bound > self.bound:
            self.bound = bound
            self.leaf = None if self._context.mode is Mode.FAST else leaf()

    def _finish(self) -> None:
        """Close a node at which no pair is free, so that one answer is left."""
        costs = self.problem.costs
        labels = np.arange(costs.n) * (not costs.is_cut)
        self._offer(labels)
        if (side := self._context.side) is not None:
            added, rows, multipliers = side.completion(self.problem.root_labels(labels))
            scale = self._context.ceiling if added == math.inf else 1.0
            leaf = Leaf(self.case, rows, scale * multipliers, np.zeros(0))
            self._raise_bound(costs.value(labels) + added, lambda: leaf)
        self.bound = max(self.bound, costs.value(labels))

    def _offer(self, labels: Ints) -> None:
        self._context.offer(self.problem.root_labels(labels), self.best)

    def _reduce(self) -> Generator[float, None, None]:
        """Merge fixed pairs, apply the rules of dominance and split off components, while any of that helps."""
        while True:
            self.problem = self.problem.merged()
            costs = self.problem.costs
            least = costs.constant
            if least < math.inf:
                least = least_in_unit_box(costs.together, costs.apart, np.zeros(len(costs.u)), [costs.constant])
            self._raise_bound(least, lambda: Leaf(self.case, NamedRows.of(), np.zeros(0), np.zeros(0)))
            yield 3e5 + 200 * len(costs.u)
            if self.bound >= self._cutoff:
                return
            if (costs.apart == np.inf).any() or (costs.is_cut and (costs.together == np.inf).any()):
                continue
            if self._context.side is not None or self._context.mode is not Mode.FAST:
                return
            never_apart, never_together = dominated(costs)
            self.problem = self.problem.forbid(never_apart, never_together)
            if never_apart.any() or (costs.is_cut and never_together.any()):
                continue
            if costs.is_cut or not (yield from self._split()):
                return

    def _split(self) -> Generator[float, None, bool]:
        """Solve all components of the attracting pairs but the largest, and return whether there were any."""
        problem = self.problem
        costs = problem.costs
        parts = components(costs.n, costs.u, costs.v, costs.apart > costs.together)
        sizes = np.bincount(parts)
        if len(sizes) == 1:
            return False
        largest = sizes.argmax()
        labels = np.arange(costs.n)
        constant = costs.constant + float(costs.apart[parts[costs.u] != parts[costs.v]].sum())
        start = np.arange(costs.n)
        is_open = problem.places < costs.n
        start[problem.places[is_open]] = self._context.best.point[is_open]
        for part in np.flatnonzero((sizes > 1) & (np.arange(len(sizes)) != largest)):
            members = np.flatnonzero(parts == part)
            piece = problem.only(parts == part)
            piece = piece._replace(costs=piece.costs._replace(constant=0.0), level=0)
            if len(members) <= subsets.MOST_POINTS:
                found = subsets.best_labels(piece.costs)
                bound = piece.costs.value(found)
                yield 3e5 + 200 * len(costs.u)
            else:
                found, bound = yield from self._context.solve(piece, start[members])
            labels[members] = members[found]
            constant += bound
        rest = problem.only(parts == largest)
        self.problem = rest._replace(costs=rest.costs._replace(constant=constant), settled=problem.root_labels(labels))
        return True

    def _relax(self) -> Generator[float, None, None]:
        """Add cuts until the node can be closed, or has pairs to fix, or gains too little."""
        costs = self.problem.costs
        rows = NodeRows(self.problem, self._context.side)
        is_sdp = costs.is_cut and costs.is_complete and len(rows.at_one) == len(costs.u)
        relaxation: LinearRelaxation | SemidefiniteRelaxation
        if is_sdp:
            relaxation = SemidefiniteRelaxation(self.problem, rows, self._rng)
        else:
            relaxation = LinearRelaxation(self.problem, rows)
        mover = annealing.Mover(costs) if self._context.may_move and costs.n <= annealing.MOST_POINTS else None
        outlooks = self._outlooks
        proven_gap = math.inf
        no_progress = False  # the last round added no cut and did not raise the bound
        if not (self.depth or outlooks or is_sdp) and len(rows.multipliers):  # a warm start may be enough
            self._prove(relaxation, rows)
            if self.bound >= self._cutoff:
                return
        while True:
            yield relaxation.advance(self._cutoff) + rows.search_work
            outlooks.append(max([relaxation.outlook, *outlooks[-1:]]))
            if len(outlooks) % _TUNING.labels_every == 1 or no_progress:
                self._offer(labels := relaxation.labels(self._rng))
                if mover:
                    self._offer(mover.descend(labels))
            gap = self._cutoff - relaxation.estimate
            is_stalled = self._is_stalled(no_progress)
            is_due = len(outlooks) % _TUNING.proof_every == 0 or self._context.mode is Mode.ROOT
            if is_stalled or is_due or gap <= 0 or (not is_sdp and gap < _TUNING.proof_at * proven_gap):
                proven_gap = gap
                proof = self._prove(relaxation, rows)
                if self.bound >= self._cutoff:
                    return
                if proof and self._context.mode is Mode.FAST and self._fix(*fixed_bounds(costs, proof), is_stalled):
                    return
                if is_stalled:
                    self.column = self._choose(self.problem.x)
                    return
            added = rows.renew(self._separator, relaxation.x)
            no_progress = not added and len(outlooks) > 1 and outlooks[-1] <= outlooks[-2]

    def _prove(self, relaxation: LinearRelaxation | SemidefiniteRelaxation, rows: NodeRows) -> NodeBound | None:
        """Raise the bound, keep the state of the relaxation, and return the reduced costs if it is an LP."""
        bound, multipliers, diagonal = relaxation.prove()
        x, continuous = np.split(relaxation.x, [len(self.problem.costs.u)])
        problem = self.problem._replace(
            x=x, continuous=continuous, vectors=relaxation.vectors, level=self._separator.level
        )
        self._raise_bound(bound.base, lambda: rows.kept_in(problem, multipliers).as_leaf(self.case, diagonal))
        self.problem = rows.kept_in(problem, rows.multipliers)
        return bound if diagonal is None else None

    def _is_stalled(self, no_progress: bool) -> bool:
        """Return whether to branch. If the bound stalls, larger families of cuts are tried first."""
        outlooks = self._outlooks
        gap = self._cutoff - outlooks[-1]
        if gap <= 0:
            self._closing_rounds += 1
            return self._closing_rounds > _TUNING.closing_rounds
        is_at_top = self._separator.level == TOP_LEVEL
        rounds, share = self._stall if is_at_top else _TUNING.at_lower_levels
        is_slow = len(outlooks) > rounds and not outlooks[-1] - outlooks[-1 - rounds] > share * gap
        if not is_at_top:
            self._separator.level += is_slow
            return False
        return is_slow or (no_progress and self.depth > 0)

    def _fix(self, if_apart: Floats, if_together: Floats, is_last: bool) -> bool:
        """Fix the pairs whose other choice reaches the cutoff, and return True, if that pays for a new start."""
        costs = self.problem.costs
        is_free = costs.together < np.inf
        never_apart = is_free & (if_apart >= self._cutoff)
        never_together = is_free & (if_together >= self._cutoff)
        merged = np.count_nonzero(never_apart) + costs.is_cut * np.count_nonzero(never_together)
        is_enough = merged > (0 if is_last else _TUNING.worth_a_restart * costs.n)
        is_enough |= never_together.sum() > _TUNING.worth_a_restart * is_free.sum()
        if is_enough or is_last:
            lost = np.append(if_apart[never_apart], if_together[never_together])
            self.dropped = float(lost.min(initial=self.dropped))
            self.problem = self.problem.forbid(never_apart, never_together)
        return bool(is_enough)

    def _choose(self, x: Floats) -> int:
        """Return a pair that is fractional and heavy, and whose ends have many other such pairs."""
        costs = self.problem.costs
        is_free = costs.together < np.inf
        sizes = np.where(is_free, np.abs(costs.apart - costs.together), 0.0)
        weight = (np.minimum(x, 1 - x) + 1e-6) * (sizes / (sizes.mean() or 1.0) + 1e-3)
        around = np.bincount(costs.u, weight, costs.n) + np.bincount(costs.v, weight, costs.n)
        return int(np.argmax(np.where(is_free, weight * (around[costs.u] + around[costs.v]), -1.0)))
