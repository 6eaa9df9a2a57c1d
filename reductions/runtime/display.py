"""The progress table of `verbose=True`: one live line on a terminal, a line now and then elsewhere."""

import math
import sys

from reductions.forms.certificate import Progress

_HEADER = f"{'seconds':>9} {'iterations':>11} {'lower':>15} {'upper':>15} {'gap':>9} {'violation':>10} {'rows':>12}"


class Display:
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
        self._in_table, self._shown_at, self._pending = True, now.seconds, None
