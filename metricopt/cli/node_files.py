"""Files that flags name, with a row for each node: its name, and perhaps a value."""

import csv
import gzip
import re
from collections.abc import Container
from pathlib import Path

_SEPARATORS = "\t,; "  # the first of these that the first row holds separates the columns
_FORMULA = re.compile(r"(?![-+]?[0-9]+(\.[0-9]+)?\Z)(\s*[-=+@\uff0d\uff1d\uff0b\uff20]|[\t\r])")


def disarmed(name: str) -> str:
    """The name as a cell. A spreadsheet runs one such as =A1, quoted or not, unless an apostrophe comes first.

    A name that looks disarmed already gets one more apostrophe too, so that no two names become one.
    """
    return f"'{name}" if _FORMULA.match(name.lstrip("'")) else name


def read_names(path: Path, flag: str, known: Container[str]) -> list[str]:
    """The first column."""
    return [row[0] for row in _rows(path, flag, known, _SEPARATORS.strip(" "))]


def read_values(path: Path, flag: str, known: Container[str]) -> dict[str, str | None]:
    """The second column by the first, as `--output` writes labels. An empty cell is None."""
    values: dict[str, str | None] = {}
    for name, *rest in _rows(path, flag, known, _SEPARATORS):
        if name in values:
            raise ValueError(f"{flag} {path} has two rows for {name!r}. Give one for each node.")
        values[name] = (rest[0] or None) if rest else None
    if not any(name in known and value is not None for name, value in values.items()):
        raise ValueError(f"{flag} {path} has a value for no node of the graph. Expected rows such as: name,value")
    return values


def _rows(path: Path, flag: str, known: Container[str], separators: str) -> list[list[str]]:
    try:
        with (gzip.open if path.suffix == ".gz" else open)(path, "rt", encoding="utf-8-sig", newline="") as file:
            lines = list(file)
        separator = next((mark for mark in separators if lines and mark in lines[0]), ",")
        rows = [[cell.strip() for cell in row] for row in csv.reader(lines, delimiter=separator, skipinitialspace=True)]
    except (UnicodeError, csv.Error) as error:
        raise ValueError(f"{flag} {path} is not a table in UTF-8: {error}.") from None
    rows = [row for row in rows if any(row)]
    for row in rows:
        if row[0].startswith("'") and row[0][1:] in known and (row[0] not in known or disarmed(row[0][1:]) == row[0]):
            row[0] = row[0][1:]
    has_header = bool(rows) and rows[0][0] not in known and rows[0][0].lower() in ("node", "name", "id")
    return rows[has_header:]
