"""Tell a file's format from its content, and hand it to that format's reader."""

import re
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from metricopt.graphs.cells import is_blank, is_count, is_number, is_word, is_zero
from metricopt.graphs.column_names import named_ends
from metricopt.graphs.totals import count_points
from metricopt.io.adjacency import is_like_lgl, is_like_sif, read_lgl, read_sif
from metricopt.io.commented_header import with_commented_header
from metricopt.io.content import Listing, Square
from metricopt.io.edge_list import read_edge_list
from metricopt.io.gml import read_gml
from metricopt.io.graphml import read_graphml
from metricopt.io.matrix_market import BANNER, read_matrix_market
from metricopt.io.mega import read_mega
from metricopt.io.nexus import read_nexus
from metricopt.io.numbered import read_cplib, read_dimacs, read_gset, read_metis, size_row
from metricopt.io.numpy_files import NPY_MAGIC, ZIP_MAGIC, read_numpy
from metricopt.io.parquet import PARQUET_MAGIC, read_parquet
from metricopt.io.phylip import read_phylip
from metricopt.io.qubo import QBSOLV_LINE, read_qubo
from metricopt.io.routing_table import read_osrm
from metricopt.io.social import read_pajek, read_ucinet
from metricopt.io.source import Source
from metricopt.io.square_table import TableOutline, find_frame, read_square_table
from metricopt.io.table import TITLE_ROWS, Table
from metricopt.io.tsplib import read_tsplib
from metricopt.io.unread_formats import refuse_binary_format, refuse_text_format
from metricopt.io.workbook import is_workbook, sheet_as_text

READERS: dict[str, Callable[[Source], Listing | Square]] = {
    "edges": lambda source: read_edge_list(Table(source)),
    "matrix": lambda source: read_square_table(Table(source)),
    "mtx": read_matrix_market,
    "gset": lambda source: read_gset(Table(source)),
    "metis": lambda source: read_metis(Table(source)),
    "dimacs": read_dimacs,
    "pajek": read_pajek,
    "gml": read_gml,
    "graphml": read_graphml,
    "cplib": lambda source: read_cplib(Table(source)),
    "tsplib": read_tsplib,
    "phylip": lambda source: read_phylip(Table(source)),
    "ucinet": read_ucinet,
    "numpy": read_numpy,
    "sif": read_sif,
    "lgl": read_lgl,
    "nexus": read_nexus,
    "osrm": read_osrm,
    "parquet": read_parquet,
    "xlsx": lambda source: read_content(replace(sheet_as_text(source), format=None)),
    "mega": read_mega,
    "qubo": read_qubo,
}

_SIGNATURES = {
    "mtx": BANNER.pattern,
    "graphml": r"<\?xml|<graphml",
    "pajek": r"\*\s*vertices\s+\d",
    "gml": r"(creator\s.*\s)?graph\s*\[",
    "tsplib": r"(dimension|edge_weight_type)\s*:",
    "dimacs": r"p[ \t,;]+(edges?|col|sp|max|tw|td|ds|tww|cep|vc|ocr)([ \t,;]+\d+){2,3}[,;]*$",
    "ucinet": r"\Adl\s[\s,]*n[a-z]?\s*=",
    "nexus": r"#nexus\b",
    "mega": r"\A#mega\b",
    "qubo": QBSOLV_LINE,
}
# Formats that may come as one line of any length.
_OPENINGS = {
    "graphml": r"<\?xml|(<!--.*?-->\s*)?<graphml",
    "gml": r"graph\s*\[",
    "osrm": r'''\{\s*"''',
}
# Any other problem of PACE: comments, the line with its size, and then an edge.
_PACE = re.compile(r"(c\b.*\n)*p[ \t]+[a-z]+[ \t]+\d+[ \t]+\d+\n(c\b.*\n)*([ea][ \t]+)?\d+[ \t]+\d+$", re.MULTILINE)
_SUFFIXES = {
    ".gml": "gml",
    ".graphml": "graphml",
    ".tsp": "tsplib",
    ".npy": "numpy",
    ".npz": "numpy",
    ".sif": "sif",
    ".lgl": "lgl",
}
# The formats to which each option applies.
_SCOPES = {
    "columns": ("edges", "gml", "graphml", "parquet", "numpy", "xlsx"),
    "header": ("edges", "matrix", "xlsx"),
    "layer": ("ucinet", "numpy", "graphml", "nexus", "osrm", "xlsx"),
}
# Wider than this, a square of numbers is no list of edges.
_WIDEST_EDGE_ROW = 4


