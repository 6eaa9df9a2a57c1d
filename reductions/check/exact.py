"""What an answer proves about the best whole-number point of a form. Only an answer with trees proves a lower bound."""

import math

from reductions.arrays import Ints
from reductions.check import tree
from reductions.check.proof import Arrays, numbers
from reductions.check.side_rows import broken, distances_of
from reductions.check.tolerances import OBJECTIVE_ROUNDING
from reductions.check.tree_file import PackedTrees, unpack_trees
from reductions.check.verdict import Finding, checker_of
from reductions.forms.answer import Answer
from reductions.forms.cut_program import CutProgram
from reductions.forms.exact import Exact, SideConstraints
from reductions.forms.pair_costs import PairCosts
from reductions.forms.signed_program import SignedProgram
from reductions.runtime.threads import Pool


def examine(exact: Exact, answer: Answer, pool: Pool) -> Finding:
    found = _cost(exact, answer, pool)
    lower = max(found.lower, exact.lower)
    if answer.tree is not None:
        lower = max(lower, tree.lower_bound(exact, answer.tree, pool))
    return found._replace(lower=lower)


def pack(exact: Exact, answer: Answer) -> Arrays:
    return PackedTrees({} if answer.point is None else {"labels": answer.point}, answer.tree)


def unpack(exact: Exact, arrays: Arrays) -> Answer:
    labels = numbers(arrays, "labels", (exact.form.n,), "iu") if "labels" in arrays else None
    return Answer("proof", point=labels, tree=unpack_trees(arrays))


def _cost(exact: Exact, answer: Answer, pool: Pool) -> Finding:
    form = exact.form
    point = answer.point
    if point is None or (exact.side is not None and not _holds(exact.side, point)):
        return Finding()
    if isinstance(form, PairCosts):
        cost = form.value(point) if len(set(point.tolist())) <= 2 else math.inf
        noise = OBJECTIVE_ROUNDING * (abs(form.constant) + abs(cost)) if cost < math.inf else 0.0
        return Finding(upper=cost, noise=noise)
    if isinstance(form, SignedProgram):
        return checker_of(form).clustering_cost(form, point)
    if isinstance(form, CutProgram):
        cost = form.sparsity(point)
        noise = OBJECTIVE_ROUNDING * (abs(form.offset) + cost) if math.isfinite(cost) else 0.0
        return Finding(upper=form.offset + cost, noise=noise)
    return checker_of(form).examine(form, answer, pool)


def _holds(side: SideConstraints, labels: Ints) -> bool:
    """Return whether the labels are feasible. With continuous variables or families, only their program can tell."""
    if side.continuous.size or side.families or not side.admits(labels):
        return False
    return not (len(side.rows.limits) and broken(side.rows, distances_of(labels)).any())
