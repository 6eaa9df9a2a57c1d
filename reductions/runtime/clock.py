"""The clock of time limits. It stands still while a kernel is compiled, or interpreted for want of compiling."""

import os
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager


class _Clock:
    def __init__(self) -> None:
        self._lost = self._stopped_at = 0.0
        self._start_afresh()
        if hasattr(os, "register_at_fork"):
            os.register_at_fork(after_in_child=self._start_afresh)

    def _start_afresh(self) -> None:
        self._lock = threading.RLock()
        self._pauses = 0

    def now(self) -> float:
        with self._lock:
            return self._stopped_at if self._pauses else time.monotonic() - self._lost

    @contextmanager
    def paused(self) -> Iterator[None]:
        with self._lock:
            self._stopped_at = self.now()
            self._pauses += 1
        try:
            yield
        finally:
            with self._lock:
                self._pauses -= 1
                self._lost = time.monotonic() - self._stopped_at


CLOCK = _Clock()
