"""Every allowance that the checker makes, each with the inequality in which it stands. docs/proofs.md lists them too.

A proof file can raise none of them past a ceiling that the model alone sets. The ceilings rest on two numbers that
`scales.py` derives for each variable j from the model's own data: its size, and its price. Any layer may import this
file.
"""

import math
import sys

import numpy as np

from reductions.arrays import Floats

# Bounds on rounding errors. They only ever weaken a claim.

EPSILON = sys.float_info.epsilon  # |computed - exact| <= EPSILON |computed| / 2 for one operation
SMALLEST = sys.float_info.min  # and at most this more for a product
OPERATIONS = 4  # roundings of a number on its way into a bound, beside those of the sums that hold it
FUNCTION_ERROR = 2e-13  # |computed - exact| <= this share of a power, logarithm or exponential
BOX_MARGIN = 1e-9  # a limit that constraints imply is widened by this share of the terms that it is computed from
DESCENT = 1e-9  # a ray r counts only if  cost(r) < -sum of max(DESCENT |linear_j|, RAY_ROUNDING price_j) |r_j|
RAY_ROUNDING = 1e-12
BOUND_ERROR = 1e-12  # a bound rises above k units only if  bound (1 - BOUND_ERROR) > (k + UNIT_SLACK) unit
UNIT_SLACK = 1e-6
SOLVER_ERROR = 1e-7  # the same share for a bound on a stock solver's word, up to a tenth of a unit
UNDERFLOW = 1e-290  # errors are not relative below this, so a template's bound b with  0 < |b| < it  counts as b - it

# Points.

ROUNDING = 2e-13  # a row, bound, triangle or cone is met if  excess <= ROUNDING (sum of the magnitudes of its terms)
REACH = 1e3  # a point is certified, or taken from a file, only if  |x_j| <= REACH size_j  for all j
# Distances are a metric already if  |shortest path - distance| <= LAST_DIGITS distance.  Likewise the numbers of a
# model cancel, as those of a row on a Gram matrix may, if  |their sum| <= LAST_DIGITS (sum of their magnitudes).
LAST_DIGITS = 1e-14
DECIMAL = 1e-15  # a weight counts as a decimal d of up to three places if  |weight - d| <= DECIMAL d
MODEL_ROUNDING = 1e-9  # a constraint that cvxpy evaluates is met if changing x by this share changes it by its excess

# Variables without a finite range. No sum of floats cancels a cost exactly, so a reduced cost that falls towards an
# open end counts as flat if  fall_j <= min(ROUNDING terms_j, FLAT price_j, BELOW_ANY_COST least cost / |x_j|).
# It is then followed over a finite distance only. That is an assumption, and the only one in a lower bound.

FLAT = 1e-9
BELOW_ANY_COST = 1e-6
FLAT_DISTANCE = 100.0  # that distance is  FLAT_DISTANCE |x_j|  at a feasible point x, and else  FARTHEST size_j
FARTHEST = 1e8  # so a proof of infeasibility holds for all points with  |x_j| <= FARTHEST size_j
NO_LIMIT = 1e15  # model files write such numbers for infinity: they hold, but say nothing of a variable's size

# Gaps. Without these an optimum of 0 could never be confirmed.

# Two bounds are equal if  upper - lower <= min(OBJECTIVE_ROUNDING sum of the costs, BELOW_ANY_COST least cost),
# with each cost taken at the size of its variable, which is at most  REACH size_j.  Where limits keep a variable from
# 0, its least cost is that at the nearest limit.
OBJECTIVE_ROUNDING = 1e-11
SQUARED = 1e-6  # a square is flat at its least, so it enters that sum with this share only
# An SDP's value is 0 if  |upper| <= min(the margin of an eigenvalue's proof, SDP_BELOW_ANY_COST least cost).
SDP_BELOW_ANY_COST = 1e-3
CROSSING = 1e-9  # bounds that cross count as equal if  lower - upper <= CROSSING |upper|,  and else claim nothing

# Reading a model, before the checker sees it.

# Two limits that cross, two kinks of one variable, or a limit of an integer and a whole number count as one number
# if  |a - b| <= SAME_NUMBER |b|.  The two halves of a computed distance matrix often differ by that much.
SAME_NUMBER = 1e-13
NULL_EIGENVALUE = 1e-13  # a quadratic form's eigenvalue is 0 if  eigenvalue <= NULL_EIGENVALUE (the largest)


def summing_error(terms: Floats) -> float:
    """The most by which NumPy's pairwise sum can be off (Higham 2002, section 4.2), with terms rounded a few times."""
    return EPSILON * (12 + math.log2(len(terms) + 1)) * float(np.abs(terms).sum())


def total_below(terms: Floats) -> float:
    """A number that is at most the exact sum of the terms. It is -inf if the sum overflows."""
    with np.errstate(over="ignore", invalid="ignore"):
        total = float(terms.sum()) - summing_error(terms)
    return total if math.isfinite(total) else -math.inf


def added_below(first: float, second: float) -> float:
    """The sum of two numbers, rounded towards -inf."""
    total = first + second
    if math.isfinite(total) and math.fsum([first, second, -total]) < 0:
        return math.nextafter(total, -math.inf)
    return total
