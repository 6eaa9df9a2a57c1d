"""How large each variable and its multipliers are likely to be. Their ratio is the variable's step.

Both follow the data, so rescaling the objective, a row or an extra variable leaves the iterates as they were.
"""

import numpy as np
import scipy.sparse as sp

from reductions.arrays import Floats
from reductions.check.added_families import written_out
from reductions.check.lower import no_multipliers
from reductions.check.tolerances import NO_LIMIT
from reductions.families import blocks
from reductions.forms.entries import entries_of
from reductions.forms.family import Search
from reductions.forms.metric_program import MetricProgram
from reductions.forms.rows import FamilyRows
from reductions.forms.term import Cone, Term
from reductions.runtime.threads import Pool
from reductions.terms.mean_cone import MeanCone
from reductions.terms.norm_cone import NormCone

# Variables that are several rows away from any datum take their size from their neighbours in this many rounds.
_ROUNDS = 8
# No distance is given less force than this share of its block's mean: zero weights are common.
_FLOOR = 0.1
_RESIDUE = 1e-13  # a limit below this share of the bounds is a 0 spoilt by rounding
_MANY = 10  # a variable in this many rows, such as a largest error, takes their mean: most of them may be faint
_LOOSE = 1e3  # a bound that is this many times the size that the rows suggest says nothing of that size


def _sizing_rows(program: MetricProgram) -> tuple[sp.csr_array, Floats, Floats]:
    """The rows and their limits, with more that say which sizes the terms tie together.

    An entry of a term is about as large as its constant, and the entries of a group balance each other.
    """
    rows, low, high = [program.rows], [program.row_lower], [program.row_upper]
    for term, matrix, shift, weights in program.terms:
        level = np.abs(shift) if term.is_scale_free else np.abs(shift) + 1
        rows.append(matrix)
        levels = [level]
        if term.width > 1:
            together = sp.csr_array(sp.kron(sp.eye_array(len(weights)), _shares(term)[None, :]))
            rows.append(together @ abs(matrix))
            levels.append(together @ level)
        low += levels
        high += [np.where((level == 0) & (not term.is_homogeneous), 1.0, level), *levels[1:]]  # 1 is a weak guess
    return sp.vstack(rows, format="csr") if program.terms else program.rows, np.concatenate(low), np.concatenate(high)


def _shares(term: Term) -> Floats:
    """The slopes with which the entries of a group balance each other, where they are of one size."""
    if isinstance(term, MeanCone):
        return np.array([1.0, *term.shares])
    if isinstance(term, NormCone):
        return np.where(term.inward, 1.0, term.width ** (-1 / term.q))
    return np.where(term.inward, 1.0, term.width**-0.5) if isinstance(term, Cone) else np.ones(term.width)


def _finite(limits: Floats) -> Floats:
    return np.where(np.abs(limits) < NO_LIMIT, np.abs(limits), 0.0)


def with_sample_of_families(program: MetricProgram, pool: Pool) -> MetricProgram:
    """Return the program with some rows of its added families as its own. They may hold its only constants."""
    if not program.added_families:
        return program
    origin = np.clip(program.target, program.lower, program.upper)
    search = Search(0.0, pool, is_thorough=False)
    groups = []
    for number, added in enumerate(program.added_families, len(program.blocks)):
        tables = added.separate(origin, search).lists.tables()
        groups += [FamilyRows(added.family.name, nodes, np.ones(len(nodes)), number) for _, nodes in tables]
    return written_out(program, no_multipliers(program)._replace(families=tuple(groups)))[0]


