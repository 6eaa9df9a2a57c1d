"""Labels that meet side rows, by simulated annealing with a penalty for each row that grows while the row is broken."""

from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from reductions.arrays import Floats, Ints, node_sums, to_square
from reductions.check.side_rows import distances_of
from reductions.forms.ragged import SparseRows
from reductions.runtime.jit import bare_kernel, kernel
from reductions.solvers.branch_and_cut.side import Expansion, Side
from reductions.solvers.branch_and_cut.subproblem import Subproblem

_MET = 1e-9  # the excess up to which a row counts as met, where its largest coefficient on a pair is 1
_DRAWS = 6  # random numbers for each move
_SHARE_OF_CONTINUOUS = 0.3  # of the moves, if there are such variables
_SHARE_OF_NEW_LABELS = 0.1  # of the moves of a point
_SHARE_OF_SWAPS = 0.3


@dataclass(frozen=True)
class _Tuning:
    steps: int = 60  # temperatures in one chain
    cooling: float = 0.93  # the ratio of one temperature to the one before
    first_sweeps: float = 4.0  # moves for each point at each temperature, in the first chain
    longer: float = 1.3  # the factor by which each chain is longer than the last
    most_sweeps: float = 100.0
    growth: float = 1.3  # of the penalty of a broken row, at each temperature
    decay: float = 0.97  # of the penalty of a row that is met
    most_rows: int = 20_000  # that are gathered from the families
    fixed_weight: float = 1e4  # of a pair that is fixed apart, in first temperatures


_TUNING = _Tuning()


class _Model(NamedTuple):
    """The cost of a pair being apart, or of a continuous variable being 1, and the rows by columns."""

    weights: Floats  # (n, n)
    slopes: Floats
    starts: Ints
    rows: Ints
    values: Floats
    most_labels: int


class _State(NamedTuple):
    labels: Ints
    continuous: Floats
    excess: Floats
    penalties: Floats
    best_labels: Ints
    costs: Floats  # that of the labels, and that of the best feasible ones


def keep_annealing(
    problem: Subproblem, side: Side, offer: Callable[[Ints], None], rng: np.random.Generator
) -> Iterator[float]:
    """Offer labels for ever, and yield the work done. The problem has all pairs, and none is fixed together."""
    expansion = Expansion.of(problem, side.constraints.continuous.size)
    rows = expansion.rows(side.constraints.rows)
    sweeps = _TUNING.first_sweeps
    while True:
        state = yield from _chain(problem, side, rows, int(sweeps), rng)
        offer(state.best_labels.copy())
        offer(state.labels.copy())
        if side.constraints.families and len(rows.limits) < _TUNING.most_rows:
            x = np.append(distances_of(state.labels), state.continuous)
            rows = SparseRows.joined([rows, expansion.rows(side.matrix(side.broken_by(expansion.point(x))))])
        yield side.search_work + 50.0 * expansion.size + 1e6
        sweeps = min(_TUNING.longer * sweeps, _TUNING.most_sweeps)


def _chain(
    problem: Subproblem, side: Side, rows: SparseRows, sweeps: int, rng: np.random.Generator
) -> Generator[float, None, _State]:
    """Cool once from random labels, and return the last state."""
    costs = problem.costs
    n = costs.n
    at_zero, at_one = side.constraints.continuous
    matrix = rows.as_csr(len(costs.u) + len(at_one))
    largest = abs(matrix[:, : len(costs.u)]).max(axis=1).toarray().ravel() if len(rows.limits) else np.zeros(0)
    scales = 1 / np.where(largest > 0, largest, np.maximum(rows.norms(), _MET))
    matrix = (sp.diags_array(scales) @ matrix).tocsc()

    weights = costs.apart - costs.together
    sizes = np.abs(np.where(np.isfinite(weights), weights, 0.0)) + side.cost_through_rows
    typical = float(np.sqrt(np.mean(np.square(sizes[sizes > 0])))) if sizes.any() else 1.0
    temperature = max(float(np.sqrt(node_sums(n, costs.u, costs.v, np.square(sizes)).mean())), typical) / 2
    weights = np.maximum(weights, -_TUNING.fixed_weight * temperature)
    most = 2 if costs.is_cut else min(costs.most_parts or n, n)
    columns = matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64), matrix.data
    model = _Model(to_square(weights, n), at_one - at_zero, *columns, most)

    labels = rng.integers(most, size=n)
    continuous = np.full(len(at_one), 0.5)
    excess = matrix @ np.append(distances_of(labels), continuous) - scales * rows.limits
    state = _State(labels, continuous, excess, np.full(len(excess), typical), labels.copy(), np.array([0.0, np.inf]))
    for _ in range(_TUNING.steps):
        moves = sweeps * (n + len(continuous))
        visits = _walk(model, state, rng.random((moves, _DRAWS)), temperature * rng.standard_exponential(moves))
        state.penalties[:] *= np.where(excess > _MET, _TUNING.growth, _TUNING.decay)
        temperature *= _TUNING.cooling
        yield 3.0 * visits + 100.0 * moves + 3e4
    return state


