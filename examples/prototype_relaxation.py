"""
Prototype a relaxation
======================

Prototype a new relaxation: the SDP of Arora, Rao and Vazirani (2009) for sparsest cut.

Each node gets a vector, and the squared distances between the vectors must be a metric.
"""

import cvxpy as cp
import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
from numpy.typing import ArrayLike

import metricopt as mo


class SparsestCutSDP(mo.Template):
    def __init__(self, graph: nx.Graph) -> None:
        self.nodes, self.weights = list(graph), nx.to_numpy_array(graph)

    def declare(self) -> tuple[cp.Problem, cp.Expression]:
        n = len(self.nodes)
        gram = cp.Variable((n, n), PSD=True)
        norms = cp.outer(cp.diag(gram), np.ones(n))
        squared = norms + norms.T - 2 * gram
        cut = cp.sum(cp.multiply(self.weights, squared)) / 2
        centred, spread = cp.sum(gram, axis=0) == 0, cp.sum(squared) / 2 == n
        return cp.Problem(cp.Minimize(cut), [mo.MetricConstraint(squared), centred, spread]), squared

    def partition(self, matrix: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """The best ball around any node."""
        balls = (row <= radius for row in matrix for radius in row[row < row.max()])
        return min(balls, key=self.score).astype(int)

    def score(self, labels: ArrayLike) -> float:
        inside = np.asarray(labels) == 1
        return len(inside) * self.weights[inside][:, ~inside].sum() / (inside.sum() * (~inside).sum())


graph = nx.paley_graph(17).to_undirected()  # an expander, where the LP is weakest
model = SparsestCutSDP(graph)
result = model.solve()
print(f"LP relaxation   {mo.SparsestCut(graph).relax().lower:.2f}")
print(f"SDP relaxation  {model.problem.value:.2f}")
print(f"rounded cut     {result.objective:.2f}")

mo.plot.matrix(result)
plt.show()

# It prints:
# LP relaxation   5.67
# SDP relaxation  6.44
# rounded cut     6.80
