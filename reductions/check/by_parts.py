"""Check an answer to a `SignedProgram` whose rows are in parts, each where it is. No process sees them all.

The Lagrangian is a sum over pairs. That of a repelling pair rises with its entry of A'y, and no faster. So its own part
can settle it, if every other part that lowers the entry is charged in full. Attracting pairs are summed here. A part
that is lost counts as having no rows, which weakens the bound and leaves it true.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from reductions.arrays import Floats, Ints, pair_ends, pair_index
from reductions.check.box_bound import least_of_signed
from reductions.check.pair_sums import pair_sums
from reductions.check.path_costs import total_cost
from reductions.check.tolerances import EPSILON, total_below
from reductions.forms.rows import FamilyRows, RowsInParts
from reductions.forms.signed_program import SignedProgram
from reductions.kernels.pair_table import owned
from reductions.kernels.shortest_paths import PathMetric
from reductions.runtime.threads import Pool


class _Part(NamedTuple):
    bound: float  # from the pairs that do not attract
    slopes: Floats  # A'y on those that do
    cost: float  # of the part's share of the point


def examine_parts(
    signed: SignedProgram, rows: RowsInParts, point: PathMetric | None, pool: Pool
) -> tuple[float, float]:
    """A lower bound and the cost of the point, both without the offset."""
    weights = signed.weights[signed.weights > 0]
    found = rows.apply(_examine_part, (rows.parts, point))
    bounds = []
    slopes = np.zeros(len(weights))
    sizes = np.zeros(len(weights))
    cost = 0.0
    for index, part in enumerate(found):
        part = part or _examine_part(signed, (), index, len(found), pool, rows.parts, point)
        bounds.append(part.bound)
        slopes = slopes + part.slopes
        sizes = sizes + np.abs(part.slopes)
        cost = cost + part.cost
    terms = np.array([*bounds, least_of_signed(weights, slopes - len(found) * EPSILON * sizes)])
    return total_below(terms), cost


def _examine_part(
    signed: SignedProgram,
    rows: Sequence[FamilyRows],
    index: int,
    count: int,
    pool: Pool,
    parts: Ints,
    point: PathMetric | None,
) -> _Part:
    attracting = signed.weights > 0
    cost = math.inf if point is None else total_cost(signed, point, pool, (index, count))
    if (sums := pair_sums(rows, signed.n, pair_index(signed.n, signed.u, signed.v))) is None:
        return _Part(0.0, np.zeros(attracting.sum()), cost)
    u, v = pair_ends(signed.n, sums.others)
    owners = np.append(owned(signed.u, signed.v, signed.weights, signed.repulsion).owners[~attracting], u)
    weights = np.append(signed.weights[~attracting], -signed.repulsion[u] * signed.repulsion[v])
    slopes = np.append(sums.listed[~attracting], sums.of_others)
    return _Part(least_of_signed(np.where(parts[owners] == index, weights, 0.0), slopes), sums.listed[attracting], cost)
