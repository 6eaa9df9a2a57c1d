"""The families that a user has added to a model: whether a point meets them, and their rows in a lower bound."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from reductions.arrays import Floats
from reductions.check.sums import require_valid
from reductions.check.tolerances import ROUNDING
from reductions.families import applied_family
from reductions.forms.family import AppliedFamily, Search
from reductions.forms.metric_program import MetricProgram, Multipliers
from reductions.forms.ragged import NodeLists, SparseRows
from reductions.forms.rows import FamilyRows
from reductions.runtime.threads import Pool


def family_holds(applied: AppliedFamily, x: Floats, pool: Pool) -> bool:
    """Whether a search through all rows finds none that x misses by more than the rounding of its terms."""
    entries = applied.entries(x)
    if not np.isfinite(entries).all():
        return False
    found = applied.separate_entries(entries, Search(0.0, pool, rounding=ROUNDING))
    sizes = abs(applied.image) @ np.abs(x) + np.abs(applied.shift)
    return found.is_complete and bool(np.all(found.excess <= ROUNDING * found.matrix.magnitudes(sizes)))


def on_own_entries(program: MetricProgram, rows: FamilyRows) -> SparseRows:
    """Return rows of an added family, built anew on its entries. Raises ValueError if they are none of its rows."""
    applied = applied_family(program, rows)
    require_valid(rows, applied.family, applied.block)
    return applied.family.matrix(applied.block, NodeLists.of_table(rows.nodes))


def written_out(program: MetricProgram, multipliers: Multipliers) -> tuple[MetricProgram, Multipliers]:
    """Return a relaxation with the rows that have multipliers in place of the added families, and its multipliers.

    Whatever bounds a relaxation from below bounds the program, so the rest of the checker need not know the families.
    """
    if not program.added_families:
        return program, multipliers
    parts = []
    of_parts = [np.zeros(0)]
    for group in multipliers.families:
        if group.block >= len(program.blocks):
            used = group.multipliers > 0
            parts.append(applied_family(program, group).on_variables(on_own_entries(program, group).take(used)))
            of_parts.append(group.multipliers[used])
    rows, of_rows = SparseRows.joined(parts), np.concatenate(of_parts)
    matrix = rows.as_csr(program.size)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    relaxed = replace(
        program,
        rows=sp.vstack([program.rows, matrix], format="csr"),
        row_lower=np.concatenate([program.row_lower, np.full(len(of_rows), -np.inf)]),
        row_upper=np.concatenate([program.row_upper, rows.limits]),
        added_families=(),
    )
    of_blocks = tuple(rows for rows in multipliers.families if rows.block < len(program.blocks))
    return relaxed, Multipliers(of_blocks, np.concatenate([multipliers.rows, of_rows]), multipliers.terms)
