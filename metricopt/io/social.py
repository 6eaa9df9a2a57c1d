"""The formats of Pajek and UCINET.

networkx's Pajek reader is not used: it stops at an empty `*Arcs` section, and skips lines that it cannot read.
"""

import re
from collections.abc import Hashable, Iterator, Sequence
from itertools import chain

import numpy as np

from metricopt.graphs.cells import shorten
from metricopt.io.cells import Numbers
from metricopt.io.content import Batch, Listing, Square, blank_square
from metricopt.io.limits import MAX_NODES, MAX_POINTS
from metricopt.io.names import check_distinct, labelled_nodes
from metricopt.io.numbered import check_count, numbered_edges, positions, read_values
from metricopt.io.source import Source
from metricopt.io.table import Row, words
from reductions.arrays import Floats

_PAJEK_EDGES = ("edges", "arcs", "edgeslist", "arcslist", "links")  # the last is Infomap's
_UCINET_SECTION = re.compile(r"\s*((?:row|col|column|level|matrix)?\s*labels|data)\s*:(.*)", re.IGNORECASE)


def read_pajek(source: Source) -> Listing | Square:
    """`*Vertices`, then `*Edges`, `*Arcs`, their list forms or `*Matrix` (Batagelj and Mrvar 1998)."""
    sections: list[tuple[str, Row, list[Row]]] = []
    for line, text in source.lines():
        cells = words(text)
        if text.lstrip().startswith("*"):
            cells = text.strip()[1:].split() or [""]
            sections.append((cells[0].lower(), (line, cells[1:]), []))
        elif sections and not text.lstrip().startswith(("%", "#")):
            sections[-1][2].append((line, cells))
    if sum(kind == "network" for kind, _, _ in sections) > 1 or sum(kind == "matrix" for kind, _, _ in sections) > 1:
        raise source.error("the file holds several networks. Save the one you want in a file of its own.")
    vertices = next((section for section in sections if section[0] == "vertices"), None)
    if vertices is None:
        raise source.error("a Pajek file needs a *Vertices line.")
    _, (line, sizes), listed = vertices
    numbers = range(1, source.size(sizes[0] if sizes else "", "vertices", MAX_NODES, line) + 1)
    nodes = _pajek_names(source, numbers, listed)
    for kind, (line, _), _ in sections:
        if kind not in (
            *_PAJEK_EDGES,
            "matrix",
            "vertices",
            "network",
            "partition",
            "vector",
            "permutation",
            "cluster",
        ):
            raise source.error(f"unknown Pajek section {shorten('*' + kind)}.", line)
    listed_edges = [(kind, rows) for kind, _, rows in sections if kind in _PAJEK_EDGES and rows]
    of_matrix = []
    for rows in (rows for kind, _, rows in sections if kind == "matrix"):
        first_side = source.size(sizes[1], "vertices of the first mode", len(nodes)) if len(sizes) > 1 else 0
        values = _pajek_matrix(source, rows, len(nodes), first_side)
        if not listed_edges:
            return Square(nodes, values)
        is_directed = not np.array_equal(values, values.T)
        u, v = np.nonzero(values if is_directed else np.triu(values))
        of_matrix.append(Batch(u, v, values[u, v], np.zeros(len(u), np.int64), is_directed))
    cells_as_numbers = Numbers(source)
    of_sections = (
        numbered_edges(source, cells_as_numbers, _pajek_edges(kind, rows), numbers, 3, None, "arcs" in kind)
        for kind, rows in listed_edges
    )
    directed = any("arcs" in kind for kind, _ in listed_edges)
    # Lists of neighbours name each edge from both of its ends.
    has_lists = any("list" in kind for kind, _ in listed_edges)
    return Listing(nodes, chain(of_matrix, *of_sections), directed=directed, parallel="no" if has_lists else "perhaps")


def _pajek_matrix(source: Source, rows: list[Row], n: int, first_side: int) -> Floats:
    """A network of two modes has a row for each vertex of the first, and a column for each of the second."""
    values = read_values(Numbers(source), rows)
    if not first_side or len(values) == n * n:
        check_count(source, "values", n * n, len(values))
        return values.reshape(n, n)
    check_count(source, "values", first_side * (n - first_side), len(values))
    square = blank_square(source, n)
    square[:first_side, first_side:] = values.reshape(first_side, n - first_side)
    return square + square.T


def _pajek_names(source: Source, numbers: range, rows: list[Row]) -> Sequence[Hashable]:
    at = positions(source, [cells[0] for _, cells in rows], [line for line, _ in rows], numbers).tolist()
    labels = {position: cells[1] for position, (_, cells) in zip(at, rows) if len(cells) > 1 and cells[1]}
    if not labels:
        return numbers
    return labelled_nodes(source, list(map(str, numbers)), [[labels.get(number - 1, "") for number in numbers]])


def _pajek_edges(kind: str, rows: list[Row]) -> Iterator[Row]:
    for line, cells in rows:
        if kind.endswith("list"):
            yield from ((line, [cells[0], other, "1"]) for other in cells[1:])
        elif len(cells) == 2 or (len(cells) > 3 and cells[2].isalpha() and len(cells[2]) <= 2):
            # Drawing attributes, such as `c Blue`, may follow with no weight before them.
            yield line, [*cells[:2], "1"]
        else:
            yield line, cells[:3]


def read_ucinet(source: Source) -> Square:
    """A DL file of full matrices."""
    sections: dict[str, list[Row]] = {"": []}
    current = sections[""]
    for line, text in source.lines():
        if start := _UCINET_SECTION.match(text):
            current = sections.setdefault(start[1].lower().split()[0], [])
            text = start[2]
        current.append((line, words(text.replace(",", " "))))
    header = " ".join(cell for _, cells in sections[""] for cell in cells).upper()
    fields = dict(re.findall(r"(\w+) ?= ?(\w+)", header))
    if fields.get("FORMAT", "FULLMATRIX") not in ("FULLMATRIX", "FM") or re.search("ABSENT|EMBEDDED", header):
        raise source.error("of UCINET's layouts only FULLMATRIX with its diagonal is read. Export it so, or as CSV.")
    n = source.size(fields.get("N", ""), "nodes (N)", MAX_POINTS)
    count = source.size(fields.get("NM", "1"), "matrices (NM)", MAX_POINTS)
    values = read_values(Numbers(source), sections.get("data", []))
    check_count(source, "values", max(count, 1) * n * n, len(values))

    def labels(*kinds: str) -> list[str]:
        return [cell for kind in kinds for _, cells in sections.get(kind, []) for cell in cells]

    names = labels("row", "labels")
    layers = labels("level", "matrix") or [str(i + 1) for i in range(max(count, 1))]
    check_count(source, "matrix labels", max(count, 1), len(layers))
    if names:
        check_count(source, "labels", n, len(names))
        check_distinct(source, names)
    return Square(names or range(1, n + 1), values.reshape(len(layers), n, n)[source.choose_layer(layers)].copy())
