"""Read a file as a graph, arcs, a matrix or lengths, with notes of what was chosen, for the command to report."""

import os
from numbers import Integral
from pathlib import Path
from typing import Any

from metricopt.graphs.convert import Listed
from metricopt.graphs.graph import Graph
from metricopt.graphs.linked import as_linked_graph
from metricopt.graphs.quadratic import Quadratic
from metricopt.graphs.repeats import COMBINATIONS
from metricopt.io.assemble import to_arcs, to_graph, to_lengths, to_matrix, to_quadratic
from metricopt.io.content import NamedMatrix
from metricopt.io.formats import READERS, read_content
from metricopt.io.source import Source, is_encoding

Notes = dict[str, Any]


def load_graph(
    path: Any, format: str | None = None, symmetrize: str | None = None, **options: Any
) -> tuple[Graph, Notes]:
    """`read_graph`, and what it chose: the format, and any layer and columns."""
    source = make_source(path, format, symmetrize, **options)
    return to_graph(source, read_content(source), symmetrize), source.notes


def load_arcs(
    path: Any, format: str | None = None, symmetrize: str | None = None, **options: Any
) -> tuple[Graph, Notes]:
    """`load_graph` for a directed graph. `symmetrize` combines the repeats of an arc, and not its two directions."""
    source = make_source(path, format, symmetrize, **options)
    return as_linked_graph(to_arcs(source, read_content(source), symmetrize), directed=True), source.notes


def load_matrix(
    path: Any, format: str | None = None, symmetrize: str | None = None, **options: Any
) -> tuple[NamedMatrix, Notes]:
    source = make_source(path, format, symmetrize, wants_matrix=True, **options)
    return to_matrix(source, read_content(source), symmetrize), source.notes


def load_lengths(
    path: Any, directed: bool, format: str | None = None, symmetrize: str | None = None, **options: Any
) -> tuple[Listed, Notes]:
    """The edges of a file with their lengths, for `edges_only=True`."""
    source = make_source(path, format, symmetrize, wants_matrix=True, **options)
    return to_lengths(source, read_content(source), symmetrize, directed), source.notes


def load_quadratic(path: Any, format: str | None = None, **options: Any) -> tuple[Quadratic, Notes]:
    """The function of a QUBO, without a full matrix where the file lists its terms."""
    source = make_source(path, format, wants_matrix=True, **options)
    return to_quadratic(source, read_content(source)), source.notes


def make_source(
    path: str | os.PathLike[str], format: str | None = None, symmetrize: str | None = None, **options: Any
) -> Source:
    """Check the arguments of a read."""
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"Expected the path of a file; got {type(path).__name__}.")
    source = Source(Path(path).expanduser(), format, **options)
    choices: dict[str, tuple[Any, Any]] = {
        "format": (format, READERS),
        "symmetrize": (symmetrize, COMBINATIONS),
        "decimal": (source.decimal, ".,"),
        "header": (source.header, (True, False)),
        "comments": (source.comments, (True, False)),
        "weighted": (source.weighted, (True, False)),
    }
    for name, (value, allowed) in choices.items():
        if value is not None and value not in tuple(allowed):
            raise ValueError(f"{name} must be one of {', '.join(map(repr, allowed))}; got {value!r}.")
    if source.encoding is not None and not is_encoding(source.encoding):
        raise ValueError(f'Unknown encoding {source.encoding!r}. Use a name such as "utf-8" or "cp1252".')
    if source.layer is not None and not isinstance(source.layer, str):
        raise TypeError(f"layer must be the name of a matrix, as text; got {source.layer!r}.")
    if (columns := source.columns) is not None:
        listed = isinstance(columns, list | tuple) and all(isinstance(column, str | Integral) for column in columns)
        if not listed or len(columns) not in (2, 3) or len(set(columns)) != len(columns):
            raise ValueError(f"columns must name two ends and perhaps a weight, each once; got {columns!r}.")
    return source