def read_content(source: Source) -> Listing | Square:
    format = source.format
    if source.sheet is None and source.path.is_dir():
        if format not in (None, "parquet") or not any(source.path.rglob("*.parq*")):
            raise source.error("this is a directory, and no table of Parquet. Name a file in it.")
        format = "parquet"
    elif format not in (None, "xlsx", "numpy") and source.start.startswith(ZIP_MAGIC) and is_workbook(source):
        source = sheet_as_text(source)
    format = source.notes["format"] = format or _find_format(source)
    for option, formats in _SCOPES.items():
        if getattr(source, option) is not None and format not in formats:
            raise source.error(f"{option}= does not apply to the format {format!r}. Leave it out, or pass format=.")
    content = READERS[format](source)
    is_table = isinstance(content, Square) and format in ("matrix", "parquet")
    return _without_totals(source, content) if is_table else content  # type: ignore[arg-type]


def _without_totals(source: Source, square: Square) -> Square:
    count, doubt = count_points(square.nodes, square.values)
    if doubt:
        source.warn(doubt)
    if count == len(square.nodes):
        return square
    source.notes["totals"] = square.nodes[-1]
    return Square(square.nodes[:count], square.values[:count, :count].copy(), square.lines)


def _find_format(source: Source) -> str:
    refuse_binary_format(source)
    if source.start.startswith((NPY_MAGIC, ZIP_MAGIC)):
        return "xlsx" if source.start.startswith(ZIP_MAGIC) and is_workbook(source) else "numpy"
    if source.start.startswith(PARQUET_MAGIC) and not source.start[4:5].decode("latin-1").isprintable():
        if source.start[4:5] not in b"\t\r\n":  # PAR1 is also a gene.
            return "parquet"
    refuse_text_format(source)
    for format, opening in _OPENINGS.items():
        if re.match(opening, source.opening, re.IGNORECASE | re.DOTALL):
            return format
    if not source.head:
        raise source.error("the file is empty.")
    text = "\n".join(line for _, line in source.head)
    for format, signature in _SIGNATURES.items():
        if re.search(f"^(?:{signature})", text, re.IGNORECASE | re.MULTILINE):
            return format
    if _PACE.match(text):
        return "dimacs"
    if source.suffix in _SUFFIXES:
        return _SUFFIXES[source.suffix]
    if re.match(r"""<[!a-z]+[\s>]+[<a-z]|[{\[]\s*["{\[]|version https://git-lfs""", text, re.IGNORECASE):
        raise source.error("this is a web page, JSON or a download pointer, not a graph or a matrix in a known format.")
    if text.startswith("CP-Lib instance"):
        raise source.error("this is the solution of a CP-Lib instance. Read the instance, whose name has no _opt.")
    if source.columns is not None:
        return "edges"
    if source.header is None and is_like_lgl(source):
        return "lgl"
    table = with_commented_header(Table(source))
    if source.header is None and is_like_sif(table):
        return "sif"
    counted = _counted_format(table) if source.header is None else None
    return counted or _table_format(table, source.wants_matrix)


def _counted_format(table: Table) -> str | None:
    """The format of a file whose first row gives its size."""
    source = table.source
    size = size_row(table)
    if size is None or len(size[1]) > 4 or any(len(cell) > 100 for cell in size[1]):
        return None
    line = size[0]
    counts = [int(cell) for cell in size[1]]
    below = [cells for number, cells in table.head if number > line]
    if len(counts) == 1:
        if counts[0] == 0:
            return None  # a single point, or the first row of a lower triangle
        # Mash indents the count with a tab, and its names may be numbers.
        named = bool(below) and (not is_number(below[0][0]) or dict(table.head)[line][0] == "")
        return "phylip" if named or source.suffix in (".phy", ".phylip", ".dist") else "cplib"
    if table.separator not in (None, "\t") and (not below or len(below[0]) == len(counts)):
        return None
    if not all(is_count(cell) for cells in below[:TITLE_ROWS] for cell in cells[:2]):
        return None
    n = counts[0]
    m = counts[-1]
    widths = {len(cells) for cells in below}
    if source.suffix in (".graph", ".metis") or len(widths) > 2:
        if _counts_neighbours(table, line, counts) or (source.suffix in (".graph", ".metis") and len(widths) > 1):
            return "metis"
    if len(counts) == 4 or (len(counts) == 3 and counts[0] != counts[1]) or not below:
        return None
    if any(len(cell) > 18 or int(cell) > n for cells in below[:TITLE_ROWS] for cell in cells[:2]):
        return None
    if len(below[0]) != len(counts):
        return "gset"
    rows, largest = 0, 0
    for _, cells in table.after(line):
        rows += 1
        largest = max(largest, *(int(cell) if is_count(cell) and len(cell) < 19 else n + 1 for cell in cells[:2]))
        if rows > m or largest > n:
            return None
    if rows < m:
        return None
    if m > n or source.suffix == ".mtx":
        return "gset"
    raise source.error(
        f"this row may be an edge, or say that there are {n:,} nodes and {m:,} edges. "
        'Pass format="edges" if it is an edge, or format="gset" if it gives the size.',
        line,
    )


