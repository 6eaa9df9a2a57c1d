"""The entry to branch and cut, for partitions and for cuts."""

import math

from reductions.check.node_bound import EPS
from reductions.forms.answer import Answer, Ending
from reductions.forms.certificate import relative_gap
from reductions.forms.exact import Exact
from reductions.forms.pair_costs import PairCosts
from reductions.runtime.blas import blas_threads
from reductions.runtime.run import Run
from reductions.solvers.branch_and_cut import cuts, partitions

NAME = "branch and cut"
_ROUNDING = 64 * EPS  # of a bound from the tree, for each pair and unit of cost


def solve_exact(exact: Exact, run: Run) -> Answer:
    form = exact.form
    is_cut = isinstance(form, PairCosts)
    with blas_threads(1):  # the threads are better spent on nodes
        labels, lower, upper, nodes = (cuts if is_cut else partitions).solve(exact, run)
    # Relative to an optimum of 0, the allowance for rounding would look like a gap of 100%.
    lost = upper - (form.constant if is_cut else form.offset)
    if max(upper - lower, abs(upper)) <= _ROUNDING * (len(form.u) + form.n) * lost < math.inf:
        lower = upper
    gap = relative_gap(lower, upper)
    if lower == math.inf or gap <= run.options.tol:
        ending = Ending.NO_POINT if lower == math.inf else Ending.FINISHED
    else:
        ending = Ending.STOPPED if run.should_stop() else Ending.SEARCHED
    return Answer(NAME, ending, labels, lower=lower, upper=upper, gap=gap, unchecked_lower=lower, iterations=nodes)
