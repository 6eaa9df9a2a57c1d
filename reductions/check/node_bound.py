"""What multipliers prove about one node of a tree search: its bound, and the bound with any one pair fixed.

For multipliers y >= 0 of valid rows A x <= b, adding y'(A x - b) to the objective lowers that of no answer. In the sum
that results, each pair can be minimised on its own. Every allowance for rounding is that of a sum of k numbers:
k eps times the sum of their sizes (Higham 2002, section 4.2).
"""

import math
from typing import NamedTuple

import numpy as np

from reductions.arrays import Floats
from reductions.families.stores.on_pairs import on_pairs
from reductions.forms.pair_costs import PairCosts
from reductions.forms.ragged import NamedRows, SparseRows
from reductions.kernels.shortest_paths import Adjacency, adjacency
from reductions.runtime.jit import kernel

EPS = float(np.finfo(np.float64).eps)


class NodeBound(NamedTuple):
    """Every answer costs at least `base` plus the `gains` that it misses.

    A positive gain is missed if its pair is apart, and a negative one, by its size, if the pair is together.
    """

    base: float
    gains: Floats


def linear_bound(costs: PairCosts, rows: NamedRows, multipliers: Floats) -> NodeBound:
    return NodeBound(*_reduce(costs, on_pairs(rows, costs), multipliers))


@kernel
def _reduce(costs: PairCosts, rows: SparseRows, multipliers: Floats) -> tuple[float, Floats]:
    m, base, size = len(costs.u), costs.constant, costs.constant
    sums = np.zeros((m, 3))  # A'y, the sizes of its terms, and their number
    for row, y in enumerate(multipliers):
        if 0 < y < np.inf:
            base, size = base - y * rows.limits[row], size + y * abs(rows.limits[row])
            for at in range(rows.starts[row], rows.starts[row + 1]):
                column, term = rows.columns[at], y * rows.values[at]
                sums[column, 0] += term
                sums[column, 1] += abs(term)
                sums[column, 2] += 1
    gains = np.empty(m)
    for j in range(m):
        error = (sums[j, 2] + 2) * EPS
        apart = costs.apart[j] * (1 - error) + sums[j, 0] - error * sums[j, 1]
        least = min(apart, costs.together[j])
        if least == np.inf:
            return np.inf, np.zeros(m)
        base, size, gains[j] = base + least, size + abs(least), (apart - costs.together[j]) * (1 - EPS)
    return base - (m + len(multipliers) + 2) * EPS * size, gains


def fixed_bounds(costs: PairCosts, bound: NodeBound) -> tuple[Floats, Floats]:
    """For each pair, the bound if it is apart and the bound if it is together."""
    graph = adjacency(costs.n, costs.u, costs.v)
    losses = _probe(graph, bound.gains[graph.edges], costs.is_cut, len(costs.u))
    apart, together = bound.base + losses * (1 - (costs.n + 2) * EPS) - EPS * abs(bound.base)
    return apart, together


@kernel
def _probe(graph: Adjacency, gains: Floats, is_cut: bool, m: int) -> Floats:
    """Fixing uv misses its own gain, or not. It also misses the smaller gain of each uk and kv that then conflict."""
    starts, heads, edges = graph
    n = len(starts) - 1
    losses, apart, together = np.zeros((2, m)), np.zeros(n), np.zeros(n)
    for u in range(n):
        for arc in range(starts[u], starts[u + 1]):
            apart[heads[arc]] = together[heads[arc]] = 0.0
        for arc in range(starts[u], starts[u + 1]):
            k, gain = heads[arc], gains[arc]
            if gain > 0 or (is_cut and gain < 0):
                for onward in range(starts[k], starts[k + 1]):
                    v, other = np.uint32(heads[onward]), gains[onward] if gain > 0 else -gains[onward]
                    apart[v] += min(abs(gain), max(other, 0.0))
                    if gain > 0:  # the other case is met from v
                        together[v] += min(gain, max(-other, 0.0))
        for arc in range(starts[u], starts[u + 1]):
            losses[1, edges[arc]] += together[heads[arc]]
            if u < heads[arc]:
                losses[0, edges[arc]] = apart[heads[arc]] + max(gains[arc], 0.0)
                losses[1, edges[arc]] += max(-gains[arc], 0.0)
    return losses


def semidefinite_bound(costs: PairCosts, bound: NodeBound, dual: Floats) -> float:
    """A higher bound for cuts. With G the matrix of the gains, signs s miss  sum of |gains| / 2 - s'G s / 4  of them.

    For any vector `dual`, s'G s <= sum of dual - n x (the least eigenvalue of diag(dual) - G). A Cholesky factor proves
    that eigenvalue, up to (n + 1) eps times the trace (Rump 2006).
    """
    n, matrix = costs.n, np.diag(dual)
    matrix[costs.v, costs.u] = -bound.gains
    if not (costs.is_cut and np.isfinite(matrix).all()):
        return bound.base
    total = float(np.abs(bound.gains).sum())
    size = total + float(np.abs(dual).sum())
    diagonal = dual - (np.linalg.eigvalsh(matrix)[0] - 8 * (n + 1) * EPS * size)
    np.fill_diagonal(matrix, diagonal)
    try:
        np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        return bound.base
    trace = math.fsum(diagonal)
    allowance = EPS * (n * (n + 4) * trace + (len(costs.u) + 4) * total + 2 * abs(bound.base))
    return bound.base + max(total / 2 - trace / 4 - allowance, 0.0)
