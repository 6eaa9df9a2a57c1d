"""A partition or a cut to be chosen, as the tree search sees it."""

from typing import NamedTuple

import numpy as np

from reductions.arrays import Floats, Ints, pair_count

NO_POINT = np.iinfo(np.int32).max  # in a list of points, a place that holds none


class SideRows(NamedTuple):
    """Row r says: the sum over k in starts[r]:starts[r + 1] of  values[k] x[u[k], v[k]]  is at most limits[r].

    x is 1 for a pair that is apart and 0 otherwise, so x[i, i] is 0.
    """

    starts: Ints
    u: Ints
    v: Ints
    values: Floats
    limits: Floats


NO_ROWS = SideRows(np.zeros(1, np.int64), np.zeros(0, np.int32), np.zeros(0, np.int32), np.zeros(0), np.zeros(0))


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
    side: SideRows = NO_ROWS
    most_parts: int = 0  # 0 for any number

    @property
    def is_complete(self) -> bool:
        return len(self.u) == pair_count(self.n)

    def value(self, labels: Ints) -> float:
        """The objective of a label per point. `side` and `most_parts` are not looked at."""
        return self.constant + float(np.where(labels[self.u] == labels[self.v], self.together, self.apart).sum())
