"""Square tables, labelled or bare, full or with one triangle left blank."""

import re
from collections import Counter
from itertools import islice
from typing import NamedTuple

import numpy as np

from metricopt.graphs.cells import (
    counts_from_zero,
    is_blank,
    is_count,
    is_number,
    is_word,
    is_zero,
    shorten,
    whole_number,
)
from metricopt.io.cells import BATCH, batched
from metricopt.io.commented_header import with_commented_header
from metricopt.io.content import Square, blank_square, gaps_as_zeros
from metricopt.io.header import cell_at
from metricopt.io.names import check_distinct, distinct_typed_names
from metricopt.io.table import TITLE_ROWS, Row, Table

_ROWS_OF_A_SHAPE = 30  # enough rows to tell a triangle from a square
_FEWEST_TELLING_POINTS = 4  # with fewer, a diagonal is zero by chance


class TableOutline(NamedTuple):
    """The outline of a table, whose values are not yet read.

    Attributes:
        lines: the line of each row of values.
        width: the most values in a row.
        header: the names of the columns of values, if it has any.
        labels: the names of the rows, if it has any.
        empty_row: the row of a triangle without names or diagonal that holds nothing, and so has no line of its own.
    """

    lines: list[int]
    width: int
    header: list[str] | None
    labels: list[str] | None
    empty_row: int | None = None

    @property
    def is_square(self) -> bool:
        return self.width == len(self.lines)

    @property
    def names_match(self) -> bool:
        """Whether most rows are named as a column is, which no list of edges does."""
        shared = set(map(_key, self.header or ())) & set(map(_key, self.labels or ()))
        return len(shared) > 1 and 2 * len(shared) > len(self.lines)


def find_frame(table: Table) -> TableOutline | None:
    """None for a table with far more rows than columns, or with no numbers."""
    head = table.head[:TITLE_ROWS]
    start = next((i for i, (_, cells) in enumerate(head) if _holds_values(cells)), None)
    if start is None:
        return None
    while start and len(head[start - 1][1]) > 1 and all(map(is_blank, head[start - 1][1][1:])):
        start -= 1  # a row of nothing but NA
    outline = []
    width = 0
    for line, cells in table.after(head[start][0] - 1):
        outline.append((line, cells[0]))
        width = max(width, len(cells))
        if len(outline) > 2 * width + TITLE_ROWS:
            return None
    above = [row for row in head[:start] if sum(map(bool, row[1])) > 1 or row[1][0] == ""]
    header = above[-1][1] if above and len(above[-1][1]) >= width - 1 else None
    top = head[start][1]
    firsts = [first for _, first in outline[1:]]
    if hollow := _hollow_triangle(table, [line for line, _ in outline], header):
        return hollow
    if table.source.header is False:
        header = None
    elif header is None and (
        table.source.header or table.commented_header or _is_numeric_header(table, head[start:], firsts, width)
    ):
        header = top
        outline = outline[1:]
        start = start + 1
        width = max((len(cells) for _, cells in islice(table.after(head[start - 1][0]), len(outline))), default=0)
    for line, cells in reversed(head[:start]):
        # The first row of a lower triangle has a name and no value.
        if header is None or cells is header or len(cells) > 1 or cells[0] not in header:
            break
        outline.insert(0, (line, cells[0]))
    lines, firsts = [line for line, _ in outline], [first for _, first in outline]
    named = 2 * sum(is_word(first) for first in firsts) > len(firsts)
    if header is None:
        named = named or (width == len(lines) + 1 and _are_ids_beside_a_matrix(firsts, head[start:], 1))
        return TableOutline(lines, width - named, None, firsts if named else None)
    if named or header[0] == "" or len(header) > len(lines) and width > len(lines) or firsts == header:
        has_corner = len(header) > len(lines) or header[0] == "" or _key(header[0]) not in map(_key, firsts)
        return TableOutline(lines, width - 1, header[has_corner:], firsts)
    return TableOutline(lines, width, header, None)


