"""The Frank-Wolfe step. With u = diag X - 1 and v = floor - X on the pairs, it minimises

    <C, X> + (beta / M) ln( sum exp(M u) + sum exp(-M u) + sum exp(M v) )   over X psd with trace X <= n.

C holds costs / 2 on the pairs. Its diagonal makes the positive costs into minus a Laplacian.
"""

import math
from typing import NamedTuple

from reductions.arrays import Floats
from reductions.kernels.spectrum.lanczos import lowest_ritz_pair, tridiagonalise
from reductions.kernels.spectrum.matrix import EdgeMatrix
from reductions.runtime.jit import fast_kernel

_NEGLIGIBLE = -20.0  # an exponent of the softmax below which a term counts as 0


class Penalty(NamedTuple):
    """The smoothed problem."""

    linear: EdgeMatrix  # C
    floor: float
    weight: float  # beta
    sharpness: float  # M


class Covariance(NamedTuple):
    """All that is known of X, and the mean of the gradients so far, which is a steadier dual than the last one."""

    diagonal: Floats
    entries: Floats
    samples: Floats  # count x n
    mean_diagonal: Floats
    mean_values: Floats


class StepScratch(NamedTuple):
    gradient: EdgeMatrix
    basis: Floats  # (Lanczos steps + 1) x n; between steps, the last row holds the last vertex
    small: Floats  # 4 x Lanczos steps
    starts: Floats  # 2n random numbers; Lanczos starts from the last vertex plus a window of n of them


@fast_kernel
def _gradient(penalty: Penalty, at: Covariance, gradient: EdgeMatrix) -> None:
    """gradient = C + beta Diag(p+ - p-) - beta p / 2 on the pairs, with (p+, p-, p) the softmax of M (u, -u, v)."""
    linear, floor, weight, sharpness = penalty
    diagonal, entries = at.diagonal, at.entries
    top, total = 0.0, 0.0
    for i in range(len(diagonal)):
        top = max(top, abs(diagonal[i] - 1))
    bounded = len(entries) if floor > -1 else 0  # a floor of -1 follows from the other constraints
    for e in range(bounded):
        top = max(top, floor - entries[e])
    for i in range(len(diagonal)):
        above = math.exp(sharpness * (diagonal[i] - 1 - top))
        below = math.exp(sharpness * (1 - diagonal[i] - top))
        gradient.diagonal[i] = above - below
        total += above + below
    for e in range(bounded):
        exponent = sharpness * (floor - entries[e] - top)
        gradient.values[e] = math.exp(exponent) if exponent > _NEGLIGIBLE else 0.0
        total += gradient.values[e]
    for i in range(len(diagonal)):
        gradient.diagonal[i] = linear.diagonal[i] + weight / total * gradient.diagonal[i]
    for e in range(bounded):
        gradient.values[e] = linear.values[e] - weight / total / 2 * gradient.values[e]


@fast_kernel
def _vertex(scratch: StepScratch, window: int) -> Floats:
    """The x whose xx' is the best vertex for the gradient: sqrt(n) times its lowest eigenvector, or 0."""
    gradient, basis, small, starts = scratch
    n = basis.shape[1]
    x = basis[len(basis) - 1]
    for i in range(n):
        basis[0, i] = x[i] + starts[window + i]
    size = tridiagonalise(gradient, basis, small[0], small[1])
    lowest = lowest_ritz_pair(small[0], small[1], size, small[2], small[3])
    for i in range(n):
        x[i] = 0.0
    for k in range(size):
        coefficient = small[3, k]
        row = basis[k]
        for i in range(n):
            x[i] += coefficient * row[i]
    square = 0.0
    for i in range(n):
        square += x[i] * x[i]
    scale = math.sqrt(n / square) if lowest < 0 and square > 0 else 0.0
    for i in range(n):
        x[i] *= scale
    return x


@fast_kernel
def _move(at: Covariance, gradient: EdgeMatrix, x: Floats, step: float, mean_step: float, noise: Floats) -> None:
    """X = (1 - step) X + step xx', and z = sqrt(1 - step) z + sqrt(step) noise x for each sample z."""
    diagonal, entries, samples, mean_diagonal, mean_values = at
    for i in range(len(x)):
        diagonal[i] += step * (x[i] * x[i] - diagonal[i])
        mean_diagonal[i] += mean_step * (gradient.diagonal[i] - mean_diagonal[i])
    for e in range(len(entries)):
        entries[e] += step * (x[gradient.u[e]] * x[gradient.v[e]] - entries[e])
    for e in range(len(entries)):
        mean_values[e] += mean_step * (gradient.values[e] - mean_values[e])
    keep = math.sqrt(1 - step)
    for s in range(len(samples)):
        z = samples[s]
        add = math.sqrt(step) * noise[s]
        for i in range(len(x)):
            z[i] = keep * z[i] + add * x[i]


@fast_kernel
def take_steps(penalty: Penalty, at: Covariance, scratch: StepScratch, done: int, averaged: int, noise: Floats) -> None:
    """One step for each row of `noise`, after `done` steps of which the last `averaged` are in the mean."""
    for t in range(len(noise)):
        _gradient(penalty, at, scratch.gradient)
        x = _vertex(scratch, t % len(at.diagonal))
        _move(at, scratch.gradient, x, 2 / (done + t + 2), 1 / (averaged + t + 1), noise[t])
