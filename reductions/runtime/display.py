"""What a solve shows while it runs: the table of `verbose=True`, or else a bar that is cleared at the end."""

import contextlib
import math
import shutil
import sys
import threading
import time
from typing import TextIO

from reductions.forms.certificate import Progress

_HEADER = f"{'seconds':>9} {'iterations':>11} {'lower':>15} {'upper':>15} {'gap':>9} {'violation':>10} {'rows':>12}"

_BAR_WIDTH = 20  # characters
_REDRAW_SECONDS = 0.2
_QUIET_SECONDS = 3.0  # for which a solve runs before it shows a bar unasked
_LINE = threading.Lock()  # held by the one bar that may draw


class Display:
    """The table: one live line on a terminal, and a line now and then elsewhere."""

    def __init__(self) -> None:
        self._live = sys.stdout is not None and sys.stdout.isatty()
        self._shown_at = -math.inf
        self._in_table = False
        self._pending: Progress | None = None

    def note(self, text: str) -> None:
        self.end_table()
        print(text, flush=True)

    def show(self, progress: Progress) -> None:
        self._pending = progress
        if progress.seconds - self._shown_at >= (0.1 if self._live else 1.0):
            self._print(progress)

    def end_table(self) -> None:
        if self._pending is not None:
            self._print(self._pending)
        if self._in_table and self._live:
            print()
        self._in_table = False

    def _print(self, now: Progress) -> None:
        if not self._in_table:
            print(_HEADER)
        line = (
            f"{now.seconds:9.2f} {now.iterations:11,} {now.lower:15.8g} {now.upper:15.8g} "
            f"{now.gap:9.2e} {now.violation:10.2e} {now.rows:12,}"
        )
        print(f"\r{line}" if self._live else f"{line}\n", end="", flush=True)
        self._in_table = True
        self._shown_at = now.seconds
        self._pending = None


class ProgressBar:
    """Fills as the gap falls from 1 to `tol` on a log scale, or as the time runs out, whichever is further on.

    A thread draws it, so that the clock runs while kernels compile. A bar that is opened within another stays hidden.
    """

    def __init__(self, stream: TextIO, tol: float, time_limit: float | None, delay: float = 0.0) -> None:
        self.tol = tol
        self._stream = stream
        self._time_limit = time_limit or math.inf
        self._delay = delay
        self._latest: Progress | None = None
        self._done = threading.Event()
        self._thread: threading.Thread | None = None

    @classmethod
    def unasked(cls, tol: float, time_limit: float | None) -> "ProgressBar | None":
        """A bar that appears once a solve has lasted, or None if there is no terminal or notebook to show it in."""
        stream = _watched_stream()
        return None if stream is None else cls(stream, tol, time_limit, _QUIET_SECONDS)

    def __enter__(self) -> "ProgressBar":
        if _LINE.acquire(blocking=False):
            self._thread = threading.Thread(target=self._draw, daemon=True)
            self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._done.set()
        if self._thread:
            try:
                self._thread.join()
            finally:
                _LINE.release()

    def update(self, progress: Progress) -> None:
        self._latest = progress

    def line(self, seconds: float) -> str:
        share = seconds / self._time_limit
        text = "solving"
        if (now := self._latest) is not None:
            text = _figures(now)
            if math.isfinite(now.gap):
                share = max(share, math.log(max(now.gap, self.tol)) / math.log(self.tol))
                text = f"gap {now.gap:.1e}  {text}"
        filled = round(_BAR_WIDTH * min(share, 1)) if share > 0 else 0
        return f"[{'#' * filled:-<{_BAR_WIDTH}}] {seconds:.0f} s  {text}"

    def _draw(self) -> None:
        started = time.monotonic()
        if self._delay and self._done.wait(self._delay):
            return
        while True:
            self._write(self.line(time.monotonic() - started))
            if self._done.wait(_REDRAW_SECONDS):
                break
        self._write("")

    def _write(self, text: str) -> None:
        width = shutil.get_terminal_size().columns - 1
        with contextlib.suppress(OSError, ValueError):  # The terminal may have gone.
            print(f"\r{text:<{width}.{width}}\r", end="", file=self._stream, flush=True)


def _figures(now: Progress) -> str:
    if now.objective is None:
        return f"bounds {now.lower:.6g} to {now.upper:.6g}"
    bound = now.lower if now.objective == now.upper else now.upper
    return f"objective {now.objective:.6g}" + (f", bound {bound:.6g}" if math.isfinite(bound) else "")


def _watched_stream() -> TextIO | None:
    """Where a person is looking: a notebook's cell, or a terminal. A notebook shows standard error as an alarm."""
    if type(sys.stdout).__module__.startswith(("ipykernel", "marimo")):
        return sys.stdout
    for stream in (sys.stderr, sys.stdout):
        with contextlib.suppress(AttributeError, ValueError):  # It may be None, a stand-in, or closed.
            if stream.isatty():
                return stream
    return None
