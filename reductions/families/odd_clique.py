"""A cut separates at most k^2 // 4 of the pairs among k nodes (Barahona and Mahjoub 1986).

As for odd cycles, ~i stands for the side that i is not on. Three nodes give the triangle and perimeter rows, five the
pentagonal rows and seven the heptagonal ones.
"""

import numpy as np

from reductions.arrays import Floats, Ints
from reductions.families.partition import deepest, signed_cliques
from reductions.forms.family import Family, HoldsFor, NodeSolution
from reductions.forms.ragged import NodeLists, PairRows
from reductions.runtime.jit import bare_kernel, kernel

_SEARCHES = 6  # for each point, in one round
_CUTS = 4  # of each size, for each point, in one round
_LARGEST = 7  # nodes of a row
_ONE = 2**12  # signs are rounded to multiples of 1 / _ONE
_INDEX_BITS = 13  # a point's number is packed below its score, so that one maximum, which vectorises, finds both


class OddClique(Family):
    name = "odd_clique"
    holds_for = HoldsFor.CUTS
    has_sides = True
    limit = 1.0

    def rows(self, lists: NodeLists) -> PairRows:
        rows, totals = signed_cliques(lists)
        return rows._replace(limits=totals * totals // 4)

    def cuts(self, node: NodeSolution) -> NodeLists:
        """Return rows on three nodes, and from the first level on longer ones, each grown from those before."""
        if not node.is_complete:
            return NodeLists.of()
        signs = 2 * node.together - 1
        rows: Ints = node.rng.integers(node.n, size=(_SEARCHES * node.n, 1))
        tables = []
        for size in range(3, min(node.n, _LARGEST if node.level else 3) + 1, 2):
            rows, excess = search(signs, rows, size, node.rng)
            best = deepest(excess, _CUTS * node.n)
            tables.append(rows[best[excess[best] > node.threshold]])
        return NodeLists.of(*tables)


def search(signs: Floats, seeds: Ints, size: int, rng: np.random.Generator) -> tuple[Ints, Floats]:
    """Rows of `size` nodes, and their violations. `signs` is the square matrix of 1 - 2 x.

    Each row of `seeds` holds fewer nodes. It is filled up, and then improved one exchange at a time.
    """
    rows = np.empty((len(seeds), size), np.int32)
    rows[:, : seeds.shape[1]] = seeds
    rows[:, seeds.shape[1] :] = rng.integers(-len(signs), len(signs), (len(seeds), size - seeds.shape[1]))
    return rows, _exchange(np.rint(signs * _ONE).astype(np.int32), rows)


@kernel
def _exchange(signs: Ints, rows: Ints) -> Floats:
    """Lower b' signs b, which is at least 1 for a cut. Each node in turn gives way to the best of all."""
    count, size = rows.shape
    n = len(signs)
    excess = np.zeros(count)
    field = np.zeros(n, np.int32)
    is_free = np.ones(n, np.int32)
    for row in range(count):
        nodes = rows[row]
        field[:] = 0
        for node in nodes:
            _add(field, signs, node, 1)
            is_free[max(node, ~node)] = 0
        at = size - 1
        unchanged = 0
        for _ in range(6 * size):
            old = nodes[at]
            _add(field, signs, old, -1)
            is_free[max(old, ~old)], best = 1, np.int32(0)
            for i in range(n):
                best = max(best, np.int32(np.int32(abs(field[i]) * is_free[i]) << _INDEX_BITS | i))
            point = best & (2**_INDEX_BITS - 1)
            nodes[at], is_free[point] = point if field[point] < 0 else ~point, 0
            _add(field, signs, nodes[at], 1)
            at, unchanged = (at - 1) % size, unchanged + 1 if nodes[at] == old else 0
            if unchanged == size:
                break
        total = 0
        for node in nodes:
            total += field[node] if node >= 0 else -field[~node]
            is_free[max(node, ~node)] = 1
        excess[row] = (1 - total / _ONE) / 4
    return excess


@bare_kernel
def _add(field: Ints, signs: Ints, node: int, factor: int) -> None:
    point = max(node, ~node)
    scale = np.int32(factor if node >= 0 else -factor)
    for i in range(len(field)):
        field[i] += scale * signs[point, i]


FAMILY = OddClique()
