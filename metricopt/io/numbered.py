"""Formats that state their size and number their nodes: Gset, DIMACS, METIS and CP-Lib."""

import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain

import numpy as np

from metricopt.graphs.cells import is_count, is_number, shorten
from metricopt.io.cells import Numbers, batched
from metricopt.io.content import Batch, Listing, Square, from_triangle, triangle_size
from metricopt.io.limits import MAX_ENTRIES, MAX_NODES, MAX_POINTS
from metricopt.io.source import Source
from metricopt.io.table import TITLE_ROWS, Row, Table
from reductions.arrays import Floats, Ints

# A spreadsheet may have put other separators between the words. A comma is a decimal mark if there are others.
DIMACS_WORD = re.compile(r"(?<=[\s;])[-+]?\d+,\d+(?=[\s;]*$)|[^\s,;\"]+")


def size_row(table: Table) -> Row | None:
    """The first row below any title, if it holds nothing but counts."""
    for line, cells in table.head[:TITLE_ROWS]:
        cells = cells[1:] if len(cells) == 2 and not cells[0] else cells  # Mash puts a tab before the count.
        if all(map(is_number, cells)):
            return (line, cells) if all(map(is_count, cells)) else None
        if len(cells) > 1 and is_number(cells[-1]) and (table.separator or is_number(cells[-2])):
            return None
    return None


def positions(source: Source, cells: Sequence[str], lines: Sequence[int], nodes: range) -> Ints:
    """Node numbers as positions in `nodes`."""
    try:
        numbers = np.fromiter(map(float, cells), np.float64, len(cells))
    except ValueError:
        numbers = np.array([float(cell) if is_count(cell) else np.nan for cell in cells])
    valid = (numbers >= nodes.start) & (numbers < nodes.stop) & (numbers == np.floor(numbers))
    if not valid.all():
        bad = int(valid.argmin())
        raise source.error(
            f"expected a node from {nodes.start} to {nodes.stop - 1}, as the header says; found {shorten(cells[bad])}.",
            lines[bad],
        )
    return numbers.astype(np.int64) - nodes.start


def numbered_edges(
    source: Source,
    numbers: Numbers,
    rows: Iterable[Row],
    nodes: range,
    width: int,
    count: int | None,
    arcs: bool = False,
) -> Iterator[Batch]:
    """`count` rows of two node numbers, and a weight if `width` is 3."""
    seen = 0
    for batch in batched(rows):
        for line, cells in batch:
            if len(cells) != width:
                wanted = "two nodes and a weight" if width == 3 else "two nodes"
                raise source.error(f"expected {wanted}; found {shorten(' '.join(cells))}.", line)
        lines = [line for line, _ in batch]
        u, v = (positions(source, [cells[end] for _, cells in batch], lines, nodes) for end in (0, 1))
        if width == 3 and source.weighted:
            yield Batch(u, v, numbers.parse([cells[2] for _, cells in batch], lines.__getitem__), lines, arcs)
        else:
            yield Batch(u, v, np.ones(len(u)), lines, arcs)
        seen += len(batch)
    if count is not None:
        check_count(source, "edges", count, seen)


def read_values(numbers: Numbers, rows: Iterable[Row], *, gaps: bool = False) -> Floats:
    """All the numbers of some rows, however they are wrapped. With `gaps`, one that is left out is NaN."""
    parts = [np.empty(0)]
    for batch in batched(rows, 64):
        ends = np.cumsum([len(cells) for _, cells in batch])

        def line_of(index: int, batch: list[Row] = batch, ends: Ints = ends) -> int:
            return batch[np.searchsorted(ends, index, side="right")][0]

        parts.append(numbers.parse([cell for _, cells in batch for cell in cells], line_of, gaps=gaps))
    return np.concatenate(parts)


def check_count(source: Source, what: str, promised: int, found: int) -> None:
    if found != promised:
        cause = "It may be cut short" if found < promised else "Check the header"
        raise source.error(f"the header calls for {promised:,} {what}, but the file has {found:,}. {cause}.")


def read_gset(table: Table) -> Listing:
    """`n m` (or `n n m`), then `i j` or `i j w` for each edge."""
    source = table.source
    line, cells = _header(table, (2, 3), "the numbers of nodes and edges")
    n = source.size(cells[0], "nodes", MAX_NODES, line)
    m = source.size(cells[-1], "edges", MAX_ENTRIES, line)
    sample = [row for number, row in table.head if number > line]
    first = 0 if any("0" in row[:2] for row in sample) else 1
    nodes = range(first, first + n)
    width = 2 if sample and len(sample[0]) == 2 else 3
    return Listing(nodes, numbered_edges(source, table.numbers, table.after(line), nodes, width, m))


