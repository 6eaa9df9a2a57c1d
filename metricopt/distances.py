"""Take a table of distances in whatever form the user holds it, and refuse what is not one."""

import os
import warnings
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from metricopt.graphs.convert import from_scikit_bio
from metricopt.graphs.frames import as_frame, as_square
from metricopt.graphs.repeats import ROUNDING, ROUNDING_FLOAT32, check_symmetrize, combined
from metricopt.graphs.totals import without_totals
from metricopt.graphs.typed_values import as_floats
from metricopt.result import printable
from reductions.arrays import Floats, Ints, from_arcs, point_count, to_arcs, to_condensed, to_square
from reductions.forms.edge_list import EdgeList
from reductions.forms.metric_program import MetricBlock
from reductions.runtime.memory import require_memory

_KINDS = "a square matrix or DataFrame, or the vector of its pairs in the order of scipy's pdist"
_IF_A_GRAPH = "For the lengths of a graph's edges, pass edges_only=True."
# The share of a distance that rounding to a short float, and a few operations on such floats, can account for.
_PRECISIONS = {"float16": 2e-3, "float32": 1e-6}
_BYTES_PER_ENTRY = 40


class Distances(NamedTuple):
    """`pairs` is in the order of `block`, and may still hold NaN. `names` is None for a table without any.

    `precision` is the relative error that the type of the input allows for: 0 unless it had short floats.
    """

    pairs: Floats
    diagonal: Floats
    names: Sequence[Hashable] | None
    precision: float = 0.0
    directed: bool = False
    edges: EdgeList | None = None

    @property
    def block(self) -> MetricBlock:
        return MetricBlock(0, len(self.diagonal), directed=self.directed, edges=self.edges)

    @property
    def nodes(self) -> Sequence[Hashable]:
        return list(range(len(self.diagonal))) if self.names is None else self.names

    def place(self, pair: int) -> str:
        i, j = self.block.ends(np.array([pair]))
        return f"({self.nodes[i[0]]!r}, {self.nodes[j[0]]!r})"

    def require_finite(self, what: str, remedy: str, may_be_nan: bool = False) -> None:
        bad = np.flatnonzero(np.isinf(self.pairs) if may_be_nan else ~np.isfinite(self.pairs))
        if len(bad):
            raise ValueError(
                f"{what} must be finite, but the entry {self.place(bad[0])} is {self.pairs[bad[0]]} "
                f"(such pairs in all: {len(bad):,}). {remedy}"
            )


def as_distances(
    data: Any, what: str, symmetrize: str | None = None, order: Sequence[Hashable] | None = None, directed: bool = False
) -> Distances:
    """`what` names the argument in errors. A table with names of its own is put in the given `order`."""
    check_symmetrize(symmetrize, directed)
    data, names = _unframed(data, what, directed)
    values = as_numbers(data, what)
    precision = precision_of(data)
    if directed and values.ndim != 2:
        raise ValueError(f"With directed=True, {what} must be a square matrix or DataFrame; got shape {values.shape}.")
    if values.ndim == 1 and (n := point_count(len(values))) is not None:
        return Distances(values.copy(), np.zeros(n), None, precision)
    if values.ndim != 2 or values.shape[0] != values.shape[1]:
        raise ValueError(f"{what} must be {_KINDS}; got shape {values.shape}. {_IF_A_GRAPH}")
    if hasattr(data, "columns") and hasattr(data, "index"):
        values, names = _labelled(values, list(data.index), list(data.columns), what)
    if names is not None:
        names, values = without_totals(names, values)
    if names is not None and order is not None:
        places = places_of(names, order)
        if places is None:
            raise ValueError(f"The names in {what} differ from those of the distances. Use the same, or a plain array.")
        values = values[np.ix_(places, places)]
        names = order
    if directed:
        return Distances(
            to_arcs(values), values.diagonal().copy(), None if names is None else list(names), precision, True
        )
    if (whole := mirrored_triangle(values, symmetrize, what)) is not None:
        values, symmetrize = whole, None
    table = Distances(to_condensed(values), values.diagonal().copy(), None if names is None else list(names), precision)
    below = to_condensed(values.T)
    if symmetrize is not None:
        return table._replace(pairs=combined(table.pairs, below, symmetrize))
    _require_symmetry(table, below, what, ROUNDING_FLOAT32 if precision else ROUNDING)
    return table


def as_table(block: MetricBlock, x: Floats) -> Any:
    """The matrix with these pairs. For a sparse metric it is sparse, and stores each edge even if its length is 0."""
    if block.edges is None:
        return (from_arcs if block.directed else to_square)(x, block.n)
    u, v = block.edges.u, block.edges.v
    entries = (x, (u, v)) if block.directed else (np.tile(x, 2), (np.append(u, v), np.append(v, u)))
    return sp.csr_array(entries, (block.n, block.n))


def measured_entries(values: Floats) -> tuple[Ints, Ints, bool]:
    """The rows and columns of a dense matrix's edges, and whether NaN marks the absent pairs. Otherwise 0 does."""
    gaps = np.isnan(values) & ~np.eye(len(values), dtype=bool)
    u, v = np.nonzero(~gaps if gaps.any() else values)
    return u, v, bool(gaps.any())


