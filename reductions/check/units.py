"""What a bound says about an objective that comes in whole units."""

import math

import numpy as np

from reductions.forms.cut_program import CutProgram

_ROUNDING = 1e-10  # the share by which a computed bound may be too high


def round_up(bound: float, unit: float) -> float:
    """The least multiple of `unit` that a bound leaves possible, with room for the bound's own rounding."""
    if not unit or not math.isfinite(bound):
        return bound
    return unit * math.ceil(bound / unit - 1e-6 - 1e-12 * abs(bound / unit))


def next_sparsity(cut: CutProgram, bound: float) -> float:
    """The least objective from `bound` up that a cut could have, given that whole costs make its weight whole."""
    if not cut.is_whole:
        return bound
    return float(np.min(np.ceil(bound * cut.rates * (1 - _ROUNDING)) / cut.rates))
