"""Gram matrices of points that may all be moved together at no cost, as in an embedding of least distortion.

Such a matrix U has no finite box. But if nothing else in the program changes along the directions e_k 1' + 1 e_k', then
some optimum has its first point at the origin. There the first row of U is 0, and its distances limit the rest.
Rows that only ask for the points to be centred do no harm, since that optimum can be centred afterwards.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from reductions.arrays import Bools, Ints
from reductions.check.tolerances import LAST_DIGITS
from reductions.forms.entries import entries_of
from reductions.forms.metric_program import MetricProgram
from reductions.forms.term import AppliedTerm
from reductions.terms.semidefinite_cone import SemidefiniteCone

_NOISE = 1e-9  # a fitted weight below this share of the largest is tried as 0


class Translatable(NamedTuple):
    """A semidefinite cone whose points may be moved together.

    Attributes:
        first_column, diagonal: these entries of U, as entries of the cone.
        moved: the variables that change when the points do.
        centring: the rows of the program that change too. They hold wherever U 1 = 0.
    """

    applied: AppliedTerm
    first_column: Ints
    diagonal: Ints
    moved: Bools
    centring: Ints


def translatable_cones(program: MetricProgram) -> list[Translatable]:
    """The cones of which that is so, up to the last digits of the data."""
    found = []
    for applied in program.terms:
        cone = applied.term
        if isinstance(cone, SemidefiniteCone) and len(applied.weights) == 1:
            found.append(_as_translatable(program, applied, cone))
    return [one for one in found if one is not None]


def _as_translatable(program: MetricProgram, applied: AppliedTerm, cone: SemidefiniteCone) -> Translatable | None:
    directions = sp.csr_array(2 * cone.row_sums().T)  # column k holds the entries of e_k 1' + 1 e_k'
    moves = _moves(applied.matrix, _is_free(program)) @ directions
    if len(_missed(applied.matrix, moves, directions)):
        return None
    others = [sp.csr_array(program.linear[None])]
    others += [other.matrix for other in program.terms if other is not applied]
    others += [added.image for added in program.added_families]
    if any(len(_missed(matrix, moves, 0)) for matrix in others):
        return None
    changed = _missed(program.rows, moves, 0)
    if len(changed) and not _are_centring(program, changed, applied, cone):
        return None
    first_column = np.cumsum(np.arange(cone.side))
    return Translatable(applied, first_column, first_column + np.arange(cone.side), np.diff(moves.indptr) > 0, changed)


def _is_free(program: MetricProgram) -> Bools:
    is_free = np.isinf(program.lower) & np.isinf(program.upper) & (program.absolute == 0) & (program.square == 0)
    return is_free if program.integer is None else is_free & ~program.integer


def _moves(matrix: sp.csr_array, is_free: Bools) -> sp.csr_array:
    """The change of each free variable per change of the first entry in which it is the only one."""
    rows, columns, values = entries_of(matrix)
    is_alone = is_free[columns] & (np.bincount(rows, is_free[columns], matrix.shape[0])[rows] == 1)
    chosen = np.flatnonzero(is_alone)[np.unique(columns[is_alone], return_index=True)[1]]
    return sp.csr_array((1 / values[chosen], (columns[chosen], rows[chosen])), matrix.shape[::-1])


def _missed(left: sp.csr_array, right: sp.csr_array, wanted: sp.csr_array | int) -> Ints:
    """The rows in which  left @ right  is not what is wanted."""
    excess = sp.coo_array(abs(left @ right - wanted) - LAST_DIGITS * (abs(left) @ abs(right)))
    return np.unique(excess.row[~(excess.data <= 0)])


def _are_centring(program: MetricProgram, chosen: Ints, applied: AppliedTerm, cone: SemidefiniteCone) -> bool:
    """Whether each of these rows admits 0, and is a combination of the entries of U 1."""
    admits_zero = (program.row_lower[chosen] <= 0) & (program.row_upper[chosen] >= 0)
    if not admits_zero.all() or applied.shift.any() or len(chosen) > 2 * cone.side + 1:
        return False
    rows = program.rows[chosen]
    sums = sp.csr_array(cone.row_sums() @ applied.matrix)
    inverse = np.linalg.pinv((sums @ sums.T).toarray(), hermitian=True)
    weights = (rows @ sums.T) @ inverse
    weights += ((rows - sp.csr_array(weights) @ sums) @ sums.T) @ inverse  # once more, for the last digits
    weights[np.abs(weights) < _NOISE * np.abs(weights).max(axis=1, keepdims=True)] = 0.0
    return not len(_missed(sp.csr_array(weights), sums, rows))