def read_square_table(table: Table) -> Square:
    source = table.source
    table = with_commented_header(table)
    frame = find_frame(table)
    if frame is None or not frame.lines:
        raise source.error("this is not a square table of numbers.")
    n = len(frame.lines)
    columns = _columns(table, frame)
    names = frame.labels or frame.header
    if names is not None:
        check_distinct(source, names, frame.lines if frame.labels else None)
    values = blank_square(source, n, np.nan)
    skip = frame.labels is not None
    done = int(frame.empty_row == 0)
    lengths = np.full(n, n)
    for batch in batched(table.after(frame.lines[0] - 1), max(1, 4 * BATCH // n)):
        cells = []
        for index, (line, row) in enumerate(batch, done):
            if len(row) - skip > max(n, len(frame.header or ())):
                raise source.error(f"this row has {len(row) - skip} values, but the table has {n} rows.", line)
            lengths[index] = len(row) - skip
            row = row[skip:] + [""] * (max(columns) + 1 + skip - len(row))
            cells += [row[c] for c in columns]
        lines = frame.lines[done : done + len(batch)]
        line_of = np.repeat(lines, n).item
        parsed = table.numbers.parse(cells, line_of, gaps=True, links=not source.wants_matrix)
        values[done : done + len(batch)] = parsed.reshape(-1, n)
        done += len(batch)
    if frame.header is None and source.format is None and _may_lack_diagonal(values):
        source.warn(
            f"the last value of each row is read as the diagonal of a {n} x {n} matrix, though they differ. If the "
            f'diagonal is left out, put the number of points, {n + 1}, on a line above. If not, pass format="matrix".'
        )
    _fill_gaps(table, frame, values, np.array(columns) >= lengths[:, None])
    if names is None and source.header is None and _may_be_margins(values):
        source.warn(
            f"this is read as a bare {n} x {n} matrix, though its first row and column may be the numbers of the "
            "points. Pass header=True if they are, or header=False if they are values.",
            frame.lines[0],
        )
    return Square(range(n) if names is None else distinct_typed_names(names), values, frame.lines)


def _hollow_triangle(table: Table, lines: list[int], header: list[str] | None) -> TableOutline | None:
    """A triangle without its diagonal or names for its rows, as pandas writes one: n columns, and n - 1 filled rows."""
    rows = list(islice(table.after(lines[0] - 1), _ROWS_OF_A_SHAPE))
    top = rows[0][1]
    counts = len(top) == len(lines) > 2 and counts_from_zero(top)
    if table.source.header is False:
        header = None
    elif header is None and (counts or table.source.header):
        header = top
        rows = rows[1:]
        lines = lines[1:]
    n = len(lines) + 1
    if n < 3 or (header is not None and (len(header) != n or not header[0])):
        return None
    if all(len(cells) == n and not any(cells[: i + 1]) and cells[i + 1] for i, (_, cells) in enumerate(rows)):
        if header is top and all(is_zero(cells[i + 1]) for i, (_, cells) in enumerate(rows)):
            return None  # The zeros are a diagonal, so 0, 1, 2 is the first row of values.
        return TableOutline([*lines, lines[-1]], n, header, None, n - 1)
    if all(len(cells) == i + 1 and is_number(cells[0]) for i, (_, cells) in enumerate(rows)):
        written = table.written_widths({lines[-1]})[lines[-1]]
        if (header is not None or written == n) and not all(is_zero(cells[-1]) for _, cells in rows):
            return TableOutline([lines[0], *lines], n, header, None, 0)
    return None


def _may_lack_diagonal(values: np.ndarray) -> bool:
    """Whether only a lower triangle is filled in, and what stands on its diagonal is no one value."""
    diagonal = values.diagonal()
    if len(values) < 2 or not np.isnan(values[0, 1]) or np.isnan(diagonal).any() or (diagonal == diagonal[0]).all():
        return False
    return bool(np.isnan(values[np.triu_indices(len(values), 1)]).all())


def _may_be_margins(values: np.ndarray) -> bool:
    """Whether the first row and column of a bare table are more like the numbers of its points than like values."""
    top = values[0, 1:]
    inner = values[1:, 1:]
    if len(top) < 3 or not np.array_equal(top, values[1:, 0]) or (top % 1).any() or len(set(top)) < len(top):
        return False
    gaps = np.abs(top[:, None] - top)
    if np.array_equal(gaps, inner):  # points on a line
        return False
    steps = np.diff(top)
    rising = (steps == 1).all() or (len(top) > 4 and (steps > 0).all())
    unlike = np.median(top) > 4 * inner.max() or (inner % 1 > 0).mean() > 0.5 or values[0, 0] != values[1, 1]
    return bool(rising or unlike)


def _key(name: str) -> str:
    """A name as it compares across the two margins: R rewrites a header's spaces, and puts X before a digit."""
    return re.sub(r"^x(?=\d)|[\W_]", "", name.casefold()) or name


def _holds_values(cells: list[str]) -> bool:
    filled = [cell for cell in cells[len(cells) > 1 :][:50] if not is_blank(cell) and cell.lstrip("-") != "inf"]
    return bool(filled) and 2 * sum(map(is_number, filled)) >= len(filled)


def _is_numeric_header(table: Table, rows: list[Row], firsts: list[str], width: int) -> bool:
    """Whether a first row of numbers names the columns: it repeats the first column, or counts them."""
    top = rows[0][1]
    if len(firsts) < 2:
        return False
    if sorted(top[1:]) == sorted(firsts) or (top[0] == "" and len(top) == len(firsts) + 1):
        return not is_number(top[0]) and _is_corner(table, rows, firsts)
    if top == firsts:
        return width == len(top) + 1
    counts = any(top == [str(i + first) for i in range(width)] for first in (0, 1))
    return len(firsts) == width and (counts or _are_ids_beside_a_matrix(top, rows[1:], 0))


def _are_ids_beside_a_matrix(names: list[str], rows: list[Row], skip: int) -> bool:
    """Whether distinct numbers are the one margin of rows that have a zero diagonal after their first `skip` cells."""
    if len(set(names)) < max(len(names), _FEWEST_TELLING_POINTS) or not all(map(is_number, names)):
        return False
    return all(is_zero(cell_at(cells, skip + row)) for row, (_, cells) in enumerate(rows))


def _is_corner(table: Table, rows: list[Row], firsts: list[str]) -> bool:
    """Whether a first cell that is no number heads numbered points, rather than begins a blank or damaged diagonal."""
    line, (corner, *names) = rows[0]
    numbers = [number for number in map(whole_number, names) if number is not None]
    is_heading = re.fullmatch(r"[^\W\d][^\d]*|Unnamed: 0", corner) and not is_blank(corner) and corner.lower() != "inf"
    blank_diagonal = all(i >= len(cells) or is_blank(cells[i]) for i, (_, cells) in enumerate(rows))
    if len(set(names)) < len(names):
        return False
    if len(set(numbers)) < len(names):
        if all(map(is_count, names)) or not all(map(is_number, names)):
            return True
        # Names such as 20411.000130 repeat in the first column, and so do the values of a symmetric matrix.
        if set(names) != set(firsts) or not (is_heading or corner == ""):
            return False
        if is_heading or _are_spelt_apart(names, [cell for _, cells in rows[1:] for cell in cells[1:]]):
            return True
        if blank_diagonal:
            return False
        raise _ambiguous_corner(table, line, corner)
    if is_heading:
        return True
    counting = min(numbers) in (0, 1) and max(numbers) - min(numbers) == len(numbers) - 1
    values = {whole_number(cell) for _, cells in rows[1:] for cell in cells[1:] if is_number(cell)}
    unlike_values = None in values or values <= {0, 1} or np.median(numbers) > 4 * max(filter(None, values))
    if corner == "" and (counting or unlike_values or (numbers == sorted(numbers) and not blank_diagonal)):
        return True
    raise _ambiguous_corner(table, line, corner)


def _are_spelt_apart(names: list[str], values: list[str]) -> bool:
    """Whether the names all have as many digits before and after their point, and no value has just so many."""
    of_names, of_values = ({re.sub(r"\d", "0", cell) for cell in cells} for cells in (names, values))
    is_telling = len(names) > 2 and len(values) > len(names)
    return is_telling and len(of_names) <= 1 + len(names) // 4 and of_names.isdisjoint(of_values)


def _ambiguous_corner(table: Table, line: int, corner: str) -> ValueError:
    return table.source.error(
        f"after its first cell, {shorten(corner)}, this row may hold values or the numbers that name the points. "
        "Pass header=False for values, or header=True for names.",
        line,
    )


def _columns(table: Table, frame: TableOutline) -> list[int]:
    """For each row, the column of the same point."""
    n = len(frame.lines)
    header = frame.header
    labels = frame.labels
    if header is None or labels is None or not frame.names_match:
        width = frame.width if header is None else len(header)
        if width != n:
            widths = [(line, len(row) - (labels is not None)) for line, row in table.after(frame.lines[0] - 1)]
            usual, count = Counter(size for _, size in widths).most_common(1)[0]
            odd = next((row for row in widths if row[1] > n), None) if usual == n and count > 1 else None
            if odd:
                raise table.source.error(f"this row has {odd[1]} values, but the table has {n} rows.", odd[0])
            raise table.source.error(f"the table is not square: it has {n:,} rows of values and {width:,} columns.")
        if header and labels and table.source.format is None and _are_other_names(header, labels):
            table.source.warn(
                f"the columns, such as {shorten(header[0])}, are not named as the rows, such as {shorten(labels[0])}, "
                'and are matched to them by position. If that is meant, pass format="matrix".'
            )
        return list(range(n))
    if header == labels:
        return list(range(n))
    exact = set(labels) <= set(header)
    position = {name if exact else _key(name): c for c, name in enumerate(header)}
    columns = [position.get(name if exact else _key(name), -1) for name in labels]
    if -1 in columns:
        row = columns.index(-1)
        raise table.source.error(f"the row {shorten(labels[row])} has no column of that name.", frame.lines[row])
    check_distinct(table.source, [header[c] for c in columns], frame.lines)
    sample = next(table.after(frame.lines[-1] - 1))[1][1:]
    for c in sorted(set(range(min(len(header), len(sample)))) - set(columns)):
        if is_number(sample[c]):
            raise table.source.error(f"the table is not square: the column {shorten(header[c])} has no row of its own.")
    return columns


def _are_other_names(header: list[str], labels: list[str]) -> bool:
    """Whether both margins have names of their own, which neither count the points nor shorten those of the other."""
    for names in (header, labels):
        digits = [re.sub(r"^\D*", "", name) for name in names]
        if any(digits == [str(first + place) for place in range(len(names))] for first in (0, 1)):
            return False
    return not all(a.startswith(b) or b.startswith(a) for a, b in zip(map(_key, header), map(_key, labels)))


def _fill_gaps(table: Table, frame: TableOutline, values: np.ndarray, past_end: np.ndarray) -> None:
    """Fill the diagonal, and a triangle that is wholly blank. Other gaps stay NaN, unless their row is cut short."""
    np.fill_diagonal(values, gaps_as_zeros(values.diagonal()))
    if not (gaps := np.isnan(values)).any():
        return
    lower = np.tri(len(values), k=-1, dtype=bool)
    for side in (lower.T, lower):
        if gaps[side].all():
            values[side], gaps[side] = values.T[side], False
            break
    names = frame.labels or frame.header
    skip = frame.labels is not None
    unwritten = gaps & past_end
    rows = np.flatnonzero(unwritten.any(axis=1)).tolist()
    widths = table.written_widths({frame.lines[row] for row in rows}) if rows else {}
    for row in rows:
        column = int(np.flatnonzero(unwritten[row])[-1])
        if widths[frame.lines[row]] - skip <= column:
            place = f"column {shorten(names[column])}" if names else f"value {column + 1}"
            raise table.source.error(f"the row ends before {place}. Fill it in, or write NA.", frame.lines[row])
