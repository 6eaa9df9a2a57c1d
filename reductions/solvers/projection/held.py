"""Multipliers as the sweeps hold them, and cheap changes that make them prove more."""

from typing import NamedTuple

import numpy as np

from reductions.arrays import Floats
from reductions.families.blocks import dense
from reductions.forms.metric_program import Duals, MetricProgram, Multipliers
from reductions.forms.rows import FamilyRows
from reductions.forms.term import Cone
from reductions.solvers.projection import cycle_set
from reductions.solvers.projection.kernels import CycleRows, TripleRows
from reductions.solvers.projection.working_set import add_weighted_rows, shrink_multipliers

_SHRINK_ROUNDS = 4  # each round mends the reduced costs that the one before made negative


class Held(NamedTuple):
    """Family rows by the positions of their sides, and everything else in `duals`, which also sums those rows."""

    triples: dict[str, TripleRows]
    cycles: CycleRows
    duals: Duals

    @classmethod
    def of(
        cls, triples: dict[str, TripleRows], cycles: CycleRows, size: int, rows: Floats, terms: tuple[Floats, ...]
    ) -> "Held":
        weighted_rows, weighted_limits = np.zeros(size), 0.0
        for one in triples.values():
            add_weighted_rows(one.sides, one.multipliers, one.lead, one.sign, weighted_rows)
            weighted_limits += one.limit * float(one.multipliers.sum())
        cycle_set.add_weighted_rows(cycles, -1.0, weighted_rows)
        return cls(triples, cycles, Duals(weighted_rows, weighted_limits, rows, terms))

    def multipliers(self, program: MetricProgram) -> Multipliers:
        """With each row named by its nodes."""
        families = []
        for number, block in enumerate(program.blocks):
            if block.edges is not None:
                families += cycle_set.family_rows(self.cycles, block, number)
                continue
            for name in block.families:
                sides, y = self.triples[name][:2]
                own = np.flatnonzero((y > 0) & (block.span.start <= sides[:, 0]) & (sides[:, 0] < block.span.stop))
                nodes = dense.nodes_of_sides(block, *(sides[own, :2] - np.uint32(block.start)).T)
                families.append(FamilyRows(name, nodes, y[own], number))
        return Multipliers(tuple(families), self.duals.row_multipliers, self.duals.term_multipliers)

    def admissible(self, program: MetricProgram) -> "Held":
        terms = tuple(one.nearest_dual(y) for one, y in zip(program.terms, self.duals.term_multipliers))
        return self._replace(duals=self.duals._replace(term_multipliers=terms))

    def shrunk(self, program: MetricProgram, x: Floats) -> "Held":
        """With smaller triangle multipliers where they make the reduced cost of a distance negative."""
        reduced = program.linear + program.added_slope(self.duals) + program.absolute
        # A variable at its upper bound is meant to have a negative one.
        reduced[(program.square > 0) | (x >= program.upper)] = np.inf
        rows = self.triples["triangle"]
        rows = rows._replace(multipliers=rows.multipliers.copy())
        shrink_multipliers(rows.sides, rows.multipliers, reduced, _SHRINK_ROUNDS)
        cycles = cycle_set.shrunk(self.cycles, reduced, _SHRINK_ROUNDS)
        return Held.of(self.triples | {"triangle": rows}, cycles, program.size, *self.duals[2:4])

    def absorbed(self, program: MetricProgram, x: Floats) -> "Held":
        """With what is left of the reduced costs at x moved into the terms, as far as their domains allow."""
        duals = self.duals
        for index, one in enumerate(program.terms):
            slope = program.linear + program.added_slope(duals)
            left = slope - np.clip(slope, -program.absolute, program.absolute)
            # A bound takes up what presses on it, and a square makes the rest harmless.
            left[(program.square > 0) | np.where(left > 0, x <= program.lower, x >= program.upper)] = 0.0
            entries = one.matrix.power(2).sum(axis=0)
            shares = np.divide(left, entries, out=np.zeros(len(left)), where=entries > 0)
            y = duals.term_multipliers[index] - one.matrix @ shares
            y = one.term.lifted(one.grouped(y)).ravel() if isinstance(one.term, Cone) else one.nearest_dual(y)
            duals = duals._replace(term_multipliers=(*duals[3][:index], y, *duals[3][index + 1 :]))
        return self._replace(duals=duals)
