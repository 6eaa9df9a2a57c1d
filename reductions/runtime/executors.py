"""Spread independent tasks over a concurrent.futures executor or a Dask client.

Workers may be other machines, so nothing here compares clocks: a task gets the time that was left when it was sent,
and is told when to stop. Whatever the workers do not deliver is done in this process.
"""

import contextlib
import math
import os
import sys
import tempfile
import threading
import time
import uuid
import warnings
import weakref
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, CancelledError, Future
from dataclasses import replace
from typing import Any

from reductions.runtime.memory import TooLargeError, worker_limit
from reductions.runtime.options import Options, is_dask
from reductions.runtime.run import Outcome, Run, Task

POLL_SECONDS = 0.02
# How long tasks have, once told to stop, to hand in their best so far.
GRACE_SECONDS = 3.0
# How long a Dask cluster that has lost every worker has to start another.
_RESTART_SECONDS = 20.0
# By name, since Dask may not be installed.
_DASK_LOSSES = ("KilledWorker", "ClosedClientError", "CommClosedError")

# In a Dask worker: the names of the signals that have been set.
_signalled: set[str] = set()
# One for each solve, by the event that the runs of all its stages share.
_watches: weakref.WeakKeyDictionary[threading.Event, "WorkerWatch"] = weakref.WeakKeyDictionary()


class StopSignal:
    """Reaches the workers of this machine through a file, and those of a Dask cluster through its scheduler."""

    def __init__(self) -> None:
        self.name = f"metricopt-stop-{uuid.uuid4().hex}"
        self._path = ""
        with contextlib.suppress(OSError):
            self._path = os.path.join(tempfile.gettempdir(), self.name)

    def set(self, executor: Any) -> None:
        if is_dask(executor):
            # A worker that does not answer must not hold us up.
            threading.Thread(target=self._broadcast, args=(executor,), daemon=True).start()
        else:
            with contextlib.suppress(OSError):
                open(self._path, "x").close()

    def is_set(self) -> bool:
        return self.name in _signalled or os.path.exists(self._path)

    def remove(self) -> None:
        with contextlib.suppress(OSError):
            os.remove(self._path)

    def _broadcast(self, client: Any) -> None:
        with contextlib.suppress(Exception):
            client.run(_signal_worker, self.name, on_error="ignore")


def _signal_worker(name: str) -> None:
    _signalled.add(name)


class _Job:
    """One task as a worker runs it. Dask would take plain arguments apart, looking for tasks of its own."""

    def __init__(self, function: Callable[[Any, Run], Any], task: Any, options: Options, stop: StopSignal) -> None:
        self.function = function
        self.task = task
        self.options = options
        self.stop = stop

    def __call__(self) -> Any:
        finished = threading.Event()
        with Run(self.options) as run:

            def watch() -> None:
                while not self.stop.is_set():
                    if finished.wait(POLL_SECONDS):
                        return
                run._interrupt.set()

            threading.Thread(target=watch, daemon=True).start()
            try:
                with within_worker_memory():
                    return self.function(self.task, run)
            finally:
                finished.set()


@contextlib.contextmanager
def within_worker_memory() -> Iterator[None]:
    """In this block the guards on memory also go by the limit of the Dask worker, if this process is one."""
    token = worker_limit.set(_dask_memory_limit())
    try:
        yield
    finally:
        worker_limit.reset(token)


def _dask_memory_limit() -> float:
    try:
        return sys.modules["distributed"].get_worker().memory_manager.memory_limit or math.inf
    except (KeyError, ValueError):  # this is no Dask worker
        return math.inf


def watch_of(run: Run) -> "WorkerWatch":
    """Return the watch on the executor that all stages of this solve share."""
    return _watches.setdefault(run._interrupt, WorkerWatch(run.options.executor))


