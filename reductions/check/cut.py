"""What an answer proves about a `CutProgram`."""

import math
from collections.abc import Sequence

import numpy as np

from reductions.arrays import Floats, pair_count, pair_index
from reductions.check.pair_sums import pair_sums
from reductions.check.proof import Arrays, numbers, pack_lengths, pack_rows, unpack_lengths, unpack_rows
from reductions.check.tolerances import OBJECTIVE_ROUNDING, added_below, total_below
from reductions.check.verdict import Finding
from reductions.forms.answer import Answer
from reductions.forms.cut_program import CutProgram
from reductions.forms.rows import FamilyRows
from reductions.kernels.components import components
from reductions.kernels.shortest_paths import Adjacency, PathMetric, Search, adjacency, dijkstra, forget, new_search
from reductions.runtime.jit import kernel
from reductions.runtime.threads import Pool

_SOURCES = 128  # points that are worth a task


def examine(cut: CutProgram, answer: Answer, pool: Pool) -> Finding:
    """No distance exceeds 1 / (n - 1) of the total, so at best the total lies on the n - 1 cheapest pairs."""
    cheapest = least_reduced_costs(cut, answer.multipliers or ())
    bound = total_below(cheapest) / len(cheapest) * cut.total
    cost = math.inf if answer.point is None else _cost(cut, answer.point, pool)
    noise = OBJECTIVE_ROUNDING * (abs(cut.offset) + (cost if cost < math.inf else 0.0))
    return Finding(added_below(cut.offset, bound if 0 < bound < math.inf else 0.0), cut.offset + cost, noise)


def least_reduced_costs(cut: CutProgram, rows: Sequence[FamilyRows]) -> Floats:
    """The n - 1 least entries of  costs + A'y  over all pairs; zeros if the sums overflow."""
    count = cut.n - 1
    if (sums := pair_sums(rows, cut.n, pair_index(cut.n, cut.u, cut.v))) is None:
        return np.zeros(count)
    untouched = min(pair_count(cut.n) - len(cut.u) - len(sums.others), count)
    with np.errstate(over="ignore"):
        reduced = np.concatenate([cut.costs + sums.listed, sums.of_others, np.zeros(untouched)])
    reduced.partition(count - 1)
    return reduced[:count]


def _cost(cut: CutProgram, point: PathMetric, pool: Pool) -> float:
    """The cost of the point, once it is scaled so that its distances sum to the total."""
    if not (np.array_equal(point.u, cut.u) and np.array_equal(point.v, cut.v)):
        raise ValueError("it has other edges")
    if not point.cap > 0:
        return math.inf
    lengths = np.clip(point.lengths, 0.0, point.cap)
    unit = float(lengths.max(initial=0.0)) or point.cap
    lengths = lengths / unit
    cap = min(point.cap / unit, cut.n) if unit < math.inf else 1.0
    # Points at distance 0 are searched from once. In the metric of a cut, that leaves two.
    groups = components(cut.n, cut.u, cut.v, lengths == 0)
    sizes = np.bincount(groups).astype(np.float64)
    between = (groups[cut.u] != groups[cut.v]) & (lengths < cap)
    graph = adjacency(len(sizes), groups[cut.u[between]], groups[cut.v[between]])
    arc_lengths = lengths[between][graph.edges]

    def task(first: int) -> float:
        return _sum_distances(graph, arc_lengths, float(cap), sizes, first, new_search(len(sizes)))

    total = sum(pool.map(task, range(0, len(sizes), _SOURCES))) / 2
    return float(cut.costs @ lengths) * (cut.total / total) if total > 0 else math.inf


@kernel
def _sum_distances(
    graph: Adjacency, arc_lengths: Floats, cap: float, sizes: Floats, first: int, search: Search
) -> float:
    total = 0.0
    for source in range(first, min(first + _SOURCES, len(sizes))):
        reached = dijkstra(graph, arc_lengths, source, cap, search)
        own = 0.0
        for other in range(len(sizes)):
            own += sizes[other] * min(search.distance[other], cap)
        total += sizes[source] * own
        forget(search, reached)
    return total


def pack(cut: CutProgram, answer: Answer) -> Arrays:
    arrays = {"model_n": cut.n, "model_pairs": np.column_stack([cut.u, cut.v]), "model_costs": cut.costs}
    arrays |= {"model_total": cut.total, "model_offset": cut.offset}
    if answer.point is not None and answer.point.cap < math.inf:
        arrays["cap"] = answer.point.cap
    return arrays | pack_lengths(answer.point) | pack_rows(answer.multipliers or ())


def unpack(cut: CutProgram, arrays: Arrays) -> Answer:
    lengths = unpack_lengths(arrays, cut.n)
    cap = float(numbers(arrays, "cap", ())) if "cap" in arrays else math.inf
    point = None if lengths is None else PathMetric(cut.n, *lengths, cap)
    return Answer("proof", point=point, multipliers=unpack_rows(arrays))
