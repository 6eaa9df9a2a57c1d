"""What an answer proves about a `MetricProgram`."""

import math
from collections.abc import Callable
from dataclasses import asdict, replace
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from reductions.arrays import Floats
from reductions.check.box import Box, implied_box
from reductions.check.lower import Bound, bound_in_box, no_multipliers, summed, without_objective
from reductions.check.measures import gain_from_excess, is_feasible, objective_noise, sizes_at, violation
from reductions.check.proof import Arrays, numbers, optional_vector, pack_rows, unpack_rows
from reductions.check.tolerances import OBJECTIVE_ROUNDING
from reductions.check.verdict import Finding
from reductions.forms.answer import Answer
from reductions.forms.metric_program import Duals, MetricProgram, Multipliers
from reductions.forms.term import AppliedTerm
from reductions.runtime.threads import Pool
from reductions.terms.norm import Norm

_EXACT = 1e-10  # a gap that no tighter box is worth closing
_DESCENT = 1e-9  # a ray must fall by this share of the costs along it


def examine(program: MetricProgram, answer: Answer, pool: Pool) -> Finding:
    if program.has_crossed_limits:
        return Finding(math.inf)
    x, multipliers = answer.point, answer.multipliers
    is_held = x is not None and is_feasible(program, x, pool)
    if is_held and answer.ray is not None and is_descent_ray(program, answer.ray, pool):
        return Finding(upper=-math.inf)
    duals = summed(program, no_multipliers(program) if multipliers is None else multipliers)
    if not is_held and proves_infeasible(program, duals):
        return Finding(math.inf)
    upper = program.objective(x, pool) if is_held else math.inf
    near = {"point": x, "sizes": sizes_at(program, x, pool)} if is_held else {}
    bound = _lower_bound(program, duals, partial(bound_in_box, program, pool=pool, **near), upper, pool)
    found = Finding(bound.value, duals=None if multipliers is None else duals._replace(magnitudes=None, counts=0))
    if not math.isfinite(upper):
        return found if x is None else found._replace(violation=violation(program, x, pool))
    noise = objective_noise(program, x, bound.allowance, pool, near["sizes"])
    if (gain := gain_from_excess(program, x, duals)) > noise + OBJECTIVE_ROUNDING * abs(upper):
        upper += gain
    return found._replace(upper=upper, noise=noise)


def _lower_bound(
    program: MetricProgram, duals: Duals, evaluate: Callable[[Duals, Box], Bound], upper: float, pool: Pool
) -> Bound:
    """The bound of the multipliers, given a feasible point of the value `upper`. One evaluation usually settles it."""
    if program.rows.nnz:  # passing limits through rows takes long, and exact multipliers can do without
        bound = evaluate(duals, Box(program.lower, program.upper))
        if upper - bound.value <= _EXACT * abs(bound.value) < math.inf:
            return bound
    box = implied_box(program, upper, pool)
    bound = evaluate(duals, box)
    if upper - bound.value <= abs(upper) / 2:
        return bound
    # Near an optimum of 0, no multipliers at all are the most exact.
    return max(bound, evaluate(summed(program, no_multipliers(program)), box))


def proves_infeasible(program: MetricProgram, duals: Duals) -> bool:
    """Farkas: with no objective, a feasible program has no positive bound."""
    on_cones = tuple(y for applied, y in zip(program.terms, duals.term_multipliers) if applied.term.is_cone)
    constraints = without_objective(program)
    box = implied_box(constraints)
    if np.any(box.lower > box.upper):
        return True
    bound: Bound = bound_in_box(constraints, duals._replace(term_multipliers=on_cones), box)
    return bound.value > bound.allowance


def recession(program: MetricProgram) -> MetricProgram:
    """Directions that keep a feasible point feasible, with an objective that bounds the program's slope along them."""

    def side(limits: Floats) -> Floats:
        return np.where(np.isinf(limits), limits, 0.0)

    lower, upper = (np.where(program.square > 0, 0.0, side(end)) for end in (program.lower, program.upper))
    for block in program.blocks:
        if block.perimeter and block.n >= 3:
            upper[block.span] = 0.0
    rows, low, high = [program.rows], [side(program.row_lower)], [side(program.row_upper)]
    linear, terms = program.linear.copy(), []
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
    )


def is_descent_ray(program: MetricProgram, ray: Floats, pool: Pool) -> bool:
    rays = recession(program)
    return is_feasible(rays, ray, pool) and rays.objective(ray) < -_DESCENT * float(np.abs(rays.linear) @ np.abs(ray))


def pack(program: MetricProgram, answer: Answer) -> Arrays:
    """The answer, and under `model_` the program too, for checkers that cannot read the model themselves."""
    multipliers = no_multipliers(program) if answer.multipliers is None else answer.multipliers
    arrays = {"point": answer.point, "ray": answer.ray, "row_multipliers": multipliers.rows}
    arrays |= {f"term_multipliers_{index}": y for index, y in enumerate(multipliers.terms)}
    fields = "linear absolute square target lower upper row_lower row_upper offset integer"
    model: dict[str, Any] = {name: getattr(program, name) for name in fields.split()}
    model |= {"blocks": np.array([block[:3] for block in program.blocks], np.int64), **_packed("rows", program.rows)}
    model["directed"] = np.array([block.directed for block in program.blocks], bool)
    for index, block in enumerate(program.blocks):
        model[f"edges_{index}"] = None if block.edges is None else np.column_stack([block.edges.u, block.edges.v])
    for index, (term, matrix, shift, weights) in enumerate(program.terms):
        parts = {"name": type(term).__name__, "shift": shift, "weights": weights.ravel(), **_packed("matrix", matrix)}
        model |= {f"term_{index}_{name}": value for name, value in (parts | asdict(term)).items()}  # type: ignore[call-overload]
    arrays |= {f"model_{name}": value for name, value in model.items()}
    return {name: value for name, value in arrays.items() if value is not None} | pack_rows(multipliers.families)


def _packed(name: str, matrix: sp.csr_array) -> dict[str, Any]:
    return {f"{name}_{part}": getattr(matrix, part) for part in ("data", "indices", "indptr")}


def unpack(program: MetricProgram, arrays: Arrays) -> Answer:
    point, ray = (optional_vector(arrays, name, program.size) for name in ("point", "ray"))
    rows = numbers(arrays, "row_multipliers", program.row_lower.shape)
    terms = [numbers(arrays, f"term_multipliers_{i}", applied.shift.shape) for i, applied in enumerate(program.terms)]
    return Answer("proof", point=point, multipliers=Multipliers(unpack_rows(arrays), rows, tuple(terms)), ray=ray)
