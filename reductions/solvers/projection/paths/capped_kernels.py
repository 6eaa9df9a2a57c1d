"""Projections for path rows and cap rows on distances in [0, 1].

A variable is a row of `cells`: z and the step H, which is 0 if it is fixed. Its value is z, clipped to [0, 1].
"""

from typing import NamedTuple

import numpy as np

from reductions.arrays import Floats, Ints
from reductions.runtime.jit import fast_kernel, kernel


class Paths(NamedTuple):
    """Row r has the members starts[r]:starts[r + 1]. The first is at most the sum of the others."""

    starts: Ints
    members: Ints
    multipliers: Floats
    totals: Floats  # the sum of the multipliers over the iterations that are being averaged


class Caps(NamedTuple):
    """The sum over a row of  values (1 - x[columns])  is at most its `room`."""

    starts: Ints
    columns: Ints
    values: Floats
    room: Floats
    multipliers: Floats
    totals: Floats


@fast_kernel
def _sweep_paths(cells: Floats, paths: Paths, backwards: bool) -> None:
    starts, members, y, _ = paths
    for turn in range(len(y)):
        row = np.uint64(len(y) - 1 - turn if backwards else turn)
        first, second, stop = np.uint64(starts[row]), np.uint64(starts[row] + 1), np.uint64(starts[row + np.uint64(1)])
        pair = np.uint64(members[first])
        excess, curvature = min(max(cells[pair, 0], 0.0), 1.0), cells[pair, 1] + 1e-300
        for at in range(second, stop):
            edge = np.uint64(members[at])
            excess, curvature = excess - min(max(cells[edge, 0], 0.0), 1.0), curvature + cells[edge, 1]
        change = max(-y[row], excess / curvature)
        y[row] += change
        cells[pair, 0] -= change * cells[pair, 1]
        for at in range(second, stop):
            edge = np.uint64(members[at])
            cells[edge, 0] += change * cells[edge, 1]


@fast_kernel
def _sweep_caps(cells: Floats, caps: Caps) -> None:
    starts, columns, values, room, y, _ = caps
    for row in range(len(y)):
        excess, curvature = -room[row], 1e-300
        for at in range(np.uint64(starts[row]), np.uint64(starts[row + 1])):
            j = np.uint64(columns[at])
            excess += values[at] * (1.0 - min(max(cells[j, 0], 0.0), 1.0))
            curvature += values[at] * values[at] * cells[j, 1]
        change = max(-y[row], excess / curvature)
        if change and curvature > 1e-299:
            y[row] += change
            for at in range(np.uint64(starts[row]), np.uint64(starts[row + 1])):
                j = np.uint64(columns[at])
                cells[j, 0] += change * values[at] * cells[j, 1]


@kernel
def iterate(cells: Floats, centre: Floats, totals: Floats, paths: Paths, caps: Caps, count: int) -> None:
    """Sweep there and back, then move the centre to x, `count` times."""
    for _ in range(count):
        _sweep_paths(cells, paths, False)
        _sweep_caps(cells, caps)
        _sweep_paths(cells, paths, True)
        for j in range(len(centre)):
            x = min(max(cells[j, 0], 0.0), 1.0)
            cells[j, 0] += x - centre[j]
            centre[j] = x
            totals[j] += x
        for row in range(len(paths.totals)):
            paths.totals[row] += paths.multipliers[row]
        for row in range(len(caps.totals)):
            caps.totals[row] += caps.multipliers[row]


@kernel
def loads(paths: Paths, multipliers: Floats, size: int) -> Floats:
    """A'y."""
    load = np.zeros(size)
    for row, y in enumerate(multipliers):
        load[paths.members[paths.starts[row]]] += y
        for at in range(paths.starts[row] + 1, paths.starts[row + 1]):
            load[paths.members[at]] -= y
    return load


@kernel
def shortest_known(paths: Paths, x: Floats) -> Floats:
    """For each pair, the length of the shortest path among its rows."""
    known = np.ones(len(x))
    for row in range(len(paths.multipliers)):
        pair, length = paths.members[paths.starts[row]], 0.0
        for at in range(paths.starts[row] + 1, paths.starts[row + 1]):
            length += x[paths.members[at]]
        known[pair] = min(known[pair], length)
    return known
