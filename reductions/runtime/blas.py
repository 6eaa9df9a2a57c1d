"""Hold BLAS to the threads of a solve."""

import contextlib
import functools
import os
import sys
import threading
from collections.abc import Iterator
from typing import Any

from reductions.runtime.threads import visible_cores

_owner = threading.Lock()
if hasattr(os, "register_at_fork"):
    # A process pool forks its workers in the middle of a solve.
    os.register_at_fork(after_in_child=lambda: globals().update(_owner=threading.Lock()))


@contextlib.contextmanager
def blas_threads(most: int) -> Iterator[None]:
    """Lower the threads of each BLAS library to `most` within this block.

    The setting belongs to the whole process, so of blocks that nest or overlap only the first to lower it restores it,
    and the others change nothing.
    """
    with contextlib.ExitStack() as held:
        if most < visible_cores() and _owner.acquire(blocking=False):
            held.callback(_owner.release)
            import scipy.linalg  # noqa: F401  # it has a BLAS of its own, which must be loaded to be found

            libraries = _libraries(len(sys.modules))
            above = [one.filepath for one in libraries.lib_controllers if (one.num_threads or 0) > most]
            held.enter_context(libraries.select(filepath=above).limit(limits=int(most)))
        yield


@functools.lru_cache(maxsize=1)
def _libraries(modules_loaded: int) -> Any:
    """The search takes milliseconds, so only an import, which may bring another library, repeats it."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")
