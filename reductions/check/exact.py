"""What an answer proves about the best whole-number point of a form. A tree's own bound is not checked."""

import math

from reductions.check.tolerances import OBJECTIVE_ROUNDING
from reductions.check.verdict import Finding, checker_of
from reductions.forms.answer import Answer
from reductions.forms.cut_program import CutProgram
from reductions.forms.exact import Exact
from reductions.forms.pair_costs import PairCosts
from reductions.forms.signed_program import SignedProgram
from reductions.runtime.threads import Pool


def examine(exact: Exact, answer: Answer, pool: Pool) -> Finding:
    form = exact.form
    if answer.point is None or (exact.side and not exact.side.is_feasible(answer.point)):
        found = Finding()
    elif isinstance(form, PairCosts):
        cost = form.value(answer.point)
        found = Finding(upper=cost, noise=OBJECTIVE_ROUNDING * (abs(form.constant) + abs(cost)))
    elif isinstance(form, SignedProgram):
        found = checker_of(form).clustering_cost(form, answer.point)
    elif isinstance(form, CutProgram):
        cost = form.sparsity(answer.point)
        noise = OBJECTIVE_ROUNDING * (abs(form.offset) + cost) if math.isfinite(cost) else 0.0
        found = Finding(upper=form.offset + cost, noise=noise)
    else:
        found = checker_of(form).examine(form, answer, pool)
    return found._replace(lower=max(found.lower, exact.lower))
