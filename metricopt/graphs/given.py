"""What the user holds, as a matrix or as listed edges: the one door through which every input is matched by name."""

import os
import warnings
from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from metricopt.graphs.column import ColumnError
from metricopt.graphs.column_names import LENGTH, column_key, named_ends
from metricopt.graphs.frames import Frame, as_frame, as_square, is_instance, number_nodes, read_frame
from metricopt.graphs.graph import Graph
from metricopt.graphs.id_order import in_order_of_appearance
from metricopt.graphs.listed import WEIGHT, attribute_weights, listed_frame
from metricopt.graphs.table_rule import find_column
from metricopt.graphs.totals import without_totals
from metricopt.graphs.typed_values import as_floats
from reductions.arrays import Floats

_KINDS = (
    "a symmetric NumPy or SciPy matrix, a networkx or igraph graph, a DataFrame or list of pairs, (pairs, scores) "
    "or metricopt.read_graph(path)"
)
_CHOOSE = 'Call the two ends "source" and "target", and name the column of weights with weight=.'


class Matrix(NamedTuple):
    values: Any
    nodes: Sequence[Hashable] | None = None
    weight_name: str | None = None


class Listed(NamedTuple):
    """Edges as they are listed. `is_directed` is None for a table of pairs, which does not say.

    `weight_name` is the column of the weights, unless the user chose it.
    """

    nodes: Sequence[Hashable]
    u: Any
    v: Any
    weights: Any
    is_directed: bool | None = None
    weight_name: str | None = None


def as_given(data: Any, weight: Hashable = WEIGHT, *, is_matrix: bool = False) -> Graph | Matrix | Listed:
    """What any form of a graph holds, with its directions and repeats.

    `is_matrix` says that a small square frame is surely no list of pairs.
    """
    if isinstance(data, Graph | Listed | Matrix):
        return data
    if isinstance(data, str | bytes | os.PathLike):
        raise TypeError(f"Expected a graph, not the path {data!r}. Read it first with metricopt.read_graph(path).")
    if is_instance(data, "networkx", "Graph"):
        return _from_networkx(data, weight)
    if is_instance(data, "igraph", "Graph"):
        return _from_igraph(data, weight)
    if (distances := from_scikit_bio(data)) is not None:
        return distances
    if is_instance(data, "pandas", "DataFrame") and (square := _from_labelled_square(data, is_matrix)) is not None:
        return square
    if (frame := as_frame(data)) is not None:
        named = as_square(frame)
        # A pandas matrix has the names of its rows in its index, and was taken above, or in a column.
        if named is not None and (len(frame.names) > frame.rows or not hasattr(data, "iloc")):
            return Matrix(named[1]) if named[0] is None else _named_matrix(named[0], named[1])
        return _from_pairs(frame, weight)
    if sp.issparse(data):
        return Matrix(data)
    if not (isinstance(data, Iterable) or hasattr(data, "__array__")):
        raise TypeError(f"Expected {_KINDS}; got {type(data).__name__}.")
    frame = listed_frame(data, weight)
    return Matrix(data, getattr(data, "nodes", None)) if frame is None else _from_pairs(frame, weight)


def from_scikit_bio(data: Any) -> Matrix | None:
    """The values and ids of a `DistanceMatrix` or its kin. None for anything else."""
    if hasattr(data, "columns") or not (isinstance(getattr(data, "ids", None), tuple | list) and hasattr(data, "data")):
        return None
    values = data.redundant_form() if hasattr(data, "redundant_form") else data.data
    holds_distances = LENGTH.fullmatch(column_key(type(data).__name__))
    return Matrix(values, list(data.ids), "distance" if holds_distances else None)


def as_weights(values: Any) -> Floats:
    try:
        return as_floats(values)
    except (TypeError, ValueError) as error:
        raise ValueError(f"Weights must be real numbers: {error}. Expected {_KINDS}.") from None


def as_square_matrix(data: Any) -> Any:
    """A sparse matrix as it is, and any other as floats, with 0 where it is masked."""
    if not sp.issparse(data):
        data = as_weights(np.ma.filled(data, 0) if np.ma.isMaskedArray(data) else data)
    if data.ndim != 2 or data.shape[0] != data.shape[1]:
        raise ValueError(
            f"A graph's matrix must be square; got shape {data.shape}. "
            "Pass pairs as a list of tuples, as a DataFrame or as (pairs, scores)."
        )
    return data


def _from_networkx(graph: Any, weight: Hashable) -> Listed:
    position = {node: index for index, node in enumerate(graph)}
    edges = list(graph.edges(data=True))
    u, v = ([position[edge[end]] for edge in edges] for end in (0, 1))
    weights = attribute_weights([edge[2] for edge in edges], weight)
    return Listed(in_order_of_appearance(list(position)), u, v, weights, graph.is_directed())


