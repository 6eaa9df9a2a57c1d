"""The tree: which nodes are worked on, side by side, and what their bounds add up to."""

import heapq
import itertools
import math
from collections.abc import Callable, Generator, Iterator
from typing import NamedTuple

import numpy as np

from reductions.arrays import Ints
from reductions.check.node_bound import EPS
from reductions.check.units import round_up
from reductions.forms.exact import SideConstraints
from reductions.runtime.memory import memory_limit
from reductions.runtime.threads import Pool
from reductions.solvers.branch_and_cut import annealing
from reductions.solvers.branch_and_cut.node import Context, Node
from reductions.solvers.branch_and_cut.subproblem import Subproblem
from reductions.solvers.shared.best import Best
from reductions.transforms.contraction import fixed_places

_LANES = 8  # nodes in work at once. It does not follow the threads, so that a seed gives one answer.
_TURN = 4e7  # nanoseconds of work on one node, between two looks at the clock
MOST_BYTES = 2**30  # in waiting nodes. Beyond this, or a tenth of the memory, the search goes depth first.
_LEAST_ANNEALING = 0.02  # of the tree's work
_WIDE_GAP = 0.03  # at which annealing gets as much work as the tree. Its share follows the square of the gap.
_MOST_ANNEALING = 4.0  # times the tree's work, where the tree is unlikely to find or prove much
_WORK_TO_JUDGE = 4e9  # nanoseconds of the tree's work over which that limit rises from 0: every gap is wide at first
_ANNEALERS = 2  # independent searches
_LEAST_TOL = 16  # times the rounding of a sum of all costs: ties closer than this cannot be told apart


class Target(NamedTuple):
    """Every cost is `origin` plus a multiple of `unit`, unless that is 0. The search may leave a relative gap `tol`."""

    tol: float
    unit: float = 0.0
    origin: float = 0.0

    def rounded(self, bound: float) -> float:
        return self.origin + round_up(bound - self.origin, self.unit)


class _Waiting(NamedTuple):
    rank: float
    number: int
    bound: float
    depth: int
    parent: Subproblem
    column: int
    is_apart: bool


