"""The linear relaxation in HiGHS, as the master of row generation."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from reductions.arrays import Floats
from reductions.forms.answer import Ending
from reductions.runtime.run import Run
from reductions.solvers.stock.highs_model import HighsModel, Status
from reductions.solvers.stock.row_generation import MasterAnswer
from reductions.solvers.stock.standard_form import StandardForm

NO_LIMIT = 2**31 - 1

_ENDINGS = {
    Status.kOptimal: Ending.FINISHED,
    Status.kModelEmpty: Ending.FINISHED,
    Status.kInfeasible: Ending.NO_POINT,
    Status.kUnbounded: Ending.NO_BOUND,
    Status.kUnboundedOrInfeasible: Ending.NO_BOUND,
    Status.kTimeLimit: Ending.STOPPED,
    Status.kInterrupt: Ending.STOPPED,
}
_TOLERANCE = 1e-9  # of feasibility and optimality, on the scaled form
_SMALLEST_ENTRY = 1e-12  # HiGHS drops smaller coefficients, and allows no lower threshold
_FEW_ROWS = 700  # so few that a second round costs more than all of them
_MOST_ROWS = 110_000  # that are ever passed all at once
_MANY_ROUNDS = 15  # where each round moves one long distance to the next pair, there is one for every pair
_FREE_PIVOTS = 3000  # the simplex method may take these pivots,
_PIVOTS_PER_COLUMN = 2  # and these for each column, before the interior point method takes over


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
            small_matrix_value=_SMALLEST_ENTRY,
        )
        self.model.add_columns(form.costs, form.lower, form.upper)
        self.model.add_rows(form.rows, form.row_lower, form.row_upper)
        self.model.highs.changeObjectiveOffset(form.offset)
        self._run = run
        self._interior = False
        self.foresight = 0.0
        self._rounds_left = np.inf if form.integer.any() else _MANY_ROUNDS
        self._pivots = NO_LIMIT if form.integer.any() else _FREE_PIVOTS + _PIVOTS_PER_COLUMN * len(form.costs)

    def add_rows(self, rows: sp.csr_array, upper: Floats) -> None:
        self.model.add_rows(rows, np.full(len(upper), -np.inf), upper)

    def wants_all(self, present: int, possible: int) -> bool:
        return present < possible <= (_MOST_ROWS if self._interior or self._rounds_left <= 0 else _FEW_ROWS)

    def solve(self) -> MasterAnswer:
        self._rounds_left -= 1
        if not self._interior:
            self.model.set(simplex_iteration_limit=self._pivots)
        status = self.model.solve()
        if status not in _ENDINGS and not self._interior:
            self._run.note("The simplex method needs many pivots here: changing to the interior point method.")
            self._interior = True
            self.foresight = 1.0
            self.model.set(solver="ipm", run_crossover="choose", simplex_iteration_limit=NO_LIMIT)
            status = self.model.solve()
        if status not in _ENDINGS:
            self.model.set(solver="simplex")
            status = self.model.solve()
        if status == Status.kInfeasible:
            return MasterAnswer(Ending.NO_POINT, None, self.model.dual_ray())
        return MasterAnswer(translate(status), *self.model.solution())


def translate(status: Any) -> Ending:
    """A numerical failure counts as finished: the checker then finds what its last iterate is worth."""
    return _ENDINGS.get(status, Ending.FINISHED)
