"""What a bound says about an objective that comes in whole units."""

import math

import numpy as np

from reductions.arrays import Floats
from reductions.check.tolerances import BOUND_ERROR, DECIMAL, UNIT_SLACK
from reductions.forms.cut_program import CutProgram

_MOST_DECIMALS = 3  # of a unit


def common_unit(*weights: Floats | float) -> float:
    """The largest number of which all finite weights are whole multiples, if it has few decimals; otherwise 0."""
    sizes = np.nan_to_num(np.abs(np.hstack(weights)), posinf=0.0)
    for decimals in range(_MOST_DECIMALS + 1):
        scaled = sizes * 10**decimals
        whole = np.rint(scaled)
        if whole.sum() < 2**40 and (np.abs(scaled - whole) <= DECIMAL * whole).all():
            return float(np.gcd.reduce(whole.astype(np.int64))) / 10**decimals
    return 0.0


def round_up(bound: float, unit: float, error: float = 0.0) -> float:
    """The least multiple of `unit` that a bound leaves possible, with room for the bound's own rounding.

    `error` is a further share by which the bound may be too high. It counts up to a tenth of a unit.
    """
    if not unit or not math.isfinite(bound):
        return bound
    units = bound / unit
    return unit * math.ceil(units - UNIT_SLACK - BOUND_ERROR * abs(units) - min(error * abs(units), 0.1))


def next_sparsity(cut: CutProgram, bound: float) -> float:
    """The least objective from `bound` up that a cut could have, given that whole costs make its weight whole."""
    if not cut.is_whole:
        return bound
    return float(np.min(np.ceil(bound * cut.rates * (1 - BOUND_ERROR)) / cut.rates))