class Tree:
    """`best` holds the best labels, and `lower` is a bound at any time between two steps of `explore`."""

    def __init__(
        self,
        root: Subproblem,
        start: Ints | None,
        target: Target,
        seed: int,
        should_stop: Callable[[], bool] = bool,
        side: SideConstraints | None = None,
    ) -> None:
        costs, self.best, self.nodes = root.costs, Best(), 1
        self._target, self._seed, self._numbers = target, seed, itertools.count(1)
        if start is not None:
            self.best.offer_point(start, costs.value(start))
        # No feasible labels cost this much.
        self._ceiling = 2 * float(costs.constant + np.nan_to_num([costs.apart, costs.together], posinf=0).sum()) or 1.0
        # A node's costs are sums of the root's, which have no negative terms.
        self._shrink = 1 - (len(costs.u) + 2) * EPS
        self._context = Context(costs, side, self.best, self._cutoff, self._solve_component, should_stop)
        self._waiting: list[_Waiting] = []
        self._closed, self._bytes, self._is_diving = math.inf, 0, False
        first = Node(self._context, root, 0.0, 0, self._rng(0))
        self._running = {first: first.work()}
        can_anneal = (side is None or side.most_parts) and costs.n <= annealing.MOST_POINTS
        self._annealers = {
            (found := Best()): self._anneal(found, index) for index in range(_ANNEALERS * bool(can_anneal))
        }
        self._credit = self._work = 0.0

    @property
    def lower(self) -> float:
        bounds = [self._closed, *(min(node.bound, node.dropped) for node in self._running)]
        bounds += [one.bound for one in (self._waiting if self._is_diving else self._waiting[:1])]
        least = min(bounds) * self._shrink
        return min(self._target.rounded(least) if least < 0.75 * self._ceiling else math.inf, self.best.upper)

    @property
    def row_count(self) -> int:
        return max((len(node.problem.multipliers) for node in self._running), default=0)

    def _rng(self, number: int) -> np.random.Generator:
        return np.random.default_rng([self._seed, number])

    def _cutoff(self, upper: float) -> float:
        if upper == math.inf:
            return self._ceiling
        enough, unit = (1 - max(self._target.tol, _LEAST_TOL * (1 - self._shrink))) * upper, self._target.unit
        if unit and upper:
            # Just above the last cost that would be better enough, by the room that `round_up` leaves for rounding.
            least = self._target.rounded((1 - self._target.tol) * upper)
            enough = min(enough, (least - unit * (1 - 1e-5) + 2e-12 * upper) / self._shrink)
        return enough

    def explore(self, pool: Pool) -> Iterator[float]:
        """Search until no node is left. Each step gives every running node a turn, and yields the work done."""
        while self._running:
            tasks = [(steps, _TURN) for steps in self._running.values()]
            if self._credit > 0:
                tasks += [(steps, self._credit / _ANNEALERS) for steps in self._annealers.values()]
            turns = pool.map(self._turn, tasks)
            for found in (*(node.best for node in self._running), *self._annealers):
                self.best.offer_point(found.point, found.upper)
            work, count = sum(work for work, _ in turns[: len(self._running)]), len(self._running)
            for node, (_, is_done) in zip(list(self._running), turns):
                if is_done:
                    self._close(node)
            self._start_nodes()
            gap = 1 - self.lower / self.best.upper if 0 < self.best.upper < math.inf else 0.0
            self._work += work
            limit = _MOST_ANNEALING * min(self._work / _WORK_TO_JUDGE, 1.0)
            self._credit += work * (_LEAST_ANNEALING + min((gap / _WIDE_GAP) ** 2, limit))
            self._credit -= sum(work for work, _ in turns[count:])
            yield work

    def _turn(self, task: tuple[Iterator[float], float]) -> tuple[float, bool]:
        """Take steps for a given amount of work. Returns their work, and whether they have come to an end."""
        (steps, allowed), work = task, 0.0
        while work < allowed and not self._context.should_stop():
            if (step := next(steps, None)) is None:
                return work, True
            work += step
        return work, False

    def _close(self, node: Node) -> None:
        del self._running[node]
        self._closed = min(self._closed, node.dropped, node.bound if node.column is None else math.inf)
        if node.column is not None:
            is_near = bool(node.problem.x[node.column] < 0.5)
            for is_apart in (not is_near, is_near):
                child = _Waiting(
                    0.0, next(self._numbers), node.bound, node.depth + 1, node.problem, node.column, is_apart
                )
                heapq.heappush(self._waiting, self._ranked(child))
            self._bytes += 2 * node.problem.nbytes

    def _ranked(self, one: _Waiting) -> _Waiting:
        return one._replace(rank=-one.depth if self._is_diving else one.bound)

    def _start_nodes(self) -> None:
        room = min(MOST_BYTES, memory_limit() / 10) * (0.9 if self._is_diving else 1.0)
        if self._is_diving != (self._bytes > 2 * room or self.best.point is None):  # two children share their arrays
            self._is_diving = not self._is_diving
            self._waiting = sorted(map(self._ranked, self._waiting))
        while self._waiting and len(self._running) < _LANES:
            one = heapq.heappop(self._waiting)
            self._bytes -= one.parent.nbytes
            chosen = np.arange(len(one.parent.x)) == one.column
            problem = one.parent.forbid(chosen & (not one.is_apart), chosen & one.is_apart)
            node = Node(self._context, problem, one.bound, one.depth, self._rng(one.number))
            self._running[node], self.nodes = node.work(), self.nodes + 1

    def _anneal(self, found: Best, index: int) -> Generator[float, None, None]:
        merged = Subproblem.root(self._context.costs).moved(fixed_places(self._context.costs))

        def offer(labels: Ints) -> None:
            labels, side = merged.root_labels(labels), self._context.side
            if side is None or side.is_feasible(labels):
                found.offer_point(labels, self._context.costs.value(labels))

        yield from annealing.keep_annealing(merged.costs, offer, self._rng(2**62 + index))

    def _solve_component(self, piece: Subproblem, start: Ints) -> Generator[float, None, tuple[Ints, float]]:
        points = np.arange(piece.costs.n, dtype=np.int32)
        start = min(np.unique(start, return_inverse=True)[1], points, key=piece.costs.value)
        target = self._target._replace(tol=self._target.tol / 4)
        tree = Tree(piece._replace(places=points, settled=points), start, target, self._seed, self._context.should_stop)
        yield from tree.explore(Pool(1))
        return tree.best.point, tree.lower
