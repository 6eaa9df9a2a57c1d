"""The proof file: an .npz archive of plain arrays, which holds no bound. docs/proofs.md has the format."""

import os
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from reductions.arrays import Floats, Ints
from reductions.forms.answer import Answer
from reductions.forms.rows import FamilyRows
from reductions.runtime.atomic import atomic_write
from reductions.runtime.memory import require_memory

_FORMAT, _VERSION = "metricopt proof", 1

Arrays = Mapping[str, Any]
Path = str | os.PathLike[str]


class Proof(NamedTuple):
    """An answer, the form that it was checked against, and the function that makes arrays of the two."""

    form: Any
    answer: Answer
    pack: Callable[[Any, Answer], Arrays]

    def save(self, path: Path) -> None:
        arrays = self.pack(self.form, self.answer)
        with atomic_write(path) as file:
            np.savez_compressed(file, format=_FORMAT, version=_VERSION, kind=type(self.form).__name__, **arrays)


def load(path: Path, form: Any, unpack: Callable[[Any, Arrays], Answer]) -> Answer:
    """The answer in a file. `unpack` raises ValueError where the arrays do not fit the form."""
    with open(path, "rb") as file:
        try:
            with np.load(file, allow_pickle=False) as archive:
                size = sum(member.file_size for member in archive.zip.infolist())
                require_memory(size, f"the contents of {path}", "Verify it on a larger machine.")
                arrays = dict(archive)
            is_ours, version, kind = str(arrays["format"]) == _FORMAT, int(arrays["version"]), str(arrays.get("kind"))
        except Exception as error:  # zip, zlib and NumPy each have their own ways to fail
            if isinstance(error, MemoryError) and isinstance(error, ValueError):
                raise
            raise ValueError(f"{path} is damaged, or is not a proof. Save it again from a solve.") from error
    if not is_ours:
        raise ValueError(f"{path} is not a proof. Write one with certificate.save() or --proof.")
    if version != _VERSION:
        raise ValueError(f"{path} is a proof of version {version}: upgrade metricopt.")
    try:
        if kind != type(form).__name__:
            raise ValueError("it belongs to another kind of model")
        return unpack(form, arrays)
    except ValueError as error:
        raise ValueError(
            f"{path} is not a proof for this model: {error}. Give the model that it was saved from."
        ) from None


def numbers(arrays: Arrays, name: str, shape: tuple[int | None, ...], kinds: str = "fiu") -> Any:
    """A finite array of a shape, in which None is any length. `kinds` are the NumPy kinds allowed."""
    values = arrays.get(name)
    if not isinstance(values, np.ndarray) or values.dtype.kind not in kinds or not np.isfinite(values).all():
        raise ValueError(f"{name} is missing, or holds the wrong kind of numbers")
    if values.ndim != len(shape) or any(want not in (None, have) for want, have in zip(shape, values.shape)):
        raise ValueError(f"{name} has shape {values.shape}")
    return values.astype(np.float64 if "f" in kinds else np.int64)


def optional_vector(arrays: Arrays, name: str, size: int) -> Floats | None:
    return numbers(arrays, name, (size,)) if name in arrays else None


def pack_rows(groups: Sequence[FamilyRows]) -> dict[str, Any]:
    """The rows whose multipliers are positive."""
    arrays: dict[str, Any] = {
        "families": np.array([rows.family for rows in groups], dtype=str),
        "blocks": np.array([rows.block for rows in groups], dtype=np.int64),
    }
    for index, rows in enumerate(groups):
        used = rows.multipliers > 0
        arrays |= {f"nodes_{index}": rows.nodes[used].astype(np.int32), f"multipliers_{index}": rows.multipliers[used]}
    return arrays


def unpack_rows(arrays: Arrays) -> tuple[FamilyRows, ...]:
    """The rows as stored. Whether they are rows of the form is for its checker to say."""
    blocks, groups = numbers(arrays, "blocks", (None,), "iu"), []
    if np.shape(arrays.get("families", 0)) != blocks.shape:
        raise ValueError("families and blocks differ in length")
    for index, (name, block) in enumerate(zip(arrays["families"], blocks)):
        nodes = numbers(arrays, f"nodes_{index}", (None, None), "iu")
        groups.append(FamilyRows(str(name), nodes, numbers(arrays, f"multipliers_{index}", (len(nodes),)), int(block)))
    return tuple(groups)


def pack_lengths(point: Any) -> dict[str, Any]:
    """A `PathMetric`, or None."""
    return {} if point is None else {"edges": np.column_stack([point.u, point.v]), "lengths": point.lengths}


def unpack_lengths(arrays: Arrays, n: int) -> tuple[Ints, Ints, Floats] | None:
    """The ends and the lengths of the edges of a metric on n points."""
    if (size := int(numbers(arrays, "model_n", (), "iu"))) != n:
        raise ValueError(f"it is for {size:,} points, not {n:,}")
    if "lengths" not in arrays:
        return None
    edges = numbers(arrays, "edges", (None, 2), "iu")
    if edges.size and not 0 <= edges.min() <= edges.max() < n:
        raise ValueError(f"an edge names a point beyond the {n:,} that there are")
    return edges[:, 0], edges[:, 1], numbers(arrays, "lengths", (len(edges),))


def kind_of(path: Path) -> str:
    """The name of the form that a file is for, where a model has several. `load` reports what is wrong with it."""
    try:
        with open(path, "rb") as file, np.load(file, allow_pickle=False) as archive:
            return str(archive["kind"])
    except Exception:
        return ""
