"""The semidefinite cone. A group is the lower triangle row by row, times sqrt(2) off the diagonal."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from reductions.arrays import Floats
from reductions.forms.term import Cone, ConicForm


@dataclass(frozen=True)
class SemidefiniteCone(Cone):
    side: int

    @property
    def width(self) -> int:  # type: ignore[override]
        return self.side * (self.side + 1) // 2

    @property
    def prox_work(self) -> float:
        return 150 * self.side**2 + self.side**3 / 5

    @cached_property
    def _layout(self) -> tuple[Any, Any, Floats]:
        """The place in the matrix of each entry, the entry of each place, and the factor of each entry."""
        i, j = np.tril_indices(self.side)
        entries = np.empty((self.side, self.side), np.int32)
        entries[i, j] = entries[j, i] = np.arange(len(i))
        return i * self.side + j, entries, np.where(i == j, 1.0, np.sqrt(2))

    @property
    def inward(self) -> Floats:
        return 1.0 * (self._layout[2] == 1)

    def matrices(self, u: Floats) -> Floats:
        return (u / self._layout[2])[:, self._layout[1]]

    def entries(self, matrices: Floats) -> Floats:
        """The inverse of `matrices`. It reads the lower triangles only."""
        return matrices.reshape(len(matrices), -1)[:, self._layout[0]] * self._layout[2]

    def row_sums(self) -> sp.csr_array:
        """The map from a group to the sums of the rows of its matrix."""
        _, entries, factors = self._layout
        parts = (1 / factors[entries.ravel()], entries.ravel(), self.side * np.arange(self.side + 1))
        return sp.csr_array(parts, (self.side, self.width))

    def nearest(self, u: Floats) -> Floats:
        values, vectors = np.linalg.eigh(self.matrices(u))
        first = int((values <= 0).sum(axis=1).min())
        factor = vectors[:, :, first:] * np.sqrt(np.maximum(values[:, None, first:], 0.0))
        return u if not first and values.min() >= 0 else self.entries(factor @ factor.transpose(0, 2, 1))

    def distance(self, u: Floats) -> Floats:
        """In the spectral norm."""
        return np.maximum(-np.linalg.eigvalsh(self.matrices(u))[:, 0], 0.0)

    def lifted(self, y: Floats) -> Floats:
        return y - self.distance(-y)[:, None] * self.inward

    def narrowed(self, low: Floats, high: Floats) -> tuple[Any, Any]:
        roots = np.sqrt(np.maximum(high[:, self.inward > 0], np.finfo(float).tiny))
        reach = self.entries(roots[:, :, None] * roots[:, None, :])
        return np.where(self.inward, 0.0, -reach), reach

    def conic(self, size: Floats) -> ConicForm:
        return ConicForm([("psd", self.side)], sp.eye_array(self.width))
