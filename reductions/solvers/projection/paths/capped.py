"""Solve the LP of a `ConstrainedProgram` on some of its pairs: the attracting ones, and those that paths join."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from reductions.arrays import Floats, Ints
from reductions.check.path_costs import total_cost
from reductions.families.cap import needed_lengths
from reductions.families.short_paths.records import Aim, ShortPaths
from reductions.families.short_paths.separator import PathSeparator
from reductions.families.stores.working_set import WorkingSet
from reductions.forms.answer import Answer, Ending
from reductions.forms.certificate import relative_gap
from reductions.forms.constrained import ConstrainedProgram, looked_up
from reductions.forms.ragged import positions_of, starts_of
from reductions.kernels.balls import NO_LIMIT
from reductions.kernels.components import components
from reductions.kernels.shortest_paths import PathMetric
from reductions.runtime.run import Run
from reductions.runtime.warm_starts import pairs_digest
from reductions.solvers.projection.driver import NAME, DykstraState, Method, balanced, drive, out_of_memory
from reductions.solvers.projection.paths import capped_rows
from reductions.solvers.projection.paths.capped_rows import CapRows
from reductions.solvers.projection.paths.row_budget import RowCounts, row_budget
from reductions.solvers.projection.paths.upper_bound import partition_metric
from reductions.solvers.projection.row_sweep import LinearRows, iterate_in_unit_box
from reductions.solvers.shared.best import Best


@dataclass(frozen=True)
class _Tuning:
    first_length: float = 0.6  # of every edge: no path of two edges is short yet
    first_gamma: float = 0.1  # the proximal step, until the first restart balances it
    least_weight: float = 0.02  # of the median attraction: added to each cost for its step, since many pairs have none
    penalty_per_edge: float = 0.1  # added in a search, to favour paths of few edges
    margin: float = 0.05  # by which a new row must be violated
    full_at: float = 0.1  # the gap of the working set below which both shrink in proportion
    fastest_fall: float = 4.0  # the factor by which they may shrink at one check
    new_rows: int = 500_000  # from one search, about; each node gives those to its nearest
    least_new_rows: int = 8  # from each node


_TUNING = _Tuning()
_FAINT = 1e-150  # a repulsion that makes the search look at neutral pairs too


def solve(program: ConstrainedProgram, run: Run) -> Answer:
    method = _Capped(program, run)
    state: DykstraState | None
    try:
        ending, iterations, state = drive(method, program, run)
    except MemoryError:
        ending, iterations, state = out_of_memory(method.iterations, run)
    best = method.best
    multipliers = capped_rows.as_multipliers(best.multipliers, program.signed.n)
    figures: Any = {"lower": best.lower, "upper": best.upper, "gap": best.gap}
    return Answer(NAME, ending, best.point, multipliers, **figures, iterations=iterations, state=state)


class _Pairs(NamedTuple):
    """The edges, then the other pairs. `totals` sums x over the iterations that are averaged, from `anchor`."""

    u: Ints
    v: Ints
    weights: Floats
    x: Floats
    totals: Floats
    anchor: Floats
    anchor_load: Floats

    @classmethod
    def at(cls, u: Ints, v: Ints, weights: Floats, x: Floats, averaged: int = 0) -> "_Pairs":
        """Return pairs that have stood at x during the average so far."""
        return cls(u, v, weights, x, averaged * x, x.copy(), np.zeros(len(x)))

    @property
    def costs(self) -> Floats:
        return np.where(np.isinf(self.weights), 0.0, self.weights)


class _Capped(Method):
    """The `Method` for distances in [0, 1] under rows of paths and caps. `best.multipliers` is a working set."""

    def __init__(self, program: ConstrainedProgram, run: Run) -> None:
        self._program = program
        self._run = run
        signed = program.signed
        attracting = signed.weights > 0
        u, v, weights = signed.u[attracting], signed.v[attracting], signed.weights[attracting]
        is_free = np.isfinite(weights)
        self._edges = len(u)
        self._pairs = _Pairs.at(u, v, weights, _TUNING.first_length * is_free)
        self._least_weight = _TUNING.least_weight * (float(np.median(weights[is_free])) if is_free.any() else 1.0)
        faint = np.where(signed.weights == 0, -_FAINT, signed.weights)
        self._separator = PathSeparator(replace(signed, weights=faint, repulsion=np.maximum(signed.repulsion, _FAINT)))
        self._classes = components(signed.n, u, v, ~is_free)
        self._budget = row_budget(signed, run)
        self._gamma = _TUNING.first_gamma
        self.iterations = self._averaged = self._searches = 0
        self._search_work = 0.0
        self._scale = 1.0
        self._average_wins = False
        self.shape = (signed.n, pairs_digest(u, v), "capped")
        self._hold([], capped_rows.caps_of(WorkingSet.empty(), signed.n))
        self.best = Best(signed.offset, noise=1e-13 * (abs(signed.offset) + np.sum(weights[is_free])))
        self.best.offer_bound(signed.offset, self._rows._replace(multipliers=self._rows.multipliers.copy()))
        self._offer_point(self._repaired(1.0 * is_free) if signed.start is None else partition_metric(signed.start))

    def _hold(self, paths: list[WorkingSet], caps: CapRows) -> None:
        """Take these path rows, and cap rows on the present pairs. The weight of a pair divides its step."""
        pairs = self._pairs
        on_pairs = capped_rows.cap_rows(self._program.limits, pairs.u, pairs.v, pairs.weights, caps)
        self._rows = capped_rows.joined(*paths, on_pairs)
        self._path_count = self._rows.count - on_pairs.count
        starts, columns, values, _ = self._rows.matrix
        indices = (columns.view(np.int32), starts.astype(np.int32)) if len(columns) < 2**31 else (columns, starts)
        self._matrix = sp.csr_array((values, *indices), (self._rows.count, len(pairs.x)))
        charges = -on_pairs.matrix.weighted_sum(on_pairs.multipliers, len(pairs.x))
        self._step_weights = np.abs(pairs.costs) + charges + self._least_weight

    @property
    def row_count(self) -> int:
        return self._rows.count

    def work(self) -> tuple[float, float, float]:
        iteration = 100 + 5 * self._matrix.nnz + 3 * len(self._pairs.x)
        search = 1e6 + self._search_work + 15 * iteration
        return iteration, 1.5 * search, 3 * self._search_work + 6 * iteration

    def _iterate(self, average: bool) -> tuple[Floats, Floats]:
        """Return the point and the multipliers: their means since the last restart, or their last values."""
        if average and self._averaged:
            return self._pairs.totals / self._averaged, self._rows.totals / self._averaged
        return self._pairs.x.copy(), self._rows.multipliers.copy()

    def _shortened(self, x: Floats) -> Floats:
        """Return x with each pair no longer than the paths of its rows."""
        matrix = self._rows.matrix
        pairs = matrix.columns[matrix.starts[: self._path_count]].astype(np.intp)
        shortened = x.copy()
        np.minimum.at(shortened, pairs, x[pairs] - (self._matrix @ x)[: self._path_count])
        return shortened

    def search(self) -> None:
        self._searches += 1
        pairs = self._pairs
        separator = self._separator
        run = self._run
        x, _ = self._iterate(average=self._searches % 2 == 0)
        margin = _TUNING.margin * self._scale
        # An entry takes three times the memory that it does in the path solver's own store.
        room = RowCounts(self.row_count, 3 * self._matrix.nnz, len(x)).rows_that_fit(self._budget)
        most_rows = min(max(_TUNING.new_rows // separator.n, _TUNING.least_new_rows), room // separator.n)
        aim = Aim(_TUNING.penalty_per_edge * self._scale, 1 - margin, int(most_rows), NO_LIMIT, self._searches)
        query = separator.query(x[: self._edges], aim)
        wanted = self._shortened(x) - margin
        found, self._search_work = separator.everywhere(query, pairs.u, pairs.v, wanted, run.pool, run.should_stop)
        self._admit(found)

    def _weights(self, u: Ints, v: Ints) -> Floats:
        signed, groups = self._program.signed, self._program.limits.groups
        unlisted = -signed.repulsion[u] * signed.repulsion[v]
        weights = looked_up(signed.u * signed.n + signed.v, signed.weights, u * signed.n + v, unlisted)
        return np.where((groups[u] == groups[v]) & (groups[u] >= 0), -np.inf, weights)

    def _admit(self, found: ShortPaths) -> None:
        """Add rows, and drop those that are idle, along with the pairs that have no row left."""
        rows = self._rows
        is_fresh = found.places < 0
        u = self._separator.order[found.ranks[is_fresh]].astype(np.int64)
        v = found.v[is_fresh].astype(np.int64)
        weights = self._weights(u, v)
        fresh = _Pairs.at(u, v, weights, np.where(np.isinf(weights), 1.0, found.lengths[is_fresh]), self._averaged)
        own_pairs = np.where(is_fresh, len(self._pairs.x) + np.cumsum(is_fresh) - 1, found.places)

        kept = rows.take((rows.names.families == capped_rows.PATH) & (rows.multipliers + rows.totals > 0))
        is_used = np.arange(len(self._pairs.x) + len(u)) < self._edges
        is_used[own_pairs] = True
        is_used[kept.matrix.columns[kept.matrix.starts[:-1]]] = True
        self._pairs = _Pairs._make(np.append(old, new)[is_used] for old, new in zip(self._pairs, fresh))

        # Edges keep their numbers, so only the first column of a row changes.
        numbers = np.cumsum(is_used) - 1
        firsts = kept.matrix.starts[:-1]
        kept_columns = kept.matrix.columns.copy()
        kept_columns[firsts] = numbers[kept_columns[firsts]]
        kept = kept._replace(matrix=kept.matrix._replace(columns=kept_columns))
        starts = starts_of(found.widths)
        found.members[starts[:-1]] = numbers[own_pairs]
        # Runs of one width let the processor foresee where each row ends.
        starts, positions = positions_of(starts, np.argsort(found.widths.astype(np.uint16), kind="stable"))
        columns = found.members[positions]
        new = capped_rows.path_rows(starts, columns, self._pairs.u, self._pairs.v, np.zeros(len(own_pairs)))
        self._hold([kept, new], capped_rows.caps_of(rows, self._program.signed.n))

    def advance(self, count: int) -> None:
        pairs = self._pairs
        rows = self._rows
        matrix = self._matrix
        steps = np.isfinite(pairs.weights) * self._gamma / self._step_weights
        z = pairs.x - steps * (pairs.costs + matrix.T @ rows.multipliers)
        squares = sp.csr_array((np.square(matrix.data), matrix.indices, matrix.indptr), matrix.shape)
        linear = LinearRows.of(rows.matrix, squares @ steps, rows.multipliers, rows.totals)
        iterate_in_unit_box(np.column_stack([z, steps]), pairs.x, pairs.totals, linear, count)
        self._averaged += count
        self.iterations += count

    def check(self, iterations: int) -> Ending | None:
        if iterations or self._path_count:
            last = self._offer_bound(self._iterate(average=False)[1])
            x, multipliers = self._iterate(average=True)
            mean = self._offer_bound(multipliers)
            self._average_wins = mean >= last
            self._offer_point(self._repaired(x[: self._edges]))
            gap = relative_gap(mean - self._program.signed.offset, self._working_value(x, multipliers))
            self._scale = min(max(gap / _TUNING.full_at, self._scale / _TUNING.fastest_fall, 1e-13), 1.0)
        if self.best.gap <= self._run.options.tol:
            return Ending.FINISHED
        return Ending.SEARCHED if self.best.lower >= self._program.signed.enough else None

    def _working_value(self, x: Floats, multipliers: Floats) -> float:
        """Return the cost of x if no other path were shorter. A row's excess is charged at twice its multiplier."""
        pairs = self._pairs
        x = self._shortened(x)
        together = np.where(pairs.weights == -np.inf, 2 * (self._matrix.T @ multipliers), -pairs.costs)
        excess = np.maximum(self._matrix @ x - self._rows.matrix.limits, 0.0)[self._path_count :]
        cost = np.maximum(pairs.costs, 0.0) @ x + np.maximum(together, 0.0) @ (1 - x)
        return float(cost + 2 * multipliers[self._path_count :] @ excess)

    def _offer_bound(self, multipliers: Floats) -> float:
        weights = self._pairs.weights
        least = np.minimum(np.maximum(-weights, 0.0), np.maximum(weights, 0.0) + self._matrix.T @ multipliers)
        bound = self._program.signed.offset + float(least.sum() - self._rows.matrix.limits @ multipliers)
        self.best.offer_bound(bound, self._rows._replace(multipliers=multipliers))
        return bound

    def _repaired(self, lengths: Floats) -> PathMetric:
        """Return the edges, lengthened at each node, or class of nodes that must be together, until its rows hold."""
        n, classes = self._program.signed.n, self._classes
        u, v = self._pairs.u[: self._edges], self._pairs.v[: self._edges]
        is_free = classes[u] != classes[v]
        point = PathMetric(n, u, v, lengths * is_free, 1.0)
        needs = np.zeros(n)
        np.maximum.at(needs, classes, needed_lengths(self._program, point, self._run.pool))
        added = np.maximum(needs[classes[u]], needs[classes[v]]) * is_free
        return replace(point, lengths=np.minimum(point.lengths + added + 1e-12 * (added > 0), 1.0))

    def _offer_point(self, point: PathMetric) -> None:
        signed = self._program.signed
        self.best.offer_point(point, signed.offset + total_cost(signed, point, self._run.pool))

    def restart(self) -> None:
        pairs, rows = self._pairs, self._rows
        pairs.x[:], rows.multipliers[:] = self._iterate(self._average_wins)
        load = self._matrix.T @ rows.multipliers
        is_free = np.isfinite(pairs.weights)
        moves = (pairs.x - pairs.anchor)[is_free], (load - pairs.anchor_load)[is_free]
        self._gamma = balanced(self._gamma, *moves, self._step_weights[is_free])
        pairs.anchor[:] = pairs.x
        pairs.anchor_load[:] = load
        pairs.totals[:] = rows.totals[:] = 0.0
        self._averaged = 0

    def arrays(self) -> Mapping[str, Any]:
        starts = self._rows.matrix.starts[: self._path_count + 1]
        caps = capped_rows.caps_of(self._rows, self._program.signed.n)
        return {
            "u": self._pairs.u,
            "v": self._pairs.v,
            "centre": self._pairs.x.copy(),
            "gamma": self._gamma,
            "starts": starts,
            "members": self._rows.matrix.columns[: starts[-1]].astype(np.int32),
            "multipliers": self._rows.multipliers[: self._path_count].copy(),
            "cap_keys": caps.keys,
            "cap_multipliers": caps.multipliers,
        }

    def restore(self, arrays: Mapping[str, Any]) -> None:
        """Kernels check no index, so we do."""
        u, v, starts, members, keys = (arrays[k].astype(np.int64) for k in ("u", "v", "starts", "members", "cap_keys"))
        x, y, of_caps = (arrays[name].astype(np.float64) for name in ("centre", "multipliers", "cap_multipliers"))
        if not (
            len(x) == len(u) == len(v) > members.max(initial=-1)
            and (starts[0], starts[-1], len(starts), len(keys)) == (0, len(members), len(y) + 1, len(of_caps))
            and all(np.all((part >= 0) & (part < np.inf)) for part in (u, members, x, y, of_caps, np.diff(starts) - 2))
            and np.all((u < v) & (v < self._program.signed.n))
            and all(np.array_equal(a[: self._edges], b) for a, b in zip((u, v), self._pairs))
            and np.all(np.delete(members, starts[:-1]) < self._edges)
            and np.all(np.diff(keys) > 0)
            and arrays["gamma"] > 0
        ):
            raise ValueError("The stored state does not fit the problem.")
        weights = self._weights(u, v)
        self._pairs = _Pairs.at(u, v, weights, np.where(np.isinf(weights), weights < 0, np.minimum(x, 1.0)))
        self._gamma = float(arrays["gamma"])
        paths = capped_rows.path_rows(starts, members.astype(np.uint32), u, v, y)
        self._hold([paths], CapRows(keys, of_caps, np.zeros(len(keys))))
        self._pairs.anchor_load[:] = self._matrix.T @ self._rows.multipliers
