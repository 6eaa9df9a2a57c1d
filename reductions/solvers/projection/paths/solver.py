"""Solve a `SignedProgram` with memory that follows its graph and the working set, not the square of its size.

This process keeps the lengths of the attracting pairs. The repelling pairs and their rows are in pieces, which its
threads or the workers of a cluster sweep side by side. The rows stay within a budget of memory.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from reductions.arrays import NEGLIGIBLE, Floats, pair_index
from reductions.check.path_costs import COARSE
from reductions.families.short_paths.records import Aim
from reductions.families.short_paths.separator import PathSeparator
from reductions.forms.answer import Answer, Ending
from reductions.forms.certificate import relative_gap
from reductions.forms.signed_program import SignedProgram
from reductions.kernels.balls import arc_work
from reductions.kernels.lanes import LANES
from reductions.kernels.shortest_paths import PathMetric
from reductions.runtime.run import Run
from reductions.runtime.warm_starts import pairs_digest
from reductions.solvers.projection.driver import NAME, DykstraState, Method, drive, out_of_memory, rebalanced
from reductions.solvers.projection.paths import kernels, stored, variables
from reductions.solvers.projection.paths.kernels import CENTRE, COST
from reductions.solvers.projection.paths.row_budget import OUT_OF_ROOM, RowCounts, can_stream, row_budget
from reductions.solvers.projection.paths.shard import Shard, dealt
from reductions.solvers.projection.paths.upper_bound import partition_metric, path_costs
from reductions.solvers.projection.paths.variables import Steps
from reductions.solvers.shared.best import Best


@dataclass(frozen=True)
class _Tuning:
    """Work is in nanoseconds of one core."""

    # Lengths fall from here by about gamma an iteration, so short paths are violated first and long ones gradually.
    # Beginning at the lengths of the starting labels was no faster on five multicuts, and held up to 3 times the rows.
    first_length: float = 0.4
    first_gamma: float = 0.1  # the proximal step, until the first restart balances it
    penalty_per_edge: float = 0.1  # added in a search: otherwise noise in the lengths fills the set with long paths
    margin: float = 0.02  # by which a new row must be violated
    full_at: float = 0.1  # the gap of the working set below which both shrink in proportion
    fastest_fall: float = 4.0  # the factor by which they may shrink at one check
    scarce: float = 0.04  # new rows for each one held: with fewer, the penalty hides longer paths, and must stay lower
    ceiling_fall: float = 0.7  # after such a search,
    ceiling_rise: float = 1.2  # and after any other
    fine_below: float = 1e-4  # the share of their full size below which lengths are no longer rounded to 32 bits
    # While many lengths are near 0, balls are far larger than they will be in the end. So a search is held to these.
    least_search_work: float = 5e8
    search_share: float = 0.3  # of all work so far
    least_new_rows: float = 6e6  # if all points gave as many as the one that gives most
    new_rows_per_member: int = 3
    least_scanned: int = 20_000  # arcs for each batch of sources
    search_weight: float = 1.7  # sweeps gain more than fresh rows, so a search is counted above its cost
    work_per_upper_bound: int = 6  # times its own, unless it may end the solve
    period: float = 2.5  # times the root of the iterations so far
    contract_from: int = 2000  # points; the labels of fewer fit the cache as they are
    nearly_full: float = 0.85  # of the budget. Rows that fill it are swept on while
    least_gain: float = 0.1  # this share of the gap closes each time that the work grows by
    patience: float = 1.3  # this factor
    seconds_per_member: float = 5e-8  # to hand in the rows and to check them


_TUNING = _Tuning()


def solve(signed: SignedProgram, run: Run) -> Answer:
    method = _Paths(signed, run)
    state: DykstraState | None
    try:
        ending, iterations, state = drive(method, signed, run)
    except MemoryError:
        if run.options.shards:
            raise
        ending, iterations, state = out_of_memory(method.iterations, run)
        method.is_out_of_room = True
    return method.answer(ending, iterations, state)


class _Paths(Method):
    """The `Method` for lengths on the attracting pairs. Bounds and restarts use the mean of the iterates."""

    search_weight = _TUNING.search_weight

    def __init__(self, signed: SignedProgram, run: Run) -> None:
        self._signed = signed
        self._run = run
        self._separator = separator = PathSeparator(signed)
        self._shards: Any
        if run.options.shards:
            from reductions.solvers.projection.paths.cluster import RemoteShards

            self._shards = RemoteShards(signed, separator, run)
        else:
            self._shards = Shard(separator, dealt(separator)[0], run.pool, run.should_stop)
            # Rows carry over to a program with the same edges, whose searches start from the same end of each pair.
            turned = separator.owned.owners != signed.u
            pairs = pair_index(signed.n, signed.u[turned], signed.v[turned])
            self.shape = (signed.n, pairs_digest(separator.u, np.append(separator.v, pairs)))
        costs = separator.costs
        sizes = np.abs(signed.weights)
        self._steps = Steps(_TUNING.first_gamma, NEGLIGIBLE * np.max(sizes, where=np.isfinite(sizes), initial=0.0))
        self.best = Best(signed.offset, 1e-13 * (abs(signed.offset) + np.sum(costs, where=np.isfinite(costs))))
        self.iterations = self._searches = self._losses = 0
        self.is_out_of_room = False
        self._penalty_scale = self._ceiling = 1.0
        self._work = self._search_work = self._work_at_upper_bound = self._upper_bound_work = 0.0
        self._seconds_to_check = self._seconds_to_offer = 0.0
        self._budget = row_budget(signed, run)
        self._work_at_gain = 0.0
        self._lower_at_gain = signed.offset
        self._begin(variables.new_table(costs, _TUNING.first_length))
        self._offer_start()

    def _offer_start(self) -> None:
        """Offer the starting labels, or else all points apart that may be. No time limit may cut this short."""
        signed = self._signed
        if signed.start is None:
            point = self._point(1.0 * np.isfinite(self._separator.costs))
        else:
            point = partition_metric(signed.start)
        if (costs := path_costs(self._separator.owned, point, self._run.pool)) is not None:
            self.best.offer_point(point, signed.offset + costs.best_stretch()[0])

    def _begin(self, edges: Floats) -> None:
        self._edges = edges
        self._averaged = 0
        self._claims, sizes = self._shards.call("claim", None)
        self._counts = RowCounts(*(sizes + np.zeros(3)))
        self._anchor()
        self._reload()

    @property
    def row_count(self) -> int:
        return int(self._counts.rows)

    @property
    def is_late(self) -> bool:
        return self._run.should_stop() or self._seconds_left <= 0

    @property
    def _seconds_left(self) -> float:
        """The last upper bound and its check each search from every point, and the rows must be checked too."""
        for_rows = 0.0 if self._run.options.shards else _TUNING.seconds_per_member * self._counts.members
        return self._run.remaining - 3 * self._seconds_to_offer - for_rows

    def work(self) -> tuple[float, float, float]:
        iteration = 100 + 4 * self._counts.members + 2 * self._counts.pairs + 4 * len(self._z)
        search = 2e5 + self._search_work + 3 * iteration + 20 * len(self._z)
        return iteration, search, search + 3 * iteration

    def search(self) -> None:
        self._claims, sizes = self._shards.search(self._mean(), self._aim(), self._steps, self._seconds_left)
        self._shards.call("share", self._claims, self._steps)
        *counts, self._search_work, new_rows = sizes + np.zeros(5)
        self._counts = RowCounts(*counts)
        if new_rows < _TUNING.scarce * self._counts.rows and not self._is_full:
            ceiling = _TUNING.ceiling_fall * self._penalty_scale
        else:
            ceiling = _TUNING.ceiling_rise * self._ceiling
        self._ceiling = min(max(ceiling, self._run.options.tol), 1.0)
        self._work += self._search_work
        self._searches += 1
        self._recover()

    @property
    def _is_full(self) -> bool:
        return self._counts.bytes > _TUNING.nearly_full * self._budget

    def _aim(self) -> Aim:
        signed = self._signed
        sources = max(len(self._separator.sources), 1)
        wanted = max(_TUNING.least_new_rows, _TUNING.new_rows_per_member * (self._counts.members + len(signed.u)))
        room = self._counts.rows_that_fit(self._budget)
        most_work = max(_TUNING.least_search_work, _TUNING.search_share * self._work)
        return Aim(
            penalty=_TUNING.penalty_per_edge * self._penalty_scale,
            default=1 - _TUNING.margin * self._penalty_scale,
            most_rows=math.ceil(min(wanted, room) / sources),
            most_scanned=max(int(most_work * LANES / (arc_work(signed.n) * sources)), _TUNING.least_scanned),
            seed=self._searches + 1,
            may_contract=signed.n >= _TUNING.contract_from and not self._is_full,  # which would heed no `most_rows`
        )

    def advance(self, count: int) -> None:
        for _ in range(count):
            kernels.recentre(self._z, self._shards.call("sweep", self._z).on_edges, self._edges[CENTRE], self._totals)
        self._averaged += count
        self.iterations += count
        self._work += count * self.work()[0]

    def check(self, iterations: int) -> Ending | None:
        best = self.best
        tol = self._run.options.tol
        if iterations or self.row_count:
            lengths = self._mean()
            lower, value = self._evaluate(lengths)
            self._recover()
            floor = self._penalty_scale / _TUNING.fastest_fall if iterations else 0.0
            self._penalty_scale = min(max(relative_gap(lower, value) / _TUNING.full_at, floor, 1e-13), self._ceiling)
            wait = _TUNING.work_per_upper_bound * max(self._upper_bound_work, self._search_work)
            is_due = self._work - self._work_at_upper_bound >= wait
            may_end = relative_gap(best.lower, self._signed.offset + value, best.noise) <= tol
            if best.gap > tol and best.lower < self._signed.enough and (is_due or may_end or self.is_late):
                self._offer(lengths)
        if best.gap <= tol:
            return Ending.FINISHED
        if best.lower >= self._signed.enough:
            return Ending.SEARCHED
        self.is_out_of_room = self._has_stalled() and self._is_full and can_stream(self._signed)
        return Ending.STOPPED if self.is_out_of_room else None

    def _has_stalled(self) -> bool:
        best = self.best
        if best.lower - self._lower_at_gain >= _TUNING.least_gain * (best.upper - self._lower_at_gain):
            self._lower_at_gain = best.lower
            self._work_at_gain = self._work
        return self._work > _TUNING.patience * self._work_at_gain

    def _evaluate(self, lengths: Floats) -> tuple[float, float]:
        """Without the offset: the bound of the mean, and its value if only the rows of the working set counted."""
        edges = self._edges
        call = self._shards.call
        load, value = call("measure", lengths, self._averaged)
        value += variables.charged(edges, np.minimum(lengths, 1.0), load)
        load = call("shrink", variables.shares_that_fit(edges, load)).on_edges
        lower = call("fill", edges[COST] - load).numbers
        if self.best.offer_bound(self._signed.offset + lower):
            call("keep", None)
        return lower, value

    def _recover(self) -> None:
        """A shard that was lost has begun again without rows, so its loads and its part of the bound are gone."""
        while self._shards.losses > self._losses:
            self._losses = self._shards.losses
            self.best.lower = self._signed.offset
            self._begin(variables.new_table(self._separator.costs, self._mean()))

    def _offer(self, lengths: Floats) -> None:
        run = self._run
        started = run.seconds
        point = self._point(lengths)
        # The check of the best point takes as long as this did for it, and both must fit into the time that is left.
        costs = self._shards.costs(point.lengths, min(run.remaining / 2, run.remaining - self._seconds_to_check))
        if costs is None:
            return
        self._upper_bound_work = costs.work
        self._work_at_upper_bound = self._work
        value, stretch = costs.best_stretch()
        if self.best.offer_point(self._point(stretch * point.lengths), self._signed.offset + value):
            self._seconds_to_check = run.seconds - started
        self._seconds_to_offer = max(run.seconds - started, self._seconds_to_check)

    def _point(self, lengths: Floats) -> PathMetric:
        lengths = np.minimum(lengths, 1.0)
        lengths = lengths if self._penalty_scale < _TUNING.fine_below else np.ceil(lengths * COARSE) / COARSE
        return PathMetric(self._signed.n, self._separator.u, self._separator.v, lengths, 1.0)

    def restart_period(self, done: int) -> float:
        """A search looks at the mean, which a long average would keep from following new rows."""
        return min(super().restart_period(done), _TUNING.period * math.sqrt(done))

    def restart(self) -> None:
        self._steps = self._steps._replace(gamma=rebalanced(self._steps.gamma, *np.sqrt(self._anchor())))
        self._reload()

    def _anchor(self) -> Floats:
        lengths = self._mean()
        load, moves = self._shards.call("anchor", lengths, self._averaged, self._steps)
        return moves + self._steps.anchor(self._edges, lengths, load)

    def _reload(self) -> None:
        self._shards.call("reload", self._claims, self._steps)
        self._z = self._steps.z(self._edges)
        self._totals = np.zeros(len(self._claims))
        self._averaged = 0

    def _mean(self) -> Floats:
        """The lengths, averaged since the last restart."""
        return self._totals / self._averaged if self._averaged else np.maximum(self._edges[CENTRE], 0.0)

    def arrays(self) -> Mapping[str, Any]:
        if self.shape is None:
            return {}
        parts = [piece.state(self._averaged) for piece in self._shards.pieces]
        return stored.State(parts, self._signed.n, self._mean(), self._steps.gamma)

    def restore(self, arrays: Mapping[str, Any]) -> None:
        paths, costs, lengths = stored.from_arrays(arrays, self._signed, len(self._z))
        if np.all(costs > 0):  # else some pair no longer repels, and its rows mean nothing
            for piece in self._shards.pieces:
                chosen = np.isin(paths.u, piece.sources)
                piece.restore(paths.part(chosen), costs[chosen])
            self._steps = self._steps._replace(gamma=min(max(float(arrays["gamma"]), 1e-2), 10.0))
            self._begin(variables.new_table(self._separator.costs, lengths))

    def answer(self, ending: Ending, iterations: int, state: Any) -> Answer:
        best = self.best
        is_remote = self.shape is None
        return Answer(
            NAME,
            ending,
            best.point,
            self._shards.proof(self._seconds_to_check) if is_remote else self._shards.proof(),
            lower=best.lower,
            upper=best.upper,
            gap=best.gap,
            iterations=iterations,
            state=None if is_remote else state,
            details={OUT_OF_ROOM: self._seconds_to_check} if self.is_out_of_room and can_stream(self._signed) else {},
        )
