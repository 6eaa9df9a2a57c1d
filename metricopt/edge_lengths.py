"""Take the lengths of a graph's edges or arcs, in any form of a graph, as the `Distances` of a sparse metric."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from metricopt.distances import Distances, as_numbers, measured_entries, places_of, precision_of
from metricopt.graphs.convert import Listed, as_given, as_listed
from metricopt.graphs.graph import Graph
from metricopt.graphs.repeats import ROUNDING, ROUNDING_FLOAT32, check_symmetrize, combined_runs
from reductions.arrays import Floats, Ints
from reductions.forms.edge_list import EdgeList


def as_edge_lengths(data: Any, what: str, symmetrize: str | None, directed: bool) -> Distances:
    """The edges keep the order in which they first appear. Those of length NaN are left out."""
    check_symmetrize(symmetrize, directed)
    listed, precision = _entries(data, what)
    nodes, u, v, lengths = listed.nodes, listed.u, listed.v, listed.weights
    diagonal = np.zeros(len(nodes))
    diagonal[u[u == v]] = np.nan_to_num(lengths[u == v])
    u, v, lengths = (column[(listed.u != listed.v) & ~np.isnan(listed.weights)] for column in (u, v, lengths))
    if directed and listed.is_directed is False:
        u, v, lengths = np.append(u, v), np.append(v, u), np.tile(lengths, 2)
    keys = u * len(nodes) + v if directed else np.minimum(u, v) * len(nodes) + np.maximum(u, v)
    order = np.argsort(keys, kind="stable")
    starts = np.flatnonzero(np.diff(keys[order], prepend=-1))
    firsts = order[starts]
    counts = np.diff(starts, append=len(keys))
    if symmetrize is None:
        rounding = ROUNDING_FLOAT32 if precision else ROUNDING
        merged = lengths[firsts]
        differs = ~np.isclose(lengths[order], np.repeat(merged, counts), rounding, 0.0)
        if differs.any():
            pair = np.repeat(firsts, counts)[differs][0], order[differs][0]
            raise ValueError(_disagreement(what, [(nodes[u[at]], nodes[v[at]], lengths[at]) for at in pair]))
        if listed.is_directed and not directed:
            _require_both_ways(what, nodes, u[firsts[counts == 1]], v[firsts[counts == 1]])
    else:
        merged = combined_runs(lengths[order], starts, symmetrize)
    appearance = np.argsort(firsts)
    edges = EdgeList(u[firsts[appearance]], v[firsts[appearance]], directed)
    return Distances(merged[appearance], diagonal, nodes, precision, directed, edges)


def on_edges(data: Any, what: str, symmetrize: str | None, table: Distances) -> Floats:
    """A value for each edge of the table, from a vector in their order, a matrix or a graph. A matrix may omit a 0."""
    assert table.edges is not None
    if (isinstance(data, list | tuple) and all(map(np.isscalar, data))) or (
        getattr(data, "ndim", 0) == 1 and getattr(getattr(data, "index", None), "nlevels", 1) == 1
    ):
        if len(values := as_numbers(data, what)) != len(table.pairs):
            raise ValueError(f"{what} has {len(values):,} values, but there are {len(table.pairs):,} edges.")
        return values.copy()
    given = as_edge_lengths(data, what, symmetrize, table.directed)
    n = len(table.nodes)
    is_matrix = sp.issparse(data) or np.shape(getattr(data, "__array__", list)()) == (n, n)
    is_unnamed = is_matrix and list(given.nodes) == list(range(n))
    places = range(n) if is_unnamed and not hasattr(data, "columns") else places_of(table.nodes, given.nodes)
    if places is None or len(given.nodes) != n:
        raise ValueError(f"{what} must be for the same {n:,} nodes as the graph; its {len(given.nodes):,} differ.")
    assert given.edges is not None
    u, v = (np.asarray(places, np.int64)[end] for end in (given.edges.u, given.edges.v))
    at = EdgeList(u, v, table.directed).find(table.edges.u, table.edges.v)
    if not is_matrix and at.min(initial=0) < 0:
        raise ValueError(f"{what} has no value for the edge {table.place(int(at.argmin()))}. Give one for each edge.")
    return np.append(given.pairs, 0.0)[at]


def _entries(data: Any, what: str) -> tuple[Listed, float]:
    """All that the data list, and the precision of their type. A matrix lists arcs."""
    u: Ints
    v: Ints
    given = as_given(data)
    if isinstance(given, Graph):
        return as_listed(given), precision_of(given)
    if isinstance(given, Listed):
        u, v = np.asarray(given.u, np.int64), np.asarray(given.v, np.int64)
        lengths = np.ones(len(u)) if given.weights is None else as_numbers(given.weights, what)
        return given._replace(u=u, v=v, weights=lengths), precision_of(given.weights)
    matrix = given.values if sp.issparse(given.values) else as_numbers(given.values, what)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise ValueError(f"{what} must be a graph or a square matrix; got shape {matrix.shape}.")
    if sp.issparse(matrix):  # a stored 0 is a length, as in scipy.sparse.csgraph
        matrix = sp.csr_array(matrix, copy=True)
        matrix.sum_duplicates()
        u = matrix.tocoo().row
        v = matrix.indices
        lengths = as_numbers(matrix.data, what)
        is_marked = False
    else:
        u, v, is_marked = measured_entries(matrix)
        lengths = matrix[u, v]
    nodes = list(given.nodes or range(matrix.shape[0]))
    is_directed = None if is_marked else True  # among NaN, one entry of a pair is enough, as in any table
    return Listed(nodes, u.astype(np.int64), v.astype(np.int64), lengths, is_directed), precision_of(given.values)


def _disagreement(what: str, entries: list[tuple[Hashable, Hashable, float]]) -> str:
    first, second = (f"{a!r} to {b!r} is {length:.10g}" for a, b, length in entries)
    if entries[0][:2] == entries[1][:2]:
        return f"{what} lists a pair twice with different values: {first}, and {second}. Keep one, such as the least."
    return (
        f"{what} is not symmetric: {first}, but {second}. "
        'Pass directed=True to keep both, or symmetrize="mean" (or "max", "min") to combine them.'
    )


def _require_both_ways(what: str, nodes: Sequence[Hashable], u: Ints, v: Ints) -> None:
    if len(u):
        raise ValueError(
            f"{what} is not symmetric: {nodes[u[0]]!r} to {nodes[v[0]]!r} has no reverse (such arcs: {len(u):,}). "
            'Pass directed=True to keep the directions, or symmetrize="mean" to let an arc stand for both.'
        )
