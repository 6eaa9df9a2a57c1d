"""The inner problem on a graph, by FISTA on its dual.

    minimise  Phi(u) = peak max(u) + <linear, u> + the sum of w |u_i - u_j|   over u >= 0, ||u|| <= 1.

With one dual alpha in [-1, 1] per edge, let x = -linear - the outflow of w alpha, and z = x clipped to [0, tau],
where the excess of x over tau adds up to `peak`. Then -||z|| <= min Phi <= Phi(z / ||z||), and the dual
minimises ||z||.
"""

import math
from typing import NamedTuple

import numpy as np

from reductions.arrays import Floats, Ints, node_sums
from reductions.runtime.jit import fast_kernel, kernel
from reductions.runtime.run import Run

_CHECK_EVERY = 10  # steps between the first checks of the gap
_DAMPING = 6.0  # any value from 3 on converges (Chambolle and Dossal 2015); more oscillates less at fine gaps
_EDGE_VISITS_PER_CALL = 30_000_000  # between two checks of the time limit


class GraphProblem(NamedTuple):
    peak: float  # >= 0
    linear: Floats  # (n,)
    u: Ints  # (m,) uint32: unsigned, so that numba does not test for negative indices
    v: Ints
    weights: Floats  # (m,) >= 0


class InnerAnswer(NamedTuple):
    """An answer to an inner problem: -norm <= min Phi <= value."""

    point: Floats  # z, not normalised
    scores: Floats  # x: it orders the nodes as z does, and also those that z ties
    value: float  # Phi(z / ||z||); 0 where z = 0
    norm: float
    iterations: int

    def is_within(self, gap: float) -> bool:
        return self.value <= -(1 - gap) * self.norm


@fast_kernel
def _clip(x: Floats, peak: float, tau: float, z: Floats) -> float:
    """z = x clipped to [0, tau], where the sum of max(x - tau, 0) is `peak`. Newton's method finds tau from a guess."""
    previous = -1
    if peak == 0.0:
        tau = np.inf
    while peak > 0.0:
        total, count = 0.0, 0
        for i in range(len(x)):
            above = x[i] > tau
            total += x[i] if above else 0.0
            count += above
        if count == 0 and previous == -1 and tau > 0.0:
            tau = 0.0
            continue
        # After its first step Newton's method approaches from below, so the count only falls.
        if count == 0 or 0 <= previous <= count:
            break
        root = max((total - peak) / count, 0.0)
        previous = count if root >= tau else len(x) + 1 if previous == -1 else 0
        tau = root
    for i in range(len(x)):
        low = x[i] if x[i] > 0.0 else 0.0
        z[i] = low if low < tau else tau
    return tau


@kernel
def _spread(problem: GraphProblem, alpha: Floats, x: Floats) -> None:
    """x = -linear - the outflow of w alpha."""
    _, linear, u, v, weights = problem
    for i in range(len(x)):
        x[i] = -linear[i]
    for e in range(len(u)):
        x[u[e]] -= weights[e] * alpha[e]
        x[v[e]] += weights[e] * alpha[e]


@fast_kernel
def _measure(problem: GraphProblem, z: Floats) -> tuple[float, float]:
    """Phi(z / ||z||) and ||z||."""
    peak, linear, u, v, weights = problem
    value, square, top = 0.0, 0.0, 0.0
    for i in range(len(z)):
        value += linear[i] * z[i]
        square += z[i] * z[i]
        top = z[i] if z[i] > top else top
    for e in range(len(u)):
        value += weights[e] * abs(z[u[e]] - z[v[e]])
    norm = math.sqrt(square)
    return ((value + peak * top) / norm if norm > 0.0 else 0.0), norm


@fast_kernel
def _iterate(
    problem: GraphProblem, rates: Floats, alpha: Floats, ahead: Floats, x: Floats, z: Floats, first: int, last: int
) -> None:
    """FISTA's steps first, ..., last - 1. `ahead` is the extrapolated dual, and `x` follows it."""
    peak, linear, u, v, weights = problem
    tau = 0.0
    for step in range(first, last):
        tau = _clip(x, peak, tau, z)
        momentum = step / (step + _DAMPING)
        for node in range(len(x)):
            x[node] = -linear[node]
        for e in range(len(u)):
            i, j = u[e], v[e]
            # Written with `if`, this clip compiles to branches that are mispredicted half the time.
            new = max(-1.0, min(1.0, ahead[e] + rates[e] * (z[i] - z[j])))
            next_ahead = new + momentum * (new - alpha[e])
            alpha[e], ahead[e], flow = new, next_ahead, weights[e] * next_ahead
            x[i] -= flow
            x[j] += flow


def solve(problem: GraphProblem, alpha: Floats, run: Run, *, gap: float, max_steps: int) -> InnerAnswer:
    """Improve `alpha` in place, until the relative gap is met."""
    n, m = len(problem.linear), len(problem.u)
    degrees = node_sums(n, problem.u, problem.v, problem.weights)
    # w (d_i + d_j) bounds the Hessian's row of each edge, so edges away from hubs take longer steps.
    spans = degrees[problem.u] + degrees[problem.v]
    rates = np.divide(1.0, spans, out=np.zeros(m), where=spans > 0)
    ahead = alpha.copy()
    x_ahead = np.empty(n)
    x = np.empty(n)
    z = np.empty(n)
    _spread(problem, ahead, x_ahead)
    stride = max(1, min(_CHECK_EVERY, _EDGE_VISITS_PER_CALL // (m + 1)))
    steps = 0
    while True:
        _iterate(problem, rates, alpha, ahead, x_ahead, z, steps, steps + stride)
        steps += stride
        _spread(problem, alpha, x)
        _clip(x, problem.peak, 0.0, z)
        answer = InnerAnswer(z, x, *_measure(problem, z), steps)
        if answer.is_within(gap) or steps >= max_steps or m == 0 or run.should_stop():
            return answer
        stride = max(stride, min(steps // 4, _EDGE_VISITS_PER_CALL // (m + 1)))
