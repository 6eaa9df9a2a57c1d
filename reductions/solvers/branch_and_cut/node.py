"""The work on one node: reduce it, raise its bound with rows, and close it or choose a pair to branch on.

Methods are generators, which yield the work that they have done in nanoseconds of one core. So the tree can stop,
report and share out its threads at any time, without a clock having any say in the answer.
"""

import math
from collections.abc import Callable, Generator
from typing import NamedTuple

import numpy as np

from reductions.arrays import Floats, Ints
from reductions.check.node_bound import EPS, fixed_bounds
from reductions.forms.exact import SideConstraints
from reductions.forms.pair_costs import PairCosts
from reductions.kernels.components import components
from reductions.solvers.branch_and_cut import annealing, subsets
from reductions.solvers.branch_and_cut.cut_pool import CutPool
from reductions.solvers.branch_and_cut.linear import LinearRelaxation
from reductions.solvers.branch_and_cut.semidefinite import SemidefiniteRelaxation
from reductions.solvers.branch_and_cut.separation import TOP_LEVEL, Separator
from reductions.solvers.branch_and_cut.subproblem import Subproblem
from reductions.solvers.shared.best import Best
from reductions.transforms.contraction import dominated, fixed_places

# Cutting gives way to branching once so many rounds close less than such a share of the node's gap.
_AT_ROOT = (10, 0.03)
_AT_OTHER_NODES = (3, 0.25)
_AT_LOWER_LEVELS = (2, 0.1)  # here it gives way to the next level of rows
_CLOSING_ROUNDS = 6  # granted to a bound that lags behind an outlook beyond the cutoff
_LABELS_EVERY = 4  # rounds between two roundings
_PROOF_EVERY = 10  # rounds between two proofs, for the progress reports
_FIX_AT = 0.7  # an LP is also proven, and pairs are fixed, whenever the gap has fallen to this share
_WORTH_A_RESTART = 0.05  # the share of the points that fixing must merge, or of the free pairs that it must part


class Context(NamedTuple):
    """What a node needs of its tree.

    Attributes:
        cutoff: for the cost of some labels, the bound from which a node holds nothing that is better enough.
        solve: a search of its own for a component, from given labels. It returns labels and a bound.
        should_stop: cuts short a long search for rows.
    """

    costs: PairCosts
    side: SideConstraints | None
    best: Best
    cutoff: Callable[[float], float]
    solve: Callable[[Subproblem, Ints], Generator[float, None, tuple[Ints, float]]]
    should_stop: Callable[[], bool]


