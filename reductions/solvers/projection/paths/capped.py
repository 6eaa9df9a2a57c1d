"""Solve the LP of a `ConstrainedProgram` on a working set of pairs: the attracting ones, and those that paths join.

A size or group row counts only the pairs of the working set, as the others are at distance 1.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from reductions.arrays import Bools, Floats, Ints
from reductions.check.signed import examine
from reductions.families.cap import needed_lengths
from reductions.families.path import nodes_of
from reductions.families.short_paths.records import Aim, ShortPaths
from reductions.families.short_paths.separator import PathSeparator
from reductions.forms.answer import Answer, Ending
from reductions.forms.certificate import relative_gap
from reductions.forms.constrained import CapMultipliers, ConstrainedProgram, looked_up
from reductions.forms.rows import FamilyRows
from reductions.kernels.balls import NO_LIMIT
from reductions.kernels.components import components
from reductions.kernels.shortest_paths import PathMetric
from reductions.runtime.run import Run
from reductions.runtime.warm_starts import pairs_digest
from reductions.solvers.projection.driver import NAME, Method, balanced, drive
from reductions.solvers.projection.paths import capped_kernels as kernels
from reductions.solvers.shared.best import Best

_FIRST_LENGTH = 0.6  # of every edge: no path of two edges is short yet
_FIRST_GAMMA = 0.1  # the proximal step, until the first restart balances it
_LEAST_WEIGHT = 0.02  # of the median attraction: added to each cost for its step, since many pairs have none
_PENALTY_PER_EDGE = 0.1  # added in a search, to favour paths of few edges
_MARGIN = 0.05  # by which a new row must be violated
_FULL_AT = 0.1  # the gap of the working set below which both shrink in proportion
_NEW_ROWS = 500_000  # from one search, about; each node gives those to its nearest
_FAINT = 1e-150  # a repulsion that makes the search look at neutral pairs too


def solve(program: ConstrainedProgram, run: Run) -> Answer:
    method = _Capped(program, run)
    ending, iterations, state = drive(method, program, run)
    best = method.best
    figures: Any = {"lower": best.lower, "upper": best.upper, "gap": best.gap}
    return Answer(NAME, ending, best.point, method.proof(), **figures, iterations=iterations, state=state)


class _Pairs(NamedTuple):
    """The edges, then the other pairs. `totals` sums x over the iterations that are averaged, from `anchor`."""

    u: Ints
    v: Ints
    weights: Floats
    x: Floats
    totals: Floats
    anchor: Floats
    anchor_load: Floats


class _Capped(Method):
    """The key of a size row is  node x (n + 1),  and that of a group row is greater by 1 + group."""

    def __init__(self, program: ConstrainedProgram, run: Run) -> None:
        self._program, self._run, signed = program, run, program.signed
        attracting, n = signed.weights > 0, signed.n
        u, v, weights = signed.u[attracting], signed.v[attracting], signed.weights[attracting]
        x, self._edges, self._gamma = _FIRST_LENGTH * np.isfinite(weights), len(u), _FIRST_GAMMA
        self._pairs = _Pairs(u, v, weights, x, 0 * x, x.copy(), 0 * x)
        self._floor = _LEAST_WEIGHT * (float(np.median(weights[x > 0])) if x.any() else 1.0)
        faint = np.where(signed.weights == 0, -_FAINT, signed.weights)
        searched = replace(signed, weights=faint, repulsion=np.maximum(signed.repulsion, _FAINT))
        self._separator = PathSeparator(searched)
        self._classes = components(n, u, v, x == 0)
        self._paths = kernels.Paths(np.zeros(1, np.int64), np.zeros(0, np.int32), np.zeros(0), np.zeros(0))
        self._keys, self._y, self._y_totals = np.zeros(0, np.int64), np.zeros(0), np.zeros(0)
        self._averaged, self._searches, self._search_work, self._scale, self._average_wins = 0, 0, 0.0, 1.0, False
        self.best = Best(signed.offset, noise=1e-13 * (abs(signed.offset) + np.sum(weights[x > 0])))
        self.shape = (n, pairs_digest(u, v), "capped")
        self._build_caps()
        self._keep_proof(signed.offset, self._paths.multipliers, self._y)
        self._offer(np.where(x > 0, 1.0, 0.0))

    @property
    def row_count(self) -> int:
        return len(self._paths.multipliers) + len(self._keys)

    def work(self) -> tuple[float, float, float]:
        iteration = 100 + 5 * (len(self._paths.members) + self._caps.nnz) + 3 * len(self._pairs.x)
        search = 1e6 + self._search_work + 15 * iteration
        return iteration, 1.5 * search, 3 * self._search_work + 6 * iteration

    def _build_caps(self) -> None:
        """The rows  caps @ (1 - x) <= room,  which keep their multipliers, and the step of each pair."""
        (u, v, weights, *_), limits, n = self._pairs, self._program.limits, self._program.signed.n
        pair = np.tile(np.flatnonzero(weights > -np.inf), 2)
        node, other = np.append(u[weights > -np.inf], v[weights > -np.inf]), u[pair] + v[pair]
        other -= node
        grouped, sized = limits.groups[other] >= 0, (limits.sizes[other] > 0) & (limits.most < np.inf)
        keys = np.append(node[sized] * (n + 1), node[grouped] * (n + 1) + 1 + limits.groups[other[grouped]])
        if grouped.any():
            keys, row = np.unique(keys, return_inverse=True)
        else:
            keys, row = np.arange(n * sized.any()) * (n + 1), node[sized]
        values, columns = np.append(limits.sizes[other[sized]], np.ones(grouped.sum())), (pair[sized], pair[grouped])
        self._caps = sp.csr_array((values, (row, np.concatenate(columns))), (len(keys), len(u)))
        self._room = np.where(keys % (n + 1), 1.0, limits.most - limits.sizes[keys // (n + 1)])
        self._y, self._y_totals = (looked_up(self._keys, old, keys, 0.0) for old in (self._y, self._y_totals))
        self._keys, self._costs = keys, np.where(np.isinf(weights), 0.0, weights)
        self._sizes = np.abs(self._costs) + self._caps.T @ self._y + self._floor

    def _load(self, of_paths: Floats, of_caps: Floats) -> Floats:
        return kernels.loads(self._paths, of_paths, len(self._costs)) - self._caps.T @ of_caps

    def _iterate(self, average: bool) -> tuple[Floats, Floats, Floats]:
        if average and self._averaged:
            count = self._averaged
            return self._pairs.totals / count, self._paths.totals / count, self._y_totals / count
        return self._pairs.x.copy(), self._paths.multipliers.copy(), self._y.copy()

    def search(self) -> None:
        self._searches += 1
        x, margin, pairs = self._iterate(self._searches % 2 == 0)[0], _MARGIN * self._scale, self._pairs
        lengths, separator = np.minimum(x, kernels.shortest_known(self._paths, x)) - margin, self._separator
        most_rows = max(_NEW_ROWS // separator.n, 8)
        aim = Aim(_PENALTY_PER_EDGE * self._scale, 1 - margin, most_rows, NO_LIMIT, self._searches)
        query, run = separator.query(x[: self._edges], aim), self._run
        found, self._search_work = separator.everywhere(query, pairs.u, pairs.v, lengths, run.pool, run.should_stop)
        self._admit(found)

    def _weights(self, u: Ints, v: Ints) -> Floats:
        signed, groups = self._program.signed, self._program.limits.groups
        unlisted = -signed.repulsion[u] * signed.repulsion[v]
        weights = looked_up(signed.u * signed.n + signed.v, signed.weights, u * signed.n + v, unlisted)
        return np.where((groups[u] == groups[v]) & (groups[u] >= 0), -np.inf, weights)

    def _admit(self, found: ShortPaths) -> None:
        """Add rows, and drop those that are idle, along with the pairs that have no row left."""
        paths, size, fresh = self._paths, len(self._pairs.x), found.places < 0
        own = np.where(fresh, size + np.cumsum(fresh) - 1, found.places)
        members = found.members.astype(np.int32)
        members[np.cumsum(found.widths) - found.widths] = own
        keep: Bools = (paths.totals > 0) | (paths.multipliers > 0)
        used = np.arange(size + fresh.sum()) < self._edges
        used[own] = used[paths.members[paths.starts[:-1][keep]]] = True
        widths, none = np.diff(paths.starts), np.zeros(len(own))
        self._paths = kernels.Paths(
            np.concatenate([[0], np.cumsum(np.append(widths[keep], found.widths))]),
            (np.cumsum(used, dtype=np.int32) - 1)[np.append(paths.members[np.repeat(keep, widths)], members)],
            np.append(paths.multipliers[keep], none),
            np.append(paths.totals[keep], none),
        )
        ends = self._separator.order[found.ranks[fresh]].astype(np.int64), found.v[fresh].astype(np.int64)
        weights = self._weights(*ends)
        x = np.where(np.isinf(weights), 1.0, found.lengths[fresh])
        new = (*ends, weights, x, self._averaged * x, x, 0 * x)
        self._pairs = _Pairs(*(np.append(old, added)[used] for old, added in zip(self._pairs, new)))
        self._build_caps()

    def advance(self, count: int) -> None:
        pairs, caps = self._pairs, self._caps
        steps = np.isfinite(pairs.weights) * self._gamma / self._sizes
        z = pairs.x - steps * (self._costs + self._load(self._paths.multipliers, self._y))
        rows = kernels.Caps(caps.indptr.astype(np.int64), caps.indices, caps.data, self._room, self._y, self._y_totals)
        kernels.iterate(np.column_stack([z, steps]), pairs.x, pairs.totals, self._paths, rows, count)
        self._averaged += count

    def check(self, iterations: int) -> Ending | None:
        if iterations or len(self._paths.multipliers):
            last, mean = self._evaluate(average=False), self._evaluate(average=True)
            self._average_wins = mean >= last
            self._offer(self._iterate(average=True)[0][: self._edges])
            gap = relative_gap(mean - self._program.signed.offset, self._working_value())
            self._scale = min(max(gap / _FULL_AT, self._scale / 4, 1e-13), 1.0)
        return Ending.FINISHED if self.best.gap <= self._run.options.tol else None

    def _working_value(self) -> float:
        """The cost of the average if no other path were shorter. A row's excess is charged at twice its multiplier."""
        (x, of_paths, of_caps), weights = self._iterate(average=True), self._pairs.weights
        x = np.minimum(x, kernels.shortest_known(self._paths, x))
        together = np.where(weights == -np.inf, 2 * kernels.loads(self._paths, of_paths, len(x)), -self._costs)
        excess = np.maximum(self._caps @ (1 - x) - self._room, 0.0)
        return float(np.maximum(self._costs, 0.0) @ x + np.maximum(together, 0.0) @ (1 - x) + 2 * of_caps @ excess)

    def _evaluate(self, average: bool) -> float:
        (_, of_paths, of_caps), weights = self._iterate(average), self._pairs.weights
        together = np.maximum(-weights, 0.0) + self._caps.T @ of_caps
        apart = np.maximum(weights, 0.0) + kernels.loads(self._paths, of_paths, len(weights))
        bound = self._program.signed.offset + float(np.minimum(together, apart).sum() - self._room @ of_caps)
        self._keep_proof(bound, of_paths, of_caps)
        return bound

    def _keep_proof(self, bound: float, of_paths: Floats, of_caps: Floats) -> None:
        self.best.offer_bound(bound, (self._paths, self._pairs.v, of_paths, self._keys, of_caps))

    def _offer(self, lengths: Floats) -> None:
        """Lengthen the edges at each node, or class of nodes that must be together, until its rows hold."""
        signed, classes, pool = self._program.signed, self._classes, self._run.pool
        u, v = self._pairs.u[: self._edges], self._pairs.v[: self._edges]
        point, needs = PathMetric(signed.n, u, v, lengths * (classes[u] != classes[v]), 1.0), np.zeros(signed.n)
        np.maximum.at(needs, classes, needed_lengths(self._program, point, pool))
        added = np.maximum(needs[classes[u]], needs[classes[v]]) * (classes[u] != classes[v])
        point = replace(point, lengths=np.minimum(point.lengths + added + 1e-12 * (added > 0), 1.0))
        self.best.offer_point(point, examine(signed, Answer(NAME, point=point), pool).upper)

    def restart(self) -> None:
        pairs, free = self._pairs, np.isfinite(self._pairs.weights)
        pairs.x[:], self._paths.multipliers[:], self._y = self._iterate(self._average_wins)
        load = self._load(self._paths.multipliers, self._y)
        moves = (pairs.x - pairs.anchor)[free], (load - pairs.anchor_load)[free]
        self._gamma = balanced(self._gamma, *moves, self._sizes[free])
        pairs.anchor[:], pairs.anchor_load[:], self._averaged = pairs.x, load, 0
        pairs.totals[:] = self._paths.totals[:] = self._y_totals[:] = 0.0

    def arrays(self) -> Mapping[str, Any]:
        pairs, paths = self._pairs, self._paths
        rows = {"starts": paths.starts, "members": paths.members, "multipliers": paths.multipliers.copy()}
        caps = {"cap_keys": self._keys, "cap_multipliers": self._y.copy()}
        return {"u": pairs.u, "v": pairs.v, "centre": pairs.x.copy(), "gamma": self._gamma, **rows, **caps}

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
            and arrays["gamma"] > 0
        ):
            raise ValueError("The stored state does not fit the problem.")
        weights = self._weights(u, v)
        x = np.where(np.isinf(weights), weights < 0, np.minimum(x, 1.0))
        self._pairs = _Pairs(u, v, weights, x, 0 * x, x.copy(), 0 * x)
        self._paths, self._gamma = kernels.Paths(starts, members.astype(np.int32), y, 0 * y), float(arrays["gamma"])
        self._keys, self._y, self._y_totals = keys, of_caps, 0 * of_caps
        self._build_caps()
        self._pairs.anchor_load[:] = self._load(y, self._y)

    def proof(self) -> CapMultipliers:
        paths, ends, of_paths, keys, of_caps = self.best.multipliers
        n, widths, families = self._program.signed.n, np.diff(paths.starts), []
        for width in np.unique(widths[of_paths > 0]):
            rows = np.flatnonzero((widths == width) & (of_paths > 0))
            members = paths.members[paths.starts[rows, None] + np.arange(width)]
            nodes = nodes_of(ends[members[:, 0]], members[:, 1:], self._pairs.u, self._pairs.v)
            families.append(FamilyRows("path", nodes, of_paths[rows]))
        node, kind = np.divmod(keys, n + 1)
        of_sizes, grouped = np.bincount(node, of_caps * (kind == 0), n), (kind > 0) & (of_caps > 0)
        return CapMultipliers(
            tuple(families), of_sizes.astype(np.float64), np.column_stack([node, kind - 1])[grouped], of_caps[grouped]
        )
