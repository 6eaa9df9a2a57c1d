"""What an answer proves about the LP of a `ConstrainedProgram`, in memory that follows its graph and rows."""

import math

import numpy as np

from reductions.arrays import Floats, Ints, pair_ends, pair_index
from reductions.check import signed as unconstrained
from reductions.check.box_bound import least_in_unit_box
from reductions.check.pair_sums import pair_sums
from reductions.check.proof import Arrays, numbers, unpack_rows
from reductions.check.tolerances import EPSILON, OPERATIONS, ROUNDING, added_below
from reductions.check.verdict import Finding
from reductions.families.cap import needed_lengths
from reductions.forms.answer import Answer
from reductions.forms.constrained import CapMultipliers, ConstrainedProgram
from reductions.runtime.threads import Pool


def examine(program: ConstrainedProgram, answer: Answer, pool: Pool) -> Finding:
    found = unconstrained.examine(program.signed, Answer(answer.backend, point=answer.point), pool)
    if answer.point is not None:
        if (excess := float(needed_lengths(program, answer.point, pool).max(initial=0.0))) > ROUNDING:
            found = found._replace(upper=math.inf, violation=excess)
    if answer.multipliers is None:
        return found
    return found._replace(lower=added_below(program.signed.offset, _bound(program, answer.multipliers)))


def _bound(program: ConstrainedProgram, given: CapMultipliers) -> float:
    """Each pair takes the cheaper of x = 0 and x = 1. A pair that is neither listed nor in a path takes 1, for free."""
    signed, limits = program.signed, program.limits
    y = given._replace(of_sizes=np.maximum(given.of_sizes, 0.0), of_groups=np.maximum(given.of_groups, 0.0))
    if (sums := pair_sums(y.families, signed.n, pair_index(signed.n, signed.u, signed.v))) is None:
        return 0.0
    others = pair_ends(signed.n, sums.others)
    u, v = np.append(signed.u, others[0]), np.append(signed.v, others[1])
    weights = np.append(signed.weights, -signed.repulsion[others[0]] * signed.repulsion[others[1]])
    weights[(limits.groups[u] == limits.groups[v]) & (limits.groups[u] >= 0)] = -np.inf
    with np.errstate(over="ignore", invalid="ignore"):
        # A group row that is named twice is charged once, which only lowers the bound.
        together = (np.maximum(-weights, 0.0) + y.on_pairs(limits, u, v)) * (1 - OPERATIONS * EPSILON)
        used = y.of_sizes > 0
        constants = np.append(-y.of_sizes[used] * (limits.most - limits.sizes[used]), -y.of_groups)
    slopes = np.append(sums.listed, sums.of_others)
    bound = least_in_unit_box(together, np.maximum(weights, 0.0), slopes, constants)
    return bound if 0 < bound < math.inf else 0.0


def pack(program: ConstrainedProgram, answer: Answer) -> Arrays:
    limits, y = program.limits, answer.multipliers
    arrays = dict(unconstrained.pack(program.signed, Answer("", point=answer.point, multipliers=y.families)))
    arrays |= {"model_groups": limits.groups, "model_sizes": limits.sizes, "model_max_size": limits.most}
    return arrays | {"size_multipliers": y.of_sizes, "group_rows": y.group_rows, "group_multipliers": y.of_groups}


def unpack(program: ConstrainedProgram, arrays: Arrays) -> Answer:
    n = program.signed.n
    plain = unconstrained.unpack(program.signed, arrays)
    rows: Ints = numbers(arrays, "group_rows", (None, 2), "iu")
    if rows.size and not 0 <= rows.min() <= rows.max() < n:
        raise ValueError(f"a group row names a point or group beyond the {n:,} that there can be")
    of_groups: Floats = numbers(arrays, "group_multipliers", (len(rows),))
    y = CapMultipliers(unpack_rows(arrays), numbers(arrays, "size_multipliers", (n,)), rows, of_groups)
    return Answer("proof", point=plain.point, multipliers=y)
