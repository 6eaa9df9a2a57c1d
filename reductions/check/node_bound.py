"""What multipliers prove about one node of a tree search: its bound, and the bound with any one pair fixed.

For multipliers y >= 0 of valid rows A x <= b, adding y'(A x - b) to the objective lowers that of no answer. In the sum
that results, each pair can be minimised on its own.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from reductions.arrays import Floats, Ints
from reductions.check.box_bound import least_in_unit_box
from reductions.check.eigenvalues import least_eigenvalue
from reductions.check.tolerances import EPSILON, OPERATIONS, added_below, total_below
from reductions.forms.pair_costs import PairCosts
from reductions.kernels.shortest_paths import Adjacency, adjacency
from reductions.runtime.jit import kernel


class NodeBound(NamedTuple):
    """Every answer costs at least `base` plus the `gains` that it misses.

    A positive gain is missed if its pair is apart, and a negative one, by its size, if the pair is together.
    """

    base: float
    gains: Floats


def linear_bound(at_zero: Floats, at_one: Floats, sums: Floats, constants: Any) -> NodeBound:
    """Return the bound of `least_in_unit_box`, and the reduced costs, rounded towards 0."""
    base = least_in_unit_box(at_zero, at_one, sums, constants)
    if not math.isfinite(base):
        return NodeBound(base, np.zeros(len(sums)))
    at_one = at_one + sums
    gains = at_one - at_zero
    errors = EPSILON * np.where(np.isfinite(gains), np.abs(at_one) + np.abs(gains), 0.0)
    return NodeBound(base, gains - np.clip(gains, -errors, errors))


def semidefinite_bound(u: Ints, v: Ints, base: float, gains: Floats, diagonal: Floats) -> float:
    """Return a higher bound for cuts. With G the matrix of the gains, signs s miss  sum of |gains| / 2 - s'G s / 4.

    For any `diagonal` d, s'G s is at most the sum of d, less n times the least eigenvalue of diag(d) - G.
    """
    matrix = np.diag(diagonal)
    matrix[u, v] = -gains
    matrix[v, u] = -gains
    if not np.isfinite(matrix).all():
        return base
    terms = np.concatenate([np.abs(gains) / 2, -diagonal / 4, [len(diagonal) * least_eigenvalue(matrix) / 4]])
    return added_below(base, max(total_below(terms), 0.0))


def fixed_bounds(costs: PairCosts, bound: NodeBound) -> tuple[Floats, Floats]:
    """Return, for each pair, the bound if it is apart and the bound if it is together."""
    graph = adjacency(costs.n, costs.u, costs.v)
    losses = _probe(graph, bound.gains[graph.edges], costs.is_cut, len(costs.u))
    apart, together = np.nextafter(bound.base + losses * (1 - (costs.n + OPERATIONS) * EPSILON), -np.inf)
    return apart, together


@kernel
def _probe(graph: Adjacency, gains: Floats, is_cut: bool, m: int) -> Floats:
    """Fixing uv misses its own gain, or not. It also misses the smaller gain of each uk and kv that then conflict."""
    starts, heads, edges = graph
    n = len(starts) - 1
    losses = np.zeros((2, m))
    apart = np.zeros(n)
    together = np.zeros(n)
    for u in range(n):
        for arc in range(starts[u], starts[u + 1]):
            apart[heads[arc]] = together[heads[arc]] = 0.0
        for arc in range(starts[u], starts[u + 1]):
            k, gain = heads[arc], gains[arc]
            if gain > 0 or (is_cut and gain < 0):
                for onward in range(starts[k], starts[k + 1]):
                    v = np.uint32(heads[onward])
                    other = gains[onward] if gain > 0 else -gains[onward]
                    apart[v] += min(abs(gain), max(other, 0.0))
                    if gain > 0:  # the other case is met from v
                        together[v] += min(gain, max(-other, 0.0))
        for arc in range(starts[u], starts[u + 1]):
            losses[1, edges[arc]] += together[heads[arc]]
            if u < heads[arc]:
                losses[0, edges[arc]] = apart[heads[arc]] + max(gains[arc], 0.0)
                losses[1, edges[arc]] += max(-gains[arc], 0.0)
    return losses
