"""Minimise a p-norm by way of its p-th power, and report the norm throughout."""

import copy
import math
from typing import Any

from reductions.check.verdict import Finding, revised
from reductions.forms.certificate import INFEASIBLE, UNBOUNDED, Solution
from reductions.runtime.run import Run


def on_powers(run: Run, p: float) -> Run:
    """A run for the p-th power. It shares the clock, threads and history of `run`, and reports roots."""

    def report(iterations: int, lower: float, upper: float, gap: float | None = None, **rest: Any) -> None:
        run.report(iterations, _root(lower, p), _root(upper, p), gap=0.0 if gap == 0 else None, **rest)

    powered = copy.copy(run)
    powered.report = report  # type: ignore[method-assign, assignment]
    return run if p == 1 else powered


def rooted(solution: Solution, p: float, tol: float) -> Solution:
    """The bounds on the norm, from those on its power."""
    if p == 1 or solution.status in (INFEASIBLE, UNBOUNDED):
        return solution
    lower, upper = _root(solution.lower, p), _root(solution.upper, p)
    noise = _root(solution.upper + solution.noise, p) - upper if math.isfinite(upper) else 0.0
    noise = max(noise, upper - lower if solution.gap == 0 else 0.0)
    return revised(solution, Finding(lower, upper, noise, solution.violation), tol)


def _root(bound: float, p: float) -> float:
    return max(bound, 0.0) ** (1 / p)