def spread_over_executor(run: Run, function: Callable[[Task, Run], Outcome], tasks: Sequence[Task]) -> list[Outcome]:
    """`function(task, silent run)` for each task, in order, on `run.options.executor`."""
    executor = run.options.executor
    stop = StopSignal()
    # The executor supplies the parallelism, so a task takes one thread unless the user gave a number.
    options = replace(run._silent_options(), threads=run.options.threads or 1)
    answers: dict[int, Outcome] = {}
    pending: dict[int, Any] = {}
    watch = watch_of(run)
    try:
        with _allowing_loss():
            for index, task in enumerate(tasks):
                if run.should_stop():
                    break
                job = _Job(function, task, options, stop)
                pending[index] = _DaskTask(executor, job) if is_dask(executor) else executor.submit(job)
        _collect(pending, answers, watch, until=lambda: run.should_stop() or watch.has_lost_all())
        if pending and run.should_stop():
            stop.set(executor)
            deadline = time.monotonic() + GRACE_SECONDS
            _collect(pending, answers, watch, until=lambda: time.monotonic() > deadline)
    finally:
        _abandon(executor, list(pending.values()), stop)
    missing = [index for index in range(len(tasks)) if index not in answers]
    if missing and not run.should_stop():
        message = (
            "The executor lost its workers, or they have too little memory; "
            f"{len(missing)} of {len(tasks)} tasks are solved in this process."
        )
        warnings.warn(message, RuntimeWarning, stacklevel=2)
    with run.part() as local:
        answers.update(zip(missing, local.spread(function, [tasks[index] for index in missing])))
    return [answers[index] for index in range(len(tasks))]


@contextlib.contextmanager
def _allowing_loss() -> Iterator[None]:
    """Leave the block quietly if the executor fails or its worker is too small, as opposed to the task."""
    try:
        yield
    except Exception as error:
        is_loss = isinstance(error, BrokenExecutor | CancelledError | TooLargeError)
        if not is_loss and type(error).__name__ not in _DASK_LOSSES:
            raise


def _collect(pending: dict[int, Any], answers: dict[int, Any], watch: "WorkerWatch", until: Callable[[], bool]) -> None:
    """Move finished futures from `pending` to `answers`. A task's own error is raised; a lost task is left out."""
    while pending and not until():
        finished = [index for index, future in pending.items() if future.done()]
        for index in finished:
            with _allowing_loss():
                answers[index] = pending.pop(index).result()
                watch.saw_workers()
        if not finished:
            time.sleep(POLL_SECONDS)


class _DaskTask:
    """A future that is done once its answer is here. Dask's is done while a worker, which may yet die, holds it."""

    def __init__(self, client: Any, job: _Job) -> None:
        self._remote = client.submit(job, key=f"metricopt-{uuid.uuid4().hex}")
        self._local: Future[Any] = Future()
        self._is_fetching = False
        self.result, self.cancel = self._local.result, self._remote.cancel

    def done(self) -> bool:
        if not self._is_fetching and self._remote.done():
            self._is_fetching = True
            threading.Thread(target=self._fetch, daemon=True).start()
        return self._local.done()

    def _fetch(self) -> None:
        try:
            self._local.set_result(self._remote.result())
        except BaseException as error:
            self._local.set_exception(error)


class WorkerWatch:
    """Tells when a Dask cluster has been without workers for a while. One yet to get any is awaited."""

    def __init__(self, executor: Any) -> None:
        self._executor = executor
        self._had_workers = False
        self._checked = -math.inf
        self._empty_since = math.inf

    def saw_workers(self) -> None:
        self._had_workers = True
        self._empty_since = math.inf

    def has_lost_all(self) -> bool:
        now = time.monotonic()
        if is_dask(self._executor) and now - self._checked > 1:
            self._checked = now
            if self._executor.status != "running":
                return True
            try:
                # A busy scheduler must not hold up a time limit.
                with contextlib.suppress(TimeoutError):
                    if self._executor.nthreads(callback_timeout=0.5):
                        self.saw_workers()
                        return False
            except (OSError, RuntimeError, AttributeError):  # the scheduler is gone
                return True
            self._empty_since = min(self._empty_since, now)
        return self._had_workers and now - self._empty_since >= _RESTART_SECONDS


def _abandon(executor: Any, futures: list[Any], stop: StopSignal) -> None:
    """Leave no work of ours running on the executor, and no file behind once it has ended."""
    if not futures:
        stop.remove()
        return
    stop.set(executor)

    def tidy(_: object) -> None:
        if all(future.done() for future in futures):
            stop.remove()

    for future in futures:
        with contextlib.suppress(Exception):
            future.cancel()
            if not is_dask(executor):
                future.add_done_callback(tidy)
