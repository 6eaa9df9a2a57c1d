"""A sheet of an .xlsx workbook, which openpyxl reads, as the text that the readers of tables take."""

import csv
import dataclasses
import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from decimal import Decimal
from typing import Any

from metricopt.graphs.cells import is_number
from metricopt.graphs.frames import optional
from metricopt.graphs.typed_values import DURATIONS, seconds
from metricopt.io.source import FileFormatError, Source

_MAX_ROWS = 1 << 20  # of a sheet in Excel
_MERGED_ROWS = re.compile(rb'mergeCell ref="([A-Z]{1,3})(\d{1,7}):\1(\d{1,7})"')
_SECONDS_PER_DAY = 86_400
_DAY_ZERO = datetime.datetime(1899, 12, 31)
_FIRST_DATE = datetime.datetime(1900, 3, 1)  # what is earlier is a duration of a few days, shown as hours


class _Float(str):
    """The text of a cell that holds a float, and no text."""


def is_workbook(source: Source) -> bool:
    try:
        with source.open() as stream, zipfile.ZipFile(stream) as archive:
            return "xl/workbook.xml" in archive.namelist()
    except zipfile.BadZipFile:
        return source.suffix in (".xlsx", ".xlsm")


def sheet_as_text(source: Source) -> Source:
    """A source whose lines are the rows of the only sheet with a table, or of the one that `layer` names."""
    openpyxl = optional("openpyxl", "excel", f"{source.path}: reading a workbook")
    data = b"".join(source.chunks())
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            source.check_unpacked(sum(member.file_size for member in archive.infolist()))
        with warnings.catch_warnings(action="ignore"):  # of styles and extensions, which are not used
            values, formulas = (
                openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=only) for only in (True, False)
            )
            filled = [sheet.title for sheet in values.worksheets if any(map(any, _texts(source, sheet)))]
            if not filled:
                raise source.error("the workbook is empty.")
            # A sheet with never two cells in a row holds notes.
            tables = [name for name in filled if any(sum(map(bool, row)) > 1 for row in _texts(source, values[name]))]
            filled = tables if tables and source.layer is None else filled
            title = source.notes["layer"] = filled[source.choose_layer(filled, "sheets")]
            merged = _merged_cells(data, values[title])
            text = _text(source, values[title], formulas[title], merged)
    except (FileFormatError, MemoryError):
        raise
    except Exception as error:  # zipfile, the XML parser and openpyxl each have error types of their own.
        raise source.error(f"not a valid workbook ({error!s:.200}). Save it again, or save the sheet as CSV.") from None
    return dataclasses.replace(source, sheet=text, layer=None, encoding="utf-8")


def _texts(source: Source, sheet: Any) -> Iterator[list[str]]:
    sheet.reset_dimensions()  # Some writers state them wrongly.
    size = 0
    for line, row in enumerate(sheet.iter_rows(values_only=True), 1):
        if line > _MAX_ROWS:
            raise source.error(f"the sheet has more than the limit of {_MAX_ROWS:,} rows.")
        cells = list(map(_cell_text, row))
        size += 8 * len(cells) + sum(map(len, cells))
        source.check_unpacked(size)
        yield cells


def _cell_text(value: Any) -> str:
    """A duration is the number of days that the workbook stores, and TRUE is 1."""
    if isinstance(value, datetime.datetime) and _DAY_ZERO <= value < _FIRST_DATE:
        value -= _DAY_ZERO
    if isinstance(value, DURATIONS):
        value = seconds(value) / _SECONDS_PER_DAY
    if isinstance(value, bool):
        value = int(value)
    if isinstance(value, float):
        return _Float(value)
    return "" if value is None else " ".join(str(value).splitlines())


def _without_decimal_mark(number: str) -> str:
    """The same number in a spelling that no convention for decimals and thousands can change: 1.125 is 1125e-3."""
    sign, digits, exponent = Decimal(number.removesuffix(".0")).as_tuple()
    if not isinstance(exponent, int):
        return number
    return f"{'-' * sign}{''.join(map(str, digits))}{f'e{exponent}' if exponent else ''}"


def _merged_cells(data: bytes, sheet: Any) -> list[tuple[int, range]]:
    """The column and the rows, from 0, of each cell that spans rows. A sheet that is streamed does not list them."""
    from openpyxl.utils import column_index_from_string

    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        spans = _MERGED_ROWS.findall(archive.read(sheet._worksheet_path))
    return [(column_index_from_string(name.decode()) - 1, range(int(top) - 1, int(end))) for name, top, end in spans]


def _text(source: Source, values: Any, formulas: Any, merged: list[tuple[int, range]]) -> bytes:
    rows = list(_texts(source, values))
    # pandas merges the cells of a MultiIndex that repeat the one above.
    for column, span in merged:
        for cells in rows[span.start + 1 : span.stop]:
            if column < min(len(cells), len(rows[span.start])) and any(cells):
                cells[column] = rows[span.start][column]
    if source.decimal == "," or any("," in cell and is_number(cell) for cells in rows for cell in cells):
        rows = [[_without_decimal_mark(cell) if type(cell) is _Float else cell for cell in cells] for cells in rows]
    if any("" in cells for cells in rows):
        for line, (cells, written) in enumerate(zip(rows, _texts(source, formulas)), 1):
            # One that can give empty text, as =IF(..., "") does, may well have been computed.
            if any(not cell and text.startswith("=") and '""' not in text for cell, text in zip(cells, written)):
                raise source.error("a formula has no stored value. Open the workbook and save it again.", line)
    # A table may begin in any column.
    margin = min(next(c for c, cell in enumerate(cells) if cell) for cells in rows if any(cells))
    width = max(map(len, rows))
    text = io.StringIO()
    source.check_unpacked(width * len(rows))
    padded = (cells[margin:] + [""] * (width - max(len(cells), margin)) for cells in rows)
    csv.writer(text, delimiter="\t", lineterminator="\n").writerows(padded)
    return text.getvalue().encode()
