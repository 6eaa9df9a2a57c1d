"""Close the gap between a clustering and its bound, one component at a time."""

from dataclasses import replace

import numpy as np

from reductions.arrays import Ints, pair_count, pair_index
from reductions.check.units import round_up
from reductions.forms.answer import Answer
from reductions.forms.certificate import Progress
from reductions.forms.exact import Exact
from reductions.forms.signed_program import SignedProgram
from reductions.kernels.components import components
from reductions.runtime.run import Run
from reductions.solvers.branch_and_cut import search, subsets
from reductions.solvers.branch_and_cut.costs import Clustered, disagreement
from reductions.solvers.stock import highs
from reductions.transforms import paths
from reductions.transforms.components import apply as split_components

_DENSE_SHARE = 0.25  # of the pairs listed, from which the stronger cuts of a variable for every pair pay
_DENSE_POINTS = 150  # up to which they also pay where the unlisted pairs repel
_NOISE = 1e-9  # a relative gap that the LPs' own rounding explains

Task = tuple[SignedProgram, Ints, float, float]


def solve_exact(exact: Exact, run: Run) -> Answer:
    labels, unproven = solve(exact.form, exact.start, exact.lower, exact.unit, run)
    upper = exact.form.offset + disagreement(exact.form, labels)
    return Answer("highs", point=labels, unchecked_lower=upper - unproven)


def solve(signed: SignedProgram, labels: Ints, lower: float, unit: float, run: Run) -> tuple[Ints, float]:
    """Labels no worse than these feasible ones, and how much better the best clustering can still be.

    That is within `tol` unless the run stops. `lower` is the bound so far, for the progress reports.
    Disagreements are multiples of `unit`, unless it is 0.
    """
    total = disagreement(signed, labels)
    tol = max(run.options.tol * abs(signed.offset + total) / (total or 1.0), _NOISE) / 2
    answer = components(signed.n, signed.u, signed.v, signed.weights > 0)
    tasks: list[Task] = []
    members = []
    # Small components come first, so that a hard one cannot use up their time.
    for program, nodes in reversed(split_components(signed, 1).parts):
        if run.should_stop():
            return labels, total
        if program.n <= subsets.MOST_POINTS:
            answer[nodes] = signed.n + nodes[subsets.best_labels(program)]
        else:
            start = np.unique(labels[nodes], return_inverse=True)[1]
            answer[nodes] = signed.n + nodes[start]
            tasks.append((program, start, unit, tol))
            members.append(nodes)
    if len(tasks) == 1:
        others = signed.offset + disagreement(signed, answer) - disagreement(*tasks[0][:2])

        def relay(now: Progress) -> None:
            run.report(now.iterations, max(lower, others + now.lower), others + now.upper, rows=now.rows)

        with run.part(callback=relay) as part:
            found = [_solve_component(tasks[0], part)]
    else:
        found = run.spread(_solve_component, tasks)
    for nodes, one in zip(members, found):
        answer[nodes] = signed.n + nodes[one.labels]
    return answer, sum(one.upper - one.lower for one in found if one.lower < (1 - _NOISE) * one.upper)


def _solve_component(task: Task, run: Run) -> Clustered:
    signed, labels, unit, tol = task
    if run.should_stop():
        return Clustered(labels, 0.0, disagreement(signed, labels))
    is_dense = len(signed.u) >= _DENSE_SHARE * pair_count(signed.n)
    is_dense |= signed.n <= _DENSE_POINTS and bool(0 < signed.repulsion.max() < np.inf)
    with run.part(tol=tol, callback=run.options.callback) as part:
        return (_solve_on_all_pairs if is_dense else search.solve)(signed, labels, unit, part)


def _solve_on_all_pairs(signed: SignedProgram, labels: Ints, unit: float, run: Run) -> Clustered:
    program, (u, v) = paths.expand(signed), np.triu_indices(signed.n, 1)
    found = highs.solve(replace(program, integer=np.ones(program.size, bool)), run, 1.0 * (labels[u] != labels[v]))
    if found.point is not None:
        labels = components(signed.n, signed.u, signed.v, found.point[pair_index(signed.n, signed.u, signed.v)] < 0.5)
    upper = disagreement(signed, labels)
    return Clustered(labels, min(max(round_up(found.lower, unit), 0.0), upper), upper)
