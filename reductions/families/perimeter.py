"""The inequalities  x[i, j] + x[i, k] + x[j, k] <= 2,  which every cut meets (Barahona and Mahjoub 1986)."""

from typing import Any

import numpy as np

from reductions.arrays import Floats
from reductions.families.triangle import Triangle
from reductions.forms.family import HoldsFor
from reductions.forms.metric_block import PERIMETER, MetricBlock
from reductions.kernels.triangles.scan import Violated
from reductions.runtime.threads import Pool


class Perimeter(Triangle):
    name = "perimeter"
    holds_for = HoldsFor.CUTS
    sign = 1.0
    limit = PERIMETER

    def violated(self, block: MetricBlock, x: Floats, threshold: float, pool: Pool, **search: Any) -> Violated:
        """Return the most violated row of each pair, once although three pairs may find it."""
        found = super().violated(block, x, threshold, pool, **search)
        sides = np.sort(found.sides, axis=1)
        # Two sides fix the third.
        first = np.unique(sides[:, 0].astype(np.int64) * len(x) + sides[:, 1], return_index=True)[1]
        return Violated(sides[first], found.excess[first])


FAMILY = Perimeter()
