"""What happens when a kernel is called and has no machine code yet: it is loaded, interpreted or compiled.

Compiling takes about a second for each kernel, and a small problem needs less than that of the interpreter. So a
kernel is interpreted until that has cost about as much as compiling would. The results are the same either way.
"""

import contextlib
import functools
import os
import sys
import threading
import time
from collections.abc import Callable
from typing import Any

from numba.core import event
from numba.core.registry import CPUDispatcher

from reductions.runtime.clock import CLOCK
from reductions.runtime.interpreter import NotInterpretedError, interpret
from reductions.runtime.kernel_cache import KernelCache

SWITCH = "METRICOPT_INTERPRET"  # the environment variable that, set to 0, has every kernel compiled at its first call
_SHARED_SECONDS = 5.0  # of interpreting in one process, for whichever kernels need them
_OWN_SECONDS = 0.4  # that each kernel may take even when those are spent
_TIMEOUTS_OF_A_LARGE_PROBLEM = 2  # kernels that ran out of time, after which most others will too
_OWN_SECONDS_IF_LARGE = 0.05  # that each kernel may then take
_SECONDS_IN_ALL = 6.0  # of one kernel, over all processes that share a cache, after which the next one compiles it
_NOTICEABLE = 2.0  # seconds of compiling
_NOTICE = "metricopt: compiling kernels for this machine, which happens once. `metricopt compile` does it in advance."
_NOTICE_WITHOUT_CACHE = "metricopt: compiling kernels. To keep them for later runs, set NUMBA_CACHE_DIR to a folder."


class Kernel(CPUDispatcher):
    """numba's dispatcher, which calls `_compile_for_args` only while it lacks code for the types of the arguments."""

    _shared_seconds = _SHARED_SECONDS  # that are left
    _timeouts = 0  # of all kernels in this process
    _seconds_spent = 0.0  # by this kernel

    def enable_caching(self) -> None:
        # With no source to read, each process compiles for itself.
        with contextlib.suppress(RuntimeError, OSError):
            self._cache = KernelCache(self.py_func)

    @functools.cached_property
    def _may_interpret(self) -> bool:
        cache = self._cache
        return not (isinstance(cache, KernelCache) and (cache.has_code() or cache.seconds_lost() > _SECONDS_IN_ALL))

    def _compile_for_args(self, *arguments: Any, **named: Any) -> Callable[..., Any]:
        with CLOCK.paused():
            is_large = Kernel._timeouts >= _TIMEOUTS_OF_A_LARGE_PROBLEM
            own_seconds = _OWN_SECONDS_IF_LARGE if is_large else _OWN_SECONDS
            seconds = max(Kernel._shared_seconds, own_seconds - self._seconds_spent)
            if seconds > 0 and os.environ.get(SWITCH) != "0" and self._may_interpret:
                started = time.thread_time()
                try:
                    result = interpret(self, arguments, seconds)
                    return lambda *_: result
                except NotInterpretedError as refusal:
                    self._may_interpret = False
                    Kernel._timeouts += isinstance(refusal.__cause__, TimeoutError)
                finally:
                    self._charge(time.thread_time() - started)
            return super()._compile_for_args(*arguments, **named)

    def _charge(self, seconds: float) -> None:
        Kernel._shared_seconds -= seconds
        self._seconds_spent += seconds
        if isinstance(self._cache, KernelCache):
            self._cache.add_seconds_lost(seconds)


def expect_large_problem() -> None:
    """Spend next to no more time on interpreting, since the work ahead is known to need compiled kernels."""
    Kernel._shared_seconds = min(Kernel._shared_seconds, 0.0)
    Kernel._timeouts = max(Kernel._timeouts, _TIMEOUTS_OF_A_LARGE_PROBLEM)


def can_keep_code() -> bool:
    """Whether there is a folder for the cache that can be written."""
    with contextlib.suppress(RuntimeError, OSError):
        return KernelCache(can_keep_code).can_save()
    return False


class _Notice(event.Listener):
    """Says why there is a wait, once. numba compiles one function at a time, and those that it calls within it."""

    def __init__(self) -> None:
        self.is_given = False
        self._seconds = 0.0
        self._depth = 0

    def on_start(self, compiling: Any) -> None:
        if isinstance(kernel := compiling.data["dispatcher"], Kernel):
            self._depth += 1
            if self._depth == 1:
                is_kept = isinstance(kernel._cache, KernelCache) and kernel._cache.can_save()
                text = _NOTICE if is_kept else _NOTICE_WITHOUT_CACHE
                self._started = time.monotonic()
                self._timer = threading.Timer(_NOTICEABLE - self._seconds, self._give, [text])
                with contextlib.suppress(RuntimeError):  # no thread can be started
                    self._timer.start()

    def on_end(self, compiling: Any) -> None:
        if isinstance(compiling.data["dispatcher"], Kernel):
            self._depth -= 1
            if self._depth == 0:
                self._timer.cancel()
                self._seconds += time.monotonic() - self._started

    def _give(self, text: str) -> None:
        if not self.is_given and sys.stderr is not None and os.environ.get(SWITCH) != "0":
            self.is_given = True
            with contextlib.suppress(OSError, ValueError):  # the stream is closed
                print(text, file=sys.stderr, flush=True)


event.register("numba:compile", _Notice())
