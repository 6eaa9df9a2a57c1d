"""Drop the pairs of a dense metric that nothing but the triangle inequalities mention.

Lengths on the other pairs extend to a metric exactly if none is longer than a path, so what is left is a sparse metric.
With perimeter rows, they extend exactly if they lie in [0, 1] and meet the odd-cycle inequalities.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from reductions.arrays import Bools
from reductions.families import blocks
from reductions.forms.answer import Answer
from reductions.forms.edge_list import EdgeList
from reductions.forms.metric_program import MetricProgram
from reductions.runtime.threads import Pool
from reductions.transforms.presolve.step import curved_columns, keep_columns, term_uses


class Thinned(NamedTuple):
    program: MetricProgram
    kept: Bools  # of the variables


def apply(program: MetricProgram, most: float) -> Thinned | None:
    """None unless there is one dense metric, of whose pairs at most the share `most` matter."""
    if len(program.blocks) != 1 or (block := program.blocks[0]).edges is not None or block.ordering:
        return None
    longest = blocks.longest(block)
    kept = (program.linear != 0) | curved_columns(program) | (program.lower > 0) | (program.upper < longest)
    kept |= term_uses(program) > 0
    kept[program.rows.indices] = kept[: block.start] = kept[block.span.stop :] = True
    if program.is_integer or not 0 < np.count_nonzero(kept[block.span]) <= most * block.size:
        return None
    edges = EdgeList(*block.ends(np.flatnonzero(kept[block.span])), block.directed)
    thinned = keep_columns(program, kept)
    sparse = block._replace(edges=edges)
    upper = thinned.upper.copy()
    upper[sparse.span] = np.minimum(upper[sparse.span], longest)
    return Thinned(replace(thinned, blocks=(sparse,), upper=upper), kept)


def invert(program: MetricProgram, thinned: Thinned, answer: Answer, pool: Pool) -> Answer:
    """The shortest paths fill in the rest. Path and odd-cycle rows hold on the dense metric as they are."""
    if answer.point is None:
        return replace(answer, ray=None)
    block = program.blocks[0]
    sparse = thinned.program.blocks[0]
    x = np.empty(program.size)
    x[thinned.kept] = answer.point
    paths = blocks.kind_of(sparse).on_all_pairs(sparse, answer.point[sparse.span], pool)
    x[block.span] = blocks.exact_closure(block, paths, pool)
    return replace(answer, point=x, ray=None)
