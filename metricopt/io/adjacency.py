"""Formats that list the neighbours of each node by name: Cytoscape's SIF, and LGL (Adai et al. 2004)."""

import re
from collections.abc import Sequence

import numpy as np

from metricopt.graphs.cells import is_number, shorten
from metricopt.graphs.column_names import named_ends
from metricopt.graphs.numbering import Numbering
from metricopt.io.cells import Numbers
from metricopt.io.content import Batch, Listing
from metricopt.io.names import distinct_typed_names
from metricopt.io.source import Source
from metricopt.io.table import Table
from reductions.arrays import Floats

# The relations that Cytoscape's manual lists, its default, and the commonest of Pathway Commons.
_RELATION = re.compile(r"pp|pd|pr|rc|cr|gl|pm|mp|interacts[-_ ]with|in-complex-with|controls-[-a-z]+")


def is_like_sif(table: Table) -> bool:
    rows = [cells for _, cells in table.head if len(cells) > 1]
    if not rows or not all(len(cells) > 2 and _RELATION.fullmatch(cells[1]) for cells in rows):
        return False
    return not all(is_number(cells[2]) and not is_number(cells[0]) for cells in rows)


def read_sif(source: Source) -> Listing:
    """A node, a relation, then any number of nodes; or a lone node. If there are tabs, names may hold spaces."""
    table = Table(source, "\t" if any("\t" in text for _, text in source.head) else None)
    position = Numbering()
    edges = dict[tuple[int, int, str], int]()
    for line, cells in table.rows():
        if line == table.head[0][0] and len(cells) == 3 and named_ends(cells) == (0, 2):
            continue
        if len(cells) == 2 or not cells[0]:
            raise source.error(f"expected a node, a relation and at least one more node; found {shorten(cells)}.", line)
        node = position[cells[0]]
        for other in map(position.__getitem__, filter(None, cells[2:])):
            # As in Cytoscape, only another relation makes a second edge.
            edges.setdefault((min(node, other), max(node, other), cells[1]), line)
    return _listing(position, [(u, v, line) for (u, v, _), line in edges.items()], np.ones(len(edges)))


def is_like_lgl(source: Source) -> bool:
    """Comments look the same as LGL's `# node` lines, but stand above the rows and name no node."""
    rows = [text.split() for _, text in source.head]
    if rows[0][0] != "#" or not all(len(row) == 2 or (len(row) == 1 and row != ["#"]) for row in rows):
        return False
    heads, neighbours = ({row[is_head] for row in rows if (row[0] == "#") == is_head} for is_head in (True, False))
    below = [row for row in rows if row[0] != "#"]
    if not below or not all(is_number(word) for row in below for word in row[1:]):
        return False
    if any(re.search(r"[,;|]", row[0]) for row in below):
        return False
    return bool(heads & neighbours) or all(len(row) == 1 and not is_number(row[0]) for row in below)


def read_lgl(source: Source) -> Listing:
    """`# node`, then a line for each neighbour, perhaps with a weight."""
    position = Numbering()
    edges = []
    cells = []
    # A spreadsheet puts its own separator after the #.
    node, mark = None, next((text[1] for _, text in source.head[:1] if text[:2] in ("#,", "#;")), " ")
    for line, text in source.lines():
        if not (text := text.replace(mark, " ")).strip():
            continue
        row = text.replace("#", " ", 1).split() if text.lstrip().startswith("#") else None
        if row is not None and len(row) == 1:
            node = position[row[0]]
        elif row is not None or node is None or len(text.split()) > 2:
            raise source.error(
                f"expected '# node', or a neighbour and its weight; found {shorten(text.strip())}.", line
            )
        else:
            other, weight, *_ = *text.split(), "1"
            edges.append((node, position[other], line))
            cells.append(weight if source.weighted else "1")
    return _listing(position, edges, Numbers(source).parse(cells, lambda edge: edges[edge][2]))


def _listing(position: Numbering, edges: Sequence[tuple[int, int, int]], weights: Floats) -> Listing:
    u, v, lines = np.array(edges, np.int64).reshape(-1, 3).T
    return Listing(distinct_typed_names(list(position)), [Batch(u, v, weights, lines)], parallel="perhaps")
