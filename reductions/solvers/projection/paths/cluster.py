"""Shards on the workers of a Dask cluster. Rows and multipliers stay there; only values on the edges travel."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from reductions.arrays import Floats, Ints
from reductions.families.short_paths.records import Aim
from reductions.families.short_paths.separator import PathSeparator
from reductions.forms.rows import FamilyRows, RowsInParts
from reductions.forms.signed_program import SignedProgram
from reductions.runtime.executors import GRACE_SECONDS
from reductions.runtime.residents import Residents
from reductions.runtime.run import Run
from reductions.runtime.threads import Pool
from reductions.solvers.projection.paths.piece import Reply
from reductions.solvers.projection.paths.shard import Shard, dealt
from reductions.solvers.projection.paths.upper_bound import Costs, added
from reductions.solvers.projection.paths.variables import Steps

_COARSE_TOL = 1e-4  # from which sweeps exchange 32-bit numbers. They only steer: bounds come from the multipliers.
_CHECK_SECONDS_PER_MEMBER = 1e-6  # that a shard may take to hand in its proof or to check it, after a stop


class _Resident:
    """A `Shard` on a worker. Vectors come and go on the `_edges` that its rows use, except for whole searches."""

    def __init__(
        self, index: int, should_stop: Callable[[], bool], signed: SignedProgram, count: int, threads: int | None
    ) -> None:
        self._signed = signed
        self._share = (index, count)
        separator = PathSeparator(signed)
        self._pool = Pool(threads or 1)
        self._shard = Shard(separator, dealt(separator, count)[index], self._pool, should_stop)
        self._edges: Ints = np.zeros(0, np.intp)
        self._rows: tuple[FamilyRows, ...] = ()
        # Dask has the allocator hand freed memory straight back, so each new vector would cost its page faults.
        self._given, self._sums = np.zeros((2, len(separator.costs)))

    def call(self, name: str, vector: Floats | None, *arguments: Any) -> Reply:
        if vector is not None:
            self._given[self._edges] = vector
        self._sums.fill(0.0)
        on_edges, numbers = self._shard.call(name, self._given, *arguments, into=self._sums)
        kind = float if vector is None else vector.dtype
        return Reply(None if on_edges is None else on_edges.take(self._edges).astype(kind, copy=False), numbers)

    def search(self, lengths: Floats, aim: Aim, steps: Steps, seconds: float) -> tuple[Ints, Reply]:
        claims, numbers = self._shard.search(lengths, aim, steps, seconds)
        self._edges = np.flatnonzero(claims)
        return self._edges.astype(np.uint32), Reply(claims[self._edges], numbers)

    def costs(self, lengths: Floats, seconds: float) -> Costs | None:
        return self._shard.costs(lengths, seconds, self._share)

    def finish(self) -> None:
        """Keep only the rows of the best bound."""
        self._rows = self._shard.proof()
        del self._shard

    def apply(self, function: Callable[..., Any], *arguments: Any) -> Any:
        with self._pool:
            return function(self._signed, self._rows, *self._share, self._pool, *arguments)

    def rows(self) -> tuple[FamilyRows, ...]:
        return self._rows


class RemoteShards:
    """Does for many shards what `Shard` does for its pieces."""

    def __init__(self, signed: SignedProgram, separator: PathSeparator, run: Run) -> None:
        count = int(run.options.shards or 1)
        self._size = len(separator.costs)
        self._members = 0.0
        self._parts = np.zeros(signed.n, np.int32)
        self._is_coarse = run.options.tol >= _COARSE_TOL
        for index, pieces in enumerate(dealt(separator, count)):
            self._parts[np.concatenate(pieces)] = index
        self._edges: list[Ints] = [np.zeros(0, np.intp)] * count
        self._residents = Residents(run, count, _Resident, signed, count, run.options.threads)

    @property
    def losses(self) -> int:
        return self._residents.losses

    def call(self, name: str, vector: Floats | None, *arguments: Any) -> Reply:
        if vector is not None and name == "sweep" and self._is_coarse:
            vector = vector.astype(np.float32)

        def own(index: int) -> tuple[Any, ...]:
            return name, None if vector is None else vector.take(self._edges[index]), *arguments

        return self._sum(self._residents.call("call", own))

    def search(self, lengths: Floats, aim: Aim, steps: Steps, seconds: float) -> Reply:
        answers = self._residents.call("search", lambda _: (lengths, aim, steps, seconds))
        self._edges = [
            edges if answer is None else answer[0].astype(np.intp) for edges, answer in zip(self._edges, answers)
        ]
        reply = self._sum([answer and answer[1] for answer in answers])
        self._members = reply.numbers[1] if np.ndim(reply.numbers) else 0.0
        return reply

    def costs(self, lengths: Floats, seconds: float) -> Costs | None:
        return added(self._residents.call("costs", lambda _: (lengths, seconds)))

    def proof(self, seconds_to_check: float) -> RowsInParts:
        seconds = GRACE_SECONDS + 2 * seconds_to_check + _CHECK_SECONDS_PER_MEMBER * self._members / len(self._edges)
        self._residents.is_kept_up = False
        self._residents.call("finish", lambda _: (), seconds)
        return _RemoteRows(self._parts, self._residents, seconds)

    def _sum(self, replies: Sequence[Reply | None]) -> Reply:
        total = np.zeros(self._size)
        numbers = 0.0
        for index, reply in enumerate(replies):
            if reply is None:
                self._edges[index] = np.zeros(0, np.intp)
                continue
            numbers = numbers + reply.numbers
            if reply.on_edges is not None:
                total[self._edges[index]] += reply.on_edges
        return Reply(total, numbers)


class _RemoteRows(RowsInParts):
    """The workers keep the rows for as long as this object lives. A copy or a pickle of it does not reach them."""

    def __init__(self, parts: Ints, residents: Residents | None, seconds: float) -> None:
        self.parts = parts
        self._residents = residents
        self._seconds = seconds

    def __reduce__(self) -> tuple[Any, ...]:
        return _RemoteRows, (self.parts, None, 0.0)

    def apply(self, function: Callable[..., Any], arguments: Sequence[Any]) -> list[Any]:
        if self._residents is None:
            return [None]
        return self._residents.call("apply", lambda _: (function, *arguments), self._seconds)

    def __iter__(self) -> Iterator[FamilyRows]:
        found = [None] if self._residents is None else self._residents.call("rows", lambda _: (), math.inf)
        if any(part is None for part in found):
            raise ValueError(
                "The rows of this answer were on the workers of a Dask cluster, and are no longer within reach. "
                "Save the proof from the original certificate, while its client is open."
            )
        return (rows for part in found for rows in part)  # type: ignore[union-attr]
