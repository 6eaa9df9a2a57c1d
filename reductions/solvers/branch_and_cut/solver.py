"""The entry to branch and cut, for partitions and for cuts."""

import math
from dataclasses import replace

import numpy as np

from reductions.arrays import pair_index
from reductions.check.node_bound import EPS
from reductions.forms.answer import Answer, Ending
from reductions.forms.certificate import relative_gap
from reductions.forms.constrained import ConstrainedProgram, pairs_within
from reductions.forms.exact import Exact
from reductions.forms.pair_costs import PairCosts
from reductions.runtime.blas import blas_threads
from reductions.runtime.run import Run
from reductions.solvers.branch_and_cut import cuts, partitions
from reductions.solvers.branch_and_cut.search import Found
from reductions.transforms.limit_rows import side_rows

NAME = "branch and cut"
_ROUNDING = 64 * EPS  # of a bound from the tree, for each pair and unit of cost


def solve_exact(exact: Exact, run: Run) -> Answer:
    form = exact.form
    if exact.root_only:
        return Answer(NAME, Ending.SEARCHED, exact.start)
    is_cut = isinstance(form, PairCosts)
    with blas_threads(1):  # the threads are better spent on nodes
        labels, lower, upper, nodes = _search_to_tolerance(_with_rows(exact), run)
    # Relative to an optimum of 0, the allowance for rounding would look like a gap of 100%.
    lost = upper - (form.constant if is_cut else form.offset)
    if max(upper - lower, abs(upper)) <= _ROUNDING * (len(form.u) + form.n) * lost < math.inf:
        lower = upper
    gap = relative_gap(lower, upper)
    ending = Ending.NO_POINT if lower == math.inf else Ending.FINISHED
    if lower < math.inf and gap > run.options.tol and run.should_stop():
        ending = Ending.STOPPED
    return Answer(NAME, ending, labels, lower=lower, upper=upper, gap=gap, unchecked_lower=lower, iterations=nodes)


def _search_to_tolerance(exact: Exact, run: Run) -> Found:
    """Return the result of a search, repeated from its best labels while that narrows the gap that it may leave.

    That gap is set from the objective of the start, and a better objective may lie much nearer to 0.
    """
    solve = cuts.solve if isinstance(exact.form, PairCosts) else partitions.solve
    found = solve(exact, run)
    before = math.inf
    while run.options.tol < relative_gap(found.lower, found.upper) and found.upper < before and not run.should_stop():
        before = found.upper
        again = solve(replace(exact, start=found.labels, lower=found.lower), run)
        found = again._replace(lower=max(found.lower, again.lower), nodes=found.nodes + again.nodes)
    return found


def _with_rows(exact: Exact) -> Exact:
    """Return the same problem, with its limits as rows, fixed pairs and a test of the labels."""
    side = exact.side
    if side is None or not (side.limits or side.most_parts):
        return exact
    if side.limits is None:
        most, test = side.most_parts, side.is_feasible
        return replace(exact, side=side._replace(is_feasible=lambda given: len(set(given)) <= most and test(given)))
    signed, limits = exact.form, side.limits
    by_size = math.floor(limits.sizes.sum() / limits.least) if limits.least else signed.n
    parts = min(limits.parts or signed.n, by_size) % signed.n
    u, v = pairs_within(limits.groups)
    is_new = ~np.isin(pair_index(signed.n, u, v), pair_index(signed.n, signed.u, signed.v))
    u, v = np.append(signed.u, u[is_new]), np.append(signed.v, v[is_new])
    listed = replace(signed, u=u, v=v, weights=np.append(signed.weights, np.full(is_new.sum(), -np.inf)))
    rows = side_rows(ConstrainedProgram(signed, limits))
    start = None if exact.start is None else np.unique(exact.start, return_inverse=True)[1]
    side = side._replace(is_feasible=limits.hold, rows=rows, most_parts=parts)
    return replace(exact, form=listed, start=start, side=side)