def read_dimacs(source: Source) -> Listing:
    """`p edge n m`, then `e i j` or `a i j w` for each edge. PACE names its problem, and writes just `i j`."""
    rows = ((line, DIMACS_WORD.findall(text.lower()) or ["c"]) for line, text in source.lines())
    line, cells = next((row for row in rows if row[1][0] == "p"), (None, []))
    if len(cells) == 5 and cells[1] == "ocr" and all(map(is_count, cells[2:])):  # the two sides of a bipartite graph
        cells = [*cells[:2], str(sum(source.size(side, "nodes", MAX_NODES, line) for side in cells[2:4])), cells[4]]
    if len(cells) != 4:
        raise source.error("expected the DIMACS line 'p edge NODES EDGES'.", line)
    nodes = range(1, source.size(cells[2], "nodes", MAX_NODES, line) + 1)
    count = source.size(cells[3], "edges", MAX_ENTRIES, line)
    arcs = any(re.match(r"a\W+\d", text, re.IGNORECASE) for _, text in source.head)
    edges = ((line, cells[cells[0] in ("e", "a") :]) for line, cells in rows if cells[0] not in ("c", "n"))
    padded = ((line, [*cells, "1"] if len(cells) == 2 else cells) for line, cells in edges)
    return Listing(nodes, numbered_edges(source, Numbers(source), padded, nodes, 3, count, arcs))


def read_metis(table: Table) -> Listing:
    """`n m [fmt [ncon]]`, then a line of neighbours for each node."""
    source = table.source
    top, cells = _header(table, (2, 3, 4), "the numbers of nodes and edges")
    n, m = source.size(cells[0], "nodes", MAX_NODES, top), source.size(cells[1], "edges", MAX_ENTRIES, top)
    code = cells[2].zfill(3) if len(cells) > 2 else "000"
    if len(code) != 3 or set(code) - set("01"):
        raise source.error(f'{cells[2]} is not a METIS format code. For an edge list, pass format="edges".', top)
    has_size, has_node_weights, has_weights = (int(digit) for digit in code)
    skip = has_size + has_node_weights * (source.size(cells[3], "node weights", 1000, top) if len(cells) > 3 else 1)
    neighbours, weights, lines, degrees = [], [], [], []
    for line, cells in table.after(top):
        cells = cells[skip:]
        if has_weights and len(cells) % 2:
            raise source.error("expected a weight after each neighbour.", line)
        neighbours += cells[:: 1 + has_weights]
        weights += cells[1::2] if has_weights else []
        degrees.append(len(cells) // (1 + has_weights))
        lines += [line] * degrees[-1]
    nodes = range(1, n + 1)
    v = positions(source, neighbours, lines, nodes)
    check_count(source, "neighbours (two for each edge)", 2 * m, len(v))
    # A node without neighbours has a blank line, and editors add and drop those. So rows go to the nodes in use.
    owners = np.arange(n) if skip else np.unique(v)
    check_count(source, "rows of neighbours", len(owners), len(degrees))
    u = np.repeat(owners, degrees)
    lonely = np.flatnonzero(~np.isin(u * n + v, v * n + u))
    if len(lonely):
        i = lonely[0]
        raise source.error(
            f"node {u[i] + 1} lists {v[i] + 1}, which does not list it back as METIS requires.", lines[i]
        )
    values = table.numbers.parse(weights, lines.__getitem__) if has_weights else np.ones(len(u))
    once = (u <= v) | (values != values[np.argsort(u * n + v)][np.searchsorted(np.sort(u * n + v), v * n + u)])
    return Listing(nodes, [Batch(u[once], v[once], values[once], np.array(lines, np.int64)[once])])


def read_cplib(table: Table) -> Square:
    """`n`, then the upper triangle row by row. A full matrix or a lower triangle under `n` is read too."""
    source = table.source
    line, cells = _header(table, (1,), "the number of nodes")
    n = source.size(cells[0], "nodes", MAX_POINTS, line)
    values = read_values(table.numbers, table.after(line))
    if len(values) == n * n:
        return Square(range(1, n + 1), values.reshape(n, n))
    widths = [len(row) for number, row in table.head if number > line]
    lower = len(widths) > 1 and widths == list(range(1, len(widths) + 1))
    diagonal = len(values) == triangle_size(n, True) and values[0] == 0 and values[-1] == 0
    check_count(source, f"values (the pairs of {n:,} nodes)", triangle_size(n, diagonal), len(values))
    return Square(range(1, n + 1), from_triangle(source, n, values, lower=lower, diagonal=diagonal))


def _header(table: Table, widths: Sequence[int], what: str) -> Row:
    row = size_row(table)
    if row is None or len(row[1]) not in widths:
        line, cells = row or next(chain(table.head, [(0, [])]))
        raise table.source.error(
            f"expected {what}; found {shorten(' '.join(cells))}. If the format is another, name it with format=.", line
        )
    return row
