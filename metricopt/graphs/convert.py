"""Make a `Graph` from whatever the user holds, and refuse what is not an undirected graph."""

import os
import warnings
from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from metricopt.graphs.column import ColumnError
from metricopt.graphs.frames import Frame, as_frame, as_square, is_instance, number_nodes, read_frame
from metricopt.graphs.graph import Graph
from metricopt.graphs.listed import attribute_weights, listed_frame
from metricopt.graphs.numbering import compact
from metricopt.graphs.repeats import ROUNDING, ROUNDING_FLOAT32
from reductions.arrays import Floats, Ints

_KINDS = (
    "a symmetric NumPy or SciPy matrix, a networkx or igraph graph, a DataFrame or list of pairs, (pairs, scores) "
    "or metricopt.read_graph(path)"
)
_CHOOSE = 'Keep only the columns that are meant, and call them "source", "target" and "weight".'
_LARGEST_WEIGHT = 1e140  # sums of squares stay finite


class Matrix(NamedTuple):
    values: Any
    nodes: Sequence[Hashable] | None = None


class Listed(NamedTuple):
    """Edges as they are listed. `is_directed` is None for a table of pairs, which does not say."""

    nodes: Sequence[Hashable]
    u: Any
    v: Any
    weights: Any
    is_directed: bool | None = None


def as_graph(data: Any) -> Graph:
    """The `Graph` of a symmetric matrix, a networkx or igraph graph, or a table of pairs. A `Graph` is kept.

    In a matrix, 0 means no edge and the diagonal holds the self-loops. Where edges are listed, one of weight 0
    stays listed. Parallel edges of a multigraph add up.
    """
    given = as_given(data)
    if isinstance(given, Matrix):
        return from_matrix(*given)
    if isinstance(given, Graph):
        return given
    if given.is_directed:
        way = "graph.to_undirected()" if is_instance(data, "networkx", "Graph") else 'graph.as_undirected("each")'
        raise ValueError(f"The graph is directed. Make it undirected first, for example with {way}.")
    return from_edges(*given[:4], add_repeats=given.is_directed is not None)


def as_given(data: Any) -> Graph | Matrix | Listed:
    """What any form of a graph holds, with its directions and repeats."""
    if isinstance(data, Graph | Listed):
        return data
    if isinstance(data, str | bytes | os.PathLike):
        raise TypeError(f"Expected a graph, not the path {data!r}. Read it first with metricopt.read_graph(path).")
    if is_instance(data, "networkx", "Graph"):
        return _from_networkx(data)
    if is_instance(data, "igraph", "Graph"):
        return _from_igraph(data)
    if is_instance(data, "pandas", "DataFrame") and _is_labelled_square(data):
        position = {str(name): index for index, name in enumerate(data.columns)}
        return Matrix(data.iloc[:, [position[str(name)] for name in data.index]].to_numpy(), data.index.tolist())
    if (frame := as_frame(data)) is not None:
        square = as_square(frame)
        # A pandas matrix has the names of its rows in its index, and was taken above, or in a column.
        if square is not None and (len(frame.names) > frame.rows or not hasattr(data, "iloc")):
            return Matrix(square[1], square[0])
        return _from_pairs(frame)
    if sp.issparse(data):
        return Matrix(data)
    if not (isinstance(data, Iterable) or hasattr(data, "__array__")):
        raise TypeError(f"Expected {_KINDS}; got {type(data).__name__}.")
    frame = listed_frame(data)
    return Matrix(data) if frame is None else _from_pairs(frame)


def as_listed(graph: Graph) -> Listed:
    """Its edges, and then its self-loops."""
    looped = np.flatnonzero(graph.loops)
    ends = np.append(graph.u, looped), np.append(graph.v, looped)
    return Listed(graph.nodes, *ends, np.append(graph.weights, graph.loops[looped]), False)


def as_unsigned_graph(data: Any, problem: str) -> Graph:
    """`as_graph`, for a problem that has no meaning with negative weights."""
    graph = as_graph(data)
    least = min(graph.weights.min(initial=0.0), graph.loops.min(initial=0.0), graph.missing)
    if least < 0:
        raise ValueError(
            f"{problem} takes no negative weights, and this graph has one of {least:g}. "
            "Use CorrelationClustering for a signed graph."
        )
    return graph


