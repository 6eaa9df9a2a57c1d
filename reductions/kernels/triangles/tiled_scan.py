"""The scan as a min-plus product of tiles, on all cores."""

from collections.abc import Callable
from typing import Any

import numpy as np

from reductions.arrays import NEGLIGIBLE, Floats, Ints
from reductions.kernels.triangles.simd import TILE, relax_tile
from reductions.kernels.triangles.tiles import arcs_to_tiles, entry_at, pool_for, to_tiles
from reductions.runtime.cache import aligned_empty, prefetch
from reductions.runtime.jit import kernel
from reductions.runtime.threads import Pool

# The scan is up to four times as fast in 32-bit fixed point.
_ONE = 2.0**28  # the largest distance, in fixed point
_FAR = 2.0**30 - 1  # stands for infinity: no sum of two overflows
_RESOLUTION = 1e-7  # the least threshold, relative to the largest distance, that is well above its rounding
_AHEAD = 24  # pairs by which memory is prefetched


def scan_tiles(
    x: Floats,
    n: int,
    threshold: float,
    largest: float,
    sign: float,
    limit: float,
    salt: int,
    enough: float,
    pool: Pool,
    should_stop: Callable[[], bool],
    directed: bool,
) -> tuple[Ints, Floats]:
    """The sides (3, m) and excesses of the rows x[long] - sign (x[left] + x[right]) <= limit that the scan finds."""
    coarse = threshold >= _RESOLUTION * largest > NEGLIGIBLE and n > 2 * TILE
    dtype, unit, far = (np.int32, largest / _ONE, _FAR) if coarse else (np.float64, 1.0, np.inf)
    pool = pool_for(n, pool)
    tiles = (arcs_to_tiles if directed else to_tiles)(x, n, sign / unit, far, far, dtype, pool)
    transposed = np.ascontiguousarray(tiles.transpose(1, 0, 3, 2)) if directed else tiles
    middle, margin = np.full(len(x), -1, np.int32), (limit + threshold) / unit

    def scan(band: int) -> int:
        if should_stop():
            return 0
        shortest, where = aligned_empty((TILE, TILE), dtype), aligned_empty((TILE * TILE,), np.int16)
        return _scan_band(
            tiles, transposed, directed, n, band, sign, margin, far / 2, salt, enough, shortest, where, middle
        )

    starts = np.cumsum([0, *pool.map(scan, range(len(tiles)))])
    sides, excess = np.empty((3, starts[-1]), np.int64), np.empty(starts[-1])
    bands = np.flatnonzero(np.diff(starts)).tolist()
    pool.map(lambda band: _measure_band(x, n, directed, band, middle, sign, limit, starts[band], sides, excess), bands)
    confirmed = excess > threshold
    return (sides, excess) if confirmed.all() else (sides[:, confirmed], excess[confirmed])


@kernel
def _scan_band(
    tiles: Any,
    transposed: Any,
    directed: bool,
    n: int,
    band: int,
    sign: float,
    margin: float,
    cap: float,
    salt: int,
    enough: float,
    shortest: Any,
    where: Ints,
    middle: Ints,
) -> int:
    """Set the middle point k of each pair ij, with i in the band and t_ik + t_kj < sign t_ij - margin; count them.

    The product keeps only the tile in which each detour last improved. The point is then sought in that tile.
    After 1, 2, 4, ... tiles of middle points, it ends if the share `enough` of the pairs have a detour.
    """
    count, found = len(tiles), 0
    now = shortest.reshape(-1)
    for other in range(0 if directed else band, count):
        direct = tiles[other, band].reshape(-1)
        for at in range(TILE * TILE):
            now[at] = max(-cap, min(sign * direct[at] - margin, cap))
            where[at] = -1
        for turn in range(count):
            through = (turn + salt + band + 3 * other) % count
            depth = min(TILE, n - through * TILE)
            relax_tile(shortest, tiles[through, band], tiles[other, through], depth, where, through)
            if enough < 1 and turn & (turn + 1) == 0 and _marked(where) >= enough * TILE * TILE:
                break
        for at in range(TILE * TILE):
            i, j = at // TILE, at % TILE
            u, v, through = band * TILE + i, other * TILE + j, int(where[at])
            if through < 0 or u == v or (u > v and not directed) or max(u, v) >= n:
                continue
            from_u, from_v = tiles[through, band, i], transposed[through, other, j]
            turn, rank = (7 * salt + 13 * i + 29 * j) % TILE, np.int32(TILE)
            for k in range(TILE):
                order = np.int32((k + turn) & (TILE - 1)) if from_u[k] + from_v[k] <= now[at] else np.int32(TILE)
                rank = order if order < rank else rank
            middle[entry_at(n, u, v, directed)] = through * TILE + ((rank - turn) & (TILE - 1))
            found += 1
    return found


@kernel
def _marked(where: Ints) -> int:
    count = np.int32(0)
    for at in range(len(where)):
        count = np.int32(count + (where[at] >= 0))
    return int(count)


@kernel
def _measure_band(
    x: Floats,
    n: int,
    directed: bool,
    band: int,
    middle: Ints,
    sign: float,
    limit: float,
    row: int,
    sides: Ints,
    excess: Floats,
) -> None:
    """Write out the rows that a band proposed, from `row` on, with their excesses in float64."""
    for u in range(band * TILE, min((band + 1) * TILE, n)):
        first = 0 if directed else u + 1
        long = u * (n - 1) if directed else entry_at(n, u, first, False)
        for v in range(first, n):
            if v == u:
                continue
            if v + _AHEAD + 1 < n and middle[long + _AHEAD] >= 0:
                prefetch(x, entry_at(n, middle[long + _AHEAD], v + _AHEAD, directed))
            if middle[long] >= 0:
                left, right = entry_at(n, u, middle[long], directed), entry_at(n, middle[long], v, directed)
                sides[0, row], sides[1, row], sides[2, row] = long, left, right
                excess[row] = x[long] - sign * (x[left] + x[right]) - limit
                row += 1
            long += 1
