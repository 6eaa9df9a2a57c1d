"""A solver's state on disk: an .npz archive of plain arrays, tied to one problem. docs/formats.md has the format."""

import hashlib
import os
import time
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from reductions.forms.constrained import ConstrainedProgram
from reductions.forms.signed_program import SignedProgram
from reductions.runtime.atomic import atomic_write

_FORMAT, _VERSION = "metricopt checkpoint", 3
_RESUMED_VERSIONS = (1, 2, _VERSION)  # a file of version 2 is saved again as version 3
_SHORTEST_INTERVAL = 0.5  # seconds between two saves, at least
_LONGEST_INTERVAL = 60.0  # and at most, unless saving is slow
_REMEDY = "It was left untouched. Give another path, or delete the file to start afresh."


class OtherProblemError(ValueError):
    """A checkpoint is sound, but its numbers are not those of this problem."""


class Checkpoint:
    """Saves come after a quarter of the time so far, at least once a minute, and take at most a tenth of the time."""

    def __init__(self, path: str | os.PathLike[str], form: Any) -> None:
        self.path = Path(path)
        self._problem = _fingerprint(form)
        self._version = 1 if is_first_version(path) else _VERSION
        self._started = time.monotonic()
        self._due = self._started + _SHORTEST_INTERVAL
        if not (self.path.parent.is_dir() and os.access(self.path.parent, os.W_OK)):
            raise ValueError(f"Cannot write the checkpoint {self.path}: its folder is missing or read-only.")

    def load(self, restore: Callable[[Mapping[str, Any]], None]) -> bool:
        """Hand the saved arrays, if there are any, to `restore`, which raises if they make no sense."""
        if not self.path.exists():
            return False
        try:
            with open(self.path, "rb") as file, np.load(file, allow_pickle=False) as archive:
                arrays = dict(archive)
            ours = str(arrays.pop("format")) == _FORMAT
            version = int(arrays.pop("version"))
            if ours and version in _RESUMED_VERSIONS and str(arrays.pop("problem")) == self._problem:
                restore(arrays)
                return True
        except MemoryError:
            raise
        except Exception as error:  # zip, zlib and NumPy each have their own ways to fail
            raise ValueError(f"{self.path} is damaged, or is not a checkpoint. {_REMEDY}") from error
        if not ours:
            raise ValueError(f"{self.path} is not a checkpoint. {_REMEDY}")
        if version not in _RESUMED_VERSIONS:
            raise ValueError(f"{self.path} is a checkpoint of version {version}: upgrade metricopt. {_REMEDY}")
        raise OtherProblemError(f"{self.path} is the checkpoint of another problem. {_REMEDY}")

    @property
    def is_due(self) -> bool:
        return time.monotonic() >= self._due

    def save(self, arrays: Mapping[str, Any]) -> None:
        """Replace the file in one step, so that a kill at any moment leaves the old state or the new."""
        began = time.monotonic()
        try:
            with atomic_write(self.path) as file:
                np.savez(file, format=_FORMAT, version=self._version, problem=self._problem, **arrays)
        except OSError as error:
            message = (
                f"Could not save the checkpoint {self.path}: {error}. The solve goes on, and any earlier file is kept."
            )
            warnings.warn(message, RuntimeWarning, stacklevel=2)
        now = time.monotonic()
        interval = min(max((now - self._started) / 4, _SHORTEST_INTERVAL), _LONGEST_INTERVAL)
        self._due = now + max(interval, 10 * (now - began))


def is_first_version(path: str | os.PathLike[str] | None) -> bool:
    """A file of version 1 belongs to a model as release 0.1.0 read and presolved it, and stays of that version."""
    if path is None:
        return False
    try:
        with open(path, "rb") as file, np.load(file, allow_pickle=False) as archive:
            return int(archive["version"]) == 1
    except Exception:  # missing, or damaged, which `load` reports
        return False


def _fingerprint(form: Any) -> str:
    """A digest of a form's numbers. A form that uses only the fields of version 1 must keep the digest that it had."""
    digest = hashlib.sha256()
    for name, value in _hashed_fields(form):
        parts = (value.indptr, value.indices, value.data) if sp.issparse(value) else () if value is None else (value,)
        for part in parts:
            numbers = np.asarray(part, dtype="<f8").ravel() + 0.0  # adding 0 turns -0.0 into 0.0
            digest.update(f"{name} {len(numbers)}".encode())
            digest.update(numbers.data)
    return digest.hexdigest()


def _hashed_fields(form: Any) -> list[tuple[str, Any]]:
    """Frozen. A field that a form gains is appended here, and only where it differs from its default."""
    if isinstance(form, ConstrainedProgram):
        return [*_hashed_fields(form.signed), *form.limits._asdict().items()]
    if isinstance(form, SignedProgram):
        return [(name, getattr(form, name)) for name in ("n", "u", "v", "weights", "repulsion", "offset")]
    names = "linear absolute square target lower upper rows row_lower row_upper offset integer"
    fields = [
        ("blocks", [block[:3] for block in form.blocks]),
        *((name, getattr(form, name)) for name in names.split()),
    ]
    for number, block in enumerate(form.blocks):
        if not block.is_symmetric:
            fields.append((f"kind {number}", [block.directed, block.ordering]))
            fields.append((f"edges {number}", None if block.edges is None else [block.edges.u, block.edges.v]))
    for number, added in enumerate(form.added_families):
        fields += [(f"{added.family!r} {number}", part) for part in (added.block.size, added.image, added.shift)]
    return fields + [(repr(applied.term), part) for applied in form.terms for part in applied[1:]]
