"""The sets of Dykstra's cycle that are projected on as a whole: each term, and equalities that overlap."""

from abc import ABC, abstractmethod

import numpy as np
import scipy.sparse as sp

from reductions.arrays import Floats, Ints
from reductions.forms.metric_program import MetricProgram
from reductions.forms.term import AppliedTerm
from reductions.solvers.shared.normal_equations import NormalEquations

_POWER_STEPS = 12  # to estimate a largest eigenvalue
_SAFETY = 1.05  # on that estimate; any step below twice the exact one still gains
_OVERLAP = 4.0  # the largest eigenvalue of the rows' cosines from which projecting on each in turn is too slow
_LONG_ENTRY = 12  # variables in an entry of a term, from which they keep their own weights
_ACCURACY = 1e-3  # of a joint projection, relative to its residual


class WholeSet(ABC):
    """Multipliers y for the entries of matrix @ x. Changing them by dy moves z by -steps * (matrix' dy)."""

    def __init__(self, matrix: sp.csr_array, multipliers: Floats) -> None:
        self.matrix = matrix
        self.multipliers = multipliers.copy()
        self.totals = np.zeros(len(multipliers))

    @property
    def work(self) -> float:
        """Of one projection, in nanoseconds."""
        return 5e4 + 6 * self.matrix.nnz + 25 * len(self.multipliers)

    @abstractmethod
    def prepare(self, steps: Floats) -> None:
        """Take the step of each variable."""

    @abstractmethod
    def projected(self, x: Floats) -> Floats:
        """The multipliers after a projection from x."""


class TermSet(WholeSet):
    """With D >= A H A', one step is  y = (v - prox(v)) / D  at  v = A x + shift + D y.  It is exact where D = A H A'.

    With `is_ray`, x is a direction, so only the domain of the multipliers is left of the term.
    """

    def __init__(self, applied: AppliedTerm, multipliers: Floats, is_ray: bool = False) -> None:
        super().__init__(applied.matrix, multipliers)
        self.applied = applied
        self._is_ray = is_ray
        self._is_diagonal = np.bincount(applied.matrix.indices, minlength=1).max() <= 1

    @property
    def work(self) -> float:
        return super().work + len(self.applied.weights) * self.applied.term.prox_work

    def prepare(self, steps: Floats) -> None:
        applied = self.applied
        magnitudes = abs(self.matrix)
        own = applied.grouped(self.matrix.power(2) @ steps)
        most = applied.grouped(magnitudes @ (steps * magnitudes.sum(axis=0)))  # Gershgorin
        curvatures = np.maximum((own if applied.term.width > 1 else most).max(axis=1, keepdims=True), 1e-300)
        if not self._is_diagonal:
            roots = np.repeat(curvatures**-0.5, applied.term.width)
            estimate = _SAFETY * largest_eigenvalue(sp.diags_array(roots) @ self.matrix, steps) * curvatures
            curvatures = np.maximum(np.minimum(estimate, np.max(most / curvatures) * curvatures), 1e-300)
        # Any D suits a group of constants, if it is not lost in their rounding.
        constants = np.abs(applied.grouped(applied.shift)).max(axis=1, keepdims=True) / applied.weights
        self._curvatures = np.where(
            own.any(axis=1, keepdims=True), curvatures, _ACCURACY * constants + (constants == 0)
        )

    def projected(self, x: Floats) -> Floats:
        applied, curvatures = self.applied, self._curvatures
        if self._is_ray:
            return applied.nearest_dual(self.multipliers + (applied.grouped(self.matrix @ x) / curvatures).ravel())
        v = applied.at(x) + curvatures * applied.grouped(self.multipliers)
        with np.errstate(over="ignore", under="ignore"):
            return ((v - applied.term.prox(v, curvatures * applied.weights)) / curvatures).ravel()


class EqualitySet(WholeSet):
    """The equalities among the `rows` of a program."""

    def __init__(self, program: MetricProgram, rows: Ints, multipliers: Floats) -> None:
        super().__init__(program.rows[rows], multipliers[rows])
        self._levels = program.row_lower[rows]

    @property
    def work(self) -> float:
        return 4 * super().work

    def prepare(self, steps: Floats) -> None:
        self._equations = NormalEquations(self.matrix, steps)

    def projected(self, x: Floats) -> Floats:
        return self.multipliers + self._equations.solve(self.matrix @ x - self._levels, _ACCURACY)


def overlapping_equalities(program: MetricProgram, steps: Floats) -> Ints:
    """The equalities, if they are best projected on together, and otherwise none."""
    equal = np.flatnonzero(program.row_lower == program.row_upper)
    if len(equal) <= _OVERLAP:
        return equal[:0]
    rows = program.rows[equal]
    unit = sp.diags_array(np.maximum(rows.power(2) @ steps, 1e-300) ** -0.5) @ rows
    return equal if largest_eigenvalue(unit, steps) > _OVERLAP else equal[:0]


def largest_eigenvalue(matrix: sp.csr_array, steps: Floats) -> float:
    """Of matrix diag(steps) matrix', from below."""
    vector = np.random.default_rng(0).standard_normal(matrix.shape[0])
    value = 0.0
    for _ in range(_POWER_STEPS):
        vector = matrix @ (steps * (matrix.T @ (vector / (np.linalg.norm(vector) or 1.0))))
        value = float(np.linalg.norm(vector))
    return value


def evened(program: MetricProgram, weights: Floats) -> Floats:
    """A norm or cone is projected on in the Euclidean norm, so the variables of one group need matching weights.

    An entry that sums many variables is as stiff as their mean, so those keep the weights that their loads need.
    """
    shared = np.zeros(program.size)
    for applied in program.terms:
        if applied.term.width > 1:
            squares = applied.matrix.power(2)
            softness = applied.grouped(squares @ (1 / weights))
            stiffness = np.divide(1.0, softness, out=np.zeros(softness.shape), where=softness > 0)
            means = stiffness.sum(axis=1) / np.maximum(np.count_nonzero(softness, axis=1), 1)
            is_short = np.diff(squares.indptr) < _LONG_ENTRY
            shared += squares.T @ (np.repeat(means, applied.term.width) * is_short)
    return np.where(shared > 0, shared, weights)
