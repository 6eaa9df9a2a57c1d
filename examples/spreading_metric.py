"""
Inequalities that a function finds
==================================

Bound the minimum linear arrangement of a graph by a spreading metric (Even, Naor, Rao and Schieber 2000).

On a line with unit steps, any k other nodes are at least k (k + 2) / 4 away from a node in all. There is a row for
every node and set, but sorting finds the most violated.
"""

import cvxpy as cp
import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
from scipy.spatial.distance import squareform

import metricopt as mo

graph = nx.karate_club_graph()
n = len(graph)
is_edge = squareform(nx.to_numpy_array(graph, weight=None))
columns = squareform(np.arange(len(is_edge)))  # where each pair stands in the vector
counts = np.arange(1, n)


def separate(value: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    """For each node, the set of its nearest nodes that falls furthest short."""
    distances = squareform(value) + np.diag(np.full(n, np.inf))
    rows, limits = [], []
    for node in range(n):
        nearest = np.argsort(distances[node])[:-1]
        shortfall = counts * (counts + 2) / 4 - np.cumsum(distances[node, nearest])
        if shortfall.max() > 1e-8:
            k = counts[shortfall.argmax()]
            rows.append(-np.bincount(columns[node, nearest[:k]], minlength=len(value)))
            limits.append(-k * (k + 2) / 4)
    return (np.array(rows), np.array(limits)) if rows else None


x = cp.Variable(len(is_edge))
problem = cp.Problem(cp.Minimize(is_edge @ x), [mo.MetricConstraint(x), mo.LazyConstraint(x, separate)])
certificate = mo.solve(problem)
print(f"{certificate.status}: every order has a total edge length of at least {certificate.lower:.0f}")

order = nx.spectral_ordering(graph, weight=None, seed=0)
plt.imshow(squareform(x.value)[np.ix_(order, order)])
plt.colorbar(label="distance")
plt.show()

# It prints:
# optimal: every order has a total edge length of at least 278
