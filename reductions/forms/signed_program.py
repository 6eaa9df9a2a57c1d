"""The clustering LP, stored sparsely."""

from dataclasses import dataclass
from typing import NamedTuple

from reductions.arrays import Floats, Ints


class Pulls(NamedTuple):
    """The entries of `Duals.weighted_rows` that are not 0, by pair."""

    u: Ints
    v: Ints
    pull: Floats


@dataclass(frozen=True)
class SignedProgram:
    """Minimise  offset + sum over w > 0 of w x + sum over w < 0 of |w| (1 - x),  over metrics x in [0, 1].

    The listed pairs u < v, each once, have w = `weights`. Every other pair has w = -repulsion[u] repulsion[v],
    which covers neutral pairs (0), a constant, and the null model of modularity. An infinite w is a
    constraint: +inf fixes x = 0 and -inf fixes x = 1. `repulsion` is finite throughout, or +inf throughout.
    A `Solution` has a `PathMetric` with cap 1 as its point, and `Pulls` as its duals.
    """

    n: int
    u: Ints
    v: Ints
    weights: Floats
    repulsion: Floats
    offset: float = 0.0
