"""Apply the steps until none has anything left to do."""

from reductions.arrays import Floats
from reductions.forms.metric_program import Duals, MetricProgram
from reductions.transforms.presolve.columns import drop_fixed, fix_isolated, substitute
from reductions.transforms.presolve.folding import drop_hidden_lines, fold_epigraphs, move_terms, settle_dominated
from reductions.transforms.presolve.rows import drop_escaped_rows, merge_repeated_rows, rows_to_bounds
from reductions.transforms.presolve.step import Reduction

# Cheap steps first: after any change the search starts again from the top.
_STEPS = (
    rows_to_bounds,
    drop_fixed,
    move_terms,
    substitute,
    merge_repeated_rows,
    drop_escaped_rows,
    fold_epigraphs,
    drop_hidden_lines,
    settle_dominated,
    fix_isolated,
)
_MOST_STEPS = 40  # a chain of definitions unwinds one link at a time, and any program on the way will do


def tidy(program: MetricProgram) -> Reduction:
    """All steps as one. It stops short of a contradiction, for which a solver finds the multipliers."""
    points = []
    duals = []
    reads_slopes = False
    for _ in range(_MOST_STEPS):
        program.rows.sort_indices()  # SciPy would do it unasked, under a step that holds views of the entries
        steps = _STEPS if program.rows.shape[0] or program.terms else (drop_fixed, fix_isolated)
        step = next(filter(None, (attempt(program) for attempt in steps)), None)
        if step is None or step.program.has_crossed_limits:
            break
        program = step.program
        points.append(step.point)
        duals.append(step.duals)
        reads_slopes |= step.reads_slopes
    program.rows.sort_indices()

    def restore_point(x: Floats) -> Floats:
        for restore in reversed(points):
            x = restore(x)
        return x

    def restore_duals(found: Duals) -> Duals:
        for restore in reversed(duals):
            found = restore(found)
        return found

    return Reduction(program, restore_point, restore_duals, reads_slopes)
