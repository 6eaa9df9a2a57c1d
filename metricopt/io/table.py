"""Lines as rows of cells: the separator, quotes and comments of a delimited file."""

import csv
import re
from collections import Counter, deque
from collections.abc import Iterator
from functools import cached_property
from itertools import chain, islice

from metricopt.graphs.cells import is_number
from metricopt.io.cells import Numbers
from metricopt.io.limits import MAX_CELLS
from metricopt.io.source import Line, Source, split_lines

Row = tuple[int, list[str]]

TITLE_ROWS = 30

SAMPLE_ROWS = 200
_SAMPLE_WIDTH = 1000
_EXCEL_HINT = re.compile(r'"?sep=(.)"?', re.IGNORECASE)
# A spreadsheet's error value is a bad cell, not a comment.
REMARK = re.compile(r"\s*(#(?!DIV/0!|N/A|NAME\?|NULL!|NUM!|REF!|VALUE!)|%|//\s|```)")
_NAME_WITH_MARK = re.compile(r"\s*[#%][^\s#%]")
_QUOTED = re.compile(r'"[^"]*"')
_WORD = re.compile(r'"([^"]*)"(?!\S)|(\S+)')
_TRAILING_REMARK = re.compile(r"\s#(\s.*)?$", re.DOTALL)
# networkx ends each line of an edge list with a dictionary.
_ATTRIBUTES = re.compile(r"[\s,;]\{('.*)?\}\s*$")
_NUMERIC_ATTRIBUTE = re.compile(r"'([^']{1,100})': (?:np\.\w+\()?-?\d")
_WEIGHT_ATTRIBUTE = re.compile(r"'weight': (?:np\.\w+\()?([^,)}]+)")


def words(line: str) -> list[str]:
    """Split at white space, keeping quoted text together."""
    if '"' not in line:
        return line.split()
    return [quoted.strip() or bare for quoted, bare in _WORD.findall(line)]


