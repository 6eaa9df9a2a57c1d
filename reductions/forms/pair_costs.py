"""A partition or a cut to be chosen, as the tree search sees it."""

from typing import Any, NamedTuple

import numpy as np

from reductions.arrays import Floats, Ints, pair_count
from reductions.forms.ragged import PairRows

SideRows = PairRows  # its name in pickles of release 0.1.0


class PairCosts(NamedTuple):
    """Minimise  constant + sum of apart x + together (1 - x)  over the partitions of n points, or over their cuts.

    The pairs u < v are listed once each, sorted by u and then v, as int32. Other pairs cost nothing. No cost is
    negative, so sums of them never cancel. An infinite cost fixes the pair the other way.
    """

    n: int
    u: Ints
    v: Ints
    apart: Floats
    together: Floats
    constant: float = 0.0
    is_cut: bool = False
    unused: Any = None  # keeps the place of the side rows in those pickles
    most_parts: int = 0  # 0 for any number

    @property
    def is_complete(self) -> bool:
        return len(self.u) == pair_count(self.n)

    def value(self, labels: Ints) -> float:
        """Return the objective of a label per point. `most_parts` is not looked at."""
        return self.constant + float(np.where(labels[self.u] == labels[self.v], self.together, self.apart).sum())
