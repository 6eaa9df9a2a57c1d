"""Two models written in cvxpy: a small one on two backends, then one with over 10^8 inequalities."""

import math

import cvxpy as cp
import networkx as nx
import numpy as np
from scipy.spatial.distance import pdist, squareform

import metricopt as mo

print("1. How modular can a clustering of Zachary's karate club be? (A first run compiles the kernels.)\n")
A = nx.to_numpy_array(nx.karate_club_graph(), weight=None)
degrees = A.sum(axis=1)
B = (A - np.outer(degrees, degrees) / degrees.sum()) / degrees.sum()

X = cp.Variable(A.shape, symmetric=True)  # 0 within a cluster, 1 between clusters
problem = cp.Problem(cp.Maximize(cp.sum(cp.multiply(B, 1 - X))), [mo.MetricConstraint(X), X <= 1])
check = mo.cross_check(problem, backends=["highs", "dykstra"], tol=1e-6)
print(check)
assert check.agree

n = 600
print(f"\n2. The nearest metric to {n} points' noisy distances: {3 * math.comb(n, 3):,} inequalities.\n")
rng = np.random.default_rng(0)
truth = pdist(rng.random((n, 3)))
D = squareform(truth * rng.lognormal(sigma=0.2, size=len(truth)))
print("Before:", mo.check_metric(D))

X = cp.Variable((n, n), symmetric=True)
problem = cp.Problem(cp.Minimize(cp.sum_squares(X - D)), [mo.MetricConstraint(X)])
print(mo.solve(problem, tol=1e-3))
print("After:", mo.check_metric(X.value))
assert problem.status == "optimal"

# It prints:
# 1. How modular can a clustering of Zachary's karate club be? (A first run compiles the kernels.)
#
# backend   status      value      lower      upper  seconds
# highs     optimal  0.4197...  0.4197...  0.4197...      ...
# dykstra   optimal  0.4197...  0.4197...  0.4197...      ...
# The backends agree.
#
# 2. The nearest metric to 600 points' noisy distances: 107,460,600 inequalities.
#
# Before: not a metric: 6,521,812 of 107,460,600 triangle inequalities fail; the worst is ...
# optimal: optimum in [37..., 37...], certified gap ... (dykstra, ... s)
# After: a metric
