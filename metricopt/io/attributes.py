"""Graphs whose edges carry named attributes, as in GML and GraphML."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np

from metricopt.graphs.column import Column, ColumnError
from metricopt.graphs.listed import attribute_columns
from metricopt.graphs.table_rule import find_column, find_weight, unused_numbers
from metricopt.io.cells import Numbers
from metricopt.io.content import Batch, Listing
from metricopt.io.source import Source
from reductions.arrays import Floats

Attributes = Mapping[str, Any]
# The positions of the two ends, whether the edge is an arc, its line or 0, and its attributes.
Edge = tuple[int, int, bool, int, Attributes]

_FLAGS = {"true": "1", "True": "1", "false": "0", "False": "0"}
_CHOOSE = 'Name the attribute that is meant, as in columns=("source", "target", "NAME"), or pass weighted=False.'


def attributed_listing(source: Source, nodes: Sequence[Hashable], edges: Sequence[Edge], parallel: Any) -> Listing:
    u, v, arcs, lines = np.array([edge[:4] for edge in edges], np.int64).reshape(-1, 4).T
    attributes = [edge[4] for edge in edges]
    column = _weight_attribute(source, attribute_columns(attributes)) if source.weighted else None
    weights = np.ones(len(u)) if column is None else _values(source, column, attributes, lines)
    return Listing(nodes, [Batch(u, v, weights, lines, arcs > 0)], directed=bool(arcs.any()), parallel=parallel)


def _weight_attribute(source: Source, columns: list[Column]) -> Column | None:
    doubts: list[str] = []
    try:
        if source.columns is not None:
            weight = find_column(columns, source.columns[2]) if len(source.columns) == 3 else None
        elif weight := next((c for key in ("weight", "value") for c in columns if c.key == key and c.values), None):
            doubts += unused_numbers(columns, weight)
        else:
            numeric = [column for column in columns if column.holds_weights or column.holds_flags]
            weight = find_weight(numeric, doubts, needs_values=source.wants_matrix, by_name=True)
    except ColumnError as error:
        raise source.error(f"among the attributes of the edges, {error} {_CHOOSE}") from None
    for doubt in doubts:
        source.warn(f"{doubt} {_CHOOSE}")
    if weight is not None:
        source.notes["columns"] = {"weight": weight.name}
    return weight


def _values(source: Source, column: Column, attributes: Sequence[Attributes], lines: Any) -> Floats:
    """An edge without the attribute has no distance, and the weight 1, as in networkx."""
    name = column.name or ""
    lacking = [edge for edge, given in enumerate(attributes) if name not in given]
    if lacking and not source.wants_matrix and column.key not in ("weight", "value"):
        source.warn(f"edges that lack {column} ({len(lacking):,} in all) get the weight 1.", int(lines[lacking[0]]))
    cells = [str(given.get(name, "" if source.wants_matrix else 1)) for given in attributes]
    cells = [_FLAGS.get(cell, cell) for cell in cells]
    remedy = "Correct that edge's weight, or pass weighted=False."
    is_matrix = source.wants_matrix
    return Numbers(source).parse(cells, lambda edge: int(lines[edge]), remedy, gaps=is_matrix, links=not is_matrix)