class Node:
    """`bound` holds for what is left in `problem`, and `dropped` for all that fixing has taken out of it."""

    def __init__(self, context: Context, problem: Subproblem, bound: float, depth: int, rng: np.random.Generator):
        self._context, self._rng = context, rng
        self.problem, self.bound, self.depth, self.dropped = problem, bound, depth, math.inf
        self.best = Best()  # of the labels found here, which the tree takes over when no thread is at work
        self.column: int | None = None  # the pair to branch on, once the work is done
        self._separator = Separator(TOP_LEVEL if depth else 0, rng, context.should_stop)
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

    def _finish(self) -> None:
        """No pair is free, so one answer is left."""
        costs = self.problem.costs
        labels = np.arange(costs.n) * (not costs.is_cut)
        self._offer(labels)
        side = self._context.side
        is_feasible = side is None or side.is_feasible(self.problem.root_labels(labels))
        self.bound = max(self.bound, costs.value(labels)) if is_feasible else math.inf

    def _offer(self, labels: Ints) -> None:
        context, found = self._context, self.problem.root_labels(labels)
        if (value := context.costs.value(found)) >= min(self.best.upper, context.best.upper):
            return
        side = context.side
        if side is None or side.is_feasible(found):
            self.best.offer_point(found, value)
        elif side.repair and (repaired := side.repair(found)) is not None and side.is_feasible(repaired):
            self.best.offer_point(repaired, context.costs.value(repaired))

    def _reduce(self) -> Generator[float, None, None]:
        """Merge fixed pairs, apply the rules of dominance and split off components, while any of that helps."""
        while True:
            self.problem = self.problem.moved(fixed_places(self.problem.costs))
            costs = self.problem.costs
            least = costs.constant + float(np.minimum(costs.apart, costs.together).sum())
            self.bound = max(self.bound, least * (1 - (len(costs.u) + 2) * EPS))
            yield 3e5 + 200 * len(costs.u)
            if self.bound >= self._cutoff:
                return
            if (costs.apart == np.inf).any() or (costs.is_cut and (costs.together == np.inf).any()):
                continue
            if self._context.side is not None:
                return
            never_apart, never_together = dominated(costs)
            self.problem = self.problem.forbid(never_apart, never_together)
            if never_apart.any() or (costs.is_cut and never_together.any()):
                continue
            if costs.is_cut or not (yield from self._split()):
                return

    def _split(self) -> Generator[float, None, bool]:
        """Solve all components of the attracting pairs but the largest, and say whether there were any."""
        problem, costs = self.problem, self.problem.costs
        parts = components(costs.n, costs.u, costs.v, costs.apart > costs.together)
        sizes = np.bincount(parts)
        if len(sizes) == 1:
            return False
        largest, labels = sizes.argmax(), np.arange(costs.n)
        constant = costs.constant + float(costs.apart[parts[costs.u] != parts[costs.v]].sum())
        start = np.arange(costs.n)
        is_open = problem.places < costs.n
        start[problem.places[is_open]] = self._context.best.point[is_open]
        for part in np.flatnonzero((sizes > 1) & (np.arange(len(sizes)) != largest)):
            members, piece = np.flatnonzero(parts == part), problem.only(parts == part)
            piece = piece._replace(costs=piece.costs._replace(constant=0.0))
            if len(members) <= subsets.MOST_POINTS:
                bound = piece.costs.value(found := subsets.best_labels(piece.costs))
                yield 3e5 + 200 * len(costs.u)
            else:
                found, bound = yield from self._context.solve(piece, start[members])
            labels[members], constant = members[found], constant + bound
        rest = problem.only(parts == largest)
        self.problem = rest._replace(costs=rest.costs._replace(constant=constant), settled=problem.root_labels(labels))
        return True

    def _relax(self) -> Generator[float, None, None]:
        """Add rows until the node can be closed, or has pairs to fix, or gains too little."""
        problem, costs = self.problem, self.problem.costs
        pool = CutPool(costs, problem.rows, problem.multipliers)
        is_sdp = costs.is_cut and costs.is_complete
        relaxation = SemidefiniteRelaxation(problem, pool, self._rng) if is_sdp else LinearRelaxation(problem, pool)
        mover = annealing.Mover(costs) if costs.n <= annealing.MOST_POINTS else None
        outlooks, proven_gap, is_spent = self._outlooks, math.inf, False
        while True:
            yield relaxation.advance(self._cutoff)
            outlooks.append(max([relaxation.outlook, *outlooks[-1:]]))
            if len(outlooks) % _LABELS_EVERY == 1 or is_spent:
                self._offer(labels := relaxation.labels(self._rng))
                if mover:
                    self._offer(mover.descend(labels))
            gap, is_stalled = self._cutoff - relaxation.estimate, self._is_stalled(is_spent)
            if (
                is_stalled
                or gap <= 0
                or len(outlooks) % _PROOF_EVERY == 0
                or (not is_sdp and gap < _FIX_AT * proven_gap)
            ):
                value, proof = relaxation.prove()
                self.bound, proven_gap = max(self.bound, value), gap
                self.problem = problem._replace(
                    x=relaxation.x, rows=pool.rows, multipliers=pool.multipliers, vectors=relaxation.vectors
                )
                if self.bound >= self._cutoff or (proof and self._fix(*fixed_bounds(costs, proof), is_stalled)):
                    return
                if is_stalled:
                    self.column = self._choose(relaxation.x)
                    return
            added = pool.renew(self._separator.violated(costs, relaxation.x))
            is_spent = not added and len(outlooks) > 1 and outlooks[-1] <= outlooks[-2]

    def _is_stalled(self, is_spent: bool) -> bool:
        """Whether to branch. Slow progress first calls in longer rows. A spent round found and gained nothing."""
        outlooks, gap, separator = self._outlooks, self._cutoff - self._outlooks[-1], self._separator
        if gap <= 0:
            self._closing_rounds += 1
            return self._closing_rounds > _CLOSING_ROUNDS
        rounds, share = _AT_LOWER_LEVELS if separator.level < TOP_LEVEL else _AT_OTHER_NODES if self.depth else _AT_ROOT
        is_slow = len(outlooks) > rounds and not outlooks[-1] - outlooks[-1 - rounds] > share * gap
        if separator.level < TOP_LEVEL:
            separator.level += is_slow
            return False
        return is_slow or (is_spent and self.depth > 0)

    def _fix(self, if_apart: Floats, if_together: Floats, is_last: bool) -> bool:
        """Fix the pairs whose other choice reaches the cutoff, if they are enough to pay for a new start."""
        costs, cutoff = self.problem.costs, self._cutoff
        is_free = costs.together < np.inf
        never_apart, never_together = is_free & (if_apart >= cutoff), is_free & (if_together >= cutoff)
        merged = np.count_nonzero(never_apart) + costs.is_cut * np.count_nonzero(never_together)
        is_enough = merged > (0 if is_last else _WORTH_A_RESTART * costs.n)
        is_enough |= never_together.sum() > _WORTH_A_RESTART * is_free.sum()
        if is_enough or is_last:
            self.dropped = float(
                np.append(if_apart[never_apart], if_together[never_together]).min(initial=self.dropped)
            )
            self.problem = self.problem.forbid(never_apart, never_together)
        return bool(is_enough)

    def _choose(self, x: Floats) -> int:
        """A pair that is fractional and heavy, and whose ends have many other such pairs."""
        costs = self.problem.costs
        is_free = costs.together < np.inf
        sizes = np.where(is_free, np.abs(costs.apart - costs.together), 0.0)
        weight = (np.minimum(x, 1 - x) + 1e-6) * (sizes / (sizes.mean() or 1.0) + 1e-3)
        around = np.bincount(costs.u, weight, costs.n) + np.bincount(costs.v, weight, costs.n)
        return int(np.argmax(np.where(is_free, weight * (around[costs.u] + around[costs.v]), -1.0)))
