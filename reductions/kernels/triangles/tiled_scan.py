"""The scan as a min-plus product of tiles, on all cores."""

from collections.abc import Callable
from typing import Any

import numpy as np

from reductions.arrays import Floats, Ints
from reductions.kernels.triangles.grid import FAR, is_on_grid, unit_for
from reductions.kernels.triangles.simd import TILE, relax_tile
from reductions.kernels.triangles.tiles import arcs_to_tiles, entry_at, pool_for, to_tiles
from reductions.runtime.cache import aligned_empty, prefetch
from reductions.runtime.jit import kernel
from reductions.runtime.threads import Pool

_RESOLUTION = 1e-7  # the least threshold, relative to the largest distance, that is well above the unit of fixed point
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
    """The sides (m, 3) and excesses of the rows x[long] - sign (x[left] + x[right]) <= limit that the scan finds."""
    pool = pool_for(n, pool)
    unit = unit_for(largest) if n > 2 * TILE else None
    if unit and (threshold >= _RESOLUTION * largest or (threshold == limit == 0 and is_on_grid(x, unit, pool))):
        dtype, far = np.int32, FAR
    else:
        dtype, unit, far = np.float64, 1.0, np.inf  # type: ignore[assignment]
    tiles = (arcs_to_tiles if directed else to_tiles)(x, n, sign / unit, far, far, dtype, pool)
    transposed = np.ascontiguousarray(tiles.transpose(1, 0, 3, 2)) if directed else tiles
    middle = np.empty(len(x), np.int32)
    margin = (limit + threshold) / unit

    def scan(band: int) -> int:
        if should_stop():
            return 0
        middle[_first_entry(n, band, directed) : _first_entry(n, band + 1, directed)] = -1
        shortest = aligned_empty((TILE, TILE), dtype)
        where = aligned_empty((TILE * TILE,), np.int16)
        return _scan_band(
            tiles, transposed, directed, n, band, sign, margin, far / 2, salt, enough, shortest, where, middle
        )

    starts = np.cumsum([0, *pool.map(scan, range(len(tiles)))])
    sides = np.empty((starts[-1], 3), np.uint32)
    excess = np.empty(starts[-1])

    def measure(band: int) -> bool:
        _measure_band(x, n, directed, band, middle, sign, limit, starts[band], sides, excess)
        return bool(excess[starts[band] : starts[band + 1]].min() > threshold)

    if all(pool.map(measure, np.flatnonzero(np.diff(starts)).tolist())):
        return sides, excess
    confirmed = np.flatnonzero(excess > threshold)
    return sides.take(confirmed, axis=0), excess.take(confirmed)


def _first_entry(n: int, band: int, directed: bool) -> int:
    u = min(band * TILE, n)
    return u * (n - 1) if directed else u * (2 * n - u - 1) // 2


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
    count = len(tiles)
    found = 0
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
            u = band * TILE + i
            v = other * TILE + j
            through = int(where[at])
            if through < 0 or u == v or (u > v and not directed) or max(u, v) >= n:
                continue
            from_u, from_v = tiles[through, band, i], transposed[through, other, j]
            turn = (7 * salt + 13 * i + 29 * j) % TILE
            rank = np.int32(TILE)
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
                left = entry_at(n, u, middle[long], directed)
                right = entry_at(n, middle[long], v, directed)
                sides[row, 0], sides[row, 1], sides[row, 2] = long, left, right
                excess[row] = x[long] - sign * (x[left] + x[right]) - limit
                row += 1
            long += 1
