"""The closure by a blocked Floyd-Warshall on all cores. Of a symmetric matrix, half is enough."""

from functools import partial

import numpy as np

from reductions.arrays import Floats
from reductions.kernels.triangles.simd import TILE, relax_tile
from reductions.kernels.triangles.tiles import arcs_to_tiles, from_tiles, pool_for, to_tiles
from reductions.runtime.jit import kernel
from reductions.runtime.threads import Pool


def close(x: Floats, n: int, pool: Pool, directed: bool) -> None:
    """Replace the lengths x, which are not negative, by their shortest paths."""
    pool = pool_for(n, pool)
    tiles = (arcs_to_tiles if directed else to_tiles)(x, n, 1.0, 0.0, np.inf, np.float64, pool)
    for pivot in range(len(tiles)):
        _close_band(tiles, pivot, directed)
        pool.map(partial(_route_through, tiles, pivot, directed), reversed(range(len(tiles))))
    from_tiles(tiles, n, x, directed)


@kernel
def _close_band(tiles: Floats, pivot: int, directed: bool) -> None:
    """Close the paths from the pivot's points that pass through its points only.

    Unless `directed`, only tiles[J, I] with I <= J are kept current, and the rest of the band is mirrored in and out.
    """
    own = tiles[pivot, pivot]
    for k in range(TILE):
        for i in range(TILE):
            first_leg = own[i, k]
            if i != k and first_leg < np.inf:
                row, onward = own[i], own[k]
                for j in range(TILE):
                    detour = first_leg + onward[j]
                    row[j] = detour if detour < row[j] else row[j]
    for other in range(len(tiles)):
        if other < pivot and not directed:
            _transpose(tiles[pivot, other], tiles[other, pivot])
        if other != pivot:
            relax_tile(tiles[other, pivot], own, tiles[other, pivot], TILE, None, 0)
            if directed:
                relax_tile(tiles[pivot, other], tiles[pivot, other], own, TILE, None, 0)
            else:
                _transpose(tiles[other, pivot], tiles[pivot, other])


@kernel
def _route_through(tiles: Floats, pivot: int, directed: bool, column: int) -> None:
    for row in range(len(tiles) if directed else column + 1):
        if pivot != row and pivot != column:
            relax_tile(tiles[column, row], tiles[pivot, row], tiles[column, pivot], TILE, None, 0)


@kernel
def _transpose(source: Floats, out: Floats) -> None:
    for i in range(TILE):
        for j in range(TILE):
            out[i, j] = source[j, i]
