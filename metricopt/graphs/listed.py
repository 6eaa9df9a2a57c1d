"""Edges that Python lists one by one: tuples, pairs with their scores, and the attributes of a graph's edges."""

import warnings
from collections.abc import Hashable, Iterable, Mapping, Sequence
from numbers import Number, Real
from typing import Any

import numpy as np

from metricopt.graphs.cells import shorten
from metricopt.graphs.column import SAMPLE_ROWS, Column
from metricopt.graphs.frames import Frame, text_of
from metricopt.graphs.repeats import ROUNDING
from metricopt.graphs.table_rule import unused_numbers
from metricopt.graphs.typed_values import DURATIONS, objects, seconds, typed_column

WEIGHT = "weight"  # the default of `weight=`: that attribute, or in a table the column that the rule picks
_NAMES = ["source", "target", "weight"]


def listed_frame(data: Any, weight: Hashable = WEIGHT) -> Frame | None:
    """The frame of (u, v) or (u, v, weight) rows, of (pairs, scores) or of {(u, v): weight}. None for a matrix.

    Where the rows end in attributes, as networkx lists them, `weight` picks one, and its column has that name.
    """
    if isinstance(data, Mapping) and not hasattr(data, "data"):  # networkx's views of edges are mappings too
        return _from_rows([(*pair, w) if isinstance(pair, tuple) else pair for pair, w in data.items()], weight)
    if isinstance(data, list | tuple) and len(data) == 2 and (scored := _from_scores(*data)):
        return scored
    if isinstance(data, np.ndarray):
        return _from_array(data)
    if hasattr(data, "__array__"):
        return None
    rows = list(data.data() if isinstance(data, Mapping) else data)  # type: ignore[attr-defined]
    if rows and isinstance(rows[0], np.void):  # the records of an array, one by one
        rows = [row.item() for row in rows]
    if rows and all(map(is_scored_pair, rows)):
        return _from_rows([(*pair, score) for pair, score in rows], weight)
    return None if isinstance(data, list | tuple) and _is_matrix(rows) else _from_rows(rows, weight)


def attribute_columns(attributes: Sequence[Mapping[Any, Any]]) -> list[Column]:
    """A column for each attribute of the edges, with the first values that it takes."""
    samples: dict[Any, list[str]] = {}
    for edge in attributes:
        for name, value in edge.items():
            if len(sample := samples.setdefault(name, [])) < SAMPLE_ROWS and value is not None:
                value = seconds(value) if isinstance(value, DURATIONS) else value
                sample.append(text_of(value) if isinstance(value, str | Number | np.bool_) else "object")
    return [Column(position, str(name), sample) for position, (name, sample) in enumerate(samples.items())]


def attribute_weights(attributes: Sequence[Mapping[Any, Any]], weight: Hashable = WEIGHT) -> list[Any]:
    """The attribute that `weight` names, which is 1 where an edge lacks it, as in networkx. None names no attribute."""
    if weight is None:
        return [1] * len(attributes)
    columns = attribute_columns(attributes)
    if weight == WEIGHT:
        for doubt in unused_numbers(columns, next((column for column in columns if column.name == WEIGHT), None)):
            remedy = 'Name the one that is meant, as in weight="NAME", or pass weight=None.'
            warnings.warn(f"Among the attributes of the edges, {doubt} {remedy}", stacklevel=2)
    elif lacking := sum(weight not in edge for edge in attributes):
        if lacking == len(attributes):
            known = ", ".join(map(str, columns[:8])) or "none"
            raise ValueError(f"No edge has the attribute {weight!r} that weight= names. Their attributes are: {known}.")
        warnings.warn(f"Edges that lack the attribute {weight!r} ({lacking:,} in all) get the weight 1.", stacklevel=2)
    return [edge.get(weight, 1) for edge in attributes]