def warn_if_unsigned(graph: Graph) -> None:
    """For correlation clustering, which puts all that is connected in one cluster unless something repels."""
    if graph.m and min(graph.weights.min(), graph.missing) >= 0:
        warnings.warn(
            "no weight is negative, so nothing keeps nodes apart. Turn probabilities p into weights with "
            "log(p / (1 - p)) or p - 0.5. For an unsigned graph, pass missing=-1, or use LambdaCC, jaccard_weights "
            "or Modularity.",
            stacklevel=4,
        )


def from_edges(
    nodes: Sequence[Hashable],
    u: ArrayLike,
    v: ArrayLike,
    weights: ArrayLike | None = None,
    *,
    add_repeats: bool = False,
) -> Graph:
    """The graph with the edges (u, v), given as positions in `nodes`, in any order and direction.

    A pair that is listed again counts once and must have the same weight, unless `add_repeats` sums the weights.
    """
    n = len(nodes)
    tails, heads = np.asarray(u, dtype=np.int64), np.asarray(v, dtype=np.int64)
    values = np.ones(tails.shape) if weights is None else as_weights(weights)
    if tails.ndim != 1 or not tails.shape == heads.shape == values.shape:
        raise ValueError(f"Each edge needs two ends and a weight; got {tails.shape}, {heads.shape}, {values.shape}.")
    low, high = np.minimum(tails, heads), np.maximum(tails, heads)
    if len(low) and (low.min() < 0 or high.max() >= n):
        raise ValueError(f"The ends of edges must lie in 0..{n - 1}; got {low.min()}..{high.max()}.")
    _check_weights(nodes, low, high, values)
    keys = low * n + high
    if (keys[1:] > keys[:-1]).all():
        return from_sorted_edges(nodes, low, high, values.copy())
    _, firsts, pair = np.unique(keys, return_index=True, return_inverse=True)
    if add_repeats:
        merged = np.bincount(pair, values, len(firsts)).astype(np.float64)
    else:
        merged = values[firsts]
        differs = np.abs(values - merged[pair]) > ROUNDING * np.abs(values)
        if differs.any():
            at = int(np.argmax(differs))
            raise ValueError(
                f"The pair ({nodes[low[at]]!r}, {nodes[high[at]]!r}) is listed twice with different weights, "
                f"{merged[pair[at]]:g} and {values[at]:g}, as in a directed graph. "
                "Give each undirected pair one weight, such as their sum or mean."
            )
    return from_sorted_edges(nodes, low[firsts], high[firsts], merged)


def from_sorted_edges(nodes: Sequence[Hashable], low: Ints, high: Ints, weights: Floats) -> Graph:
    """The graph of distinct pairs in rising order, with low <= high. It takes the arrays for its own."""
    _check_weights(nodes, low, high, weights)
    is_loop, loops = low == high, np.zeros(len(nodes))
    if is_loop.any():
        loops[low[is_loop]] = weights[is_loop]
        low, high, weights = (compact(column, ~is_loop) for column in (low, high, weights))
    return Graph(nodes, low, high, weights, loops)


def _check_weights(nodes: Sequence[Hashable], low: Ints, high: Ints, values: Floats) -> None:
    if not -_LARGEST_WEIGHT <= values.min(initial=0) <= values.max(initial=0) <= _LARGEST_WEIGHT:
        at = int(np.argmin(np.abs(values) <= _LARGEST_WEIGHT))
        remedy = (
            f"Weights above {_LARGEST_WEIGHT:g} would overflow: divide them all by one number."
            if np.isfinite(values[at])
            else "Weights must be finite, not NaN or infinite: drop the pair or give it a number."
        )
        raise ValueError(f"The weight of ({nodes[low[at]]!r}, {nodes[high[at]]!r}) is {values[at]}. {remedy}")


