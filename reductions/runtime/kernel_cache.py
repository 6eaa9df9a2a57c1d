"""Compiled kernels on disk. The cache only saves time: what is stale, damaged or cannot be saved is compiled anew."""

import contextlib
import hashlib
import pickle
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache
from numba.core.serialize import dumps

from reductions.runtime.atomic import atomic_write
from reductions.runtime.sources import source_digest

_TICK = 0.02  # seconds


class KernelCache(FunctionCache):
    """numba's cache in numba's folder, with files of our own."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        # A frozen program has no sources, and numba stamps its executable.
        is_frozen = getattr(sys, "frozen", False)
        stamp = self._impl.locator.get_source_stamp() if is_frozen else source_digest(function.__module__)
        self._cache_file = _Files(Path(self.cache_path), self._impl.filename_base, repr((stamp, numba.__version__)))
        self._tally = Path(self.cache_path, f"{self._impl.filename_base}.interpreted")
        self._untallied = 0.0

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


class _Files:
    """One file for each signature, headed by a checksum of the stamp and the content.

    numba writes an index first and the code after it, so a full disk or a race leaves a fresh index on stale code.
    """

    def __init__(self, folder: Path, name: str, stamp: str) -> None:
        self._folder, self._name, self._stamp = folder, name, stamp.encode()

    def load(self, key: Any) -> Any:
        # The pickle names the classes of the arguments, which may be gone.
        with contextlib.suppress(OSError, ImportError, AttributeError):
            if content := self._content(self._path(key)):
                stored_key, code = pickle.loads(content)
                return code if stored_key == key else None
        return None

    def has_code(self) -> bool:
        with contextlib.suppress(OSError):
            return any(map(self._content, self._folder.glob(f"{self._name}.*.nbc")))
        return False

    def save(self, key: Any, code: Any) -> None:
        content = dumps((key, code))
        with atomic_write(self._path(key)) as file:
            file.write(self._checksum(content) + content)

    def flush(self) -> None:
        for path in self._folder.glob(f"{self._name}.*.nbc"):
            path.unlink(missing_ok=True)

    def _content(self, path: Path) -> bytes | None:
        stored = path.read_bytes()
        return stored[32:] if stored[:32] == self._checksum(stored[32:]) else None

    def _checksum(self, content: bytes) -> bytes:
        return hashlib.sha256(self._stamp + content).digest()

    def _path(self, key: Any) -> Path:
        signature, processor, *_ = key
        return (
            self._folder / f"{self._name}.{hashlib.sha256(repr((signature, processor)).encode()).hexdigest()[:16]}.nbc"
        )
