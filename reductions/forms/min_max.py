"""Min-max correlation clustering, and the pairs of nodes that bound it without an LP."""

from typing import NamedTuple

from reductions.arrays import Floats, Ints


class MinMaxProgram(NamedTuple):
    """Minimise over partitions the l_p norm of the nodes' disagreements. An `Answer` has labels and a `Witness`.

    Node u owns the arcs starts[u]:starts[u + 1], and each pair has both of its arcs or neither. A pair without arcs
    has the weight -repulsion. A node disagrees with its positive pairs that are cut and its negative ones that are not.
    """

    starts: Ints
    heads: Ints
    weights: Floats
    repulsion: float
    p: float

    @property
    def n(self) -> int:
        return len(self.starts) - 1


class Witness(NamedTuple):
    """Each is an array of pairs of nodes, one to a row.

    Attributes:
        together, apart: to split one of the first or join one of the second is costly, and so is to do neither.
        disjoint: pairs that share no node, and are costly whether split or joined.
    """

    together: Ints
    apart: Ints
    disjoint: Ints
