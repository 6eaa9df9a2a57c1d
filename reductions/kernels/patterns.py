"""Searches for the k distinct points p that maximise  sum over a < b of  C[a, b] X[p[a], p[b]].

C is the pattern, of which only the entries above the diagonal are read. X is a square matrix with a zero diagonal.
"""

from typing import NamedTuple

import numpy as np

from reductions.arrays import Bools, Floats, Ints
from reductions.runtime.jit import bare_kernel, kernel


class Scan(NamedTuple):
    """What a full scan needs to know.

    Attributes:
        precedes: only lists with p[a] < p[b] wherever precedes[a, b] are visited. The others repeat their rows.
        row_least, row_most: the least and the largest entry off the diagonal, in each row of X.
        rest: for each a, the most that the pairs among the places from a on can add.
    """

    pattern: Floats
    precedes: Bools
    values: Floats
    row_least: Floats
    row_most: Floats
    rest: Floats


@kernel
def scan(problem: Scan, heads: Ints, floor: float, allowance: float, lists: Ints, sums: Floats) -> bool:
    """For each pair of first points in `heads`, write the best list that begins with it, if its sum is above `floor`.

    Returns False as soon as one pair needs more than `allowance` operations.

    The search is depth first. fields[a, b, j] is what the point j would add at the place b, given the first a points.
    A branch ends when even the largest fields cannot lift it above the best sum so far.
    """
    pattern, precedes, values, _, _, rest = problem
    k, n = len(pattern), len(values)
    fields = np.zeros((k, k, n))
    lowest = np.zeros((k, k), np.int64)  # the first point that each place may take, given the first a points
    partial_sums = np.zeros(k)
    points = np.zeros(k, np.int32)
    for head in range(len(heads)):
        sums[head] = floor
        work = 0.0
        place = 0
        points[0] = heads[head, 0] - 1
        while place >= 0:
            if place == k - 2 and place > 1:
                work += _scan_last_two(problem, fields, lowest, points, partial_sums[place], lists[head], sums[head:])
                place -= 1
                if work > allowance:
                    return False
                continue
            points[place] += 1
            point = points[place]
            if point > (heads[head, place] if place < 2 else n - 1):
                place -= 1
                continue
            total = partial_sums[place] + fields[place, place, point]
            if total == -np.inf:  # the point is taken
                continue
            bound = total + rest[place + 1]
            for later in range(place + 1, k):
                first = max(lowest[place, later], point + 1 if precedes[place, later] else 0)
                lowest[place + 1, later] = first
                before = fields[place, later]
                after = fields[place + 1, later]
                bound += _add_row(before, pattern[place, later], values[point], point, first, after)
                work += n - first
            if bound <= sums[head]:
                continue
            if place == k - 2:  # a pattern on three points
                sums[head] = bound
                lists[head, :2] = points[:2]
                lists[head, 2] = lowest[2, 2] + np.argmax(fields[2, 2, lowest[2, 2] :])
                continue
            place += 1
            partial_sums[place] = total
            points[place] = (heads[head, 1] if place == 1 else lowest[place, place]) - 1
    return True


@bare_kernel
def _add_row(field: Floats, factor: float, row: Floats, point: int, first: int, out: Floats) -> float:
    """Write  field + factor * row  from `first` on, with the point itself ruled out. Returns the largest entry."""
    for j in range(np.uint64(first), np.uint64(len(out))):
        out[j] = field[j] + factor * row[j]
    out[point] = -np.inf
    largest = -np.inf
    for j in range(np.uint64(first), np.uint64(len(out))):
        largest = out[j] if out[j] > largest else largest
    return largest


@bare_kernel
def _scan_last_two(
    problem: Scan, fields: Floats, lowest: Ints, points: Ints, total: float, best: Ints, best_sum: Floats
) -> int:
    """Try all points at the last two places, and keep the best list. Returns the operations that this took."""
    pattern, precedes, values, row_least, row_most, _ = problem
    place, last = len(pattern) - 2, len(pattern) - 1
    n = len(values)
    factor = pattern[place, last]
    own, field = fields[place, place], fields[place, last]
    largest = -np.inf
    for j in range(lowest[place, last], n):
        largest = field[j] if field[j] > largest else largest
    work = n
    for i in range(lowest[place, place], n):
        needed = best_sum[0] - total - own[i]
        if largest + factor * (row_most[i] if factor > 0 else row_least[i]) <= needed:
            continue
        first = max(lowest[place, last], i + 1 if precedes[place, last] else 0)
        row = values[i]
        hits = 0
        for j in range(np.uint64(first), np.uint64(n)):  # A count vectorises, and a maximum would not.
            hits += field[j] + factor * row[j] > needed
        work += n - first
        for j in range(first, n if hits else 0):
            candidate = total + own[i] + field[j] + factor * row[j]
            if j != i and candidate > best_sum[0]:
                best_sum[0] = candidate
                for earlier in range(place):
                    best[earlier] = points[earlier]
                best[place] = i
                best[last] = j
    return work


@kernel
def ascend(pattern: Floats, values: Floats, transposed: Floats, lists: Ints, noise: Floats, sums: Floats) -> None:
    """Improve each list in place, by giving each place in turn its best point until none changes, and write its sum.

    A list may hold a point twice at the start. `noise` is at least as long as the number of lists and points together.
    It is added to the gains, which breaks their ties differently for each list.
    """
    k, n = len(pattern), len(values)
    gains = np.empty(n)
    for row in range(len(lists)):
        points = lists[row]
        settled = 0
        for turn in range(4 * k):
            place = (row + turn) % k
            for j in range(n):
                gains[j] = noise[np.uint64(row + j)]
            for other in range(k):
                if other < place:
                    _add_multiple(gains, pattern[other, place], values[points[other]])
                elif other > place:
                    _add_multiple(gains, pattern[place, other], transposed[points[other]])
            for other in range(k):
                if other != place:
                    gains[points[other]] = -np.inf
            best = _position_of_largest(gains)
            settled = settled + 1 if best == points[place] else 1
            points[place] = best
            if settled == k:
                break
        sums[row] = 0.0
        for later in range(k):
            for earlier in range(later):
                sums[row] += pattern[earlier, later] * values[points[earlier], points[later]]


@bare_kernel
def _add_multiple(total: Floats, factor: float, row: Floats) -> None:
    for j in range(len(total)):
        total[j] += factor * row[j]


@bare_kernel
def _position_of_largest(values: Floats) -> int:
    best = 0
    largest = -np.inf
    for j in range(len(values)):
        if values[j] > largest:
            best = j
            largest = values[j]
    return best
