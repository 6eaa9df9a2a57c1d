"""Make one point of those in a `PairCosts` that are fixed together, or that every best answer has together.

A map of `places` gives each point its new number. In a cut, ~place puts it on the side opposite to that point.
"""

import numpy as np

from reductions.arrays import Bools, Floats, Ints, pair_count, pair_index
from reductions.forms.pair_costs import PairCosts
from reductions.forms.ragged import NO_POINT
from reductions.kernels.shortest_paths import Adjacency, adjacency
from reductions.runtime.jit import kernel

_EPS = float(np.finfo(np.float64).eps)


def fixed_places(costs: PairCosts) -> Ints:
    """Places that merge the fixed pairs. Where these contradict each other, `contract` gives an infinite constant."""
    return _merge(costs.n, costs.u, costs.v, costs.apart == np.inf, (costs.together == np.inf) & costs.is_cut)


@kernel
def _merge(n: int, u: Ints, v: Ints, same: Bools, opposite: Bools) -> Ints:
    """Union-find, in which a point's parent is ~p if it lies opposite to p. Each root is the first of its set."""
    parents = np.arange(n).astype(np.int32)
    for j in range(len(u)):
        if same[j] or opposite[j]:
            a = _root(parents, u[j])
            b = _root(parents, v[j] if same[j] else ~v[j])
            a, b = (a, b) if max(a, ~a) < max(b, ~b) else (b, a)
            if max(a, ~a) != max(b, ~b):
                parents[max(b, ~b)] = a if b >= 0 else ~a
    places = np.empty(n, np.int32)
    count = 0
    for point, parent in enumerate(parents):
        places[point] = count if parent == point else places[parent] if parent >= 0 else ~places[~parent]
        count += parent == point
    return places


@kernel
def _root(parents: Ints, node: int) -> int:
    while True:
        point = max(node, ~node)
        parent = parents[point]
        if parent == point:
            return node
        parents[point] = parents[parent] if parent >= 0 else ~parents[~parent]
        node = parents[point] if node >= 0 else ~parents[point]


def composed(first: Ints, second: Ints) -> Ints:
    """The places after both maps."""
    is_kept = first != NO_POINT
    places = second[np.maximum(first, ~first) * is_kept]
    return np.where(is_kept & (places != NO_POINT), np.where(first < 0, ~places, places), NO_POINT).astype(np.int32)


def contract(costs: PairCosts, places: Ints, x: Floats, fill_from: float) -> tuple[PairCosts, Floats]:
    """The costs among the new points, and the distances x carried over. Points without a place go, with their pairs.

    If more than the share `fill_from` of all pairs would be listed, the others are listed too, at no cost.
    """
    points = np.maximum(places, ~places)
    a, b = (places[costs.u], places[costs.v])
    n = int(points.max(initial=-1, where=places != NO_POINT)) + 1
    apart = costs.apart
    together = costs.together
    if costs.is_cut:
        flips = (a < 0) != (b < 0)
        apart, together, x = np.where(flips, together, apart), np.where(flips, apart, together), np.abs(flips - x)
        a, b = np.maximum(a, ~a), np.maximum(b, ~b)
    is_present = np.maximum(a, b) != NO_POINT
    constant = costs.constant + float(together[is_present & (a == b)].sum())
    kept = np.flatnonzero(is_present & (a != b))
    a, b = np.minimum(a, b)[kept], np.maximum(a, b)[kept]
    is_full = costs.is_complete
    columns: Ints
    if not is_full:
        first, columns = np.unique(pair_index(n, a, b), return_index=True, return_inverse=True)[1:]
        u = a[first]
        v = b[first]
        is_full = len(first) > fill_from * pair_count(n)
    if is_full:
        u, v = (end.astype(np.int32) for end in np.triu_indices(n, 1))
        columns = pair_index(n, a, b)
    apart, together, x = (np.bincount(columns, one[kept], len(u)).astype(np.float64) for one in (apart, together, x))
    counts = np.bincount(columns, minlength=len(u))
    x = np.divide(x, counts, out=np.full(len(u), 0.5), where=counts > 0)
    return PairCosts(n, u, v, apart, together, constant, costs.is_cut, most_parts=costs.most_parts), x


def dominated(costs: PairCosts) -> tuple[Bools, Bools]:
    """Pairs that no best answer has apart, and pairs that none has together. Side constraints would void this.

    With w = apart - together, let u and v be apart, and move either one to the other. For any a, b >= 0, one of the
    moves gains if  (a + b) w[u, v] > sum over k of |a w[u, k] - b w[v, k]|.  That covers heavy edges (b = 0) and twins.
    A pair is apart if it repels more than one end attracts in all (Böcker, Briesemeister and Klau 2011).
    No pair may be fixed together, nor in a cut at all.
    """
    graph = adjacency(costs.n, costs.u, costs.v)
    never = _dominated(graph, (costs.apart - costs.together)[graph.edges], costs.is_cut, len(costs.u))
    return never[0], never[1]


@kernel
def _dominated(graph: Adjacency, weights: Floats, is_cut: bool, m: int) -> Bools:
    starts, heads, edges = graph
    n = len(starts) - 1
    never = np.zeros((2, m), np.bool_)
    sizes = np.zeros(n)
    attraction = np.zeros(n)
    margin = 4 * (n + 2) * _EPS
    finite = np.zeros(n)
    for u in range(n):
        for weight in weights[starts[u] : starts[u + 1]]:
            sizes[u], attraction[u] = sizes[u] + abs(weight), attraction[u] + max(weight, 0.0)
            finite[u] += abs(weight) if weight > -np.inf else 0.0
    for u in range(n):
        for arc in range(starts[u], starts[u + 1]):
            v, weight = heads[arc], weights[arc]
            if weight < 0 and not is_cut:
                never[1, edges[arc]] |= -weight > attraction[u] * (1 + margin)
            elif weight:
                # Heavy against all else at one end, or against what attracts both ends.
                rest = sizes[u] if is_cut else min(sizes[u], attraction[u] + attraction[v] - weight)
                is_merged = 2 * abs(weight) > rest * (1 + margin)
                if u < v and not is_merged:
                    a = 1 / finite[u]
                    b = np.sign(weight) / finite[v]
                    is_merged = _is_close(graph, weights, u, v, a, b, (a + abs(b)) * abs(weight) - 2 * margin)
                never[0 if weight > 0 else 1, edges[arc]] |= is_merged
    return never


@kernel
def _is_close(graph: Adjacency, weights: Floats, u: int, v: int, a: float, b: float, room: float) -> bool:
    """Whether the sum over other points k of |a w[u, k] - b w[v, k]| is below `room`. Two -inf are equal."""
    starts, heads, _ = graph
    i = starts[u]
    j = starts[v]
    beyond = len(starts)
    while room > 0 and (i < starts[u + 1] or j < starts[v + 1]):
        from_u, from_v = heads[i] if i < starts[u + 1] else beyond, heads[j] if j < starts[v + 1] else beyond
        k = min(from_u, from_v)
        left, right = a * weights[i] if from_u == k else 0.0, b * weights[j] if from_v == k else 0.0
        if k != u and k != v and left != right:
            room -= abs(left - right)
        i, j = i + (from_u == k), j + (from_v == k)
    return room > 0