def mirrored_triangle(values: Floats, symmetrize: str | None, what: str) -> Floats | None:
    """The whole of a table that holds only one triangle, and None for any other.

    The missing triangle is all NaN, or all 0 where `symmetrize` would let those zeros shrink the values.
    """
    if len(values) < 3:
        return None
    for table in (values, values.T):
        is_zero = table[1, 0] == 0 and symmetrize in ("mean", "min")
        if not (is_zero or np.isnan(table[1, 0])):
            continue
        above = to_condensed(table)
        below = to_condensed(table.T)
        if (not below.any() if is_zero else np.isnan(below).all()) and np.nan_to_num(above).any():
            if is_zero:
                warnings.warn(
                    f"One triangle of {what} is all 0, so it is taken to be missing, and the other is mirrored. "
                    f'With symmetrize="max" there is no doubt.',
                    stacklevel=4,
                )
            return np.where(np.tri(len(table), dtype=bool), table.T, table)
    return None


def _unframed(data: Any, what: str, directed: bool) -> tuple[Any, Sequence[Hashable] | None]:
    """The values and names of a table from Polars, Arrow or scikit-bio, or of a Series whose index holds pairs."""
    if (distances := from_scikit_bio(data)) is not None:
        return distances.values, distances.nodes
    frame = None if hasattr(data, "iloc") and data.ndim == 2 else as_frame(data)
    if frame is None:
        return data, None if hasattr(data, "iloc") else getattr(data, "nodes", None)
    if frame.levels == 2 and hasattr(data, "unstack"):
        names = list(dict.fromkeys(name for pair in data.index for name in pair))
        place = {name: position for position, name in enumerate(names)}
        u, v = np.array([(place[a], place[b]) for a, b in data.index]).reshape(-1, 2).T
        if not data.index.is_unique:
            raise ValueError(f"{what} lists the pair {data.index[data.index.duplicated()][0]} twice. Keep one value.")
        values = np.where(np.eye(len(names)), 0, np.nan).astype(np.float32 if precision_of(data) else np.float64)
        values[(u, v) if directed else (v, u)] = values[u, v] = as_numbers(data, what)
        return values, names
    if (square := as_square(frame, surely=True)) is None:
        raise ValueError(
            f"{what} must be {_KINDS}; got {frame.rows:,} rows and the columns {frame.names[:8]}. {_IF_A_GRAPH}"
        )
    return square[1], square[0]


def precision_of(data: Any) -> float:
    kinds = data.dtypes if hasattr(data, "columns") else [getattr(data, "dtype", None), getattr(data, "_stored_as", 0)]
    return max((_PRECISIONS.get(str(kind).lower(), 0.0) for kind in kinds), default=0.0)


def as_numbers(data: Any, what: str) -> Floats:
    if isinstance(data, str | bytes | os.PathLike):
        raise TypeError(f"{what} must be a matrix, not the path {data!r}. Read it with metricopt.read_matrix(path).")
    if sp.issparse(data):
        raise TypeError(
            f"{what} must be dense. If the absent entries of this sparse matrix are unknown, pass edges_only=True. "
            "If they are 0, pass .toarray()."
        )
    if not (isinstance(data, list | tuple) or hasattr(data, "__array__")) or hasattr(data, "is_affine"):
        raise TypeError(f"{what} must be {_KINDS}; got {type(data).__name__}. {_IF_A_GRAPH}")
    entries = getattr(data, "size", 0)
    require_memory(_BYTES_PER_ENTRY * entries, f"the {entries:,} entries of {what}", "Use fewer points.")
    try:
        return as_floats(data)
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"{what} must hold real numbers in rows of one length ({error}). "
            f"In a DataFrame, the names of the rows belong in the index. {_IF_A_GRAPH}"
        ) from None


def _labelled(values: Floats, rows: list[Any], columns: list[Any], what: str) -> tuple[Floats, list[Any] | None]:
    """The columns in the order of the rows, and their names. Labels 0, 1, 2, ... on one side only are no names."""
    places = places_of(columns, rows)
    default = list(range(len(rows)))
    if places is not None:
        return values[:, places] if places != default else values, rows
    names = columns if rows == default else rows if columns == default else None
    if names is None or len(set(names)) < len(names):
        raise ValueError(
            f"The rows and columns of {what} must carry the same names, each once; got {rows[:4]} and {columns[:4]}. "
            "Pass .to_numpy() to go by position."
        )
    return values, names


def places_of(names: Sequence[Hashable], wanted: Sequence[Hashable]) -> list[int] | None:
    """Where each wanted name stands. Names are compared as text, which a CSV file makes of its header only."""
    position = {str(name): index for index, name in enumerate(names)}
    places = [position.get(str(name), -1) for name in wanted]
    return places if sorted(places) == list(range(len(names))) else None


def _require_symmetry(table: Distances, below: Floats, what: str, rounding: float) -> None:
    unequal = np.flatnonzero(table.pairs != below)
    first = table.pairs[unequal]
    second = below[unequal]
    finite = np.isfinite(first) & np.isfinite(second)
    table.pairs[unequal[~finite]] = combined(first[~finite], second[~finite], "sum")
    unequal, first, second = unequal[finite], first[finite], second[finite]
    differs = np.abs(first - second) > rounding * np.maximum(np.abs(first), np.abs(second))
    if differs.any():
        at = int(np.argmax(np.abs(first - second) * differs))
        a, b = (printable(table.nodes[end[0]]) for end in table.block.ends(unequal[at : at + 1]))
        raise ValueError(
            f"{what} is not symmetric: {a} to {b} is {first[at]:.10g}, but {b} to {a} is {second[at]:.10g} "
            f"(asymmetric pairs in all: {differs.sum():,}). Pass directed=True to keep both, "
            'or symmetrize="mean" (or "max", "min") to combine them.'
        )
