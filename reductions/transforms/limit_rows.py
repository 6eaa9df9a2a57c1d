"""A `ConstrainedProgram` as an LP on the distances of all pairs."""

from dataclasses import replace

from reductions.arrays import pair_index
from reductions.families.limit_rows import limit_rows
from reductions.forms.constrained import ConstrainedProgram, pairs_within
from reductions.forms.metric_program import MetricBlock, MetricProgram
from reductions.transforms import paths


def expand(program: ConstrainedProgram) -> MetricProgram:
    """Return the LP on all pairs. Two clusters at most are a cut, whose triangles have a perimeter of at most 2."""
    n = program.signed.n
    limits = program.limits
    rows = limit_rows(limits, program.signed.repulsion)
    plain = paths.expand(program.signed)
    plain.lower[pair_index(n, *pairs_within(limits.groups))] = 1.0
    blocks = (MetricBlock(0, n, perimeter=limits.parts in (1, 2)),)
    return replace(plain, blocks=blocks, rows=rows.matrix, row_lower=rows.lower, row_upper=rows.upper)
