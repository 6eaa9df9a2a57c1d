"""x[i, k] + x[k, j] - x[i, j] <= 1, for the nodes (i, j, k) of a linear ordering with i < k < j."""

from reductions.arrays import Ints
from reductions.families import triangle
from reductions.forms.rows import PairTerms

WIDTH = 3  # nodes in a row
LEAD, SIGN, LIMIT = -1.0, 1.0, 1.0


def terms(nodes: Ints) -> PairTerms:
    return triangle.terms(nodes, LEAD, SIGN, LIMIT)
