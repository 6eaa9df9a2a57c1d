"""Metric nearness, where shortest paths alone may settle it."""

import math
from typing import NamedTuple

import numpy as np

from reductions.arrays import Bools, Floats
from reductions.forms.edge_list import EdgeList
from reductions.forms.metric_program import MetricBlock


class Shortening(NamedTuple):
    """Minimise the sum of  weights |x - distances|^p  over metrics x; for p = inf, the largest weighted change.

    With `only_down`, x <= distances on the pairs that are not `missing`. An `Answer` needs no point and no multipliers.
    """

    n: int
    distances: Floats
    weights: Floats
    missing: Bools
    p: float
    only_down: bool
    directed: bool = False
    edges: EdgeList | None = None

    @property
    def block(self) -> MetricBlock:
        return MetricBlock(0, self.n, directed=self.directed, edges=self.edges)

    def objective(self, x: Floats) -> float:
        change = np.abs(x - self.distances)
        if self.p == math.inf:
            return float(np.max(self.weights * change, initial=0.0))
        return float(self.weights @ change**self.p)
