"""The files of QUBOs: that of qbsolv, and the list of entries that MQLib and the Biq Mac library share."""

from metricopt.io.cells import Numbers
from metricopt.io.content import Listing
from metricopt.io.limits import MAX_ENTRIES, MAX_NODES
from metricopt.io.numbered import DIMACS_WORD, numbered_edges, read_gset
from metricopt.io.source import Source
from metricopt.io.table import Table

QBSOLV_LINE = r"p[ \t,;]+qubo[ \t,;]"


def read_qubo(source: Source) -> Listing:
    """The entries of Q. A coupler of qbsolv is one entry, and a line of MQLib stands for its mirror image too."""
    rows = ((line, DIMACS_WORD.findall(text)) for line, text in source.lines())
    rows = ((line, cells) for line, cells in rows if cells and cells[0][0] not in "cC#")
    line, cells = next(rows, (0, [""]))
    if cells[0].lower() != "p":
        return read_gset(Table(source))._replace(sparse=True)
    if len(cells) != 6:
        raise source.error("expected the line 'p qubo TOPOLOGY VARIABLES DIAGONALS COUPLERS' of qbsolv.", line)
    nodes = range(source.size(cells[3], "variables", MAX_NODES, line))
    count = sum(source.size(size, "entries", MAX_ENTRIES, line) for size in cells[4:])
    entries = numbered_edges(source, Numbers(source), rows, nodes, 3, count, arcs=source.wants_matrix)
    return Listing(nodes, entries, sparse=True)
