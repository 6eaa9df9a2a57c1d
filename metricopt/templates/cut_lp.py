"""The LP of Max-Cut on the edges of a sparse graph, where odd cycles take the place of triangles (Barahona 1993)."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from reductions.arrays import Floats, Ints, pair_count, to_square
from reductions.families.blocks.cut import on_all_pairs
from reductions.forms.edge_list import EdgeList
from reductions.forms.metric_block import MetricBlock
from reductions.forms.metric_program import MetricProgram, metric_program
from reductions.forms.pair_costs import PairCosts
from reductions.runtime.memory import require_memory
from reductions.transforms.cut_blocks import along_forest

_NOISE = 0.2  # on the lengths, so that each trial of the rounding follows another forest


class EdgeLengths(NamedTuple):
    """A point of the LP."""

    block: MetricBlock
    lengths: Floats

    def matrix(self) -> Floats:
        n = self.block.n
        require_memory(24 * pair_count(n), f"a {n:,} x {n:,} matrix", "Use the labels instead.")
        return to_square(on_all_pairs(self.block, self.lengths), n)

    def roundings(self, costs: PairCosts, rng: np.random.Generator) -> Iterator[Ints]:
        """Two cuts that follow the most decided edges: under the lengths as they are, and with noise."""
        attraction = 0.5 - self.lengths
        yield along_forest(costs, attraction)
        yield along_forest(costs, attraction + _NOISE * rng.standard_normal(len(attraction)))


def program(n: int, u: Ints, v: Ints, weights: Floats, offset: float) -> MetricProgram:
    """Minus the weight of the cut, plus `offset`, with a variable for each edge."""
    block = MetricBlock(0, n, perimeter=True, edges=EdgeList(u, v, directed=False))
    return metric_program((block,), len(u), linear=-weights, upper=1.0, offset=offset)
