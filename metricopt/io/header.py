"""Where the edges of a table begin, and whether the row above them is a header."""

import re
from collections import Counter
from collections.abc import Sequence

from metricopt.graphs.cells import counts_from_zero, is_blank, is_count, is_number, is_word, shorten
from metricopt.graphs.column_names import column_key, find_twins, named_ends
from metricopt.io.table import TITLE_ROWS, Row, Table

_ID_NAME = re.compile(r"(^|[\W_])(id|name)$", re.IGNORECASE)
_NO_NUMBER = re.compile(r"[-+]?inf(inity)?|#[A-Z/0]+[!?]", re.IGNORECASE)  # the latter is a spreadsheet's error


def cell_at(cells: list[str], column: int) -> str:
    return cells[column] if column < len(cells) else ""


def find_start(table: Table) -> tuple[int, list[str] | None]:
    """The position of the first edge among the rows, and the header above it if there is one."""
    rows, said = table.head, table.source.header
    if table.commented_header is not None and table.commented_header in rows:
        return rows.index(table.commented_header) + 1, table.commented_header[1]
    wanted = {column_key(name) for name in table.source.columns or () if isinstance(name, str)}
    lower = [cells for _, cells in rows[len(rows) // 2 :]]
    width = Counter(map(len, lower)).most_common(1)[0][0] if rows else 0
    numeric = [c for c in range(min(width, 20)) if _holds_numbers([cell_at(row, c) for row in lower])]
    header = None
    for index, (line, cells) in enumerate(rows[:TITLE_ROWS]):
        fits = sum(map(bool, cells)) >= 2 and (table.separator is not None or width - 1 <= len(cells) <= width)
        if wanted and said is not False:
            if wanted <= set(map(column_key, cells)):
                return index + 1, cells
        elif said is not None and fits:
            return (index + 1, cells) if said else (index, None)
        elif fits and counts_from_zero(cells) and header is None and _is_default_header(table, index):
            return index + 1, cells
        elif fits and numeric and all(is_number(cell_at(cells, c)) for c in numeric[:3]):
            return (index + 1, cells) if _numbers_columns(cells, rows[index + 1 :]) else (index, header)
        elif all(map(is_number, cells[:2])):
            return index, header
        elif (ends := named_ends(cells)) and (numeric or not _recurs(table, line, cells, ends)):
            return index + 1, cells
        elif numeric[:2] != [0, 1] and _recurs(table, line, cells, (0, 1)):
            return index, header
        elif fits and not numeric:
            return _settle_text_row(table, index)
        elif fits and (_is_damaged_edge(cells, numeric) or _ends_empty(table, line, cells, numeric)):
            if _recurs(table, line, cells, (0, 1)):
                return index, header
            raise table.source.error(
                f"{shorten(cells)} may be a header, or an edge with a bad cell. "
                "Correct it, or pass header=True or header=False.",
                line,
            )
        elif fits and _lacks_values(cells, numeric):
            return index, header
        elif fits and len(cells) >= width - 1:
            header = cells
    if wanted:
        raise table.source.error(
            f"no header has the columns {table.source.columns}. The first row is {shorten(rows[0][1] if rows else [])}."
        )
    return 0, None


def _holds_numbers(cells: list[str]) -> bool:
    """Markers of a missing value, such as NA, count neither way."""
    cells = [cell for cell in cells if not (cell and is_blank(cell))]
    return 2 * sum(map(is_number, cells)) > len(cells)


def _lacks_values(cells: list[str], numeric: list[int]) -> bool:
    """Whether this is an edge whose weight is left out, as in `A,B,NA`. No header calls a column that."""
    values = [cell_at(cells, column) for column in numeric if column >= 2]
    return (
        len(cells) > 2
        and bool(values)
        and all(cell and (is_blank(cell) or _NO_NUMBER.fullmatch(cell)) for cell in values)
    )


def _ends_empty(table: Table, line: int, cells: list[str], numeric: list[int]) -> bool:
    """Whether the row is like `A,B,` above weights: an edge without one, or a header without a name for them."""
    return len(cells) == 2 and numeric == [2] and table.written_widths({line})[line] == 3


def _is_default_header(table: Table, index: int) -> bool:
    """Whether `0,1,2` is the header that pandas gives to unnamed columns, rather than the edge 0-1 of weight 2."""
    line, cells = table.head[index]
    below = [row for _, row in table.head[index + 1 :]]
    if not below or len(below[0]) != len(cells):
        return False
    if any(all(is_word(cell_at(row, column)) for row in below) for column in range(len(cells))):
        return True
    if not all(map(is_count, cells)):
        return False
    # pandas writes every float with a point, and writes nothing above its header.
    floats = any(not any(is_count(cell_at(row, column).lstrip("-")) for row in below) for column in range(len(cells)))
    strangers = not any(name in ("0", "1") for _, row in table.after(line) for name in row[:2])
    usual = table.separator is not None and (len(cells) > 2 or table.separator != "\t")
    if line == 1 and (floats or usual or (strangers and table.separator)):
        taken = "the header that pandas gives to unnamed columns" if floats and strangers else "an edge"
        table.source.warn(f"{shorten(cells)} is read as {taken}. Pass header=True or header=False to say which.", line)
        return floats and strangers
    return False


def _is_damaged_edge(cells: list[str], numeric: list[int]) -> bool:
    """Whether a row has more numbers than a header would, in the columns that hold numbers further down."""
    if cells == ["", *map(str, range(len(cells) - 1))]:
        return False
    found = [cell_at(cells, column) for column in numeric]
    numbers = sum(map(is_number, found))
    return 2 * numbers > len(found) or (numbers > 0 and all(is_number(cell) or is_blank(cell) for cell in found))


def _numbers_columns(cells: list[str], below: list[Row]) -> bool:
    """Whether this is the header `,0,1,2` that pandas gives to unnamed columns."""
    return len(cells) > 2 and cells == ["", *map(str, range(len(cells) - 1))] and all(row[0] for _, row in below)


def _recurs(table: Table, line: int, cells: list[str], columns: Sequence[int]) -> bool:
    """Whether a name of this row is a node further down, which no title or header is."""
    names = {cell_at(cells, c) for c in columns} - {""}
    names = {name for name in names if not is_number(name)}
    return any(not names.isdisjoint(row[:3]) and row != cells for _, row in table.after(line))


def _settle_text_row(table: Table, index: int) -> tuple[int, list[str] | None]:
    """A first row of names that occur nowhere else, in a table without numbers: a header, or an edge on its own."""
    line, cells = table.head[index]
    below = table.head[index + 1 :]
    if below and named_ends(below[0][1]) and not _recurs(table, *below[0], (0, 1)):
        return index + 2, below[0][1]
    names = [name for _, row in below for name in row[:2]]
    first, second = (column_key(cell_at(cells, c)) for c in (0, 1))
    stems = [first[:-1]] * (first[:-1] == second[:-1]) + [twins.stem for twins in find_twins(cells)]
    if all(map(_ID_NAME.search, cells[:2])) and not any(map(_ID_NAME.search, names)):
        return index + 1, cells
    if any(len(stem) > 2 and not any(stem in column_key(name) for name in names) for stem in stems):
        return index + 1, cells
    if len(below) < 2 or len(set(names)) == len(names):
        return index, None
    raise table.source.error(
        f"{shorten(cells)} may be a header, or an edge between two nodes that have no other. "
        "Pass header=True or header=False.",
        line,
    )
