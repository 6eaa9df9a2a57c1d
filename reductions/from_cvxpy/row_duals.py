"""From the multipliers of a solve to the rows of each of our constraints, and to the duals of an infeasible model."""

from typing import Any

import numpy as np

from reductions.check.box import Box
from reductions.check.lower import bound_in_box, no_multipliers, summed, without_objective
from reductions.families import applied_family
from reductions.forms.certificate import Solution
from reductions.forms.metric_program import Duals, MetricProgram, Multipliers
from reductions.from_cvxpy.builder import Reading, Values
from reductions.from_cvxpy.implicit import RowGroup
from reductions.routing.route import propose
from reductions.runtime.run import Run

_CONFLICT_SECONDS = 10.0  # at most, to find the multipliers of a conflict that the limits alone have shown
_AS_DECLARED = ("presolve", "paths", "edges", "closures", "ordering", "free pairs")  # the steps to skip for that


def row_groups(reading: Reading, duals: Duals | None, factor: float) -> Values | None:
    """Return the `RowGroup`s of each of our constraints, by its id, with the multipliers times `factor`."""
    if duals is None:
        return None
    by_number: dict[int, list[RowGroup]] = {}
    for rows in duals.families:
        if len(rows.nodes):
            applied = applied_family(reading.program, rows)
            multipliers = rows.multipliers if factor == 1 else factor * rows.multipliers
            group = RowGroup(applied.family, applied.block._replace(start=0), rows.nodes, multipliers)
            by_number.setdefault(rows.block, []).append(group)
    return {key: tuple(by_number.get(number, ())) for key, number in reading.numbers.items()}


def infeasible_duals(reading: Reading, solution: Solution, run: Run) -> tuple[Duals | None, Values]:
    """Return multipliers that sum the constraints to a contradiction, and the same as cvxpy's duals.

    There are none where only whole numbers conflict.
    """
    program = reading.program
    multipliers: Any = solution.proof and solution.proof.answer.multipliers
    if program.has_crossed_limits:
        multipliers = _of_empty_rows(program)
    elif not _show_conflict(program, multipliers):
        if program.is_integer:
            return None, {}
        multipliers = _sought_anew(program, run)
        if not _show_conflict(program, multipliers):
            return None, {}
    duals = summed(program, _normalised(multipliers))._replace(is_ray=True)
    return duals, reading.answer(np.zeros(program.size), duals)[1]


def _normalised(multipliers: Multipliers) -> Multipliers:
    """Return the multiple whose largest entry is 1. Any multiple shows the same conflict."""
    parts = [*(rows.multipliers for rows in multipliers.families), multipliers.rows, *multipliers.terms]
    largest = max(np.abs(part).max(initial=0.0) for part in parts) or 1.0
    families = tuple(rows._replace(multipliers=rows.multipliers / largest) for rows in multipliers.families)
    return Multipliers(families, multipliers.rows / largest, tuple(y / largest for y in multipliers.terms))


def _of_empty_rows(program: MetricProgram) -> Multipliers:
    """Return a multiplier for each row without variables that fails. Bounds that cross get theirs from the builder."""
    is_empty = np.diff(program.rows.indptr) == 0
    return no_multipliers(program)._replace(rows=is_empty * (1.0 * (program.row_upper < 0) - (program.row_lower > 0)))


def _show_conflict(program: MetricProgram, multipliers: Multipliers | None) -> bool:
    """Whether the multipliers need no limits but those declared. The checker may have used implied ones too."""
    if multipliers is None:
        return False
    duals = summed(program, multipliers)
    on_cones = tuple(y for applied, y in zip(program.terms, duals.term_multipliers) if applied.term.is_cone)
    # Iterations leave small reduced costs on variables without limits, which say nothing about the conflict.
    limits = np.abs(np.concatenate([program.lower, program.upper, program.row_lower, program.row_upper]))
    far = 100 * limits[np.isfinite(limits)].max(initial=1.0)
    box = Box(np.maximum(program.lower, -far), np.minimum(program.upper, far))
    return bound_in_box(without_objective(program), duals._replace(term_multipliers=on_cones), box).value > 0


def _sought_anew(program: MetricProgram, run: Run) -> Multipliers | None:
    """Return the evidence of a stock solver, which sees every limit as a constraint of its own."""
    constraints = without_objective(program)
    backend = "highs" if constraints.is_linear else "conic"
    seconds = min(run.remaining, _CONFLICT_SECONDS)
    try:
        with run.part(backend=backend, gamma=None, cyclic=False, time_limit=seconds) as part:
            found = propose(constraints, part, _AS_DECLARED).multipliers
    except MemoryError:
        return None
    return None if found is None else found.of_cones(program)
