"""The doors of branch and cut."""

import math

from reductions.forms.certificate import INFEASIBLE, OPTIMAL, USER_LIMIT, Solution, relative_gap
from reductions.forms.exact import Exact
from reductions.forms.pair_costs import PairCosts
from reductions.runtime.run import Run
from reductions.solvers.branch_and_cut import cuts, partitions

NAME = "branch and cut"


def solve_exact(exact: Exact, run: Run) -> Solution:
    labels, lower, upper, nodes = (cuts if isinstance(exact.form, PairCosts) else partitions).solve(exact, run)
    gap = relative_gap(lower, upper)
    status = INFEASIBLE if lower == math.inf else OPTIMAL if gap <= run.options.tol else USER_LIMIT
    return Solution(status, NAME, labels, lower, upper, gap, iterations=nodes)
