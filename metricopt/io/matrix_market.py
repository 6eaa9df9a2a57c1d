"""Matrix Market, in its coordinate and array layouts.

SciPy's reader is not used: it takes `0,5` for 0 and `2.5` in an integer file for 2, and it cannot stream.
As there, entries that are listed again add up.
"""

import re
from itertools import chain

from metricopt.graphs.cells import shorten
from metricopt.io.cells import Numbers
from metricopt.io.content import Listing, Square, from_triangle, triangle_size
from metricopt.io.limits import MAX_ENTRIES, MAX_NODES, MAX_POINTS
from metricopt.io.numbered import check_count, numbered_edges, read_values
from metricopt.io.source import Source

BANNER = re.compile(r"%+\s*MatrixMarket\b", re.IGNORECASE)

_KIND = re.compile(
    r"matrix (coordinate|array) (real|double|(?:unsigned-)?integer|pattern) (general|symmetric|hermitian)"
)
_AS_EDGES = 'Restore it, or pass format="edges" to read the entries as an edge list.'


def read_matrix_market(source: Source) -> Listing | Square:
    top, banner = next((row for row in source.head if BANNER.match(row[1])), (0, ""))
    if not top:
        raise source.error(f"not valid Matrix Market: the %%MatrixMarket banner is missing. {_AS_EDGES}")
    said = " ".join(BANNER.sub("", banner).lower().split())
    kind = _KIND.fullmatch(said)
    if kind is None:
        raise source.error(f"expected a real, integer or pattern matrix, general or symmetric; found {said!r}.", top)
    sparse, symmetric = kind[1] == "coordinate", kind[3] != "general"
    rows = ((line, text.split()) for line, text in source.lines() if line > top and text.lstrip()[0] != "%")
    line, sizes = next(rows, (top, []))
    if len(sizes) != 2 + sparse or (sparse and not sizes[2].isdigit()):
        raise source.error(
            f"not valid Matrix Market: the size line (rows, columns{', entries' * sparse}) is missing or commented "
            f"out; found {shorten(' '.join(sizes))}. {_AS_EDGES}",
            line,
        )
    n, columns = (source.size(size, "rows or columns", MAX_NODES if sparse else MAX_POINTS, line) for size in sizes[:2])
    if n != columns:
        raise source.error(f"the size line says {n:,} x {columns:,}, but a graph or a distance matrix is square.", line)
    nodes = range(1, n + 1)
    if sparse:
        count = source.size(sizes[2], "entries", MAX_ENTRIES, line)
        first = next(rows, None)
        # Some collections label a file as a pattern, and give it values all the same.
        width = 2 if kind[2] == "pattern" and (first is None or len(first[1]) != 3) else 3
        entries = chain([first] if first else [], rows)
        edges = numbered_edges(source, Numbers(source), entries, nodes, width, count, arcs=not symmetric)
        return Listing(nodes, edges, sparse=True)
    values = read_values(Numbers(source), rows)
    check_count(source, "values", triangle_size(n, True) if symmetric else n * n, len(values))
    # Values go down the columns, so the lower triangle arrives as the upper one would by rows.
    if symmetric:
        return Square(nodes, from_triangle(source, n, values, lower=False, diagonal=True))
    return Square(nodes, values.reshape(n, n).T.copy())
