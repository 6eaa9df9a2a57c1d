"""The LP of Kalhan, Makarychev and Zhou (2019), for the l_p norm of the nodes' disagreements."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from metricopt.min_max.signed_graph import SignedGraph, signed_graph
from reductions.arrays import Floats, Ints, pair_count, to_condensed
from reductions.check.proof import Path
from reductions.check.verdict import judge, judge_file
from reductions.forms.answer import Answer
from reductions.forms.certificate import Solution
from reductions.forms.exact import Exact
from reductions.forms.metric_program import MetricBlock, MetricProgram, metric_program
from reductions.routing.powers import on_powers, rooted
from reductions.routing.route import solve_form
from reductions.runtime.memory import require_memory
from reductions.runtime.run import Run

_BYTES_PER_PAIR = 250  # peak memory of the LP


def solve_relaxation(graph: SignedGraph, p: float, run: Run) -> Solution:
    """Bounds on the least norm. The point is the condensed metric."""
    program = relaxation(graph, p)
    if graph.n < 2:
        return _on_pairs(judge(program, Answer("none", point=np.zeros(program.size)), run), graph.n)
    solution = rooted(solve_form(program, on_powers(run, power := 2 if p == 2 else 1)), power, run.options.tol)
    return _on_pairs(solution, graph.n)


def verify_relaxation(graph: SignedGraph, p: float, path: Path, run: Run) -> Solution:
    return rooted(judge_file(relaxation(graph, p), path, run), 2 if p == 2 else 1, run.options.tol)


def solve_integer(graph: SignedGraph, p: float, labels: Ints, bound: float, run: Run) -> Solution:
    """Branch and bound from a partition and a proven bound, for p = 1 or inf. The point is a condensed 0/1 metric.

    A pair that outweighs the whole partition need not be any heavier, and the solver's tolerances would grow with it.
    """
    most = 2 * graph.norm(labels, p)
    capped = graph._replace(weights=np.clip(graph.weights, -most, most))
    graph = signed_graph(capped.matrix(), min(graph.repulsion, most))
    program = relaxation(graph, p)
    pairs = pair_count(graph.n)
    start = to_condensed(labels[:, None] != labels)
    lower = program.lower.copy()
    integer = np.ones(program.size, np.bool_)
    if p == np.inf:
        start = np.append(start, graph.disagreements(labels).max())
        lower[pairs], integer[pairs] = bound, graph.is_whole
    return _on_pairs(solve_form(Exact(replace(program, lower=lower, integer=integer), start, bound), run), graph.n)


def _on_pairs(solution: Solution, n: int) -> Solution:
    return solution if solution.point is None else replace(solution, point=solution.point[: pair_count(n)])


def require_room(graph: SignedGraph) -> None:
    require_memory(
        _BYTES_PER_PAIR * pair_count(graph.n),
        f"the min-max LP on {graph.n:,} nodes",
        "solve(lp=False) and combinatorial_bound() need no LP.",
    )


def pair_weights(graph: SignedGraph) -> Floats:
    """The square matrix w of all signed weights. At distances x, dis(u) is the sum of w x + w- over row u."""
    require_room(graph)
    weights = np.full((graph.n, graph.n), -graph.repulsion)
    weights[graph.tails, graph.heads] = graph.weights
    np.fill_diagonal(weights, 0)
    return weights


def relaxation(graph: SignedGraph, p: float) -> MetricProgram:
    """The program over a metric x in [0, 1], followed by the variables that cap the disagreements.

    p = inf: minimise t with dis(u) <= t.   p = 2: minimise the sum of y_u^2 with dis(u) <= y_u, which is the SQUARE
    of the norm.   p = 1: minimise the sum of dis(u), with no more variables.
    """
    weights = pair_weights(graph)
    n = graph.n
    pairs = pair_count(graph.n)
    blocks = (MetricBlock(0, graph.n),)
    costs = to_condensed(weights)
    at_zero = np.maximum(-weights, 0).sum(axis=1)
    if p == 1:
        return metric_program(blocks, pairs, linear=2 * costs, upper=1.0, offset=at_zero.sum())
    ends = np.column_stack(np.triu_indices(n, 1)).ravel()
    node_rows = sp.csc_array((np.repeat(costs, 2), ends, 2 * np.arange(pairs + 1)), shape=(n, pairs))
    # No x reaches beyond these limits. They are there to keep the dual bound finite.
    most = at_zero + graph.strength
    caps, limits = (
        (sp.eye_array(n), most) if p == 2 else (sp.csc_array(np.ones((n, 1))), most.max(keepdims=True, initial=0))
    )
    on_caps = np.concatenate([np.zeros(pairs), np.ones(len(limits))])
    return metric_program(
        blocks,
        len(on_caps),
        linear=0.0 if p == 2 else on_caps,
        square=on_caps if p == 2 else 0.0,
        lower=0.0,
        upper=np.concatenate([np.ones(pairs), limits]),
        rows=sp.hstack([node_rows, -caps]),
        row_upper=-at_zero,
    )
