"""The steps that solve another form in place of the one given, and carry its answer back."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from reductions.check.box import implied_box
from reductions.check.lower import bound_in_box, summed
from reductions.check.measures import cones_hold
from reductions.forms.answer import Answer, Ending
from reductions.forms.cut_program import CutProgram
from reductions.forms.metric_program import MetricProgram, Multipliers
from reductions.forms.signed_program import SignedProgram
from reductions.runtime.run import Run
from reductions.transforms import polyhedra
from reductions.transforms.presolve.tidy import tidy

_STRENGTHS = (1e3, 1e5, 1e7)  # that are tried in `face.invert`

Solve = Callable[[Any, Run], Any]


def crossed(program: MetricProgram, run: Run) -> Answer:
    return Answer("presolve", Ending.NO_POINT)


def presolved(program: MetricProgram, _: None, run: Run, solve: Solve) -> Answer:
    smaller, point_back, duals_back, reads_slopes = tidy(program)
    rows = smaller.rows.shape[0]
    run.note(f"There are {smaller.size:,} variables and {rows:,} rows beside the triangle inequalities.")
    answer = solve(smaller, run) if smaller.size else _without_variables(smaller)
    if smaller is program:
        return answer
    multipliers = answer.multipliers
    if multipliers is not None and len(program.row_lower):
        duals = summed(smaller, multipliers if reads_slopes else multipliers._replace(families=()))
        multipliers = multipliers._replace(rows=duals_back(duals).row_multipliers)
    return replace(
        answer, point=None if answer.point is None else point_back(answer.point), multipliers=multipliers, ray=None
    )


def _without_variables(program: MetricProgram) -> Answer:
    """The multiplier of a constant is the slope of its term there, or the way out of its cone."""
    x, terms = np.zeros(0), []
    for one in program.terms:
        u = one.at(x)
        with np.errstate(all="ignore"):
            y = u - one.term.prox(u, one.weights) if one.term.is_cone else one.weights * one.term.gradient(u)
        terms.append(np.nan_to_num(y, posinf=0.0, neginf=0.0).ravel())
    ending = Ending.FINISHED if cones_hold(program, x) else Ending.NO_POINT
    return Answer("presolve", ending, x, Multipliers((), np.zeros(len(program.row_lower)), tuple(terms)), gap=0.0)


def on_paths(program: MetricProgram, reduced: Any, run: Run, solve: Solve) -> Answer:
    from reductions.transforms import paths

    return paths.invert(reduced, solve(reduced.signed, run), run.pool)


def signed_in_full(signed: SignedProgram, _: None, run: Run, solve: Solve) -> Answer:
    from reductions.transforms import paths

    return paths.contract(signed, solve(paths.expand(signed), run))


def on_edges(program: MetricProgram, cut: CutProgram, run: Run, solve: Solve) -> Answer:
    from reductions.check.cut import least_reduced_costs
    from reductions.transforms import edges

    answer = solve(cut, run)
    # No distance exceeds 1 / (n - 1) of the sum, so the best price for the sum leaves n - 2 reduced costs negative.
    return edges.invert(program, answer, max(float(least_reduced_costs(cut, answer.multipliers or ()).max()), 0.0))


def cut_in_full(cut: CutProgram, _: None, run: Run, solve: Solve) -> Answer:
    from reductions.transforms import edges

    return edges.contract(cut, solve(edges.expand(cut), run))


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

    answer = solve(halved.program, run)
    duals = None if answer.multipliers is None else summed(halved.program, answer.multipliers)
    return ordering.invert(program, halved, answer, duals)


def on_used_pairs(program: MetricProgram, thinned: Any, run: Run, solve: Solve) -> Answer:
    from reductions.transforms import free_pairs

    return free_pairs.invert(program, thinned, solve(thinned.program, run), run.pool)


def as_rows(program: MetricProgram, _: None, run: Run, solve: Solve) -> Answer:
    written = polyhedra.apply(program)
    return polyhedra.invert(program, written, solve(written.program, run))
