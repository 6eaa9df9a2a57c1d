"""Read the edges of any source in batches of arrays, keeping nothing but the names of the nodes."""

import itertools
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from operator import itemgetter
from typing import Any

import numpy as np
import scipy.sparse as sp

from metricopt.graphs.convert import as_graph
from metricopt.graphs.graph import Graph
from metricopt.graphs.listed import is_scored_pair
from metricopt.graphs.numbering import Numbering
from reductions.arrays import Floats, Ints

_BATCH = 2**15  # edges read at once

Edges = tuple[Ints, Ints, Floats]


def edge_batches(source: Any, numbering: Numbering, options: Mapping[str, Any]) -> Iterator[Edges]:
    """The edges of a file, a graph or an iterable of (u, v) or (u, v, weight), without the self-loops.

    `options` are those of `read_graph`, for a file.
    """
    if isinstance(source, str | os.PathLike):
        from metricopt.io.edge_stream import iter_edges

        source = iter_edges(source, **options)
    elif options:
        raise TypeError(f"Unexpected option {next(iter(options))!r}: options for reading apply only to a file.")
    if _is_graph(source):
        yield from _graph_batches(as_graph(source), numbering)
        return
    if not isinstance(source, Iterable):
        raise TypeError(f"Expected a file, a graph or an iterable of edges; got {type(source).__name__}.")
    edges = iter(source)
    read = 0
    while batch := list(itertools.islice(edges, _BATCH)):
        if all(map(is_scored_pair, batch)):
            batch = [(*pair, score) for pair, score in batch]
        try:
            u, v, weights = _arrays(batch, numbering)
        except (TypeError, ValueError):
            _refuse(batch, read)
            raise
        read += len(batch)
        yield u[u != v], v[u != v], weights[u != v]


def _is_graph(source: Any) -> bool:
    """An array with two or three columns lists edges, unless it is a symmetric matrix."""
    if isinstance(source, np.ndarray):
        return source.ndim != 2 or source.shape[1] not in (2, 3) or np.array_equal(source, source.T)
    marks = ("adj", "iloc", "vcount", "__arrow_c_stream__")  # of networkx, pandas, igraph and Arrow tables
    return isinstance(source, Graph) or sp.issparse(source) or any(hasattr(source, name) for name in marks)


def _graph_batches(graph: Graph, numbering: Numbering) -> Iterator[Edges]:
    if graph.missing:
        raise ValueError("This graph gives a weight to its absent pairs too, so it is no stream of edges.")
    places = numbering.positions(graph.nodes)
    for start in range(0, graph.m, _BATCH):
        part = slice(start, start + _BATCH)
        yield places[graph.u[part]], places[graph.v[part]], graph.weights[part]


def _arrays(batch: Sequence[Any], numbering: Numbering) -> Edges:
    lengths = set(map(len, batch))
    if not lengths <= {2, 3} or set(map(type, batch)) & {str, bytes}:
        raise ValueError("expected (u, v) or (u, v, weight)")
    ends = numbering.positions(itertools.chain.from_iterable(map(itemgetter(0, 1), batch)))
    weights = np.fromiter(map(_weight, batch), np.float64) if 3 in lengths else np.ones(len(batch))
    if not np.isfinite(weights).all():
        raise ValueError("its weight must be a finite number")
    return ends[0::2], ends[1::2], weights


def _weight(edge: Sequence[Any]) -> Any:
    """networkx lists an edge's attributes in place of its weight."""
    if len(edge) == 2:
        return 1.0
    return edge[2].get("weight", 1.0) if isinstance(edge[2], dict) else edge[2]


def _refuse(batch: Sequence[Any], read: int) -> None:
    """Name the first bad edge of a batch."""
    for place, edge in enumerate(batch, read + 1):
        try:
            _arrays([edge], Numbering())
        except (TypeError, ValueError) as error:
            raise ValueError(
                f"Edge {place:,} of the stream, {edge!r:.80}, is not valid ({error}). "
                "Each edge is a pair of node names, and perhaps a finite weight."
            ) from None
