"""The path inequalities: x[first, last] is at most the length of the walk through the nodes.

To pad a row, repeat its last node.
"""

import numpy as np

from reductions.arrays import Floats, Ints
from reductions.forms.family import Family, HoldsFor, NodeSolution, Search, Separated
from reductions.forms.metric_block import MetricBlock
from reductions.forms.ragged import NodeLists, PairRows, SparseRows, starts_of
from reductions.forms.rows import PairTerms
from reductions.runtime.jit import kernel


class Path(Family):
    name = "path"
    holds_for = HoldsFor.METRICS

    def terms(self, nodes: Ints) -> PairTerms:
        """Return the same as `rows`, with one list of coefficients for all, which the checker sums fastest."""
        steps = np.arange(nodes.shape[1])
        tails = np.maximum(steps - 1, 0)
        heads = np.where(steps, steps, -1)
        return PairTerms(nodes[:, tails], nodes[:, heads], np.where(steps, -1.0, 1.0), self.limit)

    def rows(self, lists: NodeLists) -> PairRows:
        firsts = lists.firsts()
        u = lists.nodes[lists.predecessors()]
        v = lists.nodes.copy()
        u[firsts], v[firsts] = v[firsts], u[firsts]  # the long side runs the way that the walk does
        return PairRows(lists.starts, u, v, _signs(lists.starts), np.zeros(len(lists.widths)))

    def separate(self, block: MetricBlock, x: Floats, search: Search) -> Separated:
        """Return, for each edge of a sparse metric, some paths that are shorter."""
        from reductions.families.blocks import sparse

        found = sparse.violated(block, self.name, x, search.threshold, search.pool, search.should_stop)
        return self.of_edges(block, found.starts, found.members)._replace(is_complete=not search.should_stop())

    def of_edges(self, block: MetricBlock, starts: Ints, edges: Ints) -> Separated:
        """Return the rows that are given by edges of a sparse metric: the long one, and then those of the path."""
        assert block.edges is not None
        lists = walks(block.edges.u[edges[starts[:-1]]], starts, edges, block.edges.u, block.edges.v)
        return Separated(lists, SparseRows(starts, edges, _signs(starts), np.zeros(len(starts) - 1)))

    def cuts(self, node: NodeSolution) -> NodeLists:
        """Return short paths, at a node of a partition on which not all pairs have a variable."""
        from reductions.families.short_paths.records import Aim
        from reductions.families.short_paths.separator import PathSeparator
        from reductions.forms.signed_program import SignedProgram
        from reductions.kernels.balls import NO_LIMIT

        if node.is_cut or node.is_complete:
            return NodeLists.of()
        n = node.n
        u, v = node.u, node.v
        separator = PathSeparator(SignedProgram(n, u, v, np.ones(len(u)), np.zeros(n)))
        query = separator.query(node.x, Aim(node.threshold, 0.0, n, NO_LIMIT, int(node.rng.integers(2**20))))
        found, _ = separator.everywhere(query, u, v, node.x - node.threshold, node.pool, node.should_stop)
        return walks(found.v, starts_of(found.widths), found.members, u, v)

    def points(self, nodes: Ints) -> tuple[int, ...]:
        return tuple(nodes[np.append(True, nodes[1:] != nodes[:-1])].tolist())


def _signs(starts: Ints) -> Floats:
    """Return the coefficients: 1 for the first term of each row, and -1 for the others."""
    values = np.full(starts[-1] + 1, -1.0)
    values[starts] = 1.0
    return values[:-1]


def walks(origins: Ints, starts: Ints, edges: Ints, u: Ints, v: Ints) -> NodeLists:
    """Return the nodes of walks along the edges (u, v). The first of each row's `edges` is no part of its walk."""
    ends = (u ^ v).astype(np.int32, copy=False)
    return NodeLists(starts, _follow(origins.astype(np.int32), starts, edges.astype(np.uint32, copy=False), ends))


@kernel
def _follow(origins: Ints, starts: Ints, edges: Ints, both_ends: Ints) -> Ints:
    """`both_ends` is the exclusive or of each edge's two ends, which turns one end into the other."""
    nodes = np.empty(len(edges), np.int32)
    for row in range(len(origins)):
        nodes[starts[row]] = origins[row]
        for at in range(starts[row] + 1, starts[row + 1]):
            nodes[at] = nodes[at - 1] ^ both_ends[edges[at]]
    return nodes


@kernel
def nodes_of(starts: Ints, edges: Ints, u: Ints, v: Ints) -> Ints:
    """The nodes of walks from `starts` along the rows of `edges`, which number the edges (u, v). -1 is no edge."""
    nodes = np.empty((len(starts), edges.shape[1] + 1), np.int32)
    for row, node in enumerate(starts):
        nodes[row, 0] = node
        for step, edge in enumerate(edges[row]):
            nodes[row, step + 1] = nodes[row, step] if edge < 0 else u[edge] + v[edge] - nodes[row, step]
    return nodes


FAMILY = Path()
