"""The shortest-path closure of a dense matrix."""

from collections.abc import Callable
from functools import partial

import numpy as np

from reductions.arrays import Floats, pairs_of
from reductions.kernels.triangles import FEW_POINTS
from reductions.runtime.threads import Pool

REPEATED_UP_TO = 600  # points up to which the closure is repeated until nothing changes


def shortest_paths(x: Floats, n: int, pool: Pool, directed: bool = False) -> Floats:
    """The largest metric below max(x, 0), up to the rounding of its sums."""
    closed = np.maximum(x, 0.0)
    if n > FEW_POINTS:
        from reductions.kernels.triangles.tiled_closure import close

        close(closed, n, pool, directed)
        return closed
    square = np.zeros((n, n))
    u, v = pairs_of(n, directed)
    square[v, u] = square[u, v] = closed
    for row, column in zip(square, square.T):
        np.minimum(square, column[:, None] + row, out=square)
    return square[u, v]


def metric_closure(x: Floats, n: int, pool: Pool) -> Floats:
    """The closure, such that d_ij <= d_ik + d_kj holds in float64 with no tolerance at all."""
    return without_rounding(x, partial(shortest_paths, n=n, pool=pool), n <= REPEATED_UP_TO)


def without_rounding(x: Floats, close: Callable[[Floats], Floats], may_repeat: bool) -> Floats:
    """A closure of x that `close` leaves exactly as it is."""
    while not np.array_equal(closed := close(x), x):
        if not may_repeat:
            # Rounding takes about seven repeats to die out. On multiples of the largest entry's last digit,
            # every sum that matters is exact, so one more closure is final.
            grid = np.spacing(2 * closed.max())
            return close(np.floor(closed / grid) * grid)
        x = closed
    return closed


def without_infinities(x: Floats, floors: Floats) -> Floats:
    """Cap a metric above its finite distances and the floors, which leaves it a metric."""
    return np.minimum(x, max(np.max(x, where=np.isfinite(x), initial=0.0), floors.max(initial=0.0)))
