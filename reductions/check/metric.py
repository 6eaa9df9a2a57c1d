"""What an answer proves about a `MetricProgram`."""

import math
from dataclasses import asdict
from typing import Any

import numpy as np
import scipy.sparse as sp

from reductions.arrays import Floats
from reductions.check.added_families import written_out
from reductions.check.box import Box, count_open_ends, implied_box
from reductions.check.lower import bound_in_box, no_multipliers, summed, without_objective
from reductions.check.measures import gain_from_excess, is_feasible, violation
from reductions.check.noise import cost_scales, sizes_at
from reductions.check.proof import Arrays, numbers, optional_vector, pack_rows, unpack_rows
from reductions.check.rays import is_descent_ray
from reductions.check.scales import Scales
from reductions.check.tolerances import OBJECTIVE_ROUNDING, REACH
from reductions.check.tree_file import PackedTrees, unpack_trees
from reductions.check.verdict import Finding
from reductions.forms.answer import Answer
from reductions.forms.metric_program import Duals, MetricProgram, Multipliers
from reductions.runtime.threads import Pool

_EXACT = 1e-10  # a gap that no tighter box is worth closing


def examine(program: MetricProgram, answer: Answer, pool: Pool) -> Finding:
    """The bounds that an answer proves. With integers, the trees of a search may raise the lower one."""
    found = _examine_relaxation(program, answer, pool)
    if answer.tree is None:
        return found
    from reductions.check import binary  # it loads numba

    return found._replace(lower=max(found.lower, binary.lower_bound(program, answer.tree, pool)))


def _examine_relaxation(program: MetricProgram, answer: Answer, pool: Pool) -> Finding:
    """The bounds that the point and the multipliers prove, or that there is no optimum."""
    if program.has_crossed_limits:
        return Finding(math.inf)
    multipliers = no_multipliers(program) if answer.multipliers is None else answer.multipliers
    relaxed, of_relaxed = written_out(program, multipliers)
    scales = Scales(relaxed)
    x = answer.point
    if x is not None and not is_feasible(program, x, pool):
        x = None
    is_within_reach = x is None or bool(np.all(np.abs(x) / REACH <= scales.sizes))
    if x is not None and answer.ray is not None and is_descent_ray(program, answer.ray, pool):
        return Finding(upper=-math.inf, is_checked=is_within_reach)
    duals = summed(relaxed, of_relaxed)
    if x is None and proves_infeasible(relaxed, duals):
        return Finding(math.inf)

    found = Finding() if x is None else _at_point(relaxed, x, duals, scales, pool)
    if answer.point is not None and not math.isfinite(found.upper):
        found = Finding(violation=violation(program, answer.point, pool))
    lower = _lower_bound(relaxed, duals, x, found.upper, scales, pool)
    if relaxed is not program:
        duals = summed(program, multipliers)
    return found._replace(
        lower=lower,
        duals=None if answer.multipliers is None else duals._replace(magnitudes=None),
        is_checked=is_within_reach,
    )


def _at_point(program: MetricProgram, x: Floats, duals: Duals, scales: Scales, pool: Pool) -> Finding:
    """The upper bound that a feasible point gives, and the gap that rounding explains there."""
    upper = program.objective(x, pool)
    if not math.isfinite(upper):
        return Finding()
    sizes = sizes_at(program, x, pool)
    np.minimum(sizes, REACH * scales.forced_sizes, out=sizes)
    costs = cost_scales(program, x, sizes, pool)
    costs = costs._replace(least=min(costs.least, scales.least_forced_cost))
    # Huge weights magnify the rounding of the rows and of the sum, and then the value is not to be taken as it stands.
    doubt = gain_from_excess(program, x, duals) + costs.error
    if not doubt <= costs.noise + OBJECTIVE_ROUNDING * abs(upper):
        upper = upper + doubt if math.isfinite(doubt) else math.inf
    return Finding(upper=upper, noise=costs.noise)


