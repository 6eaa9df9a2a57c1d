"""Extra variables that can always mend their own rows, such as the t of an epigraph."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from reductions.arrays import Bools, Floats, Ints
from reductions.check.box import Box, best_values
from reductions.forms.metric_program import MetricProgram

_MOST_LAYERS = 8  # of nested epigraphs


class _Entries(NamedTuple):
    row: Ints
    column: Ints
    value: Floats

    def where(self, chosen: Bools) -> "_Entries":
        return _Entries(self.row[chosen], self.column[chosen], self.value[chosen])


class Slacks:
    """Peel such variables off in layers, as in t >= sum u, u >= |x - d|, and set them from the inside out.

    Attributes:
        rows: the rows that some variable takes care of.
    """

    def __init__(self, program: MetricProgram) -> None:
        self._program = program
        self.rows = np.zeros(len(program.row_lower), bool)
        self._layers: list[_Entries] = []
        if not program.rows.nnz:
            return
        movable = (program.lower < program.upper) & ~program.family_columns
        for block in program.blocks:
            movable[block.span] = False
        if program.integer is not None:
            movable &= ~program.integer
        matrix = sp.coo_array(program.rows)
        in_terms = np.zeros(program.size, bool)
        for applied in program.terms:
            in_terms[applied.matrix.indices] = True
        # Its rows alone do not say where such a variable is best, unless they leave it no choice.
        movable[matrix.col[in_terms[matrix.col] & (program.row_lower < program.row_upper)[matrix.row]]] = False
        left = _Entries(matrix.row, matrix.col, matrix.data).where(movable[matrix.col])
        while len(self._layers) < _MOST_LAYERS and len((layer := self._outer_layer(left)).row):
            self._layers.append(layer)
            self.rows[layer.row] = True
            left = left.where(~self.rows[left.row])
        if self._layers:
            self._wanted = best_values(program, program.linear, Box(program.lower, program.upper))

    def _outer_layer(self, entries: _Entries) -> _Entries:
        """The entries of variables that have one row, or that ease all their rows in one direction."""
        program, (row, column, value) = self._program, entries

        def count(chosen: Bools) -> Ints:
            return np.bincount(column, chosen, program.size)[column]

        capped, floored = np.isfinite(program.row_upper[row]), np.isfinite(program.row_lower[row])
        one_way = (count(np.where(value > 0, capped, floored)) == 0) | (
            count(np.where(value > 0, floored, capped)) == 0
        )
        candidate = one_way | (count(np.ones(len(row), bool)) == 1)
        # Each row goes to one variable, an unbounded one if possible.
        bounds = np.isfinite(program.lower[column]).astype(np.int64) + np.isfinite(program.upper[column])
        rank = bounds * program.size + column
        owner = np.full(len(self.rows), 3 * program.size)
        np.minimum.at(owner, row[candidate], rank[candidate])
        return entries.where(candidate & (count(owner[row] != rank) == 0))

    def absorb(self, x: Floats) -> Floats:
        """x, with those variables moved as their rows demand. The outermost also take their cheapest value."""
        program = self._program
        for layer in reversed(self._layers):
            row, column, value = layer
            rest = (program.rows @ x)[row] - value * x[column]
            ends = np.stack([program.row_lower[row] - rest, program.row_upper[row] - rest]) / value
            least = np.full(program.size, -np.inf)
            most = np.full(program.size, np.inf)
            np.maximum.at(least, column, ends.min(axis=0))
            np.minimum.at(most, column, ends.max(axis=0))
            new = np.clip(x[column], least[column], most[column])
            if layer is self._layers[0]:
                cheapest = np.clip(self._wanted[column], least[column], most[column])
                new = np.where(np.isfinite(cheapest), cheapest, new)
            x = x.copy()
            x[column] = np.clip(new, program.lower[column], program.upper[column])
        return x
