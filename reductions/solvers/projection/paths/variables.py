"""Variables of the covering LP, as a table with a column for each: see the names of its rows in `kernels`."""

from typing import NamedTuple

import numpy as np

from reductions.arrays import Floats
from reductions.solvers.projection.paths.kernels import ANCHOR, ANCHOR_LOAD, CENTRE, COST

_PAIR_SCALE = 2.0  # a shortfall has to keep up with the sum of several lengths


class Steps(NamedTuple):
    """A variable's step is H = gamma x scale / cost. An infinite cost fixes it at 0."""

    gamma: float
    least_cost: float
    scale: float = 1.0

    @property
    def of_pairs(self) -> "Steps":
        return self._replace(scale=_PAIR_SCALE)

    def of(self, costs: Floats) -> Floats:
        return self.gamma * self.scale / np.maximum(costs, self.least_cost)

    def z(self, table: Floats) -> Floats:
        """Where the variables would be without their lower limit, at the start of an average."""
        fall = self.gamma * self.scale * np.isfinite(table[COST])
        return table[CENTRE] + self.of(table[COST]) * table[ANCHOR_LOAD] - fall

    def fill(self, cells: Floats, table: Floats) -> None:
        cells[:, 0], cells[:, 1] = self.z(table), self.of(table[COST])

    def anchor(self, table: Floats, x: Floats, load: Floats) -> Floats:
        """Begin a new average at x. Returns the squared distances that x and the loads have come since the last."""
        weights = np.maximum(table[COST], self.least_cost) / self.scale
        primal = np.sum(np.where(np.isfinite(weights), weights, 0.0) * (x - table[ANCHOR]) ** 2)
        dual = np.sum((load - table[ANCHOR_LOAD]) ** 2 / weights)
        table[CENTRE], table[ANCHOR], table[ANCHOR_LOAD] = x, x, load
        return np.array([primal, dual])


def new_table(costs: Floats, centre: Floats | float) -> Floats:
    table = np.zeros((ANCHOR_LOAD + 1, len(costs)))
    table[COST], table[CENTRE] = costs, centre * np.isfinite(costs)
    return table


def charged(table: Floats, x: Floats, load: Floats) -> float:
    """The objective of x. A constraint is charged at twice its load."""
    return float(np.sum(np.where(np.isinf(table[COST]), 2 * load, table[COST]) * x))


def shares_that_fit(table: Floats, load: Floats) -> Floats:
    return np.divide(table[COST], load, out=np.ones(len(load)), where=load > table[COST])