def igraph_names(graph: Any) -> list[Hashable]:
    """The names of the vertices, or their indices if they have none."""
    key = next((key for key in ("name", "_nx_name") if key in graph.vs.attributes()), None)
    nodes = list(range(graph.vcount())) if key is None else graph.vs[key]
    for name, count in Counter(nodes).most_common(1):
        if count > 1:
            raise ValueError(f'{count} vertices have the name {name!r}. Give each its own, or del graph.vs["{key}"].')
    return nodes


def _from_igraph(graph: Any, weight: Hashable) -> Listed:
    nodes = in_order_of_appearance(igraph_names(graph))
    columns = {name: graph.es[name] for name in graph.es.attributes()}
    attributes = [{name: w[e] for name, w in columns.items() if w[e] is not None} for e in range(graph.ecount())]
    u, v = np.array(graph.get_edgelist(), dtype=np.int64).reshape(-1, 2).T
    return Listed(nodes, u, v, attribute_weights(attributes, weight), graph.is_directed())


def _from_pairs(frame: Frame, weight: Hashable) -> Listed:
    of_columns: list[str] = []
    of_ids: list[str] = []
    try:
        chosen = None if weight in (WEIGHT, None) else find_column(frame.columns(), str(weight))
    except ColumnError as error:
        raise ValueError(f"weight= must name a column of the pairs, but {error}") from None
    try:
        if chosen is not None:
            # Under that name the rule takes it for no end.
            frame = frame._replace(
                names=[WEIGHT if c == chosen.position else name for c, name in enumerate(frame.names)]
            )
        reading = read_frame(frame, of_columns, weighted=weight == WEIGHT)
    except ColumnError as error:
        square = "A matrix needs an index that equals its columns."
        raise ValueError(f"Cannot tell the pairs from the columns: {error} {_CHOOSE} {square}") from None
    nodes, u, v = number_nodes(frame, reading, of_ids)
    for doubt in [*(f"{doubt} {_CHOOSE}" for doubt in of_columns), *of_ids]:
        warnings.warn(f"In the table of pairs, {doubt}", stacklevel=5)
    column = chosen or reading.weight
    weights = None if column is None else frame.values(column)
    return Listed(in_order_of_appearance(nodes), u, v, weights, None, reading.weight.name if reading.weight else None)


def _named_matrix(nodes: Sequence[Hashable], values: np.ndarray) -> Matrix:
    nodes, values = without_totals(nodes, values)
    return Matrix(values, nodes)


def _from_labelled_square(frame: Any, is_matrix: bool) -> Matrix | None:
    """The matrix of a pandas frame whose rows and columns carry the same names. None for any other frame.

    Names are compared as text, which a CSV file makes of those of the columns only.
    """
    rows, columns = frame.shape
    if rows != columns:
        return None
    names = [str(name) for name in frame.index]
    position = {str(name): index for index, name in enumerate(frame.columns)}
    if len(position) < rows or set(names) != set(position):
        return _from_one_margin(frame, is_matrix)
    # Two or three pairs under pandas' default labels are square by accident.
    if rows in (2, 3) and frame.columns.tolist() == list(range(rows)) and not is_matrix:
        if not frame.equals(frame.T):
            return None
        if frame.to_numpy().diagonal().any():
            message = f"This {rows} x {rows} frame is read as a matrix. If it lists pairs, name its columns."
            warnings.warn(message, stacklevel=5)
    ordered = frame.iloc[:, [position[name] for name in names]]
    is_plain = all(isinstance(dtype, np.dtype) and dtype.kind in "biuf" for dtype in ordered.dtypes)
    return _named_matrix(frame.index.tolist(), ordered.to_numpy() if is_plain else as_weights(ordered))


def _from_one_margin(frame: Any, is_matrix: bool) -> Matrix | None:
    """The matrix of a square frame of numbers that has names on one side, and pandas' default labels on the other."""
    if named_ends(list(map(str, frame.columns))) or not all(dtype.kind in "biuf" for dtype in frame.dtypes):
        return None
    values = as_weights(frame)
    if not is_matrix and (len(values) < 3 or not np.array_equal(values, values.T, equal_nan=True)):
        return None
    named = [margin.tolist() for margin in (frame.index, frame.columns) if margin.tolist() != list(range(len(frame)))]
    if len(named) != 1 or len(set(named[0])) < len(frame):
        raise ValueError(
            f"The rows and columns of a matrix must carry the same names, each once; got {frame.index.tolist()[:4]} "
            f"and {frame.columns.tolist()[:4]}. Pass .to_numpy() to go by position. In a list of pairs, call the two "
            'ends "source" and "target".'
        )
    return _named_matrix(named[0], values)
