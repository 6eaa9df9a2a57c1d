"""The linear relaxation in HiGHS, as the master of row generation."""

import numpy as np
import scipy.sparse as sp

from reductions.arrays import Floats
from reductions.forms.certificate import INFEASIBLE, OPTIMAL, UNBOUNDED, USER_LIMIT
from reductions.runtime.run import Run
from reductions.solvers.stock.highs_model import HighsModel, Status
from reductions.solvers.stock.row_generation import Answer
from reductions.solvers.stock.standard_form import StandardForm

NO_LIMIT = 2**31 - 1

_STATUSES = {
    Status.kOptimal: OPTIMAL,
    Status.kModelEmpty: OPTIMAL,
    Status.kInfeasible: INFEASIBLE,
    Status.kUnbounded: UNBOUNDED,
    Status.kUnboundedOrInfeasible: UNBOUNDED,
    Status.kTimeLimit: USER_LIMIT,
    Status.kInterrupt: USER_LIMIT,
}
_TOLERANCE = 1e-9
_FEW_ROWS = 700  # so few that a second round costs more than all of them
_MOST_ROWS = 110_000
_MANY_ROUNDS = 15  # where each round moves one long distance to the next pair, there is one for every pair
_FREE_PIVOTS = 3000
_PIVOTS_PER_COLUMN = 2


class HighsMaster:
    """Dual simplex from the last basis while that needs few pivots, and the interior point method from then on.

    With integers it keeps to the simplex method, since cuts and branching both go on from a basis.
    """

    name = "highs"

    def __init__(self, form: StandardForm, run: Run) -> None:
        self.model = HighsModel(
            run,
            solver="simplex",
            presolve="off",
            primal_feasibility_tolerance=_TOLERANCE,
            dual_feasibility_tolerance=_TOLERANCE,
            ipm_optimality_tolerance=_TOLERANCE,
        )
        self.model.add_columns(form.costs, form.lower, form.upper)
        self.model.add_rows(form.rows, form.row_lower, form.row_upper)
        self.model.highs.changeObjectiveOffset(form.offset)
        self._run, self._interior, self.foresight = run, False, 0.0
        self._rounds_left = np.inf if form.integer.any() else _MANY_ROUNDS
        self._pivots = NO_LIMIT if form.integer.any() else _FREE_PIVOTS + _PIVOTS_PER_COLUMN * len(form.costs)

    def add_rows(self, rows: sp.csr_array, upper: Floats) -> None:
        self.model.add_rows(rows, np.full(len(upper), -np.inf), upper)

    def wants_all(self, present: int, possible: int) -> bool:
        return present < possible <= (_MOST_ROWS if self._interior or self._rounds_left <= 0 else _FEW_ROWS)

    def solve(self) -> Answer:
        self._rounds_left -= 1
        if not self._interior:
            self.model.set(simplex_iteration_limit=self._pivots)
        status = self.model.solve()
        if status not in _STATUSES and not self._interior:
            self._run.note("The simplex method needs many pivots here: changing to the interior point method.")
            self._interior, self.foresight = True, 1.0
            self.model.set(solver="ipm", run_crossover="choose", simplex_iteration_limit=NO_LIMIT)
            status = self.model.solve()
        if status not in _STATUSES:
            self.model.set(solver="simplex")
            status = self.model.solve()
        return Answer(translate(status), *self.model.solution())


def translate(status: object) -> str:
    if status not in _STATUSES:
        raise RuntimeError(f'HiGHS failed on this model ({status}). Try backend="conic" or backend="dykstra".')
    return _STATUSES[status]
