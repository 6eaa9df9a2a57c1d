"""A table with typed columns, from Parquet or NumPy: a list of pairs or a square, by the rule for a DataFrame."""

from typing import Any

import numpy as np

from metricopt.graphs.cells import shorten
from metricopt.graphs.column import Column, ColumnError
from metricopt.graphs.frames import Frame, as_square, number_nodes, read_frame
from metricopt.graphs.table_rule import chosen_columns
from metricopt.graphs.typed_values import as_floats
from metricopt.io.content import Batch, Listing, Square
from metricopt.io.edge_list import CHOOSE, report_reading
from metricopt.io.source import Source
from reductions.arrays import Floats


def read_typed_table(source: Source, frame: Frame) -> Listing | Square:
    if source.columns is None and (square := as_square(frame, surely=source.wants_matrix)):
        names, values = square
        if source.wants_matrix and np.isinf(values).any():
            raise source.error("the table holds a number that is not finite.")
        return Square(names or range(len(values)), values if values.dtype.kind == "f" else 1.0 * values)
    doubts: list[str] = []
    try:
        if source.columns is None:
            reading = read_frame(frame, doubts, weighted=source.weighted, needs_values=source.wants_matrix)
        else:
            reading = chosen_columns(frame.columns(), source.columns, source.weighted)
    except ColumnError as error:
        raise source.error(f"{error} {CHOOSE}") from None
    report_reading(source, reading, doubts)
    try:
        nodes, u, v = number_nodes(frame, reading, doubts := [], strips=True)
    except ValueError as error:
        raise source.error(str(error)) from None
    for doubt in doubts:
        source.warn(doubt)
    if all(type(node) is float and node.is_integer() for node in nodes):
        nodes = list(map(int, nodes))  # type: ignore[arg-type]
    if all(type(node) is int for node in nodes):  # Numbered nodes are sorted, as in a text file.
        rank = np.argsort(sorted(range(len(nodes)), key=nodes.__getitem__))  # type: ignore[arg-type]
        nodes, u, v = sorted(nodes), rank[u], rank[v]  # type: ignore[type-var]
    cells = np.ones(len(u)) if reading.weight is None else frame.values(reading.weight)
    weights = cells if reading.weight is None else _weights(source, cells, reading.weight)
    batch = Batch(u, v, weights, np.zeros(len(u), np.uint32))
    return Listing(nodes, [batch], valued=reading.weight is not None, stored_as=cells.dtype, is_table=True)


def _weights(source: Source, cells: Any, column: Column) -> Floats:
    """A matrix may have gaps, and a graph infinite weights, which are links."""
    remedy = "Correct the weight or remove the row, or pass weighted=False to ignore weights."
    try:
        weights = as_floats(cells)
    except (TypeError, ValueError) as error:
        raise source.error(f"{column} must hold numbers ({error}). {remedy}") from None
    for row in np.flatnonzero(np.isinf(weights) if source.wants_matrix else np.isnan(weights))[:1]:
        found = "null" if cells[row] is None else shorten(float(weights[row]))
        raise source.error(f"expected a finite number in {column}; row {row}, counted from 0, has {found}. {remedy}")
    return weights
