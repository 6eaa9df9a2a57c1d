"""The search on the graph as it is: a ball around each point."""

import numpy as np

from reductions.arrays import Ints
from reductions.families.short_paths.records import MOST_WORK, Query, Scratch, ShortPaths, length_of
from reductions.kernels.balls import LANES, Balls, arc_work, clear, grow, inside
from reductions.kernels.pair_table import Owned, PairTable
from reductions.runtime.jit import bare_kernel, kernel


@kernel
def search(
    query: Query,
    pairs: Owned,
    other_end: Ints,
    sources: Ints,
    wanted: PairTable,
    ranks: Ints,
    balls: Balls,
    scratch: Scratch,
    out: ShortPaths,
) -> tuple[int, int, int, int, bool]:
    """Search from sources[ranks], which are consecutive.

    Returns how many are done, the rows and members written, the work, and whether `out` is full.
    """
    aim, listed, radius, rows, filled, work = query.aim, pairs.listed, query.graph.radius, 0, 0, 0
    first = ranks[0]
    stop = ranks[-1] + 1
    for batch in range(first, stop, LANES):
        lanes = min(LANES, stop - batch)
        reached, scanned = grow(query.graph, sources[batch : batch + lanes], balls, aim.most_scanned)
        work += arc_work(len(scratch.least)) * scanned
        for rank in range(batch, batch + lanes):
            u = sources[rank]
            lane = rank - batch
            begun = (rows, filled)
            for entry in range(listed.starts[u], listed.starts[u + 1]):
                v = listed.heads[entry]
                scratch.ends[entry - listed.starts[u]], scratch.weights[v] = v, listed.values[entry]
                scratch.least[v] = aim.default if listed.values[entry] < 0 else -1.0
            for entry in range(wanted.starts[rank], wanted.starts[rank + 1]):
                v = wanted.heads[entry]
                scratch.least[v], scratch.places[v] = wanted.values[entry], wanted.places[entry]
            count = listed.starts[u + 1] - listed.starts[u]
            above = -1
            work += 4 * (count + wanted.starts[rank + 1] - wanted.starts[rank]) + 20
            if pairs.repulsion[u] > 0:
                count = inside(balls, reached, lane, radius, scratch.ends)
                above = u
                work += reached + 3 * count
            count = _short_ones(query, balls.labels, lane, above, count, scratch)
            is_full = False
            for place in range(count):
                node = v = np.int64(scratch.ends[place])
                cost = pairs.repulsion[u] * pairs.repulsion[v] if np.isnan(scratch.weights[v]) else -scratch.weights[v]
                if is_full := rows == len(out.v) or filled + len(scratch.least) > len(out.members):
                    break
                if cost > 0 or scratch.places[v] >= 0:
                    width, out.members[filled] = 1, balls.arcs[node, lane]
                    while node != u:
                        out.members[filled + width] = edge = balls.arcs[np.uint64(node), lane]
                        node = node ^ other_end[np.uint64(edge)]
                        width = width + 1
                    out.ranks[rows], out.v[rows], out.places[rows], out.widths[rows] = rank, v, scratch.places[v], width
                    out.costs[rows], out.lengths[rows] = cost, scratch.lengths[place]
                    rows = rows + 1
                    filled = filled + width
            for entry in range(listed.starts[u], listed.starts[u + 1]):
                scratch.least[listed.heads[entry]], scratch.weights[listed.heads[entry]] = aim.default, np.nan
            for entry in range(wanted.starts[rank], wanted.starts[rank + 1]):
                scratch.least[wanted.heads[entry]], scratch.places[wanted.heads[entry]] = aim.default, -1
            if is_full:
                clear(balls, reached, radius)
                return rank - first, begun[0], begun[1], work + 10 * filled, True
        clear(balls, reached, radius)
        if work > MOST_WORK:
            return batch + lanes - first, rows, filled, work + 10 * filled, False
    return len(ranks), rows, filled, work + 10 * filled, False


@bare_kernel
def _short_ones(query: Query, labels: Ints, lane: int, above: int, count: int, scratch: Scratch) -> int:
    """Keep those `ends` beyond `above` whose paths count, or the nearest. Returns their number."""
    least, ends, lengths = scratch.least, scratch.ends, scratch.lengths
    aim, radius, kept = query.aim, query.graph.radius, 0
    for place in range(count):
        v = ends[place]
        label = labels[v, lane]
        length = length_of(label, radius, aim.penalty)
        ends[np.uint64(kept)], lengths[np.uint64(kept)] = v, length
        kept += (v > above) & (label < radius) & (length < least[v])
    if kept <= aim.most_rows:
        return kept
    low, high = 0, radius
    while high - low > radius >> 12:
        middle = (low + high) >> 1
        nearer = 0
        for place in range(kept):
            nearer += labels[ends[place], lane] < middle
        low, high = (middle, high) if nearer < aim.most_rows else (low, middle)
    count, kept = kept, 0
    for place in range(count):
        ends[kept], lengths[kept] = ends[place], lengths[place]
        kept += labels[ends[place], lane] < high
    return min(kept, aim.most_rows)
