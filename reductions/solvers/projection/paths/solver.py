"""Solve a `SignedProgram` with memory that follows its graph and the working set, not the square of its size.

This process keeps the lengths of the attracting pairs. The repelling pairs and their rows are in pieces, which its
threads or the workers of a cluster sweep side by side.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from reductions.arrays import NEGLIGIBLE, Floats, pair_index
from reductions.check.path_costs import COARSE, LEVELS, path_costs
from reductions.families.short_paths.records import Aim
from reductions.families.short_paths.separator import PathSeparator
from reductions.forms.answer import Answer, Ending
from reductions.forms.certificate import relative_gap
from reductions.forms.signed_program import SignedProgram
from reductions.kernels.balls import LANES, arc_work
from reductions.kernels.shortest_paths import PathMetric
from reductions.runtime.run import Run
from reductions.runtime.warm_starts import pairs_digest
from reductions.solvers.projection.driver import NAME, Method, drive, rebalanced
from reductions.solvers.projection.paths import kernels, stored, variables
from reductions.solvers.projection.paths.kernels import CENTRE, COST
from reductions.solvers.projection.paths.shard import Shard, dealt
from reductions.solvers.projection.paths.variables import Steps
from reductions.solvers.shared.best import Best

# Lengths fall from here by about gamma an iteration, so short paths are violated first and long ones gradually.
_FIRST_LENGTH = 0.4
_FIRST_GAMMA = 0.1  # the proximal step, until the first restart balances it
_PENALTY_PER_EDGE = 0.1  # added in a search: otherwise noise in the lengths fills the working set with long paths
_MARGIN = 0.02  # by which a new row must be violated
_FULL_AT = 0.1  # the gap of the working set below which both shrink in proportion
_FASTEST_FALL = 4.0  # the factor by which they may shrink at one check
_SCARCE = 0.04  # new rows for each one held: with fewer, the penalty hides longer paths, and must stay lower
_CEILING_FALL, _CEILING_RISE = 0.7, 1.2  # after such a search, and after any other
_FINE_BELOW = 1e-4  # the share of their full size below which lengths are no longer rounded to 32 bits
# While many lengths are near 0, balls are far larger than they will be in the end. So a search is held to these.
_LEAST_SEARCH_WORK = 5e8
_SEARCH_SHARE = 0.3  # of all work so far
_LEAST_NEW_ROWS = 6e6  # if all points gave as many as the one that gives most
_NEW_ROWS_PER_MEMBER = 3
_LEAST_SCANNED = 20_000  # arcs for each batch of sources
_SEARCH_WEIGHT = 1.7  # sweeps gain more than fresh rows, so a search is counted above its cost
_WORK_PER_UPPER_BOUND = 6  # times its own, unless it may end the solve
_PERIOD = 2.5  # times the root of the iterations so far
_CONTRACT_FROM = 2000  # points; the labels of fewer fit the cache as they are


def solve(signed: SignedProgram, run: Run) -> Answer:
    method = _Paths(signed, run)
    return method.answer(*drive(method, signed, run))


class _Paths(Method):
    """The `Method` for lengths on the attracting pairs. Bounds and restarts use the mean of the iterates."""

    def __init__(self, signed: SignedProgram, run: Run) -> None:
        self._signed, self._run = signed, run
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
        costs, sizes = separator.costs, np.abs(signed.weights)
        self._steps = Steps(_FIRST_GAMMA, NEGLIGIBLE * np.max(sizes, where=np.isfinite(sizes), initial=0.0))
        self.best = Best(signed.offset, 1e-13 * (abs(signed.offset) + np.sum(costs, where=np.isfinite(costs))))
        self._penalty_scale, self._searches, self._losses, self._ceiling = 1.0, 0, 0, 1.0
        self._work = self._search_work = self._work_at_upper_bound = self._upper_bound_work = 0.0
        self._seconds_to_check = self._seconds_to_offer = 0.0
        self._begin(variables.new_table(costs, _FIRST_LENGTH))
        # Everything apart, except what must be together. This is quick, and no time limit may cut it short.
        apart = self._point(1.0 * np.isfinite(costs))
        if (known := path_costs(separator.owned, apart, run.pool)) is not None:
            self.best.offer_point(apart, signed.offset + _best_stretch(known.sums)[0])

    def _begin(self, edges: Floats) -> None:
        self._edges, self._averaged = edges, 0
        self._claims, sizes = self._shards.call("claim", None)
        self._rows, self._members, self._variables = sizes + np.zeros(3)
        self._anchor()
        self._reload()

    @property
    def row_count(self) -> int:
        return int(self._rows)

    @property
    def is_late(self) -> bool:
        return self._run.should_stop() or self._seconds_left <= 0

    @property
    def _seconds_left(self) -> float:
        """The last upper bound and its check each search from every point, so time is set aside for them."""
        return self._run.remaining - 3 * self._seconds_to_offer

    def work(self) -> tuple[float, float, float]:
        iteration = 100 + 4 * self._members + 2 * self._variables + 4 * len(self._z)
        search = 2e5 + self._search_work + 3 * iteration + 20 * len(self._z)
        return iteration, _SEARCH_WEIGHT * search, search + 3 * iteration

    def search(self) -> None:
        self._claims, sizes = self._shards.search(self._mean(), self._aim(), self._steps, self._seconds_left)
        self._shards.call("share", self._claims, self._steps)
        self._rows, self._members, self._variables, self._search_work, new_rows = sizes + np.zeros(5)
        is_scarce = new_rows < _SCARCE * self._rows
        ceiling = _CEILING_FALL * self._penalty_scale if is_scarce else _CEILING_RISE * self._ceiling
        self._ceiling = min(max(ceiling, self._run.options.tol), 1.0)
        self._work, self._searches = self._work + self._search_work, self._searches + 1
        self._recover()

    def _aim(self) -> Aim:
        n, scale, sources = self._signed.n, self._penalty_scale, max(len(self._separator.sources), 1)
        most_rows = max(_LEAST_NEW_ROWS, _NEW_ROWS_PER_MEMBER * (self._members + len(self._signed.u))) / sources
        most_work = max(_LEAST_SEARCH_WORK, _SEARCH_SHARE * self._work)
        most_scanned = max(int(most_work * LANES / (arc_work(n) * sources)), _LEAST_SCANNED)
        penalty, default = _PENALTY_PER_EDGE * scale, 1 - _MARGIN * scale
        return Aim(penalty, default, math.ceil(most_rows), most_scanned, self._searches + 1, n >= _CONTRACT_FROM)

    def advance(self, count: int) -> None:
        for _ in range(count):
            kernels.recentre(self._z, self._shards.call("sweep", self._z).on_edges, self._edges[CENTRE], self._totals)
        self._averaged += count
        self._work += count * self.work()[0]

    def check(self, iterations: int) -> Ending | None:
        best, offset, tol = self.best, self._signed.offset, self._run.options.tol
        if iterations or self.row_count:
            lengths = self._mean()
            lower, value = self._evaluate(lengths)
            self._recover()
            floor = self._penalty_scale / _FASTEST_FALL if iterations else 0.0
            self._penalty_scale = min(max(relative_gap(lower, value) / _FULL_AT, floor, 1e-13), self._ceiling)
            wait = _WORK_PER_UPPER_BOUND * max(self._upper_bound_work, self._search_work)
            is_due = self._work - self._work_at_upper_bound >= wait
            may_end = relative_gap(best.lower, offset + value, best.noise) <= tol
            if best.gap > tol and (is_due or may_end or self.is_late):
                self._offer(lengths)
        return Ending.FINISHED if best.gap <= tol else None

    def _evaluate(self, lengths: Floats) -> tuple[float, float]:
        """Without the offset: the bound of the mean, and its value if only the rows of the working set counted."""
        edges, call = self._edges, self._shards.call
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
            self._losses, self.best.lower = self._shards.losses, self._signed.offset
            self._begin(variables.new_table(self._separator.costs, self._mean()))

    def _offer(self, lengths: Floats) -> None:
        run, started, point = self._run, self._run.seconds, self._point(lengths)
        # The check of the best point takes as long as this did for it, and both must fit into the time that is left.
        costs = self._shards.costs(point.lengths, min(run.remaining / 2, run.remaining - self._seconds_to_check))
        if costs is not None:
            self._upper_bound_work, self._work_at_upper_bound = costs.work, self._work
            value, stretch = _best_stretch(costs.sums)
            if self.best.offer_point(self._point(stretch * point.lengths), self._signed.offset + value):
                self._seconds_to_check = run.seconds - started
            self._seconds_to_offer = max(run.seconds - started, self._seconds_to_check)

    def _point(self, lengths: Floats) -> PathMetric:
        lengths = np.minimum(lengths, 1.0)
        lengths = lengths if self._penalty_scale < _FINE_BELOW else np.ceil(lengths * COARSE) / COARSE
        return PathMetric(self._signed.n, self._separator.u, self._separator.v, lengths, 1.0)

    def restart_period(self, done: int) -> float:
        """A search looks at the mean, which a long average would keep from following new rows."""
        return min(super().restart_period(done), _PERIOD * math.sqrt(done))

    def restart(self) -> None:
        self._steps = self._steps._replace(gamma=rebalanced(self._steps.gamma, *np.sqrt(self._anchor())))
        self._reload()

    def _anchor(self) -> Floats:
        lengths = self._mean()
        load, moves = self._shards.call("anchor", lengths, self._averaged, self._steps)
        return moves + self._steps.anchor(self._edges, lengths, load)

    def _reload(self) -> None:
        self._shards.call("reload", self._claims, self._steps)
        self._z, self._totals, self._averaged = self._steps.z(self._edges), np.zeros(len(self._claims)), 0

    def _mean(self) -> Floats:
        """The lengths, averaged since the last restart."""
        return self._totals / self._averaged if self._averaged else np.maximum(self._edges[CENTRE], 0.0)

    def arrays(self) -> Mapping[str, Any]:
        if self.shape is None:
            return {}
        parts = [piece.state(self._averaged) for piece in self._shards.pieces]
        return stored.as_arrays(parts, self._signed.n, self._mean(), self._steps.gamma, self._run.pool)

    def restore(self, arrays: Mapping[str, Any]) -> None:
        paths, costs, lengths = stored.from_arrays(arrays, self._signed, len(self._z))
        if np.all(costs > 0):  # else some pair no longer repels, and its rows mean nothing
            for piece in self._shards.pieces:
                chosen = np.isin(paths.u, piece.sources)
                piece.restore(paths.part(chosen), costs[chosen])
            self._steps = self._steps._replace(gamma=min(max(float(arrays["gamma"]), 1e-2), 10.0))
            self._begin(variables.new_table(self._separator.costs, lengths))

    def answer(self, ending: Ending, iterations: int, state: Any) -> Answer:
        best, state = self.best, None if self.shape is None else state
        figures: Any = {"lower": best.lower, "upper": best.upper, "gap": best.gap}
        rows = self._shards.proof(self._seconds_to_check) if self.shape is None else self._shards.proof()
        return Answer(NAME, ending, best.point, rows, **figures, iterations=iterations, state=state)


def _best_stretch(sums: Floats) -> tuple[float, float]:
    """The least cost, and its factor. Stretching by 1 / (1 - 2^-k) clears all shortfalls below 2^-k."""
    cleared = np.append(0.5 ** np.arange(1, LEVELS), 0.0)
    _, together, repelling, short = np.cumsum(sums, axis=0).T
    apart = np.append(np.cumsum(sums[:0:-1, 0])[::-1], 0.0)
    with np.errstate(invalid="ignore"):
        values = apart + (together + short - np.where(cleared > 0, cleared * repelling, 0.0)) / (1 - cleared)
    best = np.argmin(values := np.where(np.isnan(values), math.inf, values))
    return float(values[best]), 1 / (1 - cleared[best])
