"""Gram matrices of points that may all be moved together at no cost, as in an embedding of least distortion.

Such a matrix U has no finite box. But if nothing else in the program changes along the directions e_k 1' + 1 e_k', then
some optimum has its first point at the origin. There the first row of U is 0, and its distances limit the rest.
"""

import numpy as np
import scipy.sparse as sp

from reductions.arrays import Bools, Ints
from reductions.check.tolerances import EPSILON, OPERATIONS
from reductions.forms.entries import entries_of
from reductions.forms.metric_program import MetricProgram
from reductions.forms.term import AppliedTerm
from reductions.terms.semidefinite_cone import SemidefiniteCone


def pinned_entries(program: MetricProgram) -> list[tuple[AppliedTerm, Ints]]:
    """Each semidefinite cone whose points may be translated, with the entries that are 0 in some optimum."""
    found = []
    for applied in program.terms:
        cone = applied.term
        if isinstance(cone, SemidefiniteCone) and len(applied.weights) == 1 and _may_translate(program, applied, cone):
            found.append((applied, np.cumsum(np.arange(cone.side))))
    return found


def _may_translate(program: MetricProgram, applied: AppliedTerm, cone: SemidefiniteCone) -> bool:
    """Whether free variables can move U along every such direction, and nothing else, up to the rounding of the data."""
    wanted = sp.csr_array(2 * cone.row_sums().T)  # column k holds the entries of e_k 1' + 1 e_k'
    moves = _moves(applied.matrix, _is_free(program)) @ wanted
    if not _cancels(applied.matrix, moves, wanted):
        return False
    others = [program.rows, sp.csr_array(program.linear[None])]
    others += [other.matrix for other in program.terms if other is not applied]
    others += [added.image for added in program.added_families]
    return all(_cancels(matrix, moves, 0) for matrix in others)


def _is_free(program: MetricProgram) -> Bools:
    is_free = np.isinf(program.lower) & np.isinf(program.upper) & (program.absolute == 0) & (program.square == 0)
    return is_free if program.integer is None else is_free & ~program.integer


def _moves(matrix: sp.csr_array, is_free: Bools) -> sp.csr_array:
    """The change of each free variable per change of the first entry in which it is the only one."""
    rows, columns, values = entries_of(matrix)
    is_alone = is_free[columns] & (np.bincount(rows, is_free[columns], matrix.shape[0])[rows] == 1)
    chosen = np.flatnonzero(is_alone)[np.unique(columns[is_alone], return_index=True)[1]]
    return sp.csr_array((1 / values[chosen], (columns[chosen], rows[chosen])), matrix.shape[::-1])


def _cancels(matrix: sp.csr_array, moves: sp.csr_array, wanted: sp.csr_array | int) -> bool:
    excess = abs(matrix @ moves - wanted) - 4 * OPERATIONS * EPSILON * (abs(matrix) @ abs(moves))
    return bool(np.all(excess.data <= 0))
