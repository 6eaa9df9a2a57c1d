"""
Robust repair
=============

Repair distances of which a few are grossly wrong. Squares spread those errors; the loss of Huber (1964) does not.

The distances are the hops between members of Zachary's karate club (1977), with noise and outliers added.
"""

import cvxpy as cp
import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
from scipy.spatial.distance import squareform

import metricopt as mo

hops = squareform(nx.floyd_warshall_numpy(nx.karate_club_graph(), weight=None))
rng = np.random.default_rng(0)
measured = hops + rng.normal(0, 0.1, len(hops)) + 10 * (rng.random(len(hops)) < 0.05)
print(f"{'measured':<14} mean error {np.abs(measured - hops).mean():.2f}")

x = cp.Variable(len(hops))
losses = {"least squares": cp.sum_squares(x - measured), "Huber": cp.sum(cp.huber(x - measured, 0.2))}
for name, loss in losses.items():
    certificate = mo.solve(cp.Problem(cp.Minimize(loss), [mo.MetricConstraint(x)]))
    print(f"{name:<14} mean error {np.abs(x.value - hops).mean():.2f} ({certificate.status})")
    plt.plot(np.sort(np.abs(x.value - hops)), label=name)

plt.gca().set(xlabel="pairs, in the order of their error", ylabel="error")
plt.legend()
plt.show()

# It prints:
# measured       mean error 0.59
# least squares  mean error 0.87 (optimal)
# Huber          mean error 0.13 (optimal)
