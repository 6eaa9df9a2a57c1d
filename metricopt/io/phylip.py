"""PHYLIP distance matrices (Felsenstein 1989), and the triangles that Mash and FastANI write in their likeness."""

import numpy as np

from metricopt.graphs.cells import is_blank, is_number, is_zero, shorten
from metricopt.io.content import Square, from_triangle
from metricopt.io.limits import MAX_POINTS
from metricopt.io.names import check_distinct
from metricopt.io.numbered import check_count, read_values, size_row
from metricopt.io.source import Source
from metricopt.io.table import Row, Table

_NAME_WIDTH = 10


def read_phylip(table: Table) -> Square:
    """`n`, then a name and a row for each point: square or a triangle, and perhaps wrapped."""
    source = table.source
    size = size_row(table)
    if size is None or len(size[1]) != 1:
        raise source.error("a PHYLIP distance matrix begins with the number of points, alone on its line.")
    n = source.size(size[1][0], "points", MAX_POINTS, size[0])
    split = [(line, _words(table, cells)) for line, cells in table.after(size[0])]
    records = _records(split, n)
    if len(records) > n and any(record[-1][1] == size[1] for record in records):
        raise source.error("the file holds several matrices. Save the one you want in a file of its own.")
    check_count(source, "named rows", n, len(records))
    rows = [[cell for _, cells in record for cell in cells] for record in records]
    # A name may hold spaces, so the layout is told by how the rows grow.
    growth = len(rows[-1]) - len(rows[0]) if rows else 0
    if 2 * abs(growth) < n - 1 or all(len(row) > n for row in rows):
        counts = [n] * n
        diagonal = True
    else:
        diagonal = _has_diagonal(rows if growth > 0 else rows[::-1], lower=growth > 0)
        counts = [i + diagonal for i in range(n)][:: 1 if growth > 0 else -1]
    if n == 1 and len(rows[0]) == 1:
        counts = [0]
        diagonal = False
    names = [_take_name(source, record, count) for record, count in zip(records, counts)]
    lines = [record[0][0] for record in records]
    check_distinct(source, names, lines)
    if table.separator is None:
        _warn_of_numbers(source, names, lines)
    values = read_values(table.numbers, (row for record in records for row in record), gaps=True)
    if (values == -1).any() and (values[values < 0] == -1).all():
        source.warn("PHYLIP writes -1 for a distance that it could not compute, so each -1 is read as missing (NaN).")
        values[values == -1] = np.nan
    if len(values) == n * n:
        return Square(names, values.reshape(n, n), lines)
    return Square(names, from_triangle(source, n, values, lower=growth > 0, diagonal=diagonal), lines)


def _words(table: Table, cells: list[str]) -> list[str]:
    """Where a separator parts the values, the name before it is whole, whatever it holds."""
    name = cells[0].split()
    if table.separator is None or any(is_number(word) and not word.isdigit() for word in name[1:][-1:]):
        return " ".join(cells).split()
    return [*filter(None, cells[:1]), *" ".join(cells[1:]).split()]


def _has_diagonal(rows: list[list[str]], *, lower: bool) -> bool:
    """Whether the rows of a triangle, the shortest first, all hold the same value where the diagonal would be."""
    if any(len(row) < count + 2 for count, row in enumerate(rows)):
        return (
            len(rows[0]) > 1
            and is_zero(rows[0][-1])
            and 2 * sum(len(r) > c + 1 for c, r in enumerate(rows)) > len(rows)
        )
    cells = [row[-1 if lower else -1 - count] for count, row in enumerate(rows)]
    return all(map(is_zero, cells)) or (len(rows) > 2 and len(set(cells)) == 1 and is_number(cells[0]))


def _warn_of_numbers(source: Source, names: list[str], lines: list[int]) -> None:
    """A number at the end of a name may be a value, unless the names stand in their ten columns."""
    doubtful = {line: name for line, name in zip(lines, names) if " " in name and name.split()[-1].isdigit()}
    for line, text in source.lines() if doubtful else ():
        if line in doubtful and " ".join(text[:_NAME_WIDTH].split()) != doubtful[line]:
            message = f"{shorten(doubtful[line])} is read as a name that ends in a number. If that is a value, check"
            return source.warn(f"{message} the length of the row. To be sure, pad each name to ten columns.", line)


def _records(rows: list[Row], n: int) -> list[list[Row]]:
    """The lines of each point. A wrapped row goes on in lines that begin with a number."""
    records: list[list[Row]] = []
    for row in rows:
        if records and len(rows) > n and (is_number(row[1][0]) or is_blank(row[1][0])):
            records[-1].append(row)
        else:
            records.append([row])
    return records


def _take_name(source: Source, record: list[Row], count: int) -> str:
    """Remove the name from a record, which leaves its `count` values."""
    line, first = record[0]
    extra = sum(len(cells) for _, cells in record) - count
    if extra == 0 and is_number(first[0][_NAME_WIDTH:]):
        # A name that fills its ten columns may touch the first value.
        first[:1] = first[0][:_NAME_WIDTH], first[0][_NAME_WIDTH:]
        extra = 1
    name = first[: max(extra, 1)]
    stray = [word for word in name[1:] if is_number(word) and (not word.isdigit() or len(" ".join(name)) > _NAME_WIDTH)]
    if not 1 <= extra <= len(first) or stray:
        raise source.error(f"expected {count} values after {shorten(first[0])}; found {count + extra - 1}.", line)
    del first[:extra]
    return " ".join(name)
