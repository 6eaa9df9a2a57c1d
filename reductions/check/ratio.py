"""What an answer proves about a `RatioTask`: the value of its set. A bound from minimum cuts is not checked."""

import math

from reductions.check.verdict import Finding
from reductions.forms.answer import Answer
from reductions.forms.ratio_program import RatioTask
from reductions.runtime.threads import Pool


def examine(task: RatioTask, answer: Answer, pool: Pool) -> Finding:
    program, members = task.program, answer.point
    if program.n == 0:
        return Finding(0.0, 0.0)
    if program.fault(members):
        return Finding(violation=1.0)
    value = program.objective(members, task.maximize)
    if task.maximize:
        return Finding(upper=-value)
    return Finding(0.0 if value == 0 and program.functions[0].has_no_negative_term else -math.inf, value)
