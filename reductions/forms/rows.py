"""Rows of a family of inequalities, each named by a list of nodes."""

from typing import Any, NamedTuple

from reductions.arrays import Floats, Ints


class PairTerms(NamedTuple):
    """Row r says: the sum over k of  coefficients[r, k] x[u[r, k], v[r, k]]  is at most limits[r].

    `coefficients` and `limits` may be given in any shape that broadcasts. x[i, i] is 0.
    """

    u: Ints
    v: Ints
    coefficients: Any
    limits: Any


class FamilyRows(NamedTuple):
    """Rows of one family and one width, on the metric with the number `block`, and a multiplier for each."""

    family: str
    nodes: Ints  # (rows, width)
    multipliers: Floats
    block: int = 0
