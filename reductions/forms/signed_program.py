"""The clustering LP, stored sparsely."""

import math
from dataclasses import dataclass

from reductions.arrays import Floats, Ints


@dataclass(frozen=True)
class SignedProgram:
    """Minimise  offset + sum over w > 0 of w x + sum over w < 0 of |w| (1 - x),  over metrics x in [0, 1].

    The listed pairs u < v, each once, have w = `weights`. Every other pair has w = -repulsion[u] repulsion[v],
    which covers neutral pairs (0), a constant, and the null model of modularity. An infinite w is a
    constraint: +inf fixes x = 0 and -inf fixes x = 1. `repulsion` is finite throughout, or +inf throughout.
    An `Answer` has a `PathMetric` with cap 1 as its point, and `FamilyRows` of triangles and paths as its multipliers.

    The last two fields only steer a solver, and the checker ignores them.

    Attributes:
        start: the labels of a clustering that meets every constraint. The solver begins there, and returns no worse a
            point.
        enough: a lower bound, offset included, at which the solver may stop, because it proves those labels.
    """

    n: int
    u: Ints
    v: Ints
    weights: Floats
    repulsion: Floats
    offset: float = 0.0
    start: Ints | None = None
    enough: float = math.inf
