"""The clustering LP, stored sparsely."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from reductions.arrays import Floats, Ints


@dataclass(frozen=True)
class SignedProgram:
    """Minimise  offset + sum over w > 0 of w x + sum over w < 0 of |w| (1 - x),  over metrics x in [0, 1].

    The listed pairs u < v, each once, have w = `weights`. Every other pair has w = -repulsion[u] repulsion[v],
    which covers neutral pairs (0), a constant, and the null model of modularity. An infinite w is a
    constraint: +inf fixes x = 0 and -inf fixes x = 1. `repulsion` is finite throughout, or +inf throughout.
    An `Answer` has a `PathMetric` with cap 1 as its point, and `FamilyRows` of triangles and paths as its multipliers.
    """

    n: int
    u: Ints
    v: Ints
    weights: Floats
    repulsion: Floats
    offset: float = 0.0


class Goal(NamedTuple):
    """What the LP of a clustering is solved for, where the best labels so far are known and only need a bound.

    Attributes:
        labels: a clustering that meets every constraint. The solver starts from it, and returns no worse a point.
        enough: the lower bound, offset included, that proves the labels. The solver stops there.
        work: after which it stops in any case, in estimated nanoseconds of one core.
    """

    labels: Ints
    enough: float = math.inf
    work: float = math.inf
