"""What the metric min(1, shortest path) costs in a `SignedProgram`. Distances are whole numbers, and so exact."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numba.cpython.unsafe.numbers import leading_zeros

from reductions.arrays import Bools, Floats, Ints
from reductions.check.tolerances import EPSILON, ROUNDING
from reductions.forms.signed_program import SignedProgram
from reductions.kernels.balls import (
    LANES,
    NO_LIMIT,
    Balls,
    WholeGraph,
    arc_work,
    clear,
    grow,
    inside,
    near_order,
    new_balls,
    whole_graph,
)
from reductions.kernels.components import components
from reductions.kernels.pair_table import Owned, PairTable, owned, table
from reductions.kernels.shortest_paths import PathMetric
from reductions.runtime.interpreter import stand_in
from reductions.runtime.jit import bare_kernel, kernel
from reductions.runtime.threads import Pool

LEVELS = 54  # a shortfall t = 1 - x has the level k if 2^-(k+1) <= t < 2^-k; the last level is for t = 0
COARSE = 2**30  # lengths that are multiples of its inverse are summed in 32 bits, which is twice as fast

_MOST_TASKS = 64  # pieces into which the sources are split
_LEAST_SOURCES = 128  # points that are worth a task
_MOST_WORK = 10**8  # nanoseconds after which the kernel returns

stand_in(leading_zeros, lambda word: 64 - word.bit_length())


class Costs(NamedTuple):
    """By level: the sums of w and of w x over attracting pairs, and of |w| and of |w| (1 - x) over repelling ones."""

    sums: Floats  # (LEVELS, 4)
    work: float


def total_cost(signed: SignedProgram, point: PathMetric, pool: Pool, share: tuple[int, int] = (0, 1)) -> float:
    """The sum of `path_costs`: the objective without its offset, or inf if the point is infeasible."""
    costs = path_costs(owned(signed.u, signed.v, signed.weights, signed.repulsion), point, pool, share=share)
    return math.inf if costs is None else float(costs.sums[:, 1::2].sum())


def path_costs(
    pairs: Owned,
    point: PathMetric,
    pool: Pool,
    should_stop: Callable[[], bool] = lambda: False,
    share: tuple[int, int] = (0, 1),
) -> Costs | None:
    """No less than the costs of a metric within rounding of the point. None if it was told to stop.

    `share` = (i, k) takes only the i-th of k parts of the pairs. Points at distance 0 are searched as one.
    """
    units, radius = _whole_lengths(point.lengths)
    classes = components(point.n, point.u, point.v, units == 0)
    count = int(classes.max(initial=-1)) + 1
    graph = whole_graph(count, classes[point.u], classes[point.v], units, radius)
    members = table(count, classes, np.arange(point.n), pairs.repulsion)
    is_searched = np.bincount(classes, pairs.searched, count) > 0
    ranks = np.empty(count, np.int64)
    ranks[near_order(graph.starts, graph.heads, 1 - graph.lengths / radius)] = np.arange(count)
    order = np.argsort((ranks + count * ~is_searched)[classes], kind="stable")
    order = order[(pairs.searched | (np.diff(pairs.listed.starts) > 0))[order]]
    tasks = np.array_split(order, share[1] * min(_MOST_TASKS, 1 + len(order) // _LEAST_SOURCES // share[1]))

    def task(points: Ints) -> Costs | None:
        balls, sums, work = new_balls(graph), np.zeros((LEVELS, 4)), 0
        scratch = np.empty(LANES, np.int32), np.empty(count + 1, np.uint32), np.full(point.n, -1, np.int32)
        while len(points):
            if should_stop():
                return None
            done, spent = _add_costs(graph, classes, members, is_searched, pairs, points, balls, scratch, sums)
            points, work = points[done:], work + spent
        return Costs(sums, work)

    return added(pool.map(task, tasks[share[0] :: share[1]]))


def added(parts: list[Costs | None]) -> Costs | None:
    known = [part for part in parts if part is not None]
    if len(known) < len(parts):
        return None
    return Costs(sum((part.sums for part in known), np.zeros((LEVELS, 4))), sum(part.work for part in known))


def _whole_lengths(lengths: Floats) -> tuple[Ints, int]:
    """Lengths that may hold rounding are stretched by it, up to multiples of EPSILON."""
    lengths = np.clip(lengths, 0.0, 1.0)
    if np.array_equal(coarse := (lengths * COARSE).astype(np.int32), lengths * COARSE):
        return coarse, COARSE
    return np.ceil(lengths * ((1 + ROUNDING) / EPSILON)).astype(np.int64), round(1 / EPSILON)


@kernel
def _add_costs(
    graph: WholeGraph,
    classes: Ints,
    members: PairTable,
    is_searched: Bools,
    pairs: Owned,
    points: Ints,
    balls: Balls,
    scratch: tuple[Ints, Ints, Ints],
    sums: Floats,
) -> tuple[int, int]:
    """Add the pairs that the `points` own, for some time. Returns how many points are done, and the work.

    A class that repels nothing charges its pairs at the lengths of their edges, which their distances do not exceed.
    """
    (sources, near, listed_for), listed, radius = scratch, pairs.listed, graph.radius
    done = work = 0
    while done < len(points) and work < _MOST_WORK:
        stop, lanes, kind = done, 0, is_searched[classes[points[done]]]
        while stop < len(points) and is_searched[classes[points[stop]]] == kind:
            if lanes == 0 or classes[points[stop]] != sources[lanes - 1]:
                if lanes == LANES:
                    break
                sources[lanes], lanes = classes[points[stop]], lanes + 1
            stop += 1
        reached, scanned = grow(graph, sources[:lanes], balls, NO_LIMIT if kind else 0)
        work, lane, count = work + arc_work(len(is_searched)) * scanned, 0, -1
        while done < stop and (work < _MOST_WORK or count < 0):
            u, done = points[done], done + 1
            if classes[u] != sources[lane]:
                lane, count = lane + 1, -1
            for entry in range(listed.starts[u], listed.starts[u + 1]):
                v = listed.heads[entry]
                _add(sums, listed.values[entry], balls.labels[classes[v], lane], radius)
                listed_for[v] = u
            work += 8 * (listed.starts[u + 1] - listed.starts[u]) + 20
            if pairs.repulsion[u] > 0:
                count = inside(balls, reached, lane, radius, near) if count < 0 else count
                for other in near[:count]:
                    mass = 0.0
                    for entry in range(members.starts[other], members.starts[other + 1]):
                        v = members.heads[entry]
                        mass += members.values[entry] if (v > u) & (listed_for[v] != u) else 0.0
                    _add(sums, -pairs.repulsion[u] * mass if mass > 0 else -0.0, balls.labels[other, lane], radius)
                    work += 8 + members.starts[other + 1] - members.starts[other]
        clear(balls, reached, radius)
    return done, work


@bare_kernel
def _add(sums: Floats, weight: float, label: int, radius: int) -> None:
    shortfall = (radius - label) / radius
    level = min(max(leading_zeros(radius - np.int64(label)) - leading_zeros(radius) - 1, 0), LEVELS - 1)
    level = level if label < radius else LEVELS - 1
    column, share = (0, label / radius) if weight > 0 else (2, shortfall)
    sums[level, column] += abs(weight)
    sums[level, column + 1] += abs(weight) * share if share > 0 else 0.0
