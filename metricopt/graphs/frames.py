"""Tables in memory, from pandas, Polars or any other source of Arrow data, as squares or as lists of pairs."""

import importlib
import re
import sys
from collections.abc import Callable, Hashable, Sequence
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from metricopt.graphs.cells import counts_from_zero, shorten
from metricopt.graphs.column import SAMPLE_ROWS, Column, ColumnError, overlap
from metricopt.graphs.column_names import INDEX, KEY, column_key, named_ends
from metricopt.graphs.numbering import Numbering, number_integers
from metricopt.graphs.table_rule import TableReading, find_weight, read_columns
from metricopt.graphs.typed_values import objects, typed_column
from reductions.arrays import Ints


class Frame(NamedTuple):
    """A table whose columns are fetched one at a time, each as an array that keeps the type of its values.

    The first `levels` columns come from the index of a pandas object. None or NaN stands for a missing value.
    """

    names: list[str]
    rows: int
    fetch: Callable[[int, int], np.ndarray]
    levels: int = 0

    def values(self, column: Column) -> np.ndarray:
        return self.fetch(column.position, self.rows)

    def columns(self) -> list[Column]:
        samples = (self.fetch(c, SAMPLE_ROWS).tolist() for c in range(len(self.names)))
        return [Column(c, name, list(map(text_of, cells))) for c, (name, cells) in enumerate(zip(self.names, samples))]


def is_instance(data: Any, package: str, name: str) -> bool:
    """An object of a package that was never imported cannot exist, so nothing is imported to find out."""
    return package in sys.modules and isinstance(data, getattr(sys.modules[package], name, ()))


