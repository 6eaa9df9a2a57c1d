"""Find violated triangle inequalities: for each pair, the shortest detour over one other point."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from reductions.arrays import Floats, Ints, arc_index, pair_index, pairs_of
from reductions.kernels.triangles import FEW_POINTS
from reductions.kernels.triangles.grid import largest_size
from reductions.runtime.threads import Pool


class Violated(NamedTuple):
    """Rows of three sides, as positions in the vector of pairs, and how far each is exceeded."""

    sides: Ints  # (m, 3) uint32: the long side first, and the rows sorted by it
    excess: Floats

    @classmethod
    def of(cls, sides: Sequence[Ints], excess: Floats) -> "Violated":
        return cls(np.stack(sides, axis=1, dtype=np.uint32, casting="unsafe"), excess)

    @property
    def long(self) -> Ints:
        return self.sides[:, 0].astype(np.int64)

    @property
    def worst(self) -> float:
        return float(self.excess.max(initial=0.0))


def violated_triangles(
    x: Floats,
    n: int,
    threshold: float,
    pool: Pool,
    sign: float = -1.0,
    limit: float = 0.0,
    *,
    directed: bool = False,
    salt: int = 0,
    enough: float = 1.0,
    should_stop: Callable[[], bool] = bool,
) -> Violated:
    """For each pair ij in turn, the k at which  x_ij + sign (x_ik + x_kj) - limit  is largest, if above `threshold`.

    x is condensed, or if `directed`, holds the entries off the diagonal row by row.
    Excesses are computed in float64. With a threshold of 0 no violated pair is missed. `salt` varies the choice
    among equally violated rows. Where the share `enough` of the pairs prove violated through some of the points k,
    the other points may be skipped. Once `should_stop()`, the rest of the matrix is.
    """
    x = np.ascontiguousarray(x, dtype=np.float64)
    largest = largest_size(x, pool)
    if n < 3 or largest == 0:
        return Violated(np.empty((0, 3), np.uint32), np.empty(0))
    if n <= FEW_POINTS:
        return _scan_at_once(x, n, threshold, -sign, limit, salt, directed)
    from reductions.kernels.triangles.tiled_scan import scan_tiles

    return Violated(*scan_tiles(x, n, threshold, largest, -sign, limit, salt, enough, pool, should_stop, directed))


def _scan_at_once(
    x: Floats, n: int, threshold: float, sign: float, limit: float, salt: int, directed: bool
) -> Violated:
    u, v = pairs_of(n, directed)
    square = np.full((n, n), np.inf)
    square[v, u] = square[u, v] = sign * x
    detours = square[u] + square.T[v]
    shortest = detours.min(axis=1)
    long = np.flatnonzero((excess := x - shortest - limit) > threshold)
    turns = (np.arange(n) + (7 * salt + 13 * long)[:, None]) % n
    middle = np.where(detours[long] == shortest[long, None], turns, n).argmin(axis=1)
    index = arc_index if directed else pair_index
    return Violated.of([long, index(n, u[long], middle), index(n, middle, v[long])], excess[long])
