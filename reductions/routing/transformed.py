"""The steps that solve another form in place of the one given, and carry its answer back."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from reductions.check.box import implied_box
from reductions.check.lower import bound_in_box, summed
from reductions.check.measures import cones_hold
from reductions.check.tolerances import ROUNDING
from reductions.forms.answer import Answer, Ending
from reductions.forms.cut_program import CutProgram
from reductions.forms.family import Search
from reductions.forms.metric_program import MetricProgram, Multipliers
from reductions.forms.rows import FamilyRows
from reductions.forms.signed_program import SignedProgram
from reductions.runtime.run import Run
from reductions.transforms import polyhedra
from reductions.transforms.presolve.tidy import tidy

_STRENGTHS = (1e3, 1e5, 1e7)  # that are tried in `face.invert`

Solve = Callable[[Any, Run], Any]


def _through(back: Callable[[Answer], Answer], inner: Any, run: Run, solve: Solve) -> Answer:
    """Solve the inner form, and carry back its answer and any point that the user's callback asks for."""
    with run.mapping_points(lambda point: back(Answer("", point=point)).point):
        return back(solve(inner, run))


def crossed(program: MetricProgram, run: Run) -> Answer:
    return Answer("presolve", Ending.NO_POINT)


def presolved(program: MetricProgram, _: None, run: Run, solve: Solve) -> Answer:
    smaller, point_back, duals_back, reads_slopes = tidy(program)
    rows = smaller.rows.shape[0]
    run.note(f"There are {smaller.size:,} variables and {rows:,} rows beside the triangle inequalities.")
    with run.mapping_points(point_back):
        answer = solve(smaller, run) if smaller.size else _without_variables(smaller, run)
    if smaller is program:
        return answer
    multipliers = answer.multipliers
    if multipliers is not None and len(program.row_lower):
        needed = [rows for rows in multipliers.families if reads_slopes or rows.block >= len(program.blocks)]
        duals = summed(smaller, multipliers._replace(families=tuple(needed)))
        multipliers = multipliers._replace(rows=duals_back(duals).row_multipliers)
    return replace(
        answer, point=None if answer.point is None else point_back(answer.point), multipliers=multipliers, ray=None
    )


def _without_variables(program: MetricProgram, run: Run) -> Answer:
    """The multiplier of a constant is the slope of its term there, or the way out of its cone."""
    x = np.zeros(0)
    terms = []
    for one in program.terms:
        u = one.at(x)
        with np.errstate(all="ignore"):
            y = u - one.term.prox(u, one.weights) if one.term.is_cone else one.weights * one.term.gradient(u)
        terms.append(np.nan_to_num(y, posinf=0.0, neginf=0.0).ravel())
    broken = []
    for number, added in enumerate(program.added_families, len(program.blocks)):
        found = added.separate(x, Search(0.0, run.pool, rounding=ROUNDING))
        tables = found.lists.take(found.excess > 0).tables()
        broken += [FamilyRows(added.family.name, nodes, np.ones(len(nodes)), number) for _, nodes in tables]
    ending = Ending.FINISHED if cones_hold(program, x) and not broken else Ending.NO_POINT
    multipliers = Multipliers(tuple(broken), np.zeros(len(program.row_lower)), tuple(terms))
    return Answer("presolve", ending, x, multipliers, gap=0.0)


def on_paths(program: MetricProgram, reduced: Any, run: Run, solve: Solve) -> Answer | None:
    from reductions.transforms import paths

    earlier: Any = getattr(run.warm_state, "shape", None)
    if getattr(earlier, "blocks", None) == program.blocks and (earlier.rows.shape[0] or earlier.terms or earlier.marks):
        run.note("The earlier solve had further constraints and all pairs, so this one goes on with all pairs.")
        return None
    back = partial(paths.invert, reduced, pool=run.pool)
    return _through(back, reduced.signed, run, solve)


def signed_in_full(signed: SignedProgram, _: None, run: Run, solve: Solve) -> Answer:
    from reductions.transforms import paths

    return _through(partial(paths.contract, signed), paths.expand(signed), run, solve)


def on_edges(program: MetricProgram, cut: CutProgram, run: Run, solve: Solve) -> Answer:
    from reductions.check.cut import least_reduced_costs
    from reductions.transforms import edges

    with run.mapping_points(lambda point: point.condensed()):
        answer = solve(cut, run)
    # No distance exceeds 1 / (n - 1) of the sum, so the best price for the sum leaves n - 2 reduced costs negative.
    return edges.invert(program, answer, max(float(least_reduced_costs(cut, answer.multipliers or ()).max()), 0.0))


def cut_in_full(cut: CutProgram, _: None, run: Run, solve: Solve) -> Answer:
    from reductions.transforms import edges

    return _through(partial(edges.contract, cut), edges.expand(cut), run, solve)


def on_face(program: MetricProgram, reduced: Any, run: Run, solve: Solve) -> Answer:
    from reductions.solvers.shared.active_set import exact_multipliers
    from reductions.transforms import face

    answer = solve(reduced.program, run)
    if answer.multipliers is None:
        return answer
    box = implied_box(program, answer.upper)
    choices = [face.invert(reduced, answer.multipliers, strength) for strength in _STRENGTHS]
    choices = [exact_multipliers(program, choice, box, run) or choice for choice in choices]
    best = max(choices, key=lambda choice: bound_in_box(program, summed(program, choice), box, answer.point))
    return replace(answer, multipliers=best)


def as_ordering(program: MetricProgram, halved: Any, run: Run, solve: Solve) -> Answer:
    from reductions.transforms import ordering

    with run.mapping_points(lambda point: halved.expansion @ point + halved.shift):
        answer = solve(halved.program, run)
    duals = None if answer.multipliers is None else summed(halved.program, answer.multipliers)
    return ordering.invert(program, halved, answer, duals)


def on_used_pairs(program: MetricProgram, thinned: Any, run: Run, solve: Solve) -> Answer:
    from reductions.transforms import free_pairs

    return _through(partial(free_pairs.invert, program, thinned, pool=run.pool), thinned.program, run, solve)


def as_rows(program: MetricProgram, _: None, run: Run, solve: Solve) -> Answer:
    written = polyhedra.apply(program)
    return _through(partial(polyhedra.invert, program, written), written.program, run, solve)
