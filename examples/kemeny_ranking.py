"""
Kemeny ranking
==============

Kemeny ranking (Kemeny 1959): the order that reverses the fewest of the voters' preferences between two candidates.

Let X[i, j] be 1 if i comes before j. An order is then a directed metric in which opposite arcs sum to 1.
"""

import cvxpy as cp
import matplotlib.pyplot as plt
import numpy as np
from numpy.typing import ArrayLike

import metricopt as mo


class KemenyRanking(mo.Template):
    """A candidate's label is its place, from 0."""

    def __init__(self, ballots: dict[str, int]) -> None:
        self.nodes = sorted(next(iter(ballots)).split())
        places = np.array([[ballot.split().index(name) for name in self.nodes] for ballot in ballots])
        # against[i, j] counts the voters who put j before i.
        self.against = np.tensordot(list(ballots.values()), places[:, :, None] > places[:, None, :], 1)

    def declare(self) -> tuple[cp.Problem, cp.Expression]:
        X = cp.Variable(self.against.shape)
        is_order = [mo.MetricConstraint(X, directed=True), X + X.T == 1 - np.eye(len(self.nodes))]
        return cp.Problem(cp.Minimize(cp.sum(cp.multiply(self.against, X))), is_order), X

    def partition(self, matrix: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Sort by how many candidates come before each."""
        return np.argsort(np.argsort(matrix.sum(axis=0), kind="stable"))

    def score(self, labels: ArrayLike) -> float:
        places = np.asarray(labels)
        return float(self.against[places[:, None] < places].sum())


# The majorities form a cycle: cedar beats elm, elm beats birch, and birch beats cedar.
ballots = {
    "cedar elm birch oak ash fir": 12,
    "elm birch cedar ash fir oak": 9,
    "birch oak cedar elm fir ash": 8,
    "ash cedar oak elm birch fir": 4,
    "fir oak elm birch cedar ash": 3,
}
model = KemenyRanking(ballots)
result = model.solve()
print("order    ", " > ".join(name for (name,) in result.clusters))
print(f"reversals {result.objective:g}, and no order has fewer than {result.bound:.0f}: {result.status}")

order = np.argsort(result.labels)
names, lead = np.array(model.nodes)[order], (model.against.T - model.against)[np.ix_(order, order)]
plt.colorbar(plt.imshow(lead, cmap="RdBu"), label="lead of the row over the column")
plt.gca().set(xticks=range(len(names)), yticks=range(len(names)), xticklabels=names, yticklabels=names)
plt.show()

# It prints:
# order     cedar > elm > birch > oak > ash > fir
# reversals 130, and no order has fewer than 130: optimal
