"""The convex problem of one RatioDCA step.

At f, the set function G = R + gamma T - lambda S has an extension of 0. Its submodular terms are kept, and the rest
is replaced by its greedy vector at f. The result Phi is convex, lies above G and has Phi(f) = 0, so any u with
Phi(u) < 0 has a lower ratio than f.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from reductions.arrays import Floats
from reductions.forms.ratio_program import RatioProgram, Sweep
from reductions.forms.set_terms import Curve, Oracle, Terms, decreasing, dot, increments, normalized_balance
from reductions.runtime.run import Run
from reductions.solvers.ratio.dca import fista
from reductions.solvers.ratio.dca.fista import GraphProblem, InnerAnswer

GAP = 0.1  # the relative gap to which an inner problem is solved
MAX_STEPS = 300  # of FISTA on one inner problem
_MAX_VERTICES = 12  # greedy vectors in the mixture


class InnerProblem(NamedTuple):
    """Phi = the graph problem + the Lovász extension of `rest`, which holds submodular parts only."""

    graph: GraphProblem
    rest: Terms


def linearise(program: RatioProgram, sweep: Sweep, gamma: float, ratio: float) -> InnerProblem:
    """Phi at any f that `sweep.order` sorts and that has this penalised ratio."""
    u, v = program.edges
    weights = np.zeros(len(u))
    parts = []
    # max(0, M) = M + max(0, -M): a constraint contributes the submodular terms of M.
    for factor, function in zip([1.0, -ratio, *(gamma / program.units)], program.functions):
        if len(function.u):
            weights += factor * function.weights
        for scale, part in function.parts:
            parts += _submodular_share(factor * scale, part)
    kept = Terms(np.zeros(program.n), 0.0, u, v, np.maximum(weights, 0.0), tuple(parts))
    values = sweep.numerators + gamma * sweep.violations - ratio * sweep.denominators
    linear = increments(values, sweep.order) - kept.greedy(sweep.order)
    # Every non-empty set pays G(empty set), which extends to a multiple of max(u): concave if it is negative.
    linear[sweep.order[0]] += min(values[0], 0.0)
    tiling, tails, heads = program.tiled_edges
    graph = GraphProblem(max(float(values[0]), 0.0), linear, tails, heads, kept.weights[tiling])
    return InnerProblem(graph, Terms(kept.linear, parts=kept.parts))


def _submodular_share(scale: float, part: Curve | Oracle) -> list[tuple[float, Curve | Oracle]]:
    """Submodular parts whose sum differs from scale * part by a supermodular function.

    An oracle's curvature is only sampled. If the sample misleads, a step fails to descend and is not taken.
    """
    if isinstance(part, Curve):
        return [(scale, part)] if scale > 0 else []
    least, most = sorted(scale * bend for bend in part.curvature)
    if least == 0:
        return []
    if most == 0:
        return [(scale, part)]
    # |A| (n - |A|) has the curvature -2 everywhere, so enough of it makes any function submodular.
    n = len(part.names)
    return [(scale, part), (most * n / 2, Curve(partial(normalized_balance, n), np.ones(n), n))]


def solve(problem: InnerProblem, alpha: Floats, run: Run) -> InnerAnswer:
    """Minimise Phi roughly. `alpha` holds the duals of the edges from one step to the next.

    The dual has a second block, a point of the base polytope of `rest`. As in Wolfe's method, it is the best mixture
    of the greedy vectors met so far, and the two blocks take turns.
    """
    graph, rest = problem
    if not rest.parts:
        return _solve_graph(graph, alpha, run)
    vertices = rest.greedy(decreasing(-graph.linear))[:, None]
    base = vertices[:, 0]
    iterations = 0
    for _ in range(_MAX_VERTICES):
        step = _solve_graph(graph._replace(linear=graph.linear + base), alpha, run)
        iterations += step.iterations
        if step.norm == 0:
            break
        vertex = rest.greedy(decreasing(step.scores))
        step = step._replace(value=step.value + dot(vertex - base, step.point) / step.norm)
        if step.is_within(GAP) or run.should_stop():
            break
        vertices = np.column_stack([vertices, vertex])
        base = _nearest_mixture(vertices, base + step.point)
    return step._replace(iterations=iterations)


def _solve_graph(problem: GraphProblem, alpha: Floats, run: Run) -> InnerAnswer:
    if run.options.backend == "conic":
        from reductions.solvers.ratio.dca import conic

        return conic.solve(problem, run)
    return fista.solve(problem, alpha, run, gap=GAP, max_steps=MAX_STEPS)


def _nearest_mixture(vertices: Floats, target: Floats) -> Floats:
    """The point of the columns' convex hull that is nearest to `target` (Lawson and Hanson's reduction to NNLS)."""
    offsets = vertices - target[:, None]
    rows = np.vstack([offsets / (np.abs(offsets).max() or 1.0), np.ones(vertices.shape[1])])
    shares = nnls(rows, np.append(np.zeros(len(target)), 1.0), maxiter=100 * vertices.shape[1])[0]
    return (vertices * shares).sum(axis=1) / shares.sum()
