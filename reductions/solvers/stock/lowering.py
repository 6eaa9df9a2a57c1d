"""A term of a program in the cones that stock solvers know."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from reductions.arrays import Floats
from reductions.forms.term import AppliedTerm


class Lowered(NamedTuple):
    """For each of `groups` in turn, rows @ z + shift lies in `cones`. With their multipliers m, those of the term are
    to_term @ m + slope, in the units of the costs.
    """

    cones: list[tuple[str, Any]]
    groups: int
    rows: sp.csr_array
    shift: Floats
    to_term: sp.csr_array
    slope: Floats


class Lowering:
    """The new variables t of a term, what they cost, and the rows that tie them to x = origin + columns @ z."""

    def __init__(self, applied: AppliedTerm, origin: Floats, units: Floats) -> None:
        self._applied = applied
        self._origin = origin
        term = applied.term
        groups = len(applied.weights)
        self._sizes = applied.sizes(units).max(axis=1, keepdims=True)
        self._sizes[(self._sizes == 0) | (not term.is_scale_free)] = 1.0
        self._form = form = term.conic(self._sizes)
        self._template = sp.csr_array(form.rows, dtype=np.float64)
        shape = (groups, self._template.shape[1] - term.width)
        self.costs, self.squares = (
            np.broadcast_to(applied.weights * v, shape).ravel() for v in (form.costs, form.squares)
        )
        self.slope = np.broadcast_to(applied.weights * form.slope / self._sizes, (groups, term.width)).ravel()

    def lowered(self, columns: sp.csr_array, first: int, cost_unit: float) -> Lowered:
        """`first` is the column of z at which the new variables start."""
        applied = self._applied
        width = self._applied.term.width
        each = sp.eye_array(len(self._sizes))
        on_entries = sp.csr_array(sp.kron(sp.diags_array(1 / self._sizes.ravel()), self._template[:, :width]))
        new = sp.kron(each, self._template[:, width:]) @ sp.eye_array(len(self.costs), columns.shape[1], k=first)
        shift = np.tile(np.broadcast_to(self._form.shift, self._template.shape[0]), len(self._sizes))
        rows = sp.csr_array(on_entries @ applied.matrix @ columns + new)
        shift = shift + on_entries @ applied.at(self._origin).ravel()
        return Lowered(
            self._form.cones, len(self._sizes), rows, shift, sp.csr_array(-on_entries.T), self.slope / cost_unit
        )
