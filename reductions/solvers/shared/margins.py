"""A program with its constraints moved inwards. A point that nearly meets those meets the true ones."""

from dataclasses import replace

import numpy as np

from reductions.arrays import Floats
from reductions.forms.metric_program import MetricProgram
from reductions.forms.term import Cone


def with_cone_margin(program: MetricProgram, margin: float, sizes: Floats) -> MetricProgram:
    """By a share of the terms of each group, for variables of these sizes."""
    terms = list(program.terms)
    for index, one in enumerate(terms):
        if isinstance(one.term, Cone):
            reach = one.sizes(sizes)
            reach = np.where(reach > 0, reach, reach.mean(axis=1, keepdims=True))
            terms[index] = one._replace(shift=one.shift - margin * (reach * one.term.inward).ravel() / 2)
    return replace(program, terms=tuple(terms))


def with_margin(program: MetricProgram, margin: float, sizes: Floats, bounds_too: bool) -> MetricProgram:
    """The rows and added families as well. A distance is not kept from 0, since slack in its triangles does that."""

    def narrowed(low: Floats, high: Floats, reach: Floats) -> tuple[Floats, Floats]:
        step = margin * np.minimum(reach, high - low)
        return low + step, high - step

    low, high = narrowed(program.row_lower, program.row_upper, np.sqrt(program.rows.power(2) @ sizes**2))
    lower, upper = narrowed(program.lower, program.upper, sizes / 2 * bounds_too)
    for block in program.blocks:
        lower[block.span] = np.where(program.lower[block.span] > 0, lower[block.span], 0.0)
    added = tuple(one._replace(margin=margin * np.mean(abs(one.image) @ sizes)) for one in program.added_families)
    narrow = replace(program, lower=lower, upper=upper, row_lower=low, row_upper=high, added_families=added)
    return with_cone_margin(narrow, margin, sizes)
