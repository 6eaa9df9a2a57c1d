"""The SDP of a node of a cut, with its rows, by the method of multipliers on a factor (Burer and Monteiro 2003).

Each point has a unit vector, and x = (1 - their product) / 2. A step costs two thin matrix products and a pass over
the rows, a small share of the eigendecomposition that a projection on the cone would take.
"""

import math
from typing import NamedTuple

import numpy as np

from reductions.arrays import Floats, Ints
from reductions.check.node_bound import semidefinite_bound
from reductions.forms.ragged import SparseRows
from reductions.runtime.jit import fast_kernel
from reductions.solvers.branch_and_cut.linear import Proven
from reductions.solvers.branch_and_cut.node_rows import NodeRows
from reductions.solvers.branch_and_cut.subproblem import Subproblem

_RANK = 2  # times the root of the number of points. With less, the steps stall on a poor bound.
_STEPS = 30  # of L-BFGS between two updates of the multipliers
_PENALTY = 3.0  # for a row, relative to a typical cost and divided by the row's norm
_CLOSING_STEPS = 100  # in place of _STEPS, once only the accuracy of the factor keeps the node open
_CLOSING_SHARE = 0.1  # of the penalty at that stage
_MEMORY = 4  # pairs of vectors that L-BFGS keeps
_JITTER = 0.01  # added to inherited vectors, so that they can leave a subspace


class _Lagrangian(NamedTuple):
    """slopes @ x + the sum over rows of max(0, y + penalty (a x - b))^2 / (2 penalty), with scratch space."""

    slopes: Floats
    rows: SparseRows
    y: Floats
    penalties: Floats
    x: Floats
    new_y: Floats
    gains: Floats  # the square matrix of slopes + A' new_y


class SemidefiniteRelaxation:
    """As `LinearRelaxation`. `outlook` is the value of the Lagrangian, which a bound reaches as the factor settles."""

    def __init__(self, problem: Subproblem, rows: NodeRows, rng: np.random.Generator) -> None:
        costs, vectors = problem.costs, problem.vectors
        self._costs = costs
        self._rows = rows
        self._slopes = costs.apart - costs.together
        if vectors is None:
            vectors = rng.standard_normal((costs.n, 4 * math.ceil(_RANK * math.sqrt(costs.n) / 4)))
        self.vectors = _unit(vectors + _JITTER * rng.standard_normal(vectors.shape) / math.sqrt(vectors.shape[1]))
        # Longer vectors turn more slowly, which evens out the curvature between light and heavy points.
        unit = float(np.abs(self._slopes).max()) or 1.0
        squares = np.square(self._slopes / unit)
        fields = unit * np.sqrt(np.bincount(costs.u, squares, costs.n) + np.bincount(costs.v, squares, costs.n))
        self._scale = float(fields.mean() / math.sqrt(costs.n)) or 1.0
        self._norms = np.sqrt(fields / self._scale + math.sqrt(costs.n))[:, None]
        self.x = problem.x
        self._dual = np.zeros(costs.n)
        self.estimate = self.outlook = -math.inf

    def advance(self, cutoff: float) -> float:
        rows = self._rows
        costs = self._costs
        n = self._costs.n
        y = self._rows.multipliers / self._scale
        steps, penalty = (_CLOSING_STEPS, _CLOSING_SHARE * _PENALTY) if self.outlook > cutoff else (_STEPS, _PENALTY)
        penalties = penalty / np.sqrt(np.maximum(np.diff(rows.matrix.starts), 1))
        f = _Lagrangian(
            self._slopes / self._scale, rows.matrix, y, penalties, self.x.copy(), y.copy(), np.zeros((n, n))
        )
        self.vectors = _unit(_minimise(f, self._norms * self.vectors, steps))
        self.x, rows.multipliers, gains = np.clip(f.x, 0.0, 1.0), self._scale * f.new_y, self._scale * f.gains
        self._dual = ((gains @ self.vectors) * self.vectors).sum(axis=1)
        constant = costs.constant + costs.together.sum() - rows.multipliers @ rows.matrix.limits
        self.estimate = self.outlook = float(constant + (gains.sum() - self._dual.sum()) / 4)
        if self.outlook > cutoff:
            self.estimate += n * float(np.linalg.eigvalsh(np.diag(self._dual) - gains)[0]) / 4
        return steps * (2.0 * len(rows.matrix.values) + 0.3 * n * self.vectors.size) + 1e6 + 300 * n * n

    def prove(self) -> Proven:
        multipliers = self._rows.multipliers
        linear = self._rows.bound(multipliers)
        bound = semidefinite_bound(self._costs.u, self._costs.v, linear.base, linear.gains, self._dual)
        return Proven(linear._replace(base=bound), multipliers, self._dual)

    def labels(self, rng: np.random.Generator) -> Ints:
        return (self.vectors @ rng.standard_normal(self.vectors.shape[1]) > 0).astype(np.int64)