def _lower_bound(
    program: MetricProgram, duals: Duals, x: Floats | None, upper: float, scales: Scales, pool: Pool
) -> float:
    """The bound of the multipliers, given a feasible point of the value `upper`. One evaluation usually settles it."""
    bound = -math.inf
    if program.rows.nnz:  # Passing limits through rows takes long, and exact multipliers can do without.
        bound = bound_in_box(program, duals, Box(program.lower, program.upper), x, pool, scales).value
        if upper - bound <= _EXACT * abs(bound) < math.inf:
            return bound
    box = implied_box(program, upper, pool)
    bound = max(bound, bound_in_box(program, duals, box, x, pool, scales).value)
    if upper - bound <= abs(upper) / 2 < math.inf:
        return bound
    # Near an optimum of 0, no multipliers at all are the most exact.
    return max(bound, bound_in_box(program, summed(program, no_multipliers(program)), box, x, pool, scales).value)


def proves_infeasible(program: MetricProgram, duals: Duals) -> bool:
    """Farkas: with no objective, a feasible program has no positive bound."""
    on_cones = tuple(y for applied, y in zip(program.terms, duals.term_multipliers) if applied.term.is_cone)
    constraints = without_objective(program)
    box = implied_box(constraints)
    return box.is_empty or bound_in_box(constraints, duals._replace(term_multipliers=on_cones), box).value > 0


def pack(program: MetricProgram, answer: Answer) -> Arrays:
    """The answer, and under `model_` the program too, for checkers that cannot read the model themselves."""
    multipliers = no_multipliers(program) if answer.multipliers is None else answer.multipliers
    arrays = {"point": answer.point, "ray": answer.ray, "row_multipliers": multipliers.rows}
    arrays |= _used_box(program, answer.point, multipliers)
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
    for index, added in enumerate(program.added_families):
        parts = {"name": added.family.name, "n": added.block.n, "directed": added.block.directed, "shift": added.shift}
        parts |= {"limit": added.family.limit, "coefficients": getattr(added.family, "coefficients", None)}
        model |= {f"family_{index}_{name}": value for name, value in (parts | _packed("matrix", added.image)).items()}
    arrays |= {f"model_{name}": value for name, value in model.items()}
    present = {name: value for name, value in arrays.items() if value is not None}
    return PackedTrees(present | pack_rows(multipliers.families), answer.tree)


def _used_box(program: MetricProgram, x: Floats | None, multipliers: Multipliers) -> dict[str, Floats]:
    """The ends of the box of the lower bound that are not those of the model. `examine` derives them anew."""
    relaxed = written_out(program, multipliers)[0]
    box = implied_box(relaxed)
    if x is not None and (relaxed.rows.nnz or count_open_ends(relaxed, box) or relaxed.terms):
        box = implied_box(relaxed, relaxed.objective(x) if is_feasible(relaxed, x, Pool(1)) else math.inf)
    ends = {"box_lower": (box.lower, program.lower), "box_upper": (box.upper, program.upper)}
    return {name: used for name, (used, declared) in ends.items() if not np.array_equal(used, declared)}


def _packed(name: str, matrix: sp.csr_array) -> dict[str, Any]:
    return {f"{name}_{part}": getattr(matrix, part) for part in ("data", "indices", "indptr")}


def unpack(program: MetricProgram, arrays: Arrays) -> Answer:
    point, ray = (optional_vector(arrays, name, program.size) for name in ("point", "ray"))
    rows = numbers(arrays, "row_multipliers", program.row_lower.shape)
    terms = [numbers(arrays, f"term_multipliers_{i}", applied.shift.shape) for i, applied in enumerate(program.terms)]
    return Answer(
        "proof",
        point=point,
        multipliers=Multipliers(unpack_rows(arrays), rows, tuple(terms)),
        ray=ray,
        tree=unpack_trees(arrays),
    )
