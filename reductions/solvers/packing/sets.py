"""A `MetricProgram` as a packing LP."""

from typing import NamedTuple

import numpy as np

from reductions.arrays import Floats, Ints
from reductions.forms.answer import Answer, Ending
from reductions.forms.metric_program import MetricProgram, Multipliers
from reductions.solvers.shared.best import Best


class Sets(NamedTuple):
    """Variable c uses the rows members[starts[c]:starts[c + 1]], and gains gains[c]."""

    starts: Ints
    members: Ints
    gains: Floats

    @classmethod
    def of(cls, program: MetricProgram) -> "Sets":
        columns = program.rows.tocsc()
        return cls(columns.indptr.astype(np.int64), columns.indices.astype(np.int32, copy=False), -program.linear)


def is_packing(program: MetricProgram) -> bool:
    """Whether it maximises positive gains over x >= 0, with rows of ones at most 1 that hold every variable."""
    if (
        program.blocks
        or program.added_families
        or program.is_integer
        or not program.is_linear
        or program.absolute.any()
    ):
        return False
    return bool(
        (program.linear < 0).all()
        and (program.rows.data == 1).all()
        and ((program.lower == 0) & (program.upper >= 1)).all()
        and ((program.row_lower <= 0) & (program.row_upper == 1)).all()
        and np.bincount(program.rows.indices, minlength=program.size).all()
    )


def as_answer(name: str, ending: Ending, best: Best, iterations: int) -> Answer:
    """`best` has a price for each row as its multipliers."""
    prices = Multipliers((), best.multipliers)
    return Answer(name, ending, best.point, prices, None, best.lower, best.upper, best.gap, iterations=iterations)
