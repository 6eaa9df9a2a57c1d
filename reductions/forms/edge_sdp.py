"""The semidefinite relaxation of a partition, stored on the edges, and its two kinds of point."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from reductions.arrays import Floats, Ints, node_sums

_PAIRS_AT_ONCE = 2**12  # in a product of rows, to limit memory


@dataclass(frozen=True)
class EdgeSDP:
    """Minimise  offset + sum of costs X_uv  over positive semidefinite X with X_ii = 1 and X_uv >= floor.

    The sum and the inequality run over the listed pairs u < v, each once. -1 <= floor <= 0.
    An `Answer` has a `Factor` or `Samples` as its point, and `SdpDuals`.
    """

    n: int
    u: Ints
    v: Ints
    costs: Floats
    floor: float
    offset: float = 0.0
    samples: int = 16  # how many the rounding needs, for the backend that keeps nothing else

    @property
    def m(self) -> int:
        return len(self.u)

    @property
    def has_inequalities(self) -> bool:
        """A floor of -1 follows from the other constraints."""
        return self.floor > -1

    def objective(self, entries: Floats) -> float:
        """The value of a matrix with these entries on the listed pairs."""
        return float(self.offset + np.sum(self.costs * entries))

    def node_sums(self, values: Floats) -> Floats:
        """For each node, the sum of the values of its pairs."""
        return node_sums(self.n, self.u, self.v, values)


@dataclass(frozen=True, eq=False)
class SdpDuals:
    """The multipliers of X_ii = 1 and of X_uv >= floor."""

    diagonal: Floats
    floors: Floats


class Factor(NamedTuple):
    """X = vectors @ vectors.T, with a unit row per node."""

    vectors: Floats

    @classmethod
    def of(cls, matrix: Floats) -> "Factor":
        """A factor of a nearly feasible matrix: negative eigenvalues are dropped and the rows rescaled."""
        values, basis = np.linalg.eigh((matrix + matrix.T) / 2)
        vectors = basis[:, values > 0] * np.sqrt(values[values > 0])
        # A row that vanished has no direction of its own, so it takes a new one.
        vectors = np.column_stack([vectors, np.linalg.norm(vectors, axis=1) < 1e-100])
        return cls(np.ascontiguousarray(vectors / np.linalg.norm(vectors, axis=1, keepdims=True)))

    def matrix(self) -> Floats:
        return self.vectors @ self.vectors.T

    def entries(self, form: EdgeSDP) -> Floats:
        """X on the listed pairs."""
        entries = np.empty(form.m)
        for start in range(0, form.m, _PAIRS_AT_ONCE):
            part = slice(start, start + _PAIRS_AT_ONCE)
            entries[part] = np.einsum("ij,ij->i", self.vectors[form.u[part]], self.vectors[form.v[part]])
        return entries

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        """`count` samples of N(0, X), one to a row."""
        return rng.standard_normal((count, self.vectors.shape[1])) @ self.vectors.T


class Samples(NamedTuple):
    """Independent samples of N(0, X), one to a row, and X on the listed pairs. The rest of X is never known."""

    values: Floats
    entries: Floats

    def matrix(self) -> None:
        return None

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        """`count` samples of N(0, X), at most as many as are held. Orthonormal mixtures of samples are samples."""
        return np.linalg.qr(rng.standard_normal((len(self.values), count)))[0].T @ self.values
