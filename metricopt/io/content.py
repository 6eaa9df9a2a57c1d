"""What a file holds: a list of entries, or a square of values."""

from collections.abc import Hashable, Iterable, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np

from metricopt.io.limits import MAX_POINTS
from metricopt.io.source import Source
from reductions.arrays import Floats, Ints
from reductions.runtime.memory import require_memory


class Batch(NamedTuple):
    """Some entries, with the line of each (0 where there is none). `arcs` marks all or some of them as one-way."""

    u: Any
    v: Any
    weights: Floats
    lines: Sequence[int] | Ints
    arcs: Any = False


class Listing(NamedTuple):
    """Entries as the file lists them, to be read once.

    Attributes:
        nodes: with names here, `u` and `v` are positions in them. With None, `u` and `v` are the names: lists of text,
            or arrays of its UTF-8.
        sparse: the file is a sparse matrix, so an absent entry is 0 rather than unknown, and a repeated one adds up.
        valued: the file has a column of values.
        directed: the file calls its graph directed, which holds even if each arc has its reverse.
        parallel: whether a repeated edge is a second edge. "perhaps" is for formats whose writers differ on that.
        stored_as: the type of the values in a typed file, whose rounding they still carry.
        is_table: the entries are the rows of a table of pairs, which does not say whether they are edges or arcs.
    """

    nodes: Sequence[Hashable] | None
    batches: Iterable[Batch]
    sparse: bool = False
    valued: bool = True
    directed: bool = False
    parallel: Literal["no", "perhaps", "yes"] = "no"
    stored_as: Any = None
    is_table: bool = False


class Square(NamedTuple):
    """A full matrix, with NaN where a value is left out, and the line of each row where that is known."""

    nodes: Sequence[Hashable]
    values: np.ndarray
    lines: Sequence[int] | None = None


class NamedMatrix(np.ndarray):
    """A square float array whose rows and columns are named by `nodes`.

    Copies, pickles and arithmetic keep the names. Indexing may reorder or drop rows, so its result has none.
    """

    nodes: Sequence[Hashable] | None
    _stored_as: Any  # the type of the numbers in the file, whose rounding they still carry

    def __array_finalize__(self, parent: Any) -> None:
        self._stored_as = getattr(parent, "_stored_as", None)
        self.nodes = getattr(parent, "nodes", None) if self.shape == np.shape(parent) else None

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        if array.shape == self.shape:
            return super().__array_wrap__(array, context, return_scalar)
        return array[()] if array.ndim == 0 else np.asarray(array)

    def __getitem__(self, index: Any) -> Any:
        return np.asarray(self)[index]

    def take(self, *args: Any, **kwargs: Any) -> Any:
        return np.asarray(self).take(*args, **kwargs)

    def __reduce__(self) -> tuple[Any, ...]:
        return named_matrix, (np.asarray(self), self.nodes, self._stored_as)


def named_matrix(values: Floats, nodes: Sequence[Hashable] | None, stored_as: Any = None) -> NamedMatrix:
    matrix = values.view(NamedMatrix)
    matrix.nodes = nodes
    matrix._stored_as = stored_as
    return matrix


def blank_square(source: Source, n: int, fill: float = 0.0) -> Floats:
    if n > MAX_POINTS:
        raise source.error(f"a full matrix of {n:,} points is beyond the limit of {MAX_POINTS:,}.")
    require_memory(24.0 * n * n, f"the {n:,} x {n:,} matrix of {source.path}", "Read it as a sparse graph instead.")
    return np.full((n, n), fill)


def gaps_as_zeros(values: Floats) -> Floats:
    return np.where(np.isnan(values), 0, values)


def triangle_size(n: int, diagonal: bool) -> int:
    return n * (n + 1) // 2 if diagonal else n * (n - 1) // 2


def from_triangle(source: Source, n: int, values: Floats, *, lower: bool, diagonal: bool) -> Floats:
    """The symmetric matrix of a triangle given row by row."""
    square = blank_square(source, n)
    inside = np.tri(n, k=0 if diagonal else -1, dtype=bool)
    inside = inside if lower else inside.T
    square[inside] = square.T[inside] = values
    return square
