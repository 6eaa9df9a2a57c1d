"""A matrix as contiguous tiles: tiles[J, I, i, j] is the entry in row I TILE + i and column J TILE + j."""

from typing import Any

from reductions.arrays import Floats
from reductions.kernels.triangles.simd import TILE
from reductions.runtime.cache import aligned_empty
from reductions.runtime.jit import inline_kernel, kernel
from reductions.runtime.threads import Pool

_THREADED_FROM = 4  # tiles a side below which handing work to another thread costs more than it saves


@inline_kernel
def pair_at(n: int, u: int, v: int) -> int:
    """The condensed position of the pair (u, v)."""
    i, j = min(u, v), max(u, v)
    return ((i * (2 * n - i - 3)) >> 1) + j - 1


@inline_kernel
def entry_at(n: int, u: int, v: int, directed: bool) -> int:
    """That, or the position of the arc (u, v)."""
    return u * (n - 1) + v - (v > u) if directed else pair_at(n, u, v)


def pool_for(n: int, pool: Pool) -> Pool:
    return pool if n >= _THREADED_FROM * TILE else Pool(1)


def to_tiles(x: Floats, n: int, scale: float, diagonal: float, far: float, dtype: Any, pool: Pool) -> Any:
    """The tiles of `scale` times a condensed vector, padded with `far`."""
    count = -(-n // TILE)
    tiles = aligned_empty((count, count, TILE, TILE), dtype)
    pool.map(lambda band: _fill_band(tiles, x, n, band, scale, diagonal, far), range(count))
    return tiles


def arcs_to_tiles(x: Floats, n: int, scale: float, diagonal: float, far: float, dtype: Any, pool: Pool) -> Any:
    """The same for the entries off the diagonal of any matrix."""
    count = -(-n // TILE)
    tiles = aligned_empty((count, count, TILE, TILE), dtype)
    pool.map(lambda band: _fill_arcs(tiles, x, n, band, scale, diagonal, far), range(count))
    return tiles


@kernel
def _fill_arcs(tiles: Any, x: Floats, n: int, band: int, scale: float, diagonal: float, far: float) -> None:
    for other in range(len(tiles)):
        tile = tiles[other, band]
        for i in range(TILE):
            for j in range(TILE):
                u, v = band * TILE + i, other * TILE + j
                tile[i, j] = far if max(u, v) >= n else diagonal if u == v else scale * x[entry_at(n, u, v, True)]


@kernel
def _fill_band(tiles: Any, x: Floats, n: int, band: int, scale: float, diagonal: float, far: float) -> None:
    for other in range(band, len(tiles)):
        tile, mirror = tiles[other, band], tiles[band, other]
        for i in range(TILE):
            u = band * TILE + i
            before_row = pair_at(n, u, u + 1) - u - 1
            for j in range(i if other == band else 0, TILE):
                v = other * TILE + j
                value = far if v >= n else diagonal if u == v else scale * x[before_row + v]
                tile[i, j] = mirror[j, i] = value


def from_tiles(tiles: Any, n: int, scale: float, out: Floats, directed: bool, pool: Pool) -> None:
    """Write `scale` times the entries above the diagonal to a vector, and if `directed`, those below it too."""
    pool.map(lambda band: _read_band(tiles, n, band, scale, out, directed), range(len(tiles)))


@kernel
def _read_band(tiles: Any, n: int, band: int, scale: float, out: Floats, directed: bool) -> None:
    for u in range(band * TILE, min((band + 1) * TILE, n)):
        position = u * (n - 1) if directed else pair_at(n, u, u + 1)
        for v in range(u * directed):
            out[position] = scale * tiles[v // TILE, band, u % TILE, v % TILE]
            position += 1
        for other in range(band, len(tiles)):
            row = tiles[other, band, u % TILE]
            for j in range(max(u + 1 - other * TILE, 0), min(n - other * TILE, TILE)):
                out[position] = scale * row[j]
                position += 1