class Table:
    """A delimited file.

    Attributes:
        separator: None where any white space separates.
        sample: the first cells of the first rows, with `q` for each quoted text.
        commented_header: a comment that is read as a row, since it names the columns.
    """

    commented_header: Row | None = None

    def __init__(self, source: Source, separator: str | None = None) -> None:
        self.source = source
        lines = (line for _, line in source.lines() if not REMARK.match(line))
        sample = [line[:_SAMPLE_WIDTH].strip("\n ") for line in islice(lines, SAMPLE_ROWS)]
        hint = _EXCEL_HINT.fullmatch(sample[0]) if sample else None
        self._hint_line = source.head[0][0] if hint else 0
        self._has_attributes = any(_ATTRIBUTES.search(line) for line in sample)
        attributes = (found[0] for line in sample if (found := _ATTRIBUTES.search(line)))
        self.numeric_attributes = sorted({name for text in attributes for name in _NUMERIC_ATTRIBUTE.findall(text)})
        sample = [_ATTRIBUTES.sub("", line) for line in sample] or [line for _, line in source.head]
        stated = "\t" if source.sheet is not None else hint[1] if hint else separator
        self.separator = stated or _find_separator(sample)
        self.sample = [[cell.strip() for cell in _QUOTED.sub("q", line).split(self.separator)] for line in sample]
        self.numbers = Numbers(source, self.separator)

    def rows(self) -> Iterator[Row]:
        """Each row's line and its stripped cells, less the empty ones at its end. Every call reads the file anew."""
        blocks = self.source.blocks()
        started = False
        for block in blocks:
            for row in self.split(block, blocks, started):
                started = True
                yield row

    def is_plain(self, block: str) -> bool:
        """Whether a block surely holds no comment, and no dictionary of attributes."""
        if self._has_attributes or (self.separator is None and "#" in block):
            return False
        return not (any(mark in block for mark in "#%/`") and re.search(r"\n\s*[#%/`]", f"\n{block}"))

    def split(self, block: Line, later: Iterator[Line], started: bool) -> Iterator[Row]:
        """The rows of a block. A quoted cell that runs past its end takes in the next of the `later` blocks."""
        separator = self.separator
        pending = deque(split_lines(*block))

        def following() -> Iterator[Line]:
            while pending or (block := next(later, None)):
                if pending:
                    yield pending.popleft()
                elif block:
                    pending.extend(split_lines(*block))

        while pending:
            number, line = pending.popleft()
            if len(line) > MAX_CELLS and len(line.split(separator, MAX_CELLS)) > MAX_CELLS:
                raise self.source.error(f"the row has more than the limit of {MAX_CELLS:,} cells.", number)
            if self.commented_header is not None and number == self.commented_header[0]:
                yield number, list(self.commented_header[1])
                continue
            if line[0] in "#%/` \t" and REMARK.match(line) and self._is_comment(number, line, started):
                continue
            if number == self._hint_line:
                continue
            if self._has_attributes:
                line = _ATTRIBUTES.sub(self._weight_cell, line)
            if separator is None:
                cells = words(_TRAILING_REMARK.sub("", line) if "#" in line else line)
            elif '"' in line:
                cells = self._quoted_cells(number, line, following())
            else:
                cells = list(map(str.strip, line.split(separator)))
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                started = True
                yield number, cells

    @cached_property
    def head(self) -> list[Row]:
        """The first rows: all of a small file, and of a wide one enough to get past its title."""
        rows = self.rows()
        top = list(islice(rows, TITLE_ROWS))
        wide = any(len(cells) > _SAMPLE_WIDTH for _, cells in top)
        return top if wide else top + list(islice(rows, SAMPLE_ROWS - TITLE_ROWS))

    def after(self, line: int) -> Iterator[Row]:
        """The rows below a line."""
        rows = self.rows()
        first = next((row for row in rows if row[0] > line), None)
        return iter(()) if first is None else chain([first], rows)

    def written_widths(self, lines: set[int]) -> dict[int, int]:
        """How many cells some lines hold, with the empty ones at their ends."""
        texts = ((line, _QUOTED.sub("q", text)) for line, text in self.source.lines() if line in lines)
        return {line: len(text.split(self.separator)) for line, text in islice(texts, len(lines))}

    def _weight_cell(self, attributes: re.Match[str]) -> str:
        weight = _WEIGHT_ATTRIBUTE.search(attributes[0])
        return f"{self.separator or ' '}{weight[1] if weight else 1}"

    def _quoted_cells(self, number: int, line: str, lines: Iterator[tuple[int, str]]) -> list[str]:
        """A quoted cell may hold line breaks, so this may take further lines."""
        ended = False

        def rest() -> Iterator[str]:
            nonlocal ended
            yield from (text for _, text in islice(lines, TITLE_ROWS))
            ended = True

        try:
            cells = next(csv.reader(chain([line], rest()), delimiter=self.separator or " ", skipinitialspace=True))
        except (csv.Error, ValueError) as error:
            raise self.source.error(f"this row cannot be split into cells ({error}).", number) from None
        if ended or any("\n" in cell and f"{self.separator}" in cell.split("\n", 1)[1] for cell in cells):
            raise self.source.error("a quotation mark opens a cell and is not closed. Close it or remove it.", number)
        return [cell.strip() for cell in cells]

    def _is_comment(self, number: int, line: str, started: bool) -> bool:
        """Tell a comment from a row whose first name begins with # or %, as a hashtag does."""
        if self.source.comments is not None:
            return self.source.comments or not _NAME_WITH_MARK.match(line)
        cells = [cell.strip() for cell in line.split(self.separator)]
        if not _NAME_WITH_MARK.match(line) or len(cells) < 2:
            return True
        if self._names_have_marks:
            return False
        widths = {len(row) for row in self.sample[-5:]}
        numbered = is_number(cells[0][1:]) or all(is_number(row[0]) for row in self.sample[-5:] if row)
        is_like_row = started or is_number(cells[-1]) or any(cells[1] in row[:2] for row in self.sample)
        if numbered or len(cells) not in widths or not is_like_row:
            return True
        raise self.source.error(
            f"this may be a comment, or a row whose first name begins with {cells[0][0]}. "
            "Pass comments=True to skip such lines, or comments=False to read them.",
            number,
        )

    @cached_property
    def _names_have_marks(self) -> bool:
        rows = [line.split(self.separator) for _, line in self.source.head]
        return any(len(row) > 1 and re.match(r"\s*#[^\W\d]\w*\s*$", row[1]) for row in rows)


def _find_separator(lines: list[str]) -> str | None:
    """The first of tab, semicolon, bar and comma that most lines hold outside quotes; otherwise white space."""
    lines = [re.sub(r"(?<=[,;])[ \t]+", "", _QUOTED.sub("q", line)).rstrip() for line in lines]
    # The end of the sample is past any title.
    lines = lines[len(lines) // 3 :]
    counts = Counter(mark for line in lines for mark in "\t;|," if mark in line)
    common = [mark for mark in "\t;|," if 2 * counts[mark] >= max(len(lines), 1)]
    if not common:
        return None
    separator = common[0]
    if "," in common and separator in ";|" and counts[","] > counts[separator]:
        separator = ","
    split = [line.split() for line in lines]
    if separator == "\t" and all(is_number(word) for row in split for word in row[1:]):
        mixed = any(re.search(r"(^|\s)[-\d.]+ +[-\d]", line) for line in lines)
        return None if mixed else separator
    if separator == "," and all(_has_decimal_commas(row) for row in split):
        return None
    return separator


def _has_decimal_commas(row: list[str]) -> bool:
    """Whether the commas of a line split at white space all lie inside numbers, as in `a b 0,5`."""
    return len(row) > 2 and all(is_number(word) for i, word in enumerate(row) if i >= 2 or "," in word)
