"""The closure by a blocked Floyd-Warshall on all cores. Of a symmetric matrix, half is enough."""

from functools import partial
from typing import Any

import numpy as np

from reductions.arrays import Floats
from reductions.kernels.triangles.grid import CLOSED_FROM, FAR, is_on_grid, largest_size, unit_for
from reductions.kernels.triangles.simd import TILE, relax_tile
from reductions.kernels.triangles.tiles import arcs_to_tiles, from_tiles, pool_for, to_tiles
from reductions.runtime.jit import kernel
from reductions.runtime.threads import Pool

_BAND_TILES = 32  # tiles of the pivot's band that are worth a task


def close(x: Floats, n: int, pool: Pool, directed: bool) -> None:
    """Replace the lengths x, which are not negative, by their shortest paths."""
    pool = pool_for(n, pool)
    unit = unit_for(largest_size(x, pool)) if n >= CLOSED_FROM else None
    if unit and is_on_grid(x, unit, pool):
        dtype, far = np.int32, FAR
    else:
        dtype, unit, far = np.float64, 1.0, np.inf  # type: ignore[assignment]
    tiles = (arcs_to_tiles if directed else to_tiles)(x, n, 1 / unit, 0.0, far, dtype, pool)
    tasks = max(1, len(tiles) // _BAND_TILES)
    for pivot in range(len(tiles)):
        _close_tile(tiles[pivot, pivot], far)
        pool.map(partial(_close_band, tiles, pivot, directed, tasks), range(tasks))
        pool.map(partial(_route_through, tiles, pivot, directed), reversed(range(len(tiles))))
    from_tiles(tiles, n, unit, x, directed, pool)


@kernel
def _close_tile(own: Any, far: float) -> None:
    for k in range(TILE):
        for i in range(TILE):
            first_leg = own[i, k]
            if i != k and first_leg < far:
                row, onward = own[i], own[k]
                for j in range(TILE):
                    detour = first_leg + onward[j]
                    row[j] = detour if detour < row[j] else row[j]


@kernel
def _close_band(tiles: Any, pivot: int, directed: bool, step: int, first: int) -> None:
    """In the tiles first::step, close the paths from the pivot's points that pass through its points only.

    Unless `directed`, only tiles[J, I] with I <= J are kept current, and the rest of the band is mirrored in and out.
    """
    own = tiles[pivot, pivot]
    for other in range(first, len(tiles), step):
        if other < pivot and not directed:
            _transpose(tiles[pivot, other], tiles[other, pivot])
        if other != pivot:
            relax_tile(tiles[other, pivot], own, tiles[other, pivot], TILE, None, 0)
            if directed:
                relax_tile(tiles[pivot, other], tiles[pivot, other], own, TILE, None, 0)
            else:
                _transpose(tiles[other, pivot], tiles[pivot, other])


@kernel
def _route_through(tiles: Any, pivot: int, directed: bool, column: int) -> None:
    for row in range(len(tiles) if directed else column + 1):
        if pivot != row and pivot != column:
            relax_tile(tiles[column, row], tiles[pivot, row], tiles[column, pivot], TILE, None, 0)


@kernel
def _transpose(source: Any, out: Any) -> None:
    for i in range(TILE):
        for j in range(TILE):
            out[i, j] = source[j, i]
