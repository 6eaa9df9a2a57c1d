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
    """None unless the variables are one metric, each is 0 or 1, there are no other rows, and some point is feasible."""
    if program.sole_metric is None or program.rows.shape[0] or program.integer is None or not program.integer.all():
        return None
    n, is_cut = program.blocks[0].n, program.blocks[0].perimeter
    if n < 3 or program.size != pair_count(n) or not (is_cut or (program.upper < 2).all()):
        return None
    # Any term in one variable is linear between its only two values.
    at = [np.abs(x - program.target) for x in (0.0, 1.0)]
    at_zero, at_one = (away * (program.absolute + program.square * away) for away in at)
    at_one = at_one + program.linear
    least, (u, v) = np.minimum(at_zero, at_one), (end.astype(np.int32) for end in np.triu_indices(n, 1))
    apart = np.where((program.lower <= 1) & (program.upper >= 1), at_one - least, np.inf)
    together = np.where((program.lower <= 0) & (program.upper >= 0), at_zero - least, np.inf)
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
