"""The proof file: an .npz archive of plain arrays, which holds no bound. docs/formats.md has the format."""

import os
import zipfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from reductions.arrays import Floats, Ints
from reductions.forms.answer import Answer
from reductions.forms.rows import FamilyRows
from reductions.runtime.atomic import atomic_write
from reductions.runtime.memory import TooLargeError, require_memory

_FORMAT = "metricopt proof"
_VERSION = 2  # Version 1 is the same, without labels and parts.
NO_RELAXATION = "none"  # the kind of a file that holds only labels and parts

Arrays = Mapping[str, Any]
Path = str | os.PathLike[str]


class Part(os.PathLike[str]):
    """A named part of a proof file. It stands for a path wherever a proof is read."""

    def __init__(self, path: Path, name: str) -> None:
        self.path = path
        self.name = name

    def __fspath__(self) -> str:
        return os.fspath(self.path)

    def __str__(self) -> str:
        return f"the part {self.name!r} of {self.path}"


class Proof(NamedTuple):
    """An answer, the form that it was checked against, and the function that makes arrays of the two."""

    form: Any
    answer: Answer
    pack: Callable[[Any, Answer], Arrays]

    def save(self, path: Path) -> None:
        ProofInParts(self, None, {}).save(path)

    def members(self, prefix: str = "") -> Iterator[tuple[str, Any]]:
        """The names and arrays to store. They come one at a time, since a tree's leaves may not fit in memory."""
        yield f"{prefix}kind", type(self.form).__name__
        for name, array in self.pack(self.form, self.answer).items():
            yield prefix + name, array


class ProofInParts(NamedTuple):
    """The proof of a relaxation, the labels that were found, and by name the proofs that strengthen the bound.

    `main` is None where the solve ended before its relaxation began. `positions` says where each point of the forms
    stands among the user's nodes, if their orders differ.
    """

    main: Proof | None
    labels: Ints | None
    parts: Mapping[str, Proof]
    positions: Ints | None = None

    def save(self, path: Path) -> None:
        """Write our own format, or for a path that ends in .vipr, the tree in the format of VIPR."""
        if os.fspath(path).lower().endswith(".vipr"):
            return self._save_as_vipr(path)
        with atomic_write(path) as file, zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
            for name, array in self._members():
                with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                    np.lib.format.write_array(member, np.asarray(array), allow_pickle=False)

    def _save_as_vipr(self, path: Path) -> None:
        from reductions.check import vipr

        tree = self.parts.get("tree") or self.parts.get("root")
        if tree is None and self.labels is None:
            tree = self.main
        if tree is None:
            raise ValueError("A .vipr file holds a tree search, and none was recorded. Pass exact=True, certify=True.")
        vipr.write(path, tree, self.positions)

    def _members(self) -> Iterator[tuple[str, Any]]:
        own: dict[str, Any] = {"format": _FORMAT, "version": _VERSION}
        if self.labels is not None:
            own["labels"] = self.labels
        if self.parts:
            own["parts"] = list(self.parts)
        yield from own.items()
        main = [("kind", NO_RELAXATION)] if self.main is None else self.main.members()
        yield from ((name, array) for name, array in main if name not in own)
        for name, part in self.parts.items():
            yield from part.members(f"{name}/")


class _DamagedError(ValueError):
    """The file cannot be read, whatever the model."""


class StoredArrays(Mapping[str, Any]):
    """The arrays of a proof file, or of one `Part`. Each is read from the disk whenever it is looked up."""

    def __init__(self, path: Path) -> None:
        self._path = os.fspath(path)
        self._prefix = f"{path.name}/" if isinstance(path, Part) else ""
        with self._opened() as archive:
            stored = [name.removesuffix(".npy") for name in archive.namelist() if name.endswith(".npy")]
        names = [name.removeprefix(self._prefix) for name in stored if name.startswith(self._prefix)]
        self._names = dict.fromkeys(name for name in names if "/" not in name)

    def __getitem__(self, name: str) -> Any:
        if name not in self._names:
            raise KeyError(name)
        with self._opened() as archive:
            entry = archive.getinfo(f"{self._prefix}{name}.npy")
            require_memory(entry.file_size, f"the contents of {self._path}", "Verify it on a larger machine.")
            with archive.open(entry) as member:
                return np.lib.format.read_array(member, allow_pickle=False)

    def __contains__(self, name: object) -> bool:
        return name in self._names

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)

    @contextmanager
    def _opened(self) -> Iterator[zipfile.ZipFile]:
        with open(self._path, "rb") as file:
            try:
                with zipfile.ZipFile(file) as archive:
                    yield archive
            except TooLargeError:
                raise
            except Exception as error:  # zip, zlib and NumPy each have their own ways to fail
                raise _damaged(self._path) from error


def _damaged(path: Path) -> ValueError:
    return _DamagedError(f"{path} is damaged, or is not a proof. Save it again from a solve.")


def opened(path: Path) -> Arrays:
    """The arrays of a file or of a part, provided that the file is a proof of a version that is known."""
    file = os.fspath(path)
    whole = StoredArrays(file)
    try:
        is_ours = str(whole["format"]) == _FORMAT
        version = int(whole["version"])
    except (KeyError, TypeError, ValueError, OverflowError) as error:
        raise _damaged(file) from error
    if not is_ours:
        raise ValueError(f"{file} is not a proof. Write one with certificate.save() or --proof.")
    if not 1 <= version <= _VERSION:
        raise ValueError(f"{file} is a proof of version {version}: upgrade metricopt.")
    return StoredArrays(path) if isinstance(path, Part) else whole


def load(path: Path, form: Any, unpack: Callable[[Any, Arrays], Answer]) -> Answer:
    """The answer in a file or a part. `unpack` raises ValueError where the arrays do not fit the form."""
    arrays = opened(path)
    with blaming(path):
        if str(arrays.get("kind")) != type(form).__name__:
            raise ValueError("it belongs to another kind of model")
        return unpack(form, arrays)


@contextmanager
def blaming(path: Path) -> Iterator[None]:
    """Within this block, a ValueError says why the file is no proof for the model."""
    try:
        yield
    except (_DamagedError, TooLargeError):
        raise
    except ValueError as error:
        raise ValueError(
            f"{path} is not a proof for this model: {error}. Give the model that it was saved from."
        ) from None


def parts_of(path: Path) -> list[Part]:
    """The named parts of a file, each once."""
    names = np.ravel(opened(path).get("parts", ()))
    return [Part(path, name) for name in dict.fromkeys(map(str, names))]


def labels_of(path: Path, n: int) -> Ints | None:
    """The labels of n nodes that a file holds, or None."""
    arrays = opened(path)
    with blaming(path):
        return numbers(arrays, "labels", (n,), "iu") if "labels" in arrays else None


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
    blocks = numbers(arrays, "blocks", (None,), "iu")
    groups = []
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
    """The name of the form that a file or a part is for, where a model has several."""
    return str(opened(path).get("kind"))
