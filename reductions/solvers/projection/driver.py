"""The outer loop of the method: when to look for rows, sweep, prove bounds, restart and save.

Every decision counts work, never seconds, so the answer is the same on any machine load and any number of threads.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from reductions.arrays import Floats
from reductions.forms.answer import Ending
from reductions.runtime.checkpoint import Checkpoint
from reductions.runtime.run import Run
from reductions.solvers.shared.best import Best

NAME = "dykstra"

_SECONDS_PER_WORK = 1e-9
_SLICE = 2e8  # the work between two looks at the clock
_FIRST_RESTART = 10  # iterations
_RESTART_SHARE = 0.36  # an average is closed once it spans this share of all iterations
# The method gives up when the gap has not fallen by a tenth in this many times the iterations before.
_PATIENCE = 30
_LEAST_PATIENCE = 200_000  # iterations that it adds to those,
_PATIENT_WORK = 3e9  # or this much work if that is fewer,
_IMPATIENCE = 5000  # but at least this many


class Method(ABC):
    """Sweeps on one form. Work is estimated in nanoseconds of one core."""

    best: Best
    least_between_checks = 0.0  # work; a restart that comes sooner goes by the last check
    search_weight = 1.0  # the sweeps between two searches get so many times the work of one
    shape: Any = None  # a warm start must come from a method with the same one

    @property
    @abstractmethod
    def row_count(self) -> int: ...

    @property
    def may_be_done(self) -> bool:
        """Whether a `check` now stands a good chance of ending the solve."""
        return False

    @property
    def is_late(self) -> bool:
        """Whether the time that is left is needed to finish."""
        return False

    @abstractmethod
    def work(self) -> tuple[float, float, float]:
        """Of one iteration, one `search` and one `check`."""

    def search(self) -> None:  # noqa: B027
        """Drop idle rows and admit violated ones."""

    @abstractmethod
    def advance(self, count: int) -> None: ...

    @abstractmethod
    def check(self, iterations: int) -> Ending | None:
        """Improve the bounds, and say how the solve ends if it is over."""

    def report(self, iterations: int, run: Run) -> float:
        """Show the progress, and return the error that the method is meant to reduce."""
        best = self.best
        run.report(iterations, best.lower, best.upper, gap=best.gap, rows=self.row_count, point=lambda: best.point)
        return best.gap

    def restart_period(self, done: int) -> float:
        """The iterations after which an average is closed."""
        return _RESTART_SHARE * done

    def restart(self) -> None:  # noqa: B027
        """Go on from the better of the last and the average iterate of the last `check`, with a new step size."""

    def arrays(self) -> Mapping[str, Any]:
        return {}

    def restore(self, arrays: Mapping[str, Any]) -> None:  # noqa: B027
        """Go on from `arrays()`, or raise ValueError if they do not fit this form."""

    def resume(self, state: "DykstraState") -> None:
        """Go on from where an earlier solve of the same `shape` ended."""
        self.restore(state.arrays)


@dataclass(frozen=True)
class DykstraState:
    """Where a solve ended, for a warm start of any problem with the same `shape`."""

    shape: Any
    arrays: Mapping[str, Any]


def drive(method: Method, form: Any, run: Run) -> tuple[Ending, int, DykstraState]:
    """Iterate until a check or the run ends it. Return the ending, the iterations and the state."""
    checkpoint = Checkpoint(run.options.checkpoint, form) if run.options.checkpoint else None
    if checkpoint and checkpoint.load(method.restore):
        run.note(f"Resuming from {checkpoint.path}.")
    elif state := run.resume(method.shape, DykstraState):
        method.resume(state)
    done = checked = restarted = 0
    spent = unchecked = 0.0
    least_error, improved = math.inf, 0
    ending = method.check(done)
    while ending is None:
        method.search()
        iteration, search, check = method.work()
        run.spend(_SECONDS_PER_WORK * search)
        search *= method.search_weight
        wanted = min(1 + done // 2, math.ceil(search / iteration), run.iterations_left(done))
        count = _advance(method, int(wanted), iteration, run)
        done += count
        spent += search + count * iteration
        unchecked += search + count * iteration
        restart = done - restarted >= max(_FIRST_RESTART, method.restart_period(done))
        stop = run.should_stop() or method.is_late or run.iterations_left(done) == 0
        is_due = restart and unchecked >= method.least_between_checks
        if stop and done == checked:
            ending = Ending.STOPPED
        elif stop or is_due or unchecked >= (check if method.may_be_done else max(4 * check, 0.08 * spent)):
            ending = method.check(done)
            checked = done
            unchecked = 0.0
            run.spend(_SECONDS_PER_WORK * check)
            if (error := method.report(done, run)) < 0.9 * least_error:
                least_error, improved = error, done
            if (
                ending is None
                and done > np.clip(_PATIENT_WORK / iteration, _IMPATIENCE, _LEAST_PATIENCE) + _PATIENCE * improved
            ):
                run.note("The gap has stopped closing: tol is below what this method reaches on this model.")
                stop = True
            if ending is None and (stop or run.should_stop()):
                ending = Ending.STOPPED
        if restart and ending is None:
            method.restart()
            restarted = done
        if checkpoint and checkpoint.is_due:
            checkpoint.save(method.arrays())
    if checkpoint:
        checkpoint.save(method.arrays())
    return ending, done, DykstraState(method.shape, method.arrays())


def out_of_memory(iterations: int, run: Run) -> tuple[Ending, int, None]:
    """Return what stands for the result of a `drive` whose rows ran out of memory. It leaves no state."""
    run.note("The rows ran out of memory. The best bound so far is kept.")
    return Ending.STOPPED, iterations, None


def _advance(method: Method, count: int, iteration: float, run: Run) -> int:
    done = 0
    while done < count and not (run.should_stop() or method.is_late):
        step = min(count - done, math.ceil(_SLICE / iteration))
        method.advance(step)
        run.spend(_SECONDS_PER_WORK * step * iteration)
        done += step
    return done


def balanced(gamma: float, primal_move: Floats, dual_move: Floats, weights: Floats, drift: float = 0.0) -> float:
    """`rebalanced`, for moves of the point and of A'y."""
    with np.errstate(over="ignore"):
        primal = np.sum(weights * primal_move**2)
        dual = np.sum(dual_move**2 / weights) + drift
    return gamma if primal == dual == math.inf else rebalanced(gamma, math.sqrt(primal), math.sqrt(dual))


def rebalanced(gamma: float, primal: float, dual: float) -> float:
    """Move gamma half way, on a log scale, to where the point and the multipliers travel equally far."""
    ratio = math.inf if dual == 0 < primal else primal / dual if dual else gamma
    return float(np.clip(np.clip(math.sqrt(gamma * ratio), gamma / 10, gamma * 10), 1e-12, 1e12))
