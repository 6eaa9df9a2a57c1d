"""Small LPs and QPs on Clarabel, with the triangle rows generated lazily."""

import clarabel
import numpy as np
import scipy.sparse as sp

from reductions.arrays import Floats
from reductions.forms.certificate import INFEASIBLE, OPTIMAL, UNBOUNDED, USER_LIMIT, Solution
from reductions.forms.metric_program import MetricProgram
from reductions.runtime.run import Run
from reductions.solvers.stock.row_generation import INACCURATE, Answer, RowGeneration, confirm_unbounded
from reductions.solvers.stock.standard_form import StandardForm

_STATUSES = {
    "Solved": OPTIMAL,
    "PrimalInfeasible": INFEASIBLE,
    "AlmostPrimalInfeasible": INFEASIBLE,
    "DualInfeasible": UNBOUNDED,
    "AlmostDualInfeasible": UNBOUNDED,
    "CallbackTerminated": USER_LIMIT,
}
_TOLERANCE = 1e-10
_FEW_ROWS = 1500  # so few that further rounds cost more than all of them


def solve(program: MetricProgram, run: Run) -> Solution:
    if program.is_integer:
        raise ValueError('backend="conic" takes no integer or boolean variables. Use backend="highs".')
    search = RowGeneration(program, run, _Master)
    return confirm_unbounded(search.solution(search.relax()), program, run, solve)


class _Master:
    """An interior point method cannot resume, so each round is a fresh solve."""

    name = "conic"
    foresight = 1.0

    def __init__(self, form: StandardForm, run: Run) -> None:
        self._form, self._run = form, run
        # Bounds become rows, ahead of the others.
        self._rows = sp.vstack([sp.eye_array(len(form.costs)), form.rows], format="csr")
        self._lower = np.concatenate([form.lower, form.row_lower])
        self._upper = np.concatenate([form.upper, form.row_upper])

    def add_rows(self, rows: sp.csr_array, upper: Floats) -> None:
        self._rows = sp.vstack([self._rows, rows], format="csr")
        self._lower = np.concatenate([self._lower, np.full(len(upper), -np.inf)])
        self._upper = np.concatenate([self._upper, upper])

    def wants_all(self, present: int, possible: int) -> bool:
        return present < possible <= _FEW_ROWS

    def solve(self) -> Answer:
        equal = self._lower == self._upper
        fixed, below, above = map(
            np.flatnonzero, (equal, np.isfinite(self._upper) & ~equal, np.isfinite(self._lower) & ~equal)
        )
        order = np.concatenate([fixed, below, above])
        signs = np.repeat([1.0, -1.0], [len(fixed) + len(below), len(above)])
        settings = clarabel.DefaultSettings()
        settings.verbose, settings.max_threads = False, 1
        settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = _TOLERANCE
        solver = clarabel.DefaultSolver(
            sp.diags_array(2 * self._form.squares, format="csc"),
            self._form.costs,
            sp.csc_array(sp.diags_array(signs) @ self._rows[order]),
            np.concatenate([self._upper[fixed], self._upper[below], -self._lower[above]]),
            [clarabel.ZeroConeT(len(fixed)), clarabel.NonnegativeConeT(len(below) + len(above))],
            settings,
        )
        solver.set_termination_callback(lambda _: self._run.should_stop())
        found = solver.solve()
        z = np.array(found.x)
        if not np.isfinite(z).all():
            raise RuntimeError(f'Clarabel failed on this model ({found.status}). Try backend="highs" or "dykstra".')
        multipliers = np.bincount(order, signs * found.z, len(equal))[len(z) :].astype(np.float64)
        return Answer(_STATUSES.get(str(found.status), INACCURATE), z, multipliers)