def _from_array(array: np.ndarray) -> Frame | None:
    """Rows of floats list pairs if their first two columns are whole, as `np.loadtxt` gives them."""
    if array.ndim != 2 or array.shape[1] not in (2, 3) or len(array) == array.shape[1]:
        return None
    if array.dtype.kind != "f":
        return _from_rows(array.tolist()) if array.dtype.kind in "iuOU" else None
    array = np.asarray(array)
    ends = array[:, :2]
    is_exact = np.abs(ends) < 2.0 ** (np.finfo(array.dtype).nmant + 1)
    if not (is_exact & (ends == np.round(ends))).all() or (ends[:, 0] == ends[:, 1]).all():
        return None
    columns = [*ends.astype(np.int64).T, array[:, 2] if array.shape[1] == 3 else np.ones(len(array))]
    return Frame(_NAMES, len(array), lambda c, count: columns[c][:count])


def is_scored_pair(row: Any) -> bool:
    """Whether the row is ((u, v), score), as `dict.items()` and dedupe give it."""
    if not isinstance(row, tuple | list) or len(row) != 2:
        return False
    return isinstance(row[1], Number) and isinstance(row[0], tuple | list | np.ndarray) and len(row[0]) == 2


def _is_row(row: Any) -> bool:
    return hasattr(row, "__len__") and isinstance(row, Iterable) and not isinstance(row, str | bytes | Mapping)


def _is_matrix(rows: list[Any]) -> bool:
    """Two or three numbered edges are as square as a matrix. They are edges if they are tuples, and not symmetric."""
    if not rows or not all(map(_is_row, rows)):
        return not any(map(_is_row, rows))
    if any(len(row) != len(rows) for row in rows):
        return len(rows[0]) not in (2, 3)
    if len(rows) not in (2, 3):
        return True
    if not all(isinstance(cell, Real | np.bool_) for row in rows for cell in row):
        return False
    if not all(isinstance(row, tuple) and all(isinstance(end, int | np.integer) for end in row[:2]) for row in rows):
        return True
    square = np.array(rows, dtype=float)
    symmetric = bool(np.allclose(square, square.T, rtol=ROUNDING, atol=0))
    if symmetric and square.diagonal().any():
        message = f"{shorten(rows)} is read as a symmetric matrix. If it lists edges, pass (pairs, scores)."
        warnings.warn(message, stacklevel=2)
    return symmetric


def _from_scores(pairs: Any, scores: Any) -> Frame | None:
    if not (_is_row(pairs) and _is_row(scores) and len(pairs)):
        return None
    if hasattr(pairs, "itertuples"):
        pairs = list(pairs.itertuples(index=False, name=None))
    rows = pairs.tolist() if hasattr(pairs, "tolist") else list(pairs)
    if not all(_is_row(row) and len(row) == 2 for row in rows) or any(map(_is_row, scores)):
        return None
    if len(rows) != len(scores):
        raise ValueError(f"Each pair needs one score; got {len(rows):,} pairs and {len(scores):,} scores.")
    return _from_rows([(*pair, score) for pair, score in zip(rows, scores)])


def _from_rows(rows: list[Any], weight: Hashable = WEIGHT) -> Frame:
    for place, row in enumerate(rows):
        if not _is_row(row) or len(row) not in (2, 3):
            raise ValueError(f"Edge {place}, counted from 0, is {shorten(row)}. Expected (u, v) or (u, v, weight).")
    names = list((getattr(rows[0], "_fields", None) if rows else None) or _NAMES)
    cells = [[_plain(cell) for cell in row] for row in rows]
    thirds = [row[2] if len(row) == 3 else 1 for row in cells]
    if any(isinstance(third, Mapping) for third in thirds):
        thirds = attribute_weights(
            [third if isinstance(third, Mapping) else {WEIGHT: third} for third in thirds], weight
        )
        names[2] = WEIGHT if weight is None else str(weight)
    columns = [objects([row[0] for row in cells]), objects([row[1] for row in cells]), typed_column(thirds)]
    return Frame(names, len(rows), lambda c, count: columns[c][:count])


def _plain(cell: Any) -> Any:
    """A number or a text of NumPy as Python's. Its durations are numbers too, and must keep their unit."""
    return cell.item() if isinstance(cell, np.number | np.str_) and not isinstance(cell, np.timedelta64) else cell
