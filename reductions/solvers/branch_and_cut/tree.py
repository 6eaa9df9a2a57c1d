"""The tree: which nodes are worked on, side by side, and what their bounds add up to."""

import heapq
import itertools
import math
from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from reductions.arrays import Ints
from reductions.check.pieces import dearest
from reductions.check.tolerances import BOUND_ERROR, EPSILON, UNIT_SLACK
from reductions.check.units import round_up
from reductions.forms.pair_costs import PairCosts
from reductions.forms.tree_proof import Leaf
from reductions.runtime.memory import memory_limit
from reductions.runtime.spool import Spool
from reductions.runtime.threads import Pool
from reductions.solvers.branch_and_cut import annealing, penalties
from reductions.solvers.branch_and_cut.node import Context, Mode, Node, Start
from reductions.solvers.branch_and_cut.side import Side
from reductions.solvers.branch_and_cut.subproblem import Subproblem
from reductions.solvers.shared.best import Best

MOST_BYTES = 2**30  # in waiting nodes. Beyond this, or a tenth of the memory, the search goes depth first.


@dataclass(frozen=True)
class _Tuning:
    """Set by benchmarks/exact.py. Work is in nanoseconds."""

    lanes: int = 8  # nodes in work at once. It does not follow the threads, so that a seed gives one answer.
    turn: float = 4e7  # of work on one node, between two looks at the clock
    fewest_turns: int = 8  # into which a small budget is cut
    annealers: int = 2  # independent searches
    least_annealing: float = 0.02  # of the tree's work
    wide_gap: float = 0.03  # at which annealing gets as much work as the tree. Its share follows the square of the gap.
    most_annealing: float = 4.0  # times the tree's work, where the tree is unlikely to find or prove much
    work_to_judge: float = 4e9  # of the tree, over which that limit rises from 0: every gap is wide at first
    head_start: float = 4e4  # of annealing for each pair, where no local search came before
    most_head_start: float = 1e9
    least_tol: float = 16.0  # times the rounding of a sum of all costs: ties closer than this cannot be told apart


_TUNING = _Tuning()


class Target(NamedTuple):
    """Every cost is `origin` plus a multiple of `unit`, unless that is 0. The search may leave a relative gap `tol`."""

    tol: float
    unit: float = 0.0
    origin: float = 0.0

    def rounded(self, bound: float) -> float:
        return self.origin + round_up(bound - self.origin, self.unit)


class Task(NamedTuple):
    """What one tree is to do.

    Attributes:
        start: labels to beat, or None.
        root: where an earlier search left the root, or None.
        cost: returns the true cost of labels, where `costs` leaves out some pairs. Only for `Mode.ROOT`.
    """

    costs: PairCosts
    start: Ints | None
    target: Target
    mode: Mode = Mode.FAST
    side: Side | None = None
    root: Subproblem | None = None
    is_start_rough: bool = False
    cost: Callable[[Ints], float] | None = None


class _Waiting(NamedTuple):
    rank: float
    number: int
    start: Start
    parent: Subproblem
    column: int
    is_apart: bool


