"""The edge reduction: in the Leighton-Rao LP only the lengths of the pairs that cost something matter.

Replacing every distance by the shortest path over those pairs costs no more and only lengthens the sum.
"""

from dataclasses import replace

import numpy as np

from reductions.arrays import pair_count, pair_ends, pair_index
from reductions.forms.answer import Answer
from reductions.forms.cut_program import CutProgram
from reductions.forms.metric_program import MetricBlock, MetricProgram, Multipliers, metric_program
from reductions.kernels.shortest_paths import PathMetric
from reductions.runtime.memory import require_memory

_BYTES_PER_PAIR = 100  # peak memory of the program on all pairs


def apply(program: MetricProgram) -> CutProgram | None:
    """The `CutProgram`, if this is one metric with costs that are not negative and a least sum of its distances."""
    if program.sole_metric is None or program.rows.shape[0] != 1 or program.is_integer or not program.is_linear:
        return None
    _, n, perimeter = program.blocks[0][:3]
    row = program.rows.data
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


def invert(program: MetricProgram, answer: Answer, rate: float) -> Answer:
    """Fill in all distances. `rate` is the price of a unit of their sum, which gives the multiplier of the row."""
    multipliers = Multipliers(answer.multipliers or (), np.array([-rate / program.rows.data[0]]))
    return replace(answer, point=answer.point.condensed(), multipliers=multipliers)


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


def contract(cut: CutProgram, answer: Answer) -> Answer:
    """An answer to `expand(cut)` as one to `cut`. Without a point, all distances are equal."""
    level = cut.total / pair_count(cut.n)
    lengths = np.full(len(cut.u), level)
    cap = level
    if answer.point is not None:
        lengths = np.maximum(answer.point[pair_index(cut.n, cut.u, cut.v)], 0.0)
        cap = float(answer.point.max())
    point = PathMetric(cut.n, cut.u, cut.v, lengths, cap)
    return replace(answer, point=point, multipliers=answer.multipliers and answer.multipliers.families)
