"""Edge lists: SNAP, KONECT, and CSV or TSV with or without a header. `graphs/table_rule.py` picks the columns."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from metricopt.graphs.cells import is_number, shorten
from metricopt.graphs.column import Column, ColumnError
from metricopt.graphs.table_rule import TableReading, chosen_columns, read_columns
from metricopt.io.commented_header import with_commented_header
from metricopt.io.content import Batch, Listing
from metricopt.io.header import cell_at, find_start
from metricopt.io.limits import MAX_COLUMNS
from metricopt.io.names import OF_DATASET
from metricopt.io.plain_rows import PlainRows
from metricopt.io.source import Source
from metricopt.io.table import Row, Table
from reductions.arrays import Floats

CHOOSE = "Choose the two ends and any weight with columns=, by name or by position from 0."

_BAD_WEIGHT = "Correct the weight or remove the row, or pass weighted=False to ignore weights."
# The comments with which KONECT and SNAP open a directed graph.
_DIRECTED = re.compile(r"%\s*asym\b|#\s*directed\b", re.IGNORECASE)
# The first line of a multigraph of KONECT, and of an instance of multicut, whose repeated edges add up.
_HAS_PARALLEL_EDGES = re.compile(r'%\s*(sym|asym|bip)\W+(positive|multi\w+)\b|"?multicut\W*$', re.IGNORECASE)


class _Layout(NamedTuple):
    """Where the edges are: below the line `top`, in rows at most `width` wide.

    `names` are the columns of the two ends, and then of their datasets if they have any.
    """

    top: int
    names: list[int]
    weight: int | None
    width: int
    header: list[str] | None
    arcs: bool


def read_edge_list(table: Table) -> Listing:
    table = with_commented_header(table)
    layout = _find_layout(table)
    adds_up = _HAS_PARALLEL_EDGES.match(table.source.head[0][1]) is not None
    listing = Listing(None, _batches(table, layout), valued=layout.weight is not None, is_table=True)
    return listing._replace(parallel="yes") if adds_up else listing


def report_reading(source: Source, reading: TableReading, doubts: Sequence[str]) -> None:
    source.notes["columns"] = reading.roles()
    for doubt in doubts:
        source.warn(f"{doubt} {CHOOSE}" + " For no weights, pass weighted=False." * (reading.weight is None))


def _batches(table: Table, layout: _Layout) -> Iterator[Batch]:
    # KONECT numbers each side of a bipartite graph from 1.
    bipartite = re.match(r"%\s*bip\b", table.source.head[0][1], re.IGNORECASE)
    plain = PlainRows(table, layout.width, layout.names, layout.weight)
    blocks = table.source.blocks()
    started = False
    for first, block in blocks:
        found = plain.split(block) if started and first > layout.top else None
        if found is None or (layout.header and (found[0][0] == cell_at(layout.header, layout.names[0]).encode()).any()):
            rows = list(table.split((first, block), blocks, started))
            started = started or bool(rows)
            names, cells, lines = _columns(table, layout, rows)
        else:
            names, cells, lines = *found, np.arange(first, first + len(found[0][0]), dtype=np.uint32)
        if len(names) == 4:
            names = [_joined(dataset, OF_DATASET, record) for record, dataset in zip(names, names[2:])]
        elif bipartite:
            names = [_joined(None, side, numbers) for side, numbers in zip("LR", names)]
        yield Batch(names[0], names[1], _weights(table, cells, lines), lines, layout.arcs)


def _columns(table: Table, layout: _Layout, rows: list[Row]) -> tuple[list[Any], Any, Any]:
    """The names, the cells of the weights and the lines of the edges among some rows."""
    rows = [row for row in rows if row[0] > layout.top and row[1] != layout.header]
    needed = max(*layout.names, layout.weight or 0) + 1
    source, target, *datasets = layout.names
    for line, cells in rows:
        if not needed <= len(cells) <= layout.width or not (cells[source] and cells[target]) or datasets:
            _check_row(table, layout, line, cells)
    names = [[cells[column] for _, cells in rows] for column in layout.names]
    weights = None if layout.weight is None else [cell_at(cells, layout.weight) for _, cells in rows]
    return names, weights, [line for line, _ in rows]


def _weights(table: Table, cells: Any, lines: Any) -> Floats:
    if cells is None:
        return np.ones(len(lines))
    if isinstance(cells, np.ndarray):
        if cells.dtype != object:
            return cells
        cells = list(map(str.strip, cells.tolist()))
    is_matrix = table.source.wants_matrix
    return table.numbers.parse(cells, lambda row: int(lines[row]), _BAD_WEIGHT, gaps=is_matrix, links=not is_matrix)


def _joined(firsts: Any, middle: str, lasts: Any) -> Any:
    if isinstance(lasts, np.ndarray):
        return np.strings.add(middle.encode() if firsts is None else np.strings.add(firsts, middle.encode()), lasts)
    return [f"{first}{middle}{last}" for first, last in zip(firsts or [""] * len(lasts), lasts)]


def _check_row(table: Table, layout: _Layout, line: int, cells: list[str]) -> None:
    source = table.source
    if not all(cell_at(cells, column) for column in layout.names):
        raise source.error(f"an edge needs two nodes; found {shorten(cells)}. Correct or remove the row.", line)
    if layout.weight is not None and len(cells) <= layout.weight and not (source.wants_matrix and table.separator):
        raise source.error("the weight is missing. Add it, or pass weighted=False to ignore weights.", line)
    # A last column of free text splits into any number of words.
    in_use = max(*layout.names, layout.weight or 0) + 1
    has_text = table.separator is None and layout.width > in_use and not all(map(is_number, cells[in_use:]))
    if len(cells) > layout.width and source.columns is None and not has_text:
        raise source.error(
            f"this row has {len(cells)} cells where the others have {layout.width}. Put quotes around a name or number "
            f"that holds the separator. {CHOOSE}",
            line,
        )


def _find_layout(table: Table) -> _Layout:
    source = table.source
    for line, cells in table.head:
        if len(cells) > MAX_COLUMNS:
            cause = f"with {len(cells):,} columns this looks like a matrix, but it is not square"
            raise source.error(f"{cause}. The limit for a list of edges is {MAX_COLUMNS:,}.", line)
    start, written = find_start(table)
    body = [cells for _, cells in table.head[start:] if cells != written]
    if not body:
        raise source.error("the file holds no edges.")
    top = table.head[start - 1][0] if start else 0
    header = written
    longest = max(map(len, body))
    width = Counter(map(len, body)).most_common(1)[0][0]
    if header is not None:
        if len(header) < width and table.written_widths({top})[top] >= width:
            header = header + [""] * (width - len(header))
        if len(header) == longest - 1 and _has_row_names(table, start, body, width):
            header = ["", *header]
        width = max(len(header), width if table.separator is None else 0)
    elif table.separator is not None and longest > 2 and not is_number(cell_at(body[0], width - 1)):
        width = longest if width > 2 else width
    count = longest if source.columns is not None else width
    columns = [_column(header, body, position) for position in range(max(count, width, 2))]
    doubts: list[str] = []
    try:
        if source.columns is not None:
            reading = chosen_columns(columns, source.columns, source.weighted)
        else:
            reading = read_columns(columns, doubts, weighted=source.weighted, needs_values=source.wants_matrix)
    except ColumnError as error:
        ignore = " Pass weighted=False to ignore them." * ("weights" in str(error))
        raise source.error(f"{error}{ignore} {CHOOSE}") from None
    if re.match(r"%\s*(sym|asym|bip)\b", source.head[0][1]) and header is None:
        doubts = []  # KONECT defines its columns: the two ends, the weight and the time.
    report_reading(source, reading, doubts)
    if source.weighted and table.numeric_attributes and "weight" not in table.numeric_attributes:
        unused = ", ".join(map(shorten, table.numeric_attributes[:5]))
        source.warn(f"every weight is 1, and {unused} is not used. Call it 'weight', or pass weighted=False.")
    names = [column.position for column in (*reading.ends, *(reading.datasets or ()))]
    # Gephi gives each edge a Type.
    arcs = any(c.key == "type" and "directed" in map(str.lower, c.sample) for c in columns)
    arcs = arcs or _DIRECTED.match(source.head[0][1]) is not None
    may_recur = None if table.commented_header else written  # as where files were joined
    return _Layout(top, names, reading.weight.position if reading.weight else None, width, may_recur, arcs)


def _column(header: list[str] | None, body: list[list[str]], position: int) -> Column:
    """Only at the start of a header does an empty name stand for an index."""
    sample = [cell_at(cells, position) for cells in body]
    if header is None:
        return Column(position, None, sample)
    is_index = position < len(header) and not any(header[: position + 1])
    return Column(position, cell_at(header, position) or ("" if is_index else f"column {position}"), sample)


def _has_row_names(table: Table, start: int, body: list[list[str]], width: int) -> bool:
    """Whether a header that is one name short leaves out the first column, as R does, rather than the last."""
    firsts = Column(0, None, [cells[0] for cells in body])
    if width != max(map(len, body)) or not firsts.is_distinct:
        return False
    line, header = table.head[start - 1]
    text = dict(table.source.head).get(table.head[start][0], "")
    if firsts.kind == "whole" and text.startswith('"'):
        return True
    last = Column(width - 1, None, [cell_at(cells, width - 1) for cells in body])
    seconds = Column(1, None, [cell_at(cells, 1) for cells in body])
    fits = last.kind == seconds.kind or len(header) > 2
    likely = fits and (firsts.kind == "whole" or text.startswith('"'))
    if not (likely and (firsts.counts_rows or seconds.kind != firsts.kind) and len(header) > 2 or not fits):
        if table.source.columns is None:
            lacking = "first column, of row names" if likely else "last column"
            table.source.warn(f"the header is one name short, and is taken to leave out the {lacking}. {CHOOSE}", line)
    return likely
