"""Renewing a piece's rows: idle ones go, with the variables that have no row left, and violated ones come."""

from typing import NamedTuple

import numpy as np

from reductions.arrays import Floats, Ints
from reductions.families.short_paths.records import ShortPaths
from reductions.runtime.jit import kernel
from reductions.solvers.projection.paths.kernels import ANCHOR, ANCHOR_LOAD, CENTRE, COST, Pairs, PathRows
from reductions.solvers.projection.paths.variables import Steps

_INTERLEAVE = 16  # new rows are merged from this many runs of sources


class WorkingSet(NamedTuple):
    """The members of the rows number the `edges` first, and then the pairs. An edge has `uses` rows."""

    edges: Ints
    uses: Floats
    pairs: Pairs
    rows: PathRows

    @classmethod
    def empty(cls) -> "WorkingSet":
        rows = PathRows(np.zeros(0, np.int64), np.zeros(0, np.uint32), np.zeros(0), np.zeros(0))
        return cls(np.zeros(0, np.uint32), np.zeros(0), Pairs.empty(0, 0), rows)


def renewed(old: WorkingSet, found: ShortPaths, all_edges: int, steps: Steps) -> WorkingSet:
    """The cells of the edges are left for the caller to fill."""
    edge_numbers = np.zeros(all_edges, np.uint32)
    numbers = np.zeros(len(old.pairs.cells), np.uint32)
    edge_numbers[old.edges] = old.uses > 0
    _mark(edge_numbers, found.members)
    edges = np.flatnonzero(edge_numbers).astype(np.uint32)
    edge_numbers[edges] = np.arange(len(edges))

    counts = np.bincount(found.widths, minlength=len(old.rows.counts))
    pair_numbers = numbers[len(old.edges) :]
    _mark_kept(old.rows, numbers, counts)
    pair_numbers[found.places[found.places >= 0]] = 1
    kept = int(np.count_nonzero(pair_numbers))
    fresh = np.flatnonzero(found.places < 0)
    pairs = Pairs.empty(len(edges), kept + len(fresh))
    _compact(pair_numbers, len(edges), old.pairs, pairs)
    numbers[: len(old.edges)] = edge_numbers[old.edges]

    # A new pair starts at the shortfall that it has, so that its row disturbs nothing.
    pairs.ranks[kept:], pairs.v[kept:], added = found.ranks[fresh], found.v[fresh], pairs.table[:, kept:]
    added[COST], added[ANCHOR:] = found.costs[fresh], 0.0
    added[CENTRE] = (1 - found.lengths[fresh]) * np.isfinite(added[COST])
    steps.fill(pairs.cells[len(edges) + kept :], added)
    own = np.append(pair_numbers, np.uint32(0))[found.places]
    own[fresh] = np.arange(len(edges) + kept, len(pairs.cells))

    counts = np.trim_zeros(counts, "b")
    uses = np.zeros(len(edges))
    members = np.empty(counts @ np.arange(len(counts)), np.uint32)
    rows = PathRows(counts, members, np.empty(counts.sum()), np.empty(counts.sum()))
    _merge(old.rows, numbers, found.widths, own, found.members, edge_numbers, rows, uses)
    return WorkingSet(edges, uses, pairs, rows)


@kernel
def _mark(marks: Ints, places: Ints) -> None:
    for place in places:
        marks[place] = 1


@kernel
def _mark_kept(rows: PathRows, numbers: Ints, counts: Ints) -> None:
    """Set `numbers` to 1 for the pairs of the rows that have not been idle, and add those rows to the `counts`."""
    row = entry = 0
    for width in range(len(rows.counts)):
        kept = 0
        for _ in range(rows.counts[width]):
            keep = rows.totals[np.uint64(row)] + rows.multipliers[np.uint64(row)] > 0
            numbers[rows.members[np.uint64(entry)]] |= keep
            row = row + 1
            entry = entry + width
            kept = kept + keep
        counts[width] += kept


@kernel
def _compact(numbers: Ints, first: int, old: Pairs, new: Pairs) -> None:
    """Copy the pairs that are marked in `numbers`, and replace the marks by new numbers from `first` on."""
    count = 0
    held = len(old.cells) - len(numbers)
    for pair in range(len(numbers)):
        if numbers[pair]:
            at = np.uint64(count)
            new.ranks[at], new.v[at] = old.ranks[pair], old.v[pair]
            for row in range(ANCHOR_LOAD + 1):
                new.table[row, at] = old.table[row, pair]
            for column in range(2):
                new.cells[np.uint64(first + count), column] = old.cells[np.uint64(held + pair), column]
            numbers[pair] = first + count
            count += 1


@kernel
def _merge(
    old: PathRows,
    numbers: Ints,
    widths: Ints,
    pairs: Ints,
    members: Ints,
    edge_numbers: Ints,
    out: PathRows,
    uses: Floats,
) -> None:
    """Fill `out` with the old rows that have not been idle and then with new ones. Count the `uses` of each edge.

    Old members get their `numbers`. A new row has one of the `pairs`, and its edges get their `edge_numbers`.
    """
    next_entry = np.zeros(len(out.counts), np.int64)
    row = entry = out_row = out_entry = 0
    for width in range(len(out.counts)):
        place, filled = out_row, out_entry
        for _ in range(old.counts[width] if width < len(old.counts) else 0):
            y, total = old.multipliers[np.uint64(row)], old.totals[np.uint64(row)]
            if y + total > 0:
                out.multipliers[np.uint64(place)], out.totals[np.uint64(place)] = y, total
                out.members[np.uint64(filled)] = numbers[old.members[np.uint64(entry)]]
                for at in range(1, width):
                    out.members[np.uint64(filled + at)] = edge = numbers[old.members[np.uint64(entry + at)]]
                    uses[edge] += 1.0
                place = place + 1
                filled = filled + width
            row = row + 1
            entry = entry + width
        next_entry[width] = filled
        out_row = out_row + out.counts[width]
        out_entry = out_entry + out.counts[width] * width
        for new in range(place, out_row):
            out.multipliers[new] = out.totals[new] = 0.0
    # Paths from one source share edges. Interleave the sources, so that consecutive rows update different variables.
    ends = np.cumsum(widths)
    stride = len(widths) // _INTERLEAVE + 1
    for turn in range(stride):
        for new in range(turn, len(widths), stride):
            width = widths[new]
            filled = next_entry[width]
            out.members[np.uint64(filled)] = pairs[new]
            for at in range(1, width):
                out.members[np.uint64(filled + at)] = edge = edge_numbers[members[np.uint64(ends[new] - width + at)]]
                uses[edge] += 1.0
            next_entry[width] += width