class Tree:
    """`best` holds the best labels, and `lower` is a bound at any time between two steps of `explore`."""

    def __init__(self, task: Task, seed: int, should_stop: Callable[[], bool] = bool) -> None:
        costs = task.costs
        side = task.side
        self.best = Best()
        self.nodes = 1
        self._task = task
        self._seed = seed
        self._numbers = itertools.count(1)
        self._ceiling = 2 * dearest(costs, None if side is None else side.constraints) or 1.0
        # A node's costs are sums of the root's, which have no negative terms.
        self._shrink = 1 - (len(costs.u) + 2) * EPSILON
        may_move = task.mode is not Mode.ROOT or task.is_start_rough
        self._context = Context(
            task.mode,
            task.cost or costs.value,
            side,
            self.best,
            self._cutoff,
            self._ceiling,
            self._solve_component,
            should_stop,
            may_move,
        )
        if task.start is not None:
            self._context.offer(task.start, self.best)

        self._first = Node(self._context, task.root or Subproblem.root(costs), Start(), self._rng(0))
        self._running = {self._first: self._first.work()}
        self._waiting: list[_Waiting] = []
        self._closed = math.inf  # the least bound of a closed node
        self._bytes = 0
        self._is_diving = False
        self._branches: list[tuple[int, int, int]] = []
        self._leaves: Spool[Leaf] = Spool()
        self._written: set[int] = set()

        self._annealers: dict[Best, Iterator[float]] = {}
        can_anneal = side is None or side.constraints.repair is None or costs.most_parts
        if may_move and can_anneal and costs.n <= annealing.MOST_POINTS:
            for index in range(_TUNING.annealers):
                found = Best()
                self._annealers[found] = self._anneal(found, index)
        head_start = min(_TUNING.head_start * len(costs.u), _TUNING.most_head_start)
        self._credit = head_start if task.is_start_rough else 0.0  # work that the annealers may do
        self._work = 0.0

    @property
    def lower(self) -> float:
        bounds = [self._closed, *(min(node.bound, node.dropped) for node in self._running)]
        bounds += [one.start.bound for one in (self._waiting if self._is_diving else self._waiting[:1])]
        least = min(bounds) * self._shrink
        return min(self._task.target.rounded(least) if least < 0.75 * self._ceiling else math.inf, self.best.upper)

    @property
    def row_count(self) -> int:
        return max((len(node.problem.multipliers) for node in self._running), default=0)

    @property
    def root(self) -> Subproblem:
        """The root as its work has left it."""
        return self._first.problem

    def record(self) -> tuple[Ints, Spool[Leaf]]:
        """Return the branches and the leaves that prove `lower`. Call it once, when the search is over."""
        for leaf in (*(node.leaf for node in self._running), *(one.start.leaf for one in self._waiting)):
            self._write(leaf)
        return np.array(self._branches, np.int64).reshape(-1, 3), self._leaves

    def explore(self, pool: Pool, most_work: float = math.inf) -> Iterator[float]:
        """Search until no node is left. Each step gives every running node a turn, and yields the work done.

        `most_work` shortens the turns where the whole search may take less than some of them.
        """
        turn = min(_TUNING.turn, most_work / _TUNING.fewest_turns)
        while self._running:
            nodes = list(self._running)
            tasks: list[tuple[Iterator[float], float]] = [(steps, turn) for steps in self._running.values()]
            if self._credit > 0:
                share = min(self._credit / _TUNING.annealers, _TUNING.most_annealing * _TUNING.lanes * _TUNING.turn)
                tasks += [(steps, share) for steps in self._annealers.values()]
            turns = pool.map(self._turn, tasks)
            for found in (*(node.best for node in nodes), *self._annealers):
                self.best.offer_point(found.point, found.upper)
            for node, (_, is_done) in zip(nodes, turns):
                if is_done:
                    self._close(node)
            self._start_nodes()
            work = sum(work for work, _ in turns[: len(nodes)])
            self._credit += work * self._annealing_share(work) - sum(work for work, _ in turns[len(nodes) :])
            yield work

    def _annealing_share(self, work: float) -> float:
        """Return the work that the annealers earn for each unit of the tree's, which has just done `work` more."""
        self._work += work
        if self.best.point is None:
            return 1.0
        gap = 1 - self.lower / self.best.upper if self.best.upper else 0.0
        limit = _TUNING.most_annealing * min(self._work / _TUNING.work_to_judge, 1.0)
        return _TUNING.least_annealing + min((gap / _TUNING.wide_gap) ** 2, limit)

    def _rng(self, number: int) -> np.random.Generator:
        return np.random.default_rng([self._seed, number])

    def _cutoff(self, upper: float) -> float:
        if upper == math.inf:
            return self._ceiling
        target = self._task.target
        enough = (1 - max(target.tol, _TUNING.least_tol * (1 - self._shrink))) * upper
        if target.unit and upper:
            # Just above the last cost that would be better enough, by more than `round_up` allows for rounding.
            least = target.rounded((1 - target.tol) * upper)
            enough = min(enough, (least - target.unit * (1 - 10 * UNIT_SLACK) + 2 * BOUND_ERROR * upper) / self._shrink)
        return enough

    def _turn(self, task: tuple[Iterator[float], float]) -> tuple[float, bool]:
        """Take steps for a given amount of work. Return their work, and whether they have come to an end."""
        steps, allowed = task
        work = 0.0
        while work < allowed and not self._context.should_stop():
            if (step := next(steps, None)) is None:
                return work, True
            work += step
        return work, False

    def _close(self, node: Node) -> None:
        del self._running[node]
        self._closed = min(self._closed, node.dropped)
        if node.column is None or self._task.mode is Mode.ROOT:
            self._closed = min(self._closed, node.bound)
            self._write(node.leaf)
            return
        problem = node.problem
        if self._task.mode is Mode.CHECKED:
            u, v = problem.firsts[[problem.costs.u[node.column], problem.costs.v[node.column]]].tolist()
            self._branches.append((node.case, u, v))
        is_near = bool(problem.x[node.column] < 0.5)
        for is_apart in (not is_near, is_near):
            start = Start(2 * len(self._branches) - 1 + is_apart, node.depth + 1, node.bound, node.leaf)
            child = _Waiting(0.0, next(self._numbers), start, problem, node.column, is_apart)
            heapq.heappush(self._waiting, self._ranked(child))
        self._bytes += 2 * _size(problem, node.leaf)

    def _write(self, leaf: Leaf | None) -> None:
        """Put a leaf on the disk, unless a sibling that shares it has done so."""
        if leaf is not None and leaf.case not in self._written:
            self._written.add(leaf.case)
            self._leaves.append(leaf)

    def _ranked(self, one: _Waiting) -> _Waiting:
        return one._replace(rank=-one.start.depth if self._is_diving else one.start.bound)

    def _start_nodes(self) -> None:
        room = min(MOST_BYTES, memory_limit() / 10) * (0.9 if self._is_diving else 1.0)
        if self._is_diving != (self._bytes > 2 * room or self.best.point is None):  # two children share their arrays
            self._is_diving = not self._is_diving
            self._waiting = sorted(map(self._ranked, self._waiting))
        while self._waiting and len(self._running) < _TUNING.lanes:
            one = heapq.heappop(self._waiting)
            self._bytes -= _size(one.parent, one.start.leaf)
            chosen = np.arange(len(one.parent.x)) == one.column
            problem = one.parent.forbid(chosen & (not one.is_apart), chosen & one.is_apart)
            node = Node(self._context, problem, one.start, self._rng(one.number))
            self._running[node] = node.work()
            self.nodes += 1

    def _anneal(self, found: Best, index: int) -> Generator[float, None, None]:
        merged = Subproblem.root(self._task.costs).merged()
        side = self._task.side
        rng = self._rng(2**62 + index)

        def offer(labels: Ints) -> None:
            self._context.offer(merged.root_labels(labels), found, may_repair=False)

        if merged.costs.n < 2:
            return
        # A count of clusters is met best by the plain annealer, so one of those runs beside the penalties.
        is_plain = side is None or side.constraints.repair is not None or (index and merged.costs.most_parts)
        if side is not None and side.constraints.has_rows and not is_plain:
            yield from penalties.keep_annealing(merged, side, offer, rng)
        else:
            yield from annealing.keep_annealing(merged.costs, offer, rng)

    def _solve_component(self, piece: Subproblem, start: Ints) -> Generator[float, None, tuple[Ints, float]]:
        points = np.arange(piece.costs.n, dtype=np.int32)
        start = min(np.unique(start, return_inverse=True)[1], points, key=piece.costs.value)
        target = self._task.target._replace(tol=self._task.target.tol / 4)
        task = Task(piece.costs, start, target, root=piece._replace(places=points, settled=points))
        tree = Tree(task, self._seed, self._context.should_stop)
        yield from tree.explore(Pool(1))
        return tree.best.point, tree.lower


def _size(problem: Subproblem, leaf: Leaf | None) -> int:
    """Return the bytes that a waiting node keeps alive."""
    return problem.nbytes + (0 if leaf is None else sum(array.nbytes for array in (*leaf.rows, leaf.multipliers)))
