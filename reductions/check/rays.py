"""Directions along which the objective of a `MetricProgram` falls for ever."""

import math
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from reductions.arrays import Floats
from reductions.check.measures import is_feasible
from reductions.check.scales import Scales
from reductions.check.tolerances import DESCENT, RAY_ROUNDING
from reductions.families import blocks
from reductions.forms.metric_program import MetricProgram
from reductions.forms.term import AppliedTerm
from reductions.runtime.threads import Pool
from reductions.terms.norm import Norm


def is_descent_ray(program: MetricProgram, ray: Floats, pool: Pool) -> bool:
    """Whether a feasible point stays feasible along the ray, and its objective falls.

    The ray meets each row to the rounding of its terms only. So the fall must be far more than that rounding could
    buy, at the prices of the variables that the ray moves. Huge entries without a cost hide nothing that way.
    """
    rays = recession(program)
    ray = np.ldexp(ray, -np.frexp(np.abs(ray).max(initial=0.0))[1])  # so that no product overflows or underflows
    if not is_feasible(rays, ray, pool):
        return False
    least_fall = np.maximum(DESCENT * np.abs(rays.linear), RAY_ROUNDING * Scales(rays).prices) @ np.abs(ray)
    return bool(rays.objective(ray) < -least_fall)


def recession(program: MetricProgram) -> MetricProgram:
    """Directions that keep a feasible point feasible, with an objective that bounds the program's slope along them."""

    def side(limits: Floats) -> Floats:
        return np.where(np.isinf(limits), limits, 0.0)

    lower, upper = (np.where(program.square > 0, 0.0, side(end)) for end in (program.lower, program.upper))
    for block in program.blocks:
        if blocks.longest(block) < np.inf:
            upper[block.span] = 0.0
    rows = [program.rows]
    low = [side(program.row_lower)]
    high = [side(program.row_upper)]
    linear = program.linear.copy()
    terms = []
    for applied in program.terms:
        least, most = applied.term.dual_range
        if applied.term.is_homogeneous:
            terms.append(applied._replace(shift=0 * applied.shift))
        elif applied.term.width == 1 and math.isfinite(most - least):  # far out, it is max(least u, most u)
            linear += applied.matrix.T @ applied.weights.ravel() * (most + least) / 2
            terms.append(AppliedTerm(Norm(1), applied.matrix, 0 * applied.shift, applied.weights * (most - least) / 2))
        else:  # it may move only the way in which it never rises
            rows.append(applied.matrix)
            low.append(np.full(len(applied.shift), 0.0 if least < 0 else -np.inf))
            high.append(np.full(len(applied.shift), 0.0 if most > 0 else np.inf))
    return replace(
        program,
        blocks=tuple(block._replace(perimeter=False) for block in program.blocks),
        linear=linear,
        square=np.zeros(program.size),
        target=np.zeros(program.size),
        lower=lower,
        upper=upper,
        rows=sp.vstack(rows, format="csr"),
        row_lower=np.concatenate(low),
        row_upper=np.concatenate(high),
        offset=0.0,
        integer=None,  # a ray of rational data passes through whole points
        terms=tuple(terms),
        added_families=tuple(added.recession() for added in program.added_families),
        guess=None,
    )
