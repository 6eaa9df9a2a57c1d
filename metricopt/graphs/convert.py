"""Make a `Graph` from whatever the user holds, and refuse what is not an undirected graph."""

import os
import warnings
from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from metricopt.graphs.column import ColumnError
from metricopt.graphs.column_names import LENGTH, column_key, named_ends
from metricopt.graphs.frames import Frame, as_frame, as_square, is_instance, number_nodes, read_frame
from metricopt.graphs.graph import Graph
from metricopt.graphs.id_order import in_order_of_appearance
from metricopt.graphs.listed import WEIGHT, attribute_weights, listed_frame
from metricopt.graphs.numbering import compact
from metricopt.graphs.repeats import ROUNDING, ROUNDING_FLOAT32
from metricopt.graphs.table_rule import find_column
from metricopt.graphs.totals import without_totals
from metricopt.graphs.typed_values import as_floats
from reductions.arrays import Floats, Ints

_KINDS = (
    "a symmetric NumPy or SciPy matrix, a networkx or igraph graph, a DataFrame or list of pairs, (pairs, scores) "
    "or metricopt.read_graph(path)"
)
_CHOOSE = 'Call the two ends "source" and "target", and name the column of weights with weight=.'
_KEEP_DIRECTIONS = "Modularity keeps the directions with directed=True."
_LARGEST_WEIGHT = 1e140  # sums of squares stay finite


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


def as_graph(data: Any) -> Graph:
    """The `Graph` of a symmetric matrix, a networkx or igraph graph, or a table of pairs. A `Graph` is kept.

    In a matrix, 0 means no edge and the diagonal holds the self-loops. Where edges are listed, one of weight 0
    stays listed. Parallel edges of a multigraph add up.
    """
    given = as_given(data)
    if isinstance(given, Graph):
        _check_weights(given.nodes, given.u, given.v, given.weights)
        _check_weights(given.nodes, range(given.n), range(given.n), given.loops)
        return given
    if isinstance(given, Matrix):
        graph = from_matrix(given.values, given.nodes)
    elif given.is_directed:
        way = 'graph.as_undirected("each")' if is_instance(data, "igraph", "Graph") else "graph.to_undirected()"
        raise ValueError(
            f"The graph is directed. {_KEEP_DIRECTIONS} Otherwise make it undirected first, as with {way}."
        )
    else:
        graph = from_edges(given.nodes, given.u, given.v, given.weights, add_repeats=given.is_directed is not None)
    return replace(graph, _weight_name=given.weight_name)


def with_weight(data: Any, weight: Hashable) -> Any:
    """The same graph, weighted by the attribute or column that `weight` names. None gives every edge the weight 1."""
    if not isinstance(weight, Hashable) or isinstance(weight, bool) or callable(weight):
        raise TypeError(f"weight must be the name of an attribute or a column, or None; got {type(weight).__name__}.")
    if weight == WEIGHT:
        return data
    given = as_given(data, weight)
    if isinstance(given, Listed):
        return given
    if weight is not None and weight != (given._weight_name if isinstance(given, Graph) else given.weight_name):
        raise ValueError(
            f"weight={weight!r} names an attribute or a column, but this graph has only one value for each pair. "
            "Leave it out. To choose among the columns of a file, pass columns= to read_graph."
        )
    if isinstance(given, Matrix):
        return Matrix(_pattern(given.values) if weight is None else given.values, given.nodes)
    if weight is None:
        given = replace(given, weights=np.ones(given.m), loops=1.0 * (given.loops != 0))
    return replace(given, _weight_name=None)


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


def as_listed(graph: Graph) -> Listed:
    """Its edges, and then its self-loops."""
    looped = np.flatnonzero(graph.loops)
    ends = np.append(graph.u, looped), np.append(graph.v, looped)
    return Listed(graph.nodes, *ends, np.append(graph.weights, graph.loops[looped]), False)


def as_attracting_graph(data: Any) -> Graph:
    """`as_graph`, for a problem in which a large weight draws two nodes together."""
    graph = as_graph(data)
    return replace(graph, _weight_name=None) if warn_if_lengths(graph._weight_name) else graph


def warn_if_lengths(weight_name: str | None) -> bool:
    """Whether weights that attract came from a column that is named as a distance. If so, this warns."""
    if weight_name is None or not LENGTH.fullmatch(column_key(weight_name)):
        return False
    warnings.warn(
        f"The weights are the values of {weight_name!r}, so the pairs that are farthest apart attract most. Turn "
        f'distances d into similarities, such as exp(-d / scale) or threshold - d, or pass weight="{weight_name}" if '
        "they are meant as they are.",
        stacklevel=4,
    )
    return True


def as_unsigned_graph(data: Any, problem: str) -> Graph:
    """`as_attracting_graph`, for a problem that has no meaning with negative weights."""
    graph = as_attracting_graph(data)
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


def from_sorted_edges(
    nodes: Sequence[Hashable], low: Ints, high: Ints, weights: Floats, *, has_links: bool = False
) -> Graph:
    """The graph of distinct pairs in rising order, with low <= high. It takes the arrays for its own.

    With `has_links`, a weight may be infinite.
    """
    _check_weights(nodes, low, high, np.where(np.isinf(weights), 0.0, weights) if has_links else weights)
    is_loop = low == high
    loops = np.zeros(len(nodes))
    if is_loop.any():
        loops[low[is_loop]] = weights[is_loop]
        low, high, weights = (compact(column, ~is_loop) for column in (low, high, weights))
    return Graph(nodes, low, high, weights, loops)


def _check_weights(nodes: Sequence[Hashable], low: Any, high: Any, values: Floats) -> None:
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
                f"{_KEEP_DIRECTIONS} Otherwise make it undirected first, as with A + A.T or (A + A.T) / 2."
            )
    upper = sp.triu(matrix / 2 + matrix.T / 2, format="coo")
    upper.eliminate_zeros()
    return from_edges(nodes, upper.row, upper.col, upper.data)


def _pattern(matrix: Any) -> Any:
    """1 for each entry that is not 0. NaN stays, to be refused."""
    matrix = as_square_matrix(matrix)
    return abs(sp.csr_array(matrix, dtype=np.float64).sign()) if sp.issparse(matrix) else np.abs(np.sign(matrix))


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
