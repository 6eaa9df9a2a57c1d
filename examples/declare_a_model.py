"""
Declare a model
===============

Write a metric-constrained LP in cvxpy, solve it, and read what is proven.

The model is the Leighton-Rao relaxation of sparsest cut, on the characters of Les Misérables (Knuth 1993).
"""

import cvxpy as cp
import matplotlib.pyplot as plt
import networkx as nx
import numpy as np

import metricopt as mo

graph = nx.les_miserables_graph()
A = nx.to_numpy_array(graph, weight=None)
n = len(A)

X = cp.Variable((n, n), symmetric=True)
spread = cp.sum(X) / 2 == n
problem = cp.Problem(cp.Minimize(cp.sum(cp.multiply(A, X)) / 2), [mo.MetricConstraint(X), spread])
certificate = mo.solve(problem)
print(f"{certificate.status}: no cut is sparser than {certificate.lower:.3f}")

# The edges that have a length are those that the relaxation wants to cut.
names = list(graph)
u, v = np.nonzero(np.triu(A))
for edge in np.flatnonzero(X.value[u, v] > 0.01):
    print(f"{names[u[edge]]} - {names[v[edge]]}: {X.value[u[edge], v[edge]]:.2f}")

places = nx.spring_layout(graph, seed=0, weight=None)
lengths = [X.value[names.index(a), names.index(b)] for a, b in graph.edges]
nx.draw(graph, places, node_size=25, edge_color=["C3" if length > 0.01 else "0.8" for length in lengths])
plt.title("The edges that the relaxation cuts")
plt.show()

# It prints:
# optimal: no cut is sparser than 0.345
# Myriel - Valjean: 0.11
# MlleBaptistine - Valjean: 0.11
# MmeMagloire - Valjean: 0.11
