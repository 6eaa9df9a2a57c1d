"""One model in HiGHS, run so that it can be stopped, from any thread and after a fork."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any

import highspy
import numpy as np
import scipy.sparse as sp

from reductions.arrays import Bools, Floats
from reductions.runtime.run import Run

Status = highspy.HighsModelStatus

_Event = highspy.cb.HighsCallbackType
_INTERRUPTS = (_Event.kCallbackSimplexInterrupt, _Event.kCallbackIpmInterrupt, _Event.kCallbackMipInterrupt)
_POLL_SECONDS = 0.02  # between two looks at whether the run should stop


class HighsModel:
    """Minimise costs z over bounded columns and rows, both of which may be added between solves."""

    def __init__(self, run: Run, **options: Any) -> None:
        self._run = run
        self.highs = highspy.Highs()
        self.set(output_flag=False, threads=1, **options)

    def set(self, **options: Any) -> None:
        for name, value in options.items():
            _check(self.highs.setOptionValue(name, value), f"the option {name}={value!r}")

    def add_columns(self, costs: Floats, lower: Floats, upper: Floats, entries: sp.sparray | None = None) -> None:
        matrix = sp.csc_array((0, len(costs)) if entries is None else entries)
        _check(self.highs.addCols(len(costs), costs, lower, upper, *_compressed(matrix)), "the variables")

    def add_rows(self, rows: sp.sparray, lower: Floats, upper: Floats) -> None:
        _check(self.highs.addRows(len(lower), lower, upper, *_compressed(sp.csr_array(rows))), "the constraints")

    def require_integers(self, integer: Bools) -> None:
        columns = np.flatnonzero(integer).astype(np.int32)
        self.highs.changeColsIntegrality(len(columns), columns, np.ones(len(columns), np.uint8))

    def suggest(self, z: Floats) -> None:
        """A feasible point for branch and bound to start from."""
        self.highs.setSolution(len(z), np.arange(len(z), dtype=np.int32), z)

    def solve(self, on_incumbent: Callable[[Floats], bool] | None = None) -> Any:
        """Run until done or until the run should stop. `on_incumbent` ends a MILP by returning True.

        HiGHS keeps one scheduler per calling thread, whose workers a fork loses and whose size is set by its
        first user. So it gets a fresh thread, which also leaves this one free to receive Ctrl-C.
        """
        stopping = False

        def on_event(event: int, _message: str, found: Any, reply: Any, _data: Any) -> None:
            nonlocal stopping
            if on_incumbent and event == int(_Event.kCallbackMipImprovingSolution):
                stopping = on_incumbent(np.array(found.mip_solution)) or stopping
            else:
                reply.user_interrupt = stopping

        self.set(time_limit=self.highs.getRunTime() + self._run.remaining)
        self.highs.setCallback(on_event, None)
        if on_incumbent:
            self.highs.startCallback(_Event.kCallbackMipImprovingSolution)
            self.highs.startCallback(_Event.kCallbackMipInterrupt)
        with ThreadPoolExecutor(1, "metricopt-highs") as thread:
            running = thread.submit(self.highs.run)
            try:
                while wait([running], _POLL_SECONDS).not_done and not self._run.should_stop():
                    pass
            finally:
                # These callbacks take the GIL at every pivot, so they are switched on only to stop.
                if not running.done():
                    stopping = True
                    for event in _INTERRUPTS:
                        self.highs.startCallback(event)
        for event in _INTERRUPTS:
            self.highs.stopCallback(event)
        running.result()
        return self.highs.getModelStatus()

    def solution(self) -> tuple[Floats | None, Floats | None]:
        """The point and the row multipliers (positive at an upper limit), each None if HiGHS has none."""
        found = self.highs.getSolution()
        return (
            np.array(found.col_value) if found.value_valid else None,
            -np.array(found.row_dual) if found.dual_valid else None,
        )

    def dual_ray(self) -> Floats | None:
        """Row multipliers that show an infeasible model to be so."""
        _, exists, ray = self.highs.getDualRay()
        return -np.array(ray) if exists else None


def _compressed(matrix: sp.csr_array | sp.csc_array) -> tuple[Any, ...]:
    return matrix.nnz, matrix.indptr[:-1].astype(np.int32), matrix.indices.astype(np.int32), matrix.data


def _check(status: Any, what: str) -> None:
    if status == highspy.HighsStatus.kError:
        raise ValueError(f'HiGHS rejected {what}. Bring the data closer in size, or use backend="dykstra".')
