"""Plain cyclic passes over every triangle, with only the positive multipliers stored."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from reductions.arrays import Floats, Ints, pair_count, pair_ends, pair_index
from reductions.forms.metric_program import PERIMETER, MetricBlock, MetricProgram
from reductions.runtime.jit import kernel
from reductions.runtime.run import Run
from reductions.solvers.projection.cells import STEP, Z, value_of
from reductions.solvers.projection.iterate import Iterate
from reductions.solvers.projection.row_sweep import sweep_rows
from reductions.solvers.projection.triples import triple_rows

# The rows of a triple i < j < k, on the sides ij, ik and jk: three triangles, and the perimeter.
_SIGNS = np.array([[1.0, -1.0, -1.0], [-1.0, 1.0, -1.0], [-1.0, -1.0, 1.0], [1.0, 1.0, 1.0]])
_LONG_FIRST = np.array([[0, 1, 2], [1, 0, 2], [2, 0, 1], [0, 1, 2]])  # the same sides, with the long one first


class _VisitList(NamedTuple):
    """Those of the triples that share their first point, in visiting order. A key is 4 (j n + k) + row."""

    keys: Ints
    values: Floats


class Cyclic(Iterate):
    """The multipliers are held in visiting order, and copied to `triples` after each call of `advance`."""

    def __init__(self, program: MetricProgram, start: Mapping[str, Any], run: Run) -> None:
        super().__init__(program, program.square, np.ones(program.size), start, run.pool)
        none = _VisitList(np.empty(0, np.int64), np.empty(0))
        self._run = run
        self._lists = {(block, i): none for block in program.blocks for i in range(block.n - 2)}
        room = 4 * max([0, *(pair_count(block.n) for block in program.blocks)])
        self._scratch = _VisitList(np.empty(room, np.int64), np.empty(room))
        for block in program.blocks:
            for name in block.families:
                sides, multipliers = self.triples[name][:2]
                inside = (block.span.start <= sides[:, 0]) & (sides[:, 0] < block.span.stop)
                self._hold(block, name == "perimeter", sides[inside], multipliers[inside])

    def advance(self, count: int) -> None:
        for _ in range(count):
            x = self.x(average=False)
            new = self._scratch
            for (block, i), old in self._lists.items():
                if not self._run.should_stop():
                    held = _visit(self._cells[block.span], x[block.span], block.n, i, 3 + block.perimeter, old, new)
                    self._lists[block, i] = _VisitList(new.keys[:held].copy(), new.values[:held].copy())
            sweep_rows(self._cells, self.linear, 0, len(self.linear.upper), False)
        for name in self.triples if self._lists else ():
            self.triples[name] = triple_rows(name, *self._held(name == "perimeter"), self._pieces)

    def _held(self, perimeter: bool) -> tuple[Ints, Floats]:
        """The sides of a family's rows, and their multipliers."""
        sides, values = [], []
        for (block, i), (keys, multipliers) in self._lists.items():
            ours = (keys & 3 == 3) == perimeter
            j, k = np.divmod(keys[ours] >> 2, block.n)
            pairs = block.start + np.stack([pair_index(block.n, u, v) for u, v in ((i, j), (i, k), (j, k))], axis=1)
            sides.append(np.take_along_axis(pairs, _LONG_FIRST[keys[ours] & 3], axis=1).astype(np.uint32))
            values.append(multipliers[ours])
        return np.concatenate(sides), np.concatenate(values)

    def _hold(self, block: MetricBlock, perimeter: bool, sides: Ints, multipliers: Floats) -> None:
        n = block.n
        ordered = np.sort(sides, axis=1).astype(np.int64) - block.start
        (first, j), (_, k) = (pair_ends(n, np.minimum(ordered[:, side], block.size - 1)) for side in (0, 1))
        if not np.all((first >= 0) & (first < j) & (j < k) & (ordered[:, 1] < block.size)):
            raise ValueError("The stored rows are not triangles.")
        keys = 4 * (j * n + k) + (3 if perimeter else np.sum(sides < sides[:, :1], axis=1))
        order = np.argsort(first)
        for i, ours in enumerate(np.split(order, np.searchsorted(first[order], np.arange(1, n - 2)))):
            old = self._lists[block, i]
            merged, place = np.unique(np.concatenate([old.keys, keys[ours]]), return_inverse=True)
            values = np.bincount(place, np.concatenate([old.values, multipliers[ours]]))
            self._lists[block, i] = _VisitList(merged, values.astype(np.float64))


@kernel
def _row_start(n: int, i: int) -> int:
    """The pair (i, j) is at this position plus j."""
    return i * (2 * n - i - 3) // 2 - 1


@kernel
def _visit(cells: Floats, x: Floats, n: int, i: int, rows: int, old: _VisitList, new: _VisitList) -> int:
    """Project on the rows of all triples i < j < k. Read `old` with one cursor, write `new`, and return its length."""
    cursor = count = 0
    due = old.keys[0] if len(old.keys) else -4
    longest = PERIMETER if rows == 4 else np.inf
    for j in range(i + 1, n - 1):
        from_i, from_j = _row_start(n, i), _row_start(n, j)
        for k in range(j + 1, n):
            sides = (from_i + j, from_i + k, from_j + k)
            triple = j * n + k
            ij, ik, jk = x[np.uint64(sides[0])], x[np.uint64(sides[1])], x[np.uint64(sides[2])]
            if due >> 2 != triple and abs(ik - jk) <= ij <= ik + jk and ij + ik + jk <= longest:
                continue
            for row in range(rows):
                held = 0.0
                excess = -PERIMETER * (row == 3)
                curvature = 0.0
                if due == 4 * triple + row:
                    held = old.values[cursor]
                    cursor = cursor + 1
                    due = old.keys[cursor] if cursor < len(old.keys) else -4
                for side in range(3):
                    excess += _SIGNS[row, side] * x[sides[side]]
                    curvature += cells[sides[side], STEP]
                change = max(-held, excess / curvature)
                if change != 0:
                    for side in range(3):
                        at = sides[side]
                        cells[at, Z] -= _SIGNS[row, side] * change * cells[at, STEP]
                        x[at] = value_of(cells, at)
                if held + change > 0:
                    new.keys[count], new.values[count] = 4 * triple + row, held + change
                    count += 1
    return count
