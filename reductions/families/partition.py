"""Inequalities that every metric of zeros and ones meets, and a search for violated ones.

Such a metric is a partition. Give each point a whole number b. Each part C has b(C) (b(C) - 1) / 2 >= 0, so

    slack(b) = sum over i < j of b_i b_j (1 - x_ij)  +  sum of b_i (b_i - 1) / 2  >=  0.

Numbers -1, 1, 1 give a triangle row, and any mix of -1 and 1 a 2-partition inequality (Grötschel and Wakabayashi 1990).
A row lists a point once for each unit of its b, as ~point if b is negative.
"""

import numpy as np

from reductions.arrays import Floats, Ints
from reductions.families import triangle
from reductions.forms.family import Family, HoldsFor, NodeSolution
from reductions.forms.metric_block import MetricBlock
from reductions.forms.ragged import NO_POINT, NodeLists, PairRows, row_sums
from reductions.kernels.shortest_paths import Adjacency, adjacency
from reductions.runtime.jit import kernel

# The cuts of one round, for each point. They were set by benchmarks/exact.py.
_TRIANGLES = 30
_STARS = 5
_GENERAL_ROWS = 2

_LARGEST_ROW = 14  # b'b: longer rows slow the sweeps more than they raise the bound
_STAR_NOISE = 0.25  # the share by which the choice of a star's leaves is varied
_TRIES_PER_STAR = 5  # that may be grown for each one wanted
_MOST_LEAVES = 40  # of a star
_MOST_VISITS = 2_000_000  # starts times points, which keeps a search under a second
_STEPS = 60  # of one tabu search
_TENURE = 4  # steps for which a changed point stays as it is
_OVERLAP = 0.6  # the largest cosine between the b of two cuts of one round
_LEAST_VIOLATION = 0.02  # of a row that is worth adding
_ONE = 2**12  # the search rounds to multiples of 1 / _ONE
_INDEX_BITS = 13  # a move is packed below its score, so that one minimum, which vectorises, finds both
_FRACTION = 1e-4  # a distance further than this from 0 and 1 is fractional


class Partition(Family):
    name = "partition"
    holds_for = HoldsFor.PARTITIONS
    has_sides = True
    limit = 1.0

    def rows(self, lists: NodeLists) -> PairRows:
        rows, totals = signed_cliques(lists)
        return rows._replace(limits=totals * (totals - 1) / 2)

    def cuts(self, node: NodeSolution) -> NodeLists:
        """Return triangles, from the first level stars too, and at the top level rows of any shape."""
        if node.is_cut:  # odd cliques are stronger
            return NodeLists.of()
        tables = [_triangles(node)] if node.is_complete else []
        if node.level:
            tables.append(_stars(node))
        if node.is_complete and node.level == node.TOP_LEVEL:
            most = _GENERAL_ROWS * node.n
            tables.append(violated(node.together, most, most, _LARGEST_ROW, node.rng))
        return NodeLists.of(*tables)


def signed_cliques(lists: NodeLists) -> tuple[PairRows, Floats]:
    """Return the sums of b_i b_j x_ij over the pairs of each list, with limits of 0, and the sum of each list's b."""
    signs = np.where(lists.nodes < 0, -1.0, 1.0)
    points = lists.points
    starts, earlier, later = lists.pairs()
    rows = PairRows(starts, points[earlier], points[later], signs[earlier] * signs[later], np.zeros(len(starts) - 1))
    return rows, row_sums(lists.starts, signs)


def deepest(excess: Floats, most: int) -> Ints:
    """Return the positions of the `most` largest violations, in rising order."""
    if len(excess) <= most:
        return np.arange(len(excess))
    return np.sort(np.argpartition(-excess, most)[:most])


def _triangles(node: NodeSolution) -> Ints:
    block = MetricBlock(0, node.n)
    found = triangle.FAMILY.violated(block, node.x, node.threshold, node.pool, salt=int(node.rng.integers(2**20)))
    nodes = triangle.nodes_of_sides(block, found.sides[deepest(found.excess, _TRIANGLES * node.n)])
    nodes[:, 2] = ~nodes[:, 2]
    return nodes


def _stars(node: NodeSolution) -> Ints:
    pairs = node.x < 1 - _LEAST_VIOLATION if node.is_complete else slice(None)
    graph = adjacency(node.n, node.u[pairs], node.v[pairs])
    noise = 1 + _STAR_NOISE * node.rng.random(node.n)
    return stars(graph, 1 - node.x[pairs][graph.edges], node.is_complete, _STARS, noise)


