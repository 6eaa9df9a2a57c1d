"""Solve a `SignedProgram` with memory that follows its graph and the working set, not the square of its size."""

import hashlib
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from reductions.arrays import Floats, Ints
from reductions.families.path import PathSeparator, nodes_of
from reductions.forms.answer import Answer, Ending
from reductions.forms.certificate import relative_gap
from reductions.forms.rows import FamilyRows
from reductions.forms.signed_program import SignedProgram
from reductions.kernels.shortest_paths import PathMetric
from reductions.runtime.run import Run
from reductions.solvers.projection.driver import NAME, Method, drive
from reductions.solvers.projection.paths import kernels
from reductions.solvers.projection.paths.cover import Cover
from reductions.solvers.shared.best import Best

_PENALTY_PER_EDGE = 0.1  # added in a search: otherwise noise in the lengths fills the working set with long paths
_MARGIN = 0.05  # by which a new row must be violated
_FULL_AT = 0.1  # the gap of the working set below which both shrink in proportion
_FASTEST_FALL = 4.0  # the factor by which they may shrink at one check


def solve(signed: SignedProgram, run: Run) -> Answer:
    method = _Paths(signed, run)
    return method.answer(*drive(method, signed, run))


class _Evaluated(NamedTuple):
    """An iterate, without the offset: its bound, the multipliers that prove it, and the value of the working set."""

    lower: float
    y: Floats
    value: float

    @property
    def gap(self) -> float:
        return relative_gap(self.lower, self.value)


class _Paths(Method):
    """The `Method` for lengths on the attracting pairs."""

    def __init__(self, signed: SignedProgram, run: Run) -> None:
        self._signed, self._run = signed, run
        attracting = signed.weights > 0
        self._u, self._v = signed.u[attracting], signed.v[attracting]
        self._cover, self._separator = Cover(signed), PathSeparator(signed, run.pool, run.should_stop)
        # Rows carry over to a program with the same edges, whose searches start from the same end of each pair.
        pairs = np.concatenate([self._u, self._v, self._separator.turned], dtype=np.int64)
        self.shape = (signed.n, hashlib.sha256(pairs.data).digest())
        self.best = Best(noise=1e-13 * (abs(signed.offset) + self._separator.all_apart))
        self.best.offer_bound(signed.offset)
        self._penalty_scale, self._searches, self._average_wins = 1.0, 0, False
        self._search_work = self._upper_bound_work = self._work_since_upper_bound = 0.0
        # Everything apart, except what must be together. This is quick, and no time limit may cut it short.
        self._offer(1.0 * np.isfinite(self._cover.costs), must_finish=True)

    @property
    def row_count(self) -> int:
        return len(self._cover.rows.multipliers)

    def work(self) -> tuple[float, float, float]:
        iteration = 100 + 3 * len(self._cover.rows.members) + 2 * len(self._cover.costs)
        search = 2e5 + self._search_work + 3 * iteration
        # Sweeps gain more than fresh rows here, so a search is counted above its cost.
        return iteration, 1.7 * search, search + 3 * iteration

    def search(self) -> None:
        cover, margin = self._cover, _MARGIN * self._penalty_scale
        self._searches += 1
        x = cover.x(average=self._searches % 2 == 0)
        separation = self._separator.violated(
            x[: cover.edges], cover.wanted(x, margin), 1 - margin, _PENALTY_PER_EDGE * self._penalty_scale
        )
        if separation is not None:
            cover.admit(separation.found)
            self._search_work = separation.work
            self._work_since_upper_bound += separation.work

    def advance(self, count: int) -> None:
        self._cover.advance(count)
        self._work_since_upper_bound += count * self.work()[0]

    def check(self, iterations: int) -> Ending | None:
        cover, offset, tol = self._cover, self._signed.offset, self._run.options.tol
        if iterations or self.row_count:
            last, mean = self._run.pool.map(self._evaluate, (False, True))
            best = max(last, mean, key=lambda one: one.lower)
            self.best.offer_bound(offset + best.lower, (cover.rows.counts, cover.rows.members, cover.v, best.y))
            self._average_wins = mean.gap < last.gap
            floor = self._penalty_scale / _FASTEST_FALL if iterations else 0.0
            self._penalty_scale = min(max(mean.gap / _FULL_AT, floor, 1e-13), 1.0)
            # An upper bound costs many searches, so it waits until it may end the solve or adds little work.
            due = self._work_since_upper_bound >= 6 * max(self._upper_bound_work, self._search_work)
            if self.best.gap > tol and (
                due or relative_gap(self.best.lower, offset + mean.value, self.best.noise) <= tol
            ):
                self._offer(cover.x(average=True)[: cover.edges])
            if (
                tol < self.best.gap < 4 * tol
                and relative_gap(self.best.lower, offset + last.value, self.best.noise) <= tol / 2
            ):
                self._offer(cover.x(average=False)[: cover.edges])
        return Ending.FINISHED if self.best.gap <= tol else None

    def _evaluate(self, average: bool) -> _Evaluated:
        cover = self._cover
        y = cover.y(average)
        load = cover.load(y)
        value = cover.working_value(cover.x(average), load)
        kernels.pack(cover.rows, y, load, cover.costs)
        return _Evaluated(float(y.sum()), y, value)

    def _offer(self, lengths: Floats, must_finish: bool = False) -> None:
        if (separation := self._separator.value(lengths, must_finish)) is not None:
            self._upper_bound_work, self._work_since_upper_bound = separation.work, 0.0
            point = PathMetric(self._signed.n, self._u, self._v, np.minimum(separation.stretch * lengths, 1.0), 1.0)
            self.best.offer_point(point, self._signed.offset + separation.value)

    def restart(self) -> None:
        self._cover.restart(self._average_wins)

    def arrays(self) -> Mapping[str, Any]:
        return self._cover.arrays()

    def restore(self, arrays: Mapping[str, Any]) -> None:
        self._cover.restore(arrays)

    def answer(self, ending: Ending, iterations: int, state: Any) -> Answer:
        best = self.best
        rows = tuple(self._as_nodes(*best.multipliers)) if best.multipliers else ()
        figures: Any = {"lower": best.lower, "upper": best.upper, "gap": best.gap}
        return Answer(NAME, ending, best.point, rows, **figures, iterations=iterations, state=state)

    def _as_nodes(self, counts: Ints, members: Ints, ends: Ints, y: Floats) -> Iterator[FamilyRows]:
        """The rows that have a multiplier, each as the walk from the end of its pair."""
        row = entry = 0
        for width, count in enumerate(counts):
            own, used = y[row : row + count], np.flatnonzero(y[row : row + count] > 0)
            if len(used):
                kept = members[entry : entry + count * width].reshape(count, width).take(used, axis=0).astype(np.int32)
                nodes = nodes_of(ends[kept[:, 0] - len(self._u)], kept[:, 1:], self._u, self._v)
                yield FamilyRows("path", nodes, own[used])
            row, entry = row + count, entry + count * width
