"""Split a block of regular rows with NumPy's C parser, which is many times faster than a loop over its lines."""

import re
from collections.abc import Sequence

import numpy as np

from metricopt.io.names import LONGEST_PACKED
from metricopt.io.table import Table

_ODD_SPACE = re.compile(r"[^\S \t\n]")


class PlainRows:
    """Gives what `Table.split` would, or None for a block with anything unusual, which is then left to that."""

    def __init__(self, table: Table, width: int, names: Sequence[int], weight: int | None) -> None:
        self._table = table
        self._width = width
        self._names = names
        self._weight = weight
        self._name_bytes = 8

    def split(self, block: str) -> tuple[list[np.ndarray], np.ndarray | None] | None:
        """The columns of names as UTF-8, and the weights: finite numbers, or text if its decimal mark is no point."""
        separator = self._table.separator
        has_quotes = '"' in block
        if not self._table.is_plain(block) or block.isspace() or (has_quotes and block.count('"') % 2):
            return None
        if separator is None and has_quotes and re.search(r'[^\s"]"[^\s]|""', block):
            return None
        if block.isascii():
            if any(space in block for space in "\x0b\x0c\x1c\x1d\x1e\x1f"):
                return None
        elif _ODD_SPACE.search(block) or (separator is None and "\t" in block):
            return None
        else:
            # NumPy stores a character as its byte in Latin-1, where some bytes of UTF-8 would pass for white space.
            block = block.encode().decode("latin-1")
            separator = separator or " "
        lines = block.split("\n")[:-1]
        rows = self._load(lines, separator, "." in block)
        if rows is None or len(rows) != len(lines):
            return None
        names = [np.ascontiguousarray(rows[str(column)]) for column in self._names]
        if " " in block or (separator != "\t" and "\t" in block):
            names = [np.strings.strip(column) if _is_padded(column) else column for column in names]
        letters = [column.view(np.uint8).reshape(len(rows), -1) for column in names]
        if not all(column[:, 0].all() and not (has_quotes and (column == ord('"')).any()) for column in letters):
            return None
        weights = None if self._weight is None else np.ascontiguousarray(rows[str(self._weight)])
        if weights is None or ("".join(weights).isascii() if weights.dtype == object else np.isfinite(weights).all()):
            return names, weights
        return None

    def _load(self, lines: list[str], separator: str | None, has_point: bool) -> np.ndarray | None:
        """NumPy cuts a name to its field in silence, so the fields grow until none is full."""
        is_plain = self._table.numbers.mark == "." or not (has_point or self._table.numbers.mark)
        for size in (size for size in (8, 16, 24, 40, 64, LONGEST_PACKED) if size >= self._name_bytes):
            kinds = dict.fromkeys(range(self._width), "S1") | dict.fromkeys(self._names, f"S{size}")
            kinds |= {} if self._weight is None else {self._weight: "f8" if is_plain else "O"}
            fields = [(str(column), kind) for column, kind in kinds.items()]
            try:
                rows = np.loadtxt(lines, fields, comments=None, delimiter=separator, quotechar='"', ndmin=1)
            except (TypeError, ValueError):
                return None
            self._name_bytes = size
            names = (np.ascontiguousarray(rows[str(column)]) for column in self._names)
            if not any(column.view(np.uint8)[size - 1 :: size].any() for column in names):
                return rows
        return None


def _is_padded(names: np.ndarray) -> bool:
    """Whether some name begins with white space, or has some before the zeros that fill its field."""
    letters = names.view(np.uint8)
    return bool(
        (letters[:: names.itemsize] <= 32).any() or ((letters[:-1] - np.uint8(1) < 32) & (letters[1:] == 0)).any()
    )
