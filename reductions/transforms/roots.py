"""Minimise a Euclidean norm by way of its square, and report the norm throughout."""

import copy
import math
from dataclasses import replace
from typing import Any

from reductions.forms.certificate import Solution
from reductions.runtime.run import Run


def on_squares(run: Run) -> Run:
    """A run for the squared problem. It shares the clock, threads and history of `run`, and reports roots."""

    def report(iterations: int, lower: float, upper: float, gap: float | None = None, **rest: Any) -> None:
        run.report(iterations, _root(lower), _root(upper), gap=None if gap is None else _root_gap(gap), **rest)

    squared = copy.copy(run)
    squared.report = report  # type: ignore[method-assign, assignment]
    return squared


def invert(solution: Solution) -> Solution:
    """The bounds on the norm, from those on its square."""
    return replace(solution, lower=_root(solution.lower), upper=_root(solution.upper), gap=_root_gap(solution.gap))


def _root(bound: float) -> float:
    return math.sqrt(max(bound, 0.0))


def _root_gap(gap: float) -> float:
    return gap if math.isinf(gap) else 1 - _root(1 - gap)
