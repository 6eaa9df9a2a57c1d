"""The triangle inequalities  x[i, j] <= x[i, k] + x[k, j],  and what all rows on three points share."""

from typing import Any

import numpy as np

from reductions.arrays import Floats, Ints
from reductions.forms.family import Family, HoldsFor, NodeSolution, Search, Separated
from reductions.forms.metric_block import MetricBlock
from reductions.forms.ragged import NodeLists, PairRows
from reductions.forms.rows import PairTerms
from reductions.kernels.triangles.scan import Violated, violated_triangles
from reductions.runtime.threads import Pool


class Triangle(Family):
    """For the nodes (i, j, k), the row  lead x[i, j] + sign (x[i, k] + x[k, j]) <= limit.

    Dense metrics have so many of these rows that the projections hold them by the positions of their three sides,
    which is how `violated` returns them.
    """

    name = "triangle"
    holds_for = HoldsFor.METRICS
    width = 3
    lead = 1.0
    sign = -1.0

    def terms(self, nodes: Ints) -> PairTerms:
        coefficients = np.array([self.lead, self.sign, self.sign])
        return PairTerms(nodes[:, [0, 0, 2]], nodes[:, [1, 2, 1]], coefficients, self.limit)

    def rows(self, lists: NodeLists) -> PairRows:
        u, v, coefficients, _ = self.terms(lists.nodes.reshape(-1, 3))
        return PairRows(lists.starts, u.ravel(), v.ravel(), np.tile(coefficients, len(u)), np.full(len(u), self.limit))

    def violated(self, block: MetricBlock, x: Floats, threshold: float, pool: Pool, **search: Any) -> Violated:
        """Return the most violated row of each pair. `search` holds the keywords of `violated_triangles`."""
        if block.ordering:
            from reductions.families.ordering import violated_cycles

            return violated_cycles(block, x, threshold, pool, steps_up=1, **search)
        return violated_triangles(x, block.n, threshold, pool, self.sign, self.limit, directed=block.directed, **search)

    def separate(self, block: MetricBlock, x: Floats, search: Search) -> Separated:
        found = self.violated(block, x, search.threshold, search.pool, salt=search.salt, should_stop=search.should_stop)
        return Separated(NodeLists.of_table(nodes_of_sides(block, found.sides)), is_complete=not search.should_stop())

    def cuts(self, node: NodeSolution) -> NodeLists:
        """Return none. A tree takes these rows from the families that stay valid when it merges points."""
        return NodeLists.of()


def nodes_of_sides(block: MetricBlock, sides: Ints) -> Ints:
    """Return the nodes of rows that are given by the positions of their sides. The first two sides suffice."""
    i, j = block.ends(sides[:, 0].astype(np.int64))
    a, b = block.ends(sides[:, 1].astype(np.int64))
    return np.stack([i, j, np.where((a == i) | (a == j), b, a)], axis=1, dtype=np.int32, casting="unsafe")


FAMILY = Triangle()
