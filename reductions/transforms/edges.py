"""The edge reduction: in the Leighton-Rao LP only the lengths of the pairs that cost something matter.

Replacing every distance by the shortest path over those pairs costs no more and only lengthens the sum.
"""

from dataclasses import replace

import numpy as np

from reductions.arrays import pair_count, pair_ends, pair_index
from reductions.forms.certificate import Solution
from reductions.forms.cut_program import CutProgram
from reductions.forms.metric_program import Duals, MetricBlock, MetricProgram, metric_program
from reductions.kernels.shortest_paths import PathMetric
from reductions.runtime.memory import require_memory

_BYTES_PER_PAIR = 100  # peak memory of the program on all pairs


def apply(program: MetricProgram) -> CutProgram | None:
    """The `CutProgram`, if this is one metric with costs that are not negative and a least sum of its distances."""
    if len(program.blocks) != 1 or program.rows.shape[0] != 1 or program.is_integer or not program.is_linear:
        return None
    (_, n, perimeter), row = program.blocks[0], program.rows.data
    if perimeter or n < 3 or not program.size == pair_count(n) == len(row) or row.min() != row.max():
        return None
    total, most = np.array([program.row_lower[0], program.row_upper[0]])[:: int(np.sign(row[0]))] / row[0]
    # No distance of a metric exceeds 1 / (n - 1) of the sum, so upper bounds from there on say nothing.
    if not 0 < total <= most or program.lower.any() or program.upper.min() < total / (n - 1):
        return None
    costs = program.linear + program.absolute
    if costs.min() < 0 or (program.target[program.absolute > 0] > 0).any():
        return None
    edges = np.flatnonzero(costs)
    offset = program.offset - program.absolute @ program.target
    return CutProgram(n, *pair_ends(n, edges), costs[edges], float(total), float(offset))


def invert(program: MetricProgram, solution: Solution) -> Solution:
    """Fill in all distances, and the multipliers that prove the lower bound.

    A flow that sends `rate` between all pairs within the costs is a sum of triangle rows. So is x >= 0, which
    takes up the capacity that is left. Together they give each pair the entry rate - cost in A'y.
    """
    row = program.rows.data[0]
    total = (program.row_lower if row > 0 else program.row_upper)[0] / row
    rate = (solution.lower - program.offset + program.absolute @ program.target) / total
    duals = Duals(rate - program.linear - program.absolute, 0.0, np.array([-rate / row]))
    return replace(solution, point=solution.point.condensed(), duals=duals)


def expand(cut: CutProgram) -> MetricProgram:
    """The same LP with a variable for every pair."""
    size = pair_count(cut.n)
    require_memory(_BYTES_PER_PAIR * size, f"all distances among {cut.n:,} points", 'Use backend="auto".')
    linear = np.zeros(size)
    linear[pair_index(cut.n, cut.u, cut.v)] = cut.costs
    return metric_program(
        (MetricBlock(0, cut.n),),
        size,
        linear=linear,
        rows=np.ones((1, size)),
        row_lower=cut.total,
        row_upper=cut.total,
        offset=cut.offset,
    )


def contract(cut: CutProgram, solution: Solution) -> Solution:
    """A solution of `expand(cut)` as one of `cut`."""
    if solution.point is None:
        return solution
    lengths = np.maximum(solution.point[pair_index(cut.n, cut.u, cut.v)], 0.0)
    return replace(solution, point=PathMetric(cut.n, cut.u, cut.v, lengths, float(solution.point.max())), duals=None)
