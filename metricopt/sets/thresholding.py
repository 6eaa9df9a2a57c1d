"""Optimal thresholding: from a vector to a set."""

from collections.abc import Hashable
from typing import Any

import numpy as np

from metricopt.sets.algebra import as_program
from reductions.forms.set_terms import decreasing


def threshold(x: Any, numerator: Any, denominator: Any = None, constraints: Any = ()) -> set[Hashable]:
    r"""The best set made of the nodes with the largest entries of x, among those that meet the constraints.

    Of the sets :math:`C_t = \{i : x_i \ge t\}`, it returns the names of the one with the least :math:`R(C_t) / S(C_t)`.
    Without constraints and for :math:`x \ge 0`, that ratio is at most the ratio of the Lovász extensions at x.

    Args:
        x: a number per node, as a sequence or a dict by name; or a cvxpy expression that has a value.
        numerator: the set function R.
        denominator: the set function S. Without it the least R wins, and the empty set competes too.
        constraints: comparisons of set functions.

    Examples:
        >>> import networkx as nx, metricopt as mo
        >>> graph = nx.barbell_graph(3, 0)
        >>> size = mo.sets.size(graph)
        >>> mo.sets.threshold([9, 8, 7, 3, 2, 1], mo.sets.cut(graph), size, [size <= 4])
        {0, 1, 2}

    References:
        Bühler, Rangapuram, Setzer and Hein (2013).
    """
    x = getattr(x, "value", x)
    if x is None:
        raise ValueError("There is no vector to threshold: solve the problem first, so that x.value is set.")
    ground, program = as_program(numerator, 1.0 if denominator is None else denominator, constraints)
    sweep = program.sweep(decreasing(ground.numbers(x, "x")))
    ratios = np.where(sweep.violations == 0, sweep.ratios(), np.inf)
    if denominator is not None:
        ratios[0] = np.inf
    if ratios.min() == np.inf:
        raise ValueError(
            "No threshold of x gives a set that meets the constraints and has a positive denominator. "
            "FractionalSetProgram searches beyond the order of x."
        )
    return {ground.names[position] for position in sweep.order[: ratios.argmin()].tolist()}
