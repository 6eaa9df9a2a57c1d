"""
Swap backends
=============

Validate a model on a small instance by solving it in every way there is.

The model is correlation clustering of the Florentine families (Padgett and Ansell 1993): those joined by
marriage attract, and all others repel.
"""

import cvxpy as cp
import matplotlib.pyplot as plt
import networkx as nx
import numpy as np

import metricopt as mo

A = nx.to_numpy_array(nx.florentine_families_graph())
apart = 1 - A - np.eye(len(A))

X = cp.Variable(A.shape, symmetric=True)
problem = cp.Problem(cp.Minimize(cp.sum(cp.abs(X - apart)) / 2), [mo.MetricConstraint(X), X <= 1])

print(f"Every row written out, on a stock solver: {problem.solve(solver=cp.CLARABEL):.2f}")
print(f"Only the rows that matter, on HiGHS:      {problem.solve(method='metricopt', backend='highs'):.2f}")
print(f"Projections, as at any scale:             {problem.solve(method='metricopt', backend='dykstra'):.2f}")
print("All backends agree:", mo.cross_check(problem).agree)

plt.colorbar(plt.imshow(X.value, cmap="Blues_r"), label="distance")
plt.title("The relaxed distances between the families")
plt.show()

# It prints:
# Every row written out, on a stock solver: 10.00
# Only the rows that matter, on HiGHS:      10.00
# Projections, as at any scale:             10.00
# All backends agree: True
