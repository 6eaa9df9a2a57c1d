"""The inner problem on a graph in cvxpy: slow, and independent of FISTA, which it checks."""

import cvxpy as cp
import numpy as np

from reductions.runtime.run import Run
from reductions.solvers.ratio.dca.fista import GraphProblem, InnerAnswer

_SOLVER_NOISE = 1e-7  # a scaled value this close to 0 is within Clarabel's tolerance


def solve(problem: GraphProblem, run: Run) -> InnerAnswer:
    peak, linear, u, v, weights = problem
    no_descent = InnerAnswer(np.zeros(len(linear)), -linear, 0.0, 0.0, 1)
    # No level set gains more than `gain`, so a larger cost only forbids the sets that pay it, as `gain` itself does.
    # With costs cut down to that, the scaled coefficients are at most n, however faint the gains are.
    scale = -float(linear.min(initial=0.0))
    gain = -float(np.minimum(linear, 0.0).sum())
    if gain <= peak:
        return no_descent
    point = cp.Variable(len(linear), nonneg=True)
    phi = peak / scale * cp.max(point) + (np.minimum(linear, gain) / scale) @ point
    if len(u):
        phi += (np.minimum(weights, gain) / scale) @ cp.abs(point[u.astype(np.int64)] - point[v.astype(np.int64)])
    model = cp.Problem(cp.Minimize(phi), [cp.norm(point) <= 1])
    model.solve(solver=cp.CLARABEL, time_limit=run.remaining)
    if point.value is None or model.value > -_SOLVER_NOISE:
        return no_descent
    norm = -scale * float(model.value)
    z = norm * np.maximum(point.value, 0.0)
    return InnerAnswer(z, z, -norm, norm, 1)