@kernel
def _walk(model: _Model, state: _State, draws: Floats, losses: Floats) -> int:
    """Try a move for each row of `draws`, and keep it if it loses less than its entry of `losses`.

    Returns the number of pairs and terms visited.
    """
    labels = state.labels
    n = len(labels)
    broken = np.count_nonzero(state.excess > _MET)
    change = np.zeros(4)  # of the cost, the penalties and the number of broken rows; and the terms visited
    for move in range(len(losses)):
        change[0] = change[1] = change[2] = 0.0
        kind = draws[move, 0]
        if len(state.continuous) and draws[move, 5] < _SHARE_OF_CONTINUOUS:
            variable = int(draws[move, 1] * len(state.continuous))
            column = n * (n - 1) // 2 + variable
            wanted = state.continuous[variable] + (2 * kind - 1) * 1e-3 ** draws[move, 2]
            step = min(max(wanted, 0.0), 1.0) - state.continuous[variable]
            change[0] = step * model.slopes[variable]
            _shift(model, state, column, step, change)
            if not change[0] + change[1] < losses[move]:
                _shift(model, state, column, -step, change)
                continue
            state.continuous[variable] += step
        else:
            point = int(draws[move, 1] * n)
            other = int(draws[move, 2] * n)
            for rival in (int(draws[move, 3] * n), int(draws[move, 4] * n)):
                if labels[other] == labels[point] or model.weights[point, rival] > model.weights[point, other]:
                    other = rival
            old = labels[point]
            new = int(draws[move, 2] * model.most_labels) if kind < _SHARE_OF_NEW_LABELS else labels[other]
            if new == old:
                continue
            is_swap = kind > 1 - _SHARE_OF_SWAPS
            _relabel(model, state, point, new, change)
            if is_swap:
                _relabel(model, state, other, old, change)
            if not change[0] + change[1] < losses[move]:
                if is_swap:
                    _relabel(model, state, other, new, change)
                _relabel(model, state, point, old, change)
                continue
        state.costs[0] += change[0]
        broken += int(change[2])
        if not broken and state.costs[0] < state.costs[1]:
            state.costs[1] = state.costs[0]
            for point in range(n):
                state.best_labels[point] = labels[point]
    return int(change[3])


@bare_kernel
def _relabel(model: _Model, state: _State, point: int, new: int, change: Floats) -> None:
    """Give the point a new label, and add the effects to `change`."""
    labels = state.labels
    n = len(labels)
    old = labels[point]
    for other in range(n):
        if other != point and (labels[other] == old or labels[other] == new):
            step = 1.0 if labels[other] == old else -1.0
            low = min(point, other)
            change[0] += step * model.weights[point, other]
            _shift(model, state, low * (2 * n - low - 3) // 2 + max(point, other) - 1, step, change)
    labels[point] = new
    change[3] += n


@bare_kernel
def _shift(model: _Model, state: _State, column: int, step: float, change: Floats) -> None:
    """Move one column by `step`, and add the effects on the rows to `change`."""
    for at in range(model.starts[column], model.starts[column + 1]):
        row = model.rows[at]
        before = state.excess[row]
        after = before + step * model.values[at]
        state.excess[row] = after
        change[1] += state.penalties[row] * (max(after, 0.0) - max(before, 0.0))
        change[2] += int(after > _MET) - int(before > _MET)
    change[3] += 1 + model.starts[column + 1] - model.starts[column]
