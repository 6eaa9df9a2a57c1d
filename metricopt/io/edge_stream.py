"""The edges of a file one at a time, for graphs too large to hold."""

import os
from collections.abc import Hashable, Iterator
from typing import Any

from metricopt.io.assemble import to_graph
from metricopt.io.content import Listing
from metricopt.io.formats import read_content
from metricopt.io.loading import make_source
from metricopt.io.names import as_texts, typed_name


def iter_edges(
    path: str | os.PathLike[str], *, format: str | None = None, **options: Any
) -> Iterator[tuple[Hashable, Hashable, float]]:
    """(u, v, weight) for each edge of a file, with the options of `read_graph` other than `symmetrize`.

    Edge lists, Matrix Market, Gset and DIMACS files take constant memory; other formats are loaded first.
    Nothing is remembered, so self-loops and repeats (both directions of an edge, say) come as they are listed.
    """
    source = make_source(path, format, **options)
    content = read_content(source)
    if not isinstance(content, Listing):
        graph = to_graph(source, content, None)
        for u, v, weight in zip(graph.u.tolist(), graph.v.tolist(), graph.weights.tolist()):
            yield graph.nodes[u], graph.nodes[v], weight
        return
    name: Any = typed_name if content.nodes is None else content.nodes.__getitem__
    for batch in content.batches:
        ends = (as_texts(batch.u), as_texts(batch.v)) if content.nodes is None else (batch.u.tolist(), batch.v.tolist())
        yield from zip(map(name, ends[0]), map(name, ends[1]), batch.weights.tolist())
