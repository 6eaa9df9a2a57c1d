"""The closure by a blocked Floyd-Warshall on half of the matrix, on all cores."""

from functools import partial

import numpy as np

from reductions.arrays import Floats
from reductions.kernels.triangles.simd import TILE, relax_tile
from reductions.kernels.triangles.tiles import from_tiles, pool_for, to_tiles
from reductions.runtime.jit import kernel
from reductions.runtime.threads import Pool


def close(x: Floats, n: int, pool: Pool) -> None:
    """Replace the lengths x, which are not negative, by their shortest paths."""
    pool = pool_for(n, pool)
    tiles = to_tiles(x, n, 1.0, 0.0, np.inf, np.float64, pool)
    for pivot in range(len(tiles)):
        _close_band(tiles, pivot)
        pool.map(partial(_route_through, tiles, pivot), reversed(range(len(tiles))))
    from_tiles(tiles, n, x)


@kernel
def _close_band(tiles: Floats, pivot: int) -> None:
    """Close the paths from the pivot's points that pass through its points only.

    Only tiles[J, I] with I <= J are kept current, so the other half of the pivot's band is mirrored in and out.
    """
    own = tiles[pivot, pivot]
    for k in range(TILE):
        for i in range(TILE):
            first_leg = own[k, i]
            if i != k and first_leg < np.inf:
                row, onward = own[i], own[k]
                for j in range(TILE):
                    detour = first_leg + onward[j]
                    row[j] = detour if detour < row[j] else row[j]
    for other in range(len(tiles)):
        if other < pivot:
            _transpose(tiles[pivot, other], tiles[other, pivot])
        if other != pivot:
            relax_tile(tiles[other, pivot], own, tiles[other, pivot], TILE, None, 0)
            _transpose(tiles[other, pivot], tiles[pivot, other])


@kernel
def _route_through(tiles: Floats, pivot: int, column: int) -> None:
    for row in range(column + 1):
        if pivot != row and pivot != column:
            relax_tile(tiles[column, row], tiles[pivot, row], tiles[column, pivot], TILE, None, 0)


@kernel
def _transpose(source: Floats, out: Floats) -> None:
    for i in range(TILE):
        for j in range(TILE):
            out[i, j] = source[j, i]
