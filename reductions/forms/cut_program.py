"""The Leighton-Rao LP, stored on the edges."""

from dataclasses import dataclass

import numpy as np

from reductions.arrays import Bools, Floats, Ints

_MOST_WHOLE = 1e6  # beyond this total cost, the tolerances of a solver cannot tell one whole weight from the next


@dataclass(frozen=True)
class CutProgram:
    """Minimise  offset + sum of costs x  over the edges u < v, over metrics x whose pairs sum to `total`.

    Costs are positive. An `Answer` has a `PathMetric` on the edges, and `FamilyRows` of triangles and paths.
    """

    n: int
    u: Ints
    v: Ints
    costs: Floats
    total: float
    offset: float = 0.0

    @property
    def rates(self) -> Floats:
        """For a smaller side of 1, 2, ... nodes, the weight of its cut per unit of the objective."""
        sizes = np.arange(1, self.n // 2 + 1)
        return sizes * (self.n - sizes) / self.total

    @property
    def is_whole(self) -> bool:
        return not (self.costs % 1).any() and self.costs.sum() <= _MOST_WHOLE

    def sparsity(self, side: Bools) -> float:
        """The objective, without the offset, of the cut around one side; inf if a side is empty."""
        size = np.count_nonzero(side)
        weight = self.costs[side[self.u] != side[self.v]].sum()
        return float(self.total * weight / (size * (self.n - size))) if 0 < size < self.n else np.inf
