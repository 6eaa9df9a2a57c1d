"""Which families are searched for violated rows, on which kind of node.

The counts were set by benchmarks/exact.py.
"""

from collections.abc import Callable

import numpy as np

from reductions.arrays import Floats, Ints
from reductions.families import by_width, mixed, odd_clique, odd_cycle, odd_wheel, partition, path, pigeonhole, triangle
from reductions.families.short_paths.records import Aim
from reductions.families.short_paths.separator import PathSeparator
from reductions.forms.pair_costs import PairCosts
from reductions.forms.signed_program import SignedProgram
from reductions.kernels.balls import NO_LIMIT
from reductions.kernels.shortest_paths import adjacency
from reductions.runtime.threads import Pool

TOP_LEVEL = 2  # level 0 has only triangles or cycles, and each further level adds longer rows
_FIRST_THRESHOLD = 0.02  # the least violation of a new row. It falls while none are found.
_LAST_THRESHOLD = 1e-7  # and no further than this
_TRIANGLES = 30  # new rows per point in one round, as are the next three
_STARS = 5
_PARTITION_ROWS = 2
_ODD_CLIQUES = 4  # of each size
_SEARCHES = 6  # for odd cliques or pigeonhole rows, per point and round
_LARGEST_PARTITION_ROW = 14  # b'b: longer rows slow the sweeps more than they raise the bound
_STAR_NOISE = 0.25  # the share by which the choice of a star's leaves is varied
_PENALTIES = (0.1, 0.02, 1e-4)  # per edge of an odd cycle: long cycles are sought only once short ones are scarce
_SCARCE = 0.05  # rows per point


class Separator:
    """The searches of one node."""

    def __init__(self, level: int, rng: np.random.Generator, should_stop: Callable[[], bool]) -> None:
        self.level, self._rng, self._should_stop, self._threshold = level, rng, should_stop, _FIRST_THRESHOLD

    def violated(self, costs: PairCosts, x: Floats) -> mixed.MixedRows:
        if costs.is_cut:
            groups = (self._odd_cliques if costs.is_complete else self._odd_cycles)(costs, x)
        else:
            groups = (self._among_all_pairs if costs.is_complete else self._among_listed_pairs)(costs, x)
        if sum(len(rows) for _, rows in groups) < _SCARCE * costs.n:
            self._threshold = max(self._threshold / 4, _LAST_THRESHOLD)
        side = costs.side
        owners = np.repeat(np.arange(len(side.limits)), np.diff(side.starts))
        if len(side.limits):
            levels = np.bincount(owners, side.values * (1 - _square(costs, 1 - x)[side.u, side.v]), len(side.limits))
            groups.append((mixed.SIDE, np.flatnonzero(levels > side.limits)[:, None]))
        return mixed.of(*groups)

    def _among_all_pairs(self, costs: PairCosts, x: Floats) -> list[tuple[int, Ints]]:
        n, rng = costs.n, self._rng
        found = triangle.violated(x, n, self._threshold, Pool(1), salt=int(rng.integers(2**20)))
        nodes = triangle.nodes_of(n, found.sides[_largest(found.excess, _TRIANGLES * n)])
        nodes[:, 2] = ~nodes[:, 2]
        groups = [(mixed.PARTITION, nodes)]
        if 0 < costs.most_parts < n:
            rows = pigeonhole.violated(
                _square(costs, 1 - x), costs.most_parts, rng.integers(n, size=_SEARCHES * n), self._threshold, rng
            )
            groups.append((mixed.PIGEONHOLE, rows))
        if self.level:
            groups.append(self._stars(costs, x, x < 1 - _FIRST_THRESHOLD))
        if self.level == TOP_LEVEL:
            together, most = _square(costs, 1 - x), _PARTITION_ROWS * n
            groups.append((mixed.PARTITION, partition.violated(together, most, most, _LARGEST_PARTITION_ROW, rng)))
            groups.append((mixed.ODD_WHEEL, odd_wheel.violated(together, rng)))
        return groups

    def _among_listed_pairs(self, costs: PairCosts, x: Floats) -> list[tuple[int, Ints]]:
        n, u, v, threshold = costs.n, costs.u, costs.v, self._threshold
        separator = PathSeparator(SignedProgram(n, u, v, np.ones(len(u)), np.zeros(n)))
        query = separator.query(x, Aim(threshold, 0.0, n, NO_LIMIT, int(self._rng.integers(2**20))))
        found, _ = separator.everywhere(query, u, v, x - threshold, Pool(1), self._should_stop)
        found.members[np.cumsum(found.widths) - found.widths] = found.v
        walks = by_width(found.widths, found.members.astype(np.int64))
        groups = [(mixed.PATH, path.nodes_of(walk[:, 0].copy(), walk[:, 1:].copy(), u, v)) for walk in walks]
        return [*groups, self._stars(costs, x, slice(None))] if self.level else groups

    def _stars(self, costs: PairCosts, x: Floats, pairs: np.ndarray | slice) -> tuple[int, Ints]:
        graph, noise = adjacency(costs.n, costs.u[pairs], costs.v[pairs]), 1 + _STAR_NOISE * self._rng.random(costs.n)
        return mixed.PARTITION, partition.stars(graph, 1 - x[pairs][graph.edges], costs.is_complete, _STARS, noise)

    def _odd_cycles(self, costs: PairCosts, x: Floats) -> list[tuple[int, Ints]]:
        groups = []
        for penalty in _PENALTIES:
            sources = self._rng.permutation(costs.n)
            rows = odd_cycle.violated(costs.n, costs.u, costs.v, x, sources, penalty, self._threshold)
            groups.append((mixed.ODD_CYCLE, rows))
            if len(rows) > _SCARCE * costs.n:
                break
        return groups

    def _odd_cliques(self, costs: PairCosts, x: Floats) -> list[tuple[int, Ints]]:
        n, signs, groups = costs.n, _square(costs, 1 - 2 * x), []
        rows: Ints = self._rng.integers(n, size=(_SEARCHES * n, 1))
        for size in range(3, min(n, 7 if self.level else 3) + 1, 2):
            rows, excess = odd_clique.search(signs, rows, size, self._rng)
            best = _largest(excess, _ODD_CLIQUES * n)
            groups.append((mixed.ODD_CLIQUE, rows[best[excess[best] > self._threshold]]))
        return groups


def _square(costs: PairCosts, values: Floats) -> Floats:
    square = np.ones((costs.n, costs.n))
    square[costs.u, costs.v] = square[costs.v, costs.u] = values
    return square


def _largest(excess: Floats, most: int) -> Ints:
    return np.arange(len(excess)) if len(excess) <= most else np.sort(np.argpartition(-excess, most)[:most])
