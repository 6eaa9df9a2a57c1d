"""The shortest-path closure of a dense matrix."""

import numpy as np

from reductions.arrays import Floats
from reductions.kernels.triangles import FEW_POINTS
from reductions.runtime.threads import Pool

_REPEATED_UP_TO = 600  # points up to which the closure is repeated until nothing changes


def shortest_paths(x: Floats, n: int, pool: Pool) -> Floats:
    """The largest metric below max(x, 0), up to the rounding of its sums."""
    closed = np.maximum(x, 0.0)
    if n > FEW_POINTS:
        from reductions.kernels.triangles.tiled_closure import close

        close(closed, n, pool)
        return closed
    square, (u, v) = np.zeros((n, n)), np.triu_indices(n, 1)
    square[u, v] = square[v, u] = closed
    for row in square:
        np.minimum(square, row[:, None] + row, out=square)
    return square[u, v]


def metric_closure(x: Floats, n: int, pool: Pool) -> Floats:
    """The closure, such that d_ij <= d_ik + d_kj holds in float64 with no tolerance at all."""
    while not np.array_equal(closed := shortest_paths(x, n, pool), x):
        if n > _REPEATED_UP_TO:
            # Rounding takes about seven repeats to die out. On multiples of the largest entry's last digit,
            # every sum that matters is exact, so one more closure is final.
            grid = np.spacing(2 * closed.max())
            return shortest_paths(np.floor(closed / grid) * grid, n, pool)
        x = closed
    return closed


def without_infinities(x: Floats, floors: Floats) -> Floats:
    """Cap a metric above its finite distances and the floors, which leaves it a metric."""
    return np.minimum(x, max(np.max(x, where=np.isfinite(x), initial=0.0), floors.max(initial=0.0)))
