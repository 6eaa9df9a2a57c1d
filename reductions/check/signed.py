"""What an answer proves about a `SignedProgram`, in memory that follows its graph and the rows of the answer."""

import math
from collections.abc import Sequence

import numpy as np

from reductions.arrays import Ints, pair_ends, pair_index
from reductions.check import tree_flows
from reductions.check.box_bound import least_of_signed
from reductions.check.by_parts import examine_parts
from reductions.check.pair_sums import pair_sums
from reductions.check.path_costs import total_cost
from reductions.check.proof import Arrays, pack_lengths, pack_rows, unpack_lengths, unpack_rows
from reductions.check.tolerances import OBJECTIVE_ROUNDING, added_below
from reductions.check.verdict import Finding
from reductions.forms.answer import Answer
from reductions.forms.rows import FamilyRows, RowsInParts
from reductions.forms.signed_program import SignedProgram
from reductions.kernels.shortest_paths import PathMetric
from reductions.runtime.threads import Pool


def examine(signed: SignedProgram, answer: Answer, pool: Pool) -> Finding:
    """The cost of the point, and the bound of the multipliers or that they show the fixed pairs to conflict."""
    if isinstance(answer.multipliers, RowsInParts):
        bound, cost = examine_parts(signed, answer.multipliers, answer.point, pool)
    else:
        cost = math.inf if answer.point is None else total_cost(signed, answer.point, pool)
        if isinstance(answer.multipliers, tree_flows.TreeFlows):
            bound = answer.multipliers.bound(signed, pool)
        else:
            bound = _bound(signed, answer.multipliers or (), may_be_infeasible=cost == math.inf)
    if bound == math.inf:
        return Finding(math.inf)
    noise = OBJECTIVE_ROUNDING * (abs(signed.offset) + (cost if cost < math.inf else 0.0))
    violation = float(answer.point is not None and cost == math.inf)
    # No cost is negative, so 0 is a bound too.
    return Finding(added_below(signed.offset, max(bound, 0.0)), signed.offset + cost, noise, violation)


def _bound(signed: SignedProgram, rows: Sequence[FamilyRows], may_be_infeasible: bool) -> float:
    """The bound without the offset. A pair that is neither listed nor in a row is apart, for free."""
    sums = pair_sums(rows, signed.n, pair_index(signed.n, signed.u, signed.v))
    if sums is None:
        return 0.0
    u, v = pair_ends(signed.n, sums.others)
    weights = np.concatenate([signed.weights, -signed.repulsion[u] * signed.repulsion[v]])
    slopes = np.concatenate([sums.listed, sums.of_others])
    if may_be_infeasible and least_of_signed(np.where(np.isinf(weights), weights, 0.0), slopes) > 0:
        return math.inf  # Farkas: with no objective, a feasible program has no positive bound.
    return least_of_signed(weights, slopes)


def clustering_cost(signed: SignedProgram, labels: Ints) -> Finding:
    """The objective of a partition, as an upper bound."""
    labels = np.unique(labels, return_inverse=True)[1]
    inside = labels[signed.u] == labels[signed.v]
    sizes = np.bincount(labels)
    cost = float(np.abs(signed.weights[inside == (signed.weights < 0)]).sum())
    mass = signed.repulsion
    within = 0.0
    if sizes @ (sizes - 1) // 2 > inside.sum():  # some pair that is not listed shares a cluster
        if np.isinf(mass).any():
            return Finding()
        within = float(np.square(np.bincount(labels, mass)).sum()) / 2
        cost += max(within - mass @ mass / 2 - mass[signed.u[inside]] @ mass[signed.v[inside]], 0.0)
    if cost == math.inf:
        return Finding()
    return Finding(upper=signed.offset + cost, noise=OBJECTIVE_ROUNDING * (abs(signed.offset) + cost + within))


def pack(signed: SignedProgram, answer: Answer) -> Arrays:
    model = {"n": signed.n, "pairs": np.column_stack([signed.u, signed.v]), "weights": signed.weights}
    model |= {"repulsion": signed.repulsion, "offset": signed.offset}
    arrays = {f"model_{name}": value for name, value in model.items()}
    arrays |= pack_lengths(answer.point)
    if isinstance(answer.multipliers, tree_flows.TreeFlows):
        return arrays | pack_rows([]) | tree_flows.pack(answer.multipliers)
    return arrays | pack_rows(list(answer.multipliers or ()))


def unpack(signed: SignedProgram, arrays: Arrays) -> Answer:
    lengths = unpack_lengths(arrays, signed.n)
    point = None if lengths is None else PathMetric(signed.n, *lengths, 1.0)
    return Answer("proof", point=point, multipliers=tree_flows.unpack(signed, arrays) or unpack_rows(arrays))
