"""Plain cyclic projections (Hildreth 1957), with which a large unweighted least-squares repair begins.

With equal squares and no bounds, a variable is one number and nothing is recentred or averaged. A sweep is bound by
memory, so it takes half as long, and at first it gains as much. Once the gap falls slowly, recentring is better.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from reductions.arrays import Floats, Ints
from reductions.families import triangle
from reductions.forms.metric_program import MetricProgram
from reductions.forms.rows import FamilyRows
from reductions.runtime.cache import prefetch
from reductions.runtime.jit import kernel
from reductions.runtime.schedules import in_chunks
from reductions.runtime.threads import Pool
from reductions.solvers.projection.cells import AHEAD, STEP
from reductions.solvers.projection.held import Held
from reductions.solvers.projection.iterate import Iterate, cell_width
from reductions.solvers.projection.starts import cold_start
from reductions.solvers.projection.triples import renewed

_FROM = 100_000  # variables: with fewer, it saves no time
_PER_SEARCH = 3  # iterations after which fresh rows gain more than further sweeps


def applies(program: MetricProgram) -> bool:
    if program.size < _FROM or len(program.row_lower) or program.terms or program.added_families:
        return False
    if program.linear.any():
        return False
    if not all(block.is_symmetric and not block.perimeter for block in program.blocks):
        return False
    return bool(0 < program.square.min() == program.square.max()) and cell_width(program, 1.0) == STEP + 1


def start_from(program: MetricProgram, point: Floats, families: Sequence[FamilyRows], gamma: float) -> dict[str, Any]:
    """The arrays of an iterate, from an answer. That is the state of a solve that ends here, and takes no memory."""
    ends = [triangle.FAMILY.terms(rows.nodes)[:2] for rows in families]
    sides = [program.blocks[rows.block].columns(u, v).astype(np.uint32) for rows, (u, v) in zip(families, ends)]
    start = cold_start(program, gamma)
    y = np.concatenate([np.zeros(0), *(rows.multipliers for rows in families)])
    return start | {
        "centre": point,
        "triangles": np.concatenate([start["triangles"], *sides]),
        "triangle_multipliers": y,
    }


class Opening(Iterate):
    """The `centre` is the minimiser of the Lagrangian. An iteration is two sweeps, both forwards."""

    is_averaged = False

    def __init__(self, program: MetricProgram, start: Mapping[str, Any], pool: Pool) -> None:
        self._step = 0.5 / float(program.square[0])
        super().__init__(program, program.square, program.square, start, pool)

    def work(self) -> tuple[float, float, float]:
        iteration, search, check = super().work()
        return max(iteration / 2, math.ceil(search / _PER_SEARCH)), search, check

    def reload(self) -> None:
        program = self.program
        slope = self.added_slope()

        def load(at: slice) -> None:
            self.centre[at] = program.target[at] - self._step * slope[at]

        in_chunks(self._pool, program.size, load)

    def advance(self, count: int) -> None:
        x = self.centre
        sides, y, *_, starts = self.triples["triangle"]
        self.averaged += count
        for _ in range(2 * count):
            self._pieces.visit(starts, lambda at: _sweep(x, self._step, sides[at], y[at]))

    def held(self, average: bool) -> Held:
        """Not a copy: the bound rises with every sweep, so no earlier multipliers need be kept. Idle rows go first."""
        self.triples["triangle"] = renewed(self.triples["triangle"], np.empty((0, 3), np.uint32), self._pieces, False)
        return Held.of(dict(self.triples), self.general, self.program.size, np.zeros(0), (), self._pieces)

    def x(self, average: bool) -> Floats:
        return self.centre


@kernel
def _sweep(x: Floats, step: float, sides: Ints, multipliers: Floats) -> None:
    """y += max(-y, (x[a] - x[b] - x[c]) / (3 step)), and x moves by `step` times that."""
    rate = 1 / (3 * step)
    for row in range(len(sides)):
        soon = np.uint64(min(row + AHEAD, len(sides) - 1))
        for side in range(3):
            prefetch(x, sides[soon, side])
        a, b, c = sides[row, 0], sides[row, 1], sides[row, 2]
        change = max(-multipliers[row], rate * (x[a] - x[b] - x[c]))
        multipliers[row] += change
        x[a] -= step * change
        x[b] += step * change
        x[c] += step * change
