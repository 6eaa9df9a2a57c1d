"""The stock solver that was asked for, or the one that suits the objective."""

from reductions.forms.answer import Answer
from reductions.forms.metric_program import MetricProgram
from reductions.runtime.run import Run
from reductions.solvers.stock import conic, highs


def solve(program: MetricProgram, run: Run) -> Answer:
    backend = run.options.backend
    return (conic if backend == "conic" or (backend == "auto" and not program.is_linear) else highs).solve(program, run)
