"""NumPy's .npy and .npz, and SciPy's sparse .npz. Nothing is unpickled."""

import io
import math
import zipfile
from collections.abc import Hashable, Sequence
from typing import IO

import numpy as np
import scipy.sparse as sp

from metricopt.graphs.frames import as_frame
from metricopt.graphs.listed import listed_frame
from metricopt.graphs.typed_values import as_floats
from metricopt.io.content import Batch, Listing, Square, from_triangle
from metricopt.io.limits import MAX_NODES
from metricopt.io.names import check_distinct
from metricopt.io.source import FileFormatError, Source
from metricopt.io.typed_table import read_typed_table
from reductions.arrays import point_count

NPY_MAGIC = b"\x93NUMPY"
ZIP_MAGIC = b"PK\x03\x04"

_NAME_KEYS = ("nodes", "names", "labels")


def read_numpy(source: Source) -> Listing | Square:
    data = b"".join(source.chunks())
    try:
        if data.startswith(ZIP_MAGIC):
            return _read_archive(source, data)
        return _dense(source, _array(source, io.BytesIO(data), len(data)), None)
    except (FileFormatError, MemoryError):
        raise
    except Exception as error:  # zipfile, zlib and NumPy's header parser each have error types of their own.
        raise source.error(f"not a valid NumPy file: {error}") from None


def _array(source: Source, stream: IO[bytes], size: int) -> np.ndarray:
    """One array, whose header is checked against the `size` bytes that are there."""
    first_version = np.lib.format.read_magic(stream) == (1, 0)
    read_header = np.lib.format.read_array_header_1_0 if first_version else np.lib.format.read_array_header_2_0
    shape, _, dtype = read_header(stream)
    if dtype.hasobject:
        raise source.error("the array holds pickled objects, which are never loaded. Save it as plain numbers or text.")
    if math.prod(shape) * dtype.itemsize > size:
        raise source.error(f"the header claims the shape {shape}, far more than the file holds. It may be cut short.")
    stream.seek(0)
    return np.lib.format.read_array(stream, allow_pickle=False)


def _read_archive(source: Source, data: bytes) -> Listing | Square:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        members = {info.filename[:-4]: info for info in archive.infolist() if info.filename.endswith(".npy")}
        if not members:
            raise source.error("this is a zip archive. Unpack it, or if it is a spreadsheet, save it as .xlsx or CSV.")
        source.check_unpacked(sum(member.file_size for member in members.values()))

        def load(name: str) -> np.ndarray:
            with archive.open(members[name]) as stream:
                return _array(source, stream, members[name].file_size)

        if {"format", "shape", "data"} <= set(members):
            for name in members:
                load(name)
            return _sparse(source, load("shape").tolist(), data)
        key = next((key for key in _NAME_KEYS if key in members and len(members) > 1), None)
        layers = [name for name in members if name != key]
        names = None if key is None else load(key)
        return _dense(source, load(layers[source.choose_layer(layers)]), names)


def _sparse(source: Source, shape: list[int], data: bytes) -> Listing:
    if len(shape) != 2 or shape[0] != shape[1]:
        raise source.error(f"expected a square matrix; found the shape {tuple(shape)}.")
    n = source.size(str(shape[0]), "rows", MAX_NODES)
    matrix = sp.load_npz(io.BytesIO(data))
    if hasattr(matrix, "check_format"):
        matrix.check_format(full_check=True)
    entries = sp.coo_array(matrix)
    entries.sum_duplicates()
    entries.eliminate_zeros()
    u, v = (index.astype(np.int64) for index in entries.coords)
    batch = Batch(u, v, _real(source, entries.data, gaps=False), np.zeros(len(u), np.int64), arcs=True)
    return Listing(range(n), [batch], sparse=True)


def _dense(source: Source, array: np.ndarray, names: np.ndarray | None) -> Listing | Square:
    """Records list pairs, and so do rows of two or three numbers."""
    if names is None and (frame := as_frame(array) or listed_frame(array)) is not None:
        return read_typed_table(source, frame)
    if source.columns is not None:
        raise source.error("columns= does not apply to a matrix. Leave it out.")
    values = _real(source, array, gaps=True)
    if values.ndim == 1 and (n := point_count(len(values))):
        values = from_triangle(source, n, values, lower=False, diagonal=False)
    if values.ndim != 2 or values.shape[0] != values.shape[1]:
        raise source.error(f"expected a square matrix, or its pairs in pdist order; found the shape {array.shape}.")
    nodes: Sequence[Hashable] = range(len(values))
    if names is not None:
        if names.shape != (len(values),):
            raise source.error(f"expected {len(values):,} names; found the shape {names.shape}.")
        nodes = (names.astype(str) if names.dtype.kind == "S" else names).tolist()
        check_distinct(source, [str(node) for node in nodes])
    return Square(nodes, values.astype(array.dtype) if array.dtype in (np.float16, np.float32) else values)


def _real(source: Source, array: np.ndarray, *, gaps: bool) -> np.ndarray:
    if array.dtype.kind not in "biufm":
        raise source.error(f"expected real numbers; found the type {array.dtype}.")
    values = np.array(as_floats(array), order="C")
    if (bad := np.isinf(values) if gaps else ~np.isfinite(values)).any():
        place = np.argwhere(bad)[0].tolist()
        raise source.error(f"the entry at {place} is {values[tuple(place)]}, not a finite number.")
    return values
