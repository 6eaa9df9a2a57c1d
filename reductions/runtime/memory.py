"""Refuse work that cannot fit in memory before any of it is allocated."""

import contextlib
import ctypes
import functools
import math
import os
import sys
from contextvars import ContextVar

from reductions.runtime import cgroups

# While a task runs: the bytes at which its executor would kill the worker.
worker_limit: ContextVar[float] = ContextVar("worker's memory limit", default=math.inf)


def memory_limit() -> float:
    """Bytes that may be used: the least of the limits of the machine, the container or job, the process and worker."""
    return min(_process_limit(), worker_limit.get())


@functools.cache
def _process_limit() -> float:
    limits = [cgroups.memory_limit()]
    if sys.platform == "win32":
        # MEMORYSTATUSEX: its own size goes in the first word, and the physical memory comes back in the second.
        status = (ctypes.c_uint64 * 8)(64)
        ctypes.windll.kernel32.GlobalMemoryStatusEx(status)
        limits.append(status[1])
    with contextlib.suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    with contextlib.suppress(ImportError):
        import resource

        limits.append(resource.getrlimit(resource.RLIMIT_AS)[0])
    return min(limit for limit in limits if limit > 0)


class TooLargeError(MemoryError, ValueError):
    """A problem was refused for its size. It is bad input as much as a lack of memory."""


def require_memory(needed: float, what: str, remedy: str) -> None:
    if needed > memory_limit():
        raise TooLargeError(
            f"Not enough memory for {what}: about {needed / 1e9:,.1f} GB is needed, "
            f"and {memory_limit() / 1e9:,.1f} GB is available. {remedy}"
        )
