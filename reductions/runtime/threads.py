"""Our own thread pool: numba's threading layers abort under concurrent calls or after a fork."""

import contextlib
import itertools
import math
import multiprocessing
import os
import sys
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor, wait
from contextvars import copy_context
from typing import Any, TypeVar

from reductions.runtime import cgroups

Item = TypeVar("Item")
Answer = TypeVar("Answer")


def visible_cores() -> int:
    """The cores that this process may run on, which is what BLAS goes by."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def core_count() -> int:
    """The threads to use by default: within a container's quota, and the share that joblib or a batch system gives."""
    cores = math.ceil(min(visible_cores(), cgroups.cpu_quota()))
    for name in ("NUMBA_NUM_THREADS", "OMP_NUM_THREADS"):
        share = os.environ.get(name, "").split(",")[0].strip()  # OpenMP lists a number for each level of nesting
        if share.isdecimal() and int(share) and not _is_meant_for_dask_workers(name):
            return min(cores, int(share))
    return cores


def _dask_has_set(name: str) -> bool:
    """Whether the variable, and all others that Dask sets before it starts a worker, stand as Dask leaves them."""
    if "distributed.nanny" not in sys.modules:
        return False
    settings = sys.modules["dask.config"].get("distributed.nanny.pre-spawn-environ", {})
    names = {key for key, value in settings.items() if value is not None}
    return name in names and names <= set(os.environ) and os.environ[name] == str(settings[name])


def _users_own_variables() -> frozenset[str]:
    """The variables that were set when the process started, or by the user before this module was loaded."""
    names = {name for name in os.environ if not _dask_has_set(name)}
    with contextlib.suppress(OSError), open("/proc/self/environ", "rb") as at_start:
        names.update(os.fsdecode(entry.partition(b"=")[0]) for entry in at_start.read().split(b"\0"))
    return frozenset(names)


_USERS_OWN = _users_own_variables()


def _is_meant_for_dask_workers(name: str) -> bool:
    """A local cluster sets OMP_NUM_THREADS=1 in the process that starts it, so that its workers inherit that."""
    return name not in _USERS_OWN and _dask_has_set(name) and multiprocessing.parent_process() is None


class Pool:
    """Threads that live for one solve, so that none is shared between solves or inherited by a fork."""

    def __init__(self, threads: int | None = None) -> None:
        self.threads = threads or core_count()
        self._helpers: ThreadPoolExecutor | None = None

    def map(self, function: Callable[[Item], Answer], items: Iterable[Item]) -> list[Answer]:
        """`[function(item) for item in items]`, with the calling thread as one of the workers. Do not nest."""
        tasks = list(items)
        if min(self.threads, len(tasks)) <= 1:
            return [function(task) for task in tasks]
        answers: list[Any] = [None] * len(tasks)
        tickets = itertools.count()
        failed = False

        def work() -> None:
            nonlocal failed
            try:
                while not failed and (index := next(tickets)) < len(tasks):
                    answers[index] = function(tasks[index])
            except BaseException:
                failed = True
                raise

        self._helpers = self._helpers or ThreadPoolExecutor(self.threads - 1, "metricopt")
        helpers = [self._helpers.submit(copy_context().run, work) for _ in range(min(self.threads, len(tasks)) - 1)]
        try:
            work()
        finally:
            wait(helpers)
        for helper in helpers:
            helper.result()
        return answers

    def __enter__(self) -> "Pool":
        return self

    def __exit__(self, *_: object) -> None:
        if self._helpers is not None:
            self._helpers.shutdown()
            self._helpers = None
