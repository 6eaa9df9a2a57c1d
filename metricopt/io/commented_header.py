"""A header behind a comment sign, as NumPy's `savetxt`, SNAP and many tools of biology write it."""

import copy
import csv
import re
from itertools import takewhile

from metricopt.graphs.cells import is_count, is_number
from metricopt.graphs.column_names import column_key, named_ends, weight_rank
from metricopt.io.table import REMARK, SAMPLE_ROWS, Table, words

_SIGN = re.compile(r"\s*(#+|%+|//)")
_CAPTION = re.compile(r"^ *(format|columns?|fields|header)\s*:", re.IGNORECASE)
# Words that make a comment a sentence, or the first line of a file of KONECT.
_PROSE = re.compile(
    r"[:=]|\b(of|the|in|on|by|for|and|with|between|is|are|graph|network|matrix|table|data|a?sym|bip)\b", re.IGNORECASE
)
_WIDEST_PLAIN_LIST = 3  # columns whose meaning no header is needed for


def with_commented_header(table: Table) -> Table:
    """The table with the comment that names its columns as its first row. Without such a comment, the table itself."""
    source = table.source
    if source.comments or source.header is False or not (source.head and REMARK.match(source.head[0][1])):
        return table
    if not table.sample or table.numeric_attributes or _has_own_header(table):
        return table
    comments = list(takewhile(lambda row: REMARK.match(row[1]), source.lines()))
    for line, text in reversed(comments[-SAMPLE_ROWS:]):
        if names := _column_names(table, _CAPTION.sub("", _SIGN.sub("", text, count=1)).strip("\n ")):
            headed = copy.copy(table)
            headed.commented_header = line, names
            vars(headed).pop("head", None)
            return headed
    return table


def _has_own_header(table: Table) -> bool:
    first, last = table.sample[0], table.sample[-1]
    lacks_numbers = any(map(is_number, last)) and not any(map(is_number, first))
    return first[:1] == [""] or lacks_numbers or named_ends(first) is not None


def _column_names(table: Table, comment: str) -> list[str] | None:
    """The cells of a comment, if they are a name for each column. It need not have the separator of the rows."""
    first = table.sample[0]
    separator = next((mark for mark in (table.separator, "\t", ",", ";") if mark and mark in comment), None)
    try:
        names = words(comment) if separator is None else next(csv.reader([comment], delimiter=separator))
    except csv.Error:
        return None
    names = [name.strip() for name in names]
    lacks_corner = len(names) == len(first) - 1 and first[0] in names
    if len(names) < 2 or len(set(names)) < len(names) or not (len(names) == len(first) or lacks_corner):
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
    names_a_weight = any(weight_rank(key) is not None for key in keys)
    is_laid_out = separator is not None and not any(" " in name for name in names[1:])
    return (
        names if names_a_weight or is_laid_out or len(names) > _WIDEST_PLAIN_LIST or table.source.wants_matrix else None
    )
