"""Whether some set of nodes is sparser than a given value, as a MILP on the nodes and edges."""

import numpy as np
import scipy.sparse as sp

from reductions.check.units import next_sparsity
from reductions.forms.answer import Answer
from reductions.forms.certificate import relative_gap
from reductions.forms.cut_program import CutProgram
from reductions.forms.exact import Exact
from reductions.forms.metric_program import MetricProgram, metric_program
from reductions.runtime.run import Run
from reductions.solvers.stock import highs

_ROUNDING = 1e-10  # the share by which a computed weight may be too high


def solve(exact: Exact, run: Run) -> Answer:
    """Ask for a sparser cut until there is none."""
    cut, side, lower = exact.form, exact.start, exact.lower
    while relative_gap(next_sparsity(cut, lower), value := cut.sparsity(side)) > run.options.tol:
        program, bound = _sparser_than(cut, lower, value, run.options.tol)
        with run.part(tol=0.5) as rough:
            found = highs.solve(program, rough)
        lower = bound if found.unchecked_lower == np.inf else lower
        if found.point is None or cut.sparsity(found.point[: cut.n] > 0.5) >= value:
            break
        side = found.point[: cut.n] > 0.5
    return Answer("highs", point=side, unchecked_lower=lower)


def _sparser_than(cut: CutProgram, lower: float, value: float, tol: float) -> tuple[MetricProgram, float]:
    """A program whose points are the sets sparser than `value`, and the bound that holds if it has none.

    No set is sparser than `lower`. The variables are a 0 or 1 per node, whether each edge is cut, and a 0 or 1
    per size of the smaller side, which sets the weight that the cut may have.
    """
    n = cut.n
    m = len(cut.u)
    sizes = np.arange(1, cut.n // 2 + 1)
    rates = cut.rates
    if cut.is_whole:
        allowed = np.ceil(value * rates * (1 - _ROUNDING)) - 1
        bound = value
    else:
        allowed = value * (1 - tol / 2) * rates
        bound = value * (1 - tol / 2)
    ends = sp.eye_array(n, format="csr")
    differences = ends[cut.u] - ends[cut.v]
    crossing = sp.eye_array(m)
    # An edge that outweighs every cut of interest need not be any heavier.
    costs = np.minimum(cut.costs, 2 * value * rates[-1])
    rows = sp.block_array(
        [
            [differences, -crossing, None],
            [-differences, -crossing, None],
            [None, costs[None], -allowed[None]],
            [np.ones((1, n)), None, -sizes[None]],
            [None, None, np.ones((1, len(sizes)))],
        ]
    )
    program = metric_program(
        (),
        n + m + len(sizes),
        linear=np.concatenate([np.zeros(n), costs, -allowed]),
        lower=0.0,
        upper=np.append(np.ones(n + m), allowed >= lower * rates * (1 - _ROUNDING)),
        rows=rows,
        row_lower=np.append(np.full(2 * m + 1, -np.inf), [0.0, 1.0]),
        row_upper=np.append(np.zeros(2 * m + 1), [0.0, 1.0]),
        integer=np.repeat([True, False, True], [n, m, len(sizes)]),
    )
    return program, bound