def as_weights(values: Any) -> Floats:
    try:
        if not np.iscomplexobj(values):
            return np.asarray(values, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(f"Weights must be real numbers: {error}. Expected {_KINDS}.") from None
    raise ValueError("Weights must be real numbers, not complex ones.")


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


def from_matrix(data: Any, nodes: Sequence[Hashable] | None = None) -> Graph:
    rounding = ROUNDING_FLOAT32 if getattr(data, "dtype", None) == np.float32 else ROUNDING
    data = as_square_matrix(data)
    nodes = list(range(data.shape[0])) if nodes is None else nodes
    matrix = sp.csr_array(data, copy=True)
    matrix = sp.csr_array((as_weights(matrix.data), matrix.indices, matrix.indptr), shape=matrix.shape)
    # NaN and infinite entries get their own message, from `from_edges`.
    if np.isfinite(matrix.data).all():
        skew = abs(matrix - matrix.T).tocoo()
        if skew.nnz and skew.data.max() > rounding * np.abs(matrix.data).max():
            i, j = skew.row[skew.data.argmax()], skew.col[skew.data.argmax()]
            raise ValueError(
                f"The matrix is not symmetric, so the graph is directed: ({nodes[i]!r}, {nodes[j]!r}) is "
                f"{matrix[i, j]:g} but ({nodes[j]!r}, {nodes[i]!r}) is {matrix[j, i]:g}. "
                "Make it undirected first, for example with A + A.T or (A + A.T) / 2."
            )
    upper = sp.triu(matrix / 2 + matrix.T / 2, format="coo")
    upper.eliminate_zeros()
    return from_edges(nodes, upper.row, upper.col, upper.data)


def _from_networkx(graph: Any) -> Listed:
    position = {node: index for index, node in enumerate(graph)}
    edges = list(graph.edges(data=True))
    u, v = ([position[edge[end]] for edge in edges] for end in (0, 1))
    return Listed(list(position), u, v, attribute_weights([edge[2] for edge in edges]), graph.is_directed())


def _from_igraph(graph: Any) -> Listed:
    key = next((key for key in ("name", "_nx_name") if key in graph.vs.attributes()), None)
    nodes = list(range(graph.vcount())) if key is None else graph.vs[key]
    for name, count in Counter(nodes).most_common(1):
        if count > 1:
            raise ValueError(f'{count} vertices have the name {name!r}. Give each its own, or del graph.vs["{key}"].')
    columns = {name: graph.es[name] for name in graph.es.attributes()}
    attributes = [{name: w[e] for name, w in columns.items() if w[e] is not None} for e in range(graph.ecount())]
    u, v = np.array(graph.get_edgelist(), dtype=np.int64).reshape(-1, 2).T
    return Listed(nodes, u, v, attribute_weights(attributes), graph.is_directed())


def _from_pairs(frame: Frame) -> Listed:
    of_columns: list[str] = []
    of_ids: list[str] = []
    try:
        reading = read_frame(frame, of_columns)
    except ColumnError as error:
        square = "A matrix needs an index that equals its columns."
        raise ValueError(f"Cannot tell the pairs from the columns: {error} {_CHOOSE} {square}") from None
    nodes, u, v = number_nodes(frame, reading, of_ids)
    for doubt in [*(f"{doubt} {_CHOOSE}" for doubt in of_columns), *of_ids]:
        warnings.warn(f"In the table of pairs, {doubt}", stacklevel=5)
    return Listed(nodes, u, v, None if reading.weight is None else frame.values(reading.weight))


def _is_labelled_square(frame: Any) -> bool:
    """Whether rows and columns carry the same names, which a CSV file turns to text in the columns only."""
    rows, columns = frame.shape
    if rows != columns:
        return False
    names = {str(name) for name in frame.index}
    if len(names) < rows or names != {str(name) for name in frame.columns}:
        return False
    # Two or three pairs under pandas' default labels are square by accident.
    unnamed = rows in (2, 3) and frame.columns.tolist() == list(range(rows))
    is_matrix = not unnamed or frame.equals(frame.T)
    if unnamed and is_matrix and frame.to_numpy().diagonal().any():
        warnings.warn(
            f"This {rows} x {rows} frame is read as a matrix. If it lists pairs, name its columns.", stacklevel=5
        )
    return is_matrix
