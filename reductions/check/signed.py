"""What an answer proves about a `SignedProgram`, in memory that follows its graph and the rows of the answer."""

import math

import numpy as np

from reductions.arrays import Bools, Floats, Ints, pair_ends, pair_index
from reductions.check.pair_sums import pair_sums
from reductions.check.proof import Arrays, pack_lengths, pack_rows, unpack_lengths, unpack_rows
from reductions.check.tolerances import EPSILON, OBJECTIVE_ROUNDING, ROUNDING, summing_error
from reductions.check.verdict import Finding
from reductions.families.path import PairTable, searches
from reductions.forms.answer import Answer
from reductions.forms.signed_program import SignedProgram
from reductions.kernels.shortest_paths import Adjacency, PathMetric, Search, adjacency, dijkstra, forget, new_search
from reductions.runtime.jit import kernel
from reductions.runtime.threads import Pool

_MOST_TASKS = 64  # pieces into which the sources are split
_LEAST_SOURCES = 128  # points that are worth a task


def examine(signed: SignedProgram, answer: Answer, pool: Pool) -> Finding:
    cost = math.inf if answer.point is None else _cost(signed, answer.point, pool)
    bound = 0.0
    if (sums := pair_sums(answer.multipliers or (), signed.n, pair_index(signed.n, signed.u, signed.v))) is not None:
        u, v = pair_ends(signed.n, sums.others)
        weights = np.concatenate([signed.weights, -signed.repulsion[u] * signed.repulsion[v]])
        slopes = np.concatenate([sums.listed, sums.of_others])
        if cost == math.inf and _least_lagrangian(np.where(np.isinf(weights), weights, 0.0), slopes) > 0:
            return Finding(math.inf)  # Farkas: with no objective, a feasible program has no positive bound
        bound = _least_lagrangian(weights, slopes)
    noise = OBJECTIVE_ROUNDING * (abs(signed.offset) + (cost if cost < math.inf else 0.0))
    violation = float(answer.point is not None and cost == math.inf)
    return Finding(signed.offset + bound, signed.offset + cost, noise, violation)


def _least_lagrangian(weights: Floats, slopes: Floats) -> float:
    """Each pair takes the cheaper of x = 0 and x = 1. No cost is negative, so 0 is a bound too."""
    with np.errstate(over="ignore", invalid="ignore"):
        least = np.minimum(np.maximum(-weights, 0.0), np.maximum(weights, 0.0) + slopes)
        bound = float(least.sum()) - summing_error(least)
    return bound if 0 < bound < math.inf else 0.0


def _cost(signed: SignedProgram, point: PathMetric, pool: Pool) -> float:
    """No less than the cost, without the offset, of a metric within rounding of the point; inf if it is infeasible.

    Lengths are stretched by the rounding that they may hold, up to multiples of EPSILON, whose sums below 2 are exact.
    """
    lengths = np.ceil(np.clip(point.lengths, 0.0, 1.0) * ((1 + ROUNDING) / EPSILON)) * EPSILON
    short = lengths < 1
    graph = adjacency(signed.n, point.u[short], point.v[short])
    arc_lengths, (listed, searched, _) = lengths[short][graph.edges], searches(signed)
    starts = np.linspace(0, signed.n, min(_MOST_TASKS, 1 + signed.n // _LEAST_SOURCES) + 1).astype(np.int64)

    def task(index: int) -> float:
        first, stop = starts[index : index + 2]
        return _sum_costs(graph, arc_lengths, listed, signed.repulsion, searched, first, stop, new_search(signed.n))

    return float(sum(pool.map(task, range(len(starts) - 1))))


@kernel
def _sum_costs(
    graph: Adjacency,
    arc_lengths: Floats,
    listed: PairTable,
    repulsion: Floats,
    searched: Bools,
    first: int,
    stop: int,
    search: Search,
) -> float:
    """Of the pairs that the points first:stop own. A point that repels none charges its edges at their lengths."""
    distance, total = search.distance, 0.0
    for u in range(first, stop):
        reached, own = 0, 0.0
        if searched[u]:
            reached = dijkstra(graph, arc_lengths, u, 1.0, search)
        else:
            for arc in range(graph.starts[u], graph.starts[u + 1]):
                if distance[graph.heads[arc]] == np.inf:
                    search.order[reached], distance[graph.heads[arc]] = graph.heads[arc], arc_lengths[arc]
                    reached += 1
        for entry in range(listed.starts[u], listed.starts[u + 1]):
            weight, x = listed.values[entry], min(distance[listed.heads[entry]], 1.0)
            share = x if weight > 0 else 1.0 - x
            own += abs(weight) * share if share > 0 else 0.0
            distance[listed.heads[entry]] = np.inf
        for rank in range(reached):
            v = search.order[rank]
            if v > u and distance[v] < 1:
                own += repulsion[u] * repulsion[v] * (1.0 - distance[v])
        total += own
        forget(search, reached)
    return total


def clustering_cost(signed: SignedProgram, labels: Ints) -> Finding:
    """The objective of a partition, as an upper bound."""
    labels = np.unique(labels, return_inverse=True)[1]
    inside, sizes = labels[signed.u] == labels[signed.v], np.bincount(labels)
    cost, mass, within = float(np.abs(signed.weights[inside == (signed.weights < 0)]).sum()), signed.repulsion, 0.0
    if sizes @ (sizes - 1) // 2 > inside.sum():  # some pair that is not listed shares a cluster
        if np.isinf(mass).any():
            return Finding()
        within = float(np.square(np.bincount(labels, mass)).sum()) / 2
        cost += max(within - mass @ mass / 2 - mass[signed.u[inside]] @ mass[signed.v[inside]], 0.0)
    if cost == math.inf:
        return Finding()
    return Finding(upper=signed.offset + cost, noise=OBJECTIVE_ROUNDING * (abs(signed.offset) + cost + within))


def pack(signed: SignedProgram, answer: Answer) -> Arrays:
    model = {"n": signed.n, "pairs": np.column_stack([signed.u, signed.v]), "weights": signed.weights}
    model |= {"repulsion": signed.repulsion, "offset": signed.offset}
    arrays = {f"model_{name}": value for name, value in model.items()}
    return arrays | pack_lengths(answer.point) | pack_rows(answer.multipliers or ())


def unpack(signed: SignedProgram, arrays: Arrays) -> Answer:
    lengths = unpack_lengths(arrays, signed.n)
    point = None if lengths is None else PathMetric(signed.n, *lengths, 1.0)
    return Answer("proof", point=point, multipliers=unpack_rows(arrays))
