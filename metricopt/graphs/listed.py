"""Edges that Python lists one by one: tuples, pairs with their scores, and the attributes of a graph's edges."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

from metricopt.graphs.cells import shorten
from metricopt.graphs.column import SAMPLE_ROWS, Column
from metricopt.graphs.frames import Frame, objects, text_of
from metricopt.graphs.repeats import ROUNDING
from metricopt.graphs.table_rule import unused_numbers

_NAMES = ["source", "target", "weight"]


def listed_frame(data: Any) -> Frame | None:
    """The frame of (u, v) or (u, v, weight) rows, of (pairs, scores) or of {(u, v): weight}. None for a matrix."""
    if isinstance(data, Mapping) and not hasattr(data, "data"):  # networkx's views of edges are mappings too
        return _from_rows([(*pair, w) if isinstance(pair, tuple) else pair for pair, w in data.items()])
    if isinstance(data, list | tuple) and len(data) == 2 and (scored := _from_scores(*data)):
        return scored
    if isinstance(data, np.ndarray):
        lists_pairs = data.ndim == 2 and len(data) != data.shape[1] in (2, 3) and data.dtype.kind in "iuOU"
        return _from_rows(data.tolist()) if lists_pairs else None
    if hasattr(data, "__array__"):
        return None
    rows = list(data.data() if isinstance(data, Mapping) else data)  # type: ignore[attr-defined]
    return None if isinstance(data, list | tuple) and _is_matrix(rows) else _from_rows(rows)


def attribute_columns(attributes: Sequence[Mapping[Any, Any]]) -> list[Column]:
    """A column for each attribute of the edges, with the first values that it takes."""
    samples: dict[Any, list[str]] = {}
    for edge in attributes:
        for name, value in edge.items():
            if len(sample := samples.setdefault(name, [])) < SAMPLE_ROWS and value is not None:
                sample.append(text_of(value) if isinstance(value, str | Real | np.bool_) else "object")
    return [Column(position, str(name), sample) for position, (name, sample) in enumerate(samples.items())]


def attribute_weights(attributes: Sequence[Mapping[Any, Any]]) -> list[Any]:
    """The attribute `weight`, which is 1 where an edge lacks it, as in networkx."""
    columns = attribute_columns(attributes)
    for doubt in unused_numbers(columns, next((column for column in columns if column.name == "weight"), None)):
        message = f'Among the attributes of the edges, {doubt} Copy the one that is meant to the attribute "weight".'
        warnings.warn(message, stacklevel=2)
    return [edge.get("weight", 1) for edge in attributes]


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


def _from_rows(rows: list[Any]) -> Frame:
    for place, row in enumerate(rows):
        if not _is_row(row) or len(row) not in (2, 3):
            raise ValueError(f"Edge {place}, counted from 0, is {shorten(row)}. Expected (u, v) or (u, v, weight).")
    fields = getattr(rows[0], "_fields", None) if rows else None
    cells = [[cell.item() if isinstance(cell, np.number | np.str_) else cell for cell in row] for row in rows]
    thirds = [row[2] if len(row) == 3 else 1 for row in cells]
    if any(isinstance(third, Mapping) for third in thirds):
        thirds = attribute_weights([third if isinstance(third, Mapping) else {"weight": third} for third in thirds])
    columns = [objects([row[0] for row in cells]), objects([row[1] for row in cells]), objects(thirds)]
    return Frame(list(fields or _NAMES), len(rows), lambda c, count: columns[c][:count])
