"""
Bounds on a bisection
=====================

How many edges must be cut to halve a real graph? Two relaxations of the balanced separator give a bound each.

Leighton and Rao (1999) take any metric. Arora, Rao and Vazirani (2009) take squared distances between unit vectors.
The graph holds the marriages between 15 families of Renaissance Florence (Breiger and Pattison 1986).
"""

import cvxpy as cp
import matplotlib.pyplot as plt
import networkx as nx

import metricopt as mo

graph = nx.florentine_families_graph()
n, adjacency = len(graph), nx.to_numpy_array(graph)

any_metric, products = cp.Variable((n, n), symmetric=True), cp.Variable((n, n), PSD=True)
relaxations = {
    "Leighton-Rao": (any_metric, any_metric <= 1),
    "Arora-Rao-Vazirani": ((1 - products) / 2, cp.diag(products) == 1),
}
for name, (X, at_most_one) in relaxations.items():
    cut, balanced = cp.sum(cp.multiply(adjacency, X)) / 2, cp.sum(X) / 2 >= n**2 // 4
    certificate = mo.solve(cp.Problem(cp.Minimize(cut), [mo.MetricConstraint(X), at_most_one, balanced]), tol=1e-3)
    print(f"{name:<19} at least {certificate.lower:.1f} edges ({certificate.status})")

halves = nx.community.kernighan_lin_bisection(graph, seed=0)
print(f"{'Kernighan-Lin':<19} cuts {nx.cut_size(graph, *halves)}")

colours = ["lightblue" if family in halves[0] else "orange" for family in graph]
nx.draw(graph, nx.kamada_kawai_layout(graph), node_color=colours, edge_color="0.7", with_labels=True, font_size=9)
plt.show()

# It prints:
# Leighton-Rao        at least 3.2 edges (optimal)
# Arora-Rao-Vazirani  at least 3.8 edges (optimal)
# Kernighan-Lin       cuts 4
