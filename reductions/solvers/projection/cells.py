"""The variables as the sweeps hold them.

A variable is a row of `cells`. It holds z, the point that the variable would take with no kink and no bounds,
and the step H by which a multiplier moves z. Its value is x = prox(z). The table is only as wide as the
problem needs, and no row straddles two cache lines, since a sweep is bound by memory.
"""

from reductions.arrays import Floats
from reductions.runtime.jit import bare_kernel, kernel

Z, STEP, LOWER, UPPER, KINK, DEAD_ZONE = range(6)  # the columns of `cells`
AHEAD = 48  # the rows or terms between a prefetch and its use


@bare_kernel
def value_of(cells: Floats, j: int) -> float:
    """Return prox(z): shrink towards the kink by the dead zone, then clip."""
    x = cells[j, Z]
    if cells.shape[1] > KINK:
        x = min(max(cells[j, KINK], x - cells[j, DEAD_ZONE]), x + cells[j, DEAD_ZONE])
    if cells.shape[1] > LOWER:
        x = min(max(x, cells[j, LOWER]), cells[j, UPPER])
    return x


@kernel
def read_values(cells: Floats, x: Floats) -> None:
    for j in range(len(x)):
        x[j] = value_of(cells, j)


@kernel
def recentre(cells: Floats, centre: Floats, inertia: Floats, totals: Floats) -> None:
    """Move the centre to x, which moves z by the share `inertia` of that, and add x to `totals`."""
    for j in range(len(centre)):
        x = value_of(cells, j)
        cells[j, Z] += inertia[j] * (x - centre[j])
        centre[j] = x
        totals[j] += x


@kernel
def accumulate(values: Floats, totals: Floats) -> None:
    for j in range(len(totals)):
        totals[j] += values[j]


@kernel
def move(cells: Floats, slopes: Floats) -> None:
    """Add these slopes to the Lagrangian."""
    for j in range(len(slopes)):
        cells[j, Z] -= cells[j, STEP] * slopes[j]
