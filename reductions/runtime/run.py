"""One solve in progress: its options, clock, threads, history and the request to stop."""

import math
import signal
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import numpy as np

from reductions.forms.certificate import Certificate, Offer, Progress, Solution, progress_with, relative_gap
from reductions.runtime.blas import blas_threads
from reductions.runtime.budget import Budget
from reductions.runtime.clock import CLOCK
from reductions.runtime.display import Display, ProgressBar
from reductions.runtime.options import Options
from reductions.runtime.threads import Pool
from reductions.runtime.warm_starts import WarmState, fits, why_unused

Task = TypeVar("Task")
Outcome = TypeVar("Outcome")

_ENCLOSING: ContextVar["Run | None"] = ContextVar("enclosing run", default=None)


def _is_true(reply: object) -> bool:
    """A callback may return anything by the way, such as a count of bytes written. Only a boolean stops a solve."""
    return isinstance(reply, bool | np.bool_) and bool(reply)


def _mapped_back(offer: Callable[[], Any], maps: tuple[Callable[[Any], Any], ...]) -> Any:
    """The offered point as one of the outermost form, or None."""
    point = offer()
    for back in reversed(maps):
        if point is not None:
            point = back(point)
    return point


class Run:
    """Opened with `with` at the door, and handed down to every reduction and solver.

    Solvers minimise and report in their form's objective. With `maximize`, that is minus the user's objective,
    and the run turns it round. In the main thread the first Ctrl-C asks to stop, and the second raises.
    `previous` is the last Certificate of the same model, for `warm_start=True`.

    Attributes:
        earlier: the Certificate from which a warm start was asked for.
        earlier_rows: its `FamilyRows` and the marks of its added families, if its model had the same metrics. With them
            the projections go on from a solve by any method.
        evaluate: takes a point of the outermost form and a cvxpy expression, and gives `Progress.value` its result.
    """

    def __init__(self, options: Options, *, maximize: bool = False, previous: Certificate | None = None) -> None:
        self.options = options
        self.maximize = maximize
        self.pool = Pool(options.threads)
        self.history: list[Progress] = []
        start = previous if options.warm_start is True else options.warm_start
        self.warm_state: Any = start._state if isinstance(start, Certificate) else None
        # Only the user's own warm start is answered for: not that of a part, or of a solve within a sweep.
        self._warm_backend = start.backend if isinstance(start, Certificate) and not _ENCLOSING.get() else None
        self._started = CLOCK.now()
        self._deadline: float = self._started + (math.inf if options.time_limit is None else options.time_limit)
        self._interrupt: threading.Event = threading.Event()
        if outer := _ENCLOSING.get():
            self._interrupt, self._deadline = outer._interrupt, min(self._deadline, outer._deadline)
        self._display = Display() if options.verbose else None
        self._notes = self._display
        is_unasked = options.verbose is None and not outer
        self._bar = ProgressBar.unasked(options.tol, options.time_limit) if is_unasked else None
        self._handles_signal = False
        self._budget = Budget()
        self._outer_budget: Budget | None = None
        self._point_maps: list[Callable[[Any], Any]] = []
        self.earlier = start if isinstance(start, Certificate) else None
        self.earlier_rows: tuple[Any, Any] | None = None
        self.evaluate: Callable[[Any, Any], Any] | None = None

    def __enter__(self) -> "Run":
        self._held = ExitStack()
        self._held.enter_context(blas_threads(self.pool.threads))
        if self._bar:
            self._held.enter_context(self._bar)
        in_main = threading.current_thread() is threading.main_thread()
        self._handles_signal = in_main and signal.getsignal(signal.SIGINT) is signal.default_int_handler
        if self._handles_signal:
            signal.signal(signal.SIGINT, self._on_interrupt)
        return self

    def __exit__(self, *_: object) -> None:
        self._held.close()
        if self._handles_signal:
            signal.signal(signal.SIGINT, signal.default_int_handler)
        if self._display:
            self._display.end_table()
        if self._outer_budget is not None:
            self._outer_budget.absorb(self._budget)
        self.pool.__exit__()

    def _on_interrupt(self, *_: object) -> None:
        if self._interrupt.is_set():
            raise KeyboardInterrupt
        self._interrupt.set()

    @property
    def seconds(self) -> float:
        """Since the start, without the wait for the compiler."""
        return CLOCK.now() - self._started

    @property
    def remaining(self) -> float:
        """Seconds until the time limit; inf without one."""
        return max(0.0, self._deadline - CLOCK.now())

    @property
    def work_left(self) -> float:
        """The counted work that may still be done, in the seconds of a `Budget`; inf without a limit."""
        return self._budget.left

    @property
    def spent(self) -> float:
        """The counted work so far, with that of the parts that have closed."""
        return self._budget.spent

    def spend(self, work: float) -> None:
        """Count work that was done. It must come from counts of operations, never from a clock."""
        self._budget.spend(work)

    def iterations_left(self, done: int) -> float:
        """How many more iterations `max_iters` allows a solver that has made `done`; inf without a limit."""
        return math.inf if self.options.max_iters is None else max(self.options.max_iters - done, 0)

    @property
    def is_at_user_limit(self) -> bool:
        """Whether time or iterations are used up, or the user asked to stop."""
        return self._interrupt.is_set() or self._budget.is_out_of_iterations or CLOCK.now() >= self._deadline

    @property
    def is_followed(self) -> bool:
        """Whether a callback or a display takes each report as it comes."""
        return bool(self.options.callback or self._display or self._bar)

    def should_stop(self) -> bool:
        """Whether the run is at a limit of the user's, or out of work. Solvers ask at least once a second."""
        return self.is_at_user_limit or self._budget.left == 0

    def stop(self) -> None:
        """Act as on a first Ctrl-C, for a library that has caught the signal itself."""
        self._interrupt.set()

    def expire(self) -> None:
        """Stop this run as its time limit would. The run that it is a part of goes on."""
        self._deadline = -math.inf

    def resume(self, shape: Any, kind: type = WarmState) -> Any:
        """The state to go on from, or None if there is none of this class and shape."""
        return self.warm_state if fits(self.warm_state, kind, shape) else None

    def accept_warm_start(self) -> None:
        """Note that the earlier solve was used, although its state did not fit."""
        self._warm_backend = None

    def decline_warm_start(self, reason: str) -> None:
        """Tell a user who asked for a warm start, once, why there is none."""
        if self._warm_backend is not None:
            self._warm_backend = None
            warnings.warn(f"warm_start was not used: {reason}.", stacklevel=2)

    def note(self, text: str) -> None:
        """Say which way was taken and why, under `verbose=True`."""
        if self._notes:
            self._notes.note(text)

    def report(
        self,
        iterations: int,
        lower: float,
        upper: float,
        *,
        gap: float | None = None,
        violation: float = 0.0,
        rows: int = 0,
        point: Callable[[], Any] | None = None,
        labels: Callable[[], Any] | None = None,
    ) -> None:
        """Record the best proven bounds so far. A callback stops the solve by returning True, and so does `max_iters`.

        `point` returns the best point of the form that is being solved, and `labels` a template's answer, whose cost is
        then `upper`. They are called only if a callback asks.
        """
        if self.iterations_left(iterations) == 0:
            self._budget.is_out_of_iterations = True
        gap = relative_gap(lower, upper) if gap is None else gap
        if gap == 0:  # the bounds have met, though rounding may have crossed them
            lower = min(lower, upper)
        lower, upper = self._for_user(lower, upper)
        figures = (self.seconds, int(iterations), lower, upper, float(gap), float(violation), int(rows))
        objective = None if labels is None else lower if self.maximize else upper
        self.history.append(progress_with(figures, objective))
        if point is not None:
            point = partial(_mapped_back, point, tuple(self._point_maps))
        progress = progress_with(figures, objective, Offer(labels, point, self.evaluate))
        if self._display:
            self._display.show(progress)
        if self._bar:
            self._bar.update(self.history[-1])
        try:
            if self.options.callback and _is_true(self.options.callback(progress)):
                self._interrupt.set()
        except (KeyboardInterrupt, StopIteration):
            self._interrupt.set()

    @contextmanager
    def mapping_points(self, back: Callable[[Any], Any]) -> Iterator[None]:
        """Within this block, reported points are those of an inner form, and `back` makes each one of the outer."""
        self._point_maps.append(back)
        try:
            yield
        finally:
            self._point_maps.pop()

    def final_history(
        self, iterations: int, lower: float, upper: float, gap: float | None, **rest: Any
    ) -> tuple[Progress, ...]:
        """The history, ending on the bounds that the checker has allowed. The arguments are those of `report`."""
        least, most = self._for_user(lower, upper)
        last = self.history[-1] if self.history else None
        if last is None or (last.lower, last.upper) != (least, most):
            self.report(iterations, lower, upper, gap=gap, rows=last.rows if last else 0, **rest)
        # Progress comes from the solvers. It must not outdo what the checker has since proven.
        self.history[:-1] = [
            progress_with(one._replace(lower=min(one.lower, least), upper=max(one.upper, most)), one.objective)
            for one in self.history[:-1]
        ]
        return tuple(self.history)

    def certificate(self, solution: Solution) -> Certificate:
        """The user's view of a solution."""
        if self._warm_backend is not None:
            reason = why_unused(self.warm_state, self._warm_backend, solution.state, solution.backend)
            if reason is not None:
                self.decline_warm_start(reason)
        history = self.final_history(
            solution.iterations, solution.lower, solution.upper, solution.gap, violation=solution.violation
        )
        lower, upper = self._for_user(solution.lower, solution.upper)
        bound = None if solution.lower == -math.inf else upper if self.maximize else lower
        certificate = Certificate(
            solution.status,
            lower,
            upper,
            float(solution.gap),
            float(solution.violation),
            bool(solution.certified),
            solution.backend,
            int(solution.iterations),
            self.seconds,
            history,
            dict(solution.details),
            solution.state,
            solution.proof,
            solution.noise,
            bound,
        )
        self.note(str(certificate))
        return certificate

    def part(self, *, time_share: float = 1.0, work: float | None = None, **changes: Any) -> "Run":
        """A silent run for a piece of the work, with changed options. It stops when this one does.

        Open it with `with`. It may use `time_share` of the time that is left, and `work`, by default all that is left.
        """
        part = Run(replace(self._silent_options(time_share), **changes))
        part._interrupt = self._interrupt
        part._warm_backend = None
        part._budget = Budget(self.work_left if work is None else work)
        part._outer_budget = self._budget
        return part

    def stage(self, callback: Callable[[Progress], object], *, time_share: float, work: float) -> "Run":
        """A part for the main work of this run. It takes over the warm start, all options and the notes.

        Its reports go to `callback` alone, in the user's objective.
        """
        kept = {name: getattr(self.options, name) for name in ("executor", "checkpoint", "shards")}
        stage = self.part(time_share=time_share, work=work, callback=callback, **kept)
        stage.maximize = self.maximize
        stage.warm_state = self.warm_state
        stage._warm_backend = self._warm_backend
        stage._notes = self._notes
        return stage

    @contextmanager
    def enclosing(self) -> Iterator[None]:
        """Within this block, every run that this thread opens stops when this one does."""
        token = _ENCLOSING.set(self)
        try:
            yield
        finally:
            _ENCLOSING.reset(token)

    def notice_workers(self) -> None:
        """See whether the executor has workers now. If they go before its first task, they are then not awaited."""
        if self.options.executor is not None:
            from reductions.runtime.executors import watch_of

            watch_of(self).has_lost_all()

    def spread(self, function: Callable[[Task, "Run"], Outcome], tasks: Iterable[Task]) -> list[Outcome]:
        """`function(task, silent run)` for independent tasks, in order: on the executor, or on our threads.

        For an executor, the function must be importable and the tasks must pickle.
        """
        tasks = list(tasks)
        if self.options.executor is not None:
            from reductions.runtime.executors import spread_over_executor

            return spread_over_executor(self, function, tasks)

        work = self.work_left  # What one task may do must not depend on which others have ended.

        def call(task: Task) -> Outcome:
            with self.part(work=work, threads=max(1, self.pool.threads // len(tasks))) as part:
                return function(task, part)

        return self.pool.map(call, tasks)

    def _silent_options(self, time_share: float = 1.0) -> Options:
        limit = None if self.options.time_limit is None else time_share * self.remaining
        return replace(
            self.options,
            time_limit=limit,
            verbose=False,
            callback=None,
            warm_start=False,
            executor=None,
            checkpoint=None,
            shards=None,
        )

    def _for_user(self, lower: float, upper: float) -> tuple[float, float]:
        return (0.0 - float(upper), 0.0 - float(lower)) if self.maximize else (float(lower), float(upper))
