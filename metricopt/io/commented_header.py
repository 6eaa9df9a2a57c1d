"""A header behind a comment sign, as NumPy's `savetxt`, SNAP and many tools of biology write it."""

import copy
import csv
import re
from collections import deque

from metricopt.graphs.cells import is_count, is_number
from metricopt.graphs.column_names import column_key, named_ends, weight_rank
from metricopt.io.limits import MAX_CELLS
from metricopt.io.source import Line
from metricopt.io.table import REMARK, SAMPLE_ROWS, TITLE_ROWS, Table, words

_SIGN = re.compile(r"\s*(#+|%+|//)")
_CAPTION = re.compile(r"^ *(format|columns?|fields|header)\s*:", re.IGNORECASE)
# Words that make a comment a sentence, or the first line of a file of KONECT.
_PROSE = re.compile(
    r"[:=]|\b(of|the|in|on|by|for|and|with|between|is|are|graph|network|matrix|table|data|edges|list|a?sym|bip)\b",
    re.IGNORECASE,
)
_WIDEST_PLAIN_LIST = 3  # columns whose meaning no header is needed for


def with_commented_header(table: Table) -> Table:
    """The table with the comment that names its columns as its first row. Without such a comment, the table itself."""
    source = table.source
    if source.comments or source.header is False or table.numeric_attributes:
        return table
    if not any(REMARK.match(text) for _, text in source.head[:TITLE_ROWS]):
        return table
    comments, first = _top(table)
    if not first or _is_header(first, table.sample[-1]):
        return table
    for line, text in reversed(comments):
        if names := _column_names(table, _CAPTION.sub("", _SIGN.sub("", text, count=1)).strip("\n "), first):
            headed = copy.copy(table)
            headed.commented_header = line, names
            vars(headed).pop("head", None)
            return headed
    return table


def _top(table: Table) -> tuple[list[Line], list[str]]:
    """The last comments above the first row that is no title, and the cells of that row."""
    comments: deque[Line] = deque(maxlen=TITLE_ROWS)
    titles = 0
    for line, text in table.source.lines():
        if REMARK.match(text):
            comments.append((line, text))
            continue
        cells = _cells(text, table.separator)
        if sum(map(bool, cells)) > 1:
            return list(comments), cells
        titles += 1
        if titles == TITLE_ROWS:
            break
    return [], []


def _cells(text: str, separator: str | None) -> list[str]:
    """The cells of one line, less the empty ones at its end. There are none if it cannot be split."""
    try:
        cells = words(text) if separator is None else next(csv.reader([text[:MAX_CELLS]], delimiter=separator), [])
    except (csv.Error, ValueError):
        return []
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _is_header(first: list[str], later: list[str]) -> bool:
    lacks_numbers = any(map(is_number, later)) and not any(map(is_number, first))
    return first[0] == "" or lacks_numbers or named_ends(first) is not None


def _column_names(table: Table, comment: str, first: list[str]) -> list[str] | None:
    """The cells of a comment, if they name those of the first row. It need not have the separator of the rows."""
    separator = next((mark for mark in (table.separator, "\t", ",", ";") if mark and mark in comment), None)
    names = _cells(comment, separator)
    lacks_corner = len(names) == len(first) - 1 and first[0] in names
    # The last cells of the first row may be empty.
    fits = len(names) == len(first) or lacks_corner or len(first) < len(names) == max(map(len, table.sample))
    if len(names) < 2 or len(set(names)) < len(names) or not fits:
        return None
    if any(map(is_number, names)):
        is_square = len(table.sample) == min(len(names), SAMPLE_ROWS)
        return names if is_square and len(names) > _WIDEST_PLAIN_LIST and all(map(is_count, names)) else None
    keys = list(map(column_key, names))
    wanted = {column_key(name) for name in table.source.columns or () if isinstance(name, str)}
    if table.source.header or named_ends(names) or (wanted and wanted <= set(keys)):
        return names
    is_sentence = _PROSE.search(comment) and (separator is None or any(" " in name for name in names[1:]))
    if is_sentence or not any(map(is_number, first)):
        return None
    if separator is not None and not any(" " in name for name in names[1:]):
        return names
    # A few words may also be a title. One that speaks of a measure is, unless that word stands where weights do.
    measures = [position for position, key in enumerate(keys) if weight_rank(key.removesuffix("s")) is not None]
    if measures:
        return names if measures[0] >= 2 and not table.source.wants_matrix else None
    return names if len(names) > _WIDEST_PLAIN_LIST or table.source.wants_matrix else None
