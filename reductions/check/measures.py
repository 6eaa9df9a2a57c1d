"""How far a point is from feasible, and how much of an objective is rounding."""

import numpy as np

from reductions.arrays import Floats
from reductions.families import family
from reductions.forms.metric_program import MetricProgram
from reductions.runtime.threads import Pool

# A row, or a reduced cost, that is off by less than this share of its terms counts as met.
ROUNDING = 1e-9
_OBJECTIVE_ROUNDING = 1e-12


def row_violation(program: MetricProgram, x: Floats) -> float:
    """The largest excess of a linear row, relative to the size of its terms."""
    if program.rows.shape[0] == 0:
        return 0.0
    values = program.rows @ x
    excess = np.maximum(program.row_lower - values, values - program.row_upper)
    sizes = np.abs(x)
    # Without the second term, a row whose terms all tend to 0 would never count as met.
    terms = abs(program.rows) @ (sizes + np.median(sizes) + 1e-3 * sizes.mean())
    broken = excess > 0
    return float(np.max(excess[broken] / np.maximum(terms[broken], excess[broken]), initial=0.0))


def bound_violation(program: MetricProgram, x: Floats) -> float:
    """The largest excess of a variable's bound, relative to the largest variable."""
    excess = max(np.max(program.lower - x, initial=0.0), np.max(x - program.upper, initial=0.0))
    return float(excess / max(np.abs(x).max(), excess)) if excess > 0 else 0.0


def violation(program: MetricProgram, x: Floats, pool: Pool) -> float:
    """The largest relative violation of any constraint."""
    worst = max(row_violation(program, x), bound_violation(program, x))
    for block in program.blocks:
        distances = x[block.span]
        for name in block.families:
            if excess := family(name).violated(distances, block.n, 0.0, pool).worst:
                worst = max(worst, excess / (family(name).LIMIT or np.abs(distances).max()))
    return float(worst)


def objective_noise(program: MetricProgram, x: Floats) -> float:
    """The difference between two bounds that rounding alone explains, for points of the size of x."""
    size = np.maximum(np.abs(x), np.abs(program.target))
    size += size.mean() if len(x) else 0.0
    terms = np.abs(program.linear) @ size + program.absolute @ size + 1e-3 * (program.square @ size**2)
    return _OBJECTIVE_ROUNDING * float(abs(program.offset) + terms)
