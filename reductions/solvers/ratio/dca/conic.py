"""The inner problem on a graph in cvxpy: slow, and independent of FISTA, which it checks."""

import cvxpy as cp
import numpy as np

from reductions.runtime.run import Run
from reductions.solvers.ratio.dca.fista import GraphProblem, InnerAnswer

_SOLVER_NOISE = 1e-7  # a scaled value this close to 0 is within Clarabel's tolerance


def solve(problem: GraphProblem, run: Run) -> InnerAnswer:
    peak, linear, u, v, weights = problem
    scale = float(np.abs(linear).max()) or 1.0
    point = cp.Variable(len(linear), nonneg=True)
    phi = peak * cp.max(point) + linear @ point
    if len(u):
        phi += weights @ cp.abs(point[u.astype(np.int64)] - point[v.astype(np.int64)])
    model = cp.Problem(cp.Minimize(phi / scale), [cp.norm(point) <= 1])
    model.solve(solver=cp.CLARABEL, time_limit=run.remaining)
    if point.value is None or model.value > -_SOLVER_NOISE:
        return InnerAnswer(np.zeros(len(linear)), -linear, 0.0, 0.0, 1)
    norm = -scale * float(model.value)
    z = norm * np.maximum(point.value, 0.0)
    return InnerAnswer(z, z, -norm, norm, 1)
