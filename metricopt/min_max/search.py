"""Run the methods, and keep the best partition and the best bound."""

import math
from collections.abc import Callable, Hashable, Sequence

import numpy as np
import scipy.sparse as sp

from metricopt.min_max.annealing import SCHEDULES, AnnealingTask, anneal
from metricopt.min_max.approximation import four_approximation
from metricopt.min_max.balls import NearPairs, Radii, ball_rounding, correlation_metric, near_pairs
from metricopt.min_max.bound import combinatorial_bound
from metricopt.min_max.heap import tie_order
from metricopt.min_max.joining import Variant, greedy_joining
from metricopt.min_max.plan import MethodPlan
from metricopt.min_max.signed_graph import SignedGraph
from metricopt.rounding.local_search import improve
from reductions.arrays import Floats, Ints
from reductions.check.scores import of_norms
from reductions.forms.min_max import Witness
from reductions.runtime.run import Run
from reductions.solvers.shared.best import Best

_BOUND_TIME_SHARE = 0.6  # of the time that is left, for the combinatorial bound
_SWEEPS = 5000  # over all arcs, in one annealing run
_WORK_LIMIT = 6e7  # arcs that such a run visits, at most
_FEWEST_SWEEPS = 30  # made even beyond that limit


class MinMaxSearch(Best):
    """Until a method has given a partition, the `point` is all singletons. Once the bound is reached, no method runs.

    `on_step` is called whenever the partition or the bound may have changed.
    """

    def __init__(
        self,
        graph: SignedGraph,
        p: float,
        nodes: Sequence[Hashable],
        run: Run,
        on_step: Callable[[], None] = lambda: None,
    ) -> None:
        super().__init__(lower=0.0)
        self.point = np.arange(graph.n)
        self.witness: Witness | None = None
        self._graph = graph
        self._p = p
        self._run = run
        self._on_step = on_step
        self._scores = of_norms(p, graph.is_whole)
        self._by_name = _sorted_positions(nodes)

    @property
    def is_closed(self) -> bool:
        return self._graph.n < 2 or self.gap <= self._run.options.tol

    @property
    def is_over(self) -> bool:
        return self.is_closed or self._run.should_stop()

    def offer(self, labels: Ints, source: str) -> None:
        value = self._graph.norm(labels, self._p)
        if self.offer_point(labels, value):
            self._announce(f"{source} gives {value:.8g}.")

    def prove(self, bound: float, source: str) -> None:
        if math.isfinite(bound):
            self.offer_bound(self._scores.bound_from(bound))
            self._announce(f"{source} proves {bound:.8g}.")

    def follow(self, plan: MethodPlan, *, with_bound: bool = True) -> bool:
        """Find the bound and run the methods that need no LP. Returns whether the bound had the time it needed."""
        # One quick partition comes first, so that an early stop has something to return.
        self._join(plan.variants[:1])
        is_complete = self._find_bound() if with_bound else True
        if plan.approximate and not self.is_over:
            self.offer(four_approximation(self._graph, self._run), "The 4-approximation")
        self._join(plan.variants[1:])
        if plan.correlation_radii and not self.is_over:
            near = correlation_metric(self._graph, _reach(plan.correlation_radii), self._run)
            if near is not None:
                self._round(near, plan.correlation_radii, "The correlation metric")
        self.anneal(plan.effort)
        return is_complete

    def _find_bound(self) -> bool:
        with self._run.part(time_share=_BOUND_TIME_SHARE) as part:
            solution, self.witness = combinatorial_bound(self._graph, self._p, part)
            self.prove(solution.lower, "The combinatorial bound")
            return not part.should_stop()

    def round_matrix(self, matrix: Floats, radii: Sequence[Radii]) -> None:
        """The first radii are tried even after a stop, so that the work on the matrix is not lost."""
        if not self.is_closed:
            self._round(near_pairs(matrix, _reach(radii)), radii, "Ball rounding")

    def anneal(self, effort: float) -> None:
        """From the best partition so far."""
        size = self._graph.n + len(self._graph.heads)
        work = max(min(_SWEEPS * size, _WORK_LIMIT), _FEWEST_SWEEPS * size) * effort
        if work and not self.is_over:
            tasks = [
                AnnealingTask(self._graph, self._p, self.point, self.lower, work, k) for k in range(len(SCHEDULES))
            ]
            for labels in self._run.spread(anneal, tasks):
                self.offer(labels, "Annealing")
        if work and self._p == 1 and not self.is_over:
            self.offer(self._move_groups(effort), "Moving whole groups")

    def _move_groups(self, effort: float) -> Ints:
        """The sum of the disagreements is plain correlation clustering, which has a search of its own."""
        graph = self._graph
        edges = sp.triu(self._graph.matrix(), format="coo")
        u, v = (ends.astype(np.int64) for ends in edges.coords)
        repulsion = np.full(graph.n, math.sqrt(graph.repulsion))
        return improve(graph.n, u, v, edges.data, self.point, self._run, repulsion=repulsion, effort=effort)

    def _join(self, variants: Sequence[Variant]) -> None:
        def join_one(variant: Variant) -> Ints:
            return greedy_joining(self._graph, self._by_name, variant, self._run)

        # A few at a time, to limit memory. They are looked at one by one, so the threads change nothing.
        threads = min(self._run.pool.threads, 4)
        for first in range(0, len(variants), threads):
            for labels in [] if self.is_over else self._run.pool.map(join_one, variants[first : first + threads]):
                if not self.is_closed:
                    self.offer(labels, "Greedy joining")

    def _round(self, near: NearPairs, radii: Sequence[Radii], source: str) -> None:
        ties = tie_order(self._graph.degrees, self._by_name)
        for inner, outer in radii:
            self.offer(ball_rounding(near, inner, outer, ties), source)
            if self.is_over:
                break

    def _announce(self, text: str) -> None:
        self._run.note(text)
        self._on_step()


def _reach(radii: Sequence[Radii]) -> float:
    return max(outer for _, outer in radii)


def _sorted_positions(nodes: Sequence[Hashable]) -> Ints:
    """The published methods settle ties by name. Names that cannot be compared keep their order."""
    try:
        return np.array(sorted(range(len(nodes)), key=nodes.__getitem__), np.int64)  # type: ignore[arg-type]
    except TypeError:
        return np.arange(len(nodes))
