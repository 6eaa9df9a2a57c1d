"""A packing LP by primal-dual steps on a working set of its variables.

The steps are those of Pock and Chambolle (2011), with the reflection, anchor and restarts of Lu and Yang (2024).
"""

import math
from dataclasses import replace

import numpy as np

from reductions.arrays import Bools, Floats, Ints
from reductions.forms.answer import Answer, Ending
from reductions.forms.metric_program import MetricProgram
from reductions.runtime.jit import fast_kernel, kernel
from reductions.runtime.run import Run
from reductions.runtime.warm_starts import WarmState
from reductions.solvers.packing.sets import Sets, as_answer
from reductions.solvers.shared.best import Best

_FIRST_ROUND = 20  # iterations between the first two restarts
_LONGER = 1.1  # each round, than the one before
_SLICE = 3e7  # members visited between two looks at the clock
_PATIENCE = 25  # rounds in which the gap must fall by a tenth
_NEAR = 0.02  # of its gain: a variable that is priced out by less may join the working set


def solve(program: MetricProgram, run: Run) -> Answer:
    sets = Sets.of(program)
    n = program.rows.shape[0]
    offset = program.offset
    shares = np.zeros(program.size)
    prices = np.zeros(n)
    best = Best(noise=1e-13 * abs(offset))
    weight = float(np.median(sets.gains))
    count = float(_FIRST_ROUND)
    done = 0
    least_gap = math.inf
    idle = 0
    shape = ("packing", n)
    if warm := run.resume(shape):
        # Other gains list other sets over the same rows, and then only the prices carry over.
        prices = warm.parts["prices"]
        if len(warm.parts["shares"]) == program.size:
            shares = warm.parts["shares"].copy()
    while True:
        chosen = _working_set(sets, shares, prices)
        part = _subset(sets, chosen)
        x = shares[chosen]
        proven = _raised(sets, prices)
        feasible = _fitted(part, x, n)
        best.offer_bound(offset - float(proven.sum()), proven)
        if (value := offset - float(part.gains @ feasible)) < best.upper:
            best.offer_point(np.bincount(chosen, feasible, program.size), value)
        run.report(done, best.lower, best.upper, gap=best.gap, rows=n)
        least_gap, idle = (best.gap, 0) if best.gap < 0.9 * least_gap else (least_gap, idle + 1)
        if best.gap <= run.options.tol or idle > _PATIENCE or run.should_stop():
            answer = as_answer(
                "packing", Ending.FINISHED if best.gap <= run.options.tol else Ending.STOPPED, best, done
            )
            return replace(answer, state=WarmState(shape, {"shares": shares, "prices": prices}))
        widths = np.diff(part.starts)
        degrees = np.maximum(np.bincount(part.members, minlength=n), 1)
        steps = (1 / (weight * widths), weight / degrees)
        start = (x, prices)
        state, result = (x.copy(), prices.copy()), (x.copy(), prices.copy())
        for first in range(0, int(count), stride := math.ceil(_SLICE / (len(part.members) + n))):
            if not run.should_stop():
                _iterate(part, steps, start, state, result, first, last := min(first + stride, int(count)))
                done += last - first
        primal, dual = widths @ np.square(result[0] - x), degrees @ np.square(result[1] - prices)
        if primal and dual:
            weight *= float(np.clip(math.sqrt(dual / primal) / weight, 0.1, 10.0)) ** 0.5
        shares[chosen], prices, count = result[0], result[1], count * _LONGER


def _subset(sets: Sets, chosen: Ints) -> Sets:
    widths = sets.starts[chosen + 1] - sets.starts[chosen]
    starts = np.concatenate([[0], np.cumsum(widths)])
    places = np.repeat(sets.starts[chosen] - starts[:-1], widths) + np.arange(starts[-1])
    return Sets(starts, sets.members[places], sets.gains[chosen])


@fast_kernel
def _iterate(
    sets: Sets,
    steps: tuple[Floats, Floats],
    start: tuple[Floats, Floats],
    state: tuple[Floats, Floats],
    result: tuple[Floats, Floats],
    first: int,
    stop: int,
) -> None:
    """Each tuple has the variables and the prices. `result` is one step from `state`, which moves past it."""
    starts, members, gains = sets
    x, prices = state
    loads = np.zeros(len(state[1]))
    for iteration in range(first, stop):
        pull = 1 / (iteration + 2)
        for c in range(len(gains)):
            begin = np.uint64(starts[c])
            end = np.uint64(starts[c + 1])
            reduced = gains[c]
            for at in range(begin, end):
                reduced -= prices[np.uint32(members[at])]
            result[0][c] = max(x[c] + steps[0][c] * reduced, 0.0)
            reflected = 2 * result[0][c] - x[c]
            x[c] = reflected + pull * (start[0][c] - reflected)
            for at in range(begin, end):
                loads[np.uint32(members[at])] += reflected
        for row in range(len(prices)):
            result[1][row] = max(prices[row] + steps[1][row] * (loads[row] - 1), 0.0)
            reflected = 2 * result[1][row] - prices[row]
            prices[row], loads[row] = reflected + pull * (start[1][row] - reflected), 0.0


@kernel
def _working_set(sets: Sets, shares: Floats, prices: Floats) -> Ints:
    """The variables in use, and for each row the unused one that its price undervalues most."""
    starts, members, gains = sets
    is_chosen: Bools = shares > 0
    highest = np.full(len(prices), -np.inf)
    favourite = np.full(len(prices), -1)
    for c in range(len(gains)):
        reduced = gains[c]
        for at in range(starts[c], starts[c + 1]):
            reduced -= prices[members[at]]
        if reduced > -_NEAR * gains[c] and not is_chosen[c]:
            for at in range(starts[c], starts[c + 1]):
                if reduced > highest[members[at]]:
                    highest[members[at]], favourite[members[at]] = reduced, c
    for c in favourite:
        if c >= 0:
            is_chosen[c] = True
    return np.flatnonzero(is_chosen)


@kernel
def _raised(sets: Sets, given: Floats) -> Floats:
    """Prices that cover every gain, so that their sum is a bound."""
    starts, members, gains = sets
    prices = given.copy()
    for c in range(len(gains)):
        reduced = gains[c]
        for at in range(starts[c], starts[c + 1]):
            reduced -= prices[members[at]]
        if reduced > 0:
            for at in range(starts[c], starts[c + 1]):
                prices[members[at]] += reduced / (starts[c + 1] - starts[c])
    return prices


@kernel
def _fitted(sets: Sets, shares: Floats, n: int) -> Floats:
    """Shrink each variable by its fullest row, then let those in use take what room is left."""
    starts, members, _ = sets
    loads = np.zeros(n)
    room = np.ones(n)
    fitted = shares.copy()
    for c in range(len(shares)):
        for at in range(starts[c], starts[c + 1]):
            loads[members[at]] += shares[c]
    for c in range(len(shares)):
        for at in range(starts[c], starts[c + 1]):
            fitted[c] = min(fitted[c], shares[c] / max(loads[members[at]], 1.0))
        for at in range(starts[c], starts[c + 1]):
            room[members[at]] -= fitted[c]
    for c in range(len(shares)):
        added = 1.0 * (shares[c] > 0)
        for at in range(starts[c], starts[c + 1]):
            added = min(added, max(room[members[at]], 0.0))
        fitted[c] = min(fitted[c] + added, 1.0)
        for at in range(starts[c], starts[c + 1]):
            room[members[at]] -= added
    return fitted