def _unit(vectors: Floats) -> Floats:
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


@fast_kernel
def _evaluate(f: _Lagrangian, point: Floats, gradient: Floats) -> float:
    """The value at the directions of the rows of `point`. Fills in the gradient and the scratch space."""
    (n, rank), (starts, columns, values, limits), x = point.shape, f.rows, f.x
    vectors, inverse = np.empty_like(point), np.empty(n)
    for i in range(n):
        inverse[i] = _dot(point[i], point[i]) ** -0.5
        for k in range(rank):
            vectors[i, k] = point[i, k] * inverse[i]
    products = np.dot(vectors, vectors.T)
    gains = f.slopes.copy()
    first = 0
    for i in range(n):
        target = x[first : first + n - i - 1]
        source = products[i, i + 1 :]
        for j in range(len(target)):
            target[j] = 0.5 - 0.5 * source[j]
        first += len(target)
    value = _dot(gains, x)
    for row in range(len(limits)):
        begin = np.uint64(starts[row])
        stop = np.uint64(starts[row + 1])
        excess = -limits[row]
        for at in range(begin, stop):
            excess += values[at] * x[columns[at]]
        f.new_y[row] = y = max(f.y[row] + f.penalties[row] * excess, 0.0)
        if y > 0:
            value += y * y / (2 * f.penalties[row])
            for at in range(begin, stop):
                gains[columns[at]] += y * values[at]
    first = 0
    for i in range(n):
        across = f.gains[i, i + 1 :]
        down = f.gains[i + 1 :, i]
        source = gains[first:]
        for j in range(len(across)):
            across[j] = down[j] = source[j]
        first += len(across)
    fields = np.dot(f.gains, vectors)
    for i in range(n):
        along = _dot(fields[i], vectors[i])
        for k in range(rank):
            gradient[i, k] = 0.5 * inverse[i] * (along * vectors[i, k] - fields[i, k])
    return value


@fast_kernel
def _dot(a: Floats, b: Floats) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@fast_kernel
def _combine(out: Floats, a: Floats, factor: float, b: Floats) -> None:
    for i in range(len(out)):
        out[i] = a[i] + factor * b[i]


@fast_kernel
def _add(out: Floats, factor: float, b: Floats) -> None:
    for i in range(len(out)):
        out[i] += factor * b[i]


@fast_kernel
def _minimise(f: _Lagrangian, start: Floats, steps: int) -> Floats:
    """L-BFGS with backtracking (Liu and Nocedal 1989). `scale` estimates the inverse Hessian."""
    shape, size, scale = start.shape, start.size, 1.0
    point = start.copy().reshape(size)
    trial = np.empty(size)
    gradient = np.empty(size)
    new_gradient = np.empty(size)
    moves = np.empty((_MEMORY, size))
    changes = np.empty((_MEMORY, size))
    direction = np.empty(size)
    curvatures = np.empty(_MEMORY)
    shares = np.empty(_MEMORY)
    stored = 0
    value = _evaluate(f, point.reshape(shape), gradient.reshape(shape))
    for _ in range(steps):
        for i in range(size):
            direction[i] = -gradient[i]
        for age in range(min(stored, _MEMORY)):
            at = (stored - 1 - age) % _MEMORY
            shares[at] = _dot(moves[at], direction) / curvatures[at]
            _add(direction, -shares[at], changes[at])
        for i in range(size):
            direction[i] *= scale
        for age in range(min(stored, _MEMORY) - 1, -1, -1):
            at = (stored - 1 - age) % _MEMORY
            _add(direction, shares[at] - _dot(changes[at], direction) / curvatures[at], moves[at])
        slope = _dot(gradient, direction)
        length = 1.0
        new_value = np.inf
        for _ in range(12):
            _combine(trial, point, length, direction)
            new_value = _evaluate(f, trial.reshape(shape), new_gradient.reshape(shape))
            if new_value <= value + 1e-4 * length * slope:
                break
            length /= 4
        if not new_value < value:
            _evaluate(f, point.reshape(shape), gradient.reshape(shape))
            break
        at = stored % _MEMORY
        _combine(moves[at], trial, -1.0, point)
        _combine(changes[at], new_gradient, -1.0, gradient)
        curvatures[at] = _dot(moves[at], changes[at])
        if curvatures[at] > 0:
            stored = stored + 1
            scale = curvatures[at] / _dot(changes[at], changes[at])
        else:
            stored = 0
        point, trial, gradient, new_gradient, value = trial, point, new_gradient, gradient, new_value
    return point.reshape(shape)
