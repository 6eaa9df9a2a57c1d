"""Compiled kernels on disk. The cache only saves time: what is stale, damaged or cannot be saved is compiled anew."""

import contextlib
import functools
import hashlib
import inspect
import os
import pickle
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import CompileResultCacheImpl, FunctionCache
from numba.core.serialize import dumps

from reductions.runtime.atomic import atomic_write, check_writable
from reductions.runtime.sources import source_digest

_TICK = 0.02  # seconds
_SITE = Path(__file__).parents[2]  # the folder that holds our two packages


class _Unprobed:
    """Makes a locator of numba name its folder without trying to write there.

    numba would pass over a read-only folder that is full of kernels, and on Windows its probe can run for days.
    """

    def ensure_cache_path(self) -> None:
        pass


class _Implementation(CompileResultCacheImpl):
    _locator_classes = tuple(
        type(locator.__name__, (_Unprobed, locator), {}) for locator in CompileResultCacheImpl._locator_classes
    )


class KernelCache(FunctionCache):
    """numba's cache, with files of our own.

    Kernels are saved in the first of numba's folders that can be written. They are also loaded from those that cannot,
    which is where an image keeps the kernels that were compiled when it was built.
    """

    _impl_class = _Implementation

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        locators = (kind.from_function(function, inspect.getfile(function)) for kind in self._impl._locator_classes)
        folders = [_outside_an_install(Path(one.get_cache_path())) for one in (self._impl.locator, *locators) if one]
        # A frozen program has no sources, and numba stamps its executable.
        is_frozen = getattr(sys, "frozen", False)
        stamp = self._impl.locator.get_source_stamp() if is_frozen else source_digest(function.__module__)
        self._cache_file = _Files(folders, self._impl.filename_base, repr((stamp, numba.__version__)))
        self._untallied = 0.0

    def can_save(self) -> bool:
        """Whether any of the folders can be written."""
        return _is_writable(self._cache_file.home)

    @property
    def _tally(self) -> Path:
        return self._cache_file.home / f"{self._impl.filename_base}.interpreted"

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with contextlib.suppress(OSError):
            super().save_overload(signature, compiled)
            self._tally.unlink(missing_ok=True)

    def has_code(self) -> bool:
        """Whether the kernel is on disk for some signature, as compiled from today's source."""
        return self._cache_file.has_code()

    def seconds_lost(self) -> float:
        """How long all processes have spent interpreting the kernel."""
        with contextlib.suppress(OSError):
            return _TICK * self._tally.stat().st_size
        return 0.0

    def add_seconds_lost(self, seconds: float) -> None:
        """One byte is appended for each tick, so that processes need no lock."""
        ticks, self._untallied = divmod(self._untallied + seconds, _TICK)
        if ticks:
            with contextlib.suppress(OSError), self._tally.open("ab") as file:
                file.write(b"." * int(ticks))


def _outside_an_install(folder: Path) -> Path:
    """The folder, unless it lies in an installed package: then its twin in the `__pycache__` beside the packages.

    `pip uninstall` keeps files that it did not write, and Python would import their folders as an empty package.
    """
    if folder.is_relative_to(_SITE) and folder.name == "__pycache__" and _is_installed():
        return _SITE / "__pycache__" / "metricopt" / folder.parent.relative_to(_SITE)
    return folder


@functools.cache
def _is_installed() -> bool:
    return any(_SITE.glob("metricopt-*.dist-info"))


@functools.cache
def _is_writable(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        check_writable(folder)
    except OSError:
        return False
    return True


class _Files:
    """One file for each signature, headed by a checksum of the stamp and the content.

    numba writes an index first and the code after it, so a full disk or a race leaves a fresh index on stale code.
    """

    def __init__(self, folders: list[Path], name: str, stamp: str) -> None:
        self._folders = list(dict.fromkeys(folders))
        self._name = name
        self._stamp = stamp.encode()

    @property
    def home(self) -> Path:
        """The folder to save in: the first that can be written, if any can."""
        return next(filter(_is_writable, self._folders), self._folders[0])

    def load(self, key: Any) -> Any:
        for folder in self._folders_to_read():
            # The pickle names the classes of the arguments, which may be gone.
            with contextlib.suppress(OSError, ImportError, AttributeError):
                if content := self._content(folder / self._file_name(key)):
                    stored_key, code = pickle.loads(content)
                    if stored_key == key:
                        return code
        return None

    def has_code(self) -> bool:
        for folder in self._folders_to_read():
            with contextlib.suppress(OSError):
                if any(map(self._content, folder.glob(f"{self._name}.*.nbc"))):
                    return True
        return False

    def save(self, key: Any, code: Any) -> None:
        content = dumps((key, code))
        self.home.mkdir(parents=True, exist_ok=True)  # it may have been cleared since it was tried
        with atomic_write(self.home / self._file_name(key)) as file:
            file.write(self._checksum(content) + content)

    def flush(self) -> None:
        for path in self.home.glob(f"{self._name}.*.nbc"):
            path.unlink(missing_ok=True)

    def _folders_to_read(self) -> Iterator[Path]:
        yield self.home
        yield from (folder for folder in self._folders if os.path.isdir(folder) and not _is_writable(folder))

    def _content(self, path: Path) -> bytes | None:
        stored = path.read_bytes()
        return stored[32:] if stored[:32] == self._checksum(stored[32:]) else None

    def _checksum(self, content: bytes) -> bytes:
        return hashlib.sha256(self._stamp + content).digest()

    def _file_name(self, key: Any) -> str:
        signature, processor, *_ = key
        return f"{self._name}.{hashlib.sha256(repr((signature, processor)).encode()).hexdigest()[:16]}.nbc"
