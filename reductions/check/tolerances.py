"""Every allowance that the checker makes. Each is a share of the sum at hand, never of the model's largest number."""

import math
import sys

import numpy as np

from reductions.arrays import Floats

EPSILON = sys.float_info.epsilon  # a sum of k products errs by less than k EPSILON times the sum of their magnitudes
OPERATIONS = 4  # roundings of a number on its way into a bound, beside those of the sums that hold it
ROUNDING = 2e-13  # a row, or a reduced cost, that is off by less than this share of its own terms counts as met
OBJECTIVE_ROUNDING = 1e-11  # bounds that differ by less than this share of the objective's terms are equal
BELOW_ANY_COST = 1e-6  # neither allowance may exceed this share of the smallest cost that it could hide
NO_LIMIT = 1e15  # model files write such numbers for infinity: they hold, but say nothing of a variable's size


def summing_error(terms: Floats) -> float:
    """The most by which NumPy's pairwise sum can be off, if each term has been rounded a few times too."""
    return EPSILON * (12 + math.log2(len(terms) + 1)) * float(np.abs(terms).sum())
