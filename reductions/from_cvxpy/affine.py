"""Arrays whose entries are affine in the program's variables x. Entries are numbered in C order."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from reductions.arrays import Floats, Ints

Shape = tuple[int, ...]
Move = Callable[[Any], Any]  # indexes, reshapes or repeats the entries of an array


class Picks(NamedTuple):
    """scale * x[columns] + shift: one variable to an entry. A uniform `scale` or `shift` stays a scalar."""

    columns: Ints
    scale: Any = 1.0
    shift: Any = 0.0

    @property
    def shape(self) -> Shape:
        return self.columns.shape

    def moved(self, move: Move) -> "Picks":
        columns = np.asarray(move(self.columns)).astype(self.columns.dtype, copy=False)
        return Picks(columns, _moved(self.scale, self.shape, move), _moved(self.shift, self.shape, move))

    def times(self, factor: Any) -> "Picks":
        return Picks(self.columns, product(self.scale, factor), product(self.shift, factor))

    def at(self, x: Floats) -> Any:
        values = np.asarray(x[self.columns])
        values *= self.scale
        values += self.shift
        return values

    def spelled_out(self) -> "Sums":
        size = self.columns.size
        return Sums(self.shape, np.arange(size), self.columns.ravel(), flat(self.scale, self.shape), self.shift)


class Sums(NamedTuple):
    """Entry e is its shift, plus the sum of values * x[columns] over the terms with entries == e."""

    shape: Shape
    entries: Ints
    columns: Ints
    values: Floats
    shift: Any = 0.0

    def moved(self, move: Move) -> "Sums":
        sources = np.asarray(move(np.arange(math.prod(self.shape)).reshape(self.shape))).astype(np.int64)
        chosen = self.matrix()[sources.ravel()].tocoo()
        return Sums(sources.shape, chosen.row, chosen.col, chosen.data, _moved(self.shift, self.shape, move))

    def times(self, factor: Any) -> "Sums":
        per_term = flat(factor, self.shape)[self.entries] if np.ndim(factor) else factor
        return self._replace(values=self.values * per_term, shift=product(self.shift, factor))

    def at(self, x: Floats) -> Any:
        return (
            np.bincount(self.entries, self.values * x[self.columns], math.prod(self.shape)).reshape(self.shape)
            + self.shift
        )

    def spelled_out(self) -> "Sums":
        return self

    def matrix(self, width: int | None = None) -> sp.csr_array:
        width = int(self.columns.max(initial=0)) + 1 if width is None else width
        return sp.csr_array((self.values, (self.entries, self.columns)), shape=(math.prod(self.shape), width))

    def mapped(self, operator: sp.sparray, shape: Shape) -> "Sums":
        """operator @ (the entries as a vector)."""
        terms = (operator @ self.matrix()).tocoo()
        return Sums(shape, terms.row, terms.col, terms.data, (operator @ flat(self.shift, self.shape)).reshape(shape))

    def summed(self, axis: int | Shape | None, shape: Shape) -> "Sums":
        shift = np.broadcast_to(self.shift, self.shape).sum(axis=axis, keepdims=True)
        homes = flat(np.arange(shift.size).reshape(shift.shape), self.shape)
        return Sums(shape, homes[self.entries], self.columns, self.values, shift.reshape(shape))


Affine = Picks | Sums


def constant(value: Any, shape: Shape) -> Sums:
    nothing = np.zeros(0, dtype=np.int64)
    return Sums(shape, nothing, nothing, np.zeros(0), value)


def flat(values: Any, shape: Shape) -> Any:
    return np.broadcast_to(values, shape).reshape(-1)


def product(first: Any, second: Any) -> Any:
    """first * second, with no new array where a scalar 0 or 1 settles it."""
    for one, other in ((first, second), (second, first)):
        if np.ndim(one) == 0 and one in (0, 1):
            return other if one else 0.0
    return first * second


def are_equal(first: Affine, second: Affine) -> bool:
    if first.shape != second.shape or np.any(first.shift != second.shift):
        return False
    width = 1 + int(max(first.columns.max(initial=0), second.columns.max(initial=0)))
    return not (first.spelled_out().matrix(width) != second.spelled_out().matrix(width)).nnz


def broadcast(affine: Affine, shape: Shape) -> Affine:
    return affine if affine.shape == shape else affine.moved(lambda values: np.broadcast_to(values, shape))


def add(parts: Sequence[Affine], shape: Shape) -> Affine:
    """The sum, which has one variable to an entry if the parts agree on it."""
    parts = [broadcast(part, shape) for part in parts]
    shifts = [part.shift for part in parts if np.ndim(part.shift) or part.shift] or [0.0]
    shift = sum(shifts[1:], start=shifts[0])
    varying = [part for part in parts if part.columns.size] or parts[:1]
    picks = [part for part in varying if isinstance(part, Picks)]
    if len(picks) == len(varying) and all(np.array_equal(part.columns, picks[0].columns) for part in picks[1:]):
        return Picks(picks[0].columns, sum((part.scale for part in picks[1:]), start=picks[0].scale), shift)
    return _joined([part.spelled_out() for part in varying], shape, shift)


def stack(parts: Sequence[Affine]) -> Affine:
    """The entries of all parts in one vector."""
    shift = np.concatenate([np.zeros(0), *(flat(part.shift, part.shape) for part in parts)])
    terms = [part.spelled_out() for part in parts]
    starts = np.cumsum([0, *(math.prod(part.shape) for part in parts)])
    terms = [part._replace(entries=part.entries + start) for part, start in zip(terms, starts)]
    whole = _joined([constant(0.0, ()), *terms], shift.shape, shift)
    return Picks(whole.columns, whole.values, shift) if all(isinstance(part, Picks) for part in parts) else whole


def _joined(parts: Sequence[Sums], shape: Shape, shift: Any) -> Sums:
    entries, columns, values = (np.concatenate(arrays) for arrays in zip(*(part[1:4] for part in parts)))
    return Sums(shape, entries, columns, values, shift)


def _moved(values: Any, shape: Shape, move: Move) -> Any:
    return np.asarray(move(np.broadcast_to(values, shape))) if np.ndim(values) else values
