"""Multipliers as the sweeps hold them, and cheap changes that make them prove more."""

from typing import NamedTuple

import numpy as np

from reductions.arrays import Bools, Floats, Ints
from reductions.families import blocks
from reductions.families.stores.working_set import WorkingSet
from reductions.families.triangle import nodes_of_sides
from reductions.forms.metric_program import Duals, MetricBlock, MetricProgram, Multipliers
from reductions.forms.rows import FamilyRows
from reductions.forms.term import Cone
from reductions.runtime.schedules import in_chunks
from reductions.solvers.projection import general_rows
from reductions.solvers.projection import triples as triple_store
from reductions.solvers.projection.kernels import TripleRows
from reductions.solvers.projection.pieces import Pieces

_SHRINK_ROUNDS = 4  # each round mends the reduced costs that the one before made negative


class Held(NamedTuple):
    """The rows of the families in their two stores, and everything else in `duals`, which also sums those rows."""

    triples: dict[str, TripleRows]
    general: WorkingSet
    duals: Duals
    pieces: Pieces

    @classmethod
    def of(
        cls,
        triples: dict[str, TripleRows],
        general: WorkingSet,
        size: int,
        rows: Floats,
        terms: tuple[Floats, ...],
        pieces: Pieces,
    ) -> "Held":
        weighted_rows = np.zeros(size)
        weighted_limits = 0.0
        for one in triples.values():
            triple_store.add_weighted_rows(one, one.lead, one.sign, weighted_rows, pieces)
            weighted_limits += one.limit and one.limit * float(one.multipliers.sum())
        if general.count:
            weighted_rows += general.matrix.weighted_sum(general.multipliers, size)
            weighted_limits += float(general.multipliers @ general.matrix.limits)
        return cls(triples, general, Duals(weighted_rows, weighted_limits, rows, terms), pieces)

    def multipliers(self, program: MetricProgram) -> Multipliers:
        """With each row named by its nodes."""
        families = [
            FamilyRows(name, *self._named(self.triples[name], block), number)
            for number, block in enumerate(program.blocks)
            if blocks.has_triples(block)
            for name in block.families
        ]
        families += self.general.family_rows(list(general_rows.general_families(program)))
        return Multipliers(tuple(families), self.duals.row_multipliers, self.duals.term_multipliers)

    def _named(self, rows: TripleRows, block: MetricBlock) -> tuple[Ints, Floats]:
        """The nodes and the multipliers of the rows of one block that have a multiplier."""
        sides, y, pool = rows.sides, rows.multipliers, self.pieces.pool

        def choose(at: slice) -> tuple[slice, Bools]:
            return at, (y[at] > 0) & (block.span.start <= sides[at, 0]) & (sides[at, 0] < block.span.stop)

        chosen = in_chunks(pool, len(y), choose)
        starts = np.cumsum([0, *(np.count_nonzero(is_own) for _, is_own in chosen)])
        nodes = np.empty((starts[-1], 3), np.int32)
        multipliers = y if starts[-1] == len(y) else np.empty(starts[-1])

        def name(index: int) -> None:
            at, is_own = chosen[index]
            out = slice(*starts[index : index + 2])
            own = np.flatnonzero(is_own)
            nodes[out] = nodes_of_sides(block, sides[at].take(own, axis=0) - np.uint32(block.start))
            multipliers[out] = y[at].take(own)

        pool.map(name, range(len(chosen)))
        return nodes, multipliers

    def admissible(self, program: MetricProgram) -> "Held":
        terms = tuple(one.nearest_dual(y) for one, y in zip(program.terms, self.duals.term_multipliers))
        return self._replace(duals=self.duals._replace(term_multipliers=terms))

    def shrunk(self, program: MetricProgram, x: Floats) -> "Held":
        """With smaller multipliers of family rows where they make the reduced cost of a variable negative."""
        reduced = program.linear + program.added_slope(self.duals) + program.absolute
        # A variable at its upper bound is meant to have a negative one.
        reduced[(program.square > 0) | (x >= program.upper)] = np.inf
        rows = triple_store.shrunk(self.triples["triangle"], reduced, _SHRINK_ROUNDS, self.pieces)
        general = general_rows.shrunk(self.general, reduced, _SHRINK_ROUNDS)
        return Held.of(self.triples | {"triangle": rows}, general, program.size, *self.duals[2:4], self.pieces)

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