def violated(together: Floats, searches: int, most: int, largest: int, rng: np.random.Generator) -> Ints:
    """Up to `most` violated rows with b'b <= `largest`, deepest first. `together` is the square matrix of 1 - x."""
    n = len(together)
    if 2 * n > 2**_INDEX_BITS:
        return np.zeros((0, largest), np.int32)
    unsure = np.flatnonzero(((together > _FRACTION) & (together < 1 - _FRACTION)).any(axis=1))
    starts = np.resize(rng.permutation(unsure), min(searches * len(unsure) // n, _MOST_VISITS // n))
    numbers = np.zeros((len(starts), n), np.int8)
    depths = np.zeros(len(starts))
    jitter = rng.integers(_ONE // 10, size=n + len(starts), dtype=np.int32)
    _search(np.rint(together * _ONE).astype(np.int32), starts, jitter, largest, numbers, depths)
    return _diverse(numbers, np.argsort(-depths, kind="stable")[: np.count_nonzero(depths)], most, largest)


@kernel
def _diverse(numbers: Ints, order: Ints, most: int, width: int) -> Ints:
    """The nodes of rows taken in this order, but of none whose b is nearly parallel to that of one already taken."""
    rows = np.full((most, width), NO_POINT, np.int32)
    count = 0
    taken = np.zeros((numbers.shape[1], most), np.int16)
    norms = np.zeros(most)
    products = np.zeros(most, np.int16)
    for row in order:
        if count == most:
            break
        b = numbers[row]
        norm = 0.0
        is_new = True
        products[:] = 0
        for i in range(len(b)):
            if b[i]:
                norm += b[i] * b[i]
                for other in range(count):
                    products[other] += b[i] * taken[i, other]
        for other in range(count):
            is_new &= products[other] < _OVERLAP * norms[other] * norm**0.5
        if is_new:
            filled = 0
            for i in range(len(b)):
                taken[i, count] = b[i]
                for _ in range(abs(b[i])):
                    rows[count, filled], filled = i if b[i] > 0 else ~i, filled + 1
            norms[count], count = norm**0.5, count + 1
    return rows[:count]


@kernel
def _search(together: Ints, starts: Ints, jitter: Ints, largest: int, numbers: Ints, depths: Floats) -> None:
    """From b = -1 at each start, a tabu search on slack(b). Keep the b with most violation per unit of b'b.

    With joined = together @ b, a step s at point i changes the slack by s joined[i] + (1 - s) / 2.
    """
    n = len(together)
    never = np.int32(2**30)
    b, joined, free_from = np.zeros(n, np.int32), np.zeros(n, np.int32), np.zeros(n, np.int32)
    for run, start in enumerate(starts):
        for i in range(n):
            b[i], joined[i], free_from[i] = 0, -together[start, i], 0
        b[start], free_from[start], noise = -1, _STEPS // 2, jitter[run : run + n]
        slack, size = _ONE, 1
        for turn in range(_STEPS):
            best = never
            loudness = np.int32(5 if turn < 2 else 1)
            room = np.int32((largest - size + 1) // 2)
            for i in range(n):
                # A point that nothing draws in would only make the row longer.
                extra = np.int32(loudness * noise[i])
                is_free = free_from[i] <= turn
                may_rise = is_free & ((b[i] < 0) | (joined[i] < 0) & (b[i] < room))
                may_fall = is_free & ((b[i] > 0) | (joined[i] > 0) & (-b[i] < room))
                rise = np.int32((joined[i] + extra * (b[i] >= 0)) << _INDEX_BITS | 2 * i)
                fall = np.int32((_ONE - joined[i] + extra * (b[i] <= 0)) << _INDEX_BITS | 2 * i + 1)
                best = min(best, min(rise if may_rise else never, fall if may_fall else never))
            if best == never:
                continue
            point = (best & (2**_INDEX_BITS - 1)) >> 1
            step = np.int32(1 - 2 * (best & 1))
            slack += joined[point] if step > 0 else _ONE - joined[point]
            size += 2 * step * b[point] + 1
            b[point] += step
            free_from[point], row = turn + _TENURE, together[point]
            for i in range(n):
                joined[i] += step * row[i]
            if size > 3 and -slack > _ONE * max(_LEAST_VIOLATION, depths[run] * size):
                depths[run] = -slack / _ONE / size
                for i in range(n):
                    numbers[run, i] = b[i]


@kernel
def stars(graph: Adjacency, joined: Floats, all_repel: bool, most: int, noise: Floats) -> Ints:
    """Violated rows with b = -1 at one point and 1 at some of its neighbours, `most` for each point.

    `joined` is 1 - x for each arc. A row grows greedily from each fractional arc, with `noise` per point
    to vary the choice. Pairs outside the graph have x = 1 if `all_repel`, and otherwise take part in no row.
    """
    starts, heads, _ = graph
    n = len(starts) - 1
    count = 0
    rows = np.full(((len(starts) - 1) * most, _MOST_LEAVES + 1), NO_POINT, np.int32)
    gain = np.zeros(n)
    ties = np.zeros(n, np.int64)
    leaves = np.zeros(n, np.int64)
    used_by = np.full(n, -1)
    for source in range(n):
        arcs = range(starts[source], starts[source + 1])
        found = 0
        tries = 0
        for turn in range(len(arcs)):
            seed = starts[source] + (turn + int(noise[source] * 2**20)) % len(arcs)
            if found == most or tries == _TRIES_PER_STAR * most:
                break
            if not _FRACTION < joined[seed] < 1 - _FRACTION or used_by[heads[seed]] == source:
                continue
            tries += 1
            for arc in arcs:
                gain[heads[arc]], ties[heads[arc]] = joined[arc], 0
            leaf = np.int64(heads[seed])
            size = 0
            total = 0.0
            while leaf >= 0 and size < _MOST_LEAVES:
                leaves[size], size, total, gain[leaf] = leaf, size + 1, total + gain[leaf], 0.0
                for arc in range(starts[leaf], starts[leaf + 1]):
                    gain[heads[arc]] -= joined[arc]
                    ties[heads[arc]] += 1
                leaf = np.int64(-1)
                best = 0.0
                for arc in arcs:
                    head = heads[arc]
                    if gain[head] > _LEAST_VIOLATION and joined[arc] < 1 - _FRACTION:
                        if gain[head] * noise[head] > best and (all_repel or ties[head] == size):
                            leaf = np.int64(head)
                            best = gain[head] * noise[head]
            if size > 2 and total > 1 + _LEAST_VIOLATION:
                for at in range(size):
                    rows[count, at], used_by[leaves[at]] = leaves[at], source
                rows[count, size], count, found = ~source, count + 1, found + 1
    return rows[:count]


FAMILY = Partition()
