"""What a tree search leaves for the checker: a tree for each of some pieces, which have no pair in common."""

from collections.abc import Iterable
from typing import Any, NamedTuple

from reductions.arrays import Floats, Ints
from reductions.forms.ragged import NamedRows

# In place of a family's number. The one node of such a row is its number among the rows of the side constraints.
# The numbers below it, from -2 down, stand for the families of the side constraints.
SIDE_ROW = -1


class Leaf(NamedTuple):
    """Multipliers that bound one case of a tree. Their rows name the points of the piece, before any was merged.

    Attributes:
        diagonal: a multiplier for each point, for the semidefinite bound of a cut; empty for a linear bound.
    """

    case: int
    rows: NamedRows
    multipliers: Floats
    diagonal: Floats


class PieceTree(NamedTuple):
    """A search among some points, which are numbered from 0 within it.

    Case 0 holds all answers. Branch k is a row (case, u, v), and splits that case: into the case 2k + 1, in which u and
    v are together, and the case 2k + 2, in which they are apart.

    Attributes:
        points: their numbers in the whole problem, in increasing order.
        pairs: the condensed positions of the pairs that count beside the listed ones; None for all pairs.
        root: where the solver left the root, so that another search can go on from there. A pickle leaves it out.
    """

    points: Ints
    pairs: Ints | None
    branches: Ints
    leaves: Iterable[Leaf]
    root: Any = None

    def __reduce__(self) -> tuple[Any, ...]:
        return PieceTree, (self.points, self.pairs, self.branches, self.leaves)


def decisions_of(branches: Ints, case: int) -> list[tuple[int, int, bool]]:
    """Return what a case has decided: pairs (u, v), each with whether it is apart."""
    decisions = []
    while case:
        branch, is_apart = divmod(case - 1, 2)
        case, u, v = branches[branch].tolist()
        decisions.append((u, v, bool(is_apart)))
    return decisions
