"""L-BFGS on the augmented Lagrangian of an `EdgeSDP`, over factors with unit rows."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from reductions.arrays import Floats, Ints
from reductions.runtime.jit import fast_kernel

MEMORY = 4  # steps that L-BFGS remembers
_ARMIJO = 1e-4  # the share of the predicted decrease that a step must achieve
_BACKTRACKS = 12  # step lengths tried, at most
_BACKTRACK = 0.3  # the factor from one to the next

Singles = NDArray[np.float32]


class Lagrangian(NamedTuple):
    """The sum over pairs of  costs x + max(0, multipliers + penalties (floor - x))^2 / (2 penalties)."""

    u: Ints
    v: Ints
    costs: Floats
    floor: float
    multipliers: Floats
    penalties: Floats


class FactorPoint(NamedTuple):
    """A factor and what `_evaluate` finds there."""

    vectors: Floats  # n x rank
    gradient: Floats  # n x rank, tangent to the spheres
    radial: Floats  # n: the part of the gradient along each row, which is twice the row's multiplier
    entries: Floats  # m


class History(NamedTuple):
    """The last moves and the changes of gradient that they caused, in a ring. Single precision will do."""

    moves: Singles  # MEMORY x (n rank)
    changes: Singles
    curvatures: Floats  # move . change, or 0 for an empty slot
    weights: Floats  # scratch


@fast_kernel
def _evaluate(lagrangian: Lagrangian, at: FactorPoint) -> float:
    u, v, costs, floor, multipliers, penalties = lagrangian
    vectors, gradient, radial, entries = at
    n, rank = vectors.shape
    for i in range(n):
        radial[i] = 0.0
        for k in range(rank):
            gradient[i, k] = 0.0
    value = 0.0
    for e in range(len(u)):
        i, j = u[e], v[e]
        x = 0.0
        for k in range(rank):
            x += vectors[i, k] * vectors[j, k]
        multiplier = max(0.0, multipliers[e] + penalties[e] * (floor - x))
        value += costs[e] * x + multiplier * multiplier / (2 * penalties[e])
        entries[e], slope = x, costs[e] - multiplier
        radial[i] += slope * x
        radial[j] += slope * x
        if slope != 0:
            for k in range(rank):
                gradient[i, k] += slope * vectors[j, k]
            for k in range(rank):
                gradient[j, k] += slope * vectors[i, k]
    for i in range(n):
        along = radial[i]
        for k in range(rank):
            gradient[i, k] -= along * vectors[i, k]
    return value


@fast_kernel
def _direction(history: History, newest: int, scale: float, scaling: Singles, gradient: Floats, out: Singles) -> float:
    """out = H gradient by the two-loop recursion from H = scale diag(scaling). Returns out . gradient."""
    moves, changes, curvatures, weights = history
    for i in range(len(out)):
        out[i] = gradient[i]
    for turn in range(2 * MEMORY):
        backwards = turn < MEMORY
        slot = (newest + MEMORY - turn if backwards else newest + 1 + turn) % MEMORY
        if turn == MEMORY:
            for i in range(len(out)):
                out[i] *= np.float32(scale) * scaling[i]
        if curvatures[slot] > 0:
            probe, update = (moves[slot], changes[slot]) if backwards else (changes[slot], moves[slot])
            dot = np.float32(0)
            for i in range(len(out)):
                dot += probe[i] * out[i]
            weight = np.float32((0.0 if backwards else weights[slot]) - dot / curvatures[slot])
            weights[slot] = -weight
            for i in range(len(out)):
                out[i] += weight * update[i]
    slope = 0.0
    for i in range(len(out)):
        slope += out[i] * gradient[i]
    return slope


@fast_kernel
def _retract(vectors: Floats, direction: Singles, step: float, out: Floats) -> None:
    """out = the rows of vectors - step direction, rescaled to unit length."""
    n, rank = vectors.shape
    for i in range(n):
        square = 0.0
        for k in range(rank):
            out[i, k] = vectors[i, k] - step * direction[i, k]
            square += out[i, k] * out[i, k]
        inverse = 1 / math.sqrt(square)
        for k in range(rank):
            out[i, k] *= inverse


@fast_kernel
def _difference(new: Floats, old: Floats, out: Singles) -> None:
    for i in range(len(out)):
        out[i] = new[i] - old[i]


@fast_kernel
def _secant(move: Singles, change: Singles, scaling: Singles) -> tuple[float, float]:
    """move . change, and change . (scaling change)."""
    curvature, square = 0.0, 0.0
    for i in range(len(move)):
        curvature += move[i] * change[i]
        square += change[i] * change[i] * scaling[i]
    return curvature, square


class Lbfgs:
    """The state of the method at one rank. `row_curvature` guesses each row's curvature, as a preconditioner."""

    def __init__(self, vectors: Floats, m: int, row_curvature: Floats) -> None:
        n, rank = vectors.shape
        self.at, self._trial = (
            FactorPoint(np.empty((n, rank)), np.empty((n, rank)), np.empty(n), np.empty(m)) for _ in range(2)
        )
        self._direction = np.zeros((n, rank), np.float32)
        _retract(vectors, self._direction, 0.0, self.at.vectors)
        self._scaling = np.repeat((1 / row_curvature).astype(np.float32), rank)
        self._history = History(*np.zeros((2, MEMORY, n * rank), np.float32), *np.zeros((2, MEMORY)))
        self._newest = 0
        self._scale = 1.0
        self._value = math.inf

    def set_objective(self, lagrangian: Lagrangian) -> None:
        """Go on with another function. The history stays, as new multipliers change the curvature little."""
        self._lagrangian = lagrangian
        self._value = _evaluate(lagrangian, self.at)

    def advance(self, steps: int, should_stop: Callable[[], bool]) -> int:
        """Take up to `steps` steps, and return how many."""
        for taken in range(steps):
            if should_stop() or not self._step():
                return taken
        return steps

    def _step(self) -> bool:
        """One step with backtracking; False where no descent is left to working precision."""
        at, trial, history = self.at, self._trial, self._history
        direction = self._direction
        slope = _direction(history, self._newest, self._scale, self._scaling, at.gradient.ravel(), direction.ravel())
        for attempt in range(_BACKTRACKS if slope > 0 else 0):
            step = _BACKTRACK**attempt
            _retract(at.vectors, direction, step, trial.vectors)
            value = _evaluate(self._lagrangian, trial)
            if value <= self._value - _ARMIJO * step * slope:
                self._remember()
                self.at = trial
                self._trial = at
                self._value = value
                return True
        had_history = bool(history.curvatures.any())
        history.curvatures[:], self._scale = 0.0, 1.0
        return had_history

    def _remember(self) -> None:
        slot = self._newest = (self._newest + 1) % MEMORY
        move, change = self._history.moves[slot], self._history.changes[slot]
        _difference(self._trial.vectors.ravel(), self.at.vectors.ravel(), move)
        _difference(self._trial.gradient.ravel(), self.at.gradient.ravel(), change)
        curvature, square = _secant(move, change, self._scaling)
        usable = curvature > 0 and square > 0
        self._history.curvatures[slot] = curvature if usable else 0.0
        if usable:
            self._scale = curvature / square
