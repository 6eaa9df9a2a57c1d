"""Cells of text as numbers."""

import math
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import islice
from typing import TypeVar

import numpy as np

from metricopt.graphs.cells import is_blank, is_number, shorten
from metricopt.io.source import Source
from reductions.arrays import Floats

Item = TypeVar("Item")

BATCH = 1 << 14

_DURATION_OF_PANDAS = re.compile(r"(-?\d+) days \+?(\d\d):(\d\d):(\d\d(?:\.\d+)?)")
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}([{other}\u00a0\u202f']\d{{3}})+([{mark}]\d*)?")
    for mark, other in (".,", ",.")
}


def batched(items: Iterable[Item], size: int = BATCH) -> Iterator[list[Item]]:
    remaining = iter(items)
    while batch := list(islice(remaining, size)):
        yield batch


class Numbers:
    """Reads the numbers of one file, with one decimal mark throughout: the first cells that show one settle it."""

    def __init__(self, source: Source, separator: str | None = None) -> None:
        self._source = source
        self._separator = separator
        self.mark = source.decimal

    def parse(
        self,
        cells: Sequence[str],
        line_of: Callable[[int], int],
        remedy: str = "",
        *,
        gaps: bool = False,
        links: bool = False,
    ) -> Floats:
        """Finite values, or an error with the line of the first bad cell.

        With `gaps`, a blank cell is NaN. With `links`, a cell that spells infinity is infinite.
        """
        if gaps and (blanks := {cell for cell in set(cells) if len(cell) <= 4 and is_blank(cell)}):
            values = self.parse(["0" if cell in blanks else cell for cell in cells], line_of, remedy)
            values[[cell in blanks for cell in cells]] = np.nan
            return values
        text = "".join(cells)
        if self.mark is None and ("," in text or "." in text):
            self.mark = self._find_mark(cells, line_of, has_comma="," in text)
        if "_" not in text and not (self.mark == "," and "." in text):
            plain = cells if self.mark != "," else [cell.replace(",", ".") for cell in cells]
            try:
                values = np.fromiter(map(float, plain), np.float64, len(cells))
                if np.isfinite(values).all():
                    return values
            except ValueError:
                pass
        values = np.fromiter(map(self._value, cells), np.float64, len(cells))
        for index in np.flatnonzero(~np.isfinite(values)).tolist():
            if links and np.isinf(values[index]) and "inf" in cells[index].lower():
                continue
            found = shorten(cells[index]) if cells[index] else "an empty cell"
            mark = " with a decimal comma" if self.mark == "," else ""
            raise self._source.error(f"expected a finite number{mark}; found {found}. {remedy}".strip(), line_of(index))
        return values

    def _value(self, cell: str) -> float:
        mark = self.mark or "."
        cell = cell.replace("\u2212", "-")
        if duration := _DURATION_OF_PANDAS.fullmatch(cell):
            days, hours, minutes, seconds = map(float, duration.groups())
            return ((days * 24 + hours) * 60 + minutes) * 60 + seconds
        if _GROUPED[mark].fullmatch(cell):
            cell = re.sub(rf"[^-\d{mark}]", "", cell)
        elif "_" in cell or (mark == "," and "." in cell):
            return math.nan
        try:
            return float(cell.replace(mark, "."))
        except ValueError:
            return math.nan

    def _find_mark(self, cells: Sequence[str], line_of: Callable[[int], int], has_comma: bool) -> str:
        if not has_comma and self._separator != ";":
            return "."
        numbers = [(index, cell.replace("\u2212", "-")) for index, cell in enumerate(cells) if is_number(cell)]
        points = sum("." in cell and not _GROUPED[","].fullmatch(cell) for _, cell in numbers)
        commas = sum("," in cell and not _GROUPED["."].fullmatch(cell) for _, cell in numbers)
        if points or commas:
            return "." if points >= commas else ","
        for index, cell in numbers:
            if "." in cell or ("," in cell and self._separator != ";"):
                raise self._source.error(
                    f'the mark in {cell} may set off decimals or thousands. Pass decimal="." or decimal=",".',
                    line_of(index),
                )
        return "," if has_comma else "."
