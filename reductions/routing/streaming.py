"""Choose between stored rows and a stream, for a `SignedProgram` that may have a row for almost any pair."""

from dataclasses import replace

from reductions.forms.answer import Answer
from reductions.forms.signed_program import SignedProgram
from reductions.routing.transformed import Solve
from reductions.runtime.run import Run
from reductions.solvers.projection.paths.row_budget import OUT_OF_ROOM, are_rows_hopeless


def solve(signed: SignedProgram, _: None, run: Run, solve_with_rows: Solve) -> Answer:
    """Return the answer of the rows while they fit, and else the better bound of theirs and of the stream."""
    if are_rows_hopeless(signed, run):
        run.note("Rows for all pairs within the clusters would outgrow the memory or the time, so the bound streams.")
        return stream_from_start(signed, run)
    known = solve_with_rows(signed, run)
    if OUT_OF_ROOM not in known.details:
        return known
    run.note("The rows have filled their memory, so the bound streams from here.")
    from reductions.solvers.projection.paths import stream

    return stream.solve(signed, run, replace(known, details={}), seconds_to_check=known.details[OUT_OF_ROOM])


def stream_from_start(signed: SignedProgram, run: Run) -> Answer:
    """Return the streamed bound, with the starting labels as the point."""
    from reductions.solvers.projection.paths import stream, upper_bound

    return stream.solve(signed, run, upper_bound.answer_of_start(signed))
