"""Measure one thing at a time, each in its own process under a time and a memory cap."""

import multiprocessing
import resource
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from reductions.arrays import Floats
from reductions.runtime.jit import kernel

MEMORY_CAP = 16 * 2**30
_PASS_SIZE = 600
_PAGE_CAP = 6  # seconds for a peer, when only the page is measured
_Round = TypeVar("_Round")


@dataclass(frozen=True)
class Measurement:
    """`failure` says why there are no values; after "time cap", `seconds` is the cap."""

    seconds: float
    peak_mb: float
    values: Mapping[str, Any] = field(default_factory=dict)
    failure: str | None = None

    def __getitem__(self, name: str) -> Any:
        """A value that the work returned; NaN if it failed, which meets no target."""
        return self.values.get(name, float("nan"))

    @property
    def time(self) -> str:
        """The seconds for a table."""
        if self.failure == "time cap":
            return f"> {self.seconds:g}"
        return self.failure or _cell(self.seconds)


@kernel
def _scalar_pass(x: Floats) -> int:
    """Test all three inequalities of every triple. The early exit keeps the loop scalar, as a solver's is."""
    for i in range(len(x)):
        for j in range(i + 1, len(x)):
            ij = x[i, j]
            for k in range(j + 1, len(x)):
                ik, jk = x[i, k], x[j, k]
                if ij - ik - jk > 0 or ik - ij - jk > 0 or jk - ij - ik > 0:
                    return k
    return -1


def _time_one_pass() -> dict[str, float]:
    x = 1 + np.random.default_rng(0).random((_PASS_SIZE, _PASS_SIZE))
    times = []
    for _ in range(6):
        started = time.perf_counter()
        _scalar_pass(x)
        times.append(time.perf_counter() - started)
    return {"seconds": float(np.median(times[1:]))}


def _child(work: Callable[..., Any], prepare: Callable[[], Any] | None, pipe: Connection) -> None:
    allowed = resource.getrlimit(resource.RLIMIT_AS)[1]
    resource.setrlimit(resource.RLIMIT_AS, (min(MEMORY_CAP, allowed) if allowed > 0 else MEMORY_CAP, allowed))
    try:
        arguments = () if prepare is None else (prepare(),)
        pipe.send("ready")
        started = time.perf_counter()
        values = dict(work(*arguments))
        pipe.send({"seconds": time.perf_counter() - started, **values, "peak_mb": peak_mb_of("self")})
    except Exception as error:
        print(f"failed: {error!r}", flush=True)
        pipe.send({"failure": "out of memory" if isinstance(error, MemoryError) else "failed"})


def peak_mb_of(process: int | str | None) -> float:
    status = Path(f"/proc/{process}/status").read_text()
    return int(status.split("VmHWM:")[1].split()[0]) * 1024 / 1e6 if "VmHWM:" in status else float("nan")


def _cell(value: Any) -> str:
    if value is None or value != value:
        return ""
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.3g}"
    return f"{value:,}" if type(value) is int else str(value)


def median_round(rounds: Sequence[_Round], figure: Callable[[_Round], float]) -> _Round:
    """The round with the median figure. A failed round, whose figure is NaN, is returned instead: it must show."""
    failed = [one for one in rounds if np.isnan(figure(one))]
    return failed[0] if failed else sorted(rounds, key=figure)[len(rounds) // 2]


def markdown_table(rows: Sequence[Mapping[str, Any]]) -> str:
    """Floats get three digits; pass a string for more."""
    columns = list(dict.fromkeys(name for row in rows for name in row))
    lines = [columns, ["---"] * len(columns), *([_cell(row.get(name)) for name in columns] for row in rows)]
    return "\n".join("| " + " | ".join(line) + " |" for line in lines)


@dataclass
class Bench:
    """What a suite measures with and writes to. Suites solve nothing in this process, since it forks."""

    data: Path
    quick: bool
    page: bool = False
    tables: dict[str, tuple[str, Sequence[Mapping[str, Any]]]] = field(default_factory=dict)
    targets: list[dict[str, str]] = field(default_factory=list)

    def measure(
        self,
        work: Callable[..., Mapping[str, Any]],
        *,
        prepare: Callable[[], Any] | None = None,
        cap: float = 60,
    ) -> Measurement:
        """Time `work(prepare())`, or `work()`, for at most `cap` seconds.

        `prepare` is not timed: it loads the data and solves something tiny, so that kernels are compiled.
        `work` returns a dictionary of values; its own "seconds" replaces the time measured here.
        """
        context = multiprocessing.get_context("fork")
        ours, theirs = context.Pipe()
        process = context.Process(target=_child, args=(work, prepare, theirs))
        process.start()
        theirs.close()
        try:
            answer = ours.recv()
            if answer == "ready":
                if not ours.poll(cap):
                    return Measurement(cap, peak_mb_of(process.pid), failure="time cap")
                answer = ours.recv()
        except EOFError:
            answer = {"failure": "crashed"}
        finally:
            process.kill()
            process.join()
        if "failure" in answer:
            return Measurement(float("nan"), float("nan"), failure=answer["failure"])
        return Measurement(answer["seconds"], answer["peak_mb"], answer)

    def peer_cap(self, seconds: float) -> float:
        """The seconds that a peer gets: these, or a few when only the page is measured."""
        return min(seconds, _PAGE_CAP) if self.page else seconds

    @cached_property
    def _pass_seconds(self) -> float:
        return self.measure(_time_one_pass).seconds

    def one_pass(self, n: int, afresh: bool = False) -> float:
        """The unit of speed: seconds for one scalar pass over all triangles of n points.

        A shared machine's speed drifts, so a short time is best compared with a unit that is timed `afresh` beside it.
        """
        return (self.measure(_time_one_pass).seconds if afresh else self._pass_seconds) * (n / _PASS_SIZE) ** 3

    def table(self, title: str, method: str, rows: Sequence[Mapping[str, Any]]) -> None:
        """Record a table, with a few sentences on how it was measured. The page finds it by title and columns."""
        self.tables[title] = method, rows
        print(self.section(title), flush=True)

    def section(self, title: str) -> str:
        method, rows = self.tables[title]
        return f"### {title}\n\n{method}\n\n{markdown_table(rows)}\n"

    def target(self, goal: str, figure: str, met: bool) -> None:
        self.targets.append({"goal": goal, "measured": figure, "met": "yes" if met else "**no**"})
        print(f"{'met' if met else 'MISSED'}: {goal}: {figure}", flush=True)