def _counts_neighbours(table: Table, line: int, counts: list[int]) -> bool:
    """Whether the rows hold as many cells as a METIS file with this header would."""
    rows = cells = 0
    for _, row in table.after(line):
        rows = rows + 1
        cells = cells + len(row)
    code = counts[2] if len(counts) > 2 else 0
    per_node = code // 100 + code // 10 % 10 * (counts[3] if len(counts) > 3 else 1)
    return rows <= counts[0] and cells == per_node * counts[0] + 2 * counts[1] * (1 + code % 10)


def _table_format(table: Table, wants_matrix: bool) -> str:
    """A square table or a list of edges."""
    frame = find_frame(table)
    if frame is None:
        return "edges"
    if frame.names_match or frame.empty_row is not None:
        return "matrix"
    if sum(all(map(is_word, column)) for column in zip(*(row for at, row in table.head if at in frame.lines))) > 1:
        return "edges"  # A matrix has at most one column of words.
    wide = frame.width > _WIDEST_EDGE_ROW
    if frame.is_square and frame.header == [f"V{c + 1}" for c in range(frame.width)] and _is_like_matrix(table, frame):
        return "matrix"  # under the names that R gives to unnamed columns
    if any(named_ends(cells) for _, cells in table.head[:TITLE_ROWS]):
        return "matrix" if wide and frame.is_square and _is_like_matrix(table, frame) else "edges"
    if not frame.is_square:
        return "matrix" if wants_matrix and (frame.width > 3 or _is_like_matrix(table, frame)) else "edges"
    if wide:
        return "matrix"
    return _small_square_format(table, frame, wants_matrix)


def _rows(table: Table, frame: TableOutline) -> list[list[str]]:
    return [cells[frame.labels is not None :] for line, cells in table.head if line in frame.lines]


def _is_like_matrix(table: Table, frame: TableOutline) -> bool:
    """Whether the diagonal is blank or zero, or the table is symmetric with one value on it."""
    rows = [row + [""] * (len(frame.lines) - len(row)) for row in _rows(table, frame)]
    diagonal = {row[i] for i, row in enumerate(rows)}
    if all(is_zero(cell) or is_blank(cell) for cell in diagonal):
        return True
    square = np.array([row[: len(rows)] for row in rows])
    return len(rows) > 2 and len(diagonal) == 1 and bool((square == square.T).all())


def _small_square_format(table: Table, frame: TableOutline, wants_matrix: bool) -> str:
    """Up to four rows of as many numbers, which may also be that many edges."""
    n = len(frame.lines)
    rows = _rows(table, frame)
    like_matrix = _is_like_matrix(table, frame)
    if not like_matrix and any(is_word(cell) for row in rows for cell in row[:2]) and not wants_matrix:
        return "edges"
    if frame.labels is not None:
        return "matrix" if like_matrix or (wants_matrix and all(map(is_number, rows[0]))) and n > 1 else "edges"
    if not all(len(row) == n > 1 and all(re.fullmatch(r"\d+(\.0*)?", cell) for cell in row[:2]) for row in rows):
        return "matrix"
    if like_matrix and (wants_matrix or n == _WIDEST_EDGE_ROW or (frame.header and not is_number(frame.header[0]))):
        return "matrix"
    if not like_matrix and not wants_matrix and (n < _WIDEST_EDGE_ROW or frame.header is not None):
        return "edges"
    # The one edge in both directions is the same graph either way.
    if (wants_matrix and n != 3) or rows == [["0", "1"], ["1", "0"]]:
        return "matrix"
    raise table.source.error(
        f'this square table may be a {n} x {n} matrix or a list of edges. Pass format="matrix" or format="edges".'
    )