def lengths(program: MetricProgram) -> Floats:
    """A typical size of each variable; one for all the distances of a block."""
    curved = (program.absolute > 0) | (program.square > 0)
    size = np.where(curved, np.abs(program.target), 0.0)
    if program.linear.any():
        size += np.divide(
            np.abs(program.linear), 2 * program.square, out=np.zeros(program.size), where=program.square > 0
        )
    for applied in program.terms:
        alone = applied.matrix[(single := np.flatnonzero(np.diff(applied.matrix.indptr) == 1))]
        if not applied.term.is_cone:  # the point at which such an entry is 0 stands in for a target
            np.maximum.at(size, alone.indices, np.abs(applied.shift[single] / alone.data))
    if (size := _shared_in_blocks(program, size)).all():
        return _compact(size)
    finite = [_finite(end) for end in (program.lower, program.upper)]
    rows, low, high = _sizing_rows(program)
    forcing = np.maximum(_finite(np.maximum(low, 0.0)), _finite(np.minimum(high, 0.0)))
    rows = abs(rows)
    bounded = _shared_in_blocks(program, np.maximum(*finite))
    for block in program.blocks:
        if (longest := blocks.longest(block)) < np.inf and not 0 < bounded[block.span].max(initial=0.0) < longest:
            bounded[block.span] = longest
    if rows.nnz and not size.all():
        # A bound or a limit that 0 meets may be far from binding, so the other data are heard first.
        forced = _sizes_from_rows(program, rows, forcing, size.copy(), 0.5)
        bounded = np.where((_RESIDUE * bounded < forced) & (bounded > _LOOSE * forced), forced, bounded)
    size = np.where(size > 0, size, bounded)
    for limits in (forcing, np.maximum(_finite(low), _finite(high)), 0 * forcing) if rows.nnz else ():
        if limits is not forcing and not (size.any() or limits.any()):  # nothing sets a scale, so only ratios matter
            size[program.blocks[0].span if program.blocks else 0] = 1.0
        size = _sizes_from_rows(program, rows, limits, size, 0.5 if limits is forcing else 0.0)
    return _compact(_filled(size))


def forces(program: MetricProgram, size: Floats) -> Floats:
    """A typical slope of the objective along each variable, passed on through the rows to those without a cost."""
    force = program.square * size
    force *= 2
    if program.linear.any() or program.absolute.any():
        force += np.abs(program.linear) + program.absolute
    for applied in program.terms:
        with np.errstate(all="ignore"):
            slopes = np.abs([applied.term.gradient(applied.at(share * size)) for share in (0.5, 1.5)])
        slopes = applied.weights * np.where(np.isfinite(slopes), slopes, 0.0).mean(axis=0)
        force += abs(applied.matrix).T @ slopes.ravel()
    rows = abs(_sizing_rows(program)[0])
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
    work = None if force.all() else force * size
    for block in program.blocks:
        if block.size:
            np.maximum(force[block.span], _FLOOR * force[block.span].mean(), out=force[block.span])
    if work is not None:
        force = np.where(force > 0, force, (work[work > 0].mean() if work.any() else 1.0) / size)
    return _compact(force)


def _compact(values: Floats) -> Floats:
    """The same values, to be read only. If they are all equal, they take no memory."""
    return np.broadcast_to(values[0], values.shape) if len(values) and values.min() == values.max() else values


def _shared_in_blocks(program: MetricProgram, size: Floats) -> Floats:
    for block in program.blocks:
        known = size[block.span]
        if known.any():
            size[block.span] = known.sum() / np.count_nonzero(known)
    return size


def _sizes_from_rows(
    program: MetricProgram, rows: sp.csr_array, limits: Floats, size: Floats, quantile: float
) -> Floats:
    """Fill in the sizes that are 0. The unknown variables of a row share the task of balancing its known terms.

    Each takes this quantile of what its rows suggest, so that one faint coefficient or loose limit does not decide.
    """
    if size.all():
        return size
    is_leader = np.ones(program.size, bool)  # the distances of a block have one size, so its first stands for all
    for block in program.blocks:
        is_leader[block.start + 1 : block.span.stop] = False
    leaders = np.cumsum(is_leader) - 1
    size = size[is_leader]
    rows = sp.csr_array((rows.data.copy(), leaders[rows.indices], rows.indptr.copy()), (rows.shape[0], len(size)))
    rows.sum_duplicates()
    row, column, value = entries_of(rows)
    for _ in range(_ROUNDS):
        known = rows @ size + limits
        is_open = size[column] == 0
        if not (heard := is_open & (known[row] > 0) & (value > 0)).any():
            break
        logs = np.log(known[row[heard]]) - np.log(np.bincount(row, is_open)[row[heard]] * value[heard])
        counts = np.bincount(column[heard], minlength=len(size))
        chosen = np.append(logs[np.lexsort((logs, column[heard]))], 0.0)[
            np.cumsum(counts) - counts + (quantile * counts).astype(int)
        ]
        guesses = np.exp(np.clip(chosen, -200, 200))
        is_many = (counts >= _MANY) & (quantile > 0)
        shares = known[row[heard]] / np.bincount(row, is_open)[row[heard]]
        sums = (np.bincount(column[heard], part, len(size))[is_many] for part in (shares, value[heard]))
        guesses[is_many] = np.divide(*sums)
        size += guesses * (counts > 0)
    return size[leaders]


def _filled(size: Floats) -> Floats:
    return np.where(size > 0, size, size[size > 0].mean() if size.any() else 1.0)
