"""Make a `Graph` from whatever the user holds, and refuse what is not an undirected graph."""

import warnings
from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from metricopt.graphs.column_names import LENGTH, column_key
from metricopt.graphs.frames import is_instance
from metricopt.graphs.given import Listed, Matrix, as_given, as_square_matrix, as_weights
from metricopt.graphs.graph import Graph
from metricopt.graphs.listed import WEIGHT
from metricopt.graphs.numbering import compact
from metricopt.graphs.repeats import ROUNDING, ROUNDING_FLOAT32
from reductions.arrays import Floats, Ints

_KEEP_DIRECTIONS = "Modularity keeps the directions with directed=True."
_LARGEST_WEIGHT = 1e140  # sums of squares stay finite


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
    is_loop, loops = low == high, np.zeros(len(nodes))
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