def optional(module: str, extra: str, purpose: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        needed = module.partition(".")[0]
        raise ValueError(f'{purpose} needs {needed}. Install it with: pip install "metricopt[{extra}]"') from None


def text_of(value: Any) -> str:
    """A value as a file would hold it."""
    return "NA" if value is None else str(int(value) if isinstance(value, bool | np.bool_) else value)


def as_frame(data: Any) -> Frame | None:
    """None for anything but a table. A pandas Series is one if a MultiIndex gives it pairs."""
    if is_instance(data, "pandas", "MultiIndex"):
        data = sys.modules["pandas"].DataFrame(index=data)
    if is_instance(data, "pandas", "Series"):
        return _from_pandas(data.to_frame("weight")) if data.index.nlevels > 1 else None
    if is_instance(data, "pandas", "DataFrame"):
        return _from_pandas(data)
    if is_instance(data, "polars", "DataFrame"):
        return Frame(data.columns, len(data), lambda c, rows: _polars_values(data.to_series(c).head(rows)))
    if isinstance(data, np.ndarray) and data.dtype.names and data.ndim == 1:
        return _from_records(data)
    if not hasattr(data, "__arrow_c_stream__") or len(getattr(data, "shape", (0, 0))) != 2:
        return None
    return from_arrow(optional("pyarrow", "arrow", f"Reading a {type(data).__name__}").table(data))


def from_arrow(table: Any) -> Frame:
    """An index that pandas stored in the last columns, or as a range in the metadata, comes first again."""
    stored = (table.schema.pandas_metadata or {}).get("index_columns", ())
    index = [table.column_names.index(name) for name in stored if isinstance(name, str) and name in table.column_names]
    order = index + [c for c in range(table.num_columns) if c not in index]
    unnamed = r"level_\1" if len(index) > 1 else ""
    names = [re.sub(r"^__index_level_(\d+)__$", unnamed, table.column_names[c]) for c in order]
    levels = len(index) if len(index) > 1 else 0
    frame = Frame(names, len(table), lambda c, rows: _arrow_values(table.column(order[c]).slice(0, rows)), levels)
    if len(stored) != 1 or not isinstance(stored[0], dict):
        return frame
    counted = range(stored[0]["start"], stored[0]["stop"], stored[0]["step"])
    if len(counted) != frame.rows:  # rows were added or dropped after pandas wrote it
        return frame
    indexed = _with_index(frame, stored[0]["name"], np.arange(counted.start, counted.stop, counted.step))
    names_columns = len(names) == frame.rows and set(names) == set(map(str, counted)) and not counts_from_zero(names)
    return indexed if names_columns or _index_holds_ends(indexed) else frame


def _from_pandas(data: Any) -> Frame:
    levels = data.index.nlevels if data.index.nlevels > 1 else 0

    def fetch(c: int, rows: int) -> np.ndarray:
        return _pandas_values(data.index[:rows].get_level_values(c) if c < levels else data.iloc[:rows, c - levels])

    index = [f"level_{c}" if name is None else str(name) for c, name in enumerate(data.index.names[:levels])]
    frame = Frame([*index, *map(str, data.columns)], len(data), fetch, levels)
    if levels or data.index.name is None:
        return frame
    indexed = _with_index(frame, data.index.name, _pandas_values(data.index))
    return indexed if _index_holds_ends(indexed) else frame


def _with_index(frame: Frame, name: Any, index: np.ndarray) -> Frame:
    """The frame with its index as a first column."""
    names = ["" if name is None else str(name), *frame.names]
    return Frame(names, frame.rows, lambda c, rows: frame.fetch(c - 1, rows) if c else index[:rows])


def _index_holds_ends(indexed: Frame) -> bool:
    """Whether the first column is one end of the pairs, as after `set_index("source")`, and no mere key of the rows."""
    if ends := named_ends(indexed.names):
        return 0 in ends
    key = column_key(indexed.names[0])
    if INDEX.fullmatch(key) or len(indexed.names) < 2:
        return False
    index, *others = indexed._replace(names=indexed.names[:4]).columns()
    if len(others) < 3:
        return len(others) < 2 or others[1].kind != others[0].kind or overlap(index, others[0]) > overlap(*others)
    return not KEY.fullmatch(key) and overlap(index, others[0]) > overlap(*others[:2])


def _from_records(records: np.ndarray) -> Frame:
    """A field that holds two values, as dedupe's `pairs` does, holds the two ends."""
    columns: dict[str, np.ndarray] = {}
    for name in records.dtype.names or ():
        field = records[name]
        if field.shape[1:] == (2,):
            columns["source"], columns["target"] = field.T
        elif field.ndim == 1:
            columns[name] = field
        else:
            raise ValueError(f"The field {name!r} has the shape {field.shape[1:]}. Expected one value, or a pair.")
    arrays = [field if field.dtype.kind in "biuf" else typed_column(field.tolist()) for field in columns.values()]
    return Frame(list(columns), len(records), lambda c, rows: arrays[c][:rows])


def _pandas_values(column: Any) -> np.ndarray:
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "biuf":
        return column.to_numpy()
    values = objects(column.astype(object).tolist())
    values[np.asarray(column.isna())] = None
    return typed_column(values)


def _polars_values(column: Any) -> np.ndarray:
    plain = str(column.dtype) in ("Int32", "Int64", "UInt32", "UInt64", "Float32", "Float64")
    return column.to_numpy() if plain and not column.null_count() else typed_column(column.to_list())


def _arrow_values(column: Any) -> np.ndarray:
    plain = str(column.type).startswith(("int", "uint", "float", "double"))
    is_text = str(column.type) in ("string", "large_string")
    if is_text or (plain and not column.null_count):
        return column.to_numpy()
    return typed_column(column.to_pylist())


def as_square(frame: Frame, surely: bool = False) -> tuple[list[Hashable] | None, np.ndarray] | None:
    """The names and values of a frame without an index, if it is square but for a first or last column of names.

    A few pairs are square by accident, so a small frame must be symmetric too, unless it is `surely` a matrix.
    """
    n = frame.rows
    width = len(frame.names)
    names: list[Hashable] | None = None
    order = list(range(width))
    if width == n + 1 and n > 1 and not counts_from_zero(frame.names):
        for margin in (0, n):
            position = {name: c for c, name in enumerate(frame.names) if c != margin}
            labels = frame.fetch(margin, n).tolist()
            if set(map(str, labels)) == set(position) and len(position) == n:
                names = labels
                order = [position[str(label)] for label in labels]
    if len(order) != n or n == 0 or frame.levels:
        return None
    columns = [frame.fetch(c, n) for c in order]
    if any(isinstance(value, str) for column in columns if column.dtype == object for value in column):
        return None
    try:
        values = np.column_stack([column.astype(float) if column.dtype == object else column for column in columns])
    except (TypeError, ValueError):
        return None
    few = (n <= 3 and not surely) or named_ends(frame.names) is not None
    if names is None and few and not np.array_equal(values, values.T, equal_nan=True):
        return None
    made_up = all(re.fullmatch(rf"(column_|f)?{c}", name) for c, name in enumerate(frame.names))
    return names or (None if made_up or len(set(frame.names)) < n else list(frame.names)), values


def read_frame(
    frame: Frame, doubts: list[str], *, weighted: bool = True, needs_values: bool | None = None
) -> TableReading:
    """The rule for tables, with the pairs of a MultiIndex as one more candidate for the ends."""
    columns = frame.columns()
    index, plain = columns[: frame.levels], columns[frame.levels :]
    # Whoever passes a frame of three columns has chosen the third.
    is_index_named = named_ends(frame.names[: frame.levels]) and not named_ends(frame.names[frame.levels :])
    if not index or (_holds_pairs(plain) and not is_index_named):
        needs_values = len(plain) == 3 if needs_values is None else needs_values
        reading = read_columns(plain, doubts, weighted=weighted, needs_values=needs_values)
        if len(index) == 2 and not named_ends([column.name or "" for column in plain]) and overlap(*index) > 0:
            doubts.append(f"the ends are read from {reading.ends[0]} and {reading.ends[1]}, not from the MultiIndex.")
        return reading
    try:
        if len(index) == 2:
            weight = find_weight(plain, doubts, needs_values=len(plain) == 1) if weighted else None
            return TableReading((index[0], index[1]), None, weight)
        if named_ends(frame.names[: frame.levels]):
            return read_columns(columns, doubts, weighted=weighted)
    except ColumnError as error:
        raise ColumnError(f"the pairs are in the MultiIndex, and {error}") from None
    raise ColumnError(f"the MultiIndex has {len(index)} levels, where pairs have two. Call reset_index() first.")


def _holds_pairs(columns: Sequence[Column]) -> bool:
    """Whether the columns hold nodes, rather than the features of the pairs in the index."""
    if named_ends([column.name or "" for column in columns]):
        return True
    if len(columns) < 2 or columns[0].kind != columns[1].kind or columns[0].kind == "real":
        return False
    names = {*columns[0].values, *columns[1].values}
    has_loops = any(a == b for a, b in zip(columns[0].sample, columns[1].sample))
    return columns[0].kind == "text" or (len(names) > 2 and overlap(*columns[:2]) > 0 and not has_loops)


def number_nodes(
    frame: Frame, reading: TableReading, doubts: list[str], *, strips: bool = False
) -> tuple[list[Hashable], Ints, Ints]:
    """The nodes in order of appearance, and the two ends of each row as positions among them.

    With `strips`, names lose the spaces around them, as they do in a text file.
    """
    left, right = (_ids(frame, column, doubts) for column in reading.ends)
    if reading.datasets is not None:
        sets = (_ids(frame, column, doubts).tolist() for column in reading.datasets)
        left, right = (objects(list(zip(dataset, ids.tolist()))) for dataset, ids in zip(sets, (left, right)))
    if left.dtype == right.dtype and left.dtype.kind in "iu":
        keys, positions = number_integers(np.column_stack([left, right]).ravel())
        return keys.tolist(), positions[0::2], positions[1::2]
    numbering = Numbering()
    try:
        positions = numbering.positions(chain.from_iterable(zip(left.tolist(), right.tolist())))
    except TypeError as error:
        raise ValueError(f"A node's name must be hashable, as a number, text or a tuple is ({error}).") from None
    if strips and any(type(name) is str and name != name.strip() for name in numbering):
        padded = numbering
        numbering = Numbering()
        positions = numbering.positions(name.strip() if type(name) is str else name for name in padded)[positions]
    for name in numbering:
        if type(name) is int and str(name) in numbering:
            doubts.append(f"the number {name} and the text '{name}' are read as two nodes. Give the ids one type.")
            break
        if type(name) is str and name.strip() != name and name.strip() in numbering:
            doubts.append(f"{shorten(name)} and {shorten(name.strip())} are read as two nodes. Strip the spaces.")
            break
    return list(numbering), positions[0::2], positions[1::2]


def _ids(frame: Frame, column: Column, doubts: list[str]) -> np.ndarray:
    ids = frame.values(column)
    if ids.dtype.kind == "f":
        absent = np.isnan(ids)
        if (size := np.abs(ids[~absent]).max(initial=0)) >= 2.0 ** (np.finfo(ids.dtype).nmant + 1):
            doubts.append(
                f"{column} holds ids as floats, which drop the last digits of one as long as {size:.0f}, so distinct "
                "nodes may have merged. Load the ids as text or as integers."
            )
    elif ids.dtype == object and not (set(map(type, ids)) <= {str, int} and "" not in ids):
        absent = np.array([i is None or i != i or i == "" for i in ids.tolist()], dtype=bool)
    else:
        return ids
    if absent.any():
        raise ValueError(
            f"Row {absent.argmax()} of the pairs, counted from 0, has a missing (NaN) node name in "
            f"{shorten(column.name)}. Drop such rows first."
        )
    return ids
