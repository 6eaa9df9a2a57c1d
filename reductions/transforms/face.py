"""Facial reduction for a semidefinite matrix U whose entries must sum to 0, as a centred or balanced Gram matrix's do.

No such U is definite, so no multipliers attain the optimum and iterations crawl. But 1'U1 = 0 implies U1 = 0, and with
those equalities written out the program behaves like any other (Borwein and Wolkowicz 1981).
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import lsqr

from reductions.arrays import Bools, Floats
from reductions.forms.metric_program import MetricProgram, Multipliers
from reductions.terms.semidefinite_cone import SemidefiniteCone

_IMPLIED = 1e-9  # the relative residual up to which a row counts as a combination of the equalities
_MOST_STEPS = 200  # of the search for that combination


class Face(NamedTuple):
    """The program with U1 = 0 as its last rows. The original rows, times `combination`, sum to 1'U1 <= 0."""

    program: MetricProgram
    term: int
    row_sums: sp.csr_array  # from the entries of U to U1
    combination: Floats


def apply(program: MetricProgram) -> Face | None:
    for index, (cone, matrix, shift, _) in enumerate(program.terms):
        if not isinstance(cone, SemidefiniteCone) or len(shift) > cone.width or cone.side < 3:
            continue
        row_sums = cone.row_sums()
        rows = sp.csr_array(row_sums @ matrix)
        levels = -(row_sums @ shift)
        is_equal = program.row_lower == program.row_upper
        size = abs(rows).sum()
        is_long = np.diff(program.rows.indptr) >= cone.side  # as the row  sum(U) <= 0  would be
        tries = (
            _combination(program, chosen, rows.sum(axis=0), levels.sum(), size)
            for chosen in (is_equal, is_equal | is_long)
        )
        combination = next((one for one in tries if one is not None), None)
        probe = np.random.default_rng(0).standard_normal(cone.side)
        if combination is not None and _combination(program, is_equal, probe @ rows, probe @ levels, size) is None:
            low, high = (np.concatenate([side, levels]) for side in (program.row_lower, program.row_upper))
            reduced = replace(
                program, rows=sp.vstack([program.rows, rows], format="csr"), row_lower=low, row_upper=high
            )
            return Face(reduced, index, row_sums, combination)
    return None


def _combination(program: MetricProgram, chosen: Bools, row: Floats, level: float, size: float) -> Floats | None:
    """Multipliers of the chosen rows that sum to  row @ x <= level,  if there are any."""
    used = np.flatnonzero(chosen)
    if not len(used):
        return None
    rows = program.rows[used]
    scales = 1 / np.maximum(np.sqrt(rows.power(2).sum(axis=1)), np.finfo(float).tiny)
    found = scales * lsqr((sp.diags_array(scales) @ rows).T, row, atol=1e-15, btol=1e-15, iter_lim=_MOST_STEPS)[0]
    limits = np.where(found > 0, program.row_upper[used], program.row_lower[used])
    found[np.isinf(limits)] = 0.0
    terms = np.append(found[found != 0] * limits[found != 0], -level)
    if np.abs(rows.T @ found - row).sum() > _IMPLIED * size or abs(terms.sum()) > _IMPLIED * np.abs(terms).sum():
        return None
    return np.bincount(used, found, len(program.row_lower)).astype(np.float64)


def invert(face: Face, multipliers: Multipliers, strength: float) -> Multipliers:
    """Move the multipliers of U1 = 0 into the cone's, and subtract a large multiple of 11' to keep those in its polar.

    What is left outside falls as 1 / strength, while the rounding of the sums grows with it.
    """
    own, added = np.split(multipliers.rows, [len(face.combination)])
    y = multipliers.terms[face.term] + face.row_sums.T @ added
    weight = strength * np.abs(y).max()
    terms = list(multipliers.terms)
    terms[face.term] = y - weight * face.row_sums.sum(axis=0)
    return multipliers._replace(rows=own + weight * face.combination, terms=tuple(terms))
