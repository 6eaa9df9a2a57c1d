"""How large each variable and its multipliers are likely to be. Their ratio is the variable's step.

Both follow the data, so rescaling the objective, a row or an extra variable leaves the iterates as they were.
"""

import numpy as np
import scipy.sparse as sp

from reductions.arrays import Floats
from reductions.check.tolerances import NO_LIMIT
from reductions.forms.metric_program import MetricProgram
from reductions.forms.term import Cone

# Variables that are several rows away from any datum take their size from their neighbours in this many rounds.
_ROUNDS = 6
# No distance is given less force than this share of its block's mean: zero weights are common.
_FLOOR = 0.1


def sizing_rows(program: MetricProgram) -> tuple[sp.csr_array, Floats, Floats]:
    """The rows and their limits, with more that say which sizes the terms tie together.

    An entry of a term is about as large as its constant, and the entries of a group balance each other.
    """
    rows, low, high = [program.rows], [program.row_lower], [program.row_upper]
    for term, matrix, shift, weights in program.terms:
        level = np.abs(shift) if term.is_scale_free else np.abs(shift) + 1
        rows.append(matrix)
        levels = [level]
        if term.width > 1:
            share = np.where(term.inward, 1.0, term.width**-0.5) if isinstance(term, Cone) else np.ones(term.width)
            together = sp.csr_array(sp.kron(sp.eye_array(len(weights)), share[None, :]))
            rows.append(together @ abs(matrix))
            levels.append(together @ level)
        low += levels
        high += levels
    return sp.vstack(rows, format="csr") if program.terms else program.rows, np.concatenate(low), np.concatenate(high)


def _finite(limits: Floats) -> Floats:
    return np.where(np.abs(limits) < NO_LIMIT, np.abs(limits), 0.0)


def lengths(program: MetricProgram) -> Floats:
    """A typical size of each variable; one for all the distances of a block."""
    finite = [_finite(end) for end in (program.lower, program.upper)]
    curved = (program.absolute > 0) | (program.square > 0)
    size = np.where(curved, np.abs(program.target), 0.0)
    size += np.divide(np.abs(program.linear), 2 * program.square, out=np.zeros(program.size), where=program.square > 0)
    for applied in program.terms:
        alone = applied.matrix[(single := np.flatnonzero(np.diff(applied.matrix.indptr) == 1))]
        if not applied.term.is_cone:  # the point at which such an entry is 0 stands in for a target
            np.maximum.at(size, alone.indices, np.abs(applied.shift[single] / alone.data))
    size = _shared_in_blocks(program, size)
    size = _shared_in_blocks(program, np.where(size > 0, size, np.maximum(*finite)))
    for block in program.blocks:
        if block.perimeter and not size[block.span].any():
            size[block.span] = 1.0
    rows, low, high = sizing_rows(program)
    rows, forcing = abs(rows), np.maximum(_finite(np.maximum(low, 0.0)), _finite(np.minimum(high, 0.0)))
    if rows.nnz and not size.all():
        _sizes_from_rows(program, rows, (forcing, np.maximum(_finite(low), _finite(high))), size)
    return _filled(size)


def forces(program: MetricProgram, size: Floats) -> Floats:
    """A typical slope of the objective along each variable, passed on through the rows to those without a cost."""
    force = np.abs(program.linear) + program.absolute + 2 * program.square * size
    for applied in program.terms:
        with np.errstate(all="ignore"):
            slopes = np.abs([applied.term.gradient(applied.at(share * size)) for share in (0.5, 1.5)])
        slopes = applied.weights * np.where(np.isfinite(slopes), slopes, 0.0).mean(axis=0)
        force += abs(applied.matrix).T @ slopes.ravel()
    rows = abs(sizing_rows(program)[0])
    for _ in range(_ROUNDS if rows.nnz else 0):
        if force.all():
            break
        # Each row takes an equal share of the force on its variables.
        entries = np.bincount(rows.indices, minlength=program.size)
        shares = sp.csr_array(
            ((force / np.maximum(entries, 1))[rows.indices] / rows.data, rows.indices, rows.indptr), rows.shape
        )
        multipliers = shares.sum(axis=1) / np.maximum((shares > 0).sum(axis=1), 1)
        force = np.where(force > 0, force, rows.T @ multipliers)
    work = force * size
    typical = work[work > 0].mean() if work.any() else 1.0
    for block in program.blocks:
        if block.size:
            force[block.span] = np.maximum(force[block.span], _FLOOR * force[block.span].mean())
    return np.where(force > 0, force, typical / size)


def _shared_in_blocks(program: MetricProgram, size: Floats) -> Floats:
    for block in program.blocks:
        known = size[block.span]
        if known.any():
            size[block.span] = known.sum() / np.count_nonzero(known)
    return size


def _sizes_from_rows(program: MetricProgram, rows: sp.csr_array, evidence: tuple[Floats, Floats], size: Floats) -> None:
    """Fill in the sizes that are 0. The unknown variables of a row share the task of balancing its known terms.

    A limit that 0 meets may be far from binding, so `evidence` first has the other limits only.
    """
    leaders = np.arange(program.size)
    for block in program.blocks:
        leaders[block.span] = block.start
    row, column, value = sp.find(rows @ sp.eye_array(program.size, format="csr")[leaders])
    for limits in (*evidence, None):
        if limits is None and not size.any():  # nothing sets a scale, so only the ratios matter
            size[leaders == 0] = 1.0
        for _ in range(_ROUNDS):
            known, is_open = rows @ size + (0.0 if limits is None else limits), size[column] == 0
            if not (heard := is_open & (known[row] > 0)).any():
                break
            logs = np.log(known[row[heard]] / np.bincount(row, is_open)[row[heard]]) - np.log(value[heard])
            counts = np.bincount(column[heard], minlength=program.size)
            guesses = np.exp(np.clip(np.bincount(column[heard], logs, program.size) / np.maximum(counts, 1), -200, 200))
            size += (guesses * (counts > 0))[leaders]


def _filled(size: Floats) -> Floats:
    return np.where(size > 0, size, size[size > 0].mean() if size.any() else 1.0)
