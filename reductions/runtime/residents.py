"""Objects that live on the workers of a Dask cluster, as actors. One that is lost is made anew, and counted."""

import inspect
import math
import time
import uuid
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

from reductions.runtime.executors import GRACE_SECONDS, POLL_SECONDS, StopSignal, WorkerWatch, within_worker_memory
from reductions.runtime.run import Run

_LOOK_SECONDS = 0.5  # of waiting, after which the scheduler is asked whether the worker is still there
_SILENT_SECONDS = 30.0  # without a heartbeat, after which a worker is frozen; Dask itself waits five minutes
_LOSSES_EACH = 3  # after so many for each resident, something is killing the workers, and the solve stops


class _LostError(Exception):
    """The worker is gone, or did not answer in time."""


class _Host:
    """The actor. It hands back the resident's own errors, so that any other means that the worker is lost."""

    def call(self, name: str | None, packed: "_Packed") -> "_Packed":
        try:
            with within_worker_memory():
                if name is None:
                    make, *arguments = packed.content
                    self._resident = make(*arguments)
                    return _Packed(None)
                return _Packed(getattr(self._resident, name)(*packed.content))
        except Exception as error:
            return _Packed(error)


class _Heartbeat(NamedTuple):
    """When the scheduler last heard from a worker, by its own clock, and when we first learnt that, by ours."""

    heard: float
    learnt: float


class _Packed:
    """Dask would take tuples and lists apart."""

    def __init__(self, content: Any) -> None:
        self.content = content


def _once_done(future: Any, seconds: float) -> Any:
    """`future.result`, which begins no transfer that a short timeout would cut off: a worker logs that as an error."""
    if not future.done():
        time.sleep(seconds)
        raise TimeoutError
    return future.result(timeout=GRACE_SECONDS)


class Residents:
    """Resident i is `make(i, should_stop, *arguments)`. They are released when this object is."""

    def __init__(self, run: Run, count: int, make: Callable[..., Any], *arguments: Any) -> None:
        self._run = run
        self._client = run.options.executor
        self._make = make
        self._arguments = arguments
        self._stop, self._stopped_at, self._watch = StopSignal(), math.inf, WorkerWatch(self._client)
        self._actors: list[Any] = [None] * count
        self._addresses = [""] * count
        self._heartbeats: dict[str, _Heartbeat] = {}
        self.losses = 0
        self.is_kept_up = True
        self._replace_lost()

    def call(self, name: str, arguments: Callable[[int], Sequence[Any]], seconds: float = GRACE_SECONDS) -> list[Any]:
        """What a method of each resident returns, or None for one that was lost. After a stop they have `seconds`."""
        sent = [self._send(index, name, arguments(index)) for index in range(len(self._actors))]
        answers = [self._receive(index, future, seconds) for index, future in enumerate(sent)]
        self._replace_lost()
        return answers

    def _replace_lost(self) -> None:
        while None in self._actors and self.is_kept_up and not self._run.should_stop():
            if self.losses > _LOSSES_EACH * len(self._actors):
                self._give_up("keep losing their workers. Give the workers more memory, or use more shards")
            elif workers := self._workers():
                lost = [index for index, actor in enumerate(self._actors) if actor is None]
                sent = [self._start(index, min(workers, key=self._addresses.count)) for index in lost]
                for index, future in zip(lost, sent):
                    self._receive(index, future, GRACE_SECONDS)
            elif self._watch.has_lost_all():
                self._give_up("have no workers left. Start some, or leave shards= out")
            else:
                time.sleep(POLL_SECONDS)

    def _give_up(self, reason: str) -> None:
        warnings.warn(f"The shards {reason}. The solve stops with what it has.", RuntimeWarning, stacklevel=2)
        self._run.stop()

    def _start(self, index: int, address: str) -> Any:
        self._addresses[index] = address
        try:
            made = self._client.submit(_Host, actor=True, workers=[address], key=f"metricopt-{uuid.uuid4().hex}")
            with self._client.as_current():
                self._actors[index] = self._result(partial(_once_done, made), address, GRACE_SECONDS)
        except Exception:  # Dask has many ways to say that a worker or the scheduler is gone
            self.losses, self._addresses[index] = self.losses + 1, ""
        return self._send(index, None, (self._make, index, self._stop.is_set, *self._arguments))

    def _send(self, index: int, name: str | None, arguments: Sequence[Any]) -> Any:
        try:
            with self._client.as_current():
                return self._actors[index].call(name, _Packed(arguments))
        except Exception:
            return None

    def _receive(self, index: int, future: Any, seconds: float) -> Any:
        if self._actors[index] is None:
            return None
        try:
            answer = self._result(future.result, self._addresses[index], seconds).content
        except Exception:
            self._run.note(f"Shard {index} has lost its worker, and with it its rows.")
            self._actors[index], self._addresses[index], self.losses = None, "", self.losses + 1
            return None
        if isinstance(answer, Exception):
            raise answer
        return answer

    def _result(self, fetch: Callable[[float], Any], address: str, seconds: float) -> Any:
        looked = started = time.monotonic()
        while True:
            try:
                return fetch(POLL_SECONDS)
            except TimeoutError:
                now = time.monotonic()
            if self._stopped_at == math.inf and self._run.should_stop():
                self._stopped_at = now
                self._stop.set(self._client)
            if now > max(started, self._stopped_at) + seconds:
                raise _LostError
            if now - looked > _LOOK_SECONDS:
                if address not in self._workers(if_unknown=[address]):
                    raise _LostError
                looked = time.monotonic()

    def _workers(self, if_unknown: Sequence[str] = ()) -> Sequence[str]:
        """The workers that the scheduler knows and still hears from."""
        try:
            about = self._client.sync(self._identity, callback_timeout=_LOOK_SECONDS)["workers"]
        except TimeoutError:  # a busy scheduler must not hold up a time limit
            return if_unknown
        except Exception:  # the scheduler is gone
            return []
        now = time.monotonic()
        for address, facts in about.items():
            if address not in self._heartbeats or self._heartbeats[address].heard != facts["last_seen"]:
                self._heartbeats[address] = _Heartbeat(facts["last_seen"], now)
        if about:
            self._watch.saw_workers()
        return sorted(address for address in about if now - self._heartbeats[address].learnt < _SILENT_SECONDS)

    async def _identity(self) -> dict[str, Any]:
        """The scheduler's account of every worker. Since 2025.3 it lists only a few unless it is asked for all."""
        lists_few = "n_workers" in inspect.signature(self._client.scheduler_info).parameters
        return await self._client.scheduler.identity(**({"n_workers": -1} if lists_few else {}))
