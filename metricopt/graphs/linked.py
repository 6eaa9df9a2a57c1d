"""A graph as the partition templates take it: with links as infinite weights, with arcs, or with more nodes."""

from collections import Counter
from collections.abc import Hashable, Iterable, Sequence, Set
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from metricopt.graphs.by_name import is_counting
from metricopt.graphs.convert import (
    Listed,
    Matrix,
    as_given,
    as_graph,
    as_listed,
    as_square_matrix,
    as_weights,
    from_edges,
    from_matrix,
    warn_if_lengths,
)
from metricopt.graphs.graph import Graph
from metricopt.graphs.numbering import Numbering
from metricopt.graphs.repeats import ROUNDING
from metricopt.graphs.signed import NO_LINKS, Links
from reductions.arrays import Floats, Ints


@dataclass(frozen=True, eq=False, repr=False)
class LinkedGraph(Graph):
    """Each of the `links` had an infinite weight, and is now an edge of weight 0.

    `arcs` are the tails, heads and weights of a directed graph. Its edges then sum the two directions.
    """

    links: Links = NO_LINKS
    arcs: tuple[Ints, Ints, Floats] | None = None

    def on(self, nodes: Sequence[Hashable]) -> "LinkedGraph":
        """The same graph on these nodes, which include its own."""
        place = Numbering(nodes).positions(self.nodes)
        loops = np.zeros(len(nodes))
        for at in np.flatnonzero(place >= len(nodes))[:1]:
            raise ValueError(f"nodes must list every node of the graph, but it lacks {self.nodes[at]!r}.")
        edges = from_edges(nodes, place[self.u], place[self.v], self.weights)
        arcs = self.arcs
        loops[place] = self.loops
        if arcs is not None:
            order = np.lexsort((place[arcs[1]], place[arcs[0]]))
            arcs = place[arcs[0][order]], place[arcs[1][order]], arcs[2][order]
        links = Links(*(np.sort(place[pairs], axis=1) for pairs in self.links))
        return LinkedGraph(nodes, edges.u, edges.v, edges.weights, loops, self.missing, links, arcs)


def as_linked_graph(data: Any, nodes: Iterable[Hashable] | None = None, directed: bool = False) -> LinkedGraph:
    """`nodes` may also name the rows of a plain matrix."""
    given = as_given(data)
    warn_if_lengths(given._weight_name if isinstance(given, Graph) else given.weight_name)
    if isinstance(given, LinkedGraph):
        graph = given
    elif isinstance(given, Graph) and (np.isinf(given.weights).any() or np.isinf(given.loops).any()):
        graph = replace(_from_entries(data, as_listed(given), directed=False), missing=given.missing)
    elif isinstance(given, Graph):
        graph = LinkedGraph(given.nodes, given.u, given.v, given.weights, given.loops, given.missing)
    else:
        graph = _from_entries(data, given, directed)
    if nodes is None:
        return graph
    if isinstance(nodes, str | bytes | Set) or not isinstance(nodes, Iterable):
        if not hasattr(nodes, "items"):  # a view of networkx's nodes is a set, and has an order
            raise ValueError(f"nodes must list the names of all nodes, in order; got {type(nodes).__name__}.")
    names = nodes.tolist() if hasattr(nodes, "tolist") else list(nodes)
    for name, count in Counter(names).most_common(1):
        if count > 1:
            raise ValueError(f"nodes lists {name!r} {count} times. List each node once.")
    is_unnamed = isinstance(given, Matrix) and len(names) == graph.n and _has_no_names(data, given)
    return replace(graph, nodes=names) if is_unnamed and set(names) != set(graph.nodes) else graph.on(names)


def _has_no_names(data: Any, matrix: Matrix) -> bool:
    """The rows of an array from `read_matrix` are only counted, if its file does not name them."""
    return matrix.nodes is None or (isinstance(data, np.ndarray) and is_counting(matrix.nodes))


def _from_entries(data: Any, given: Matrix | Listed, directed: bool) -> LinkedGraph:
    names, u, v, weights, is_directed, _ = _listed(given) if isinstance(given, Matrix) else given
    u, v = np.asarray(u, np.int64), np.asarray(v, np.int64)
    weights = np.ones(len(u)) if weights is None else as_weights(weights)
    is_link = np.isinf(weights)
    arcs = None
    for at in np.flatnonzero((u == v) & (weights == -np.inf))[:1]:
        raise ValueError(f"The weight of {names[u[at]]!r} with itself is -inf, but a node is always with itself.")
    ends = np.sort(np.column_stack([u[is_link], v[is_link]]), axis=1)
    finite = np.where(is_link, 0.0, weights)
    links = Links(ends[(weights[is_link] > 0) & (ends[:, 0] < ends[:, 1])], ends[weights[is_link] < 0])
    if directed and is_directed is not False:
        arcs = _distinct(names, u, v, finite) if is_directed is None else (u, v, finite)
        graph = from_edges(names, *arcs, add_repeats=True)
    elif not is_link.any():
        graph = as_graph(data if isinstance(given, Listed) and is_directed else given)
    else:
        if isinstance(given, Matrix):
            plain = from_matrix(sp.coo_array((finite, (u, v)), (len(names),) * 2), names)
            u, v, finite = (
                np.concatenate(parts) for parts in zip(as_listed(plain)[1:4], (*ends.T, np.zeros(len(ends))))
            )
            is_directed = False
        graph = as_graph(Listed(names, u, v, finite, is_directed))
    return LinkedGraph(graph.nodes, graph.u, graph.v, graph.weights, graph.loops, 0.0, links, arcs)


def _listed(matrix: Matrix) -> Listed:
    values = as_square_matrix(matrix.values)
    entries = sp.coo_array(values)
    nodes = list(range(values.shape[0])) if matrix.nodes is None else matrix.nodes
    return Listed(nodes, entries.row, entries.col, entries.data, True)


def _distinct(names: Sequence[Hashable], u: Ints, v: Ints, weights: Floats) -> tuple[Ints, Ints, Floats]:
    """An arc that a table lists again counts once."""
    _, firsts, arc = np.unique(u * len(names) + v, return_index=True, return_inverse=True)
    for at in np.flatnonzero(~np.isclose(weights, weights[firsts][arc], rtol=ROUNDING, atol=0, equal_nan=True))[:1]:
        raise ValueError(
            f"The arc from {names[u[at]]!r} to {names[v[at]]!r} is listed twice with different weights. "
            "Give each arc one weight, such as their sum or mean."
        )
    return u[firsts], v[firsts], weights[firsts]
