"""The doors of branch and cut."""

import math

from reductions.forms.answer import Answer, Ending
from reductions.forms.certificate import relative_gap
from reductions.forms.exact import Exact
from reductions.forms.pair_costs import PairCosts
from reductions.runtime.run import Run
from reductions.solvers.branch_and_cut import cuts, partitions

NAME = "branch and cut"


def solve_exact(exact: Exact, run: Run) -> Answer:
    labels, lower, upper, nodes = (cuts if isinstance(exact.form, PairCosts) else partitions).solve(exact, run)
    gap = relative_gap(lower, upper)
    ending = Ending.NO_POINT if lower == math.inf else Ending.FINISHED if gap <= run.options.tol else Ending.STOPPED
    return Answer(NAME, ending, labels, lower=lower, upper=upper, gap=gap, unchecked_lower=lower, iterations=nodes)
