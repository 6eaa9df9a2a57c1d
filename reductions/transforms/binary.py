"""A metric of zeros and ones is a partition, and with perimeter rows it is a cut."""

from typing import NamedTuple

import numpy as np

from reductions.arrays import Floats, Ints, pair_count
from reductions.forms.metric_program import MetricProgram
from reductions.forms.pair_costs import PairCosts
from reductions.forms.signed_program import SignedProgram
from reductions.transforms.contraction import contract, fixed_places


class Binary(NamedTuple):
    """`form` has the program's objective, on the points that are left once `places` has merged the fixed pairs."""

    form: SignedProgram | PairCosts
    places: Ints


def apply(program: MetricProgram) -> Binary | None:
    """None unless the variables are one metric, each is 0 or 1, nothing else ties them, and some point is feasible."""
    if program.sole_metric is None or program.rows.shape[0] or program.terms:
        return None
    if program.integer is None or not program.integer.all():
        return None
    (block,), (lower, upper) = program.blocks, program.whole_bounds()
    n, is_cut = block.n, block.perimeter
    if "triangle" not in block.families or program.size != pair_count(n) or not (is_cut or (upper <= 1).all()):
        return None
    # Any term in one variable is linear between its only two values.
    at_zero, at_one = (program.own_costs(np.full(program.size, x)) for x in (0.0, 1.0))
    least, (u, v) = np.minimum(at_zero, at_one), (end.astype(np.int32) for end in np.triu_indices(n, 1))
    apart = np.where((lower <= 1) & (upper >= 1), at_one - least, np.inf)
    together = np.where((lower <= 0) & (upper >= 0), at_zero - least, np.inf)
    costs = PairCosts(n, u, v, apart, together, program.offset + float(least.sum()), is_cut)
    costs = contract(costs, places := fixed_places(costs), np.zeros(len(u)), 1.0)[0]
    offset = costs.constant + float(np.minimum(costs.apart, costs.together).sum())
    if offset == np.inf:
        return None
    if is_cut:
        return Binary(costs, places)
    weights, listed = costs.apart - costs.together, costs.apart != costs.together
    return Binary(
        SignedProgram(costs.n, costs.u[listed], costs.v[listed], weights[listed], np.zeros(costs.n), offset), places
    )


def invert(binary: Binary, labels: Ints) -> Floats:
    """The program's point."""
    places = binary.places
    labels, (u, v) = labels[np.maximum(places, ~places)] ^ (places < 0), np.triu_indices(len(places), 1)
    return (labels[u] != labels[v]).astype(np.float64)
